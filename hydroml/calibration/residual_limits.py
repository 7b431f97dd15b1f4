"""Limits for smoothed residuals, set for a number of false warnings in a month. They count time, not rows."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import stats
from sklearn.covariance import EmpiricalCovariance

from hydroml.arrays import Array, Mask
from hydroml.intake.times.clock import runs
from hydroml_serve.monitoring.rules.residuals import FIELDS, MEAN, RELEASE, SHARPER, WIDTH, contrasts, smooth

MONTH = 730.0  # hours
SMOOTHING = 2.0  # hours
# The next month may be worse than the worst of a few earlier ones.
MARGIN = 1.15
# The other outputs never count as explaining a residual to better than this share of its size.
SHARPEST = 0.05


def _size(values: Array) -> Array:
    """A robust standard deviation about 0 of each column. Up to a quarter of the rows may be outliers."""
    return np.nanquantile(np.abs(values), 0.75, axis=0).clip(1e-300) / stats.norm.ppf(0.875)


def _covariance(means: Array) -> Array:
    """A robust covariance: outlying rows are left out, so a few odd days cannot change a correlation."""
    size = _size(means)
    z = np.nan_to_num(means / size)
    usual = np.ones(len(z), dtype=bool)
    for _ in range(3):
        fitted = EmpiricalCovariance(assume_centered=True).fit(z[usual])
        distances = fitted.mahalanobis(z)
        usual = distances <= np.quantile(distances, 0.9)
    spread = np.sqrt(np.diag(fitted.covariance_)).clip(1e-12)
    correlation = (1 - SHARPEST**2) * fitted.covariance_ / np.outer(spread, spread)
    np.fill_diagonal(correlation, 1)
    return correlation * np.outer(size, size)


def _limits(signals: Array, hours: Array, rate: float) -> Array:
    """A limit for each column, for `rate` false warnings a month from all columns together.

    A Gaussian signal crosses u standard deviations exp(−u² / 2) times as often as it crosses 0 (Rice's
    formula). Real signals have heavier tails, so no limit lies below what the healthy rows reached, apart
    from the few excursions that the rate allows.
    """
    size, months = _size(signals), hours.sum() / MONTH
    z = np.nan_to_num(signals / size)
    crossings = np.maximum((z[1:] * z[:-1] < 0).sum(axis=0) / months, MONTH / 24)
    normal = np.sqrt(2 * np.log(np.maximum(crossings * z.shape[1] / rate, 10)))
    excess = np.abs(z) / normal
    for _ in range(math.floor(rate * months + 0.5)):
        row, column = np.unravel_index(excess.argmax(), excess.shape)
        if excess[row, column] <= 1:
            break
        excess[next(own for own in runs(excess[:, column] > RELEASE) if own.stop > row)] = 0
    return size * normal * np.maximum(MARGIN * excess.max(axis=0), 1)


@dataclass(frozen=True)
class ResidualLimits:
    """Its fields are those that the monitoring rule reads from a model's card."""

    hours: float  # over which a residual is smoothed
    limit: Array  # of a residual, in half-widths of the interval
    contrast_limit: Array  # in the contrast's usual sizes
    covariance: Array
    quick: Array  # the covariance of the residuals about their smoothed values
    wide: Array  # a half-width above which the contrast's limit grows too

    @classmethod
    def calibrated(cls, residuals: Array, widths: Array, hours: Array, judged: Mask, rate: float) -> Self:
        """From held-out `residuals` [rows, outputs], which may have NaN, and the half-widths beside them."""
        residuals, widths, hours = residuals[judged], widths[judged], hours[judged]
        over = max(min(SMOOTHING, hours.sum() / 36), 2 * float(np.median(hours)))
        state, kept = np.zeros((len(FIELDS), residuals.shape[1])), np.empty((2, *residuals.shape))
        for row, step in enumerate(hours.tolist()):
            smooth(state, residuals[row], widths[row], step, over)
            kept[:, row] = state[MEAN], state[WIDTH]
        means, width = np.where(np.isfinite(residuals), kept, np.nan)
        covariance, wide = _covariance(means), np.nanquantile(width, 0.9, axis=0)
        contrast, usual = contrasts(kept[0], covariance, np.ones(len(wide), dtype=bool))
        signals = np.hstack([means / width, contrast / usual / np.maximum(width / wide, 1)])
        limit, contrast_limit = np.split(_limits(signals, hours, rate), 2)
        return cls(over, limit, contrast_limit, covariance, _covariance(residuals - means), wide)

    def smallest(self, widths: Array) -> tuple[Array, Array]:
        """The lasting change that reaches a limit at the usual width: of one output alone, and of a group."""
        together = self.limit * np.median(widths, axis=0)
        usual = contrasts(together, self.covariance, np.ones(len(together), dtype=bool))[1]
        sharper = usual < SHARPER * np.sqrt(np.diag(self.covariance))
        return np.where(sharper, np.minimum(together, self.contrast_limit * usual), together), together
