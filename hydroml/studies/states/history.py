"""The `history` of a states model: the rows before the one that it judges. Importing this costs no torch."""

import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from hydroml.arrays import Array
from hydroml.learners.sequence.windows import Windows
from hydroml_serve.models.card import ModelCard

CARD = "window"


@dataclass(frozen=True)
class HistoryLayout:
    """A history holds the mark, the number of rows seen, and then `length` − 1 rows, oldest first.

    The rows are as they were measured, so a later version with the same inputs can go on from it.
    """

    length: int  # the longest window of the study's candidates, so that another winner takes the same shape
    used: int  # the winner's window
    mark: int  # of the inputs' names and units. A history with another mark is ignored
    step: float | None  # s between the healthy rows, if they had times

    @staticmethod
    def mark_of(units: Mapping[str, str | None]) -> int:
        """Never 0, and small enough to survive single precision."""
        return 1 + zlib.crc32(repr(list(units.items())).encode()) % 2**20

    @classmethod
    def of(cls, card: ModelCard) -> Self | None:
        """None for a model without a history."""
        return cls(**card.extras[CARD]) if CARD in card.extras else None

    def card(self) -> dict[str, Any]:
        return {CARD: asdict(self)}

    def before(self, windows: Windows) -> Array:
        """The history that goes with the last row of each window."""
        count, seen = len(windows.seen), windows.seen[:, :-1]
        rows = windows.values[:, :-1] * seen[..., None]
        rows = rows.reshape(count, rows.shape[1] * rows.shape[2])
        return np.column_stack([np.full(count, float(self.mark)), seen.sum(axis=1), rows])

    def windows(self, rows: Array, history: Array) -> Windows:
        """The reverse of `before`."""
        count = np.where(history[:, 0] == self.mark, history[:, 1], 0)
        values = np.hstack([history[:, 2:], rows]).reshape(len(rows), self.length, -1)
        seen = np.arange(self.length)[::-1] <= count[:, None]
        return Windows(values * seen[..., None], seen)

    def after(self, windows: Windows) -> Array:
        """The history that goes with the row after each window."""
        return self.before(Windows(np.roll(windows.values, -1, axis=1), np.roll(windows.seen, -1, axis=1)))
