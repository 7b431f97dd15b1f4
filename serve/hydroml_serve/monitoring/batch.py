"""From columns of samples to the rows that a rule judges."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from hydroml_serve.models.model import Feed
from hydroml_serve.monitoring.answers import RowAnswers, answer_all, answer_in_lanes
from hydroml_serve.monitoring.rule import Calm, Row, RowColumns
from hydroml_serve.monitoring.sensors import FEW_ROWS, SHORTEST_FREEZE, SensorColumns

if TYPE_CHECKING:
    from hydroml_serve.monitoring.watch import Watch

GAP = 5  # a step of more than so many usual ones is a gap
FEWEST_FOR_LANES = 400  # rows, from which a model with a window is run in lanes
FEWEST_CALM = 4  # rows that it pays to pass over


class RowBatch:
    """The rows of one call, on their way to the rule. All that can be done by columns is done first."""

    def __init__(
        self, watch: "Watch", times: np.ndarray, values: Feed, dated: bool, answers: Feed | None
    ) -> None:
        self.watch, self.values, self.dated, self.times = watch, values, dated, times.tolist()
        self.elapsed, self.usual = watch.timed(self.times)
        self.count = count = len(times)
        self.columns = {n: values[n] if n in values else np.full(count, np.nan) for n in watch.scalars}
        self.lists = {name: own.tolist() for name, own in self.columns.items()}
        self.with_holes = {name for name, own in self.lists.items() if math.isnan(sum(own))}
        self.sensors = SensorColumns(watch.sensors, self.times, self.columns, self.lists)
        self.complete = self._complete([*watch.needed, *(() if answers else watch.shapes)])
        self.found, self.has_history = RowAnswers(count), watch.recurrent and answers is None
        self.last_history = self._answer_ahead(answers)
        # From this row on, the answers that were found ahead hold.
        self.ahead_from = 0 if not self.has_history else count if self.last_history is None else watch.window

    def rows(self, passes_calm: bool) -> Iterator[Row]:
        watch, sensors, found, complete = self.watch, self.sensors, self.found, self.complete.tolist()
        lists = list(self.lists.items())
        calm, calm_until = self._calm() if passes_calm else (None, [])
        at = 0
        while at < self.count:
            elapsed, usual, whole = self.elapsed[at], self.usual[at], complete[at]
            after_gap = usual is not None and elapsed > GAP * usual
            step = (usual or elapsed or None) if self.dated else None
            readings = {name: own[at] for name, own in lists}
            row = Row(self.times[at], elapsed, step, after_gap, readings, readings.copy(), watch.sensors, {})
            for name in sensors.take(at, after_gap) if after_gap or at in sensors.due else ():
                row.values[name], whole = math.nan, whole and name not in watch.needed
            if not whole or (self.has_history and (after_gap or at < self.ahead_from)):
                self._answer_alone(row, at, whole)
            row.answers = found[at]
            yield row
            if row.standing:
                sensors.rest(at)
            at += 1
            if calm and calm_until[at] - at >= FEWEST_CALM and self._may_pass(at, calm):
                at += calm.remember(row, range(at, calm_until[at]), watch.memory, watch.events)
                sensors.due[at] = watch.sensors
        sensors.finish()
        if self.last_history is not None and self.ahead_from < self.count:
            watch.keep_history(self.last_history, self.times[-1])

    def _may_pass(self, at: int, calm: Calm) -> bool:
        return (
            self.watch.events.open.keys() <= calm.lasting
            and at >= self.ahead_from
            and self.sensors.cannot_freeze_yet(at - 1)
        )

    def _calm(self) -> tuple[Calm | None, list[int]]:
        """The rule's calm rows, and for each row the next one that is not calm."""
        if self.count <= FEW_ROWS or not self.found.columns:
            return None, []
        elapsed, usual = np.array(self.elapsed), np.array(self.usual, float)
        steps = usual if self.dated else np.full(self.count, np.nan)
        with np.errstate(all="ignore"):
            calm = self.watch.rule.calm(
                RowColumns(self.columns, self.found.columns, self.sensors.runs, steps)
            )
        if not calm:
            return None, []
        passed = calm.rows & self.complete & (elapsed <= GAP * usual)
        for name, run_length in self.sensors.runs.items():
            passed &= np.isfinite(self.columns[name]) & (run_length != SHORTEST_FREEZE)
        stops = np.append(np.where(passed, self.count, np.arange(self.count)), self.count)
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

    def _answer_ahead(self, answers: Feed | None) -> np.ndarray | None:
        """Fills `found`, if the rows can be answered together. Returns the last history, if there is one."""
        watch, model = self.watch, self.watch.model
        if answers is not None:
            self.found.put(None, answers)
        elif model is not None and self.complete.any():
            names = [name for name in (*watch.scalars, *watch.shapes) if name in model.inputs]
            given = {name: self.values[name] for name in names if name in self.values}
            if not watch.recurrent:
                answer_all(model, given, self.complete, self.with_holes & given.keys(), self.found)
            elif (
                watch.window
                and watch.starts_anew
                and self.count >= FEWEST_FOR_LANES
                and names == watch.needed
            ):
                return answer_in_lanes(model, given, watch.window, self.found)
        return None

    def _answer_alone(self, row: Row, at: int, whole: bool) -> None:
        watch = self.watch
        if self.has_history and (row.after_gap or not whole) and watch.starts_anew:
            watch.history, self.ahead_from = None, max(self.ahead_from, at + 1 + watch.window)
        waveforms = {name: self.values[name][at : at + 1] for name in watch.shapes if whole}
        self.found.put_one(at, watch.answer_next(row, waveforms) if whole else {})
