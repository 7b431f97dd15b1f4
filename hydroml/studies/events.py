"""A log under watch, and the way from a verdict on each row to events. Importing this costs no torch."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hydroml.arrays import Array, Indices, Mask
from hydroml.intake.times.clock import Clock, runs, stretches, usual_step
from hydroml.journal import note
from hydroml.studies.contract import Event

OUT_OF_DOMAIN, NO_DATA = "out_of_domain", "no_data"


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

    def events(
        self, rows: Mask, level: str, indicator: str | Sequence[str] | np.ndarray, size: Array | None = None
    ) -> list[Event]:
        """One for each unbroken run of `rows`, whose peak is its largest `size`.

        `indicator` is one name, or a name for each row; an event then takes the name at its peak.
        """
        found = []
        for span in runs(rows, self.stretch):
            top = span.start + (0 if size is None else int(np.nan_to_num(size[span], nan=-np.inf).argmax()))
            found.append(
                Event(
                    self.clock.text(self.seconds[span.start]),
                    self.clock.text(self.seconds[span.stop - 1]),
                    indicator if isinstance(indicator, str) else str(indicator[top]),
                    level,
                    float(size[top]) if size is not None and np.isfinite(size[top]) else None,
                )
            )
        return found

    def unjudged(
        self, outside: Mask, indicator: str | Sequence[str] | np.ndarray = "", names: Iterable[str] = ()
    ) -> list[Event]:
        """The events in which a model cannot tell, and a note of the time that they take.

        `outside` marks the rows out of its domain. `names` are the values that it needs: by default, all.
        """
        names = list(names) or list(self.values)
        found = self.events(outside, OUT_OF_DOMAIN, indicator)
        for name in names:
            found += self.events(np.isnan(self.values[name]), NO_DATA, name)
        for key, rows in ("time_out_of_domain", outside), ("time_without_data", ~self.complete(names)):
            if count := int(rows.sum()):
                note(key, file=self.label, count=count, total=len(self), time=self.duration(count))
        return found

    def duration(self, rows: int) -> str:
        """Of so many rows, for a message."""
        seconds = rows * usual_step(self.seconds)
        if not self.clock.dated:
            return f"{100 * rows / len(self):.3g} %"
        size, unit = next((s, u) for s, u in ((3600, "h"), (60, "min"), (1, "s")) if seconds >= s or s == 1)
        return f"{round(seconds / size, 1):g} {unit}"


def in_order(events: Iterable[Event]) -> list[Event]:
    """By their start. Those that start together keep their order."""
    return sorted(events, key=lambda event: event.start)
