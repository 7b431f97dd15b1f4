"""Time in a zone to avoid: a zone of the hill chart, or the loads at which the rope meets a resonance."""

import re
from collections.abc import Mapping
from typing import Any

from hydroml_serve.models.card import ModelCard
from hydroml_serve.monitoring.events import ALARM, WARNING, Episodes
from hydroml_serve.monitoring.rule import Calm, Mark, Memory, Row, RowColumns, Rule

# A unit may pass through a zone. It is warned at this row in it, and the alarm comes after these seconds.
ROWS, ALARM_AFTER = 3, 600
MARGIN = 0.1
# For a zone of which neither the card nor the plant file says whether it is to be avoided.
HARMFUL = re.compile(r"[ck]avit|avoid|rope|vortex|rough|surge|resonan|forbid|restrict|unsafe|unstab|no.?go")
HARMLESS = re.compile(r"free|without|(?<![a-z])(safe|no(?!.?go)|non)(?![a-z])")


def is_avoided(name: str, zone: Mapping[str, Any]) -> bool:
    if zone.get("avoid") is not None:
        return bool(zone["avoid"])
    return bool(HARMFUL.search(name.lower())) and not HARMLESS.search(name.lower())


class ZoneRule(Rule):
    def __init__(self, card: ModelCard, options: Mapping[str, Any]) -> None:
        super().__init__(card, options)
        zones, stated = card.extras.get("zones") or {}, options.get("avoid")
        self.zones = {
            name: Mark(f"zone_{name}", 0.5, "inside above", WARNING, f"In the zone {name}, to be avoided")
            for name, zone in zones.items()
            if (is_avoided(name, zone) if stated is None else name in stated)
        }
        if "rope_frequency" in card.ports:
            margin = card.extras.get("margin", MARGIN)
            self.zones["resonance"] = Mark("margin", margin, "resonance below", WARNING, "Resonance", True)
        self.marks = list(self.zones.values())
        self.index = self.marks[0].output if self.marks else None

    @classmethod
    def suits(cls, card: ModelCard) -> bool:
        zoned = any(f"zone_{name}" in card.ports for name in card.extras.get("zones") or ())
        return zoned or {"margin", "rope_frequency"} <= card.ports.keys()

    def step(self, row: Row, memory: Memory, events: Episodes) -> None:
        """The peak of an event is the time since the unit entered the zone."""
        if row.after_gap:
            memory.clear()
        for name, mark in self.zones.items():
            key, value = (
                f"zone {name}",
                row.answers.get(mark.output) if row.answers.get("in_domain") else None,
            )
            if value is not None and mark.is_passed(value):
                since, rows = memory.get(name, (row.time, 0))
                memory[name] = [since, rows + 1]
                if key in events or rows + 1 >= ROWS:
                    stay = row.time - (events.open[key].start if key in events else since)
                    events.mark(
                        key, ALARM if row.step and stay >= ALARM_AFTER else WARNING, name, stay, since
                    )
            else:
                memory.pop(name, None)
                events.settle(key, rows=ROWS)
        self.check_domain(row, events)

    def calm(self, rows: RowColumns) -> Calm | None:
        if not rows.answers.keys() >= {"in_domain", *(mark.output for mark in self.marks)}:
            return None
        calm = rows.answers["in_domain"].copy()
        for mark in self.marks:
            calm &= ~mark.is_passed(rows.answers[mark.output])
        return Calm(calm, lambda span, memory, events: 0 if memory.keys() & self.zones else len(span))


RULE = ZoneRule
