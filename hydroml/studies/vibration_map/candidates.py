"""Every candidate's map of every indicator, on the same blocks of time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from hydroml.arrays import Array, Indices, Mask, spans_space
from hydroml.calibration.region import Region
from hydroml.learners.base import Learner
from hydroml.learners.reduction.cells import cell_means, cells_of, thinned
from hydroml.learners.regression.levels import LogNetwork, LogSpline, ScatterNetwork
from hydroml.learners.regression.linear import LinearRegression, TableInterpolation
from hydroml.learners.regression.lowess import Lowess
from hydroml.learners.regression.network import Network
from hydroml.learners.training.folds import block_folds
from hydroml.studies.comparison import Timed, attempt, check_finite, configured, side_by_side, survivors
from hydroml.studies.vibration_map.config import BASELINES, FOLDS, SCATTER_NETWORK

WITH_INNER_FOLDS = "lowess", "network"
OUTLINE_STEPS = 400  # along each input


def outline(points: Array) -> Region:
    """The grid is finer than the region's margin, so every row of the log is inside."""
    return Region.around(thinned(points, OUTLINE_STEPS))


def learners(candidates: Mapping[str, Mapping[str, Any]], seed: int) -> dict[str, Any]:
    """Unfitted, simplest first: the baselines, and the chosen candidates."""
    known: dict[str, Any] = {
        "linear": LinearRegression(),
        "table": TableInterpolation(),
        "lowess": Lowess(),
        "thin-plate-spline": LogSpline(max_centres=200),
        "network": Network(starts=1, steps=60, patience=6, random_state=seed),
        "network-ensemble": ensemble(seed),
        SCATTER_NETWORK: ScatterNetwork(random_state=seed),
    }
    chosen: dict[str, Mapping[str, Any]] = {name: {} for name in BASELINES} | dict(candidates)
    return configured(known, chosen)


def ensemble(seed: int) -> LogNetwork:
    return LogNetwork(neurons=(10,), starts=3, members=3, bayesian=True, steps=48, random_state=seed)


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
        return clone(learner).fit(
            table[:, :-2], table[:, -2], None if self.blocks is None else table[:, -1].round()
        )


@dataclass(frozen=True)
class Fitted:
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


@dataclass(frozen=True)
class MapFits:
    """A candidate's fits of one indicator: without each block in turn, and last with all."""

    fits: Sequence[Fitted]
    seconds: float

    def held_out(self, points: Array, folds: Indices) -> Array:
        """Level and scatter [2, rows], each by the fit that did not see the row's block."""
        result = np.empty((2, len(points)))
        for fold in np.unique(folds):
            result[:, folds == fold] = self.fits[fold](points[folds == fold])
        return result


def time_folds(points: Array) -> tuple[Indices, Mask]:
    """The blocks, and the rows that lie inside the outline of the other blocks."""
    folds, inside = block_folds(len(points), FOLDS), np.zeros(len(points), dtype=bool)
    for fold in range(FOLDS):
        if spans_space(rest := points[folds != fold]):
            inside[folds == fold] = outline(rest).contains(points[folds == fold])
    return folds, inside


def cross_validate(
    candidates: Mapping[str, Any], points: Array, levels: Array, folds: Indices
) -> list[dict[str, MapFits]]:
    """For each indicator, the candidates that could be fitted. One that fails is reported."""
    count = levels.shape[1]
    timed: list[dict[str, list[Any]]] = [{name: [] for name in candidates} for _ in range(count)]
    for fold in range(FOLDS + 1):  # the last leaves nothing out
        rows = folds != fold
        stage = f"Fitting without block {fold + 1}" if fold < FOLDS else "Fitting all blocks"
        for (name, k), result in _fit_all(candidates, points[rows], levels[rows], folds[rows], stage).items():
            timed[k][name].append(result)
    return [
        {name: MapFits(own.value, own.seconds) for name, own in survivors(each).items()} for each in timed
    ]


def span_of(levels: Array) -> tuple[float, float]:
    shown = levels[levels > 0]
    return float(shown.min() / 2), float(shown.max() * 2)


def _fit_all(
    candidates: Mapping[str, Any], points: Array, levels: Array, blocks: Indices, stage: str
) -> dict[tuple[str, int], Timed[Fitted] | Exception]:
    count = levels.shape[1]
    by_block, pooled = Condensed.of(points, levels, blocks), Condensed.of(points, levels)

    def checked(fit: Callable[..., Any], arguments: tuple[Any, ...], k: int) -> Fitted:
        fitted = Fitted(fit(*arguments), k, span_of(levels[:, k]))
        check_finite(fitted(points[:100]))
        return fitted

    jobs = {
        # Only a learner with inner folds needs the blocks apart. Pooled, the cells are smaller.
        (name, k): partial(
            attempt, partial(checked, (by_block if name in WITH_INNER_FOLDS else pooled).fit, (learner, k), k)
        )
        for name, learner in candidates.items()
        for k in range(count)
        if name != SCATTER_NETWORK
    }
    results = dict(zip(jobs, side_by_side(list(jobs.values()), stage), strict=True))
    if SCATTER_NETWORK in candidates:
        # One fit serves every indicator. It runs alone, since torch has one random generator for all threads.
        whole = partial(checked, clone(candidates[SCATTER_NETWORK]).fit, (points, levels), 0)
        (shared,) = side_by_side([partial(attempt, whole)], stage)
        for k in range(count):
            results[SCATTER_NETWORK, k] = (
                Timed(Fitted(shared.value.learner, k, span_of(levels[:, k])), shared.seconds / count)
                if isinstance(shared, Timed)
                else shared
            )
    return results
