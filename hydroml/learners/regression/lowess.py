"""LOWESS, after Cleveland, "Robust locally weighted regression and smoothing scatterplots"."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from hydroml.arrays import Array, Indices
from hydroml.learners.base import Learner
from hydroml.learners.reduction.cells import evenly
from hydroml.learners.training.folds import FOLDS, group_folds

TRIED = 60  # rows of each inner fold


class Lowess(Learner):
    """A plane through the nearest points, with tricube weights. Inner folds choose among `neighbours`."""

    def __init__(self, neighbours: Sequence[int] = (20, 50, 120)) -> None:
        self.neighbours = neighbours

    def summary(self) -> dict[str, Any]:
        return {"neighbours": self.neighbours_}

    def _fit(self, u: Array, v: Array, groups: Indices | None) -> None:
        self.tree_, self.values_ = KDTree(u), v
        errors = np.zeros(len(self.neighbours))
        folds = group_folds(np.arange(len(u)) if groups is None or not groups.any() else groups, FOLDS)
        for fold in np.unique(folds) if len(self.neighbours) > 1 else ():
            held, tree = np.flatnonzero(folds == fold), KDTree(u[folds != fold])
            held = held[evenly(len(held), TRIED)]
            for k, count in enumerate(self.neighbours):
                errors[k] += np.sum((_local_planes(tree, v[folds != fold], u[held], count) - v[held]) ** 2)
        self.neighbours_ = int(self.neighbours[int(errors.argmin())])

    def _predict(self, u: Array) -> Array:
        return _local_planes(self.tree_, self.values_, u, self.neighbours_)


def _local_planes(tree: KDTree, values: Array, at: Array, count: int) -> Array:
    distances, near = tree.query(at, np.arange(min(count, tree.n)) + 1)
    # The floor keeps some weight where all neighbours are equally far.
    weights = (1 - (distances / np.maximum(distances[:, -1:], 1e-300)) ** 3) ** 3 + 1e-12
    weights /= weights.sum(axis=1, keepdims=True)
    centre = (weights[:, None] @ tree.data[near])[:, 0]
    offsets = tree.data[near] - centre[:, None]
    weighted = (offsets * weights[:, :, None]).transpose(0, 2, 1)
    # Along an input in which the neighbours do not differ, the plane is level.
    slopes = np.linalg.solve(weighted @ offsets + 1e-10 * np.eye(at.shape[1]), weighted @ values[near, None])
    return (weights * values[near]).sum(axis=1) + ((at - centre) * slopes[:, :, 0]).sum(axis=1)
