"""What all feeds share: the latest value of each tag, and a connection that is made again when it fails."""

import asyncio
import logging
import math
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from hydroml_serve.logs import event
from hydroml_serve.models.tables.cells import folded
from hydroml_serve.models.tables.status import STATES
from hydroml_serve.monitoring.plant_file import FeedEntry, PlantFile, TagEntry

CONNECTING, CONNECTED, DOWN, REFUSED = "connecting", "connected", "down", "refused"
# Seconds: for an answer from the other side, and between two attempts to connect.
PATIENCE, FIRST_PAUSE, LONGEST_PAUSE = 4, 0.25, 5
# After so many values in a row that are out of order, the source's clock has jumped.
JUMPED = 3


class LinkRefused(Exception):
    """The other side is there, and does not accept the user or the certificate."""


def number(value: object) -> float:
    """NaN for what is no measured number."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str) and folded(value) in STATES:
        return STATES[folded(value)]
    try:
        found = float(value) if isinstance(value, int | float | str | Decimal) else math.nan
    except (ValueError, OverflowError):
        return math.nan
    return found if math.isfinite(found) else math.nan


@dataclass(eq=False)
class Tag:
    entry: TagEntry
    counts: Counter[str]  # its unit's, of the values that were not taken
    value: float = math.nan
    received: float | None = None  # by the monotonic clock
    stamp: float | None = None  # the source's time of the value
    fault: str | None = None  # why it has no value
    strays: int = 0

    def take(self, value: float, stamp: float | None = None, fault: str = "it is no number") -> None:
        if stamp is not None and self.stamp is not None and stamp <= self.stamp:
            if stamp < self.stamp:
                return self.stray("late")
            if value == self.value:
                self.counts["repeated"] += 1
                return None
        self.value, self.stamp, self.received, self.strays = value, stamp, time.monotonic(), 0
        self.fault = fault if math.isnan(value) else None
        if self.fault:
            self.counts["bad"] += 1
        return None

    def stray(self, kind: str) -> None:
        """A value with a wrong time is dropped. If more follow, the one that is held is no longer known."""
        self.counts[kind] += 1
        self.strays += 1
        if self.strays >= JUMPED or self.received is None:
            self.forget(f"its values are {kind}; check the clock of their source")

    def forget(self, fault: str | None = None) -> None:
        self.value, self.stamp, self.fault = math.nan, None, fault

    def current(self, now: float) -> float:
        expired = self.entry.hold and now - (self.received or 0) > self.entry.hold
        return math.nan if expired else self.value


class Link(ABC):
    kind: str
    # Whether a live connection shows that the source lives too, so that a tag may stay quiet for ever.
    vouches = False

    def __init__(self, entry: FeedEntry, plant: PlantFile, tags: Mapping[str, list[Tag]]) -> None:
        """`tags` are those of this feed, by unit."""
        self.entry, self.entries, self.plant, self.by_unit = entry, entry.entries, plant, tags
        self.state, self.error = CONNECTING, ""
        self.tags: dict[str, list[Tag]] = {}  # by address
        for tag in (tag for own in tags.values() for tag in own):
            self.tags.setdefault(tag.entry.address, []).append(tag)

    @abstractmethod
    async def session(self) -> None:
        """Connects, subscribes, calls `connected`, and takes values until the connection fails."""

    def connected(self) -> None:
        if self.state != CONNECTED:
            self.state, self.error = CONNECTED, ""
            event("feed connected", feed=self.kind)

    async def run(self) -> None:
        pause = FIRST_PAUSE
        while True:
            try:
                await self.session()
            except Exception as error:  # each library has its own, and none may end the feed
                pause = FIRST_PAUSE if self.state == CONNECTED else min(2 * pause, LONGEST_PAUSE)
                self.lost(error)
            await asyncio.sleep(pause)

    def lost(self, error: BaseException) -> None:
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        text = " ".join(str(error).split()) or (
            "no answer" if isinstance(error, TimeoutError) else repr(error)
        )
        state = REFUSED if isinstance(error, LinkRefused) else DOWN
        self.error = self.entry.scrubbed(text)[:300]
        if state != self.state:
            self.state = state
            event(f"feed {state}", logging.ERROR, feed=self.kind, error=self.error)
        for tag in (tag for own in self.tags.values() for tag in own):
            tag.forget()

    def described(self, unit: str) -> dict[str, Any]:
        faults = {tag.entry.name: tag.fault for tag in self.by_unit[unit] if tag.fault}
        return {"state": self.state, "error": self.error or None, "tags": faults}
