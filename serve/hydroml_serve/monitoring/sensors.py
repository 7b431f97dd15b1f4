"""Tells a measurement from the value of a frozen sensor, without looking ahead."""

from dataclasses import dataclass

SHORTEST_FREEZE = 12
# A sensor's habits are known after the first number of changes, and are averaged over the second.
FEWEST_CHANGES, RECENT_CHANGES = 20, 100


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

    def take(self, time: float, value: float) -> None:
        if value == self.value:
            self.repeats += 1
            if self.since is None:
                self.since = time
            return
        if self.value is not None:
            self.changes += 1
            weight, rising = 1 / min(self.changes, RECENT_CHANGES), value > self.value
            # One long freeze must not teach that long freezes are usual.
            self.dwell += weight * (min(max(self.repeats, 1), 10 * self.dwell) - self.dwell)
            self.reversals += weight * ((rising != self.rising) - self.reversals)
            self.rising = rising
        self.value, self.repeats, self.since = value, 1, time

    @property
    def jitters(self) -> bool:
        return self.changes >= FEWEST_CHANGES and self.reversals > 0.25 and self.dwell <= 4

    @property
    def doubtful(self) -> bool:
        """It may have begun to freeze: by chance it would hold this long less than once in 1,000 times."""
        return self.repeats >= 2 and self.jitters and (1 - 1 / self.dwell) ** (self.repeats - 1) < 1e-3

    @property
    def frozen(self) -> bool:
        """It otherwise jitters, and now repeats one value for far longer than it does by chance.

        A speed or a set point, which holds still or moves in ramps, is never frozen. Nor is zero.
        """
        # Nine in ten of a jittering sensor's dwells are shorter than this.
        usual = 1 + 2.3 * (self.dwell - 1)
        return self.jitters and self.value != 0 and self.repeats >= max(SHORTEST_FREEZE, 10 * usual)
