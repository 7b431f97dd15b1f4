"""From the novelty of each row to lasting alarms, with the inputs behind each."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import repeat
from operator import add
from typing import Any

import numpy as np

from hydroml_serve.models.card import ModelCard
from hydroml_serve.monitoring.events import ALARM, Episodes
from hydroml_serve.monitoring.rule import Calm, Mark, Memory, Row, RowColumns, Rule, before_peak
from hydroml_serve.monitoring.sensors import SHORTEST_FREEZE

# Two rows running with this novelty need no more confirmation.
GROSS = 3.0
MOST_NAMED = 3


def in_event(novelty: float, persistence: int, memory: Memory) -> bool:
    """An event starts when `persistence` of the last 2 × `persistence` − 1 rows are in alarm.

    It goes on while they are at least half as many. A row without an answer is NaN.
    """
    latest = memory["latest"] = [*memory.get("latest", ()), novelty > 1][1 - 2 * persistence :]
    count, gross = sum(latest), novelty > GROSS
    confirmed = count >= persistence or (gross and memory.get("gross", False))
    lasting = confirmed or (memory.get("lasting", False) and 2 * count >= persistence)
    memory["gross"], memory["lasting"] = gross, lasting
    return bool(lasting)


def behind(shares: Mapping[str, float]) -> str:
    """The leading input, and those with at least half its share, joined by +."""
    leading = sorted(shares, key=shares.__getitem__, reverse=True)[:MOST_NAMED]
    least = shares[leading[0]] / 2
    return "+".join([name for name in leading if shares[name] >= least])


class NoveltyRule(Rule):
    """A row out of the domain is an alarm here, so it has no event of its own."""

    over_time = True

    def __init__(self, card: ModelCard, options: Mapping[str, Any]) -> None:
        super().__init__(card, options)
        self.index, self.marks = "novelty", [Mark("novelty", 1, "alarm above")]
        self.names = [port.name for port in self.inputs]

    @classmethod
    def suits(cls, card: ModelCard) -> bool:
        return "persistence" in card.extras and {"novelty", "contributions"} <= card.ports.keys()

    def step(self, row: Row, memory: Memory, events: Episodes) -> None:
        if row.after_gap:
            memory.clear()
        novelty, shares = row.answers.get("novelty", math.nan), row.answers.get("contributions", [])
        # A stuck value is soon at odds with the others. Such rows wait until the sensor moves, or is frozen.
        if novelty > 1 and row.sensors[self.names[shares.index(max(shares))]].doubtful:
            waiting = memory.setdefault("waiting", [])
            if len(waiting) < SHORTEST_FREEZE:
                waiting.append([row.time, novelty, shares])
                events.hold(ALARM)
                return
        waiting = memory.pop("waiting", [])
        for time, own, parts in [*(waiting if row.answers else []), (row.time, novelty, shares)]:
            events.time = time
            self._judge(own, parts, memory, events)

    def calm(self, rows: RowColumns) -> Calm:
        """Rows below the limit are one kind. Those above it are another, if their leading sensor moves."""
        novelty, shares = rows.answers["novelty"], rows.answers["contributions"]
        moves = np.array([rows.repeats[name] == 1 for name in self.names])
        above = (novelty > 1) & moves[shares.argmax(axis=1), np.arange(len(shares))]
        kinds = (novelty <= 1) + 2 * (above & np.isfinite(shares).all(axis=1))
        return Calm(kinds, partial(self._remember, novelty, shares), ALARM.__eq__)

    def _remember(
        self, novelty: np.ndarray, shares: np.ndarray, span: range, memory: Memory, events: Episodes
    ) -> int:
        """Rows below the limit change no event while there is none, and those above it draw one out."""
        persistence, is_above = self.card.extras["persistence"], novelty[span.start] > 1
        if "waiting" in memory or not is_above == memory.get("lasting", False) == (ALARM in events):
            return 0
        if is_above:
            span = span[: before_peak(novelty[span.start : span.stop], events.open[ALARM])]
            before = [memory.get("shares", {}).get(name, 0.0) for name in self.names]
            total = np.vstack([before, shares[span.start : span.stop]]).cumsum(axis=0)[-1]
            memory["shares"] = dict(zip(self.names, total.tolist(), strict=True))
        for at in span[-2 * persistence :]:
            in_event(novelty.item(at), persistence, memory)
        return len(span)

    def _judge(self, novelty: float, shares: Sequence[float], memory: Memory, events: Episodes) -> None:
        if not in_event(novelty, self.card.extras["persistence"], memory):
            memory.pop("shares", None)
        elif novelty > 1:
            before = map(memory.get("shares", {}).get, self.names, repeat(0.0))
            memory["shares"] = dict(zip(self.names, map(add, before, shares), strict=True))
            events.mark(ALARM, ALARM, "", novelty).indicator = behind(memory["shares"])
        else:
            events.hold(ALARM)


RULE = NoveltyRule
