"""Penalised sums of radial functions: what the spline and the Gaussian process have in common."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space
from scipy.spatial.distance import cdist
from torch import Tensor, nn

from hydroml.arrays import Array, Indices
from hydroml.learners.base import CHUNK, Frozen

Kernel = Callable[[Array], Array]  # of the squared distance


def spread_out(points: Array, count: int) -> Indices:
    """Up to `count` distinct points that cover the rest evenly: each is the farthest from those before."""
    distinct = np.unique(points, axis=0, return_index=True)[1]
    if len(distinct) <= count:
        return distinct
    columns = np.ascontiguousarray(points[distinct].T)
    gaps = np.full(len(distinct), np.inf)
    chosen = [0]
    while len(chosen) < count:
        np.minimum(gaps, ((columns - columns[:, chosen[-1], None]) ** 2).sum(axis=0), out=gaps)
        chosen.append(int(gaps.argmax()))
    return distinct[np.sort(chosen)]


@dataclass(frozen=True)
class RadialSum:
    """Σ weight · kernel(distance to centre) + offset + slope · z."""

    kernel: Kernel
    centres: Array
    weights: Array
    offset: float
    slope: Array
    smoothing: float

    def __call__(self, z: Array) -> Array:
        radial = self.kernel(cdist(z, self.centres, "sqeuclidean")) @ self.weights
        return radial + z @ self.slope + self.offset


def fit_radial_sum(
    kernel: Kernel, z: Array, v: Array, *, sloped: bool, max_centres: int, smoothing: float | None
) -> RadialSum:
    """Minimises squared error + `smoothing` × the kernel's own norm, with a free constant or plane.

    Up to `max_centres` points this is the exact smoother. Beyond, every point still counts, but the sum
    runs over that many centres only, so time grows linearly and memory not at all. Without a
    `smoothing`, restricted maximum likelihood chooses it.
    """

    def trend(points: Array) -> Array:
        return np.column_stack([np.ones(len(points)), points[:, : points.shape[1] * sloped]])

    centres = z[spread_out(z, max_centres)]
    free = null_space(trend(centres).T)
    energy, modes = np.linalg.eigh(free.T @ kernel(cdist(centres, centres, "sqeuclidean")) @ free)
    usable = energy > 1e-14 * energy.max(initial=0)
    # In this basis the penalty is the plain sum of squares of the coefficients.
    basis = free @ (modes[:, usable] / np.sqrt(energy[usable]))

    fixed = trend(centres).shape[1]
    gram = np.zeros((fixed + basis.shape[1] + 1,) * 2)
    for start in range(0, len(z), CHUNK):
        rows = slice(start, start + CHUNK)
        features = kernel(cdist(z[rows], centres, "sqeuclidean")) @ basis
        block = np.column_stack([trend(z[rows]), features, v[rows]])
        gram += block.T @ block
    on_trend = np.linalg.lstsq(gram[:fixed, :fixed], gram[:fixed, fixed:], rcond=1e-12)[0]
    gram = gram[fixed:, fixed:] - gram[fixed:, :fixed] @ on_trend
    power, directions = np.linalg.eigh(gram[:-1, :-1])
    power, pull = np.maximum(power, 0), directions.T @ gram[:-1, -1]
    if smoothing is None:
        smoothing = _likeliest_smoothing(power, pull, gram[-1, -1], len(z) - fixed)
    coefficients = directions @ (pull / (power + smoothing))
    plane = np.zeros(z.shape[1] + 1)
    plane[:fixed] = on_trend[:, -1] - on_trend[:, :-1] @ coefficients
    return RadialSum(kernel, centres, basis @ coefficients, float(plane[0]), plane[1:], smoothing)


def _likeliest_smoothing(power: Array, pull: Array, total: float, freedom: int) -> float:
    trials = max(power.max(initial=0), 1e-12) * np.logspace(-12, 2, 141)[:, None]
    unexplained = np.maximum(total - (pull**2 / (power + trials)).sum(axis=1), 1e-14 * total + 1e-300)
    deviance = freedom * np.log(unexplained) + np.log1p(power / trials).sum(axis=1)
    return float(trials[deviance.argmin(), 0])


def squared_distances(z: Tensor, columns: Tensor) -> Tensor:
    """From [n, d] and [d, m] to [n, m], by differences: the usual matrix product loses the small ones."""
    total = (z[:, :1] - columns[0]).square()
    for k in range(1, len(columns)):
        total = total + (z[:, k : k + 1] - columns[k]).square()
    return total


class RadialModule(Frozen):
    def __init__(self, fitted: RadialSum, kernel: nn.Module) -> None:
        super().__init__(
            columns=fitted.centres.T, weights=fitted.weights, offset=fitted.offset, slope=fitted.slope
        )
        self.kernel = kernel

    def forward(self, z: Tensor) -> Tensor:
        radial = self.kernel(squared_distances(z, self.columns)) @ self.weights
        return radial + z @ self.slope + self.offset
