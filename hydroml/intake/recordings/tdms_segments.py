"""The step of each TDMS channel in every segment. npTDMS keeps only the last one."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

HAS_METADATA, BIG_ENDIAN = 1 << 1, 1 << 6
STRING, SINGLE, DOUBLE = 0x20, 9, 10
SIZES = {
    1: 1,
    2: 2,
    3: 4,
    4: 8,
    5: 1,
    6: 2,
    7: 4,
    8: 8,
    9: 4,
    10: 8,
    11: 16,
    0x19: 4,
    0x1A: 8,
    0x21: 1,
    0x44: 16,
}
DAQMX_SCALERS = {0x1269: 20, 0x1369: 20, 0x126A: 17}  # bytes of each


def _metadata(path: Path) -> Iterator[tuple[str, bytes]]:
    size = path.stat().st_size
    with path.open("rb") as file:
        while len(lead := file.read(28)) == 28 and lead.startswith(b"TDSm"):
            order = ">" if lead[4] & BIG_ENDIAN else "<"
            length, head = struct.unpack(f"{order}QQ", lead[12:])
            end = file.tell() + length
            if lead[4] & HAS_METADATA and head <= min(length, size):
                yield order, file.read(head)
            file.seek(min(end, size))


def _steps(order: str, content: bytes) -> Iterator[tuple[str, float]]:
    at = 0

    def take(count: int) -> bytes:
        nonlocal at
        at += count
        return content[at - count : at]

    def number() -> int:
        return int(struct.unpack(f"{order}I", take(4))[0])

    for _ in range(number()):
        name, index = take(number()).decode(errors="replace"), number()
        if index in DAQMX_SCALERS:
            take(16)
            take(number() * DAQMX_SCALERS[index])
            take(4 * number())
        elif index not in (0, 0xFFFFFFFF):
            take(20 if number() == STRING else 12)
        for _ in range(number()):
            key, kind = take(number()), number()
            value = take(number() if kind == STRING else SIZES[kind])
            if key == b"wf_increment" and kind in (SINGLE, DOUBLE):
                yield name, struct.unpack(order + "fd"[kind == DOUBLE], value)[0]


def stated_steps(path: Path) -> dict[str, set[float]]:
    """By each channel's path."""
    found: dict[str, set[float]] = {}
    for order, content in _metadata(path):
        if b"wf_increment" in content:
            with suppress(struct.error, KeyError):  # npTDMS has judged the file already
                for name, step in _steps(order, content):
                    found.setdefault(name, set()).add(step)
    return found
