"""A candidate: two surfaces over opening and power, and the physics that gives the rest."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import torch
from sklearn.base import clone
from torch import Tensor, nn

from hydroml.arrays import Array
from hydroml.calibration.envelope import Envelope
from hydroml.learners.base import CHUNK, Frozen, Learner, TrainingHistory
from hydroml.physics import generator, similitude, water
from hydroml.studies.operating_point.config import Machine
from hydroml.studies.operating_point.data import QUANTITIES

# Far from the data a surface may do anything. It is held within this factor of the tested values.
SLACK = 2.0


def on_rows(function: Callable[[Tensor], Tensor], rows: Array) -> Array:
    pieces = np.array_split(rows, len(rows) // CHUNK + 1)
    return np.concatenate([function(torch.tensor(piece)).numpy() for piece in pieces])


class Locator(Learner):
    """From opening and power [n, 2] to QUANTITIES [n, 6].

    One surface is the efficiency, and the head follows from the power. As `published`, the other is the
    discharge. Otherwise it is Q_ED, which hardly changes at one opening, and the power's axis is logarithmic.

    The head is never fitted itself: a test is often run at a few exact speed factors, and a flexible surface
    would learn them as a staircase, which no held-out point shows.
    """

    def __init__(self, learner: Learner, machine: Machine, published: bool = False) -> None:
        self.learner = learner
        self.machine = machine
        self.published = published

    @property
    def fitted_quantities(self) -> tuple[str, str]:
        return "discharge" if self.published else "q_ed", "efficiency"

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        self.envelope_ = Envelope.around(X, logarithmic=not self.published)
        coordinates = on_rows(self.envelope_, X)
        self.surfaces_ = [
            clone(self.learner).fit(coordinates, y[:, QUANTITIES.index(name)], groups)
            for name in self.fitted_quantities
        ]
        self.low_, self.high_ = y.min(axis=0) / SLACK, y.max(axis=0) * SLACK
        self.top_power_ = X[:, 1].max() * SLACK
        self.in_python_ = _Located(self, [_Estimator(surface) for surface in self.surfaces_])
        return self

    def predict(self, X: Any) -> Array:
        return on_rows(self.in_python_, X)

    def summary(self) -> dict[str, Any]:
        return {
            f"{name}.{key}": value
            for name, surface in zip(self.fitted_quantities, self.surfaces_, strict=True)
            for key, value in surface.summary().items()
        }

    def described(self) -> dict[str, Any]:
        own = {key: value for key, value in self.surfaces_[0].described().items() if "fitted." not in key}
        return own | {f"fitted.{key}": value for key, value in self.summary().items()}

    @property
    def history_(self) -> TrainingHistory | None:
        return getattr(self.surfaces_[-1], "history_", None)

    def to_torch(self) -> nn.Module:
        return _Located(self, [surface.to_torch() for surface in self.surfaces_])


class _Estimator(nn.Module):
    """A fitted learner itself, in the place of its module."""

    def __init__(self, learner: Learner) -> None:
        super().__init__()
        self.learner = learner

    def forward(self, coordinates: Tensor) -> Tensor:
        return torch.from_numpy(self.learner.predict(coordinates.numpy()))


class _Located(Frozen):
    def __init__(self, locator: Locator, surfaces: Sequence[nn.Module]) -> None:
        machine = locator.machine
        powers, efficiencies = machine.generator_curve()
        gravity = machine.local_gravity()
        super().__init__(
            low=locator.low_,
            high=locator.high_,
            power_range=[0.0, locator.top_power_],
            powers=powers,
            efficiencies=efficiencies,
            bearing_loss=machine.bearing_loss,
            speed=machine.speed / 60,
            diameter=machine.diameter,
            gravity=gravity,
            two_thirds=2 / 3,
            megawatts=water.hydraulic_power(1.0, 1.0, machine.water_density(), gravity) / 1e6,
            loss=water.head_loss(1.0, machine.loss_coefficient, machine.diameter, gravity),
        )
        self.published, self.names = locator.published, locator.fitted_quantities
        self.envelope, self.surfaces = locator.envelope_, nn.ModuleList(surfaces)

    def _held(self, name: str, values: Tensor) -> Tensor:
        return values.clip(self.low[QUANTITIES.index(name)], self.high[QUANTITIES.index(name)])

    def forward(self, points: Tensor) -> Tensor:
        coordinates = self.envelope(points)
        flow, efficiency = (
            self._held(name, surface(coordinates))
            for name, surface in zip(self.names, self.surfaces, strict=True)
        )
        power = points[:, 1].clip(self.power_range[0], self.power_range[1])
        shaft = generator.shaft_power(power, self.powers, self.efficiencies, self.bearing_loss)
        if self.published:
            discharge, head = flow, self._held("head", shaft / (self.megawatts * flow * efficiency))
        else:
            # The discharge grows with the root of the head, so the power grows with the cube of that root.
            at_one_metre = similitude.discharge_at(flow, self.diameter, self.gravity)
            head = self._held(
                "head", (shaft / (self.megawatts * at_one_metre * efficiency)).pow(self.two_thirds)
            )
            discharge = at_one_metre * head.sqrt()
        found = {
            "discharge": discharge,
            "efficiency": (shaft / (self.megawatts * head * discharge)).clip(0, 1),
            "head": head,
            "gross_head": head + self.loss * discharge.square(),
            "n_ed": similitude.speed_factor(self.speed, self.diameter, self.gravity * head),
            "q_ed": similitude.discharge_factor(discharge, self.diameter, self.gravity * head),
        }
        return torch.stack([found[name] for name in QUANTITIES], dim=1)
