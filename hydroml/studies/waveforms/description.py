"""What was understood of a recording or of stored spectra, in plain values."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hydroml.errors import InputError, message
from hydroml.intake.recordings.channel import PIECE, Channel
from hydroml.intake.recordings.formats import read_channels
from hydroml.intake.recordings.recording import with_rate
from hydroml.intake.recordings.signatures import format_of, is_recording
from hydroml.intake.recordings.spectra import Spectra, read_spectra
from hydroml.intake.recordings.tabular import is_sampled_fast
from hydroml.intake.study_file import validated
from hydroml.intake.tables.files import source_of
from hydroml.journal import note
from hydroml.signals import soundness
from hydroml.signals.indicators import SHORTEST
from hydroml.studies.waveforms.spec import Signals
from hydroml.studies.waveforms.windows import FAULTS

WINDOW = 1 << 14  # samples that are judged together


def describe_signals(path: Path, options: Mapping[str, Any]) -> dict[str, Any] | None:
    """None for a file that is better shown as a table."""
    own = {key: options[key] for key in ("sample_rate", "spectrum", "speed") if key in options}
    signals = validated(Signals, own, path)
    source = source_of(path, {key: value for key, value in options.items() if key not in own})
    if "spectrum" in own:
        return _describe_spectra(read_spectra(source, signals.scaling, signals.speed))
    stated = bool(own) or is_recording(source)
    if not stated and not is_sampled_fast(source):
        return None
    try:
        channels = [with_rate(channel, signals.sample_rate, path) for channel in read_channels(source)]
    except InputError as error:
        if stated:
            raise
        note("shown_as_table", cause=error.message.text)
        return None
    if not all(channel.sample_rate for channel in channels):
        note("rate_unknown", file=path)
    if shared := next((channel.name for channel in channels if channel.group), None):
        note("name_in_groups", file=path, channel=shared)
    first = min((channel.start for channel in channels if channel.start is not None), default=0.0)
    described = [_describe_channel(channel, first, path) for channel in channels]
    return {"kind": "recording", "format": format_of(path) or "table", "channels": described}


def _describe_channel(channel: Channel, first: float, path: Path) -> dict[str, Any]:
    low, high, missing, total = np.inf, -np.inf, 0, 0
    faulty: Counter[str] = Counter()
    size = min(WINDOW, channel.samples)
    for start in range(0, channel.samples, PIECE):
        values = channel.read(start, min(start + PIECE, channel.samples))
        known = np.abs(values) < soundness.LARGEST
        missing += int((~known).sum())
        low, high = values.min(initial=low, where=known), values.max(initial=high, where=known)
        if size >= SHORTEST:
            windows = values[: len(values) // size * size].reshape(-1, size)
            faulty.update({kind: int(found.sum()) for kind, found in soundness.faults(windows).items()})
            total += len(windows)
    for kind, count in (+faulty).items():
        note(
            "unsound",
            file=path,
            channel=channel.name,
            fault=message(FAULTS[kind]).text,
            count=count,
            total=total,
        )
    return {
        "name": channel.name.removeprefix(f"{channel.group}/") if channel.group else channel.name,
        "group": channel.group,
        "samples": channel.samples,
        "sample_rate": channel.sample_rate,
        "unit": channel.unit,
        "start": 0.0 if channel.start is None else round(channel.start - first, 6),
        "seconds": channel.samples / channel.sample_rate if channel.sample_rate else None,
        "missing": missing,
        "min": float(low) if low <= high else None,
        "max": float(high) if low <= high else None,
    }


def _describe_spectra(found: list[Spectra]) -> dict[str, Any]:
    described = [
        {
            "name": spectra.name,
            "unit": spectra.unit,
            "count": len(spectra.power),
            "lines": len(spectra.frequency),
            "from_hz": float(spectra.frequency[0]),
            "to_hz": float(spectra.frequency[-1]),
            "missing": int(np.isnan(spectra.power).sum()),
        }
        for spectra in found
    ]
    return {"kind": "spectra", "spectra": described}
