"""Runs as series of indicators, with the index that a model should give along each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from hydroml.arrays import Array, Indices, Mask
from hydroml.intake.dataset import Dataset
from hydroml.intake.times.clock import runs as spans_of
from hydroml.signals.indicators import Plan

# In horizons. An alarm that starts more than REACH before an onset is false. The first AFTER of the surge
# is learned too, so that the alarm holds through it. The rest, up to READ, only widens the domain: by then
# the operator may have calmed the unit.
REACH, AFTER, READ = 1.5, 0.2, 1.0


@dataclass(frozen=True)
class Run:
    """Its sound windows only."""

    name: str
    time: Array  # s, at the end of each window
    values: Array  # [windows, indicators]
    stretch: Indices  # changes at each gap, where a model starts cold
    onset: float | None
    horizon: float
    found: bool = False  # the onset comes from the power swing
    slowing: Array | None = None  # [windows, channels, 2]: the waveform's variance and lag-1 autocorrelation
    later: Array | None = None  # [windows, indicators], from after the part that is learned

    @property
    def left(self) -> Array:
        """The time to the onset, in horizons."""
        return ((np.inf if self.onset is None else self.onset) - self.time) / self.horizon

    @property
    def target(self) -> Array:
        return np.clip(1 - self.left, 0, 1)

    @property
    def calm(self) -> Mask:
        """Where an alarm is false."""
        return self.left > REACH

    @property
    def countdown(self) -> Array:
        """s from the onset, or from the end of a stable run."""
        return self.time - (self.time[-1] if self.onset is None else self.onset)

    @property
    def parts(self) -> list[slice]:
        return spans_of(np.ones(len(self.time), dtype=bool), self.stretch)

    def only(self, sound: Mask, bridged: int) -> Self:
        """More than `bridged` windows in a row that are left out make a gap."""
        gaps = np.zeros(len(sound), dtype=np.intp)
        gaps[[span.start for span in spans_of(~sound) if span.stop - span.start > bridged]] = 1
        return replace(
            self,
            time=self.time[sound],
            values=self.values[sound],
            stretch=(self.stretch + np.cumsum(gaps))[sound],
            slowing=None if self.slowing is None else self.slowing[sound],
        )


@dataclass(frozen=True)
class Runs(Dataset):
    runs: Sequence[Run] = ()
    names: Sequence[str] = ()  # of the indicators
    levels: Mask = field(default_factory=lambda: np.empty(0, bool))  # those that are positive by nature
    hop: float = 0.0  # s
    overlap: int = 1
    plan: Plan | None = None  # None if every run is a table
    waveforms: Array | None = None  # a few real windows


def overlap_of(window: float, hop: float) -> int:
    """The hops in a window, and so the windows that one bad sample spoils."""
    return max(1, math.ceil(window / hop - 1e-6))


def folds_of(runs: Sequence[Run], count: int) -> Indices:
    """Whole runs, with the unstable ones spread evenly, and then the stable ones."""
    order = np.argsort([run.onset is None for run in runs], kind="stable")
    return np.argsort(order) % count
