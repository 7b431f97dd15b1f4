"""Windows over a log: each row with those just before it. Does not import torch."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hydroml.arrays import Array, Indices, Mask

# Numbers in the windows that are handled at once, so that memory does not grow with the log.
BATCH_VALUES = 1 << 17


@dataclass(frozen=True)
class Windows:
    """The oldest row of each window comes first."""

    values: Array  # [windows, length, inputs]
    seen: Mask  # [windows, length]; false before the start of the log, and before a gap

    @classmethod
    def ending_at(cls, ends: Indices, rows: Array, stretch: Indices, length: int) -> Self:
        """`stretch` numbers the unbroken parts of the log `rows`."""
        at = ends[:, None] + np.arange(1 - length, 1)
        seen = (at >= 0) & (stretch[at.clip(0)] == stretch[ends, None])
        return cls(np.where(seen[..., None], rows[at.clip(0)], 0.0), seen)

    def shifted(self, steps: Array, lasted: Indices) -> Self:
        """With `steps` [windows, inputs] added to the last `lasted` rows of each window."""
        moved = np.arange(self.seen.shape[1])[::-1] < lasted[:, None]
        return type(self)(self.values + steps[:, None] * moved[..., None], self.seen)


def batch_size(size: int) -> int:
    """For windows of `size` numbers each."""
    return max(BATCH_VALUES // size, 1)


def pieces(count: int, size: int) -> list[slice]:
    """Cuts `count` such windows into batches. There is always at least one."""
    step = batch_size(size)
    return [slice(at, at + step) for at in range(0, max(count, 1), step)]
