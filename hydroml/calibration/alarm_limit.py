"""An alarm limit for a stated rate of false alarms."""

import numpy as np

from hydroml.arrays import Array, Indices


def limit_for(scores: Array, rate: float) -> float:
    """The score that another row like these exceeds with a chance of at most `rate`, if there are enough."""
    rank = min(int(np.ceil((len(scores) + 1) * (1 - rate))), len(scores))
    # Just above it, so that no rounding decides about a value that recurs.
    return max(float(np.sort(scores)[rank - 1]) * (1 + 1e-9), 0.01)


def held_out_limits(scores: Array, folds: Indices, rate: float) -> Array:
    """For each row, the limit that the rows of the other folds give."""
    return np.array([limit_for(scores[folds != fold], rate) for fold in range(folds.max() + 1)])[folds]
