"""The quantities that a study asks for, taken from its tables: converted, filtered and joined."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from dataclasses import field as with_default
from pathlib import Path
from typing import Literal, Self

import numpy as np
import pandas as pd

from hydroml.arrays import Array, Indices, Mask
from hydroml.errors import InputError, quoted
from hydroml.intake import units
from hydroml.intake.historian.reading import read_tables
from hydroml.intake.spec import Column, Condition, Source
from hydroml.intake.tables.table import Field, Table, explained, teller
from hydroml.intake.times.clock import Clock, from_local, newest_first
from hydroml.intake.times.columns import read_times
from hydroml.journal import note, spans
from hydroml_serve.models.tables.cells import as_text, folded
from hydroml_serve.models.tables.reading import Reading
from hydroml_serve.models.tables.status import STATES, state_words

ROW = "(row)"  # the title of a column that a study adds to number the rows


@dataclass(frozen=True)
class Want:
    """A quantity that a study asks `read_dataset` for.

    Parameters
    ----------
    column
        Where the table has it.
    unit
        The unit to convert to, and to assume where none is stated. None keeps the user's.
    kind
        `"number"`, `"label"` or `"time"`. A time is read as seconds.
    gaps
        A row may lack it. It then holds NaN, or "" for a label.
    sparse
        With `gaps`: a cell that holds something other than a number is reported.
    optional
        The files may lack the column. The data set then lacks it too.
    keeps_markers
        The study itself finds and counts a logger's markers, such as −999.

    Examples
    --------
    >>> Want(config.discharge, "m^3/s")
    """

    column: Column
    unit: str | None = None
    kind: Literal["number", "label", "time"] = "number"
    gaps: bool = False
    sparse: bool = False
    optional: bool = False
    keeps_markers: bool = False


@dataclass(frozen=True)
class Dataset:
    """The complete rows of a study's data, under the study's own names. `read_dataset` returns it.

    Parameters
    ----------
    values
        Each quantity's column.
    units
        Each quantity's unit.
    columns
        Each quantity's header, and its unit in the file.
    files
        The files that were read.
    label
        What messages call the data.
    clocks
        For each time, whether it has dates, and in which zone.
    rows
        Where each row came from: its place in the tables, counted from 0, or its label in a data frame.

    Examples
    --------
    >>> data.matrix(["discharge", "loss"])
    """

    values: dict[str, np.ndarray]
    units: dict[str, str | None]
    columns: dict[str, Column]
    files: list[Path]
    label: str
    clocks: dict[str, Clock] = with_default(default_factory=dict)
    rows: np.ndarray | None = with_default(default=None, kw_only=True)

    def __len__(self) -> int:
        return len(next(iter(self.values.values()), ()))

    def matrix(self, names: Iterable[str]) -> Array:
        return np.column_stack([self.values[name] for name in names])

    def take(self, rows: Indices | Mask) -> Self:
        values = {name: column[rows] for name, column in self.values.items()}
        return replace(self, values=values, rows=None if self.rows is None else self.rows[rows])

    def distinct(self) -> Self:
        """Sorted, so that the order in the file changes no result, and with each repeated row once."""
        codes = np.column_stack(
            [np.unique(column, return_inverse=True)[1] for column in self.values.values()]
        )
        first = np.unique(codes, axis=0, return_index=True)[1]
        if len(first) < len(self):
            note("repeated_rows", file=self.label, count=len(self) - len(first))
        return self.take(first)

    def without_repeats(self) -> Self:
        """In the order of the file, with each repeated row once."""
        repeats = pd.DataFrame(self.values).duplicated().to_numpy()
        if repeats.any():
            note("repeated_rows", file=self.label, count=int(repeats.sum()))
        return self.take(~repeats)

    def in_time_order(self, time: str) -> Self:
        """Oldest first, with each repeated row once. Different rows of one time all stay."""
        seconds, order = self.values[time], np.arange(len(self))
        if (np.diff(seconds) < 0).any():
            note("rows_sorted", file=self.label)
            order = order[::-1] if newest_first(seconds) else order
            order = order[np.argsort(seconds[order], kind="stable")]
        same = np.diff(seconds[order]) == 0
        shared = order[np.append(same, False) | np.append(False, same)] if len(order) else order
        repeats = shared[pd.DataFrame(self.take(shared).values).duplicated().to_numpy()]
        if len(repeats):
            note("repeated_rows", file=self.label, count=len(repeats))
        if different := int(same.sum()) - len(repeats):
            note("times_shared", file=self.label, count=different)
        return self.take(order[~np.isin(order, repeats)])

    def digest(self) -> str:
        """Of the values as understood, so the same numbers in another file format give the same digest."""
        sha = hashlib.sha256()
        for name, column in self.values.items():
            sha.update(f"{name}\0{self.units[name]}\0".encode())
            sha.update(
                column.astype("<f8").tobytes() if column.dtype.kind == "f" else "\0".join(column).encode()
            )
        return sha.hexdigest()


def read_dataset(
    sources: Iterable[Source],
    wants: Mapping[str, Want],
    filters: Mapping[str, Condition],
    sparse: bool = True,
) -> Dataset:
    """Reads quantities from one or more files, as one table in the units of the first.

    A historian's export is put on one time base, that of the first time among the `wants`.

    Parameters
    ----------
    sources
        The config's `data`.
    wants
        Each quantity by the study's own name.
    filters
        The config's `filters`. Each is in the unit of its column.
    sparse
        If false, empty cells in a table with a column for each tag stay empty, unless the study gives `every`
        or `hold`.

    Returns
    -------
    A `Dataset`.

    Examples
    --------
    >>> read_dataset(config.data, {"loss": Want(config.loss, "m")}, config.filters)
    """
    return dataset_of(tables_for(sources, wants, filters, sparse), wants, filters)


def tables_for(
    sources: Iterable[Source],
    wants: Mapping[str, Want],
    filters: Mapping[str, Condition],
    sparse: bool = True,
) -> Iterator[Table]:
    hints = [want.column.column for want in wants.values()]
    time = next((want.column for want in wants.values() if want.kind == "time"), None)
    return read_tables(sources, [*hints, *filters], time, sparse)


def dataset_of(
    tables: Iterable[Table], wants: Mapping[str, Want], filters: Mapping[str, Condition]
) -> Dataset:
    found: dict[str, str | None] = {}
    clocks: dict[str, Clock] = {}
    files: list[Source] = []
    parts, labels, rows, count = [], [], [], 0
    paths: list[Path] = []
    rejected = None
    for table in tables:
        if not files:
            wants = {name: w for name, w in wants.items() if not w.optional or table.find(w.column.column)}
        files.append(table.source)
        paths += table.files or [table.source.file]
        part = _select(table, wants, found, clocks)
        keep = _complete(table, wants, part)
        for key, condition in filters.items():
            keep, failure = _filter(table, key, condition, wants, part, keep)
            rejected = rejected or failure
        parts.append({name: column[keep] for name, column in part.items()})
        labels.append(table.label)
        rows.append(_row_names(table, count)[keep])
        count += len(keep)
    values = {name: np.concatenate([part[name] for part in parts]) for name in wants}
    label = labels[0] + (f" (+{len(labels) - 1})" if len(labels) > 1 else "")
    if not len(next(iter(values.values()))):
        raise rejected or InputError("no_rows", file=label)
    for name, want in wants.items():
        if want.kind == "label":
            values[name] = _numbers_if_all(values[name])
        elif name in clocks and clocks[name].dated and not clocks[name].known:
            values[name], clocks[name] = from_local(values[name], files[0].timezone, label)
        elif want.unit and found.get(name):
            values[name] = converted(values[name], found[name] or "", want.unit, label, want.column.column)
        if want.unit == units.FRACTION and np.nanmedian(values[name]) > 1.5:
            raise InputError(
                "per_cent", file=label, column=want.column.column, key=name, high=np.nanmax(values[name])
            )
    columns = {name: Column(column=want.column.column, unit=found.get(name)) for name, want in wants.items()}
    final = {name: want.unit or found.get(name) for name, want in wants.items()}
    return Dataset(values, final, columns, paths, label, clocks, rows=np.concatenate(rows))


def _row_names(table: Table, before: int) -> np.ndarray:
    source = table.source
    start = source.rows[0] if source.rows else 0
    places = start + (np.arange(len(table.lines)) if table.places is None else table.places)
    if source.frame is not None and source.frame.index.is_unique and source.frame.index.nlevels == 1:
        return np.asarray(source.frame.index)[places]
    return before + places


def converted(values: Array, source: str, target: str, label: str, column: str) -> Array:
    with explained(label):
        return Reading(convert=units.convert, tell=teller(label)).converted(values, source, target, column)


def measured(
    table: Table, field: Field, stated: str | None, *, declared: bool = False, plain: bool = False
) -> tuple[Array, str | None]:
    """A column's numbers, in the unit that the study states, or else in that which the file gives.

    A value of bad quality or a marker is NaN, and a digital state is its number, unless they are `plain`.
    With `declared`, the study names the column by its whole title, and so explains an unknown unit in it.
    """
    with explained(table.label):
        return table.reading.measured(field, table.lines, stated, declared=declared, plain=plain)


def _select(
    table: Table, wants: Mapping[str, Want], found: dict[str, str | None], clocks: dict[str, Clock]
) -> dict[str, np.ndarray]:
    """`found` and `clocks` hold the unit of each quantity in the first file, and are filled from it."""
    part: dict[str, np.ndarray] = {}
    for name, want in wants.items():
        field = table.require(want.column.column, name)
        if want.kind == "label":
            part[name] = _labels(table, field)
            continue
        unit: str | None
        if want.kind == "time":
            (values, clock), unit = read_times(table, field, want.column.unit), "s"
            if replace(clocks.setdefault(name, clock), scale=clock.scale) != clock:
                raise InputError("mixed_times", file=table.label, column=field.title)
        else:
            declared, plain = field.title == want.column.column, field.title == ROW
            reading = replace(table.reading, keeps_markers=want.keeps_markers)
            with explained(table.label):
                values, unit = reading.measured(
                    field, table.lines, want.column.unit, declared=declared, plain=plain
                )
            if field.remark:
                table.source.learn_remark(field.remark)
            unit = unit or (field.unread if want.unit and not declared else None)
        if np.isnan(values).all() and not want.gaps:
            raise InputError("no_numbers", file=table.label, column=field.title, cells=_examples(field.cells))
        first = found.setdefault(name, unit)
        if unit and first:
            values = converted(values, unit, first, table.label, field.title)
        elif unit != first and not units.is_plain(unit or first or ""):
            raise InputError(
                "unit_in_one_file", file=table.label, column=field.title, unit=unit or first, key=name
            )
        part[name] = values
    return part


def _labels(table: Table, field: Field) -> np.ndarray:
    """Text, with numbers in one spelling, so that 8, 8.0 and 8,0 are the same label."""
    values = table.numbers(field).values
    texts = np.array([as_text(cell) if cell == cell else "" for cell in field.cells], dtype=object)
    numeric = np.isfinite(values)
    texts[numeric] = [repr(value) for value in values[numeric].tolist()]
    if numeric.mean() > 0.8:
        texts[~numeric] = ""
    return texts


def _numbers_if_all(labels: np.ndarray) -> np.ndarray:
    try:
        return labels.astype(np.float64)
    except ValueError:
        return labels


def _examples(cells: Iterable[object]) -> str:
    return quoted(list(dict.fromkeys(as_text(cell) for cell in cells))[:4], 3)


def report_gaps(table: Table, field: Field, gaps: Mask, key: str = "bad_rows") -> None:
    if gaps.any():
        rows = np.flatnonzero(gaps)
        cells, lines = (
            _examples(field.cells[k] for k in rows[:100]),
            spans(np.unique(table.lines[rows]).tolist()),
        )
        note(key, file=table.label, count=len(rows), column=field.title, cells=cells, lines=lines)


def _complete(table: Table, wants: Mapping[str, Want], part: Mapping[str, np.ndarray]) -> Mask:
    keep = np.ones(len(table.lines), dtype=bool)
    for name, values in part.items():
        field = table.require(wants[name].column.column, name)
        gaps = values == "" if values.dtype == object else np.isnan(values)
        if not wants[name].gaps:
            report_gaps(table, field, gaps & keep)
            keep &= ~gaps
        elif wants[name].sparse:
            # An empty cell is meant there, and a word such as "Bad" is not.
            gaps[gaps] = [bool(as_text(field.cells[row])) for row in np.flatnonzero(gaps).tolist()]
            report_gaps(table, field, gaps & keep, "gaps")
    if keep.mean() < 0.8:
        note("many_bad_rows", file=table.label, count=int((~keep).sum()), total=len(keep))
    return keep


def _filter(
    table: Table,
    key: str,
    condition: Condition,
    wants: Mapping[str, Want],
    part: Mapping[str, np.ndarray],
    keep: Mask,
) -> tuple[Mask, InputError | None]:
    """The rows that remain, and the error to raise should no file have any."""
    header = wants[key].column.column if key in wants and not table.find(key) else key
    field = table.require(header, "filters")
    if isinstance(condition, str):
        # YAML reads ON as true.
        alike = {word for word, state in STATES.items() if state == {"True": 1, "False": 0}.get(condition)}
        states = STATES | state_words(table.source.states)
        if table.places is not None and folded(condition) in states:  # an aligned state is a number already
            alike.add(as_text(states[folded(condition)]))
        passes = np.array([folded(as_text(cell)) in {folded(condition), *alike} for cell in field.cells])
        rule, present, hint = f'"{condition}"', _examples(field.cells), False
    else:
        selected = [
            n for n, w in wants.items() if w.kind == "number" and table.find(w.column.column) is field
        ]
        values = part[selected[0]] if selected else measured(table, field, None)[0]
        report_gaps(table, field, np.isnan(values) & keep)
        keep = keep & np.isfinite(values)
        ends = condition if isinstance(condition, tuple) else (condition, condition)
        low, high = -np.inf if ends[0] is None else ends[0], np.inf if ends[1] is None else ends[1]
        passes = (values >= low) & (values <= high)
        rule = f"{low:g} … {high:g}" if low != high else f"{low:g}"
        present = f"{values[keep].min():g} … {values[keep].max():g}" if keep.any() else _examples(field.cells)
        hint = bool(high <= 1.5 and keep.any() and 1.5 < np.median(values[keep]) <= 100)
    if dropped := int((keep & ~passes).sum()):
        note("filtered", file=table.label, count=dropped, column=field.title, rule=rule)
    if (keep & passes).any():
        return keep & passes, None
    cause = "filter_per_cent" if hint else "all_filtered"
    return keep & passes, InputError(cause, file=table.label, column=field.title, rule=rule, present=present)
