"""The event engine: one model follows one unit, row by row.

No row is judged by a later one, and all that is remembered is in `saved`. So a log gives the same events
whole, in pieces, and across restarts.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import orjson

from hydroml_serve.models.model import Feed, Model
from hydroml_serve.monitoring.events import NO_DATA, OUT_OF_DOMAIN, Episodes
from hydroml_serve.monitoring.rule import ELAPSED, HISTORY, Row, Rule
from hydroml_serve.monitoring.sensors import SHORTEST_FREEZE, SensorHabits

# A step of this many usual ones is a gap. The usual step is the median of the latest.
GAP, LATEST_STEPS = 5, 15
Answers = dict[str, Any]


class Watch:
    def __init__(self, rule: Rule, model: Model | None, saved: bytes | None = None) -> None:
        state = orjson.loads(saved) if saved else {}
        self.rule, self.model = rule, model
        self.time: float | None = state.get("time")
        self.steps: list[float] = state.get("steps", [])
        # A new version may be of another study, whose rule could not read it.
        self.memory: dict[str, Any] = state["memory"] if state.get("rule") == type(rule).__name__ else {}
        self.events = Episodes(state.get("events", {}))
        self.history: list[Any] | None = state.get("history")
        self.answered: float | None = state.get("answered")  # the time of the row that `history` is from
        inputs = model.inputs if model else {}
        self.arrays = {name for name, port in inputs.items() if len(port.shape) > 1}
        self.scalars = [port.name for port in rule.ports if port.name not in self.arrays]
        self.sensors = {
            port.name: SensorHabits(**state.get("sensors", {}).get(port.name, {}))
            for port in (*rule.inputs, *rule.measured)
            if port.name not in self.arrays and not rule.checks_sensors
        }
        # Of the waveforms that the model needs, for one row.
        self.shapes = {p.name: inputs[p.name].shape[1:] for p in rule.inputs if p.name in self.arrays}
        self.recurrent = HISTORY in inputs
        self.needed = [port.name for port in rule.inputs if port.name not in self.arrays]
        # Rows by what was wrong with them, and with which quantity; and the first such value.
        self.flaws: Counter[tuple[str, str]] = Counter()
        self.first_flaws: dict[tuple[str, str], float] = {}

    def saved(self) -> bytes:
        kept = {key: getattr(self, key) for key in ("time", "steps", "memory", "history", "answered")}
        return orjson.dumps(
            kept | {"rule": type(self.rule).__name__, "sensors": self.sensors, "events": self.events.open}
        )

    @property
    def step(self) -> float | None:
        return sorted(self.steps)[(len(self.steps) - 1) // 2] if self.steps else None

    def take(
        self, times: np.ndarray, values: Feed, dated: bool = True, answers: Feed | None = None
    ) -> list[Answers]:
        """Judges rows that are in order, and later than all before. Returns the model's answers to each.

        `values` has a column for each of the rule's ports, or lacks it; NaN is no value. `answers` are
        given where the model has been run already.
        """
        answered = []
        for row in self._rows(times, values, dated, answers):
            if row.after_gap and not self.rule.spans_gaps:
                self.events.end_row()
            self.events.time = row.time
            self.rule.step(row, self.memory, self.events)
            self._check_sensors(row)
            self.events.end_row()
            answered.append(row.answers)
        return answered

    def replay(self, times: np.ndarray, values: Feed, dated: bool = True) -> None:
        """Goes through past rows again without raising events, so that a new model gets its own history."""
        past = Watch(self.rule, self.model)
        for row in past._rows(times, values, dated, None):
            self.rule.replay(row)
        self.history, self.answered = past.history, past.answered

    def _rows(self, times: np.ndarray, values: Feed, dated: bool, answers: Feed | None) -> Iterator[Row]:
        count = len(times)
        columns = {
            name: values[name].tolist() if name in values else [math.nan] * count for name in self.scalars
        }
        if answers is not None:
            batch = _records(answers, count)
        else:
            batch = [{}] * count if self.recurrent else self._answer_all(columns, values, count)
        for at, time in enumerate(times.tolist()):
            elapsed, usual = 0.0 if self.time is None else time - self.time, self.step
            after_gap = usual is not None and elapsed > GAP * usual
            if elapsed > 0:
                self.steps = [*self.steps[1 - LATEST_STEPS :], elapsed]
            self.time = time
            readings = {name: column[at] for name, column in columns.items()}
            step = (usual or elapsed or None) if dated else None
            sound = self._sound(time, readings, after_gap)
            row = Row(time, elapsed, step, after_gap, readings, sound, self.sensors, {})
            whole = not any(math.isnan(sound[name]) for name in self.needed)
            if self.recurrent and answers is None:
                row.answers = self._answer_next(row, values, at, whole)
            elif whole:
                row.answers = batch[at]
            yield row

    def _count(self, flaw: str, name: str, value: float, rows: int = 1) -> None:
        self.flaws[flaw, name] += rows
        self.first_flaws.setdefault((flaw, name), value)

    def _sound(self, time: float, readings: dict[str, float], after_gap: bool) -> dict[str, float]:
        sound = dict(readings)
        for name, sensor in self.sensors.items():
            value = readings[name]
            if after_gap or value != value:
                sensor.since = None
            if value == value:
                sensor.take(time, value)
                if sensor.repeats >= SHORTEST_FREEZE and sensor.frozen:
                    sound[name] = math.nan
        return sound

    def _check_sensors(self, row: Row) -> None:
        if row.standing:
            self.flaws["standing", ""] += 1
            # At rest, a sensor may well show nothing or hold still.
            for sensor in self.sensors.values():
                sensor.repeats, sensor.since = 0, None
            return
        lacking = [name for name in self.sensors if row.values[name] != row.values[name]]
        for name in lacking:
            sensor, key = self.sensors[name], f"{NO_DATA} {name}"
            stuck = sensor.repeats >= SHORTEST_FREEZE and row.readings[name] == sensor.value
            if stuck:
                self._count("frozen", name, row.readings[name], 1 if key in self.events else sensor.repeats)
            self.events.mark(key, NO_DATA, name, start=sensor.since if stuck else None)
        if lacking:
            self.flaws[NO_DATA, ""] += 1
        if OUT_OF_DOMAIN in self.events and self.events.open[OUT_OF_DOMAIN].end == row.time:
            self.flaws[OUT_OF_DOMAIN, ""] += 1

    def _answer_all(self, columns: Mapping[str, list[float]], values: Feed, count: int) -> list[Answers]:
        """In one call for each set of optional inputs that the rows have."""
        answers: list[Answers] = [{}] * count
        if self.model is None:
            return answers
        groups: dict[tuple[str, ...], list[int]] = {}
        names = [name for name in columns if name in self.model.inputs]
        for at in range(count):
            given = tuple(name for name in names if columns[name][at] == columns[name][at])
            if self._has_arrays(values, at):
                groups.setdefault(given, []).append(at)
        for given, rows in groups.items():
            if all(name in given for name in self.needed):
                feed = {name: [columns[name][at] for at in rows] for name in given}
                found = self._run(feed | {name: values[name][rows] for name in self.shapes})
                for at, record in zip(rows, _records(found, len(rows)), strict=True):
                    answers[at] = record
        return answers

    def _answer_next(self, row: Row, values: Feed, at: int, whole: bool) -> Answers:
        """A model that is told the time since its last row keeps its history over rows that it misses."""
        assert self.model is not None
        timed, whole = ELAPSED in self.model.inputs, whole and self._has_arrays(values, at)
        if not (timed or self.rule.spans_gaps) and (row.after_gap or not whole):
            self.history = None
        if not whole:
            return {}
        feed: dict[str, Any] = {
            name: [value]
            for name, value in row.values.items()
            if name in self.model.inputs and value == value
        }
        feed |= {name: values[name][at : at + 1] for name in self.shapes}
        if self.history is not None:
            feed[HISTORY] = self.history
        if timed:
            feed[ELAPSED] = [0.0 if self.answered is None else row.time - self.answered]
        found = self._run(feed)
        history = found[HISTORY]
        self.history, self.answered = history.tolist() if np.isfinite(history).all() else None, row.time
        return _records(found, 1)[0]

    def _has_arrays(self, values: Feed, at: int) -> bool:
        return all(name in values and np.isfinite(values[name][at]).all() for name in self.shapes)

    def _run(self, feed: Mapping[str, Any]) -> dict[str, np.ndarray]:
        assert self.model is not None
        ports = self.model.inputs
        return self.model({name: np.asarray(given, ports[name].dtype) for name, given in feed.items()})


def _records(outputs: Feed, count: int) -> list[Answers]:
    columns = {name: column.tolist() for name, column in outputs.items()}
    return [{name: column[at] for name, column in columns.items()} for at in range(count)]
