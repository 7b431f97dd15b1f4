"""Hermite polynomial surfaces.

Gomes, Andolfatto and Avellan, "Monitoring a Francis turbine operating conditions", give the AICc sweep.
Andolfatto, Mombelli and Avellan, "Automated hill chart modeling procedure to estimate the performance of
double-regulated units", add least-angle selection.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.linear_model import lars_path
from torch import nn

from hydroml.arrays import Array, Indices
from hydroml.learners.base import ExportableLearner
from hydroml.learners.regression.polynomials import (
    LegendreSeries,
    Truncations,
    graded_exponents,
    hermite_design,
    hermite_in_legendre,
    legendre_design,
)

# Below this mean square of the scaled output a fit is exact, and what is left is rounding.
EXACT = 1e-24


@dataclass(frozen=True)
class Sweep:
    """Errors against the number of terms, in the output's unit."""

    terms: Indices
    training: Array
    leave_one_out: Array
    aicc: Array
    chosen: int


class Polynomial(ExportableLearner):
    """A fit held as a Legendre series, which stays well conditioned where a Hermite series does not."""

    exponents_: Indices
    coefficients_: Array
    terms_: int

    def summary(self) -> dict[str, Any]:
        return {
            "terms": self.terms_,
            "degree": int(self.exponents_[self.coefficients_ != 0].sum(1).max(initial=0)),
        }

    def _predict(self, u: Array) -> Array:
        return legendre_design(u, self.exponents_) @ self.coefficients_

    def _module(self) -> nn.Module:
        return LegendreSeries(self.exponents_, self.coefficients_)


def _determined(u: Array, terms: int, degree: int) -> Indices:
    """The graded exponents, without powers that an input's few distinct values cannot determine."""
    exponents = graded_exponents(u.shape[1], terms, degree)
    levels = np.array([len(np.unique(column)) for column in u.T])
    return exponents[(exponents < levels).all(axis=1)]


class Hermite(Polynomial):
    """Least squares for p_max from 3 to `p_max`, keeping the smallest basis near the AICc minimum.

    The paper judges "near" by eye. Here it is within `tolerance` units of AICc; 0 takes the minimum.
    """

    def __init__(self, p_max: int = 135, degree: int = 15, tolerance: float = 10.0) -> None:
        self.p_max = p_max
        self.degree = degree
        self.tolerance = tolerance

    def _fit(self, u: Array, v: Array, groups: Indices | None) -> None:
        rows = len(u)
        exponents = _determined(u, self.p_max + 1, self.degree)[: max(rows - 2, 1)]
        fits = Truncations.of(legendre_design(u, exponents), v)
        terms = np.arange(1, len(fits.kept) + 1)
        variance = np.maximum(fits.mean_square(), EXACT) * self.y_box_.half**2
        aic = rows * (np.log(variance) + 1) + 2 * terms
        aicc = aic + 2 * terms * (terms + 1) / np.maximum(rows - terms - 1, 1)
        first = min(3, len(terms) - 1)
        near = aicc[first:] <= aicc[first:].min() + self.tolerance
        self.terms_ = first + int(near.argmax()) + 1
        self.exponents_ = exponents[: fits.kept[self.terms_ - 1] + 1]
        self.coefficients_ = np.zeros(len(self.exponents_))
        self.coefficients_[fits.kept[: self.terms_]] = fits.coefficients(self.terms_)
        held_out = np.sqrt(fits.leave_one_out()) * self.y_box_.half
        self.sweep_ = Sweep(
            terms[first:], np.sqrt(variance[first:]), held_out[first:], aicc[first:], self.terms_
        )


class SparseHermite(Polynomial):
    """Least-angle regression orders the Hermite terms of the standardised inputs; least squares refits them.

    The degree and the number of terms minimise the leave-one-out error, inflated for the number of terms
    because the same points chose them.
    """

    def __init__(self, degree: int = 10, max_terms: int = 100) -> None:
        self.degree = degree
        self.max_terms = max_terms

    def _fit(self, u: Array, v: Array, groups: Indices | None) -> None:
        centre, spread = u.mean(axis=0), u.std(axis=0)
        spread[spread == 0] = 1
        exponents = _determined(u, 5 * self.max_terms, self.degree)
        design = hermite_design((u - centre) / spread, exponents)
        degrees = exponents.sum(axis=1)
        limits = range(int(degrees.max()), 0, -2) or [0]
        _, chosen, strengths = min(
            (self._select(design[:, degrees <= limit], v) for limit in reversed(limits)),
            key=lambda fit: fit[0],
        )
        self.terms_ = len(chosen)
        self.exponents_ = exponents[: chosen.max() + 1]
        self.coefficients_ = hermite_in_legendre(self.exponents_, centre, spread)[:, chosen] @ strengths

    def _select(self, design: Array, v: Array) -> tuple[float, Indices, Array]:
        rows = len(v)
        centred = design[:, 1:] - design[:, 1:].mean(axis=0)
        centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-12)
        steps = min(self.max_terms - 1, rows // 2, centred.shape[1])
        # The path ends at an absolute threshold of correlation, which a large target keeps far away.
        active = (
            lars_path(centred, (v - v.mean()) * 1e6, max_iter=steps, return_path=False)[1] if steps else []
        )
        order = np.concatenate([[0], np.array(active, dtype=np.intp) + 1])
        fits = Truncations.of(design[:, order], v)
        terms = np.arange(1, len(fits.kept) + 1)
        errors = np.maximum(fits.leave_one_out(), EXACT) * (rows + terms) / np.maximum(rows - terms, 1)
        size = int(errors.argmin()) + 1
        return float(errors[size - 1]), order[fits.kept[:size]], fits.coefficients(size)
