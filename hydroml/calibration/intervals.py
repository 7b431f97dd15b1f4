"""Prediction intervals from out-of-fold residuals, wider where the residuals are larger."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import stats
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from torch import Tensor, nn

from hydroml.arrays import Array, Indices, Mask
from hydroml.learners.base import Box, Frozen
from hydroml.learners.regression.radial import spread_out, squared_distances

LEVEL = 0.95
CENTRES = 128
# The widths of the smoothing kernel that are tried, on [-1, 1]. The first gives a constant interval.
WIDTHS = (1e3, 0.8, 0.5, 0.3, 0.2, 0.12)
# The overall mean counts as this many residuals everywhere, so that no quiet corner has a width of zero.
PRIOR = 2.0


def conformal_factor(scores: Array) -> float:
    """The value that a new score stays below with probability LEVEL."""
    rank = int(np.ceil(LEVEL * (len(scores) + 1)))
    if rank <= len(scores):
        return float(np.sort(scores)[rank - 1])
    # Too few scores for a rank to promise that much: fall back on normal errors.
    return float(max(scores.max(), stats.t.ppf((1 + LEVEL) / 2, len(scores)) * np.sqrt(np.mean(scores**2))))


class _LocalSizes:
    """The mean size of the residuals around each point, from any choice of folds."""

    def __init__(self, u: Array, size: Array, folds: Indices) -> None:
        self.size, self.fold = size, np.unique(folds, return_inverse=True)[1]
        self.count, self.centres = int(self.fold.max()) + 1, u[spread_out(u, CENTRES)]
        cell = KDTree(self.centres).query(u)[1] * self.count + self.fold
        shape = len(self.centres), self.count
        # [2, centres, folds]: the sum of the sizes, and their number.
        self.totals = np.array(
            [np.bincount(cell, w, np.prod(shape)).reshape(shape) for w in (size, None)], float
        )
        squared = cdist(u, self.centres, "sqeuclidean")
        self.near = {width: np.exp(-squared / width**2) @ self.totals for width in WIDTHS}

    def around(self, width: float, rows: Mask, used: Mask) -> Array:
        """`used` marks the folds to take, for each of `rows` or for all of them."""
        sums, counts = (self.near[width][:, rows] * used).sum(axis=2)
        total, number = (self.totals.sum(axis=1)[:, None] * used).sum(axis=2)
        return (sums + PRIOR * np.maximum(total / number, 1e-300)) / (counts + PRIOR)

    def chosen(self, folds: Mask) -> tuple[float, float]:
        """The kernel's width and the factor, from the residuals of these folds alone."""
        rows, several = folds[self.fold], folds.sum() > 1
        used = folds & (self.fold[rows, None] != np.arange(self.count)) if several else folds[None]
        scales = {width: self.around(width, rows, used) for width in WIDTHS[: None if several else 1]}
        # The likelihood of Laplace errors.
        width = min(scales, key=lambda w: float(np.sum(np.log(scales[w]) + self.size[rows] / scales[w])))
        return width, conformal_factor(self.size[rows] / scales[width])


@dataclass(frozen=True)
class PredictionInterval:
    """Normalised conformal prediction: half-width = a factor × the local mean of |residual|."""

    box: Box
    centres: Array  # in units of the kernel's width
    sums: Array
    counts: Array
    floor: float
    covered: Mask  # whether each residual lies inside an interval that was calibrated without its fold

    @property
    def coverage(self) -> float:
        """NaN if there was only one fold."""
        return float(self.covered.mean()) if len(self.covered) else np.nan

    @classmethod
    def calibrated(cls, points: Array, residuals: Array, folds: Indices) -> Self:
        box = Box.around(points)
        sizes = _LocalSizes(box.to_unit(points), np.abs(residuals), folds)
        every = np.ones(sizes.count, dtype=bool)
        covered = np.empty(len(points) if sizes.count > 1 else 0, dtype=bool)
        for fold, others in enumerate(~np.eye(sizes.count, dtype=bool) if sizes.count > 1 else ()):
            (width, factor), rows = sizes.chosen(others), sizes.fold == fold
            covered[rows] = sizes.size[rows] <= factor * sizes.around(width, rows, others[None])
        width, factor = sizes.chosen(every)
        sums, counts = sizes.totals.sum(axis=2)
        floor = PRIOR * max(float(sizes.size.mean()), 1e-300)
        scaled = Box(box.centre, box.half * width)
        return cls(scaled, sizes.centres / width, factor * sums, counts, factor * floor, covered)

    def half_width(self, points: Array) -> Array:
        near = np.exp(-cdist(self.box.to_unit(points), self.centres, "sqeuclidean"))
        return (near @ self.sums + self.floor) / (near @ self.counts + PRIOR)

    def to_torch(self) -> nn.Module:
        """From points [n, d] to half-widths [n]."""
        return _HalfWidth(
            centre=self.box.centre,
            half_range=self.box.half,
            columns=self.centres.T,
            totals=np.column_stack([self.sums, self.counts]),
            priors=[self.floor, PRIOR],
        )


class _HalfWidth(Frozen):
    def forward(self, points: Tensor) -> Tensor:
        near = (-squared_distances((points - self.centre) / self.half_range, self.columns)).exp()
        totals = near @ self.totals + self.priors
        return totals[:, 0] / totals[:, 1]


class StackedIntervals(Frozen):
    """Intervals that were calibrated on the same points, from points [n, d] to half-widths [n, intervals].

    They differ only in the width of their kernel, so they share the distances.
    """

    def __init__(self, intervals: Sequence[PredictionInterval]) -> None:
        first = intervals[0]
        super().__init__(
            centre=first.box.centre,
            half_range=first.box.half,
            columns=first.centres.T,
            decay=[[-((first.box.half[0] / interval.box.half[0]) ** 2)] for interval in intervals],
            sums=[interval.sums for interval in intervals],
            counts=first.counts,
            floors=[interval.floor for interval in intervals],
        )

    def forward(self, points: Tensor) -> Tensor:
        squared = squared_distances((points - self.centre) / self.half_range, self.columns)
        near = (squared[:, None] * self.decay).exp()
        return ((near * self.sums).sum(2) + self.floors) / ((near * self.counts).sum(2) + PRIOR)
