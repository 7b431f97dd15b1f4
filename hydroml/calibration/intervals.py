"""Prediction intervals from out-of-fold residuals, wider where the residuals are."""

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
WIDTHS = (1e3, 0.8, 0.5, 0.3, 0.2, 0.12)  # of the smoothing kernel, on [-1, 1]; the first is a constant band
# The overall mean counts as this many residuals everywhere, so that no quiet corner has a band of zero.
PRIOR = 2.0


def conformal_factor(scores: Array) -> float:
    """A further score stays below this with probability LEVEL."""
    rank = int(np.ceil(LEVEL * (len(scores) + 1)))
    if rank <= len(scores):
        return float(np.sort(scores)[rank - 1])
    # Too few scores for a rank to promise that much: fall back on normal errors.
    return float(max(scores.max(), stats.t.ppf((1 + LEVEL) / 2, len(scores)) * np.sqrt(np.mean(scores**2))))


@dataclass(frozen=True)
class PredictionInterval:
    """Normalised conformal prediction: half-width = a factor × the local mean of |residual|."""

    box: Box
    centres: Array  # in units of the kernel's width
    sums: Array
    counts: Array
    floor: float
    covered: Mask  # each residual, by the band that the other folds give

    @property
    def coverage(self) -> float:
        return float(self.covered.mean())

    @classmethod
    def calibrated(cls, points: Array, residuals: Array, folds: Indices) -> Self:
        box = Box.around(points)
        u, size = box.to_unit(points), np.abs(residuals)
        centres = u[spread_out(u, CENTRES)]
        owner = KDTree(centres).query(u)[1]
        squared = cdist(u, centres, "sqeuclidean")
        parts = [folds == fold for fold in np.unique(folds)]

        def totals(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
            sums, counts = (np.bincount(owner[rows], w, len(centres)) * 1.0 for w in (size[rows], None))
            return sums, counts, PRIOR * max(float(size[rows].mean()), 1e-300)

        def scales(width: float) -> Array:
            """At each point, from the residuals of the other folds."""
            result = np.empty(len(u))
            for part in parts:
                sums, counts, floor = totals(~part if len(parts) > 1 else part)
                near = np.exp(-squared[part] / width**2)
                result[part] = (near @ sums + floor) / (near @ counts + PRIOR)
            return result

        trials = {width: scales(width) for width in WIDTHS[: None if len(parts) > 1 else 1]}
        # The likelihood of Laplace errors.
        width = min(trials, key=lambda w: float(np.sum(np.log(trials[w]) + size / trials[w])))
        scores = size / trials[width]
        covered = np.empty(len(u), dtype=bool)
        for part in parts:
            covered[part] = scores[part] <= conformal_factor(scores[~part if len(parts) > 1 else part])
        sums, counts, floor = totals(np.ones(len(u), dtype=bool))
        factor = conformal_factor(scores)
        scaled = Box(box.centre, box.half * width)
        return cls(scaled, centres / width, factor * sums, counts, factor * floor, covered)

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
    """Bands that were calibrated on the same points, from points [n, d] to half-widths [n, bands].

    They differ only in the width of their kernel, so they share the distances.
    """

    def __init__(self, bands: Sequence[PredictionInterval]) -> None:
        first = bands[0]
        super().__init__(
            centre=first.box.centre,
            half_range=first.box.half,
            columns=first.centres.T,
            decay=[[-((first.box.half[0] / band.box.half[0]) ** 2)] for band in bands],
            sums=[band.sums for band in bands],
            counts=first.counts,
            floors=[band.floor for band in bands],
        )

    def forward(self, points: Tensor) -> Tensor:
        squared = squared_distances((points - self.centre) / self.half_range, self.columns)
        near = (squared[:, None] * self.decay).exp()
        return ((near * self.sums).sum(2) + self.floors) / ((near * self.counts).sum(2) + PRIOR)
