"""Samples that arrive one at a time: lines of CSV or JSON, or mappings from headers to values."""

import codecs
import csv
import datetime
import json
import zoneinfo
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import IO, Any

import numpy as np

from hydroml.errors import InputError
from hydroml.intake import units
from hydroml.intake.dataset import converted
from hydroml.intake.spec import DATE_AND_TIME, Column, Condition, Source
from hydroml.intake.tables.files import table_of
from hydroml.intake.tables.table import Table
from hydroml.intake.text import code_page
from hydroml.intake.times.clock import Clock
from hydroml.intake.times.columns import numbered_dates
from hydroml.journal import note
from hydroml_serve.models.tables import numbers, status
from hydroml_serve.models.tables.cells import as_text, folded, is_blank, marked_encoding, split_unit
from hydroml_serve.models.tables.columns import with_units
from hydroml_serve.models.tables.header import count_values, is_unit_row

LABEL = "the stream"
BACKWARDS = 5  # samples in a row, each older than the last; a clock that is set back makes only one


def decoded_lines(stream: IO[bytes]) -> Iterator[str]:
    """Each line as soon as it is there, in UTF-8, UTF-16 or a code page."""
    start = stream.read(4)
    if encoding := marked_encoding(start):
        decoder, rest = codecs.getincrementaldecoder(encoding)("replace"), ""
        # Byte by byte, since in these encodings the byte of a line's end is no end of a character.
        for piece in chain([start], iter(lambda: stream.read(1), b"")):
            *lines, rest = (rest + decoder.decode(piece)).split("\n")
            yield from lines
        yield rest
        return
    for line in chain((start + stream.readline()).splitlines(), stream):
        try:
            yield line.decode()
        except UnicodeDecodeError:
            yield line.decode(code_page(line), "replace")


class _Head:
    """The rows before the first sample. The widest is the header, and a row of units may follow it."""

    def __init__(self, delimiter: str | None) -> None:
        self._stated, self.delimiter = delimiter, delimiter or ","
        self.titles: list[str] = []
        self.rows: list[list[str]] = []  # the header and its units, which joined exports repeat

    def cells(self, line: str, delimiter: str | None = None) -> list[str]:
        return next(csv.reader([line], delimiter=delimiter or self.delimiter))

    def takes(self, line: str, number: int) -> bool:
        """False for a row of data."""
        delimiter = self._stated or max("\t;,|", key=line.count)
        own, row = self.cells(line, delimiter), list[Any](self.cells(line))
        if not self.titles or (not count_values(list(own)) and _filled(own) > _filled(self.titles)):
            self.delimiter, self.titles, self.rows = delimiter, own, [own]
        elif len(self.rows) == 1 and len(row) == len(self.titles) and is_unit_row(row):
            note("unit_row", file=LABEL, line=number)
            given = [split_unit(as_text(cell))[1] or as_text(cell) for cell in row]
            self.titles = [
                f"{title} [{unit}]" if unit and not title.endswith("]") else title
                for title, unit in zip(self.titles, given, strict=True)
            ]
            self.rows.append(row)
        else:
            return _filled(row) < min(2, _filled(self.titles)) or not count_values(row)
        return True


def _filled(cells: Sequence[str]) -> int:
    return sum(not is_blank(cell) for cell in cells)


def read_lines(lines: Iterable[str], delimiter: str | None = None) -> Iterator[dict[str, Any]]:
    """A header and then rows, or one JSON object on each line. A broken line is skipped, with a note."""
    head, begun = _Head(delimiter), False
    for number, raw in enumerate(lines, 1):
        line, sample = raw.lstrip("\ufeff").rstrip("\r\n"), None
        if not line.strip(" \t;,|"):
            continue
        with suppress(ValueError, csv.Error, RecursionError):
            if not head.titles and line.lstrip().startswith("{"):
                sample = json.loads(line)
            elif (not begun and head.takes(line, number)) or (cells := head.cells(line)) in head.rows:
                continue
            else:
                sample = dict(zip(head.titles, cells, strict=True))
        if sample is not None:
            begun = True
            yield sample
        else:
            note("broken_line", line=number)


class SampleReader:
    """Finds each column as in a table. The first sample must have them all; later ones need not."""

    def __init__(
        self,
        columns: Sequence[Column],
        time: Column | None,
        filters: Mapping[str, Condition],
        source: Source | None,
    ) -> None:
        self._columns, self._time, self._filters = columns, time, filters
        self._source = source or Source(file=LABEL)  # type: ignore[arg-type]
        self._keys: dict[str, Any] = {}
        self._factors: dict[str, float] = {}
        self._marks: set[str] = {self._source.decimal} if self._source.decimal else set()
        self._judges: dict[str, list[Any]] = {}  # for each column, the keys of its quality columns
        self._words: dict[Any, set[str]] = {}  # that each of those has held
        self._count = self._backwards = 0
        self._time_before, self._values_before = -np.inf, np.empty(0)
        self.clock: Clock | None = None

    def _bind(self, sample: Mapping[Any, Any]) -> None:
        table, keys = table_of({title: [0.0] for title in sample}), {}
        table = replace(table, label=LABEL, fields=with_units(table.fields, self._source.spellings))
        rule = self._source.quality_rule
        timed = [self._time.model_copy(update={"unit": None})] if self._time else []
        for column in (*self._columns, *timed, *(Column(column=name) for name in self._filters)):
            fields = [table.require(part, part) for part in self._parts(table, column.column)]
            places = [[other is own for other in table.fields].index(True) for own in fields]
            own_keys, field = [list(sample)[at] for at in places], fields[-1]
            keys[column.column] = own_keys[0] if len(own_keys) == 1 else tuple(own_keys)
            self._judges[column.column] = [
                list(sample)[at]
                for at, judged in status.quality_columns(table.fields, rule)
                if places[0] in judged and places[0] != at
            ]
            # A study that gives a whole title its unit has explained what stands in it.
            is_explained = field.title == column.column and not units.is_unit(field.unit or "")
            unit = None if is_explained or not column.unit else field.unit or field.unread
            if self._time and column is timed[0]:
                unit = field.unit if units.is_unit(field.unit or "") else None
                unit, column = unit or self._time.unit, column.model_copy(update={"unit": "s"})
            factor = (
                converted(np.ones(1), unit, column.unit, LABEL, field.title)[0] if unit and column.unit else 1
            )
            self._factors.setdefault(column.column, float(factor))
        self._keys = keys

    @staticmethod
    def _parts(table: Table, name: str) -> list[str]:
        return [name] if any(name == field.title for field in table.fields) else name.split(DATE_AND_TIME, 1)

    def _measured(self, sample: Mapping[Any, Any], name: str) -> float:
        """NaN for a marker, or a value of bad quality."""
        rule, value = self._source.quality_rule, self._number(sample, name)
        for key in self._judges[name]:
            if word := folded(as_text(sample.get(key))):
                seen = self._words.setdefault(key, set())
                seen |= {word} if len(seen) < 100 else set()
                good = status.good_words(str(key), seen | {word}, rule, status.is_stated(str(key), rule))
                value = value if good is None or word in good else np.nan
        written = value / self._factors[name]
        return np.nan if round(written, 6) in status.MARKERS or abs(written) > 3e38 else value

    def _number(self, sample: Mapping[Any, Any], name: str) -> float:
        cell = sample.get(self._keys[name])
        try:
            # Where the comma is the decimal mark, 1.234 is over a thousand.
            value = self._written(cell) if self._marks == {","} and isinstance(cell, str) else float(cell)  # type: ignore[arg-type]
        except (TypeError, ValueError, OverflowError):
            value = self._written(cell) if isinstance(cell, str) else np.nan
        return np.nan if value in self._source.missing else value * self._factors[name]

    def _written(self, cell: str) -> float:
        try:
            read = numbers.parse([cell], self._marks, None, bool(self._source.decimal))
        except numbers.Ambiguous:
            raise InputError("ambiguous_number", file=LABEL, line=self._count, cell=cell) from None
        return np.nan if read.unit else read.values[0]

    def _seconds(self, sample: Mapping[Any, Any], name: str) -> float:
        cell, stated = sample.get(self._keys[name]), self._source.time_format
        if isinstance(pair := self._keys[name], tuple):
            cell = " ".join(as_text(sample.get(key)) for key in pair)
        if isinstance(cell, np.datetime64):
            cell = cell.astype("datetime64[us]").item()
        if not isinstance(cell, datetime.datetime):
            if not stated and np.isfinite(seconds := self._number(sample, name)):
                dates = numbered_dates(np.array([seconds]), None if self._factors[name] == 1 else "s", "")
                if dates and dates[0].absolute:
                    self.clock = self.clock or Clock(True, self._source.timezone or "UTC", True)
                    return float(dates[0].seconds[0])
                self.clock = self.clock or Clock(scale=self._factors[name])
                return seconds
            text = as_text(cell)
            try:
                cell = (
                    datetime.datetime.strptime(text, stated)
                    if stated
                    else datetime.datetime.fromisoformat(text)
                )
            except ValueError:
                if not self.clock and any(map(str.isdigit, text)) and not text.startswith("#"):  # #DIV/0!
                    raise InputError("time_in_stream", cell=text) from None
                return np.nan
        if cell != cell:
            return np.nan
        zone = self._source.timezone
        self.clock = self.clock or Clock(True, zone, bool(zone or cell.tzinfo))
        if zone and not cell.tzinfo:
            # Of an hour that comes twice, the second is meant once the first has passed.
            first, second = (cell.replace(tzinfo=zoneinfo.ZoneInfo(zone), fold=k).timestamp() for k in (0, 1))
            return first if first >= self._time_before else max(first, second)
        return (cell if cell.tzinfo else cell.replace(tzinfo=datetime.UTC)).timestamp()

    def _passes(self, sample: Mapping[Any, Any], name: str, condition: Condition) -> bool:
        if isinstance(condition, str):
            return folded(as_text(sample.get(self._keys[name]))) == folded(condition)
        low, high = condition if isinstance(condition, tuple) else (condition, condition)
        return (
            (-np.inf if low is None else low)
            <= self._number(sample, name)
            <= (np.inf if high is None else high)
        )

    def read(self, sample: Any) -> tuple[float | None, np.ndarray] | None:
        """The time in s, if there is such a column, and the values. None for a sample to leave out."""
        sample, self._count = dict(sample), self._count + 1
        if not self._keys:
            self._bind(sample)
        self._marks = self._marks or numbers.decimal_marks(sample.get(key) for key in self._keys.values())
        time = self._seconds(sample, self._time.column) if self._time else None
        if time != time or not all(self._passes(sample, *rule) for rule in self._filters.items()):
            return None
        values = np.array([self._measured(sample, column.column) for column in self._columns])
        return (time, values) if time is None or self._is_new(time, values) else None

    def _is_new(self, time: float, values: np.ndarray) -> bool:
        if time == self._time_before and np.array_equal(values, self._values_before, equal_nan=True):
            return False
        self._backwards = self._backwards + 1 if time < self._time_before else 0
        if self._backwards >= BACKWARDS:
            raise InputError("stream_backwards")
        self._time_before, self._values_before = time, values
        return True
