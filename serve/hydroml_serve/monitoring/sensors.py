"""Tells a measurement from the value of a frozen sensor, without looking ahead."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

SHORTEST_FREEZE = 12
# A sensor's habits are known after the first number of changes, and are averaged over the second.
FEWEST_CHANGES, RECENT_CHANGES = 20, 100
FEW_ROWS = 16  # so many are always taken one by one
# What a sensor did before so many changes has a weight of 1e-18 in its habits, which is lost in rounding.
REMEMBERED_CHANGES = 41 * RECENT_CHANGES


@dataclass(slots=True)
class SensorHabits:
    """How one sensor has moved so far, and for how long it has stood at its present value."""

    value: float | None = None
    repeats: int = 0  # rows with this value
    since: float | None = None  # the time of the first of them
    rising: bool = False
    changes: int = 0
    dwell: float = 1.0  # the mean number of rows with one value
    reversals: float = 0.0  # the share of changes that turn round

    def take(self, times: np.ndarray, values: Sequence[float]) -> None:
        """Values in order of time, none of them NaN."""
        last, repeats, rising = self.value, self.repeats, self.rising
        changes, dwell, reversals, weight = self.changes, self.dwell, self.reversals, 1 / RECENT_CHANGES
        for value in values:
            if value == last:
                repeats += 1
                continue
            if last is not None:
                changes += 1
                if changes <= RECENT_CHANGES:
                    weight = 1 / changes
                # One long freeze must not teach that long freezes are usual.
                dwell += weight * ((min(repeats, 10 * dwell) if repeats > 1 else 1.0) - dwell)
                if (value > last) is rising:
                    reversals -= weight * reversals
                else:
                    reversals, rising = reversals + weight * (1.0 - reversals), not rising
            last, repeats = value, 1
        if changes != self.changes or self.value is None:
            self.since = times.item(-repeats)
        elif self.since is None:
            self.since = times.item(0)
        self.value, self.repeats, self.rising = last, repeats, rising
        self.changes, self.dwell, self.reversals = changes, dwell, reversals

    def skip(self, values: np.ndarray) -> int:
        """Passes over the first of many values, which would leave no trace. Returns their count."""
        changes = np.flatnonzero(values[1:] != values[:-1]) + 1
        if (skipped := len(changes) - REMEMBERED_CHANGES) < RECENT_CHANGES:
            return 0
        self.changes += skipped + (self.value not in (None, values[0]))
        self.value = float(values[changes[skipped] - 1])
        return int(changes[skipped])

    @property
    def jitters(self) -> bool:
        return self.changes >= FEWEST_CHANGES and self.reversals > 0.25 and self.dwell <= 4

    @property
    def doubtful(self) -> bool:
        """It may have begun to freeze: by chance it would hold this long less than once in 1,000 times."""
        return self.repeats >= 2 and self.jitters and (1 - 1 / self.dwell) ** (self.repeats - 1) < 1e-3

    @property
    def can_freeze(self) -> bool:
        """A speed or a set point, which holds still or moves in ramps, is never frozen. Nor is zero."""
        return self.jitters and self.value != 0

    @property
    def frozen_from(self) -> float:
        """The repeats from which it is frozen: far more than a sensor that jitters has by chance."""
        # Nine in ten of a jittering sensor's dwells are shorter than this.
        usual = 1 + 2.3 * (self.dwell - 1)
        return max(SHORTEST_FREEZE, 10 * usual) if self.can_freeze else math.inf


def _repeats(habits: SensorHabits, values: np.ndarray) -> np.ndarray:
    """For each row, `habits.repeats` after it, if the machine does not stand. A missing value has 0."""
    known = values == values
    own = values if known.all() else values[known]
    repeats, same = np.ones(len(own), np.int32), np.flatnonzero(own[1:] == own[:-1]) + 1
    repeats[same] += same + 1 - np.maximum.accumulate(same * (np.diff(same, prepend=-1) > 1))
    if len(own) and own[0] == habits.value:
        repeats[: np.append(own != own[0], True).argmax()] += habits.repeats
    if own is values:
        return repeats
    spread = np.zeros(len(values), np.int32)
    spread[known] = repeats
    return spread


def _take_column(habits: SensorHabits, times: np.ndarray, values: np.ndarray) -> None:
    first = habits.skip(values) if len(values) > REMEMBERED_CHANGES else 0
    habits.take(times[first:], values[first:].tolist())


class SensorColumns(Mapping[str, SensorHabits]):
    """Takes the sensors through some rows. As a mapping, it gives their habits after the row `at`.

    A sensor is left alone until it may be frozen, lacks a value or is asked for, and then gets the values
    since in one go. `is_due` marks the rows in which `take` must be called.
    """

    def __init__(
        self, habits: Mapping[str, SensorHabits], times: np.ndarray, columns: Mapping[str, np.ndarray]
    ) -> None:
        self.habits, self.times, self.columns, self.at = habits, times, columns, 0
        self.taken = dict.fromkeys(habits, 0)  # the rows that each has had
        self.repeats = {n: _repeats(own, columns[n]) for n, own in habits.items() if len(times) > FEW_ROWS}
        self.is_due, self._due = [True] * len(times), np.ones((0, 0), bool)
        if self.repeats:
            self._due = np.array([(own == 0) | (own >= SHORTEST_FREEZE) for own in self.repeats.values()])
            self.is_due = np.logical_or.reduce(self._due).tolist()

    def __len__(self) -> int:
        return len(self.habits)

    def __iter__(self) -> Iterator[str]:
        return iter(self.habits)

    def __getitem__(self, name: str) -> SensorHabits:
        """One that changes in this row is neither doubtful nor frozen, so its other habits may be old."""
        sensor = self.habits[name]
        if self.repeats and (sensor.repeats != 1 or self.repeats[name].item(self.at) != 1):
            self._bring(name, self.at + 1)
        return sensor

    def take(self, after_gap: bool) -> list[str]:
        """Brings the sensors that are due up to and through the row. Returns those that are frozen in it."""
        row, frozen = self.at, []
        for name in self.habits if after_gap or not self.repeats else self._due_now():
            value = self.columns[name].item(row)
            if after_gap or value != value:
                self._bring(name, row).since = None
            if value != value:
                self.taken[name] = row + 1
            elif (own := self._bring(name, row + 1)).repeats >= SHORTEST_FREEZE:
                frozen += [name] * (own.repeats >= own.frozen_from)
        return frozen

    def rest(self) -> None:
        """The machine stands in this row, so a sensor may well hold still."""
        for name in self.habits:
            sensor = self._bring(name, self.at + 1)
            sensor.repeats, sensor.since = 0, None

    def finish(self) -> None:
        for name in self.habits:
            self._bring(name, len(self.times))

    def cannot_freeze_yet(self) -> bool:
        """Whether no sensor can freeze after this row, until its `repeats` next reach SHORTEST_FREEZE."""
        return not (self.is_due[self.at] and self.repeats) or not any(
            self.habits[name].can_freeze for name in self._due_now()
        )

    def frozen_rows(self, name: str) -> np.ndarray:
        """Before the first row: the mask of those in which `take` will find this sensor frozen."""
        values, repeats, sensor = self.columns[name], self.repeats[name], replace(self.habits[name])
        frozen = repeats >= SHORTEST_FREEZE
        if frozen.any():
            known = np.flatnonzero(repeats)
            values, repeats, taken = values[known], repeats[known], 0
            # Where each long run of one value starts, and where it stops.
            edges = np.flatnonzero(np.diff(frozen[known], prepend=False, append=False))
            for start, stop in edges.reshape(-1, 2).tolist():
                _take_column(sensor, known[taken : start + 1], values[taken : start + 1])
                frozen[known[start:stop]], taken = repeats[start:stop] >= sensor.frozen_from, start + 1
        return frozen

    def _due_now(self) -> Iterator[str]:
        return compress(self.habits, self._due[:, self.at].tolist())

    def _bring(self, name: str, end: int) -> SensorHabits:
        if (first := self.taken[name]) < end:
            _take_column(self.habits[name], self.times[first:end], self.columns[name][first:end])
            self.taken[name] = end
        return self.habits[name]
