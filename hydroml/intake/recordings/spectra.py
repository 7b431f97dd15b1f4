"""Stored spectra, from UFF 58 and from tables with the frequencies down a column or across the header."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from hydroml.arrays import Array
from hydroml.errors import InputError
from hydroml.intake.dataset import measured, report_gaps
from hydroml.intake.recordings import uff
from hydroml.intake.recordings.abscissa import ORDERS, size_of
from hydroml.intake.recordings.channel import measurable
from hydroml.intake.recordings.signatures import File, as_source, damage_told, format_of
from hydroml.intake.recordings.tabular import bare_title, counts_rows, head_of, is_frequency, time_field
from hydroml.intake.spec import Source
from hydroml.intake.tables.files import read_table
from hydroml.intake.tables.table import Field, Table
from hydroml.journal import note, unheard
from hydroml_serve.models.tables.cells import HEAD_ROWS, as_text, split_unit
from hydroml_serve.models.units import split_measure

Scaling = Literal["rms", "peak", "peak-to-peak", "power", "density"]
HANN = 1.5  # the noise bandwidth, in lines, of the window that analysers use by default
FEWEST = 4  # lines
UNORDERED = 8  # lines, from which even steps are no chance, in whatever order they stand
# "12.5", "12,5 Hz", "f_12.5" or "upper bearing 12.5 Hz".
LINE = re.compile(
    r"(?:f_?|(?P<channel>.+?)[ _:@]+(?=[\d.,]+ ?k?hz))?"
    r"(?P<at>\d+(?:[.,]\d+)?(?:e[-+]?\d+)?) ?(?P<unit>k?hz)?",
    re.IGNORECASE,
)
SQUARED = re.compile(r"\(?(.+?)\)?\s*(?:²|\^2|\*\*2)")
PER_HERTZ = re.compile(r"(.+?)\s*/\s*hz", re.IGNORECASE)


@dataclass(frozen=True)
class Spectra:
    """The spectra of one channel."""

    name: str
    unit: str | None  # of the signal
    frequency: Array  # Hz
    edges: Array  # between the lines, and at both ends
    power: Array  # [spectra, lines]: each line's share of the signal's mean square


@dataclass(frozen=True)
class _Stored:
    name: str
    unit: str | None
    frequency: Array
    values: Array
    scaling: Scaling | None = None  # as the file states it
    axis_unit: str = ""  # of `frequency`, where that is not yet in Hz


def holds_spectra(file: File) -> bool:
    """Whether the file holds spectra and no time record."""
    if (source := as_source(file)).frame is not None:
        return False
    kind = format_of(source.file)
    with unheard(), suppress(InputError):
        if kind == "UFF":
            with damage_told(source.file):
                functions = uff.read_functions(source.file)
                return bool(_from_uff(functions)) and not any(f.is_time_record for f in functions)
        return not kind and _spectral(source) is not None
    return False


def read_spectra(file: File, scaling: Scaling | None = None, speed: float | None = None) -> list[Spectra]:
    """`scaling` says what the numbers are. By default the file says, and failing that they are RMS.

    `speed`, in rpm, is for a spectrum over orders of the shaft.
    """
    source = as_source(file)
    kind = format_of(source.file)
    with damage_told(source.file):
        found = (
            _from_uff(uff.read_functions(source.file))
            if kind == "UFF"
            else []
            if kind
            else _from_table(source)
        )
    if not found:
        raise InputError("no_spectra", file=source.file)
    return [_as_power(_in_hertz(stored, speed, source), scaling, source.file) for stored in found]


def _in_hertz(stored: _Stored, speed: float | None, source: Source) -> _Stored:
    axis = stored.axis_unit or "Hz"
    if axis.lower() in ORDERS and not speed:
        raise InputError("orders_need_speed", file=source.file, channel=stored.name)
    if (size := (speed or 0) / 60 if axis.lower() in ORDERS else size_of(axis, "Hz")) is None:
        raise InputError("axis_unit", file=source.file, channel=stored.name, unit=axis)
    return replace(
        stored,
        values=measurable(stored.values),
        frequency=size * stored.frequency,
        unit=source.spellings.get(stored.unit or "", stored.unit),
    )


def _from_uff(functions: list[uff.Function]) -> list[_Stored]:
    kinds: dict[int, Scaling | None] = {
        uff.AUTO_SPECTRUM: "power",
        uff.DENSITY: "density",
        uff.SPECTRUM: None,
    }
    found = []
    for f in functions:
        if (f.kind in kinds or (f.kind == uff.UNKNOWN and f.over_frequency)) and f.count >= FEWEST:
            columns = [measurable(read(0, f.count)) for read in f.columns]
            frequency = columns.pop(0) if f.step is None else f.first + f.step * np.arange(f.count)
            found.append(
                _Stored(
                    f.name,
                    f.unit,
                    frequency,
                    np.linalg.norm(columns, axis=0)[None],
                    kinds.get(f.kind),
                    f.axis_unit,
                )
            )
    return found


def _spectral(source: Source) -> Source | None:
    """The way to read a table that shows it to hold spectra, if there is one."""
    with unheard(), suppress(InputError):
        head = head_of(source)
        if _across(head) or _down(head):
            return source
        # A header of bare frequencies looks like a first row of data.
        for row, line in enumerate(head.lines[:HEAD_ROWS] if source.header is None else ()):
            if sum(bool(LINE.fullmatch(as_text(field.cells[row]))) for field in head.fields) >= FEWEST:
                headed = source.model_copy(update={"header": int(line)})
                return headed if _across(head_of(headed)) else None
    return None


def _from_table(source: Source) -> list[_Stored]:
    table = read_table(_spectral(source) or source)
    return _across(table) or _down(table)


def beside_spectra(source: Source) -> list[Field]:
    """The other columns of a table that has a spectrum in each row, such as the time and the load."""
    if format_of(source.file):
        return []
    with unheard():
        table = read_table(_spectral(source) or source)
    lines = {at for columns in _lines(table).values() for at in columns.values()}
    return [field for at, field in enumerate(table.fields) if lines and at not in lines]


def _down(table: Table) -> list[_Stored]:
    axis = next(filter(is_frequency, table.fields), None)
    # A log may hold the grid's frequency.
    if axis is None or (axis is not table.fields[0] and time_field(table)):
        return []
    frequency, unit = measured(table, axis, None, plain=True)
    unit = unit or axis.unread
    rows = np.flatnonzero(np.isfinite(frequency))
    if not _runs_down(frequency[rows]):
        return []
    others = [field for field in table.fields if field is not axis and not counts_rows(table, field)]
    columns = [(bare_title(field), *measured(table, field, None)) for field in others]
    # A row without its frequency is a line without a level. Left out, it would lower its band in silence.
    span = np.arange(rows[0], rows[-1] + 1)
    report_gaps(table, axis, ~np.isin(np.arange(len(frequency)), span))
    levels = [np.where(np.isnan(frequency), np.nan, values)[span] for _, values, _ in columns]
    lines = pd.DataFrame(np.column_stack([np.interp(span, rows, frequency[rows]), *levels]))
    if repeats := int(lines.duplicated().sum()):
        note("repeated_rows", file=table.label, count=repeats)
    frequency, *levels = lines.drop_duplicates().to_numpy().T
    return [
        _Stored(name, own, frequency, values[None], axis_unit=unit or "")
        for (name, _, own), values in zip(columns, levels, strict=True)
        if np.isfinite(values).any()
    ]


def _runs_down(frequency: Array) -> bool:
    """In order, or else evenly spaced lines of which few repeat or that start again. No signal is either."""
    steps, distinct = np.diff(frequency), np.unique(frequency)
    if len(distinct) < FEWEST:
        return False
    in_order = max(np.mean(steps > 0), np.mean(steps < 0))
    shuffled = len(frequency) == len(distinct) >= UNORDERED
    return bool(in_order == 1 or ((in_order >= 0.8 or shuffled) and _is_axis(distinct)))


def _lines(table: Table) -> dict[str, dict[float, int]]:
    """For each channel, the place of the column of each frequency."""
    lines: dict[str, dict[float, int]] = {}
    for at, field in enumerate(table.fields):
        if found := LINE.fullmatch(split_unit(field.title)[0]):
            scale = 1000 if (found["unit"] or field.unit or "").lower() == "khz" else 1
            lines.setdefault(found["channel"] or "ch0", {})[float(found["at"].replace(",", ".")) * scale] = at
    ordered = {
        name: dict(sorted(own.items())) if len(own) >= UNORDERED else own for name, own in lines.items()
    }
    return {name: columns for name, columns in ordered.items() if _is_axis(np.array(list(columns)))}


def _is_axis(frequency: Array) -> bool:
    """Lines rise by even steps or by an even ratio, which a first row of samples does not."""
    steps = np.diff(frequency)
    if len(frequency) < FEWEST or not (steps > 0).all():
        return False
    return bool(np.ptp(steps) < 0.5 * steps.mean() or _is_banded(frequency))


def _is_banded(frequency: Array) -> bool:
    """Octaves and their fractions, where each number is already the level of a whole band."""
    if frequency[0] <= 0:
        return False
    steps, ratios = np.diff(frequency), np.diff(np.log(frequency))
    return bool(np.ptp(ratios) < 0.3 * ratios.min() and steps[-1] > 1.5 * steps[0])


def _across(table: Table) -> list[_Stored]:
    stored = []
    for name, columns in _lines(table).items():
        read = [measured(table, table.fields[at], None) for at in columns.values()]
        unit = None if (read[0][1] or "").lower() in ("hz", "khz") else read[0][1]
        stored.append(_Stored(name, unit, np.array(list(columns)), np.column_stack([v for v, _ in read])))
    return stored


def _understood(stored: _Stored, stated: Scaling | None, path: Path) -> tuple[Scaling, str | None]:
    """What the numbers are, and the unit of the signal."""
    unit, scaling = stored.unit or "", stored.scaling
    if re.match(r"db", unit, re.IGNORECASE) or (stored.values < 0).any():
        raise InputError("not_amplitudes", file=path, channel=stored.name)
    measures: dict[str | None, Scaling] = {"RMS": "rms", "peak": "peak", "peak-to-peak": "peak-to-peak"}
    bare, measure = split_measure(
        f"_{unit}" if unit.lower() in ("rms", "pk", "peak", "pp", "p-p", "pk-pk") else unit
    )
    if measure in measures:
        unit, scaling = bare.strip("_"), measures[measure]
    written = unit
    if dense := PER_HERTZ.fullmatch(unit):
        unit, scaling = dense[1], "density"
    squared = SQUARED.fullmatch(unit)
    # The square in "m/s²" belongs to the seconds.
    if squared and ("/" not in unit or unit.startswith("(")):
        unit, scaling = squared[1], "density" if scaling == "density" else "power"
    elif re.fullmatch(r"(m|mm)(²|\^2)/s(⁴|\^4)", unit):
        unit, scaling = re.split(r"[²^]", unit)[0] + "/s²", "density" if scaling == "density" else "power"
    # Analysers store an auto spectrum as its root too, under the same function type.
    if scaling == "power" and unit and unit == written and not stated:
        raise InputError("power_or_amplitude", file=path, channel=stored.name, unit=unit)
    if not (stated or scaling):
        note("taken_as_rms", file=path)
    return stated or scaling or "rms", unit or None


def _as_power(stored: _Stored, stated: Scaling | None, path: Path) -> Spectra:
    scaling, unit = _understood(stored, stated, path)
    order = np.argsort(stored.frequency)
    frequency, values = stored.frequency[order], stored.values[:, order]
    steps = np.diff(frequency)
    if (steps == 0).any():
        raise InputError("frequency_twice", file=path, frequency=frequency[1:][steps == 0][0])
    if not (steps > 0).all() or frequency[0] < 0:
        raise InputError("no_spectra", file=path)
    if (holes := np.isnan(values) & np.isfinite(values).any(axis=1, keepdims=True)).any():
        first = frequency[holes.any(axis=0)][0]
        note("lines_missing", file=path, count=int(holes.sum()), channel=stored.name, frequency=first)
    banded = _is_banded(frequency)
    if banded:
        edges = np.exp(_between(np.log(frequency)))
        note("band_spectrum", file=path)
    else:
        edges = np.maximum(_between(frequency), 0)
    if scaling == "density":
        return Spectra(stored.name, unit, frequency, edges, values * np.diff(edges))
    power = values if scaling == "power" else values**2 / {"peak": 2, "peak-to-peak": 8}.get(scaling, 1)
    return Spectra(stored.name, unit, frequency, edges, power / (1 if banded else HANN))


def _between(centres: Array) -> Array:
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2
