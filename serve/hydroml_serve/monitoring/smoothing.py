"""The running means of each output's residual: a row at a time, or through many rows at once."""

import numpy as np

SLOWER = 12  # the mean that tells where a residual was before it moved, over the one that is judged
# What is remembered of each output: its last two residuals, the means, and the hours since it was measured.
LAST, BEFORE, MEAN, WIDTH, EARLIER, WAITED = FIELDS = range(6)


def _median(first: np.ndarray, second: np.ndarray, third: np.ndarray) -> np.ndarray:
    """Of three residuals in a row, so that one wild sample counts for nothing."""
    return np.maximum(np.minimum(first, second), np.minimum(np.maximum(first, second), third))


def _weight(hours: np.ndarray, over: float) -> np.ndarray:
    return -np.expm1(-np.minimum(hours / over, 0.5))


def smooth(state: np.ndarray, residual: np.ndarray, width: np.ndarray, hours: float, over: float) -> None:
    """Moves `state` [fields, outputs] on by one row. An output whose residual is NaN keeps its own."""
    state[WAITED] += hours
    known = residual == residual
    last, before, mean, usual, earlier, waited = state
    middle, weight = _median(before, last, residual), _weight(waited, over)
    moved = (
        residual,
        last,
        mean + weight * (middle - mean),
        np.where(usual > 0, usual + weight * (width - usual), width),
        earlier + weight / SLOWER * (middle - earlier),
        0 * waited,
    )
    state[:] = np.where(known, moved, state)


def smoothed(
    state: np.ndarray, residuals: np.ndarray, widths: np.ndarray, hours: np.ndarray, over: float
) -> np.ndarray:
    """[fields, rows, outputs]: what `smooth` makes of `state` after each of many rows.

    Each output must have a residual in all of them, and in the row before.
    """
    # With the rows on the last axis, each step is one long loop of NumPy's.
    three = np.hstack([state[[BEFORE, LAST]].T, residuals.T])
    middle, weight = _median(three[:, :-2], three[:, 1:-1], three[:, 2:]), _weight(hours, over)
    weights = np.array([[weight], [weight], [weight / SLOWER]])
    means, kept = weights * np.array([middle, widths.T, middle]), 1 - weights
    means[..., 0] += kept[..., 0] * state[[MEAN, WIDTH, EARLIER]]
    # Each turn doubles the number of earlier rows that a mean has taken in.
    for back in (1 << turn for turn in range((len(hours) - 1).bit_length())):
        means[..., back:] += kept[..., back:] * means[..., :-back]
        kept[..., back:] *= kept[..., :-back].copy()
    return np.array([three[:, 2:], three[:, 1:-1], *means, np.zeros_like(middle)]).swapaxes(1, 2)
