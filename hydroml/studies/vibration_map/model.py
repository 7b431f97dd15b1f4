"""The fitted maps with their limits, in NumPy and as the module to export."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from hydroml.arrays import Array
from hydroml.calibration.drift_limit import DriftLimit
from hydroml.calibration.intervals import PredictionInterval
from hydroml.calibration.region import Region
from hydroml.learners.base import Frozen, clipped
from hydroml.learners.regression.levels import ScatterNetwork
from hydroml.studies.vibration_map.candidates import Fitted
from hydroml.studies.vibration_map.config import AlarmFactors, FixedLimits

NO_LIMIT = 1e300
NOT_MEASURED = -1.0


@dataclass(frozen=True)
class IndicatorMap:
    name: str
    fitted: Fitted
    interval: PredictionInterval  # of residuals as a share of level × scatter
    factors: AlarmFactors
    limits: FixedLimits
    drift_limit: DriftLimit

    @property
    def ceilings(self) -> tuple[float, float]:
        """The fixed alarm and trip."""
        trip = self.limits.trip or NO_LIMIT
        return self.limits.alarm or trip, trip

    def level(self, points: Array) -> Array:
        return self.fitted(points)[0]

    def __call__(self, points: Array) -> list[Array]:
        """The level, the ends of its interval, the alarm and the trip."""
        level, scatter = self.fitted(points)
        half = level * scatter * self.interval.half_width(points)
        high, (alarm, trip) = level + half, self.ceilings
        limits = np.minimum(self.factors.alarm * high, alarm), np.minimum(self.factors.trip * high, trip)
        return [level, np.maximum(level - half, 0), high, *limits]


@dataclass(frozen=True)
class Maps:
    """From each input to each indicator's five numbers, and `in_domain`."""

    inputs: Sequence[str]
    steady: Mapping[str, tuple[float, float]]  # the inputs that are no axis, with the range that is in domain
    region: Region
    indicators: Sequence[IndicatorMap]

    def __call__(self, *columns: Array) -> list[np.ndarray]:
        given = dict(zip(self.inputs, columns, strict=True))
        points = np.column_stack([given[name] for name in self.inputs if name not in self.steady])
        inside = self.region.contains(points)
        for name, (low, high) in self.steady.items():
            inside &= (given[name] >= low) & (given[name] <= high)
        held = self.region.held(points)
        return [*(values for indicator in self.indicators for values in indicator(held)), inside]

    def judged(self, *columns: Array) -> list[np.ndarray]:
        """The model. After the inputs it takes each measured level, and it adds the verdicts on them.

        A verdict is 0, 1 for an alarm or 2 for a trip. Out of domain only the fixed limits hold.
        """
        answers, verdicts = self(*columns[: len(self.inputs)]), []
        for k, (own, measured) in enumerate(zip(self.indicators, columns[len(self.inputs) :], strict=True)):
            limits = np.where(answers[-1], answers[5 * k + 3 : 5 * k + 5], np.array(own.ceilings)[:, None])
            verdicts.append((measured > limits).sum(axis=0))
        worst = np.max(verdicts, axis=0)
        return [*answers, *verdicts, worst >= 1, worst == 2]


class _IndicatorModule(Frozen):
    def __init__(self, indicator: IndicatorMap) -> None:
        fitted, factors = indicator.fitted, indicator.factors
        super().__init__(span=fitted.span, factors=[factors.alarm, factors.trip], ceilings=indicator.ceilings)
        self.core, self.interval = fitted.learner.to_torch(), indicator.interval.to_torch()
        self.column = fitted.indicator if isinstance(fitted.learner, ScatterNetwork) else None

    def forward(self, points: Tensor) -> list[Tensor]:
        level, share = self.core(points), self.interval(points)
        if self.column is not None:
            level, share = level[0][:, self.column], share * level[1][:, self.column]
        level = clipped(level, self.span[0], self.span[1])
        half = level * share
        low, high = level - half, level + half
        limits = high[:, None] * self.factors
        limits = torch.where(limits > self.ceilings, self.ceilings, limits)
        return [level, low.relu(), high, limits[:, 0], limits[:, 1]]

    def verdict(self, measured: Tensor, alarm: Tensor, trip: Tensor, inside: Tensor) -> Tensor:
        limits = torch.where(inside[:, None], torch.stack([alarm, trip], dim=1), self.ceilings)
        return (measured[:, None] > limits).long().sum(dim=1)


class MapsModule(Frozen):
    def __init__(self, maps: Maps) -> None:
        super().__init__(steady_ranges=list(maps.steady.values()))
        self.axes = [k for k, name in enumerate(maps.inputs) if name not in maps.steady]
        self.steady = [list(maps.inputs).index(name) for name in maps.steady]
        self.region, self.count = maps.region.to_torch(), len(maps.inputs)
        self.indicators = nn.ModuleList(map(_IndicatorModule, maps.indicators))

    def forward(self, *columns: Tensor) -> list[Tensor]:
        held, inside = self.region(torch.stack([columns[k] for k in self.axes], dim=1))
        for row, k in enumerate(self.steady):
            inside = (
                inside
                & (columns[k] >= self.steady_ranges[row, 0])
                & (columns[k] <= self.steady_ranges[row, 1])
            )
        answers, verdicts = [], []
        for indicator, measured in zip(self.indicators, columns[self.count :], strict=True):
            answers += indicator(held)
            verdicts.append(indicator.verdict(measured, answers[-2], answers[-1], inside))  # type: ignore[operator]
        worst = torch.stack(verdicts, dim=1).amax(dim=1)
        return [*answers, inside, *verdicts, worst >= 1, worst == 2]
