"""A model written out as steps of plain arithmetic, so that it can be rebuilt in another language.

Each step names a new value, and computes it from the inputs and from earlier values.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import orjson
import torch
from numpy.polynomial.legendre import leg2poly
from torch import Tensor, nn

from hydroml.arrays import Array, Indices, Numeric
from hydroml.learners.base import Box, Frozen
from hydroml.learners.regression.hermite import Polynomial
from hydroml.learners.regression.polynomials import legendre_design

if TYPE_CHECKING:
    from hydroml.calibration.region import Region

Values = Mapping[str, Numeric]


@dataclass(frozen=True)
class Product:
    """A factor, times each named value to its power."""

    name: str
    factor: float
    powers: Mapping[str, float]

    def __call__(self, values: Values, factor: Numeric = None) -> Numeric:
        result = self.factor if factor is None else factor
        for name, power in self.powers.items():
            result = result * (values[name] if power == 1 else values[name] ** power)
        return result

    def to_torch(self) -> nn.Module:
        return _ProductModule(self, factor=self.factor)


@dataclass(frozen=True)
class Series:
    """A sum of products of Legendre polynomials, each of (value - centre) / half."""

    name: str
    of: Sequence[str]
    centre: Array
    half: Array
    exponents: Indices
    coefficients: Array

    @classmethod
    def of_learner(cls, name: str, of: Sequence[str], learner: Polynomial) -> Self:
        coefficients = learner.coefficients_ * learner.y_box_.half
        coefficients[0] += learner.y_box_.centre
        used = coefficients != 0
        used[0] = True
        box = learner.x_box_
        return cls(name, of, box.centre, box.half, learner.exponents_[used], coefficients[used])

    def __call__(self, values: Values) -> Array:
        u = Box(self.centre, self.half).to_unit(np.column_stack([values[name] for name in self.of]))
        return legendre_design(u, self.exponents) @ self.coefficients

    def to_torch(self) -> nn.Module:
        # Through plain powers, which export in a tenth of the nodes of the recurrence. Up to degree 12
        # that costs four of the sixteen digits.
        orders = np.arange(self.exponents.max() + 1)
        in_powers = np.array([np.pad(leg2poly([0] * n + [1]), (0, orders[-1] - n)) for n in orders]).T
        factors = {f"factors{k}": in_powers[:, degrees] for k, degrees in enumerate(self.exponents.T)}
        scaling = {"centre": self.centre[:, None], "half_range": self.half[:, None]}
        return _SeriesModule(self, orders=orders, coefficients=self.coefficients, **scaling, **factors)


@dataclass(frozen=True)
class Lookup:
    """Linear between two or more rising knots, and level beyond them."""

    name: str
    of: str
    knots: Array
    heights: Array

    def __call__(self, values: Values) -> Array:
        return np.interp(np.asarray(values[self.of]), self.knots, self.heights)

    def to_torch(self) -> nn.Module:
        slopes = np.diff(self.heights) / np.diff(self.knots)
        return _LookupModule(
            self, starts=self.knots[:-1], ends=self.knots[1:], slopes=slopes, first=self.heights[0]
        )


@dataclass(frozen=True)
class Held:
    """A value kept between two others. With `guard`, one that had to be moved is outside the valid region."""

    name: str
    of: str
    low: str
    high: str
    guard: bool = False

    def __call__(self, values: Values, where: Any = np.where) -> Numeric:
        value, low, high = values[self.of], values[self.low], values[self.high]
        return where(value < low, low, where(value > high, high, value))

    def to_torch(self) -> nn.Module:
        return _HeldModule(self)


Step = Product | Series | Lookup | Held


@dataclass(frozen=True)
class Formula:
    inputs: Sequence[str]
    steps: Sequence[Step]

    def __call__(self, *inputs: Array) -> dict[str, Array]:
        """Every named value."""
        values = dict(zip(self.inputs, inputs, strict=True))
        for step in self.steps:
            values[step.name] = step(values)
        return values

    def guards_hold(self, values: Values) -> Numeric:
        """For a formula with at least one guard. A NaN equals nothing, and so is outside."""
        first, *rest = (values[s.name] == values[s.of] for s in self.steps if isinstance(s, Held) and s.guard)
        for holds in rest:
            first = first & holds
        return first

    def to_torch(self) -> nn.Module:
        """From the inputs to every named value."""
        return _FormulaModule(self)

    def card(
        self,
        outputs: Sequence[str],
        region: "Region | None" = None,
        stand_ins: Sequence[Mapping[str, Any]] = (),
    ) -> dict[str, Any]:
        """The entry of a model's card. `stand_ins` describes each output that is not the model's own."""
        entry = {
            "inputs": self.inputs,
            "steps": [{"kind": type(step).__name__.lower(), **asdict(step)} for step in self.steps],
            "outputs": outputs,
            "region": region and {**asdict(region.box), "walls": region.walls.T},
            "stand_ins": stand_ins,
        }
        return {"formula": orjson.loads(orjson.dumps(entry, default=lambda numbers: numbers.tolist()))}


class _StepModule(Frozen):
    def __init__(self, step: Any, **buffers: Any) -> None:
        super().__init__(**buffers)
        self.step = step


class _ProductModule(_StepModule):
    def forward(self, values: Values) -> Tensor:
        return self.step(values, self.factor)


class _SeriesModule(_StepModule):
    def forward(self, values: Values) -> Tensor:
        points = torch.stack([values[name] for name in self.step.of], dim=1)[:, :, None]
        powers = ((points - self.centre) / self.half_range) ** self.orders
        design = powers[:, 0] @ self.factors0
        for k in range(1, len(self.step.of)):
            design = design * (powers[:, k] @ getattr(self, f"factors{k}"))
        return design @ self.coefficients


class _LookupModule(_StepModule):
    def forward(self, values: Values) -> Tensor:
        covered = values[self.step.of][:, None].maximum(self.starts).minimum(self.ends) - self.starts
        return covered @ self.slopes + self.first


class _HeldModule(_StepModule):
    def forward(self, values: Values) -> Tensor:
        return self.step(values, torch.where)


class _FormulaModule(nn.Module):
    def __init__(self, formula: Formula) -> None:
        super().__init__()
        self.formula = formula
        self.steps = nn.ModuleList(step.to_torch() for step in formula.steps)

    def forward(self, *inputs: Tensor) -> dict[str, Tensor]:
        values = dict(zip(self.formula.inputs, inputs, strict=True))
        for step, module in zip(self.formula.steps, self.steps, strict=True):
            values[step.name] = module(values)
        return values
