"""The samples of single tags, each with its own times."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from hydroml.arrays import Array, Indices
from hydroml.errors import InputError
from hydroml.intake import units
from hydroml.intake.spec import Source
from hydroml.intake.tables.table import Field, explained
from hydroml.intake.times.clock import Clock, newest_first
from hydroml_serve.models.tables.reading import Reading

# WinCC's rows for a runtime that was stopped or has failed, and for a log that is closed.
OUTAGE_TAGS = ("$RT_OFF$", "$RT_ERR$", "$RT_DIS$")


@dataclass(frozen=True)
class TagSeries:
    column: Field  # its title, aliases and unit, without cells
    seconds: Array
    values: Array  # NaN for a sample that is bad, or a word
    places: Indices  # of each sample's row in the files, from 0
    words: np.ndarray | None = None  # the text of each sample that is no number, if there is any

    def take(self, rows: np.ndarray) -> Self:
        words = None if self.words is None else self.words[rows]
        return replace(
            self, seconds=self.seconds[rows], values=self.values[rows], places=self.places[rows], words=words
        )

    def thinned(self, every: float | None) -> Self:
        return self.take(latest_in_each_step(self.seconds, every)) if every else self

    @classmethod
    def joined(cls, parts: Sequence[Self], label: str) -> Self:
        """In the unit of the first."""
        first = parts[0]
        if len(parts) == 1:
            return first
        values = []
        for part in parts:
            own, unit = part.column.unit, first.column.unit
            if bool(own) != bool(unit) and not units.is_plain(own or unit or ""):
                title = first.column.title
                raise InputError("unit_in_one_file", file=label, column=title, unit=own or unit, key=title)
            with explained(label):
                reading = Reading(convert=units.convert)
                values.append(
                    reading.converted(part.values, own, unit, first.column.title)
                    if own and unit
                    else part.values
                )
        words = None
        if any(part.words is not None for part in parts):
            words = np.concatenate(
                [np.full(len(p.values), None) if p.words is None else p.words for p in parts]
            )
        seconds, places = (
            np.concatenate([p.seconds for p in parts]),
            np.concatenate([p.places for p in parts]),
        )
        return cls(first.column, seconds, np.concatenate(values), places, words)


@dataclass(frozen=True)
class TagLog:
    """What one file holds."""

    label: str
    source: Source
    time: Field  # the title and the aliases of the time, without cells
    clock: Clock
    series: list[TagSeries]
    rows: int  # in the file
    outages: Array = field(default_factory=lambda: np.empty(0))  # the times at which logging stopped
    lines: Indices | None = None  # of each row, where they are known
    others: Sequence[str] = ()  # the tags that were not wanted


def step_number(seconds: Array, every: float) -> Array:
    """Of the first time of the base that is not before each sample."""
    return np.ceil(seconds / every - 1e-7)


def latest_in_each_step(seconds: Array, every: float) -> Indices:
    """No other sample can reach the time base. The order is kept, so that a repeated hour still shows."""
    if not len(seconds):
        return np.empty(0, dtype=np.intp)
    steps = step_number(seconds, every)
    ends, rises = steps[1:] != steps[:-1], seconds[1:] >= seconds[:-1]
    if rises.all():
        return np.flatnonzero(np.append(ends, True))
    if newest_first(seconds):
        return np.flatnonzero(np.append(True, ends | rises))
    return np.flatnonzero(np.append(ends | ~rises, True))
