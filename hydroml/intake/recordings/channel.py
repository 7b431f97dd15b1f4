"""One channel of a file, before it is aligned with any other."""

import tempfile
import weakref
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hydroml.arrays import Array

PIECE = 1 << 20  # values that are held at once


@dataclass(frozen=True)
class Channel:
    name: str
    samples: int
    sample_rate: float | None
    unit: str | None
    read: Callable[[int, int], Array]  # from one sample up to another, with NaN in a gap
    start: float | None = None  # s, on a clock that the file's channels share
    group: str | None = None  # where the name alone would not do, and so starts with it


def measurable(values: Array) -> Array:
    """With NaN for a number that no instrument gives. Its square would overflow."""
    sound = np.abs(values) < 1e100
    return values if sound.all() else np.where(sound, values, np.nan)


def rate_of(step: float) -> float | None:
    """None for a step that no sampling has."""
    return float(f"{1 / step:.12g}") if 1e-12 < step < 1e9 else None


class Spool:
    """Rows of numbers in a temporary file, for formats in which a sample cannot be looked up."""

    def __init__(self, width: int = 1) -> None:
        self.width, self.rows = width, 0
        self.file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self.file.close)

    def append(self, values: ArrayLike) -> None:
        rows = np.ascontiguousarray(values, dtype=np.float64).reshape(-1, self.width)
        self.file.seek(0, 2)
        self.file.write(rows.tobytes())
        self.rows += len(rows)

    def column(self, column: int = 0, first: int = 0) -> Callable[[int, int], Array]:
        """A channel's `read`, for a column that starts in the row `first`."""

        def read(start: int, stop: int) -> Array:
            values, step = np.empty(stop - start), max(1, PIECE // self.width)
            self.file.seek(8 * self.width * (first + start))
            for at in range(0, len(values), step):
                part = values[at : at + step]
                part[:] = np.frombuffer(self.file.read(8 * self.width * len(part)))[column :: self.width]
            return values

        return read
