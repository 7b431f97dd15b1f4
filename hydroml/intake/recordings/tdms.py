"""National Instruments' TDMS files."""

import logging
import weakref
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import TdmsFile
from nptdms.log import log_manager

from hydroml.arrays import Array
from hydroml.errors import InputError
from hydroml.intake.recordings.abscissa import ORDERS, seconds_in, size_of
from hydroml.intake.recordings.channel import Channel, rate_of
from hydroml.intake.recordings.tabular import TIME
from hydroml.intake.recordings.tdms_segments import stated_steps
from hydroml.intake.recordings.timing import on_grid
from hydroml.journal import note
from hydroml_serve.models.tables.cells import split_unit

# It would print its own word of a file that is cut short.
log_manager.set_level(logging.ERROR)
EPOCH = np.datetime64("1970-01-01", "us")


class _Open:
    """Keeps the file open while a channel is in use, since opening it reads the header of every segment."""

    def __init__(self, path: Path) -> None:
        stream = path.open("rb")
        weakref.finalize(self, stream.close)
        self.file = TdmsFile.open(stream)

    def read(self, channel: Any, start: int, stop: int) -> Array:
        return np.asarray(channel.read_data(start, stop - start), dtype=np.float64)


def read_tdms(path: Path) -> list[Channel]:
    opened = _Open(path)
    found = [
        c for group in opened.file.groups() for c in group.channels() if len(c) and c.dtype.kind in "fiub"
    ]
    if opened.file.file_status.incomplete_final_segment and found:
        note("cut_short", file=path, samples=min(map(len, found)))
    counts = Counter(channel.name for channel in found)
    steps, channels = stated_steps(path), []
    for group in opened.file.groups():
        clock = next((c for c in group.channels() if len(c) and _is_clock(c)), None)
        own = [
            c
            for c in found
            if c.group_name == group.name and c is not clock and not _is_spectrum(c.properties)
        ]
        listed = [_channel(opened, c, counts[c.name] > 1, steps.get(c.path, set()), path) for c in own]
        # A step of 1 is what LabVIEW writes when it was given none.
        timed = [
            c
            for c in listed
            if clock is not None and c.samples == len(clock) and c.sample_rate in (None, 1.0)
        ]
        if timed:
            even = on_grid(timed, _times(opened, clock, path), path)
            listed = [c for c in listed if c not in timed] + [
                replace(c, group=t.group) for c, t in zip(even, timed, strict=False)
            ]
        channels += listed
    return channels


def _is_clock(channel: Any) -> bool:
    return channel.dtype.kind == "M" or (
        channel.dtype.kind in "fiu" and bool(TIME.fullmatch(split_unit(channel.name)[0]))
    )


def _is_spectrum(properties: dict[str, Any]) -> bool:
    """LabVIEW stores one as a waveform whose axis is a frequency."""
    name, unit = (str(properties.get(key, "")).strip() for key in ("wf_xname", "wf_xunit_string"))
    return (
        name.lower() in ("frequency", *ORDERS[:2])
        or unit.lower() in ORDERS
        or size_of(unit, "Hz") is not None
    )


def _times(opened: _Open, clock: Any, path: Path) -> Callable[[int, int], Array]:
    if clock.dtype.kind == "M":
        first = clock.read_data(0, 1)[0]
        return lambda start, stop: (clock.read_data(start, stop - start) - first) / np.timedelta64(1, "s")
    unit = str(clock.properties.get("unit_string") or split_unit(clock.name)[1] or "")
    scale = seconds_in(unit or "ms" * clock.name.lower().endswith(("_ms", " ms")), clock.name, path)
    return lambda start, stop: scale * opened.read(clock, start, stop)


def _channel(opened: _Open, channel: Any, is_shared: bool, steps: set[float], path: Path) -> Channel:
    properties, name = (
        channel.properties,
        f"{channel.group_name}/{channel.name}" if is_shared else channel.name,
    )
    scale = seconds_in(str(properties.get("wf_xunit_string", "")).strip(), name, path)

    def read(start: int, stop: int) -> Array:
        # Not before it is read, so that the file's other channels can still be used.
        if steps and max(steps) > 1.001 * min(steps):
            values = ", ".join(f"{scale * step:g} s" for step in sorted(steps)[:5])
            raise InputError("channel_changes", file=path, channel=name, values=values)
        return opened.read(channel, start, stop)

    rate = rate_of(scale * float(properties.get("wf_increment", 0)))
    unit = str(properties.get("unit_string") or "").strip() or None
    return Channel(
        name,
        len(channel),
        rate,
        unit,
        read,
        _start(properties, scale),
        channel.group_name if is_shared else None,
    )


def _start(properties: dict[str, Any], scale: float) -> float | None:
    stamp, offset = properties.get("wf_start_time"), properties.get("wf_start_offset")
    # LabVIEW writes its own epoch, 1904, where a waveform has no date.
    if isinstance(stamp, np.datetime64) and stamp > EPOCH:
        return float((stamp - EPOCH) / np.timedelta64(1, "s")) + scale * float(offset or 0)
    return scale * float(offset) if offset else None
