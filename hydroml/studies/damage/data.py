"""Histories of machines, from an index of files, a log of spectra or a table of indicators."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hydroml.arrays import Array, Indices, Mask
from hydroml.errors import InputError, quoted
from hydroml.intake.dataset import Dataset, Want, dataset_of, measured
from hydroml.intake.recordings.recording import conversion, pick
from hydroml.intake.recordings.spectra import holds_spectra
from hydroml.intake.recordings.tabular import bare_title, counts_rows
from hydroml.intake.spec import Column
from hydroml.intake.tables.files import expand
from hydroml.intake.tables.table import Field, Table
from hydroml.journal import note, unheard
from hydroml.learners.reduction.cells import evenly
from hydroml.signals.indicators import BANDED, Plan
from hydroml.signals.soundness import LARGEST
from hydroml.studies.damage.config import CNN, EXPONENT, RESERVED, DamageConfig
from hydroml.studies.damage.spectra import Axis, Views, powers, stored_power
from hydroml.studies.damage.timeline import ONLY_MACHINE, Timeline, paths_in, read_history
from hydroml.studies.waveforms.marks import SOUND, sound_rows
from hydroml.studies.waveforms.spec import PLAIN
from hydroml.studies.waveforms.windows import IndicatorTable, indicator_table, open_for, spectra_table
from hydroml_serve.models.tables.cells import folded

ROW = "(row)"
INDICATOR = re.compile(rf"(.+?)\.(?:(?:{'|'.join(PLAIN)})|(?:{'|'.join(BANDED)})\..+)")
# Beyond these, neighbouring samples are near copies that only cost time.
MOST_SAMPLES, FEWEST_EACH = 2000, 60
FEWEST_IN_LIFE, FEWEST_ALONE = 4, 12
# Numbers in one input of the model. A longer recording is averaged over its windows.
LARGEST_WAVEFORM = 1 << 16
EXAMPLES = 48
SPANS = {"days": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0}
# If every sample lies beyond this share of its life, the times may be dates in disguise, as from Excel.
LATE_START = 0.8


@dataclass(frozen=True)
class Histories(Dataset):
    """In order of machine and age. `values` has machine, point, age, life and the indicators."""

    names: Sequence[str] = ()  # of the indicators
    time_unit: str | None = None  # that the table gives its numbers
    plan: Plan | None = None
    spectra: Views | None = None
    waveforms: Sequence[Array] = field(default_factory=list)  # some windows, to check the export with
    recordings: Sequence[Path] = ()  # of each row, where an index names them

    @property
    def machine(self) -> np.ndarray:
        return self.values["machine"]

    @property
    def age(self) -> Array:
        return self.values["age"]

    @property
    def life(self) -> Array:
        return self.values["life"]

    @property
    def failed(self) -> Mask:
        return np.isfinite(self.life)

    @property
    def adi(self) -> Array:
        """NaN for a machine that still runs."""
        return (self.age / self.life) ** EXPONENT

    @property
    def indicators(self) -> Array:
        return self.matrix(self.names)

    @property
    def readable(self) -> tuple[float, str | None]:
        """A unit of time in which the lives read well, and how many of the model's own make one."""
        if not self.units["age"]:
            return 1.0, None
        return next((size, unit) for unit, size in SPANS.items() if self.age.max() >= 5 * size or size == 1)

    def machines(self, among: Mask | None = None) -> dict[str, Indices]:
        rows = np.arange(len(self)) if among is None else np.flatnonzero(among)
        return {name: rows[self.machine[rows] == name] for name in dict.fromkeys(self.machine[rows])}


def channel_of(indicator: str) -> str:
    """Empty for a name that is not one of hydroml's."""
    return found[1] if (found := INDICATOR.fullmatch(indicator)) else ""


def _indicator_columns(config: DamageConfig, table: Table) -> dict[str, Column]:
    """Empty for an index of files."""
    titled = {name: f for f in table.fields if channel_of(name := bare_title(f))}
    if config.inputs or (table.find(config.columns.file.column) and not titled):
        return dict(config.inputs)
    if config.channels or config.bands:
        names = [i.name for i in config.indicators(list(dict.fromkeys(map(channel_of, titled))))]
        if not titled:
            table.require(config.columns.file.column, "file")
        return {name: Column(column=name) for name in names}
    with unheard():
        own = [table.find(title) for title in (*config.columns.titles, SOUND)]
        numeric = titled or {
            bare_title(f): f
            for f in table.fields
            if not any(f is other for other in own)
            and folded(bare_title(f)) not in map(folded, RESERVED)
            and not counts_rows(table, f)
            and np.isfinite(measured(table, f, None, plain=True)[0]).mean() > 0.5
        }
    if not numeric:
        raise InputError("no_vibration", file=table.label, columns=quoted(f.title for f in table.fields))
    note("columns_as_indicators", file=table.label, columns=quoted(numeric, 30))
    return {name: Column(column=f.title) for name, f in numeric.items()}


def _within_life(data: Dataset) -> Dataset:
    age, life = data.values["age"], data.values["life"]
    for key, rows in ("before_start", age < 0), ("after_failure", (age > life) | (life <= 0)):
        if rows.any():
            names = quoted(dict.fromkeys(data.values["machine"][rows]))
            note(key, file=data.label, count=int(rows.sum()), machines=names)
    return data.take((age >= 0) & ~(age > life) & ~(life <= 0))


def _tidied(data: Dataset) -> Dataset:
    """In an order that the table's does not change, each row once, and without too many near copies."""
    keys = ["machine", "age", *(key for key in data.values if key not in ("machine", "age", "life", ROW))]
    codes = np.column_stack([np.unique(data.values[key], return_inverse=True)[1] for key in keys])
    first = np.unique(codes, axis=0, return_index=True)[1]
    if len(first) < len(data):
        note("repeated_rows", file=data.label, count=len(data) - len(first))
    lives = np.split(first, np.flatnonzero(np.diff(codes[first, 0])) + 1)
    most = max(FEWEST_EACH, MOST_SAMPLES // len(lives))
    rows = np.concatenate([own[evenly(len(own), most)] for own in lives])
    if len(rows) < len(first):
        note("histories_thinned", file=data.label, count=len(rows), total=len(first), most=most)
    return data.take(rows)


def _window(config: DamageConfig, files: Sequence[Path]) -> float | None:
    """None, for the shortest recording, unless that would make the model's input huge."""
    if config.window or not (first := next((file for file in files if not holds_spectra(file)), None)):
        return config.window
    with unheard():
        recording = open_for(first, config)
    fitting = (1 << (LARGEST_WAVEFORM // len(recording.names)).bit_length() - 1) / recording.sample_rate
    window = max([fitting, *(2 / (band.high - band.low) for band in map(config.band, config.bands))])
    return window if window < recording.seconds else None


def _spectra_logs(config: DamageConfig, tables: Sequence[Table]) -> IndicatorTable:
    first, *others = parts = [spectra_table(table.source, config) for table in tables]
    values = [first.values]
    values += [as_in(own, first.names, first.units, t) for own, t in zip(others, tables[1:], strict=True)]
    return replace(first, values=np.vstack(values), sound=np.concatenate([part.sound for part in parts]))


def as_in(found: IndicatorTable, names: Sequence[str], units: Sequence[str | None], table: Table) -> Array:
    """The values of these indicators, in these units."""
    path, places = table.source.file, {name: at for at, name in enumerate(found.names)}
    columns = [pick(places, name, path) for name in names]
    pairs = zip(columns, units, strict=True)
    return found.values[:, columns] * [
        conversion(found.names[at], found.units[at], unit, path)[0] for at, unit in pairs
    ]


def _with_indicators(data: Dataset, found: IndicatorTable) -> Dataset:
    values = data.values | dict(zip(found.names, found.values.T, strict=True))
    units = data.units | dict(zip(found.names, found.units, strict=True))
    if not found.sound.all():
        note("samples_unsound", file=data.label, count=int((~found.sound).sum()), total=len(data))
    return replace(data, values=values, units=units).take(found.sound)


def _check(config: DamageConfig, data: Dataset, names: Sequence[str]) -> None:
    machine, age, life = (data.values[key] for key in ("machine", "age", "life"))
    counts = {name: len(np.unique(age[machine == name])) for name in set(machine[np.isfinite(life)])}
    if not counts:
        raise InputError("no_failure", file=data.label)
    needed = FEWEST_ALONE if len(counts) == 1 else FEWEST_IN_LIFE
    for name, count in sorted(counts.items()):
        if count < needed:
            raise InputError("short_history", file=data.label, machine=name, count=count, needed=needed)
    if np.min((age / life)[np.isfinite(life)]) > LATE_START:
        note("only_old_age", file=data.label, share=100 * np.nanmin(age / life))
    values = data.matrix(names)
    if (huge := np.abs(values).max(axis=0) > LARGEST).any():
        name = names[int(huge.argmax())]
        raise InputError("huge_values", file=data.label, name=name, value=np.abs(values).max())
    if not np.ptp(values[np.isfinite(life)], axis=0).any():
        raise InputError("constant", file=data.label, name=names[0], value=values[0, 0])
    if (chosen := config.comparison.machine) is not None and chosen not in counts:
        raise InputError("no_such_life", file=data.label, machine=chosen, machines=quoted(sorted(counts)))


def _rows(config: DamageConfig, tables: Sequence[Table], wants: dict[str, Want]) -> tuple[Dataset, Timeline]:
    """The rows that pass the filters and lie within a life, with their place in the tables."""
    marked, offset = [], 0
    for table in tables:
        for key in "time", "failure":
            table.require(getattr(config.columns, key).column, key)
        places = offset + np.arange(len(table.lines), dtype=np.float64)
        marked.append(replace(table, fields=[*table.fields, Field(ROW, places)]))  # type: ignore[arg-type]
        offset += len(places)
    data = dataset_of(marked, {ROW: Want(Column(column=ROW))} | wants, config.filters)
    parts = [
        Timeline.of(t, config.columns, t.source.file.stem if tables[1:] else ONLY_MACHINE) for t in tables
    ]
    line, rows = Timeline.joined(parts, data.label), data.values[ROW].astype(np.intp)
    age, life = line.ages(data.label)
    own = {"machine": line.machine, "point": line.point, "age": age, "life": life}
    unit = "s" if line.in_seconds else None
    data = replace(
        data,
        values={key: values[rows] for key, values in own.items()} | data.values | {ROW: rows},
        units={"machine": None, "point": None, "age": unit, "life": unit} | data.units,
    )
    data = _within_life(data)
    if not np.isfinite(data.values["life"]).any():
        raise InputError("no_failure", file=data.label)
    return data, line


def _from_files(config: DamageConfig, tables: Sequence[Table], data: Dataset) -> tuple[Dataset, Any]:
    listed = []
    for table in tables:
        paths = paths_in(table, table.require(config.columns.file.column, "file"))
        listed += [(table.label, line, path) for line, path in zip(table.lines, paths, strict=True)]
    chosen = [listed[row] for row in data.values[ROW]]
    if blank := [entry for entry in chosen if entry[2] is None]:
        raise InputError("no_file_named", file=blank[0][0], line=blank[0][1])
    data = _tidied(
        replace(data, values=data.values | {"file": np.array([str(c[2]) for c in chosen], object)})
    )
    files = list(map(Path, data.values["file"]))
    found = indicator_table(files, config, _window(config, files))
    data = _with_indicators(data, found)
    _check(config, data, found.names)
    files, windows = list(map(Path, data.values["file"])), list[Array]()
    axis = Axis.of(config, found.plan, files[0])
    views = Views.of(powers(files, config, found.plan, axis, windows, EXAMPLES), axis, config.speed)
    plan = found.plan if windows else None
    return data, {
        "names": found.names,
        "plan": plan,
        "spectra": views,
        "waveforms": windows,
        "recordings": files,
    }


def _from_spectra(config: DamageConfig, tables: Sequence[Table], data: Dataset) -> tuple[Dataset, Any]:
    found, rows = _spectra_logs(config, tables), data.values[ROW]
    data = _tidied(_with_indicators(data, replace(found, values=found.values[rows], sound=found.sound[rows])))
    _check(config, data, found.names)
    axis = Axis.of(config, None, tables[0].source)
    power = stored_power([table.source for table in tables], config, axis)[data.values[ROW]]
    return data, {"names": found.names, "spectra": Views.of([power], axis, config.speed)}


def _from_table(
    config: DamageConfig, tables: Sequence[Table], data: Dataset, names: list[str]
) -> tuple[Dataset, Any]:
    sound = np.concatenate([sound_rows(table) for table in tables])[data.values[ROW]]
    units = [data.units[name] for name in names]
    data = _tidied(_with_indicators(data, IndicatorTable(names, units, data.matrix(names), sound)))
    _check(config, data, names)
    if CNN in config.candidates:
        note("cnn_needs_spectra", file=data.label)
    return data, {"names": names}


def load(config: DamageConfig) -> Histories:
    hints = [*config.columns.titles, *(column.column for column in config.inputs.values()), *config.filters]
    tables, spectral = zip(*(read_history(source, hints) for source in expand(config.data)), strict=True)
    columns = {} if spectral[0] else _indicator_columns(config, tables[0])
    data, line = _rows(config, tables, {name: Want(column) for name, column in columns.items()})
    if columns:
        data, more = _from_table(config, tables, data, list(columns))
    else:
        data, more = (_from_spectra if spectral[0] else _from_files)(config, tables, data)
    values = {key: column for key, column in data.values.items() if key not in (ROW, "file")}
    return Histories(
        **vars(replace(data, values=values)), time_unit=None if line.dated else line.unit, **more
    )
