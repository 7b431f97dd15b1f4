"""Polynomial bases in several inputs, and least squares over every truncation of one."""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np
import torch
from numpy.polynomial import HermiteE, Legendre, hermite_e, legendre
from scipy.linalg import qr, solve_triangular
from scipy.special import factorial
from torch import Tensor

from hydroml.arrays import Array, Indices
from hydroml.learners.base import Frozen

# A column is dependent when the earlier ones leave less than this share of its length.
DEPENDENT = 1e-9


@cache
def graded_exponents(inputs: int, terms: int, degree: int) -> Indices:
    """The first exponent rows by total degree, the first input's highest power first.

    With two inputs, row p = n(n+1)/2 + m - 1 is the polynomial He(n, m) of Gomes et al.
    """
    factors = itertools.chain.from_iterable(
        itertools.combinations_with_replacement(range(inputs), total) for total in range(degree + 1)
    )
    rows = np.array([[term.count(k) for k in range(inputs)] for term in itertools.islice(factors, terms)])
    rows.flags.writeable = False
    return rows


def legendre_design(u: Array, exponents: Indices) -> Array:
    return _products(legendre.legvander(u, int(exponents.max())), exponents)


def hermite_design(z: Array, exponents: Indices) -> Array:
    """Probabilists' polynomials, normalised to unit variance under a standard normal."""
    degree = int(exponents.max())
    return _products(hermite_e.hermevander(z, degree) / _hermite_norms(degree), exponents)


def _hermite_norms(degree: int) -> Array:
    return np.sqrt(factorial(np.arange(degree + 1)))


def _products(single: np.ndarray, exponents: Indices) -> Array:
    design = single[:, 0, exponents[:, 0]]
    for k in range(1, exponents.shape[1]):
        design *= single[:, k, exponents[:, k]]
    return design


def hermite_in_legendre(exponents: Indices, centre: Array, spread: Array) -> Array:
    """Column j holds Hermite term j of (u - centre) / spread as a sum of the Legendre terms of u.

    `exponents` must hold every lower power of each of its rows. The matrix is upper triangular.
    """
    degree = int(exponents.max())
    change = np.ones((len(exponents), len(exponents)))
    for k, powers in enumerate(exponents.T):
        single = np.zeros((degree + 1, degree + 1))
        argument = Legendre([-centre[k] / spread[k], 1 / spread[k]])
        for n, norm in enumerate(_hermite_norms(degree)):
            series = (Legendre([0]) + HermiteE.basis(n)(argument)).coef
            single[: len(series), n] = series / norm
        change *= single[np.ix_(powers, powers)]
    return change


@dataclass(frozen=True)
class Truncations:
    """Least-squares fits on the first 1, 2, … independent columns of a design, from one QR."""

    kept: Indices
    r: Array
    projection: Array
    residuals: Array  # [rows, fits]
    leverage: Array  # [rows, fits]

    @classmethod
    def of(cls, design: Array, target: Array) -> "Truncations":
        kept = np.arange(design.shape[1])
        lengths = np.linalg.norm(design, axis=0)
        while True:
            q, r = qr(design[:, kept], mode="economic", check_finite=False)
            size = len(r)
            dependent = np.flatnonzero(np.abs(r.diagonal()) <= DEPENDENT * lengths[kept[:size]])
            if not dependent.size:
                break
            # Q's direction is arbitrary at a dependent column, which spoils those after it.
            kept = np.delete(kept, dependent[0])
        projection = q.T @ target
        residuals = target[:, None] - np.cumsum(q * projection, axis=1)
        return cls(kept[:size], r[:, :size], projection, residuals, np.cumsum(q * q, axis=1))

    def coefficients(self, terms: int) -> Array:
        return solve_triangular(self.r[:terms, :terms], self.projection[:terms], check_finite=False)

    def mean_square(self) -> Array:
        return np.mean(self.residuals**2, axis=0)

    def leave_one_out(self) -> Array:
        """Mean square error of each fit on a point that it has not seen."""
        return np.mean((self.residuals / np.maximum(1 - self.leverage, 1e-12)) ** 2, axis=0)


class LegendreSeries(Frozen):
    def __init__(self, exponents: Indices, coefficients: Array) -> None:
        self.degree = max(int(exponents.max()), 1)
        n = np.arange(1, self.degree + 1)[:, None] * np.ones(exponents.shape[1])
        # A product with a matrix of zeros and ones picks each term's factor faster than a gather.
        picks = np.eye(self.degree + 1)[exponents.T].transpose(0, 2, 1)
        super().__init__(picks=picks, coefficients=coefficients, up=(2 * n + 1) / (n + 1), down=n / (n + 1))

    def forward(self, u: Tensor) -> Tensor:
        orders = [torch.ones_like(u), u]
        for n in range(1, self.degree):
            orders.append(self.up[n - 1] * u * orders[n] - self.down[n - 1] * orders[n - 1])
        single = torch.stack(orders, dim=2)
        design = single[:, 0] @ self.picks[0]
        for k in range(1, len(self.picks)):
            design = design * (single[:, k] @ self.picks[k])
        return design @ self.coefficients
