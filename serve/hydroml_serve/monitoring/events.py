"""Events, and how they open, escalate and close as the rows go by."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

OK, OUT_OF_DOMAIN, NO_DATA, WARNING, ALARM, TRIP = LEVELS = (
    "ok",
    "out_of_domain",
    "no_data",
    "warning",
    "alarm",
    "trip",
)
RANK = {level: rank for rank, level in enumerate(LEVELS)}
# An event that `settle` keeps open ends after so many rows without its cause, even if they are not clear.
LONGEST_WAIT = 60


@dataclass(slots=True)
class Episode:
    """An event while the engine follows it. Times are in seconds."""

    start: float
    end: float  # the last row that had its cause
    indicator: str
    level: str  # the highest so far
    peak: float | None = None
    open: bool = True
    clear: int = 0  # rows in a row that were well clear of the limit
    waited: int = 0  # rows since `end`
    detail: str | None = None  # in a sentence, where a rule has more to say
    id: int | None = None  # in the store


class Episodes:
    """The open events of one model on one unit, each under a key of the rule's choice.

    An event closes after the first row in which the rule calls none of `mark`, `hold` and `settle` for it.
    """

    def __init__(self, saved: Mapping[str, Mapping[str, Any]]) -> None:
        self.open = {key: Episode(**fields) for key, fields in saved.items()}
        self.time = 0.0
        self._kept: set[str] = set()
        self._changed: dict[int, Episode] = {}

    def __contains__(self, key: str) -> bool:
        return key in self.open

    def mark(
        self, key: str, level: str, indicator: str, size: float | None = None, start: float | None = None
    ) -> Episode:
        """This row has the event's cause. Opens, extends or escalates it.

        The peak is the `size` farthest from 0, and the event takes the indicator of that row.
        `start` dates a new event back to where its cause began.
        """
        if (event := self.open.get(key)) is None:
            event = Episode(self.time if start is None else start, self.time, indicator, level)
            self.open[key] = event
        elif RANK[level] > RANK[event.level]:
            event.level = level
        if size is not None and size - size == 0 and (event.peak is None or abs(size) > abs(event.peak)):
            event.peak, event.indicator = size, indicator
        event.end, event.clear, event.waited = self.time, 0, 0
        self._kept.add(key)
        self._changed[id(event)] = event
        return event

    def hold(self, key: str) -> None:
        """This row says nothing of the event. It stays open, and its end stays where it is."""
        self._kept.add(key)

    def settle(self, key: str, clear: bool = True, rows: int = 5) -> None:
        """This row lacks the cause. The event closes once `rows` in a row are `clear` of the limit.

        So a value that hovers at its limit gives one event.
        """
        if event := self.open.get(key):
            event.clear, event.waited = (event.clear + 1) * clear, event.waited + 1
            if event.clear < rows and event.waited < LONGEST_WAIT:
                self._kept.add(key)

    def end_row(self) -> None:
        if self.open:
            for key in [key for key in self.open if key not in self._kept]:
                event = self.open.pop(key)
                event.open, self._changed[id(event)] = False, event
        self._kept.clear()

    def changes(self) -> list[Episode]:
        """The events that opened, grew or closed since the last call."""
        changed, self._changed = list(self._changed.values()), {}
        return changed
