"""From the pieces of a long log to a series for each tag, with the latest sample of each time step."""

import contextvars
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa
from pyarrow import compute

from hydroml.arrays import Array, Indices, Mask
from hydroml.errors import InputError
from hydroml.intake import limits
from hydroml.intake.historian import layouts
from hydroml.intake.historian.arrow_cells import TimeReader, as_texts, read_numbers
from hydroml.intake.historian.layouts import TagColumns
from hydroml.intake.historian.pieces import ParquetPieces, Piece, TextPieces, in_parallel
from hydroml.intake.historian.series import OUTAGE_TAGS, TagLog, TagSeries, latest_in_each_step, step_number
from hydroml.intake.spec import DATE_AND_TIME, Column
from hydroml.intake.tables.table import Field, Table, explained, titled
from hydroml.intake.times.columns import completed, holds_dates, other_half, time_column
from hydroml.journal import note, unheard
from hydroml_serve.models.tables import status
from hydroml_serve.models.tables.cells import as_text, folded
from hydroml_serve.models.tables.columns import time_groups
from hydroml_serve.models.tables.faults import silent


@dataclass
class _Part:
    """What is kept of one piece."""

    rows: int
    unread: int
    series: list[TagSeries] = field(default_factory=list)
    outages: list[Array] = field(default_factory=list)
    others: list[str] = field(default_factory=list)
    bad: Counter[tuple[str, str]] = field(default_factory=Counter)  # by quality column and word


@dataclass(frozen=True)
class Thinner:
    file: TextPieces | ParquetPieces
    sample: Table
    wanted: Sequence[str]
    times: TimeReader
    time_names: list[str]  # one column, or a date and a time of day
    values: list[Field]
    tag_names: list[str]  # none for a table with a column for each tag
    unit_name: str | None
    qualities: dict[str, list[Field]]  # for each column of values, the columns that judge it

    @classmethod
    def of(
        cls,
        file: TextPieces | ParquetPieces,
        sample: Table,
        tags: TagColumns | None,
        wanted: Sequence[str],
        time: Column | None,
    ) -> Self | None:
        """None for a form that only the reader of whole files knows."""
        stamps = tags.time if tags else (time and sample.find(time.column)) or time_column(sample)
        if stamps is None or time_groups(sample.fields) or getattr(file, "delimiter", ",") == " ":
            return None
        values = (
            [tags.value]
            if tags
            else [
                f
                for f in sample.fields
                if f is not stamps and layouts.is_wanted(f, wanted) and not holds_dates(sample, f)
            ]
        )

        def names(own: Field) -> list[Any]:
            return [file.name_of(sample.require(part, "data")) for part in own.title.split(DATE_AND_TIME)]

        time_names, whole = names(stamps), completed(sample, stamps)
        if whole is not stamps and (half := other_half(sample, stamps)):
            is_date = as_text(whole.cells[0]).startswith(as_text(stamps.cells[0])[:8])
            time_names.insert(1 if is_date else 0, file.name_of(half))
        rule, qualities = sample.source.quality_rule, dict[str, list[Field]]()
        for at, judged in status.quality_columns(sample.fields, rule):
            for k in set(judged) - {at}:
                qualities.setdefault(sample.fields[k].title, []).append(sample.fields[at])
        qualities = {own.title: qualities.get(own.title, []) for own in values}
        used = [*values, *(own for group in qualities.values() for own in group)]
        tag_names = names(tags.tag) if tags else []
        if not values or None in (*time_names, *tag_names, *map(file.name_of, used)):
            return None
        unit = file.name_of(tags.unit) if tags and tags.unit and layouts.holds_units(tags.unit) else None
        if unit:
            values = [replace(values[0], unit=None)]
        times = TimeReader.of(replace(sample, fields=[whole]), whole, time)
        return cls(file, sample, wanted, times, time_names, values, tag_names, unit, qualities)

    @property
    def every(self) -> float | None:
        return self.sample.source.every or self.sample.source.usual.get("every")

    def read(self) -> TagLog:
        label, total = self.sample.label, _Part(0, 0)
        parts: dict[str, list[TagSeries]] = {}
        kept = 0
        for part in self._parts():
            for own in part.series:
                parts.setdefault(own.column.title, []).append(replace(own, places=own.places + total.rows))
                kept += len(own.seconds)
            if kept > 1.05 * limits.ALIGNED_VALUES:
                raise InputError("too_many_samples", file=label, limit=limits.ALIGNED_VALUES)
            total.rows, total.unread = total.rows + part.rows, total.unread + part.unread
            total.outages += part.outages
            total.others = list(dict.fromkeys([*total.others, *part.others]))
            total.bad += part.bad
        series = [TagSeries.joined(parts.pop(name), label) for name in list(parts)]
        if total.unread:
            note("untimed_rows", file=label, count=total.unread, column=self.times.field.title)
        for (column, word), count in total.bad.most_common(8):
            note("quality", file=label, column=column, count=count, cells=f'"{word}"')
        time, outages = replace(self.times.field, cells=()), np.concatenate([np.empty(0), *total.outages])
        return TagLog(
            label, self.sample.source, time, self.times.clock, series, total.rows, outages, None, total.others
        )

    def _parts(self) -> Iterator[_Part]:
        judges = [self._name(own) for group in self.qualities.values() for own in group]
        units = [self.unit_name] if self.unit_name else []
        names = [*self.time_names, *self.tag_names, *map(self._name, self.values), *judges, *units]
        # Parsing a written date costs far more than finding that the row above has the same one.
        repeats = self.tag_names and len(self.time_names) == 1 and not (self.times.is_iso or self.times.line)
        coded = [*self.tag_names[: len(self.tag_names) == 1], *(self.time_names if repeats else [])]
        with unheard():
            quiet = contextvars.copy_context()
        try:
            pieces = self.file.pieces(list(dict.fromkeys(names)), coded)
            yield from in_parallel(lambda piece: quiet.copy().run(self._thin, piece), pieces)
        except (pa.ArrowException, OSError) as error:
            raise InputError("damaged_file", file=self.sample.label, cause=error) from None

    def _name(self, own: Field) -> str:
        return self.file.name_of(own) or ""

    def _thin(self, piece: Piece) -> _Part:
        table, broken = piece()
        if not table.num_rows:
            return _Part(broken, broken)
        columns = {name: table[name].chunk(0) for name in table.column_names}
        seconds = self.times.seconds(_together(columns, self.time_names))
        timed = np.isfinite(seconds)
        part = _Part(table.num_rows + broken, broken + int(table.num_rows - timed.sum()))
        if self.tag_names:
            self._thin_tags(columns, seconds, timed, part)
            return part
        for own in self.values:
            column = columns[self._name(own)]
            filled = (
                compute.not_equal(compute.ascii_ltrim_whitespace(column), "")
                if pa.types.is_string(column.type)
                else compute.invert(compute.is_null(column, nan_is_null=True))
            )
            rows = np.flatnonzero(timed & compute.fill_null(filled, False).to_numpy(zero_copy_only=False))
            rows = rows[latest_in_each_step(seconds[rows], self.every)] if self.every else rows
            part.series.append(self._samples(columns, own, seconds, rows, part))
        return part

    def _thin_tags(self, columns: dict[str, Any], seconds: Array, timed: Mask, part: _Part) -> None:
        tags = _together(columns, self.tag_names)
        tags = tags if pa.types.is_dictionary(tags.type) else tags.dictionary_encode()
        names = [*map(as_text, tags.dictionary.to_pylist()), ""]
        codes = compute.fill_null(tags.indices, len(names) - 1).to_numpy()
        is_tag = [bool(name) and not name.startswith("$RT_") for name in names]
        is_wanted = np.array(
            [
                ok and layouts.is_wanted(titled(n, ()), self.wanted)
                for n, ok in zip(names, is_tag, strict=True)
            ]
        )
        part.others = [n for n, ok, wanted in zip(names, is_tag, is_wanted, strict=True) if ok and not wanted]
        part.outages = [seconds[timed & (codes == k)] for k, name in enumerate(names) if name in OUTAGE_TAGS]
        rows = self._candidates(seconds, codes, timed, len(names))
        rows = rows[is_wanted[codes[rows]]]
        rows = rows[np.argsort(codes[rows].astype(np.min_scalar_type(len(names))), kind="stable")]
        groups = [own for own in np.split(rows, np.flatnonzero(np.diff(codes[rows])) + 1) if len(own)]
        groups = (
            [own[latest_in_each_step(seconds[own], self.every)] for own in groups] if self.every else groups
        )
        if not groups:
            return
        whole, start = self._samples(columns, self.values[0], seconds, np.concatenate(groups), part), 0
        for own in groups:
            given = compute.unique(columns[self.unit_name].take(own)).to_pylist() if self.unit_name else []
            units = sorted(set(map(as_text, given)) - {""})
            column = layouts.tag_column(self.sample, names[codes[own[0]]], self.values[0], units)
            series = whole.take(np.arange(start, start := start + len(own)))
            has_words = series.words is not None and np.isnan(series.values).any()
            part.series.append(replace(series, column=column, words=series.words if has_words else None))

    def _candidates(self, seconds: Array, codes: np.ndarray, timed: Mask, count: int) -> Indices:
        """In a piece that is in order of time, the last row of each tag and step is found without a sort."""
        if self.every and (seconds[1:] >= seconds[:-1]).all():
            first, last = step_number(seconds[[0, -1]], self.every)
            if (last - first + 1) * count <= 2 * len(seconds):
                ends = np.searchsorted(seconds, (np.arange(first, last + 1) + 1e-7) * self.every, "right")
                keys = np.repeat(
                    np.arange(len(ends)) * count, np.diff(ends[:-1], prepend=0, append=len(seconds))
                )
                latest = np.full(len(ends) * count, -1)
                np.maximum.at(latest, keys + codes, np.arange(len(seconds)))
                return latest[latest >= 0]
        return np.flatnonzero(timed)

    def _samples(
        self, columns: dict[str, Any], own: Field, seconds: Array, rows: Indices, part: _Part
    ) -> TagSeries:
        values, words = read_numbers(self.sample, own, columns[self._name(own)].take(rows))
        rule = self.sample.source.quality_rule
        for judge in self.qualities[own.title]:
            marks = compute.fill_null(as_texts(columns[self._name(judge)].take(rows)), "").dictionary_encode()
            texts, codes = marks.dictionary.to_pylist(), marks.indices.to_numpy()
            # With the sample's words, since a piece may hold bad codes alone.
            seen = {folded(as_text(cell)) for cell in {*texts, *judge.cells[:5000]}} - {""}
            with explained(self.sample.label):
                good = status.judge(judge.title, seen, rule, status.is_stated(judge.title, rule), silent)
            for code, text in enumerate(texts if good is not None else ()):
                if text.strip() and folded(text) not in (good or ()):
                    values = np.where(bad := codes == code, np.nan, values)
                    words = None if words is None else np.where(bad, None, words)  # type: ignore[call-overload]
                    part.bad[judge.title, text] += int(bad.sum())
        return TagSeries(replace(own, cells=(), bad=None), seconds[rows], values, rows, words)


def _together(columns: dict[str, Any], names: Sequence[str]) -> Any:
    if len(names) == 1:
        return columns[names[0]]
    return compute.binary_join_element_wise(*(as_texts(columns[name]) for name in names), " ")
