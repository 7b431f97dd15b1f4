"""A turbine's efficiency over discharge and net head, as a Chebyshev series."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev
from scipy.spatial import ConvexHull

from hydroml.arrays import Array, spans_space

# How far past its points a series is trusted, where the points span -1 to 1.
MARGIN = 0.2


@dataclass(frozen=True)
class EfficiencySeries:
    """η = Σ C[i, j] T_i(x) T_j(y), with x the discharge and y the head, each scaled to [-1, 1]."""

    coefficients: Array
    middle: Array  # m³/s and m
    half: Array  # of each range; infinite where the efficiency does not depend on it
    outline: Array  # rows (a, b, c), with ax + by + c <= 0 among the points
    best: float  # the highest efficiency at any point
    rms_error: float = 0.0
    max_error: float = 0.0

    @classmethod
    def constant(cls, efficiency: float) -> Self:
        return cls(np.array([[efficiency]]), np.zeros(2), np.full(2, np.inf), np.zeros((0, 3)), efficiency)

    @classmethod
    def fitted(cls, points: Array, efficiency: Array, degree: int = 3) -> Self:
        """Least squares on rows of discharge and head, with lower degrees if the points are too few."""
        low, high = points.min(axis=0), points.max(axis=0)
        middle, half = (high + low) / 2, np.where(high > low, (high - low) / 2, np.inf)
        scaled = (points - middle) / half
        degrees = [min(degree, len(np.unique(axis.round(2))) - 1) for axis in scaled.T]
        while True:
            design = chebyshev.chebvander2d(scaled[:, 0], scaled[:, 1], degrees)
            solution, _, rank, _ = np.linalg.lstsq(design, efficiency, rcond=1e-4)
            if rank == design.shape[1]:
                break
            degrees[1 if degrees[1] else 0] -= 1
        fit = design @ solution
        box = np.array([[1.0, 0, -1], [-1, 0, -1], [0, 1, -1], [0, -1, -1]])
        return cls(
            solution.astype(float).reshape(degrees[0] + 1, degrees[1] + 1),
            middle,
            half,
            ConvexHull(scaled).equations if spans_space(scaled) else box,
            float(fit.max()),
            float(np.sqrt(np.mean((fit - efficiency) ** 2))),
            float(np.abs(fit - efficiency).max()),
        )

    def covers(self, discharge: float, head: float) -> bool:
        scaled = (np.array([discharge, head]) - self.middle) / self.half
        return bool((self.outline[:, :2] @ scaled + self.outline[:, 2] <= MARGIN).all())

    def as_powers(self, size: int) -> Array:
        """The factors of x^i y^j in η, ∂η/∂Q and ∂η/∂H: shape [3, size, size]."""
        series = np.zeros((size, size))
        series[tuple(map(slice, self.coefficients.shape))] = self.coefficients
        basis = np.zeros((size, size))
        for degree in range(size):
            basis[: degree + 1, degree] = chebyshev.cheb2poly(np.eye(degree + 1)[degree])
        powers, slope = basis @ series @ basis.T, np.diag(np.arange(1.0, size), 1)
        return np.array([powers, slope @ powers / self.half[0], powers @ slope.T / self.half[1]])
