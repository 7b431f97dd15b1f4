"""One run, from a recording or from a table of indicators."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hydroml.arrays import Array, Mask
from hydroml.errors import InputError
from hydroml.intake.dataset import Dataset, Want, dataset_of, measured, report_gaps
from hydroml.intake.recordings.recording import Recording
from hydroml.intake.recordings.signatures import is_recording
from hydroml.intake.recordings.tabular import TIME as TIME_TITLES
from hydroml.intake.recordings.tabular import bare_title, counts_rows, head_of
from hydroml.intake.spec import Column, Source
from hydroml.intake.tables.files import read_table
from hydroml.intake.tables.table import Field, Table
from hydroml.intake.times.clock import stretches, usual_step
from hydroml.journal import note, unheard
from hydroml.signals.indicators import Plan
from hydroml.signals.soundness import LARGEST
from hydroml.studies.instability.config import RESERVED, InstabilityConfig
from hydroml.studies.instability.onset import onset_in_recording, onset_in_table
from hydroml.studies.instability.runs import READ, Run, overlap_of
from hydroml.studies.logs import TIME, without_frozen
from hydroml.studies.waveforms.marks import SOUND, sound_rows
from hydroml.studies.waveforms.windows import cut, open_for

ROW = "(row)"
SAME_HOP = 0.05


@dataclass(frozen=True)
class Listed:
    """A row of the index."""

    name: str
    source: Source
    onset: float | None

    @property
    def path(self) -> Path:
        return self.source.file


def numbered(table: Table) -> tuple[Table, dict[str, Want]]:
    """So that a data set of it tells which rows were kept, and in what order."""
    fields = [*table.fields, Field(ROW, np.arange(len(table.lines), dtype=np.float64))]  # type: ignore[arg-type]
    return replace(table, fields=fields), {ROW: Want(Column(column=ROW))}


def marked_sound(table: Table) -> Mask:
    sound = sound_rows(table)
    if not sound.all():
        note("marked_unsound", file=table.label, count=int((~sound).sum()))
    return sound


def check_hop(file: object, step: float, hop: float) -> None:
    if abs(step / hop - 1) > SAME_HOP:
        raise InputError("other_hop", file=file, step=step, hop=hop)


def time_column(table: Table, config: InstabilityConfig) -> Column | None:
    titles = [field.title for field in table.fields if TIME_TITLES.fullmatch(bare_title(field))]
    return config.time or (Column(column=titles[0]) if titles else None)


def holds_indicators(source: Source, config: InstabilityConfig) -> bool:
    """A table may hold a waveform too. Its columns tell, or else the time between its rows."""
    if is_recording(source):
        return False
    if config.inputs:
        return True
    with unheard():
        head = head_of(source)
        if config.channels:
            return any(head.find(indicator.name) for indicator in config.indicators())
        if not (time := time_column(head, config)):
            return False
        seconds = dataset_of([head], {TIME: Want(time, kind="time")}, {}).values[TIME]
    return usual_step(seconds) > min(config.hop, config.window / 8) / 2


def numeric_columns(source: Source, config: InstabilityConfig) -> dict[str, Column]:
    with unheard():
        table = read_table(source)
        time = (column := time_column(table, config)) and table.find(column.column)
        return {
            bare_title(field): Column(column=bare_title(field))
            for field in table.fields
            if field is not time
            and field is not table.find(SOUND)
            and field.title not in RESERVED
            and not counts_rows(table, field)
            and np.isfinite(measured(table, field, None, plain=True)[0]).mean() > 0.5
        }


def table_run(listed: Listed, config: InstabilityConfig, wants: Mapping[str, Want]) -> tuple[Run, Dataset]:
    """The run, and the table as it was understood. Dates count from the first row."""
    table = read_table(listed.source, [want.column.column for want in wants.values()])
    time = time_column(table, config)
    if not time and "hop" not in config.model_fields_set:
        raise InputError("no_times_or_hop", file=table.label)
    fields = {name: table.require(want.column.column, name) for name, want in wants.items()}
    marked, row = numbered(table)
    data = dataset_of([marked], {**wants, **row} | ({TIME: Want(time, kind="time")} if time else {}), {})
    rows = data.values[ROW].astype(np.intp)
    for name, field in fields.items():
        gaps = np.isin(np.arange(len(table.lines)), rows[np.isnan(data.values[name])])
        report_gaps(table, field, gaps)
    # The rows' numbers would keep a repeated row from being known as one.
    seconds: np.ndarray = data.values[TIME] if time else (rows + 1) * config.hop
    plain = replace(data, values={name: data.values[name] for name in wants} | {TIME: seconds})
    ordered = plain.in_time_order(TIME)
    known, first = np.unique(seconds, return_index=True)
    seconds = ordered.values[TIME]
    rows = rows[first[np.searchsorted(known, seconds)]]
    seconds = seconds - (seconds[0] if time and data.clocks[TIME].dated else 0)
    onset = listed.onset
    if onset is None and config.power and len(seconds) > 1:
        onset = onset_in_table(table, rows, seconds, config.power, config.window)
    values = np.column_stack([without_frozen(ordered, name) for name in wants])
    run = Run(listed.name, seconds, values, stretches(seconds), onset, config.horizon, onset != listed.onset)
    sound = (np.abs(values) < LARGEST).all(axis=1) & marked_sound(table)[rows] & (run.left >= -READ)
    return run.only(sound, overlap_of(config.window, usual_step(seconds))), data


def _slowing(waveform: Array) -> Array:
    centred = waveform - waveform.mean(axis=-1, keepdims=True)
    power = np.einsum("ncs,ncs->nc", centred, centred)
    lagged = np.einsum("ncs,ncs->nc", centred[..., 1:], centred[..., :-1])
    return np.stack([power / waveform.shape[-1], lagged / np.where(power > 0, power, 1)], axis=-1)


def _start_of(recording: Recording, samples: int) -> Recording:
    channels = [replace(channel, samples=samples) for channel in recording.channels]
    unfiltered = recording.unfiltered and _start_of(recording.unfiltered, samples)
    return replace(recording, channels=channels, unfiltered=unfiltered)


def recording_run(listed: Listed, config: InstabilityConfig, plan: Plan, hop: int) -> tuple[Run, Array]:
    """The run, and its last window."""
    onset, power = listed.onset, config.power if listed.onset is None else None
    recording = open_for(listed.source, config, plan, [power.channel] if power else [])
    if power and recording.samples >= plan.samples:
        onset = onset_in_recording(recording, power, plan.samples, hop)
    if onset is not None:
        end = round((onset + READ * config.horizon - recording.start) * plan.sample_rate)
        samples = min(recording.samples, max(end, plan.samples))
        recording = _start_of(recording, samples)
    parts = []
    for piece in cut(recording, plan, hop):
        slowing = _slowing(piece.waveform)[:, plan.moving]
        parts.append((piece.time, plan.measure(piece.waveform), slowing, piece.sound))
    time, values, slowing, sound = map(np.concatenate, zip(*parts, strict=True))
    stretch, found = np.zeros(len(time), dtype=np.intp), onset != listed.onset
    run = Run(listed.name, time, values, stretch, onset, config.horizon, found, slowing)
    return run.only(sound, overlap_of(plan.samples, hop)), piece.waveform[-1].copy()
