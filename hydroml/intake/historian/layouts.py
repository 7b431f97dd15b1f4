"""Tells how a table holds its tags, and takes it apart into one series for each."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hydroml.arrays import Array, Indices, Mask
from hydroml.errors import InputError, quoted
from hydroml.intake.historian.series import OUTAGE_TAGS, TagLog, TagSeries
from hydroml.intake.spec import Column
from hydroml.intake.tables.table import Field, Table, titled
from hydroml.intake.times.clock import Clock
from hydroml.intake.times.columns import holds_dates, read_times, time_column
from hydroml.journal import note, unheard
from hydroml_serve.models.tables.cells import as_text, folded, split_unit
from hydroml_serve.models.tables.columns import TIME, UNIT, VALUE, subject, time_groups
from hydroml_serve.models.tables.numbers import is_number
from hydroml_serve.models.tables.status import STATES

TAG_TITLE = re.compile(
    r"(var|variable|tag|point|signal|item|sensor|channel|metric)[ _]?(name|id|path)?"
    r"|name|_field|_measurement",
    re.IGNORECASE,
)
# A column is sparse if so many of its cells are followed by an empty one. Chance dropouts are rarer.
SPARSE = 0.3


@dataclass(frozen=True)
class TagColumns:
    """Of a table with one row for each tag and time."""

    tag: Field
    value: Field
    time: Field
    unit: Field | None


def is_wanted(column: Field, wanted: Sequence[str]) -> bool:
    """With nothing wanted, every column is."""
    names = {folded(part) for name in wanted for part in (name, split_unit(name)[0])}
    return not wanted or not names.isdisjoint(map(folded, (column.title, *column.aliases)))


def _distinct(field: Field) -> list[str]:
    return [text for cell in pd.unique(np.asarray(field.cells, dtype=object)) if (text := as_text(cell))]


def _time(table: Table, time: Column | None) -> Field | None:
    return (time and table.find(time.column)) or time_column(table)


def tag_columns(table: Table, wanted: Sequence[str], time: Column | None) -> TagColumns | None:
    """None for a table in another layout. The user's `layout: tags` makes that an error."""
    source, usual = table.source, table.source.usual
    stated = source.layout == "tags" or bool(source.tag or source.value)
    with unheard():
        tag, value = (
            table.require(own, key) if own else table.find(usual[key]) if key in usual else None
            for key, own in (("tag", source.tag), ("value", source.value))
        )
        values = [
            f for f in table.fields if subject(split_unit(f.title)[0] if f.unit else f.title, VALUE) == ""
        ]
        value = value or (values[0] if len(values) == 1 else None)
        absent = [name for name in wanted if not table.find(name)]
        if value and not tag and (stated or absent or not wanted):
            tag = _tag_column(table, value, absent, by_title=stated or not wanted)
        stamps = _time(table, time) if tag and value else None
    if tag and value and stamps:
        unit = next((f for f in table.fields if subject(f.title, UNIT) == "" and f is not tag), None)
        return TagColumns(tag, value, stamps, unit)
    if stated:
        key = "value" if not value else "tag" if not tag else "time"
        raise InputError(
            "tag_columns", file=table.label, key=key, columns=quoted(f.title for f in table.fields)
        )
    return None


def _tag_column(table: Table, value: Field, absent: Sequence[str], by_title: bool) -> Field | None:
    """The column that holds the most of the wanted names, or else one with a title such as VarName."""
    merits = []
    for field in table.fields[:30]:
        is_titled = bool(TAG_TITLE.fullmatch(field.title))
        if field is value or not (is_titled or isinstance(field.cells[0], str)):
            continue
        names = _distinct(field)
        few = names if len(names) <= 20_000 else []
        found = (
            sum(is_wanted(titled(name, ()), absent) for name in few if not name[0].isdigit() or is_titled)
            if absent
            else 0
        )
        if found or (by_title and is_titled and len(names) < len(field.cells)):
            merits.append(((found, len(names) > 1, is_titled), field))
    return max(merits, key=lambda merit: merit[0])[1] if merits else None


def _filled(field: Field) -> Mask:
    if isinstance(field.cells, np.ndarray) and field.cells.dtype.kind in "fiub":
        return ~np.isnan(field.cells.astype(np.float64))
    with suppress(TypeError):  # all text, as from a CSV file
        return np.fromiter(map(bool, map(str.strip, field.cells)), bool, len(field.cells))  # type: ignore[arg-type]
    return np.array([cell is not pd.NA and bool(as_text(cell)) for cell in field.cells], dtype=bool)


def _series(table: Table, field: Field, seconds: Array, rows: Indices, column: Field) -> TagSeries:
    rows = rows[np.isfinite(seconds[rows])]
    cells = (
        field.cells[rows]
        if isinstance(field.cells, np.ndarray)
        else [field.cells[row] for row in rows.tolist()]
    )
    read = replace(table, lines=table.lines[rows]).numbers(replace(column, cells=cells))
    values, words = read.values, None
    if len(others := np.flatnonzero(np.isnan(values))):
        words = np.full(len(rows), None)
        words[others] = [as_text(cells[at]) for at in others.tolist()]
    if field.bad is not None:
        values = np.where(field.bad[rows], np.nan, values)
        words = None if words is None else np.where(field.bad[rows], None, words)  # type: ignore[call-overload]
    return TagSeries(
        replace(column, cells=(), bad=None, unit=read.unit or column.unit), seconds[rows], values, rows, words
    )


def _seconds(table: Table, field: Field, time: Column | None) -> tuple[Array, Clock]:
    seconds, clock = read_times(table, field, time.unit if time else None)
    if np.isnan(seconds).all():
        raise InputError("no_numbers", file=table.label, column=field.title, cells=quoted(field.cells[:3]))
    if count := int(np.sum(np.isnan(seconds) & _filled(field))) if np.isnan(seconds).any() else 0:
        note("untimed_rows", file=table.label, count=count, column=field.title)
    return seconds, clock


def tag_column(table: Table, name: str, value: Field, units: Sequence[str]) -> Field:
    """A tag as a column. Its unit is in its name, or among the `units` of its rows."""
    own = titled(name, ())
    if len(units) > 1:
        raise InputError("tag_in_two_units", file=table.label, tag=name, units=quoted(units))
    unit = own.unit or next(iter(units), None) or value.unit
    return replace(own, unit=table.source.spellings.get(unit or "", unit))


def holds_units(field: Field | None) -> bool:
    """A column titled "unit" may name the generating unit instead."""
    names = _distinct(field) if field else []
    return any(not name.isdigit() and titled(f"x ({name})", ()).unit for name in names)


def from_tag_rows(table: Table, columns: TagColumns, wanted: Sequence[str], time: Column | None) -> TagLog:
    seconds, clock = _seconds(table, columns.time, time)
    codes, names = pd.factorize(np.array(list(map(as_text, columns.tag.cells)), dtype=object))
    order = np.argsort(codes, kind="stable")
    groups = dict(zip(names, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True))
    outages = np.concatenate(
        [np.empty(0), *(seconds[groups[name]] for name in OUTAGE_TAGS if name in groups)]
    )
    tags = [name for name in groups if name and not name.startswith("$RT_")]
    unit_cells = columns.unit.cells if columns.unit and holds_units(columns.unit) else None
    # The unit column belongs to each row's tag, not to the value column as a whole.
    value = replace(columns.value, unit=None) if unit_cells is not None else columns.value
    series = []
    for name in (name for name in tags if is_wanted(titled(name, ()), wanted)):
        rows = groups[name]
        units = (
            [] if unit_cells is None else sorted({as_text(unit_cells[row]) for row in rows.tolist()} - {""})
        )
        series.append(_series(table, value, seconds, rows, tag_column(table, name, value, units)))
    others = [name for name in tags if not is_wanted(titled(name, ()), wanted)]
    stamps = replace(columns.time, cells=())
    return TagLog(
        table.label, table.source, stamps, clock, series, len(seconds), outages, table.lines, others
    )


def from_time_for_each_tag(table: Table, wanted: Sequence[str], time: Column | None) -> TagLog | None:
    groups = time_groups(table.fields)
    if not groups or all(list(own.cells) == list(groups[0][0].cells) for own, _ in groups):
        return None
    # Two times of one event, such as "Start time" and "Failure time", are each wanted for themselves.
    if sum(own.title in wanted and subject(own.title, TIME) != "" for own, _ in groups) > 1:
        return None
    series, clocks = [], set()
    for own, fields in groups:
        if fields := [field for field in fields if is_wanted(field, wanted)]:
            at = next(k for k, field in enumerate(table.fields) if field is own)
            seconds, clock = _seconds(replace(table, fields=table.fields[max(at - 1, 0) : at + 1]), own, time)
            clocks.add(replace(clock, scale=1.0))
            series += [_series(table, f, seconds, np.flatnonzero(_filled(f)), f) for f in fields]
    if len(clocks) > 1:
        raise InputError("mixed_times", file=table.label, column=groups[0][0].title)
    if not series:
        return None
    titles = tuple(dict.fromkeys(name for own, _ in groups for name in (own.title, *own.aliases)))
    stamps = Field(time.column if time and time.column in titles else titles[0], (), aliases=titles)
    return TagLog(
        table.label, table.source, stamps, clocks.pop(), series, len(table.lines), lines=table.lines
    )


def _is_sparse(field: Field, filled: Mask) -> bool:
    """A column of remarks is mostly empty too."""
    ends = np.sum(filled[:-1] & ~filled[1:])
    some = (field.cells[row] for row in np.flatnonzero(filled)[:20].tolist())
    is_tag = any(is_number(cell) or folded(as_text(cell)) in STATES for cell in some)
    return bool(is_tag and ends >= 3 and ends > SPARSE * filled.sum())


def from_columns(table: Table, wanted: Sequence[str], time: Column | None, always: bool) -> TagLog | None:
    """A column for each tag. Unless `always`, None if nearly every row has all of them."""
    with unheard():
        stamps = _time(table, time) if time or always else None
    if stamps is None:
        if table.source.hold or (table.source.every and "every" not in table.source.usual):
            raise InputError(
                "tag_columns", file=table.label, key="time", columns=quoted(f.title for f in table.fields)
            )
        return None
    fields = [
        f for f in table.fields if f is not stamps and is_wanted(f, wanted) and not holds_dates(table, f)
    ]
    filled = [_filled(field) for field in fields]
    if not fields or not (always or any(map(_is_sparse, fields, filled))):
        return None
    seconds, clock = _seconds(table, stamps, time)
    series = [
        _series(table, f, seconds, np.flatnonzero(rows), f) for f, rows in zip(fields, filled, strict=True)
    ]
    others = [f.title for f in table.fields if f is not stamps and not is_wanted(f, wanted)]
    time_field = replace(stamps, cells=())
    return TagLog(
        table.label, table.source, time_field, clock, series, len(seconds), lines=table.lines, others=others
    )
