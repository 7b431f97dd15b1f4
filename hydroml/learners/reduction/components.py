"""Principal components, with signs that depend on neither the order of the columns nor a seed."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data
from torch import Tensor, nn

from hydroml.arrays import Array
from hydroml.learners.base import Frozen


def signs(loadings: Array, scores: Array) -> Array:
    """For each column, the ±1 that makes its large loadings positive.

    Where they balance, as in the second component of any two inputs, the farthest score is made positive.
    """
    lean = (loadings**3).sum(axis=0)
    balanced = np.abs(lean) <= 1e-6 * (np.abs(loadings) ** 3).sum(axis=0)
    farthest = scores[np.abs(scores).argmax(axis=0), np.arange(scores.shape[1])]
    return np.where(np.where(balanced, farthest, lean) < 0, -1.0, 1.0)


class PrincipalComponents(TransformerMixin, BaseEstimator):
    """Of the correlation matrix, or of the covariance matrix if `standardise` is false.

    `keep` is a count, or a share of the variance below 1. By default it is Kaiser's rule: the components
    that explain more than an average input does. `eigenvalues_` and the columns of `axes_` hold them all.
    """

    def __init__(self, keep: float | None = None, standardise: bool = True) -> None:
        self.keep = keep
        self.standardise = standardise

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        x = validate_data(self, X, dtype=np.float64, ensure_min_samples=2)
        varies = np.ptp(x, axis=0) > 0
        if not varies.any():
            raise ValueError("every input is constant")
        self.mean_ = np.where(varies, x.mean(axis=0), x[0])
        self.scale_ = np.where(varies & self.standardise, x.std(axis=0, ddof=1), 1.0)
        z = (x - self.mean_) / self.scale_
        values, axes = np.linalg.eigh(z.T @ z / (len(z) - 1))
        self.eigenvalues_, axes = values[::-1].clip(0), axes[:, ::-1]
        self.axes_ = axes * signs(axes, z @ axes)
        self.shares_ = self.eigenvalues_ / self.eigenvalues_.sum()
        if self.keep is None:
            count = np.sum(self.shares_ > (1 + 1e-9) / varies.sum())
        elif self.keep < 1:
            count = np.searchsorted(np.cumsum(self.shares_), self.keep) + 1
        else:
            count = self.keep
        self.count_ = int(np.clip(count, 1, np.sum(self.shares_ > 1e-12)))
        # Of standardised inputs, these are the correlations with each kept component.
        self.loadings_ = self.axes_[:, : self.count_] * np.sqrt(self.eigenvalues_[: self.count_])
        return self

    def transform(self, X: ArrayLike, count: int | None = None) -> Array:
        """The scores on the kept components, or on the first `count`. Their variances are the eigenvalues."""
        check_is_fitted(self)
        z = (validate_data(self, X, dtype=np.float64, reset=False) - self.mean_) / self.scale_
        return z @ self.axes_[:, : count or self.count_]

    def to_torch(self) -> nn.Module:
        """From [n, inputs] to [n, count_]."""
        check_is_fitted(self)
        return _Scores(centre=self.mean_, axes=self.axes_[:, : self.count_] / self.scale_[:, None])


class _Scores(Frozen):
    def forward(self, x: Tensor) -> Tensor:
        return (x - self.centre) @ self.axes
