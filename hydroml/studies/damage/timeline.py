"""Whose each row of a history is, and how old that machine was. Training and `predict` read it alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from hydroml.arrays import Array, Mask
from hydroml.errors import InputError, quoted
from hydroml.intake.dataset import converted, measured, report_gaps
from hydroml.intake.historian.reading import read_samples
from hydroml.intake.recordings.spectra import beside_spectra, holds_spectra
from hydroml.intake.spec import Source
from hydroml.intake.tables.table import Field, Table
from hydroml.intake.times.columns import completed, numbered_dates
from hydroml.intake.times.dates import read_stamps
from hydroml.journal import note
from hydroml.studies.damage.config import Headers
from hydroml.studies.waveforms.windows import path_in
from hydroml_serve.models.tables.cells import as_text, folded
from hydroml_serve.models.tables.status import STATES, state_words

TIMES = ("time", "failure", "start")
ONLY_MACHINE = "machine"


def read_history(source: Source, hints: Sequence[str]) -> tuple[Table, bool]:
    """The table, and whether each row also holds a spectrum, whose columns are then left out."""
    if holds_spectra(source) and (fields := beside_spectra(source)):
        return Table(str(source.file), source, fields, np.arange(len(fields[0].cells)) + 2), True
    return read_samples(source, hints, sparse=False), False


def texts(field: Field) -> np.ndarray:
    return np.array(["" if pd.isna(cell) else as_text(cell) for cell in field.cells], dtype=object)


def paths_in(table: Table, field: Field) -> list[Path | None]:
    return [path_in(table.source.file, cell) if cell else None for cell in texts(field)]


@dataclass(frozen=True)
class Timeline:
    """Times are in seconds, or in the table's own numbers where it gives them no unit."""

    machine: np.ndarray
    point: np.ndarray
    time: Array
    failure: Array
    start: Array
    dated: bool = False
    unit: str | None = None  # that the table gives its numbers

    @classmethod
    def of(cls, table: Table, headers: Headers, unnamed: str = ONLY_MACHINE) -> Self:
        """A column that the table lacks is empty, unless the study file names it."""
        fields = {
            key: table.require(column.column, key)
            if key in headers.model_fields_set
            else table.find(column.column)
            for key, column in headers
        }
        count = len(table.lines)
        machine, point = (
            texts(field) if (field := fields[key]) else np.full(count, default, dtype=object)
            for key, default in (("machine", unnamed), ("point", ""))
        )
        given = {key: field for key in TIMES if (field := fields[key])} if fields["time"] else {}
        flags = _flags(table, given.get("failure"), machine)
        if flags is not None:
            del given["failure"]
        times, dated, unit = _seconds(table, given, headers) if given else ({}, False, None)
        if flags is not None:
            times["failure"] = _flagged(table, flags, machine, times["time"])
        for key, field in given.items():
            if key == "time":
                continue
            # Taken as empty, it would turn a machine that failed into one that still runs.
            if len(bad := np.flatnonzero(np.isnan(times[key]) & (texts(field) != ""))):
                cell, line = texts(field)[bad[0]], table.lines[bad[0]]
                raise InputError(
                    "not_a_life_time", file=table.label, column=field.title, cell=cell, line=line
                )
        time, failure, start = (times.get(key, np.full(count, np.nan)) for key in TIMES)
        if field := fields["machine"]:
            time = np.where(machine == "", np.nan, time)
            report_gaps(table, field, machine == "", "gaps")
        if field := fields["time"]:
            report_gaps(table, field, np.isnan(times["time"]), "gaps")
        return cls(machine, point, time, failure, start, dated, unit)

    @classmethod
    def joined(cls, parts: Sequence[Self], label: str) -> Self:
        if len({(part.dated, part.unit is None) for part in parts}) > 1:
            raise InputError("mixed_times", file=label, column="time")
        keys = "machine", "point", *TIMES
        columns: dict[str, Any] = {key: np.concatenate([getattr(p, key) for p in parts]) for key in keys}
        return replace(parts[0], **columns)

    @property
    def in_seconds(self) -> bool:
        return self.dated or self.unit is not None

    def ages(self, label: str) -> tuple[Array, Array]:
        """Each row's age, and the life of its machine, which is NaN while that runs."""
        age, life = np.full((2, len(self.time)), np.nan)
        unstarted = []
        for name in dict.fromkeys(self.machine[np.isfinite(self.time)]):
            rows = self.machine == name
            start, failure = (self._one(key, rows, name, label) for key in ("start", "failure"))
            if np.isnan(start):
                start = np.nanmin(self.time[rows]) if self.dated else 0.0
                unstarted += [name] * self.dated
            age[rows], life[rows] = self.time[rows] - start, failure - start
        if unstarted:
            note("age_from_first_sample", file=label, machines=quoted(unstarted))
        return age, life

    def _one(self, key: str, rows: np.ndarray, name: str, label: str) -> float:
        values = getattr(self, key)[rows]
        if len(distinct := np.unique(values[np.isfinite(values)])) > 1:
            raise InputError("several_lives", file=label, machine=name, column=key, count=len(distinct))
        return float(distinct[0]) if len(distinct) else np.nan


def _flags(table: Table, field: Field | None, machine: np.ndarray) -> Mask | None:
    """The rows that a column of 0 and 1, or of No and Yes, marks. None for a column of times."""
    if field is None:
        return None
    words = (
        STATES | state_words(table.source.states) | {"0": 0, "1": 1, "0.0": 0, "1.0": 1, "0,0": 0, "1,0": 1}
    )
    states = np.array([words.get(folded(text), -1) if text else 0 for text in texts(field)])
    # A life of 1, in every row of each machine, is a time.
    if (
        not np.isin(states, (0, 1)).all()
        or not states.any()
        or all(states[machine == name].all() for name in machine[states == 1][:100])
    ):
        return None
    return states == 1


def _flagged(table: Table, flags: Mask, machine: np.ndarray, time: Array) -> Array:
    """A machine fails at its first flagged row. Rows may follow that, as long as they are flagged too."""
    failure = np.full(len(time), np.nan)
    for name in dict.fromkeys(machine[flags & np.isfinite(time)]):
        rows = machine == name
        failure[rows] = end = np.nanmin(time[rows & flags])
        if (rows & ~flags & (time > end)).any():
            line = table.lines[rows & flags & (time == end)][0]
            raise InputError("flag_not_last", file=table.label, machine=name, line=line)
    note("failure_flag", file=table.label, count=len(set(machine[flags])))
    return failure


def _seconds(
    table: Table, fields: dict[str, Field], headers: Headers
) -> tuple[dict[str, Array], bool, str | None]:
    fields = fields | {"time": completed(table, fields["time"])}
    time = fields["time"]
    # As one column, so that the many dates of the samples settle how to read the one of a failure.
    cells = [cell for field in fields.values() for cell in texts(field)]
    if stamps := read_stamps(table, replace(time, cells=cells)):
        return dict(zip(fields, np.split(stamps.seconds, len(fields)), strict=True)), stamps.dated, "s"
    times: dict[str, Array] = {}
    shared = None
    for key, field in fields.items():
        values, unit = measured(table, field, getattr(headers, key).unit, plain=True)
        if key == "time":
            shared = unit
            if np.isnan(values).all():
                raise InputError("no_numbers", file=table.label, column=field.title, cells=quoted(cells[:3]))
            if dates := _numbered_dates(table, fields, unit):
                return dates, True, "s"
        elif unit and not shared:
            raise InputError("mixed_times", file=table.label, column=field.title)
        times[key] = converted(values, unit or shared, "s", table.label, field.title) if shared else values
    return times, False, shared


def _numbered_dates(table: Table, fields: dict[str, Field], unit: str | None) -> dict[str, Array] | None:
    """Where the times, the failures and the starts all count from 1970, or are a spreadsheet's days."""
    values = np.concatenate([table.numbers(field).values for field in fields.values()])
    if not (dates := numbered_dates(values, unit, fields["time"].title)):
        return None
    note("numbers_as_dates", file=table.label, column=fields["time"].title, kind=dates[1])
    return dict(zip(fields, np.split(dates[0].seconds, len(fields)), strict=True))
