"""Lets the sound and steady samples of a log through, one at a time and in bounded memory."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from hydroml.arrays import Array, Mask
from hydroml.intake.quality import SHORTEST_FREEZE, frozen
from hydroml.intake.times.clock import GAP, usual_step

FLAWS = ("missing", "limits", "spikes", "frozen")
FIRST = 12  # samples that are held to learn the interval and the scatter
HISTORY = 240
# In multiples of a sensor's scatter: a spike, and the spread and the widest swing of a steady window.
SPIKE, SPREAD, SWING = 5.0, 2.0, 6.0


@dataclass(frozen=True)
class Channels:
    """One entry for each sensor, in its unit."""

    noise: Array
    low: Array
    high: Array
    slack: Array  # the share of its reading by which it may wander in a steady window
    restless: Mask  # it never holds one value, other than zero, while others jitter


@dataclass
class Sample:
    time: float
    values: Array  # NaN where there is no sound reading
    extra: Array  # passed through
    scatter: Array = field(default_factory=lambda: np.zeros(0))  # the noise, or more if more is seen
    spiked: Mask | bool = False
    level: Array | None = None  # on the first sample of a steady stretch: the readings' mean there


def jitters(steps: Array) -> Mask:
    """Whether each column of differences goes both up and down."""
    return np.asarray((steps > 0).any(axis=0) & (steps < 0).any(axis=0))


class SteadySamples:
    """A sample is steady if any window that holds it is, so a clean step in the load costs no sample."""

    def __init__(self, channels: Channels, duration: float | None = None) -> None:
        """`duration` is that of a window in s; by default two minutes, within 10 to 60 samples."""
        self.channels, self.duration = channels, duration
        size = len(channels.noise)
        self.flaws = {flaw: np.zeros(size, dtype=int) for flaw in FLAWS}
        self.unsteady = np.zeros(size, dtype=int)  # windows that each sensor spoilt
        self.count = self.passed = self.stretch_count = 0
        self.stretches: deque[list[float]] = deque(maxlen=200)  # the latest: start, end and samples
        self.scatter = channels.noise
        self._length, self._step, self._open = 0, 1.0, False
        self._history: deque[Array] = deque(maxlen=HISTORY)
        self._held: list[Sample] = []
        self._near: deque[Array] = deque(maxlen=5)
        self._waiting: deque[Sample] = deque()  # for the two later samples that show a spike
        self._window: deque[Sample] = deque()
        self._unsent = 0
        self._latest, self._time = np.full(size, np.nan), -np.inf
        self._repeats, self._moved = np.zeros(size, dtype=int), np.zeros(size, dtype=bool)
        self._stuck = np.zeros(size, dtype=bool)

    def push(self, time: float, values: Array, extra: Array) -> list[Sample]:
        """The samples that have now proved steady, oldest first."""
        self.count += 1
        self._held.append(Sample(time, self._sound(values), extra))
        if self.count == FIRST or self.count % 20 == 0:
            self._measure_scatter()
        return list(self._release()) if self._length or self.count >= FIRST else []

    def close(self) -> list[Sample]:
        """At the end of the log. One that is shorter than a window is judged whole."""
        last = [*self._release(), *self._drain()] if self.count else []
        if not self.passed and 3 <= self.count == len(self._window) < self._length:
            last += self._judge()
        return last

    def _sound(self, values: Array) -> Array:
        missing = ~np.isfinite(values)
        outside = ~missing & ((values < self.channels.low) | (values > self.channels.high))
        lost = missing | outside
        same = values == self._latest
        self._moved |= ~lost & ~same & (self._latest == self._latest)
        self._repeats = np.where(lost, self._repeats, (self._repeats + 1) * same)
        self._stuck &= lost | same
        self._latest = np.where(lost, self._latest, values)
        self._history.append(self._latest)
        for k in np.flatnonzero(
            same & ~self._stuck & (self._repeats % SHORTEST_FREEZE == SHORTEST_FREEZE - 1)
        ):
            self._stuck[k] = self._is_frozen(int(k))
            for sample in self._unreleased() if self._stuck[k] else ():
                if sample.values[k] == values[k]:
                    sample.values[k] = np.nan
                    self.flaws["frozen"][k] += 1
        self.flaws["missing"] += missing
        self.flaws["limits"] += outside
        self.flaws["frozen"] += self._stuck & ~lost
        return np.where(lost | self._stuck, np.nan, values)

    def _unreleased(self) -> list[Sample]:
        return [*list(self._window)[len(self._window) - self._unsent :], *self._waiting, *self._held]

    def _is_frozen(self, k: int) -> bool:
        if not self._latest[k]:
            return False
        past = np.array([row[k] for row in self._history])
        if self._moved[k] and frozen(past[past == past])[-1]:
            return True
        early = not self._moved[k] or self.count - self._repeats[k] < 20  # too early to have shown its habits
        others = jitters(np.diff(list(self._history)[-SHORTEST_FREEZE:], axis=0))
        return bool(early and self.channels.restless[k] and others.mean() >= 0.5)

    def _measure_scatter(self) -> None:
        """From differences, whose medians a step does not move. A swing is smoother than noise."""
        if self.duration == 0:
            return
        past = np.array(self._history)
        first, second = (np.median(np.nan_to_num(np.abs(np.diff(past, n, axis=0))), axis=0) for n in (1, 2))
        seen, noise = second / 1.652, self.channels.noise  # white noise's median second difference
        louder = (seen > noise * (1.05 + 3.5 / len(past) ** 0.5)) & (second > 1.3 * first)
        self.scatter = np.where(louder, np.minimum(seen, 5 * noise), noise)

    def _release(self) -> Iterator[Sample]:
        if not self._length:
            self._step = usual_step(np.array([sample.time for sample in self._held]))
            steps = round((120 if self.duration is None else self.duration) / self._step)
            self._length = min(max(steps, 10), 60) if self.duration is None else min(max(steps, 1), 10_000)
        held, self._held = self._held, []
        for sample in held:
            # A logger that has slowed down for good has no gap at every step.
            step, self._time = sample.time - self._time, sample.time
            if not 0 <= step <= GAP * self._step:
                yield from self._drain()
                self._window.clear()
                self._open, self._unsent = False, 0
            if 0 < step < np.inf:
                self._step += 0.1 * (min(step, GAP * self._step) - self._step)
            last = self._near[-1] if self._near else sample.values
            self._near.append(np.where(np.isnan(sample.values), last, sample.values))
            self._waiting.append(sample)
            while len(self._waiting) > 2 and len(self._near) == 5:
                yield from self._admit(self._waiting.popleft())

    def _drain(self) -> Iterator[Sample]:
        while self._waiting:
            yield from self._admit(self._waiting.popleft())
        self._near.clear()

    def _admit(self, sample: Sample) -> list[Sample]:
        if self._length > 2 and len(self._near) > 2:
            usual = np.sort(self._near, axis=0)[len(self._near) // 2]
            spiked = np.abs(sample.values - usual) > SPIKE * self.scatter + 3 * self.channels.slack * np.abs(
                usual
            )
            sample.values[spiked], sample.spiked = np.nan, spiked
        self._window.append(sample)
        if len(self._window) > self._length:
            self._window.popleft()
        self._unsent = min(self._unsent + 1, self._length)
        return self._judge() if len(self._window) == self._length else []

    def _judge(self) -> list[Sample]:
        values = np.array([sample.values for sample in self._window])
        present = values == values
        counts = np.maximum(present.sum(axis=0), 1)
        level = np.where(present, values, 0).sum(axis=0) / counts
        squares = np.where(present, values - level, 0) ** 2
        unit = self.scatter**2 + (self.channels.slack * level) ** 2
        moving = (squares.sum(axis=0) > SPREAD**2 * unit * counts) | (squares.max(axis=0) > SWING**2 * unit)
        if moving.any():
            self.unsteady += moving
            self._open = False
            return []
        samples = [self._window[-k] for k in range(self._unsent, 0, -1) if present[-k].any()]
        self._unsent = 0
        if not samples:
            return []
        if not self._open or self._length == 1:
            samples[0].level = np.where(present.any(axis=0), level, np.nan)
        if not self._open:
            self.stretches.append([samples[0].time, samples[0].time, 0])
            self.stretch_count += 1
        for sample in samples:
            sample.scatter = self.scatter
            self.flaws["spikes"] += sample.spiked  # only here, since the crest of a surge looks like one too
        self._open, self.passed = True, self.passed + len(samples)
        self.stretches[-1][1:] = samples[-1].time, self.stretches[-1][2] + len(samples)
        return samples
