"""An alarm limit for a stated rate of false alarms."""

import numpy as np

from hydroml.arrays import Array, Indices


def limit_for(scores: Array, rate: float) -> float:
    """The limit that a new healthy score exceeds with a probability of at most `rate`.

    With fewer than 1 / `rate` scores that cannot be promised, and the limit is the highest score.
    """
    rank = min(int(np.ceil((len(scores) + 1) * (1 - rate))), len(scores))
    # Slightly above that score, so that rounding cannot put an equal score in alarm.
    return max(float(np.sort(scores)[rank - 1]) * (1 + 1e-9), 0.01)


def held_out_limits(scores: Array, folds: Indices, rate: float) -> Array:
    """For each row, the limit that the rows of the other folds give."""
    return np.array([limit_for(scores[folds != fold], rate) for fold in range(folds.max() + 1)])[folds]
