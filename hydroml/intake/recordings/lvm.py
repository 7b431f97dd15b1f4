"""LabVIEW measurement files: text, with a header for the file and one for each segment of data."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from hydroml.arrays import Array
from hydroml.errors import InputError
from hydroml.intake.recordings.abscissa import seconds_in
from hydroml.intake.recordings.channel import Channel, Spool, rate_of
from hydroml.intake.recordings.timing import on_grid
from hydroml.intake.text import code_page

BATCH = 20_000  # rows
Header = dict[str, list[str]]


@dataclass
class _Track:
    """One channel, through all segments."""

    unit: str | None
    step: float
    start: float
    spool: Spool = field(default_factory=lambda: Spool(2))  # the time and the value
    next: float = 0.0  # the time of the next sample, where the file has no column of times
    is_even: bool = True


def _number(text: str) -> float:
    with suppress(ValueError):
        if abs(number := float(text.replace(",", "."))) < 1e18:
            return number
    raise ValueError(f'"{text[:20]}" stands where its header needs a number')


def _numbers(cells: list[str]) -> Array:
    plain = [cell.replace(",", ".") or "nan" for cell in cells]
    try:
        return np.array(plain, dtype=np.float64)
    except ValueError:
        return np.asarray(pd.to_numeric(plain, errors="coerce"), dtype=np.float64)


def _rows(path: Path) -> Iterator[list[str]]:
    with path.open("rb") as file:
        start = file.read(1 << 16)
    encoding = "utf-8-sig" if "\ufffd" not in start.decode(errors="replace")[:-3] else code_page(start)
    delimiter = "," if b"Separator,Comma" in start else "\t"
    with path.open(encoding=encoding, errors="replace") as file:
        width = 0
        for line in iter(lambda: file.readline(1 << 22), ""):
            row = [cell.strip() for cell in line.rstrip("\r\n").split(delimiter)]
            if any(row) and (line.endswith("\n") or len(row) >= width):  # the last row may be cut short
                width = len(row)
                yield row


def _batches(path: Path) -> Iterator[tuple[Header, bool, list[list[str]]]]:
    """Rows of data, with the header over them, and whether they are the first under it."""
    header: Header = {}
    rows: list[list[str]] = []
    in_data = is_first = False
    for row in _rows(path):
        opens = row[0] == "Channels" or row[0].startswith("***")
        if rows and (opens or len(rows) == BATCH):
            yield header, is_first, rows
            rows, is_first = [], False
        if in_data and not opens:
            rows.append(row)
        elif row[0] != "***End_Special***" or "X_Value" not in header:
            header = header | {row[0]: row}
            in_data = row[0] == "X_Value"
            is_first = is_first or row[0] == "Channels"
        else:
            in_data = True
    if rows:
        yield header, is_first, rows


def _cell(header: Header, key: str, at: int) -> str:
    row = header.get(key, [])
    return row[at] if at < len(row) else ""


def _start(header: Header, at: int) -> float:
    """Of a segment, in seconds."""
    day, (hours, _, rest) = 0.0, _cell(header, "Time", at).partition(":")
    with suppress(ValueError):
        midnight = datetime.strptime(_cell(header, "Date", at), "%Y/%m/%d").replace(tzinfo=UTC)
        day = midnight.timestamp() + 3600 * _number(hours) + 60 * _number(rest[:2]) + _number(rest[3:])
    return day + _number(_cell(header, "X0", at) or "0")


def read_lvm(path: Path) -> list[Channel]:
    tracks: dict[str, _Track] = {}
    for header, is_first, rows in _batches(path):
        titles, timing = header["X_Value"], _cell(header, "X_Columns", 1).lower()
        for at, title in enumerate(titles):
            if (
                title.lower() in ("x_value", "comment", "")
                or _cell(header, "X_Dimension", at).lower() == "frequency"
            ):
                continue
            name = title if titles.count(title) == 1 else f"{title} {at}"
            scale = seconds_in(_cell(header, "X_Unit_Label", at), name, path)
            step, unit = (
                scale * _number(_cell(header, "Delta_X", at) or "0"),
                _cell(header, "Y_Unit_Label", at),
            )
            start = _start(header, at)
            track = tracks[name] = tracks.get(name) or _Track(unit or None, step, start)
            if (unit or None) != track.unit or not np.isclose(step, track.step, rtol=1e-3, atol=0):
                raise InputError(
                    "channel_changes",
                    file=path,
                    channel=name,
                    values=f"{track.step:g} s in {track.unit}, {step:g} s in {unit}",
                )
            cells = [row[at] if at < len(row) else "" for row in rows]
            # A slower channel ends before the others of its segment.
            while timing != "one" and cells and not cells[-1]:
                cells.pop()
            if timing == "no":
                times = _counted(track, start if is_first else None, len(cells))
            else:
                axis, track.is_even = at - 1 if timing == "multi" else 0, False
                times = scale * _numbers([row[axis] if axis < len(row) else "" for row in rows[: len(cells)]])
            track.spool.append(np.column_stack([times, _numbers(cells)])[np.isfinite(times)])
    return [channel for name, track in tracks.items() for channel in _channel(name, track, path)]


def _counted(track: _Track, start: float | None, count: int) -> Array:
    """A segment follows the last one, unless it starts later by more than the clock's jitter."""
    if (
        start is not None
        and track.step
        and start - track.start - track.next > max(0.5 * count * track.step, 0.1)
    ):
        track.next, track.is_even = round((start - track.start) / track.step) * track.step, False
    first, track.next = track.next, track.next + count * track.step
    return first + track.step * np.arange(count)


def _channel(name: str, track: _Track, path: Path) -> list[Channel]:
    channel = Channel(
        name, track.spool.rows, rate_of(track.step), track.unit, track.spool.column(1), track.start
    )
    if track.is_even:
        return [channel]
    timed = on_grid([channel], track.spool.column(0), path)
    return [replace(own, start=track.start) if track.next else own for own in timed]
