"""Ways to deal rows into folds. Each gives the fold of every row, numbered from 0."""

import numpy as np

from hydroml.arrays import Array, Indices


def point_folds(points: Array, count: int, seed: int) -> Indices:
    """Random folds that keep the repeats of a point together, and ignore the order of the rows."""
    which = np.unique(points, axis=0, return_inverse=True)[1]
    return np.random.default_rng(seed).permutation(which.max() + 1)[which] % count


def group_folds(groups: np.ndarray, count: int) -> Indices:
    """Whole groups, dealt in sorted order, so that a held-out curve has its neighbours in training."""
    return np.unique(groups, return_inverse=True)[1] % count


def block_folds(rows: int, count: int) -> Indices:
    """Blocks of equally many rows, for rows in order of time: neighbours in a log are near copies."""
    return np.arange(rows) * min(count, rows) // rows
