"""The event engine: one model follows one unit, row by row.

No row is judged by a later one, and all that is remembered is in `saved`. So a log gives the same events
whole, in pieces, and across restarts.
"""

from collections import Counter
from collections.abc import Sequence
from operator import sub
from typing import Any

import numpy as np
import orjson

from hydroml_serve.models.model import Feed, Model
from hydroml_serve.monitoring.answers import Answers, run
from hydroml_serve.monitoring.batch import GAP as GAP
from hydroml_serve.monitoring.batch import RowBatch
from hydroml_serve.monitoring.events import NO_DATA, OUT_OF_DOMAIN, Episodes
from hydroml_serve.monitoring.rule import ELAPSED, HISTORY, Row, Rule
from hydroml_serve.monitoring.sensors import SHORTEST_FREEZE, SensorHabits

LATEST_STEPS = 15  # the usual step is the median of so many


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
    ) -> Sequence[Answers]:
        """Judges rows that are in order, and later than all before. Returns the model's answers to each.

        `values` has a column for each of the rule's ports, or lacks it; NaN is no value. `answers` are
        given where the model has been run already.
        """
        batch, events, step = RowBatch(self, times, values, dated, answers), self.events, self.rule.step
        for row in batch.rows(passes_calm=True):
            if row.after_gap and not self.rule.spans_gaps:
                events.end_row()
            events.time = row.time
            step(row, self.memory, events)
            if row.standing:
                self.flaws["standing", ""] += 1
            else:
                if (total := sum(row.values.values())) != total:
                    self._mark_missing(row)
                if (event := events.open.get(OUT_OF_DOMAIN)) and event.end == row.time:
                    self.flaws[OUT_OF_DOMAIN, ""] += 1
            events.end_row()
        return batch.found

    def replay(self, times: np.ndarray, values: Feed, dated: bool = True) -> None:
        """Goes through past rows again without raising events, so that a new model gets its own history."""
        past = Watch(self.rule, self.model)
        for row in RowBatch(past, times, values, dated, None).rows(passes_calm=False):
            self.rule.replay(row)
        self.history, self.answered = past.history, past.answered

    def timed(self, times: list[float]) -> tuple[list[float], list[float | None]]:
        """Moves the clock on. For each row: the time since the row before, and the usual step until then."""
        elapsed = list(map(sub, times, [*times[:1], *times] if self.time is None else [self.time, *times]))
        usual, steady, usuals = self.step, None, []
        for step in elapsed:
            usuals.append(usual)
            if step != steady and step > 0:
                self.steps = [*self.steps[1 - LATEST_STEPS :], step]
                usual, steady = self.step, step if self.steps.count(step) == LATEST_STEPS else None
        self.time = times[-1] if times else self.time
        return elapsed, usuals

    @property
    def starts_anew(self) -> bool:
        """Whether the history is dropped after a gap or a missing value.

        A model that is told the time since its last row keeps its history over rows that it misses.
        """
        return not (self.rule.spans_gaps or (self.model and ELAPSED in self.model.inputs))

    def answer_next(self, row: Row, waveforms: Feed) -> Feed:
        """For a model with a history, and a row that has all of its inputs."""
        assert self.model is not None
        inputs = self.model.inputs
        feed: dict[str, Any] = {
            name: [own] for name, own in row.values.items() if name in inputs and own == own
        }
        if self.history is not None:
            feed[HISTORY] = self.history
        if ELAPSED in inputs:
            feed[ELAPSED] = [0.0 if self.answered is None else row.time - self.answered]
        outputs = run(self.model, {**feed, **waveforms})
        self.keep_history(outputs[HISTORY], row.time)
        return outputs

    def keep_history(self, history: np.ndarray, time: float) -> None:
        self.history, self.answered = history.tolist() if np.isfinite(history).all() else None, time

    def _mark_missing(self, row: Row) -> None:
        lacking = [name for name in self.sensors if row.values[name] != row.values[name]]
        for name in lacking:
            sensor, key = self.sensors[name], f"{NO_DATA} {name}"
            stuck = sensor.repeats >= SHORTEST_FREEZE and row.readings[name] == sensor.value
            if stuck:
                self.flaws["frozen", name] += 1 if key in self.events else sensor.repeats
                self.first_flaws.setdefault(("frozen", name), row.readings[name])
            self.events.mark(key, NO_DATA, name, start=sensor.since if stuck else None)
        if lacking:
            self.flaws[NO_DATA, ""] += 1
