"""Estimates how far a healthy signal may drift beyond its training range, from its autocorrelation."""

import numpy as np
from scipy import fft

from hydroml.arrays import Array, Indices

# A signal with fewer independent samples than this has not shown its range. Its allowance is its scatter
# times the square of the shortfall, up to WIDEST. Both were chosen on the valve1 runs of SKAB.
ENOUGH, WIDEST = 30.0, 10.0
RECURRING = 8.0  # independent samples of a signal that may explain others, as a load does
SLOW = 5.0  # rows; chance alone gives white noise a shorter memory
ROUNDING = 1e-6


def memory(x: Array) -> Array:
    """Each column's rows for one independent sample: its autocorrelation, summed to the first zero."""
    size = fft.next_fast_len(2 * len(x), real=True)
    lagged = fft.irfft(np.abs(fft.rfft(x - x.mean(axis=0), size, axis=0)) ** 2, size, axis=0)[: len(x)]
    before_zero = np.logical_and.accumulate(lagged > 0, axis=0)
    return (2 * (lagged * before_zero).sum(axis=0) / lagged[0].clip(1e-300) - 1).clip(1)


def within(x: Array, groups: Indices) -> Array:
    """Each row less the mean of its group."""
    codes = np.unique(groups, return_inverse=True)[1]
    return x - np.array([x[codes == code].mean(axis=0) for code in range(codes.max() + 1)])[codes]


def allowance(z: Array, groups: Indices) -> Array:
    """A standard deviation to add to each standardised column's own. The rows are in order of time.

    Steps between `groups` do not count as drift. Nor does what recurring columns, such as the load, explain.
    """
    rest = within(z, groups)
    recurs = len(z) / memory(rest) >= RECURRING
    # With too many columns for the rows, any of them would seem to be explained.
    if 0 < recurs.sum() < len(z) / 4:
        known = rest[:, recurs]
        inverse = np.linalg.inv(known.T @ known + 1e-9 * len(z) * np.eye(recurs.sum()))
        rest[:, ~recurs] -= known @ (inverse @ (known.T @ rest[:, ~recurs]))
        rest[:, recurs] = known @ inverse / np.diag(inverse)  # each one's residual on all the others
    rows = memory(rest)
    factor = np.minimum((ENOUGH * rows / len(z)) ** 2, WIDEST)
    spread = rest.std(axis=0)
    return np.where((rows > SLOW) & (factor > 0.5) & (spread > ROUNDING), factor * spread, 0.0)
