"""Maps a curved band of points onto a square, between two cubics that enclose it.

Gomes, Andolfatto and Avellan, "Monitoring a Francis turbine operating conditions", equations 17 to 22.
"""

from typing import Self

import numpy as np
import torch
from numpy.polynomial.polynomial import polyval, polyvander
from torch import Tensor

from hydroml.arrays import Array
from hydroml.calibration.region import REACH
from hydroml.learners.base import Box, Frozen

DEGREE = 3
OUTSIDE_WEIGHT = 1e4
APART = 0.2  # on [-1, 1]
# The two curves may meet, or cross, at an end that has few points. This share of the widest gap remains.
NARROWEST = 0.02
# Of the median. It keeps values near zero from taking up most of a logarithmic axis.
OFFSET = 0.1


def power_series(coefficients: Tensor, x: Tensor) -> Tensor:
    """A polynomial of at least the first degree, with its constant first."""
    total = coefficients[-1]
    for k in range(len(coefficients) - 2, -1, -1):
        total = total * x + coefficients[k]
    return total


def upper_curve(x: Array, y: Array, degree: int) -> Array:
    """The least-squares polynomial in which a point above the curve weighs OUTSIDE_WEIGHT times more."""
    design = polyvander(x, degree)

    def weighted(coefficients: Array) -> tuple[Array, float]:
        above = y - design @ coefficients
        weights = np.where(above > 0, OUTSIDE_WEIGHT, 1.0)
        return np.sqrt(weights), float(weights @ above**2)

    coefficients: Array = np.linalg.lstsq(design, y, rcond=None)[0].astype(np.float64)
    for _ in range(200):
        roots, loss = weighted(coefficients)
        step = np.linalg.lstsq(design * roots[:, None], y * roots, rcond=None)[0] - coefficients
        # Full steps can cycle for ever as points change sides, so each is halved until the loss falls.
        trials = (coefficients + step / 2**k for k in range(30))
        better = next((trial for trial in trials if weighted(trial)[1] < loss * (1 - 1e-12)), None)
        if better is None:
            break
        coefficients = better
    return coefficients


class Envelope(Frozen):
    """From points [n, 2] to coordinates [n, 2], which are clipped a little beyond the data's range."""

    logarithmic: bool

    @classmethod
    def around(cls, points: Array, logarithmic: bool = False) -> Self:
        """With `logarithmic`, the second column is positive and the curves enclose its logarithm."""
        box, offset = Box.around(points[:, 0]), OFFSET * np.median(points[:, 1])
        x, y = box.to_unit(points[:, 0]), np.log(points[:, 1] + offset) if logarithmic else points[:, 1]
        # Values that differ by little more than their scatter cannot determine another coefficient.
        degree = int(min(DEGREE, np.sum(np.diff(np.unique(x)).clip(max=APART)) / APART + 0.5))
        upper, lower = upper_curve(x, y, degree), -upper_curve(x, -y, degree)
        middle, spread = (upper + lower) / 2, (upper - lower) / 2
        narrowest = max(NARROWEST * polyval(x, spread).max(), 1e-9 * np.abs(y).max())
        farthest = np.max(np.abs(y - polyval(x, middle)) / np.maximum(polyval(x, spread), narrowest))
        envelope = cls(
            centre=box.centre,
            half_range=box.half,
            offset=offset,
            middle=middle,
            spread=spread,
            narrowest=narrowest,
            reach=REACH * max(farthest, 1.0),
        )
        envelope.logarithmic = logarithmic
        return envelope

    def _across(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return power_series(self.middle, x), power_series(self.spread, x).maximum(self.narrowest)

    def forward(self, points: Tensor) -> Tensor:
        x, y = ((points[:, 0] - self.centre) / self.half_range).clip(-self.reach, self.reach), points[:, 1]
        if self.logarithmic:
            y = (y + self.offset).maximum(self.offset).log()
        middle, spread = self._across(x)
        return torch.stack([x, ((y - middle) / spread).clip(-self.reach, self.reach)], dim=1)

    def inverse(self, coordinates: Tensor) -> Tensor:
        x = coordinates[:, 0]
        middle, spread = self._across(x)
        y = middle + spread * coordinates[:, 1]
        return torch.stack(
            [self.centre + self.half_range * x, y.exp() - self.offset if self.logarithmic else y], dim=1
        )
