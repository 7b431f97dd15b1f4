"""Linear interpolation, tables and planes: the baselines that an engineer would use."""

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree, QhullError
from sklearn.isotonic import IsotonicRegression

from hydroml.arrays import Array, Indices
from hydroml.learners.base import Learner
from hydroml.learners.reduction.cells import cell_means, grid_cells


class LinearInterpolation(Learner):
    """Linear on each Delaunay simplex of the scaled inputs, and the nearest point's value outside them all.

    Repeated points are averaged.
    """

    def _fit(self, u: Array, v: Array, groups: Indices | None) -> None:
        self.points_, repeat = np.unique(u, axis=0, return_inverse=True)
        self.values_ = np.bincount(repeat, v) / np.bincount(repeat)
        self.tree_ = KDTree(self.points_)
        try:
            self.mesh_ = LinearNDInterpolator(self.points_, self.values_) if u.shape[1] > 1 else None
        except QhullError:  # the points lie in a plane, so no simplex has an inside
            self.mesh_ = None

    def _predict(self, u: Array) -> Array:
        if u.shape[1] == 1:
            return np.interp(u[:, 0], self.points_[:, 0], self.values_)
        values = np.full(len(u), np.nan) if self.mesh_ is None else self.mesh_(u)
        outside = np.isnan(values)
        values[outside] = self.values_[self.tree_.query(u[outside])[1]]
        return values


class TableInterpolation(LinearInterpolation):
    """For noisy rows: a table of their means, with `steps` classes of each input, read linearly."""

    def __init__(self, steps: int = 12) -> None:
        self.steps = steps

    def _fit(self, u: Array, v: Array, groups: Indices | None) -> None:
        table = cell_means(grid_cells(u, self.steps), np.column_stack([u, v]))
        super()._fit(table[:, :-1], table[:, -1], None)


class LinearRegression(Learner):
    """One plane, by least squares."""

    def _fit(self, u: Array, v: Array, groups: Indices | None) -> None:
        self.coefficients_ = np.linalg.lstsq(np.column_stack([u, np.ones(len(u))]), v)[0]

    def _predict(self, u: Array) -> Array:
        return u @ self.coefficients_[:-1] + self.coefficients_[-1]


class Constant(Learner):
    """The mean, whatever the inputs."""

    def _fit(self, u: Array, v: Array, groups: Indices | None) -> None:
        self.mean_ = v.mean()

    def _predict(self, u: Array) -> Array:
        return np.full(len(u), self.mean_)


class RisingCurve(Learner):
    """The best curve over one input that never falls: isotonic regression."""

    def _fit(self, u: Array, v: Array, groups: Indices | None) -> None:
        self.curve_ = IsotonicRegression(out_of_bounds="clip").fit(u[:, 0], v)

    def _predict(self, u: Array) -> Array:
        return self.curve_.predict(u[:, 0])
