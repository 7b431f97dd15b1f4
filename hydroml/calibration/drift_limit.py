"""A warning of slow change, from a running mean of residuals. Does not import torch."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from hydroml.arrays import Array, Indices, Mask
from hydroml_serve.monitoring.rules.vibration import CLIP, RELEASE

MEMORY = 20.0  # samples


@dataclass(frozen=True)
class DriftLimit:
    """An exponentially weighted mean of standardised residuals, and its warning limit.

    `stretch` numbers the parts of the log between gaps. The mean starts at 0 in each.
    """

    limit: float
    memory: float = MEMORY

    @classmethod
    def calibrated(cls, scores: Array, stretch: Indices, rate: float, allowance: float) -> Self:
        """From healthy, held-out residuals in order of time, for at most `rate` warnings in each sample.

        The limit follows the spread of the mean itself, so it rises with the residuals' autocorrelation.
        `allowance` is a lasting offset that the model may have at operating points with few rows.
        """
        from scipy import stats

        # The mean is still rising early in a stretch, and says little there.
        age = np.arange(len(scores)) - np.searchsorted(stretch, stretch)
        watch = cls(CLIP)
        for _ in range(2):  # the limit sets the clipping
            settled = watch.mean(scores, stretch)[age >= min(MEMORY, np.median(age))]
            factor = stats.t.isf(rate, max(_independent_samples(settled), 10))
            watch = cls(float(np.hypot(factor * np.sqrt(np.mean(settled**2)), allowance)))
        # Real residuals may have heavier tails than Student's t, so the warnings are counted too.
        plausible = stats.poisson.ppf(0.95, rate * len(scores))
        while watch.count(scores, stretch) > plausible:
            watch = replace(watch, limit=1.05 * watch.limit)
        return watch

    def mean(self, scores: Array, stretch: Indices) -> Array:
        bound = max(CLIP, 2 * self.limit)
        clipped = scores.clip(-bound, bound)
        # With its first value scaled, the recursion runs as if it had started from 0.
        clipped[np.diff(stretch, prepend=-1) != 0] /= self.memory
        smooth = pd.Series(clipped).groupby(stretch).ewm(alpha=1 / self.memory, adjust=False)
        return np.asarray(smooth.mean()) if len(scores) else clipped

    def raised(self, scores: Array, stretch: Indices) -> Mask:
        mean, rows = self.mean(scores, stretch), np.arange(len(scores))
        above = mean > self.limit
        released = (mean < RELEASE * self.limit) | (np.diff(stretch, prepend=-1) != 0)
        return above[np.maximum.accumulate(np.where(above | released, rows, 0))]

    def count(self, scores: Array, stretch: Indices) -> int:
        return int((np.diff(self.raised(scores, stretch).astype(int), prepend=0) > 0).sum())


def _independent_samples(series: Array) -> float:
    """The degrees of freedom of its mean square, by Bartlett's formula up to the first uncorrelated lag."""
    power = np.abs(np.fft.rfft(series, 2 * len(series))) ** 2
    covariance = np.fft.irfft(power)[: len(series)]
    correlation = covariance / max(covariance[0], 1e-300)
    lags = np.argmax(np.append(correlation, 0) < 0.05)
    return len(series) / max(2 * float(np.sum(correlation[:lags] ** 2)) - 1, 1)
