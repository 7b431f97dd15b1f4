"""A log, and its way through the server's event engine. Importing this costs no torch."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hydroml.arrays import Array, Indices, Mask
from hydroml.intake.times.clock import Clock, stretches, usual_step
from hydroml.journal import note
from hydroml.studies.contract import Event
from hydroml_serve.models.model import Model
from hydroml_serve.monitoring.events import NO_DATA, OUT_OF_DOMAIN, RANK
from hydroml_serve.monitoring.rules import rule_for
from hydroml_serve.monitoring.watch import Watch

__all__ = ["NO_DATA", "OUT_OF_DOMAIN", "Log", "events_in", "events_of"]
PIECE = 1 << 19  # rows that the engine is given at a time; a model with a long memory is quicker on many


@dataclass(frozen=True)
class Log:
    """Rows in order of time. A value that is missing, or that a frozen sensor gave, is NaN."""

    values: Mapping[str, Array]
    seconds: Array
    clock: Clock
    label: str  # for messages
    readings: Mapping[str, Array] = field(default_factory=dict)  # the values with the frozen ones left in

    def __len__(self) -> int:
        return len(self.seconds)

    @cached_property
    def stretch(self) -> Indices:
        """Numbers the parts between gaps."""
        return stretches(self.seconds)

    def complete(self, names: Iterable[str]) -> Mask:
        return np.logical_and.reduce([np.isfinite(self.values[name]) for name in names])

    def duration(self, rows: int) -> str:
        """Of so many rows, for a message."""
        seconds = rows * usual_step(self.seconds)
        if not self.clock.dated:
            return f"{100 * rows / len(self):.3g} %"
        size, unit = next((s, u) for s, u in ((3600, "h"), (60, "min"), (1, "s")) if seconds >= s or s == 1)
        return f"{round(seconds / size, 1):g} {unit}"


def events_in(log: Log, model: Model, answers: Mapping[str, np.ndarray] | None = None) -> list[Event]:
    """What the server would find in these rows. `answers` are the model's, where it has been run already."""
    rule = rule_for(model.card)
    if answers:
        rule.inputs = []
    watch = Watch(rule, model)
    # The engine finds frozen sensors itself, since it may not look ahead.
    values = log.readings or log.values
    for at in range(0, len(log), PIECE):
        rows = slice(at, at + PIECE)
        given = answers and {name: column[rows] for name, column in answers.items()}
        watch.take(log.seconds[rows], {k: v[rows] for k, v in values.items()}, log.clock.dated, given)
    return events_of(watch, log)


def events_of(watch: Watch, log: Log) -> list[Event]:
    """Those of a watch that has gone through the log, by their start. It notes what was not judged."""
    for (flaw, name), count in watch.flaws.items():
        value = watch.first_flaws.get((flaw, name))
        if flaw == "standing":
            note("time_standing", file=log.label, count=count, time=log.duration(count))
        elif flaw != "frozen":
            key = "time_without_data" if flaw == NO_DATA else "time_out_of_domain"
            note(key, file=log.label, count=count, total=len(log), time=log.duration(count))
        elif np.array_equal(log.values[name], log.readings.get(name, log.values[name]), equal_nan=True):
            note("frozen_values", file=log.label, name=name, count=count, value=value)  # the reader has not
    order = {port.name: place for place, port in enumerate(watch.rule.ports)}
    found = sorted(
        watch.events.changes(),
        key=lambda e: (e.start, e.level == NO_DATA, -RANK[e.level], order.get(e.indicator, -1)),
    )
    starts = log.clock.texts(np.array([e.start for e in found]))
    ends = log.clock.texts(np.array([e.end for e in found]))
    return [
        Event(start, end, e.indicator, e.level, e.peak)
        for e, start, end in zip(found, starts, ends, strict=True)
    ]
