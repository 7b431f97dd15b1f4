"""From the novelty of each row to lasting alarms, with the inputs behind each."""

import math
from collections.abc import Mapping, Sequence
from itertools import repeat
from operator import add
from typing import Any

from hydroml_serve.models.card import ModelCard
from hydroml_serve.monitoring.events import ALARM, Episodes
from hydroml_serve.monitoring.rule import Calm, Mark, Memory, Row, RowColumns, Rule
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
        return Calm(rows.answers["novelty"] <= 1, self._remember)

    def _remember(self, last: Row, span: range, memory: Memory, events: Episodes) -> int:
        """Rows below the limit only push older ones out of the count, unless an alarm is under way."""
        persistence = self.card.extras["persistence"]
        if memory.get("lasting") or "waiting" in memory:
            return 0
        for _ in span[: 2 * persistence]:
            in_event(0.0, persistence, memory)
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
