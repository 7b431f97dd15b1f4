"""Tells a measurement from the value of a frozen sensor, without looking ahead."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

SHORTEST_FREEZE = 12
# A sensor's habits are known after the first number of changes, and are averaged over the second.
FEWEST_CHANGES, RECENT_CHANGES = 20, 100
FEW_ROWS = 16  # so many are always taken one by one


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

    def take(self, times: Sequence[float], values: Sequence[float]) -> None:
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
            self.since = times[-repeats]
        elif self.since is None:
            self.since = times[0]
        self.value, self.repeats, self.rising = last, repeats, rising
        self.changes, self.dwell, self.reversals = changes, dwell, reversals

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
    def frozen(self) -> bool:
        """It otherwise jitters, and now repeats one value for far longer than it does by chance."""
        # Nine in ten of a jittering sensor's dwells are shorter than this.
        usual = 1 + 2.3 * (self.dwell - 1)
        return self.can_freeze and self.repeats >= max(SHORTEST_FREEZE, 10 * usual)


def run_lengths(values: np.ndarray) -> np.ndarray:
    """For each row, the count of rows up to it that have its value without a break."""
    rows = np.arange(len(values))
    return 1 + rows - np.maximum.accumulate(rows * (values != np.roll(values, 1)))


class SensorColumns:
    """Takes the sensors through some rows.

    While a sensor changes in every row it is neither doubtful nor frozen. So it is left alone there, and gets
    those values in one go later. `due` has the other rows, each with the names of the sensors to look at.
    """

    def __init__(
        self,
        habits: Mapping[str, SensorHabits],
        times: list[float],
        columns: Mapping[str, np.ndarray],
        lists: Mapping[str, list[float]],
    ) -> None:
        """`lists` are the same `columns` as lists."""
        self.habits, self.times, self.lists = habits, times, lists
        self.taken = dict.fromkeys(habits, 0)  # the rows that each has had
        self.due: dict[int, Collection[str]] = dict.fromkeys(range(min(len(times), FEW_ROWS)), habits)
        self.runs = {name: run_lengths(columns[name]) for name in habits if len(times) > FEW_ROWS}
        for name, run in self.runs.items():
            odd = np.isnan(columns[name]) | (run > 1)
            # The two rows after a missing value show whether the sensor has moved on.
            for row in np.flatnonzero(odd | np.roll(odd, 1) | np.roll(odd, 2)).tolist():
                if row >= FEW_ROWS:
                    self.due[row] = (*self.due.get(row, ()), name)

    def take(self, row: int, after_gap: bool) -> list[str]:
        """Brings the sensors that are due up to and through the row. Returns those that are frozen in it."""
        frozen = []
        for name in self.habits if after_gap else self.due[row]:
            value = self.lists[name][row]
            if after_gap or value != value:
                self._bring(name, row).since = None
            if value != value:
                self.taken[name] = row + 1
            elif (sensor := self._bring(name, row + 1)).repeats >= SHORTEST_FREEZE and sensor.frozen:
                frozen.append(name)
        return frozen

    def rest(self, row: int) -> None:
        """The machine stands in this row, so a sensor may well hold still."""
        for name in self.habits:
            sensor = self._bring(name, row + 1)
            sensor.repeats, sensor.since = 0, None
        self.due[row + 1] = self.habits

    def finish(self) -> None:
        for name in self.habits:
            self._bring(name, len(self.times))

    def cannot_freeze_yet(self, row: int) -> bool:
        """Whether no sensor can freeze after this row, until one of `runs` reaches SHORTEST_FREEZE."""
        return all(
            (own.repeats < SHORTEST_FREEZE and own.repeats == self.runs[name][row]) or not own.can_freeze
            for name, own in self.habits.items()
        )

    def _bring(self, name: str, end: int) -> SensorHabits:
        if (first := self.taken[name]) < end:
            self.habits[name].take(self.times[first:end], self.lists[name][first:end])
            self.taken[name] = end
        return self.habits[name]
