"""A warning, and then an alarm, as the damage index nears the end of life at 1."""

from collections.abc import Mapping
from typing import Any

from hydroml_serve.models.card import ModelCard
from hydroml_serve.monitoring.events import ALARM, WARNING, Episodes
from hydroml_serve.monitoring.rule import Calm, Mark, Memory, Row, RowColumns, Rule

WARNING_FROM, ALARM_FROM, CLEAR_BELOW = 0.8, 0.9, 0.7


class DamageRule(Rule):
    # Damage does not heal between two recordings, however far apart they are.
    spans_gaps = over_time = True

    def __init__(self, card: ModelCard, options: Mapping[str, Any]) -> None:
        super().__init__(card, options)
        self.optional = [port for port in card.inputs if port.optional and port.name == "age"]
        self.index = "adi"
        self.marks = [
            Mark("adi", WARNING_FROM, "warning above", WARNING, "Near the end of life", anywhere=True),
            Mark("adi", ALARM_FROM, "alarm above", ALARM, "At the end of life", anywhere=True),
            Mark("adi", 1, "failure at"),
        ]

    @classmethod
    def suits(cls, card: ModelCard) -> bool:
        return any(port.name == "adi" for port in card.outputs) and "remaining_life" in card.ports

    def step(self, row: Row, memory: Memory, events: Episodes) -> None:
        if not row.answers:
            events.hold("adi")
        elif (adi := row.answers["adi"]) > WARNING_FROM:
            events.mark("adi", ALARM if adi > ALARM_FROM else WARNING, "adi", adi)
        else:
            events.settle("adi", adi < CLEAR_BELOW, rows=3)
        self.check_domain(row, events)

    def calm(self, rows: RowColumns) -> Calm:
        return Calm((rows.answers["adi"] <= WARNING_FROM) & rows.answers.get("in_domain", True))

    def strayed(self, row: Row) -> str:
        return "adi"


RULE = DamageRule
