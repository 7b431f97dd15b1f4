"""Samples of a unit as they came, in a table whose columns each model finds for itself."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np

from hydroml_serve.errors import Refusal, listed, shown
from hydroml_serve.models.card import ModelCard
from hydroml_serve.models.tables.cells import folded, is_blank, split_unit
from hydroml_serve.models.tables.columns import subject
from hydroml_serve.models.tables.faults import TableError
from hydroml_serve.models.tables.matching import Match
from hydroml_serve.models.tables.posted import PostedTable
from hydroml_serve.models.tables.reading import Reading, remembered
from hydroml_serve.models.tables.status import MARKERS, QUALITY
from hydroml_serve.monitoring.rule import Rule
from hydroml_serve.monitoring.times import COUNT, SECONDS, may_be_days, read_times
from hydroml_serve.monitoring.watch import Watch

TIME_TITLES = "time", "timestamp", "datetime", "date_time", "ts"
SMALLEST_MARKER = min(map(abs, MARKERS))
Values = dict[str, np.ndarray]
_MATCHED: WeakKeyDictionary[Rule, dict[object, list[tuple[int, Match]]]] = WeakKeyDictionary()


class Samples:
    def __init__(self, table: PostedTable, times: Sequence[float], clock: str) -> None:
        self.table, self.clock = table, clock
        self.order = np.argsort(times, kind="stable")
        self.times = np.array(times, float)[self.order]
        self._read: dict[Rule, Values | str] = {}

    @classmethod
    def with_times(
        cls, table: PostedTable, cards: Sequence[ModelCard], zone: str | None, after: float | None
    ) -> Self:
        """The time is in the column that a study had it in, or in one with a usual title."""
        logs: list[Mapping[str, Any]] = [remembered(card) for card in cards]
        by_title = {folded(split_unit(own.title)[0]): own for own in table.fields}
        by_title |= {folded(own.title): own for own in table.fields}
        for log in [*logs, *({"time": title} for title in TIME_TITLES)]:
            # A study may have had the date and the time of day in two columns.
            named = log.get("time") or "time"
            titles = [named] if folded(named) in by_title else named.split(" + ")
            if all(found := [by_title.get(folded(title)) for title in titles]):
                break
        else:
            wanted = dict.fromkeys([*(log["time"] for log in logs if log.get("time")), "time"])
            raise Refusal(f"a sample needs its time, in the column {' or '.join(map(shown, wanted))}")
        columns = [own.cells for own in found if own]
        cells = (
            columns[0]
            if len(columns) == 1
            else [" ".join(map(str, row)) for row in zip(*columns, strict=True)]
        )
        zone = zone or next((own["timezone"] for own in logs if own.get("timezone")), None)
        try:
            times, clock = read_times(cells, zone, log.get("time_format"), after)
        except ValueError as error:
            raise Refusal(str(error)) from None
        unit = split_unit(found[0].title)[1] if found[0] else None
        is_bare = clock == COUNT and not (unit or log.get("time_unit"))
        if is_bare and may_be_days(min(times), max(times), (max(times) - min(times)) / len(times)):
            raise Refusal(
                "the times look like a spreadsheet's day numbers; write them as 2025-01-31T14:00:00, "
                'or give the column its unit, as in "time [s]"'
            )
        scale = SECONDS.get(unit or log.get("time_unit") or "s", 1) if clock == COUNT else 1
        return cls(table, [time * scale for time in times], clock)

    def values(self, watch: Watch) -> Values | str:
        """In the model's names and units, in order of time; or the columns that it lacks, in words."""
        if watch.rule not in self._read:
            try:
                self._read[watch.rule] = self._found(watch)
            except TableError as error:
                raise Refusal(str(error)) from None
        return self._read[watch.rule]

    def _found(self, watch: Watch) -> Values | str:
        rule, table = watch.rule, self.table
        matches = _matches(table, rule)
        lacking = [port for port in rule.inputs if port.name not in matches]
        if not lacking and not any(port.name in matches for port in rule.measured):
            lacking = list(rule.measured)
        if lacking:
            names = [p.name if p.header == p.name else f"{p.name} ({p.header})" for p in lacking]
            return f"no column for {listed(names)}"
        reading, values = Reading.of(remembered(rule.card), table.marks), {}
        for name, own in matches.items():
            if name not in watch.shapes:
                values[name] = _numbers(own, reading, table.lines)[self.order]
                continue
            values[name] = _arrays(name, own.field.cells, watch.shapes[name])[self.order]
            if own.port.unit and own.field.unit:
                values[name] = reading.converted(values[name], own.field.unit, own.port.unit, own.field.title)
        return values


def _matches(table: PostedTable, rule: Rule) -> dict[str, Match]:
    """A unit sends the same titles every second, so they are matched once, unless the cells have a say."""
    titles, known = tuple((own.title, own.unit) for own in table.fields), _MATCHED.setdefault(rule, {})
    if titles in known:
        return {
            own.port.name: Match(own.port, replace(own.field, cells=table.fields[at].cells), own.assumed)
            for at, own in known[titles]
        }
    found, places = table.matches(rule.card, rule.ports, strict=False), [title for title, _ in titles]
    distinct = len({folded(split_unit(title)[0]) for title in places}) == len(places)
    has_quality = remembered(rule.card).get("quality") or any(
        subject(own, QUALITY) is not None for own in places
    )
    if distinct and not has_quality and len(known) < 4:
        known[titles] = [
            (places.index(m.field.title), replace(m, field=replace(m.field, cells=()))) for m in found
        ]
    return {own.port.name: own for own in found}


def _numbers(match: Match, reading: Reading, lines: Sequence[int]) -> np.ndarray:
    """One small number in the model's own unit, which is the usual sample, needs no reading."""
    field = match.field
    as_it_is = (field.unit or field.unread or match.assumed) == match.port.unit and field.bad is None
    cell = field.cells[0] if as_it_is and len(field.cells) == 1 else None
    if type(cell) is float and abs(cell) < SMALLEST_MARKER and cell not in reading.missing:
        return np.array([cell])
    return match.values(reading, lines)


def _arrays(name: str, cells: Sequence[Any], shape: Sequence[int]) -> np.ndarray:
    """An empty cell is a waveform that is missing."""
    found = []
    for row, cell in enumerate(cells, 1):
        try:
            array = np.array(cell, float) if isinstance(cell, list) else None
        except (TypeError, ValueError):
            array = None
        if array is None and not isinstance(cell, list | dict) and is_blank(cell):
            array = np.full(shape, np.nan)
        if array is None or list(array.shape) != list(shape):
            raise Refusal(
                f"{shown(name)} in row {row} must be JSON lists of {' × '.join(map(str, shape))} numbers"
            )
        found.append(array)
    return np.array(found).reshape(len(cells), *shape)
