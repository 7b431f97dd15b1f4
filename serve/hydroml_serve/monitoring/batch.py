"""From columns of samples to the rows that a rule judges."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from hydroml_serve.models.model import Feed, Model
from hydroml_serve.monitoring.answers import RowAnswers, answer_all
from hydroml_serve.monitoring.events import OUT_OF_DOMAIN
from hydroml_serve.monitoring.lanes import FEWEST_FOR_LANES, answer_in_turn
from hydroml_serve.monitoring.rule import ELAPSED, Calm, Row, RowColumns
from hydroml_serve.monitoring.sensors import FEW_ROWS, SHORTEST_FREEZE, SensorColumns

if TYPE_CHECKING:
    from hydroml_serve.monitoring.watch import Watch

GAP = 5  # a step of more than so many usual ones is a gap
FEWEST_CALM = 4  # rows that it pays to pass over


class RowBatch:
    """The rows of one call, on their way to the rule. All that can be done by columns is done first."""

    def __init__(
        self, watch: "Watch", times: np.ndarray, values: Feed, dated: bool, answers: Feed | None
    ) -> None:
        self.watch, self.values, self.dated, self.times = watch, values, dated, times.tolist()
        self.elapsed, self.usual = watch.timed(self.times)
        self.count = count = len(times)
        given = [values[name] if name in values else np.full(count, np.nan) for name in watch.scalars]
        self.matrix = np.array(given, float).reshape(len(given), count)
        self.columns = dict(zip(watch.scalars, self.matrix, strict=True))
        self.with_holes = set(compress(watch.scalars, np.isnan(self.matrix).any(axis=1).tolist()))
        self.sensors = SensorColumns(watch.sensors, times, self.columns)
        self.complete = self._complete([*watch.needed, *(() if answers else watch.shapes)])
        self.found = RowAnswers(count)
        self.one_by_one = watch.recurrent and answers is None  # whether the model is called for each row
        self._answer_ahead(times, answers)

    def rows(self, passes_calm: bool) -> Iterator[Row]:
        watch, sensors, found, complete = self.watch, self.sensors, self.found, self.complete.tolist()
        names, by_row, is_due = watch.scalars, self.matrix.T, sensors.is_due
        calm, calm_until = self._calm() if passes_calm else (None, [])
        at = 0
        while at < self.count:
            elapsed, usual, whole = self.elapsed[at], self.usual[at], complete[at]
            after_gap = usual is not None and elapsed > GAP * usual
            step = (usual or elapsed or None) if self.dated else None
            readings = dict(zip(names, by_row[at].tolist()))  # noqa: B905
            row = Row(self.times[at], elapsed, step, after_gap, readings, readings.copy(), sensors, {})
            sensors.at = at
            for name in sensors.take(after_gap) if after_gap or is_due[at] else ():
                row.values[name], whole = math.nan, whole and name not in watch.needed
            if not whole or self.one_by_one:
                self._answer_alone(row, at, whole)
            row.answers = found[at]
            yield row
            if row.standing:
                sensors.rest()
            at += 1
            if calm and calm_until[at] - at >= FEWEST_CALM and self._may_pass(calm):
                at += (passed := calm.remember(range(at, calm_until[at]), watch.memory, watch.events))
                if OUT_OF_DOMAIN in watch.events:
                    watch.flaws[OUT_OF_DOMAIN, ""] += passed
        sensors.finish()

    def _may_pass(self, calm: Calm) -> bool:
        return all(map(calm.lasting, self.watch.events.open)) and self.sensors.cannot_freeze_yet()

    @cached_property
    def _steps(self) -> tuple[np.ndarray, np.ndarray]:
        """`elapsed` and `usual` as arrays."""
        return np.array(self.elapsed), np.array(self.usual, float)

    def _calm(self) -> tuple[Calm | None, list[int]]:
        """The rule's calm rows, and for each row the end of the span of one kind that starts with it."""
        if self.count <= FEW_ROWS or not self.found.columns:
            return None, []
        elapsed, usual = self._steps
        steps = usual if self.dated else np.full(self.count, np.nan)
        with np.errstate(all="ignore"):
            calm = self.watch.rule.calm(
                RowColumns(self.columns, self.found.columns, self.sensors.repeats, steps, elapsed)
            )
        if not calm:
            return None, []
        passed = (calm.rows > 0) & self.complete & (elapsed <= GAP * usual)
        for name, repeats in self.sensors.repeats.items():
            passed &= np.isfinite(self.columns[name]) & (repeats != SHORTEST_FREEZE)
        rows, last = np.arange(self.count), np.append(calm.rows[1:] != calm.rows[:-1], True)
        stops = np.append(np.where(passed, np.where(last, rows + 1, self.count), rows), self.count)
        return calm, np.minimum.accumulate(stops[::-1])[::-1].tolist()

    def _complete(self, names: Sequence[str]) -> np.ndarray:
        """The rows that have all of these inputs."""
        complete = np.ones(self.count, bool)
        for name in names:
            if name in self.with_holes:
                complete &= ~np.isnan(self.columns[name])
            elif name not in self.columns:
                own = self.values.get(name, np.full(self.count, np.nan))
                complete &= np.isfinite(own).all(axis=tuple(range(1, own.ndim)))
        return complete

    def _answer_ahead(self, times: np.ndarray, answers: Feed | None) -> None:
        """Fills `found`, if the rows can be answered together."""
        watch, model = self.watch, self.watch.model
        if answers is not None:
            self.found.put(None, answers)
        elif model is not None and self.complete.any():
            names = [name for name in (*watch.scalars, *watch.shapes) if name in model.inputs]
            given = {name: self.values[name] for name in names if name in self.values}
            if not watch.recurrent:
                answer_all(model, given, self.complete, self.with_holes & given.keys(), self.found)
            elif self.count >= FEWEST_FOR_LANES and names == watch.needed:
                self._answer_in_lanes(model, times, given)

    def _answer_in_lanes(self, model: Model, times: np.ndarray, given: Feed) -> None:
        """Gives the answers and leaves the history that `_answer_alone` would, row after row."""
        watch, whole, (elapsed, usual) = self.watch, self.complete.copy(), self._steps
        for name in given.keys() & watch.sensors.keys():
            whole &= ~self.sensors.frozen_rows(name)
        if not len(rows := np.flatnonzero(whole)):
            return
        feed = dict(given) if whole.all() else {name: own[rows] for name, own in given.items()}
        if ELAPSED in model.inputs:
            before = times[rows[0]] if watch.answered is None else watch.answered
            feed[ELAPSED] = np.diff(times[rows], prepend=before)
        drops = np.cumsum(((elapsed > GAP * usual) | ~whole) & watch.starts_anew)
        cold = np.diff(drops[rows], prepend=0) > 0
        outputs, history = answer_in_turn(model, feed, cold, watch.history, watch.rule.period)
        self.found.put(rows, outputs)
        watch.keep_history(history, self.times[rows[-1]])
        if drops[-1] > drops[rows[-1]]:
            watch.history = None
        self.one_by_one = False

    def _answer_alone(self, row: Row, at: int, whole: bool) -> None:
        watch = self.watch
        if self.one_by_one and (row.after_gap or not whole) and watch.starts_anew:
            watch.history = None
        waveforms = {name: self.values[name][at : at + 1] for name in watch.shapes if whole}
        self.found.put_one(at, watch.answer_next(row, waveforms) if whole else {})
