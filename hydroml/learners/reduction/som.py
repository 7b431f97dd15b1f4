"""A self-organising map on a hexagonal lattice, trained by MiniSom."""

from typing import Self

import numpy as np
from minisom import MiniSom
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data
from torch import Tensor, nn

from hydroml.arrays import Array, Indices
from hydroml.learners.base import CHUNK, Frozen
from hydroml.learners.reduction.components import PrincipalComponents

STEPS_PER_NODE = 30


def nearest(points: Array, nodes: Array) -> Indices:
    """For each point, the row of `nodes` that is closest to it."""
    starts = range(0, len(points), CHUNK)
    return np.concatenate([cdist(points[at : at + CHUNK], nodes).argmin(axis=1) for at in starts])


class Nearest(Frozen):
    """`nearest` as a module, from [n, inputs] to [n]."""

    def __init__(self, nodes: Array) -> None:
        super().__init__(nodes=nodes.T, offsets=(nodes**2).sum(axis=1) / 2)

    def forward(self, points: Tensor) -> Tensor:
        return (self.offsets - points @ self.nodes).argmin(dim=1)


class SelfOrganisingMap(BaseEstimator):
    """The inputs must be on one scale. Nodes are numbered row by row, from the lower left.

    It starts in the plane of the first two principal components, so that it lies the same way up for every
    seed and order of columns. MiniSom's own bubble is a square, and its distance map takes the wrong
    neighbours when the rows are odd in number; here both come from the nodes' positions.
    """

    def __init__(self, columns: int = 10, rows: int = 10, radius: float = 3.0, seed: int = 0) -> None:
        self.columns = columns
        self.rows = rows
        self.radius = radius
        self.seed = seed

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        x = validate_data(self, X, dtype=np.float64, ensure_min_samples=2)
        row, column = np.divmod(np.arange(self.rows * self.columns), self.columns)
        self.positions_ = np.column_stack([column + row % 2 / 2, row * np.sqrt(3) / 2])
        apart = cdist(self.positions_, self.positions_).round(9)
        self.neighbours_ = np.argwhere(np.triu(apart == 1))
        apart = apart.reshape(self.rows, self.columns, self.rows, self.columns)

        som = MiniSom(self.rows, self.columns, x.shape[1], min(self.radius, max(self.rows, self.columns)))
        # The radius falls to a third. Taken a little short, it leaves the last steps to the winner alone.
        som.neighborhood = lambda winner, radius: apart[winner] <= max(radius - 0.25, 0)
        som.get_weights()[:] = self._plane(x).reshape(self.rows, self.columns, -1)
        steps = STEPS_PER_NODE * len(row)
        som.train(x[np.random.default_rng(self.seed).permutation(len(x))[:steps]], steps)

        self.codebook_ = som.get_weights().reshape(len(row), -1)
        self.hits_ = np.bincount(nearest(x, self.codebook_), minlength=len(row))
        # The U-matrix: how far apart each pair of neighbours is in the data.
        self.distances_ = np.linalg.norm(np.subtract(*self.codebook_[self.neighbours_.T]), axis=1)
        return self

    def _plane(self, x: Array) -> Array:
        plane = PrincipalComponents(2, standardise=False).fit(x)
        places = self.positions_ - self.positions_.mean(axis=0)
        places = (places / np.abs(places).max(axis=0).clip(1))[:, :: 1 if self.columns >= self.rows else -1]
        return plane.mean_ + 1.5 * places[:, : plane.count_] @ plane.loadings_.T

    def predict(self, X: ArrayLike) -> Indices:
        """Each row's best-matching node."""
        check_is_fitted(self)
        return nearest(validate_data(self, X, dtype=np.float64, reset=False), self.codebook_)

    def errors(self, x: Array) -> dict[str, float]:
        """The mean distance to the best node, and the share of rows whose best two are no neighbours."""
        distances = cdist(x[:: len(x) // (4 * CHUNK) + 1], self.codebook_)
        first, second = self.positions_[distances.argsort(axis=1)[:, :2].T]
        return {
            "quantisation_error": float(distances.min(axis=1).mean()),
            "topographic_error": float(np.mean(np.linalg.norm(first - second, axis=1) > 1.01)),
        }

    def to_torch(self) -> nn.Module:
        check_is_fitted(self)
        return Nearest(self.codebook_)
