"""Intervals that widen between the openings of a model test.

A test runs along curves of constant opening, and a unit runs anywhere. Single held-out points show the
error on a curve, which can be a fraction of that between two.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from hydroml.arrays import Array
from hydroml.calibration.intervals import PredictionInterval, StackedIntervals
from hydroml.learners.base import Frozen

# Of the range of opening: the most by which a measured opening scatters along one curve.
SCATTER = 0.01
FEWEST_ON_CURVE = 3


def set_openings(opening: Array) -> Array | None:
    """The mean opening of each point's curve, or None if the points do not lie on curves."""
    order, scatter = np.argsort(opening), SCATTER * np.ptp(opening)
    curve = np.empty(len(opening), dtype=np.intp)
    curve[order] = np.cumsum(np.diff(opening[order], prepend=opening.min()) > scatter)
    means = (np.bincount(curve, opening) / np.bincount(curve))[curve]
    on_curves = len(opening) >= FEWEST_ON_CURVE * (curve.max() + 1) and np.std(opening - means) < scatter / 2
    return means if on_curves else None


@dataclass(frozen=True)
class Intervals:
    """Bands of the logarithm of each quantity.

    With `between`, they grow from `on` at a tested opening to that, half the usual spacing away from any.
    """

    on: Mapping[str, PredictionInterval]
    between: Mapping[str, PredictionInterval] | None = None
    openings: Array | None = None  # sorted, as the first coordinate

    def at_any_opening(self, name: str, coordinates: Array) -> Array:
        return np.max(
            [intervals[name].half_width(coordinates) for intervals in (self.on, self.between) if intervals],
            axis=0,
        )


class IntervalsModule(Frozen):
    """From coordinates [n, 2] to half-widths [n, quantities]."""

    def __init__(self, intervals: Intervals) -> None:
        if intervals.openings is None:
            super().__init__()
        else:
            super().__init__(openings=intervals.openings, reach=np.median(np.diff(intervals.openings)) / 2)
        self.on = StackedIntervals(list(intervals.on.values()))
        self.between = StackedIntervals(list(intervals.between.values())) if intervals.between else None

    def forward(self, coordinates: Tensor) -> Tensor:
        on = self.on(coordinates)
        if self.between is None:
            return on
        away = ((coordinates[:, :1] - self.openings).abs().amin(1, keepdim=True) / self.reach).clip(0, 1)
        return on + away * (self.between(coordinates).maximum(on) - on)
