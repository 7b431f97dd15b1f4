"""From recordings and stored spectra to windows and tables of indicators."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import chain, repeat
from pathlib import Path
from typing import Any

import numpy as np

from hydroml.arrays import Array, Mask
from hydroml.errors import InputError, message, quoted
from hydroml.intake import units
from hydroml.intake.recordings.recording import Recording, conversion, open_recording, pick
from hydroml.intake.recordings.resampling import KEPT
from hydroml.intake.recordings.signatures import File, as_source
from hydroml.intake.recordings.spectra import Spectra, holds_spectra, read_spectra
from hydroml.intake.spec import Source, portable
from hydroml.intake.study_file import validated
from hydroml.intake.tables.files import read_table, source_of
from hydroml.journal import note, progress, unheard
from hydroml.signals import soundness
from hydroml.signals.indicators import SLACK, VELOCITY_UNIT, Indicator, Plan
from hydroml.studies.waveforms.spec import Signals
from hydroml_serve.models.tables.cells import as_text

LONGEST_WINDOW = 1 << 18  # samples, where none is asked for
FAULTS = {"gap": "has_gap", "dead": "is_dead", "clipped": "is_clipped"}


@dataclass(frozen=True)
class Piece:
    time: Array  # s, at the end of each window
    waveform: Array  # [n, channels, samples], with zeros in gaps
    sound: Mask
    gaps: Mask  # [n, channels]


@dataclass(frozen=True)
class IndicatorSeries:
    time: Array
    values: Array  # [windows, indicators]
    sound: Mask


@dataclass(frozen=True)
class IndicatorTable:
    names: list[str]
    units: list[str | None]
    values: Array  # [rows, indicators]
    sound: Mask
    plan: Plan | None = None  # None for stored spectra


def _averaged(indicators: Sequence[Indicator]) -> set[str]:
    """The channels that need no spectrum, and so may be sampled slowly."""
    fast = {indicator.channel for indicator in indicators if indicator.kind not in ("mean", "p2p")}
    return {indicator.channel for indicator in indicators} - fast


def open_for(file: File, signals: Signals, plan: Plan | None = None, extra: Sequence[str] = ()) -> Recording:
    """The study's channels, and then any `extra` ones. With a `plan`, at its rate and in its units."""
    names = list(plan.channels if plan else signals.channels)
    more = [name for name in extra if name not in names] if names else []
    return open_recording(
        file,
        names + more,
        sample_rate=signals.sample_rate,
        resample_to=plan.sample_rate if plan else None,
        units=signals.units | (dict(zip(plan.channels, plan.units, strict=True)) if plan else {}),
        slow=_averaged(plan.indicators if plan else signals.indicators()) | set(more),
    )


def open_as(file: File, plan: Plan, reading: Mapping[str, Any] | None = None) -> Recording:
    """For a model. `reading` may hold a `sample_rate` beside the options of a study file's `data`."""
    options, path = dict(reading or {}), as_source(file).file
    signals = validated(Signals, {"sample_rate": options.pop("sample_rate", None)}, path)
    return open_for(source_of(path, options) if options else file, signals, plan)


def _with_gain(indicator: Indicator, unit: str | None, path: Path) -> Indicator:
    if indicator.kind != "velocity":
        return indicator
    try:
        return replace(indicator, gain=float(units.convert(np.ones(1), unit or "", f"{VELOCITY_UNIT}^2")[0]))
    except ValueError:
        raise InputError("not_acceleration", file=path, channel=indicator.channel, unit=unit or "") from None


def plan_for(signals: Signals, recording: Recording, window: float | None = None) -> Plan:
    """For windows of so many seconds, or else of the whole recording."""
    known = dict(zip(recording.names, recording.units, strict=True))
    channels = tuple(signals.channels or known)
    indicators = tuple(_with_gain(i, known[i.channel], recording.path) for i in signals.indicators(channels))
    samples = round(window * recording.sample_rate) if window else min(recording.samples, LONGEST_WINDOW)
    _check_length(recording, samples)
    return Plan(channels, indicators, recording.sample_rate, samples, tuple(known[name] for name in channels))


def check_window(window: float, seconds: Sequence[float], file: Path) -> None:
    """`seconds` holds the length of each recording."""
    if window > max(seconds) * (1 + 1e-9):
        raise InputError("window_too_long", file=file, window=window, seconds=max(seconds))


def hop_samples(hop: float, plan: Plan) -> int:
    if (samples := round(hop * plan.sample_rate)) < 1:
        raise InputError(
            "hop_too_short", hop=hop, step=1 / plan.sample_rate, usual=plan.samples / plan.sample_rate / 16
        )
    return samples


def _check_length(recording: Recording, samples: int) -> None:
    if recording.samples < samples:
        window = samples / recording.sample_rate
        raise InputError("recording_too_short", file=recording.path, seconds=recording.seconds, window=window)


def cut(recording: Recording, plan: Plan, hop: int) -> Iterator[Piece]:
    """The plan's channels in windows that start `hop` samples apart. Faults are reported at the end."""
    _check_length(recording, plan.samples)
    count, total = len(plan.channels), 0
    bands = {band.name: band.high for i in plan.indicators for band in (i.band, i.carrier) if band}
    if recording.unfiltered and (
        cut_off := [n for n, high in bands.items() if high > KEPT * plan.sample_rate / 2]
    ):
        note("band_in_filter", file=recording.path, bands=quoted(cut_off))
    faulty: Counter[tuple[str, str]] = Counter()
    own = recording.unfiltered.windows(plan.samples, hop) if recording.unfiltered else repeat(None)
    for (time, windows), unfiltered in zip(recording.windows(plan.samples, hop), own, strict=False):
        waveform = windows[:, :count]
        faults = plan.faults(waveform)
        if unfiltered:
            faults = {
                kind: faults[kind] | found for kind, found in plan.faults(unfiltered[1][:, :count]).items()
            }
        for kind, found in faults.items():
            faulty.update(
                {(kind, name): int(n) for name, n in zip(plan.channels, found.sum(axis=0), strict=True)}
            )
        total += len(time)
        sound = soundness.is_sound(faults)
        yield Piece(time, np.where(faults["gap"][..., None], 0.0, waveform), sound, faults["gap"])
    for (kind, name), windows_hit in (+faulty).items():
        fault = message(FAULTS[kind]).text
        note("unsound", file=recording.path, channel=name, fault=fault, count=windows_hit, total=total)


def measure_windows(recording: Recording, plan: Plan, hop: int) -> IndicatorSeries:
    """The indicators of each window. Those of a channel with a gap are NaN."""
    owners = [plan.channels.index(indicator.channel) for indicator in plan.indicators]
    parts = [
        (piece.time, np.where(piece.gaps[:, owners], np.nan, plan.measure(piece.waveform)), piece.sound)
        for piece in cut(recording, plan, hop)
    ]
    return IndicatorSeries(*map(np.concatenate, zip(*parts, strict=True)))


def _level(spectra: Spectra, indicator: Indicator, path: Path) -> Array:
    if indicator.kind not in ("band", "velocity", "overall", "rms"):
        raise InputError("needs_waveform", file=path, indicator=indicator.name)
    if band := indicator.band:
        edges = spectra.edges
        if band.high > edges[-1] * SLACK or band.low * SLACK < edges[0] - (edges[1] - edges[0]):
            raise InputError(
                "band_outside_spectrum", file=path, **asdict(band), first=edges[0], last=edges[-1]
            )
        resolution = np.diff(edges)[np.searchsorted(edges[1:-1], (band.low + band.high) / 2)]
        # The nominal frequencies of third octaves are rounded by a few per cent.
        if (band.high - band.low) * (
            SLACK if np.allclose(np.diff(edges[1:-1]), resolution) else 1.1
        ) < resolution:
            raise InputError("band_between_lines", file=path, **asdict(band), resolution=resolution)
    lines, weights = indicator.weights(spectra.frequency, spectra.edges)
    return np.sqrt(spectra.power[:, lines] @ weights)


def spectra_table(file: File, signals: Signals) -> IndicatorTable:
    """A row for each spectrum that a channel has in the file. An empty or a silent one is not sound."""
    found = read_spectra(file, signals.scaling, signals.speed)
    wanted = signals.indicators([spectra.name for spectra in found])
    if not signals.channels and not signals.bands:
        wanted = tuple(Indicator(spectra.name, "overall") for spectra in found)
    return _levels_table(as_source(file).file, found, wanted, signals.units)


def _levels_table(
    path: Path, found: list[Spectra], wanted: Sequence[Indicator], known: Mapping[str, str]
) -> IndicatorTable:
    offered = {spectra.name: spectra for spectra in found}
    channels = {}
    for name in dict.fromkeys(indicator.channel for indicator in wanted):
        spectra, unit = pick(offered, name, path), known.get(name)
        factor = conversion(name, spectra.unit, unit, path)[0]
        channels[name] = replace(spectra, unit=unit or spectra.unit, power=spectra.power * factor**2)
    values = np.column_stack(
        [_level(channels[i.channel], _with_gain(i, channels[i.channel].unit, path), path) for i in wanted]
    )
    alive = np.all([np.nansum(spectra.power, axis=1) > 0 for spectra in channels.values()], axis=0)
    sound = np.isfinite(values).all(axis=1) & alive
    if not sound.all():
        note("empty_spectra", file=path, count=int((~sound).sum()), total=len(sound))
    return IndicatorTable(
        [i.name for i in wanted], [i.unit(channels[i.channel].unit) for i in wanted], values, sound
    )


def _common_plan(files: Sequence[File], signals: Signals, window: float | None) -> Plan:
    """At the slowest file's rate, in the first one's units, and by default as long as the shortest."""
    first = open_for(files[0], signals)
    others = (open_for(file, signals) for file in files[1:])
    rates, seconds = zip(*((r.sample_rate, r.seconds) for r in chain([first], others)), strict=True)
    check_window(window or 0, seconds, first.path)
    rate = min(rates) if min(rates) * SLACK < rates[0] else rates[0]
    # One file that is cut short should not coarsen the spectra of all the others.
    least = np.median(seconds) / 2
    shortest = min(length for length in seconds if length >= least)
    window = window or min(int(shortest * rate + 0.01), LONGEST_WINDOW) / rate
    channels = [replace(channel, samples=round(window * rate)) for channel in first.channels]
    return plan_for(signals, replace(first, channels=channels, sample_rate=rate), window)


def _summary(recording: Recording, plan: Plan) -> tuple[Array, bool]:
    """Over the sound windows, which overlap by half: levels by their power, the rest by their mean."""
    if recording.samples < plan.samples:
        note(
            "left_out_short",
            file=recording.path,
            seconds=recording.seconds,
            window=plan.samples / plan.sample_rate,
        )
        return np.full(len(plan.indicators), np.nan), False
    series = measure_windows(recording, plan, plan.samples // 2)
    is_sound = bool(series.sound.mean() > 0.5)
    values = series.values[series.sound] if is_sound else series.values
    is_level = [
        indicator.kind not in ("mean", "p2p", "crest", "raw-rms", "p2p-ratio")
        for indicator in plan.indicators
    ]
    return np.where(is_level, np.sqrt(np.mean(values**2, axis=0)), values.mean(axis=0)), is_sound


def indicator_table(
    files: Sequence[File], signals: Signals, window: float | None = None, plan: Plan | None = None
) -> IndicatorTable:
    """A row for each recording or stored spectrum. With a `plan`, a model's own indicators."""
    stored = [holds_spectra(file) for file in files]
    recordings = [file for file, is_stored in zip(files, stored, strict=True) if not is_stored]
    if recordings and not plan:
        with unheard():
            plan = _common_plan(recordings, signals, window)
    table = (
        IndicatorTable(plan.names, plan.indicator_units, np.empty(0), np.empty(0, bool), plan)
        if plan
        else None
    )
    rows = []
    for done, (file, is_stored) in enumerate(zip(files, stored, strict=True)):
        progress("Reading recordings", done, len(files))
        if plan and not is_stored:
            rows.append(_summary(open_for(file, signals, plan), plan))
            continue
        row = _stored_row(file, signals, plan, table)
        table = table or row
        rows.append((row.values[0], bool(row.sound[0])))
    assert table
    return replace(table, values=np.array([row[0] for row in rows]), sound=np.array([row[1] for row in rows]))


def _stored_row(
    file: File, signals: Signals, plan: Plan | None, like: IndicatorTable | None
) -> IndicatorTable:
    path = as_source(file).file
    if plan:
        known = {name: unit for name, unit in zip(plan.channels, plan.units, strict=True) if unit}
        row = _levels_table(path, read_spectra(file, signals.scaling, signals.speed), plan.indicators, known)
    else:
        row = spectra_table(file, signals)
    if len(row.values) > 1:
        raise InputError("several_spectra", file=path, count=len(row.values))
    if not like:
        return row
    columns = [pick({name: at for at, name in enumerate(row.names)}, name, path) for name in like.names]
    factors = [
        conversion(row.names[at], row.units[at], unit, path)[0]
        for at, unit in zip(columns, like.units, strict=True)
    ]
    return replace(row, values=row.values[:, columns] * factors)


def path_in(index: Path, cell: object) -> Path:
    """A file that an index names, from the index's own folder, and as Windows may write it."""
    return index.parent / portable(cell).strip()


def listed_in(index: Source, cell: object) -> Source:
    """Such a file has no options of its own, so it takes the index's for reading dates."""
    return Source.model_construct(
        file=path_in(index.file, cell),
        time_format=index.time_format,
        timezone=index.timezone,
        spellings=index.spellings,
    )


def files_of(index: Source) -> list[Path]:
    """The column `file` of an index."""
    table = read_table(index, ["file"])
    cells = table.require("file", "file").cells
    if blank := [line for line, cell in zip(table.lines, cells, strict=True) if not as_text(cell)]:
        raise InputError("no_file_named", file=table.label, line=blank[0])
    return [path_in(index.file, cell) for cell in cells]
