"""The rig's laws carried to the prototype, and its frequencies against load."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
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
from hydroml.studies.resonance.followed_mode import FollowedMode
from hydroml.studies.resonance.rig import SAME_THOMA, SIGNS, RigLaws, in_words

LOADS: dict[Regime, int] = {"part_load": 21, "full_load": 7}
LOOKS, MOST_MODES = 5, 4  # loads at which modes are looked for, and how many are followed
# The rope can excite a mode within this factor of its frequency, with this share of its energy in the cavity.
NEAR_ROPE, EXCITED = 1.4, 0.1
Efficiency = Callable[[Array, Array], Array]  # of n_ED and Q_ED


class PrototypePlant:
    def __init__(self, config: ResonanceConfig, laws: RigLaws, efficiency: Efficiency) -> None:
        assert config.prototype and config.rig and config.no_swirl  # noqa: PT018
        self.config, self.laws, self.efficiency = config, laws, efficiency
        self.unit, self.no_swirl, self.rig_thoma = config.prototype, config.no_swirl, config.rig.thoma
        self.n_ed = similitude.speed_factor(self.unit.frequency, self.unit.diameter, GRAVITY * self.unit.head)
        self.solver = FirstMode(config.line, 0.6 * self.unit.frequency)
        self.modes: dict[Regime, list[FollowedMode]] = {}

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

    def _flow(self, regime: Regime, point: Array) -> tuple[Flow, float]:
        """With its M″. A factor on the pressure is that factor on both Π and M″."""
        size, n_ed, pressure = np.exp(point).tolist()
        cavity, swirl = self.laws.cavities[regime], SIGNS[regime] * size
        discharge = self.discharge(n_ed, self.no_swirl.discharge_factor(n_ed, swirl)) / self.solver.share
        speed = rope.wave_speed_at(cavity.wave.at(swirl)[0], pressure)
        return Flow(discharge, self.energy(n_ed) / GRAVITY, speed), cavity.viscosity_at(swirl)

    def find_modes(self, regime: Regime, swirl: Array, pressure: Array, rope_frequency: Array) -> None:
        """Along a sweep: first the mode that is the draft tube's at most loads, then others near the rope."""
        acoustics, flow_at, found = self.solver.acoustics, partial(self._flow, regime), list[FollowedMode]()
        votes: Counter[int] = Counter()
        for k in np.linspace(0, len(swirl) - 1, LOOKS).round().astype(int).tolist():
            point = np.log([abs(swirl[k]), self.n_ed, pressure[k]])
            place = f"{self.config.name}, n_ED {self.n_ed:.4g} and a swirl of {swirl[k]:.3g}"
            flow, first = self.solver.settle(*flow_at(point), pressure[k], place)
            modes = acoustics.modes(flow, NEAR_ROPE * rope_frequency[k]) if rope_frequency[k] else []
            near = [own for own in modes if own.frequency > rope_frequency[k] / NEAR_ROPE]
            for mode in first, *(own for own in near if self.solver.in_cavity(own) >= EXCITED):
                followed = FollowedMode(acoustics, flow_at, self.config.name, point, mode)
                index = next((j for j, known in enumerate(found) if followed.is_same(known)), len(found))
                found += [followed] * (index == len(found))
                votes[index] += mode is first
        self.modes[regime] = [
            found[index] for index, _ in votes.most_common(MOST_MODES if rope_frequency.any() else 1)
        ]

    def solve(
        self, regime: Regime, n_ed: float, swirl: float, pressure: float, mode: int = 0
    ) -> tuple[Flow, Mode]:
        """`pressure` is the cone's above the vapour's. `mode` counts those that `find_modes` found."""
        return self.modes[regime][mode].at(np.log([abs(swirl), n_ed, pressure]))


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
    others: Sequence[Self] = ()  # the same for each further mode that the rope can meet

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
        half, (strouhal, spread) = cavity.wave.at(swirl)[1], plant.laws.strouhal.at(swirl)
        per_strouhal = (regime == "part_load") * plant.discharge(n_ed, q_ed) / plant.unit.diameter**3
        ropes = np.maximum([strouhal, strouhal - spread, strouhal + spread], 0) * per_strouhal
        plant.find_modes(regime, swirl, cone - vapour, ropes[0])
        sweeps, count = [], len(plant.modes[regime])
        for mode in range(count):
            solved = [
                [plant.solve(regime, plant.n_ed, s, p, mode) for s, p in zip(swirl, pressure, strict=True)]
                for pressure in (cone - vapour) * np.exp(np.outer([0, -1, 1], half))
            ]
            flows = [[flow for flow, _ in row] for row in solved]
            frequencies = np.array([[own.frequency for _, own in row] for row in solved])
            damping = np.array([own.damping for _, own in solved[0]])
            sweeps.append(cls(regime, swirl, q_ed, load, cone, flows, frequencies, damping, ropes))
            progress(f"Sweeping {in_words(regime)}", mode + 1, count)
        return replace(sweeps[0], others=sweeps[1:])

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
    sweep: LoadSweep  # of the mode that the rope crosses, or comes closest to

    @classmethod
    def of(cls, plant: PrototypePlant, sweep: LoadSweep) -> Self:
        """The zone to avoid is that of the draft tube's mode. The others add theirs where they are lively."""
        each = [cls._of_mode(plant, sweep), *(cls._of_mode(plant, own) for own in sweep.others)]
        crossed = next((own for own in each if own.crossing), min(each, key=lambda own: own.closest[1]))
        return replace(
            crossed, avoid=each[0].avoid if crossed is each[0] else sorted(each[0].avoid + crossed.avoid)
        )

    @classmethod
    def _of_mode(cls, plant: PrototypePlant, sweep: LoadSweep) -> Self:
        load = np.linspace(sweep.load[0], sweep.load[-1], 4001)
        gap, doubt = sweep.between(np.array(gap_and_doubt(sweep.eigenfrequency, sweep.rope_frequency)), load)
        avoid = _runs(load, np.abs(gap) <= doubt + plant.config.margin)
        closest = float(load[np.abs(gap).argmin()]), float(np.abs(gap).min())
        changes = np.flatnonzero(np.diff(gap > 0))
        if not len(changes):
            return cls(None, avoid, closest, sweep)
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
            Crossing(at, low, high, float(np.hypot(by_wave, error / strouhal) / abs(slope))),
            avoid,
            closest,
            sweep,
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
