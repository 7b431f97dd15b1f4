"""The exported model: the laws as they are, and a learned surface in place of the solver."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
import torch
from scipy.stats import qmc
from torch import Tensor, nn

from hydroml.arrays import Array
from hydroml.journal import note, progress
from hydroml.learners.base import Frozen, clipped
from hydroml.physics import rope
from hydroml.physics.water import DENSITY
from hydroml.selection.splitters import by_points
from hydroml.studies.contract import ModelSpec, Port, interval_ports
from hydroml.studies.resonance.config import Regime
from hydroml.studies.resonance.laws import line_and_half_width
from hydroml.studies.resonance.plant import LoadSweep, PrototypePlant
from hydroml.studies.resonance.rig import SAME_THOMA, SIGNS, in_words
from hydroml.studies.surfaces.surface import PointProblem, Surface

TOLERANCE = 0.005
SAMPLES, CHECKS = (128, 512), 32
INPUTS = {"n_ed": None, "q_ed": None, "cone_pressure": "Pa"}


@dataclass(frozen=True)
class StandIn:
    """ln(f₀ / a) of one mode, over the logarithms of |S|, n_ED and the cone's pressure above the vapour's.

    Since f₀ is nearly proportional to the wave speed a, the surface is almost flat.
    """

    regime: Regime
    domain: Array  # [2, 3]: the lowest and highest of each
    reach: Array  # the same, with room for the ends of the band
    surface: Surface
    error: float  # the largest, relative, at points that it was not fitted on

    @classmethod
    def of(cls, plant: PrototypePlant, sweep: LoadSweep, tested_n_ed: Array, mode: int) -> Self:
        regime, config = sweep.regime, plant.config
        cavity, pressure = plant.laws.cavities[regime], sweep.cone_pressure - config.vapour_pressure
        # The heads that the rig's speed factors stand for, as far as a plant's head may vary.
        n_ed = np.append(tested_n_ed, plant.n_ed).clip(0.8 * plant.n_ed, 1.25 * plant.n_ed)
        domain = np.log(
            [
                [0.98 * cavity.span[0], 0.97 * n_ed.min(), 0.7 * pressure.min()],
                [1.02 * cavity.span[1], 1.03 * n_ed.max(), 1.4 * pressure.max()],
            ]
        )
        reach = domain + np.outer([-1, 1], [0, 0, cavity.wave.at(np.exp(domain[:, 0]))[1].max()])

        def solved(points: Array) -> Array:
            values = np.empty(len(points))
            for done, k in enumerate(np.argsort(points[:, 0])):
                size, n_ed, pressure = np.exp(points[k])
                flow, found = plant.solve(regime, n_ed, SIGNS[regime] * size, pressure, mode)
                values[k] = np.log(found.frequency / flow.wave_speed)
                progress(f"Solving {in_words(regime)}", done + 1, len(points))
            return values

        def fitted(points: Array, values: Array) -> Surface:
            name, seed = regime + f"_mode_{mode + 1}" * bool(mode), config.seed
            names = "swirl", "n_ed", "cone_pressure"
            return Surface.of(
                PointProblem(name, points, values, by_points(points, None, seed), seed, names=names),
                config.lineup,
            )

        checks = np.random.default_rng(config.seed).uniform(domain[0], domain[1], (CHECKS, 3))
        truth = solved(checks)
        for count in SAMPLES:
            spread = qmc.scale(qmc.Sobol(3, seed=config.seed).random(count), *reach)
            points = np.vstack([list(product(*reach.T)), spread])
            surface = fitted(points, values := solved(points))
            # Where two modes merge, no surface is smooth. Such a place in the room for the band's ends must
            # not bend the surface inside the domain.
            beyond = ((points < domain[0]) | (points > domain[1])).any(axis=1)
            if (
                count == SAMPLES[-1]
                and (
                    rough := beyond & (np.abs(values - surface.selection.best.fit.held_out) > TOLERANCE)
                ).any()
            ):
                surface = fitted(points[~rough], values[~rough])
            misses = (
                np.abs(surface.predict(checks) - truth).max(),
                surface.selection.best.metrics["max_error"],
            )
            if (error := float(np.expm1(max(misses)))) <= TOLERANCE / 2:
                break
        if error > TOLERANCE:
            note("surrogate_coarse", regime=in_words(regime), error=100 * error, tolerance=100 * TOLERANCE)
        return cls(regime, domain, reach, surface, error)


def _held(values: Tensor, ends: Tensor) -> Tensor:
    return clipped(values, ends[0], ends[1])


class _Eigenfrequency(Frozen):
    """Of one regime: from the three logarithms to the value and its band [n, 3], and `in_domain`."""

    def __init__(self, plant: PrototypePlant, stand_in: StandIn, surface: Callable[[Tensor], Tensor]) -> None:
        wave = plant.laws.cavities[stand_in.regime].wave
        super().__init__(domain=stand_in.domain, reach=stand_in.reach, wave=wave.terms(), density=DENSITY)
        self.surface = surface
        # The band also holds the surface's own error.
        self.register_buffer("slack", torch.from_numpy((1 + stand_in.error) ** np.array([0.0, -1.0, 1.0])))

    def forward(self, logs: Tensor) -> tuple[Tensor, Tensor]:
        size, n_ed, _ = _held(logs, self.domain).unbind(1)
        wave, half = line_and_half_width(self.wave, size)
        # Π enters only as Π × pressure, so the ends of its band are two other pressures.
        pressure = torch.stack([logs[:, 2], logs[:, 2] - half, logs[:, 2] + half], dim=1)
        points = torch.broadcast_tensors(size[:, None], n_ed[:, None], _held(pressure, self.reach[:, 2]))
        shape = self.surface(torch.stack(points, dim=2).reshape(-1, 3)).reshape(-1, 3)
        ends = shape.exp() * self.slack * ((wave[:, None] + pressure).exp() / self.density).sqrt()
        inside = (logs >= self.domain[0]) & (logs <= self.domain[1])
        return ends, inside[:, 0] & inside[:, 1] & inside[:, 2]


class ResonanceModule(Frozen):
    def __init__(self, plant: PrototypePlant, regimes: Sequence[tuple[Regime, _Eigenfrequency]]) -> None:
        unit, laws = plant.unit, plant.laws
        super().__init__(
            # Wide enough for any turbine; it only keeps logarithms and quotients finite.
            sane=[[1e-3, 1e-3, 1.0, 1e-9], [10.0, 10.0, 1e9, 1e9]],
            vapour=plant.config.vapour_pressure,
            no_swirl=plant.no_swirl.terms,
            swirl_factor=rope.swirl_number(1.0, 1.0, np.inf),
            strouhal=laws.strouhal.terms(),
            swirl_reach=[0.0, 1.5 * laws.strouhal.span[1]],
            speed=unit.frequency,
            dynamic_pressure=DENSITY * (unit.frequency * unit.diameter) ** 2,
            cone=laws.cone_terms,
            same_thoma=SAME_THOMA * plant.rig_thoma,
        )
        self.part_load, *others = (own for regime, own in regimes if regime == "part_load")
        self.others, self.full_load = nn.ModuleList(others), dict(regimes).get("full_load")

    def forward(self, n_ed: Tensor, q_ed: Tensor, cone_pressure: Tensor) -> tuple[Tensor, ...]:
        n_ed, q_ed = _held(n_ed, self.sane[:, 0]), _held(q_ed, self.sane[:, 1])
        pressure = _held(cone_pressure - self.vapour, self.sane[:, 2])
        swirl = self.swirl_factor * (n_ed / q_ed - n_ed / (self.no_swirl[0] + self.no_swirl[1] * n_ed))
        logs = torch.stack([_held(swirl.abs(), self.sane[:, 3]), n_ed, pressure], dim=1).log()
        swirling = swirl > 0
        eigen, inside = self.part_load(logs)
        inside = inside & swirling
        if self.full_load is not None:
            surge, surging = self.full_load(logs)
            eigen, inside = torch.where(swirling[:, None], eigen, surge), inside | (surging & ~swirling)
        strouhal, half = line_and_half_width(self.strouhal, _held(swirl, self.swirl_reach))
        # Q / D³ = n Q_ED / n_ED
        ropes = [
            torch.where(swirling & (value > 0), value * q_ed / n_ed * self.speed, torch.zeros_like(value))
            for value in (strouhal, strouhal - half, strouhal + half)
        ]
        shift = pressure * n_ed * n_ed / self.dynamic_pressure - self.cone[0] - self.cone[1] * q_ed * q_ed
        margin = (eigen[:, 0] - ropes[0]).abs() / eigen[:, 0]
        for other in self.others:
            frequency = other(logs)[0][:, 0]
            margin = margin.minimum((frequency - ropes[0]).abs() / frequency)
        return (
            eigen[:, 0],
            eigen[:, 1],
            eigen[:, 2],
            *ropes,
            margin,
            swirl,
            shift.abs() > self.same_thoma,
            inside,
        )


def model_of(plant: PrototypePlant, stand_ins: list[StandIn]) -> ModelSpec:
    def fitted(surface: Surface) -> Callable[[Tensor], Tensor]:
        return lambda points: torch.from_numpy(surface.predict(points.numpy()))

    module, plain = (
        ResonanceModule(plant, [(s.regime, _Eigenfrequency(plant, s, kind(s.surface))) for s in stand_ins])
        for kind in (Surface.exported, fitted)
    )

    def reference(*inputs: Array) -> list[np.ndarray]:
        return [output.numpy() for output in plain(*map(torch.tensor, inputs))]

    def inputs_at(stand_in: StandIn, logs: Array) -> Array:
        size, n_ed, pressure = np.exp(logs).T
        q_ed = plant.no_swirl.discharge_factor(n_ed, SIGNS[stand_in.regime] * size)
        return np.array([n_ed, q_ed, pressure + plant.config.vapour_pressure])

    corners = np.hstack([inputs_at(s, np.array(list(product(*s.domain.T)))) for s in stand_ins])
    # Without the corners, where rounding decides what is inside.
    examples = np.hstack([inputs_at(s, s.surface.problem.points[8:]) for s in stand_ins])
    return ModelSpec(
        module,
        inputs=[
            Port(name, unit, range=(float(values.min()), float(values.max())))
            for (name, unit), values in zip(INPUTS.items(), corners, strict=True)
        ],
        outputs=[
            *interval_ports(Port("eigenfrequency", "Hz")),
            *interval_ports(Port("rope_frequency", "Hz")),
            *map(Port, ["margin", "swirl", "other_thoma", "in_domain"]),
        ],
        examples=list(examples),
        reference=reference,
        card={"rig_thoma": plant.rig_thoma, "margin": plant.config.margin},
    )
