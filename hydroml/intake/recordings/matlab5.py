"""The real matrices in a MAT file of version 5 to 7, unpacked a piece at a time.

scipy holds a whole variable in memory, and a recording is often a single one.
"""

import math
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hydroml.arrays import Array
from hydroml.intake.recordings.channel import Spool

NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
MATRIX, COMPRESSED = 14, 15
CELL, STRUCTURE, NUMERIC = 1, 2, range(6, 16)
COMPLEX_OR_LOGICAL = 0x800 | 0x200
CHUNK = 1 << 18  # bytes
DEEPEST, MOST_AXES = 8, 64


@dataclass(frozen=True)
class Matrix:
    name: str
    shape: tuple[int, ...]
    read: Callable[[int, int], Array]  # column after column


class _Stream:
    """One variable's bytes."""

    def __init__(self, file: BinaryIO, order: str, compressed: bool = False) -> None:
        self.file, self.order, self.position = file, order, 0
        self.unpacker = zlib.decompressobj() if compressed else None

    def read(self, size: int) -> bytes:
        content = b"" if self.unpacker else self.file.read(size)
        while self.unpacker and len(content) < size and not self.unpacker.eof:
            packed = self.unpacker.unconsumed_tail or self.file.read(1 << 14)
            content += (part := self.unpack(packed, size - len(content)))
            if not packed and not part:
                break
        if len(content) < size:
            raise ValueError("it ends within a variable")
        self.position += size
        return content

    def unpack(self, packed: bytes, most: int) -> bytes:
        assert self.unpacker
        try:
            return self.unpacker.decompress(packed, most)
        except zlib.error:
            raise ValueError("a compressed variable cannot be unpacked") from None

    def skip_to(self, position: int) -> None:
        while self.position < position:
            self.read(min(CHUNK, position - self.position))

    def integers(self, content: bytes) -> list[int]:
        if not 0 < len(content) <= 4 * MOST_AXES or len(content) % 4:
            raise ValueError("the header of a variable has a wrong length")
        return np.frombuffer(content, f"{self.order}u4").tolist()

    def tag(self) -> tuple[int, int, int]:
        """The type and the size of the next element, and the position after it."""
        (kind,) = self.integers(self.read(4))
        if kind >> 16:  # up to four bytes share the tag's eight
            return kind & 0xFFFF, kind >> 16, self.position + 4
        (size,) = self.integers(self.read(4))
        return kind, size, self.position + size + -size % 8

    def element(self) -> bytes:
        _, size, end = self.tag()
        if size > CHUNK:
            raise ValueError("the header of a variable is too long")
        content = self.read(size)
        self.skip_to(end)
        return content


def read_matrices(path: Path) -> Iterator[Matrix]:
    spool, length = Spool(), path.stat().st_size
    with path.open("rb") as file:
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        while (start := file.tell()) < length:
            kind, size, _ = _Stream(file, order).tag()
            file.seek(start + 8 * (kind == COMPRESSED))
            stream = _Stream(file, order, kind == COMPRESSED)
            yield from _walk(stream, "", spool, 0)
            if stream.unpacker and not stream.unpacker.eof:
                # Only the checksum at the very end shows that the bytes were damaged.
                rest = file.read(max(0, start + 8 + size - file.tell()))
                stream.unpack(stream.unpacker.unconsumed_tail + rest, CHUNK)
            file.seek(start + 8 + size)


def _walk(stream: _Stream, name: str, spool: Spool, depth: int) -> Iterator[Matrix]:
    kind, size, _ = stream.tag()
    end = stream.position + size
    flags = stream.integers(stream.element())[0] if kind == MATRIX and size and depth <= DEEPEST else 0
    sort = flags & 0xFF
    if sort in (CELL, STRUCTURE, *NUMERIC) and not flags & COMPLEX_OR_LOGICAL:
        shape = tuple(stream.integers(stream.element()))
        own = stream.element().decode(errors="replace")
        # MATLAB keeps the insides of its objects in a variable without a name.
        if (name := name or own) and sort in NUMERIC:
            yield _matrix(stream, name, shape, spool)
        elif name:
            for member in _members(stream, name, math.prod(shape), sort):
                yield from _walk(stream, member, spool, depth + 1)
    stream.skip_to(end)


def _members(stream: _Stream, name: str, count: int, sort: int) -> Iterator[str]:
    if sort == CELL:
        return (f"{name}({k + 1})" for k in range(count))
    width, names = stream.integers(stream.element())[0] or 1, stream.element().decode("latin-1")
    fields = [names[at : at + width].partition("\0")[0] for at in range(0, len(names), width)]
    owners = (f"{name}({k + 1})" if count > 1 else name for k in range(count if fields else 0))
    return (f"{owner}.{field}" for owner in owners for field in fields)


def _matrix(stream: _Stream, name: str, shape: tuple[int, ...], spool: Spool) -> Matrix:
    kind, size, _ = stream.tag()
    if kind not in NUMBERS or size != math.prod(shape) * np.dtype(NUMBERS[kind]).itemsize:
        raise ValueError(f'the numbers of "{name}" do not fit its size')
    first = spool.rows
    for at in range(0, size, CHUNK):
        spool.append(np.frombuffer(stream.read(min(CHUNK, size - at)), stream.order + NUMBERS[kind]))
    return Matrix(name, shape, spool.column(first=first))
