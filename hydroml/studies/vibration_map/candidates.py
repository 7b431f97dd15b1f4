"""How a candidate's map of one indicator is fitted on blocks of time, and scored on the others."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from hydroml.arrays import Array, Indices, Mask
from hydroml.calibration.region import Region
from hydroml.learners.base import Learner, Wrapper
from hydroml.learners.reduction.cells import cell_means, cells_of, evenly, thinned
from hydroml.learners.regression.levels import ScatterNetwork
from hydroml.learners.regression.lowess import Lowess
from hydroml.learners.regression.network import Network
from hydroml.report.parts import slug
from hydroml.selection.candidates import Candidate
from hydroml.selection.importance import with_column_shuffled
from hydroml.selection.problem import CrossFit, Problem, Scored
from hydroml.selection.splitters import Split

SCORED_ROWS = 20_000
MOST_ROWS = 50_000  # that a user's model is fitted on
OUTLINE_STEPS = 400  # along each input


def outline(points: Array) -> Region:
    """The grid is finer than the region's margin, so every row of the log is inside."""
    return Region.around(thinned(points, OUTLINE_STEPS))


@dataclass(frozen=True)
class Condensed:
    """Rows as the means of cells, whose number has a bound."""

    points: Array
    levels: Array  # [rows, indicators]
    cell: Indices
    blocks: Indices | None  # no cell spans two, so that a learner's inner folds are blocks of time too

    @classmethod
    def of(cls, points: Array, levels: Array, blocks: Indices | None = None) -> Self:
        return cls(points, levels, cells_of(points, int(np.clip(len(points) / 4, 600, 2400)), blocks), blocks)

    def fit(self, learner: Learner, indicator: int) -> Learner:
        known = np.isfinite(self.levels[:, indicator])
        blocks: np.ndarray = np.zeros(len(known)) if self.blocks is None else self.blocks
        table = cell_means(
            self.cell[known], np.column_stack([self.points, self.levels[:, indicator], blocks])[known]
        )
        return learner.fit(table[:, :-2], table[:, -2], None if self.blocks is None else table[:, -1].round())


@dataclass(frozen=True)
class Fitted(Wrapper):
    """One candidate's map of one indicator."""

    learner: Any
    indicator: int  # its column, where the learner gives several
    span: tuple[float, float]  # no level is predicted beyond these

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The level, and the scatter as a share of it up to a factor. Most candidates take that as even."""
        if isinstance(self.learner, ScatterNetwork):
            level, scatter = (part[:, self.indicator] for part in self.learner.level_and_scatter(points))
        else:
            level, scatter = self.learner.predict(points), np.ones(len(points))
        return level.clip(*self.span), scatter


def span_of(levels: Array) -> tuple[float, float]:
    shown = levels[levels > 0]
    return float(shown.min() / 2), float(shown.max() * 2)


@dataclass
class TrainingRows:
    """One fold's rows, for every indicator and candidate."""

    points: Array
    levels: Array
    blocks: Indices
    # By their settings. One fit serves every indicator.
    scatter_networks: dict[str, ScatterNetwork] = field(default_factory=dict)

    @cached_property
    def by_block(self) -> Condensed:
        return Condensed.of(self.points, self.levels, self.blocks)

    @cached_property
    def pooled(self) -> Condensed:
        return Condensed.of(self.points, self.levels)

    def fit(self, candidate: Candidate, indicator: int, seed: int) -> Any:
        learner = candidate.build(seed)
        if isinstance(learner, ScatterNetwork):
            if (key := repr(candidate.settings)) not in self.scatter_networks:
                self.scatter_networks[key] = learner.fit(self.points, self.levels)
            return self.scatter_networks[key]
        if not candidate.built_in:  # its settings, such as the rows in a leaf, are meant for real rows
            known = np.flatnonzero(np.isfinite(self.levels[:, indicator]))
            rows = known[evenly(len(known), MOST_ROWS)]
            return learner.fit(self.points[rows], self.levels[rows, indicator], self.blocks[rows])
        # Only a learner with inner folds needs the blocks apart. Pooled, the cells are smaller.
        return (self.by_block if type(learner) in (Lowess, Network) else self.pooled).fit(learner, indicator)


def r_squared(measured: Array, predicted: Array) -> float:
    return float(1 - np.mean((measured - predicted) ** 2) / measured.var())


class MapProblem(Problem[Fitted, Scored[Fitted]]):
    """One indicator. A prediction is the level and the scatter. A long log is scored on a sample."""

    def __init__(
        self,
        name: str,
        indicator: int,
        points: Array,
        levels: Array,
        split: Split,
        seed: int,
        folds: dict[bytes, TrainingRows],
        axes: Sequence[str] = (),
    ) -> None:
        self.axes = axes
        self.name, self.indicator, self.points, self.levels, self.seed = name, indicator, points, levels, seed
        self.measured, self.shared_folds = levels[:, indicator], folds
        known = np.isfinite(self.measured)
        # The rows with a level that lie inside the outline of the other blocks.
        self.inside = known & split.scored if len(np.unique(split.folds[known & split.scored])) > 1 else known
        self.sample = np.zeros_like(known)
        self.sample[np.flatnonzero(known)[evenly(int(known.sum()), SCORED_ROWS)]] = True
        self.split = replace(split, scored=self.sample & self.inside)

    @property
    def predicted_rows(self) -> Mask:
        return self.sample

    def training_fold(self, rows: Mask) -> TrainingRows:
        if (key := np.packbits(rows).tobytes()) not in self.shared_folds:
            self.shared_folds[key] = TrainingRows(
                self.points[rows], self.levels[rows], self.split.folds[rows]
            )
        return self.shared_folds[key]

    def fit(self, candidate: Candidate, fold: TrainingRows) -> Fitted:
        k = self.indicator
        return Fitted(fold.fit(candidate, k, self.seed), k, span_of(fold.levels[:, k]))

    def predict(self, model: Fitted, rows: Mask) -> Array:
        return np.column_stack(model(self.points[rows]))

    def inputs_of(self, fit: CrossFit[Fitted]) -> Sequence[str]:
        return self.axes

    def shuffled(self, name: str, order: Indices) -> Self:
        changed = copy.copy(self)
        changed.points = with_column_shuffled(self.points, self.axes.index(name), order)
        return changed

    def score(self, fit: CrossFit[Fitted]) -> Scored[Fitted]:
        """The RMSE on the scored rows, and R² on the whole sample."""
        level = fit.held_out[:, 0]
        r2 = r_squared(self.measured[self.sample], level[self.sample])
        return Scored(fit, self.rmse(self.measured - level), {"r2": r2, f"r2.{slug(self.name)}": r2})
