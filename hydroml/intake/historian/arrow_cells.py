"""Arrow's columns of times and numbers, read fast in the way that a sample of the file has settled."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Self

import numpy as np
import pyarrow as pa
from pyarrow import compute

from hydroml.arrays import Array
from hydroml.errors import InputError
from hydroml.intake.spec import Column
from hydroml.intake.tables.table import Field, Table
from hydroml.intake.times.clock import Clock
from hydroml.intake.times.columns import EPOCH, LARGEST_TIME, read_times
from hydroml.intake.times.dates import DAY, EARLIEST, LATEST, PER_SECOND, read_stamps
from hydroml_serve.models.tables.cells import as_text

DAYS = [
    mark.join(order)
    for mark in "./-"
    for order in (("%d", "%m", "%Y"), ("%m", "%d", "%Y"), ("%Y", "%m", "%d"))
]
FORMATS = [
    " ".join(parts)
    for parts in product([*DAYS, "%d-%b-%y", "%d-%b-%Y"], ["%H:%M:%S", "%H:%M", "%I:%M:%S %p"])
]


def as_texts(column: Any) -> Any:
    return column if pa.types.is_string(column.type) else compute.cast(column, pa.string())


def _floats(column: Any) -> Array:
    return np.asarray(compute.cast(column, pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def read_numbers(sample: Table, field: Field, column: Any) -> tuple[Array, np.ndarray | None]:
    """The numbers, and the text of each cell that holds none."""
    kinds = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean
    words = None
    if any(kind(column.type) for kind in kinds):
        values = _floats(column)
    else:
        values, words = _from_text(sample, field, compute.fill_null(as_texts(column), ""))
    wrong = np.isinf(values) | np.isin(values, sample.source.missing)
    return (np.where(wrong, np.nan, values) if wrong.any() else values), words


def _from_text(sample: Table, field: Field, texts: Any) -> tuple[Array, np.ndarray | None]:
    comma = (sample.source.decimal or ("," if sample.marks == {","} else ".")) == ","
    # Beside decimal commas a point separates thousands, so such a cell must not pass as plain.
    plain = (
        compute.replace_substring(compute.replace_substring(texts, ".", "'"), ",", ".") if comma else texts
    )
    with suppress(pa.ArrowInvalid):
        return _floats(plain), None
    is_plain = compute.match_substring_regex(plain, r"^-?\d+(\.\d+)?([eE][-+]?\d+)?$")
    values = _floats(compute.if_else(is_plain, plain, "nan")).copy()
    rows = np.flatnonzero(np.isnan(values))
    others = texts.take(rows).dictionary_encode()
    cells, codes = others.dictionary.to_pylist(), others.indices.to_numpy()
    read = replace(sample, lines=np.zeros(len(cells), dtype=np.intp)).numbers(replace(field, cells=cells))
    if read.unit:
        raise InputError("units_in_cells", file=sample.label, column=field.title, unit=read.unit)
    values[rows] = read.values[codes]
    words = np.full(len(values), None)
    words[rows] = np.array(cells, dtype=object)[codes]
    return values, words


@dataclass(frozen=True)
class TimeReader:
    sample: Table
    field: Field
    clock: Clock
    format: str | None = None  # of text that is not ISO 8601
    line: tuple[float, float] | None = None  # for numbers: seconds in one unit, and the seconds at zero

    @classmethod
    def of(cls, sample: Table, field: Field, time: Column | None) -> Self:
        seconds, clock = read_times(sample, field, time.unit if time else None)
        known = np.flatnonzero(np.isfinite(seconds))
        if not read_stamps(sample, field):
            number, second = sample.numbers(field).values[known[0]], seconds[known[0]]
            if not clock.dated:
                return cls(sample, field, clock, line=(clock.scale, 0.0))
            if clock.known:
                return cls(sample, field, clock, line=(10.0 ** round(np.log10(second / number)), 0.0))
            return cls(sample, field, clock, line=(DAY / (1e6 if number > 1e6 else 1), -25_569.0 * DAY))
        texts = pa.array([as_text(field.cells[row]) for row in known.tolist()])
        for form in filter(None, [sample.source.time_format, *FORMATS]):
            if np.array_equal(_by_format(texts, form), seconds[known]):
                return cls(sample, field, clock, form)
        return cls(sample, field, clock)

    @property
    def is_iso(self) -> bool:
        return not self.line and (self.format or "%Y-%m-%d").startswith("%Y-%m-%d")

    def seconds(self, column: Any) -> Array:
        """NaN where a cell holds no time, or one that cannot be true."""
        seconds = self._as_written(column)
        low, high = (EARLIEST, LATEST) if self.clock.dated else (-LARGEST_TIME, LARGEST_TIME)
        low = EPOCH[0] if self.line and self.clock.known else low
        if len(seconds) and not low <= seconds.min() <= seconds.max() < high:
            return np.where((seconds >= low) & (seconds < high), seconds, np.nan)
        return seconds

    def _as_written(self, column: Any) -> Array:
        if pa.types.is_dictionary(column.type):
            own = np.append(self.seconds(column.dictionary), np.nan)
            return own[compute.fill_null(column.indices, -1).to_numpy()]
        if pa.types.is_timestamp(column.type):
            return _floats(column.view(pa.int64())) / PER_SECOND[column.type.unit]
        if self.line:
            seconds = read_numbers(self.sample, self.field, column)[0] * self.line[0] + self.line[1]
            return np.round(seconds, 3) if self.line[1] else seconds
        texts = compute.fill_null(as_texts(column), "")
        if self.is_iso:
            with suppress(pa.ArrowInvalid):
                return self.seconds(
                    compute.cast(texts, pa.timestamp("ns", "UTC" if self.clock.known else None))
                )
        seconds = _by_format(texts, self.format) if self.format else np.full(len(texts), np.nan)
        if len(rows := np.flatnonzero(np.isnan(seconds))):
            others = texts.take(rows).dictionary_encode()
            cells = others.dictionary.to_pylist()
            # Beside the sample's own, which settle the order of day and month.
            stamps = read_stamps(
                self.sample, replace(self.field, cells=[*cells, *map(as_text, self.field.cells)])
            )
            seconds[rows] = stamps.seconds[others.indices.to_numpy()] if stamps else np.nan
        return seconds


def _by_format(texts: Any, form: str) -> Array:
    moments = compute.strptime(texts, form, "s", error_is_null=True)
    return _floats(moments.view(pa.int64())).copy()
