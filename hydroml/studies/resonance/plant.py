"""The rig's laws carried to the prototype, and its frequencies against load."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import PchipInterpolator

from hydroml.arrays import Array, Mask, Numeric
from hydroml.errors import InputError
from hydroml.journal import note, progress
from hydroml.physics import rope, similitude
from hydroml.physics.acoustics import Flow, Mode
from hydroml.physics.water import DENSITY, GRAVITY, hydraulic_power
from hydroml.studies.resonance.config import Regime, ResonanceConfig
from hydroml.studies.resonance.data import check_cone
from hydroml.studies.resonance.first_mode import FirstMode
from hydroml.studies.resonance.rig import SAME_THOMA, SIGNS, RigLaws, in_words

LOADS: dict[Regime, int] = {"part_load": 21, "full_load": 7}
Efficiency = Callable[[Array, Array], Array]  # of n_ED and Q_ED


class PrototypePlant:
    def __init__(self, config: ResonanceConfig, laws: RigLaws, efficiency: Efficiency) -> None:
        assert config.prototype and config.rig and config.no_swirl  # noqa: PT018
        self.config, self.laws, self.efficiency = config, laws, efficiency
        self.unit, self.no_swirl, self.rig_thoma = config.prototype, config.no_swirl, config.rig.thoma
        self.n_ed = similitude.speed_factor(self.unit.frequency, self.unit.diameter, GRAVITY * self.unit.head)
        self.solver = FirstMode(config.line, 0.6 * self.unit.frequency)

    def energy(self, n_ed: Numeric) -> Numeric:
        return similitude.energy_at(n_ed, self.unit.frequency, self.unit.diameter)

    def discharge(self, n_ed: Numeric, q_ed: Numeric) -> Numeric:
        return similitude.discharge_at(q_ed, self.unit.diameter, self.energy(n_ed))

    def load(self, n_ed: Array, q_ed: Array) -> Array:
        """As a fraction of the rated power."""
        water = hydraulic_power(self.energy(n_ed) / GRAVITY, self.discharge(n_ed, q_ed)) / 1e6
        return water * self.efficiency(n_ed, q_ed) * self.unit.generator_efficiency / self.unit.rated_power

    def cone_pressure(self, n_ed: Array, q_ed: Array) -> Array:
        if given := self.unit.cone_pressure:
            return np.interp(self.load(n_ed, q_ed), sorted(given), [given[load] for load in sorted(given)])
        # The tailwater, and so the suction head, stays as it is when the head changes.
        suction = self.unit.thoma * GRAVITY * self.unit.head
        dynamic = (self.laws.cone_number(q_ed) - self.rig_thoma) * self.energy(n_ed)
        return self.config.vapour_pressure + DENSITY * (suction + dynamic)

    def solve(self, regime: Regime, n_ed: float, swirl: float, pressure: float) -> tuple[Flow, Mode]:
        """`pressure` is the cone's above the vapour's. A factor on it is that factor on both Π and M″."""
        cavity, q_ed = self.laws.cavities[regime], self.no_swirl.discharge_factor(n_ed, swirl)
        speed = rope.wave_speed_at(cavity.wave.at(swirl)[0], pressure)
        flow = Flow(self.discharge(n_ed, q_ed) / self.solver.share, self.energy(n_ed) / GRAVITY, speed)
        place = f"{self.config.name}, n_ED {n_ed:.4g} and Q_ED {q_ed:.4g}"
        return self.solver.settle(flow, cavity.viscosity_at(swirl), pressure, place)


@dataclass(frozen=True)
class LoadSweep:
    """One regime at the prototype's head, by rising load."""

    regime: Regime
    swirl: Array
    q_ed: Array
    load: Array
    cone_pressure: Array
    flows: list[list[Flow]]  # for the law, and for the low and the high end of its band
    eigenfrequency: Array  # [3, loads], likewise
    damping: Array
    rope_frequency: Array  # [3, loads]; 0 at full load

    @classmethod
    def of(cls, plant: PrototypePlant, regime: Regime) -> Self:
        cavity, vapour = plant.laws.cavities[regime], plant.config.vapour_pressure
        swirl = np.sort(SIGNS[regime] * np.geomspace(*cavity.span, LOADS[regime]))[::-1]
        n_ed = np.full(len(swirl), plant.n_ed)
        q_ed = plant.no_swirl.discharge_factor(n_ed, swirl)
        load, cone = plant.load(n_ed, q_ed), plant.cone_pressure(n_ed, q_ed)
        if q_ed.min() <= 0 or np.diff(load).min() <= 0 or load.max() < 0.05 or load.min() > 2:
            raise InputError(
                "odd_loads", name=plant.config.name, regime=in_words(regime), low=load.min(), high=load.max()
            )
        check_cone(plant.config, cone, plant.unit.head, plant.unit.thoma, plant.config.name)
        half, solved = cavity.wave.at(swirl)[1], []
        for done, side in enumerate((0, -1, 1)):
            pressure = (cone - vapour) * np.exp(side * half)
            solved.append(
                [plant.solve(regime, plant.n_ed, s, p) for s, p in zip(swirl, pressure, strict=True)]
            )
            progress(f"Sweeping {in_words(regime)}", done + 1, 3)
        strouhal, spread = plant.laws.strouhal.at(swirl)
        per_strouhal = (regime == "part_load") * plant.discharge(n_ed, q_ed) / plant.unit.diameter**3
        return cls(
            regime,
            swirl,
            q_ed,
            load,
            cone,
            [[flow for flow, _ in row] for row in solved],
            np.array([[mode.frequency for _, mode in row] for row in solved]),
            np.array([mode.damping for _, mode in solved[0]]),
            np.maximum([strouhal, strouhal - spread, strouhal + spread], 0) * per_strouhal,
        )

    def between(self, values: Array, load: Numeric) -> Array:
        """NaN beyond the sweep."""
        return PchipInterpolator(self.load, values, axis=-1, extrapolate=False)(load)


def gap_and_doubt(eigenfrequency: Array, rope_frequency: Array) -> tuple[Array, Array]:
    """1 − rope / eigenfrequency and its 95 % half-width, from the value, low and high of each."""
    ratio = rope_frequency[0] / eigenfrequency[0]
    own, ropes = ((f[2] - f[1]) / (2 * eigenfrequency[0]) for f in (eigenfrequency, rope_frequency))
    return 1 - ratio, np.hypot(ratio * own, ropes)


def _runs(load: Array, inside: Mask) -> list[tuple[float, float]]:
    edges = np.flatnonzero(np.diff(np.concatenate([[False], inside, [False]]))).reshape(-1, 2)
    return [(float(load[first]), float(load[last - 1])) for first, last in edges]


@dataclass(frozen=True)
class Crossing:
    load: float
    low: float
    high: float
    standard_error: float  # from the fit of the laws alone, without the scatter of a single point


@dataclass(frozen=True)
class ResonanceVerdict:
    crossing: Crossing | None
    avoid: list[tuple[float, float]]
    closest: tuple[float, float]  # the load with the smallest margin, and that margin

    @classmethod
    def of(cls, plant: PrototypePlant, sweep: LoadSweep) -> Self:
        load = np.linspace(sweep.load[0], sweep.load[-1], 4001)
        gap, doubt = sweep.between(np.array(gap_and_doubt(sweep.eigenfrequency, sweep.rope_frequency)), load)
        avoid = _runs(load, np.abs(gap) <= doubt + plant.config.margin)
        closest = float(load[np.abs(gap).argmin()]), float(np.abs(gap).min())
        changes = np.flatnonzero(np.diff(gap > 0))
        if not len(changes):
            return cls(None, avoid, closest)
        # Of several, the one that a unit meets first as it sheds load.
        k = changes[-1]
        slope = (gap[k + 1] - gap[k]) / (load[1] - load[0])
        at, inside = float(load[k] - gap[k] / slope), np.abs(gap) <= doubt
        inside[k : k + 2] = True
        low, high = next(run for run in _runs(load, inside) if run[0] <= load[k] <= run[1])
        swirl, eigen = sweep.between(sweep.swirl, at), sweep.between(sweep.eigenfrequency, at)
        wave = plant.laws.cavities["part_load"].wave
        by_wave = (
            np.log(eigen[2] / eigen[1]) / 2 * wave.at(swirl, mean=True)[1] / max(wave.at(swirl)[1], 1e-12)
        )
        strouhal, error = plant.laws.strouhal.at(swirl, mean=True)
        return cls(
            Crossing(at, low, high, float(np.hypot(by_wave, error / strouhal) / abs(slope))), avoid, closest
        )


def check_similitude(plant: PrototypePlant, sweep: LoadSweep, tested_n_ed: Array) -> None:
    thoma = plant.rig_thoma
    if not 0.9 * tested_n_ed.min() <= plant.n_ed <= 1.1 * tested_n_ed.max():
        note("other_speed_factor", n_ed=plant.n_ed, low=tested_n_ed.min(), high=tested_n_ed.max())
    own = (sweep.cone_pressure - plant.config.vapour_pressure) / (DENSITY * plant.energy(plant.n_ed))
    shift = own - plant.laws.cone_number(sweep.q_ed)
    if abs(plant.unit.thoma - thoma) > SAME_THOMA * thoma:
        note("other_thoma_number", thoma=plant.unit.thoma, rig=thoma)
    elif np.abs(shift).max() > SAME_THOMA * thoma:
        note("other_thoma_number", thoma=thoma + shift[np.abs(shift).argmax()], rig=thoma)
