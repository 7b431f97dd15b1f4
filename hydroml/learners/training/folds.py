"""Ways to assign rows to folds. Each gives the fold of every row, numbered from 0."""

import numpy as np

from hydroml.arrays import Array, Indices, Mask

FOLDS = 5  # of a cross-validation


def point_folds(points: Array, count: int, seed: int) -> Indices:
    """Random folds that keep the repeats of a point together, and ignore the order of the rows."""
    which = np.unique(points, axis=0, return_inverse=True)[1]
    return np.random.default_rng(seed).permutation(which.max() + 1)[which] % count


def group_folds(groups: np.ndarray, count: int) -> Indices:
    """Whole groups, in turn by sorted order, so that a held-out curve has its neighbours in training."""
    return np.unique(groups, return_inverse=True)[1] % count


def block_folds(rows: int, count: int) -> Indices:
    """Blocks of equally many rows, for rows in order of time: neighbours in a log are near copies."""
    return np.arange(rows) * min(count, rows) // rows


def inner_folds(points: Array, groups: np.ndarray | None, count: int, seed: int) -> Indices:
    """For a learner's own validation: whole groups where there are three or more, and else points."""
    grouped = groups is not None and len(np.unique(groups)) > 2
    return group_folds(groups, count) if groups is not None and grouped else point_folds(points, count, seed)


def validation_rows(points: Array, groups: np.ndarray | None, seed: int) -> Mask:
    """About a fifth of the rows, to stop early on. The first group stays, since it lies on the edge."""
    return inner_folds(points, groups, 5, seed) == 1
