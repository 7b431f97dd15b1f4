"""Factor analysis by principal components and varimax, and the choice of inputs that follows from it."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from factor_analyzer import Rotator, calculate_kmo
from scipy import stats

from hydroml.arrays import Array, Mask
from hydroml.learners.reduction.components import signs

SHORTEST_LOADING = 0.5
# An eigenvalue of a correlation matrix below this is rounding.
NOTHING = 1e-10


def scree_count(eigenvalues: Array) -> int:
    """The factors before the elbow: the point farthest below the line from the first to the last.

    It is sought among the square roots, or else one large factor, such as the load, would hide the others.
    """
    sizes = np.sqrt(eigenvalues)
    return max(1, int(np.argmax(np.linspace(sizes[0], sizes[-1], len(sizes)) - sizes)))


def long_enough(loadings: Array, shortest: float = SHORTEST_LOADING) -> Mask:
    """The rows whose loading vector is longer than `shortest`, or else the longest one."""
    lengths = np.linalg.norm(loadings, axis=1)
    return (lengths > shortest) | (lengths == lengths.max())


@dataclass(frozen=True)
class Adequacy:
    """Whether the inputs share enough for factors to mean something."""

    kmo: float
    chi_square: float  # Bartlett's test of sphericity
    degrees: int
    p_value: float


@dataclass(frozen=True)
class Factors:
    """A constant input loads on nothing. A repeated one counts once, and has the loadings of its twin."""

    z: Array  # the distinct inputs that vary, standardised
    spread: Array  # [inputs, distinct]: ±1 where an input is that one
    eigenvalues: Array  # of the correlation matrix, without those that are zero
    principal: Array  # [distinct, factors]

    @classmethod
    def of(cls, x: Array, count: int | None = None) -> Self:
        """By default the scree test gives the count."""
        varies = np.ptp(x, axis=0) > 1e-12 * np.abs(x).max(axis=0)
        if not varies.any():
            raise ValueError("every input is constant")
        z = (x - x.mean(axis=0)) / np.where(varies, x.std(axis=0, ddof=1), np.inf)
        correlation = z.T @ z / (len(z) - 1)
        twin = np.argmax(np.abs(correlation) > 1 - NOTHING, axis=0)
        distinct = np.flatnonzero(varies & (twin == np.arange(len(twin))))
        spread = np.sign(correlation[:, distinct]) * (twin[:, None] == distinct)
        values, axes = np.linalg.eigh(correlation[np.ix_(distinct, distinct)])
        values, axes = values[::-1], axes[:, ::-1]
        values = values[values > NOTHING]
        count = min(count or scree_count(values), len(values))
        return cls(z[:, distinct], spread, values, axes[:, :count] * np.sqrt(values[:count]))

    @property
    def count(self) -> int:
        return self.principal.shape[1]

    @cached_property
    def loadings(self) -> Array:
        """[inputs, factors] after varimax with Kaiser's normalisation, the strongest factor first."""
        rotated = self.principal.copy()
        if self.count > 1:
            loads = np.linalg.norm(rotated, axis=1) > NOTHING
            rotator = Rotator("varimax", normalize=True, max_iter=5000, tol=1e-12)
            rotated[loads] = rotator.fit_transform(rotated[loads])
        rotated = rotated[:, np.argsort(-(rotated**2).sum(axis=0), kind="stable")]
        return self.spread @ (rotated * signs(rotated, self.z @ rotated))

    @property
    def scores(self) -> Array:
        """[rows, factors] after varimax, each with a mean of 0 and a standard deviation of 1."""
        return self.z @ np.linalg.pinv(np.linalg.pinv(self.spread) @ self.loadings).T

    def kept(self, shortest: float = SHORTEST_LOADING) -> Mask:
        """A rotation changes no vector's length, so the choice needs none."""
        return long_enough(self.spread @ self.principal, shortest)

    def adequacy(self) -> Adequacy | None:
        """None where the correlation matrix has no inverse, as with more inputs than rows."""
        rows, inputs = self.z.shape
        if inputs < 2 or len(self.eigenvalues) < inputs:
            return None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of a small determinant, which many inputs always have
            kmo = float(calculate_kmo(self.z)[1])
        # From the eigenvalues, since the determinant itself underflows.
        chi_square = float(-np.log(self.eigenvalues).sum() * (rows - 1 - (2 * inputs + 5) / 6))
        degrees = inputs * (inputs - 1) // 2
        return Adequacy(kmo, chi_square, degrees, float(stats.chi2.sf(chi_square, degrees)))
