"""Ways to split rows into folds that follow the data: points, curves, blocks of time, machines."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hydroml.arrays import Array, Indices, Mask, spans_space
from hydroml.calibration.region import Region
from hydroml.journal import note
from hydroml.learners.training.folds import FOLDS, block_folds, group_folds, point_folds

FEWEST_CURVES = 4


@dataclass(frozen=True)
class Split:
    folds: Indices  # of each row, from 0; -1 for a row that is never held out
    scored: Mask  # the held-out rows that count: a model is not offered for extrapolation
    groups: np.ndarray | None = None  # rows that stay together in a candidate's own validation too
    forward: bool = False  # a fold is predicted from the earlier folds alone
    # [folds, 2]: the rows from and before which nothing is fitted on, where that is more than the fold
    buffered: Indices | None = None

    @property
    def count(self) -> int:
        return int(self.folds.max()) + 1

    def training(self, fold: int) -> Mask:
        """The rows to fit on. The fold after the last leaves nothing out."""
        rows = self.folds < fold if self.forward else self.folds != fold
        if self.buffered is not None and fold < self.count:
            rows[slice(*self.buffered[fold])] = False
        return rows


def _interpolated(points: Array, folds: Indices, outline: Callable[[Array], Region] = Region.hull) -> Mask:
    """The rows that lie inside the outline of the other folds."""
    inside = np.zeros(len(points), dtype=bool)
    for fold in np.unique(folds):
        rest = points[folds != fold]
        if len(rest) and spans_space(rest):
            inside[folds == fold] = outline(rest).contains(points[folds == fold])
    return inside


def _enough(scored: Mask, folds: Indices, count: float) -> bool:
    return scored.sum() >= count and len(np.unique(folds[scored])) > 1


def by_points(points: Array, curves: np.ndarray | None, seed: int) -> Split:
    """Whole curves where there are enough of them, and else points at random."""
    if curves is not None:
        count, folds = len(np.unique(curves)), group_folds(curves, FOLDS)
        scored = _interpolated(points, folds)
        if count >= FEWEST_CURVES and _enough(scored, folds, len(points) / 5):
            if count > len(points) / 2:
                note("curves_of_one", count=count, points=len(points))
            return Split(folds, scored, curves)
        note("few_curves", count=count, needed=FEWEST_CURVES)
    folds = point_folds(points, FOLDS, seed)
    scored = _interpolated(points, folds)
    if not _enough(scored, folds, max(10, len(points) / 5)):
        note("scored_outside", count=int(scored.sum()), points=len(points))
        scored = np.ones(len(points), dtype=bool)
    return Split(folds, scored)


def by_time(points: Array, outline: Callable[[Array], Region]) -> Split:
    """Blocks of a log whose rows are in order of time."""
    folds = block_folds(len(points), FOLDS)
    scored = _interpolated(points, folds, outline)
    if not _enough(scored, folds, 0.3 * len(points)):
        note("blocks_apart", count=int(scored.sum()), total=len(scored))
        scored = np.ones(len(points), dtype=bool)
    return Split(folds, scored, folds)


def by_time_apart(times: Array, buffer: float) -> Split:
    """Blocks of a log. No row within `buffer` of a block is fitted on, since errors last for hours."""
    folds = block_folds(len(times), FOLDS)
    ends = np.array([times[folds == fold][[0, -1]] for fold in range(folds.max() + 1)])
    first, last = (
        np.searchsorted(times, ends[:, 0] - buffer),
        np.searchsorted(times, ends[:, 1] + buffer, "right"),
    )
    return Split(folds, np.ones(len(times), dtype=bool), folds, buffered=np.column_stack([first, last]))


def by_time_within(groups: Indices) -> Split:
    """Blocks of time within each group, so that a group which occurs once is never unknown."""
    folds = np.empty_like(groups)
    for group in np.unique(groups):
        folds[groups == group] = block_folds(int(np.sum(groups == group)), FOLDS)
    return Split(np.unique(folds, return_inverse=True)[1], np.ones(len(groups), dtype=bool))


def by_groups(groups: np.ndarray, among: Mask, most: int) -> Split:
    """Whole groups, such as machines. The rows outside `among` are always fitted on."""
    folds = np.full(len(groups), -1)
    folds[among] = group_folds(groups[among], most)
    return Split(folds, among, groups)


def forward_in_time(times: Array, among: Mask, blocks: int, first: int) -> Split:
    """Each block from the `first` on is predicted from those before it. Rows of one time stay together."""
    folds, visit = np.full(len(times), -1), np.unique(times[among], return_inverse=True)[1]
    folds[among] = (block_folds(visit.max() + 1, blocks)[visit] - first).clip(-1)
    return Split(folds, folds >= 0, forward=True)
