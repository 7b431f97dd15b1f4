"""A unit's curve from the plant's log: the candidates on blocks of time, and what the log covers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hydroml.arrays import Array, Indices, Mask
from hydroml.journal import note
from hydroml.learners.base import Wrapper
from hydroml.learners.reduction.cells import cell_means, cells_of, evenly
from hydroml.learners.training.folds import FOLDS, block_folds
from hydroml.selection.candidates import Candidate
from hydroml.selection.importance import with_column_shuffled
from hydroml.selection.problem import CrossFit, Problem, Scored
from hydroml.selection.splitters import Split
from hydroml.studies.dispatch.config import DispatchConfig
from hydroml.studies.dispatch.curves import UnitChart
from hydroml.studies.dispatch.data import PlantLog, water_power
from hydroml.studies.load_zones import Span, merged

CELLS, MOST_ROWS = 300, 20_000  # that a built-in candidate and a user's own are fitted on
STRAY = 0.0005  # this share of a unit's rows, at each end, does not count for its range
# Left out is a tail of at most this share and this many rows, beyond a gap of this share of the range.
TAIL, TAIL_ROWS, GAP = 0.01, 10, 0.08
REACH = 0.02  # of the range that is covered: so far, a typed `range` may pass it
INPUTS = "discharge", "net head"
STEADY_HEAD = 0.002  # of the head: a log that spans less tells nothing of the head's effect


def _covered(values: Array, share: float = 0.0) -> Span:
    ordered, stray = np.sort(values), int(share * len(values))
    ordered = ordered[stray : len(ordered) - stray]
    gaps = np.flatnonzero(np.diff(ordered) > GAP * np.ptp(np.quantile(ordered, [TAIL, 1 - TAIL])))
    tail = min(TAIL * len(ordered), TAIL_ROWS)
    first = gaps[gaps < tail].max(initial=-1) + 1
    last = gaps[gaps >= len(ordered) - tail - 1].min(initial=len(ordered) - 1)
    return float(ordered[first]), float(ordered[last])


def _gaps(values: Array) -> list[Span]:
    """Stretches with no rows but strays."""
    ordered, apart = np.sort(values), 1 + int(STRAY * len(values))
    pairs = np.column_stack([ordered[:-apart], ordered[apart:]])
    return merged(map(tuple, pairs[np.diff(pairs)[:, 0] > GAP * np.ptp(ordered)].tolist()))


@dataclass(frozen=True)
class UnitFit(Wrapper):
    learner: Any
    columns: int  # 1 where the head never moved
    span: tuple[Array, Array]  # of its training points. Beyond them, the efficiency is held

    def efficiency(self, points: Array) -> Array:
        return self.learner.predict(points.clip(*self.span)[:, : self.columns])

    def power(self, points: Array) -> Array:
        return self.efficiency(points) * water_power(points[:, 1], points[:, 0])


@dataclass(frozen=True)
class UnitProblem(Problem[UnitFit, Scored[UnitFit]]):
    """The efficiency is fitted, and the power is scored. Rows in which the unit did not run have no fold."""

    name: str
    points: Array
    measured: Array
    split: Split
    seed: int

    @classmethod
    def of(cls, config: DispatchConfig, log: PlantLog, unit: str) -> Self:
        points, power, used = log.of_unit(config, unit)
        low, high = _covered(points[used, 0])
        used &= (points[:, 0] >= low) & (points[:, 0] <= high)
        folds = np.full(len(log), -1)
        folds[used] = block_folds(int(used.sum()), FOLDS)
        if (gaps := _gaps(points[used, 0])) and not config.units[unit].avoid:
            order = np.argsort(points[used, 0])
            ends = np.interp(np.array(max(gaps, key=np.ptp)), points[used, 0][order], power[used][order])
            note("never_ran_between", unit=unit, low=ends[0], high=ends[1])
        return cls(f"power_{unit}", points, power, Split(folds, used), config.seed)

    def training_fold(self, rows: Mask) -> tuple[Array, Array]:
        """The discharge, head and efficiency of these rows, and their means in cells."""
        points, power = self.points[rows & self.split.scored], self.measured[rows & self.split.scored]
        table = np.column_stack([points, power / water_power(points[:, 1], points[:, 0])])
        return table, cell_means(cells_of(points, CELLS), table)

    def fit(self, candidate: Candidate, fold: tuple[Array, Array]) -> UnitFit:
        rows, cells = fold
        table = cells if candidate.built_in else rows[evenly(len(rows), MOST_ROWS)]
        columns = 1 + bool(np.ptp(table[:, 1]) > STEADY_HEAD * table[:, 1].max())
        learner = candidate.build(self.seed).fit(table[:, :columns], table[:, 2], None)
        return UnitFit(learner, columns, (rows[:, :2].min(axis=0), rows[:, :2].max(axis=0)))

    def predict(self, model: UnitFit, rows: Mask) -> Array:
        return model.power(self.points[rows])

    def inputs_of(self, fit: CrossFit[UnitFit]) -> Sequence[str]:
        return INPUTS

    def shuffled(self, name: str, order: Indices) -> Self:
        return replace(self, points=with_column_shuffled(self.points, INPUTS.index(name), order))

    def score(self, fit: CrossFit[UnitFit]) -> Scored[UnitFit]:
        return Scored(fit, self.rmse(self.measured - fit.held_out), {})

    def check_export(self, model: UnitFit) -> None:
        """The model file holds a table of the curve, so a candidate needs no ONNX form."""

    def chart(self, fit: UnitFit, reach: bool) -> UnitChart:
        """It covers the discharges, powers and openings that were run. Q / √H stands for the opening."""
        (flow, head), power = self.points[self.split.scored].T, self.measured[self.split.scored]
        spans = np.array([(flow.min(), flow.max()), _covered(flow / np.sqrt(head)), _covered(power, STRAY)])
        flows, gates, powers = (
            (spans + reach * REACH * np.diff(spans) * np.array([-1, 1])).clip(spans[:, :1] / 2).tolist()
        )

        def depth(points: Array) -> Array:
            gate = points[:, 0] / np.sqrt(points[:, 1])
            return np.minimum(gate - gates[0], gates[1] - gate)

        def efficiency(points: Array) -> Array:
            """Where the unit never ran, a curve may bulge. The straight line across is all that is shown."""
            found = fit.power(points)
            for gap in _gaps(flow):
                if (rows := (points[:, 0] > gap[0]) & (points[:, 0] < gap[1])).any():
                    below, above = (fit.power(points[rows] * [0, 1] + np.array([end, 0])) for end in gap)
                    line = below + (above - below) * (points[rows, 0] - gap[0]) / np.ptp(gap)
                    found[rows] = np.minimum(found[rows], line)
            return found / water_power(points[:, 1], points[:, 0])

        low, high = np.quantile(head, [STRAY, 1 - STRAY]).tolist()
        return UnitChart(efficiency, depth, tuple(flows), (low, high), tuple(powers))
