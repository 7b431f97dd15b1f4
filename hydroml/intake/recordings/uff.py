"""Dataset 58 of the Universal File Format, as text or binary.

pyuff holds the whole file in memory, so the few fields that matter are read here, a piece at a time.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hydroml.arrays import Array
from hydroml.intake.recordings.abscissa import ORDERS, seconds_in, size_of
from hydroml.intake.recordings.channel import Channel, Spool, rate_of
from hydroml.intake.recordings.timing import on_grid
from hydroml.journal import note

MARK = re.compile(rb"(?:\xef\xbb\xbf)?\s*-1\s*")
# Fixed-width fields touch where a number is negative.
NUMBER = re.compile(rb"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|nan|inf)", re.IGNORECASE)
LONGEST_LINE = 1 << 16
UNKNOWN, TIME_RESPONSE, AUTO_SPECTRUM, DENSITY, SPECTRUM = 0, 1, 2, 9, 12
FREQUENCY_AXIS, RPM_AXIS, ORDER_AXIS = 18, 19, 20


@dataclass(frozen=True)
class Function:
    """One dataset 58."""

    name: str
    node: str  # the measuring point and direction, which tell functions of one name apart
    kind: int
    over_frequency: bool
    axis_unit: str  # empty for seconds or hertz
    unit: str | None
    first: float
    step: float | None  # None if each point has its own abscissa
    count: int
    columns: list[
        Callable[[int, int], Array]
    ]  # the abscissa if it is uneven, the real and any imaginary part

    @property
    def is_time_record(self) -> bool:
        is_real = len(self.columns) == 1 + (self.step is None)
        return self.kind in (UNKNOWN, TIME_RESPONSE) and is_real and not self.over_frequency


def read_uff(path: Path) -> list[Channel]:
    channels = []
    for f in read_functions(path):
        if not f.is_time_record:
            continue
        scale = seconds_in(f.axis_unit, f.name, path)
        if f.step is not None:
            channels.append(
                Channel(f.name, f.count, rate_of(scale * f.step), f.unit, f.columns[0], scale * f.first)
            )
        else:
            listed = Channel(f.name, f.count, None, f.unit, f.columns[1])
            channels += on_grid([listed], partial(_scaled, f.columns[0], scale), path)
    return channels


def _scaled(read: Callable[[int, int], Array], scale: float, start: int, stop: int) -> Array:
    return scale * read(start, stop)


def read_functions(path: Path) -> list[Function]:
    found, spool = [], Spool()
    with path.open("rb") as file:
        marked = False
        for line in _lines(file):
            fields = line.split()
            if marked and fields and fields[0].lower() in (b"58", b"58b"):
                found.append(_function(file, fields, spool, path))
            marked = bool(MARK.fullmatch(line))
    found = [function for function in found if function.count]
    for suffix in (lambda f, k: f.node), (lambda f, k: k + 1):
        counts = Counter((f.name, f.is_time_record) for f in found)
        found = [
            replace(f, name=f"{_given(f.name)} {suffix(f, k)}".strip())
            if counts[f.name, f.is_time_record] > 1
            else f
            for k, f in enumerate(found)
        ]
    return found


def _lines(file: BinaryIO) -> Iterator[bytes]:
    return iter(lambda: file.readline(LONGEST_LINE), b"")


def _text(line: bytes) -> str:
    try:
        return line.decode().rstrip()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace").rstrip()


def _given(text: str) -> str:
    return "" if text.strip().upper() == "NONE" else text.strip()


def _function(file: BinaryIO, opening: list[bytes], spool: Spool, path: Path) -> Function:
    head = [file.readline(LONGEST_LINE) for _ in range(11)]
    if not head[-1]:
        raise ValueError("it ends within a header")
    title, point, abscissa, ordinate = (_text(head[k]) for k in (0, 5, 7, 8))
    ordinate_type, count, even, first, step = _leading(head[6], 5, 7)
    (kind,), (axis,) = _leading(head[5], 1, 6), _leading(head[7], 1, 8)
    is_complex, count = ordinate_type in (5, 6), int(count)
    width = 1 + is_complex + (not even)
    if opening[0].lower() == b"58b":
        if len(opening) < 5 or not opening[4].isdigit():
            raise ValueError("the line that starts with 58b lacks its count of bytes")
        order = "<" if opening[1] == b"1" else ">"
        sizes = [4] * (not even) + [8 if ordinate_type in (4, 6) else 4] * (1 + is_complex)
        if not even and float(opening[4]) == 8 * width * count:
            sizes = [8] * width
        if opening[2] != b"2":
            raise ValueError("its numbers are not in IEEE format")
        held, columns = _binary(
            file, np.dtype([(f"f{k}", f"{order}f{s}") for k, s in enumerate(sizes)]), count, path
        )
    else:
        held, columns = _written(file, width, count, spool)
    if held < count:
        note("cut_short", file=path, samples=held)
    axis_unit = _given(abscissa[46:]) or {RPM_AXIS: "rpm", ORDER_AXIS: "orders"}.get(int(axis), "")
    return Function(
        name=title.strip() or "NONE",
        node=_given(point[31:41]) or ":".join(point[41:55].split()),
        kind=int(kind),
        over_frequency=axis in (FREQUENCY_AXIS, ORDER_AXIS)
        or axis_unit.lower() in ORDERS
        or size_of(axis_unit, "Hz") is not None,
        axis_unit=axis_unit,
        unit=_given(ordinate[46:]) or None,
        first=first,
        step=step if even else None,
        count=held,
        columns=columns,
    )


def _leading(line: bytes, count: int, record: int) -> list[float]:
    """The numbers with which a line of the header starts. The format counts these lines as records."""
    numbers = _numbers(b" ".join(line.split()[:count]))[:count]
    if len(numbers) < count or not (np.abs(numbers) < 1e18).all():
        raise ValueError(f"record {record} of a header lacks its numbers")
    return numbers.tolist()


def _numbers(text: bytes) -> Array:
    text = text.replace(b"D", b"E").replace(b"d", b"e").replace(b",", b".")
    try:
        return np.array(text.split(), dtype=np.float64)
    except ValueError:
        if rest := NUMBER.sub(b"", text).split():
            raise ValueError(f'"{_text(rest[0][:20])}" stands among its numbers') from None
        return np.array(NUMBER.findall(text), dtype=np.float64)


def _binary(
    file: BinaryIO, row: np.dtype, count: int, path: Path
) -> tuple[int, list[Callable[[int, int], Array]]]:
    offset = file.tell()
    held = max(0, min(count, (path.stat().st_size - offset) // row.itemsize))
    file.seek(offset + held * row.itemsize)

    def column(name: str) -> Callable[[int, int], Array]:
        return lambda start, stop: np.fromfile(path, row, stop - start, offset=offset + start * row.itemsize)[
            name
        ].astype(np.float64)

    return held, [column(name) for name in row.names or ()]


def _written(
    file: BinaryIO, width: int, count: int, spool: Spool
) -> tuple[int, list[Callable[[int, int], Array]]]:
    first = spool.rows
    batch: list[bytes] = []
    for line in chain(_lines(file), [b""]):
        # A last line without its end may stop in the middle of a number.
        ended = not line.endswith(b"\n") or (line.strip() == b"-1")
        if not ended:
            batch.append(line)
        if ended or len(batch) == 10_000:
            spool.append(_numbers(b"".join(batch)))
            batch.clear()
        if ended:
            break
    read = spool.column(first=first)

    def column(at: int) -> Callable[[int, int], Array]:
        return lambda start, stop: read(start * width, stop * width)[at::width]

    return max(0, min(count, (spool.rows - first) // width)), [column(at) for at in range(width)]
