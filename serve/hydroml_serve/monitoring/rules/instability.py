"""The alarm of a model that warns of a surge. Its threshold and release are inside the model."""

from collections.abc import Mapping
from typing import Any

from hydroml_serve.models.card import ModelCard
from hydroml_serve.monitoring.events import ALARM, OUT_OF_DOMAIN, Episodes
from hydroml_serve.monitoring.rule import HISTORY, Mark, Memory, Row, Rule


class InstabilityRule(Rule):
    over_time = True

    def __init__(self, card: ModelCard, options: Mapping[str, Any]) -> None:
        super().__init__(card, options)
        self.index = "aui"
        self.marks = [
            Mark("aui", card.extras["threshold"], "alarm from"),
            Mark("aui", card.extras["release"], "ends below"),
        ]

    @classmethod
    def suits(cls, card: ModelCard) -> bool:
        return {"threshold", "release"} <= card.extras.keys() and "aui" in card.ports

    def step(self, row: Row, memory: Memory, events: Episodes) -> None:
        answers = row.answers
        # A window that the model could not judge leaves it nothing to remember.
        if answers and answers["alarm"] and any(answers.get(HISTORY, [True])):
            events.mark(ALARM, ALARM, "aui", answers["aui"])
        # A waveform with a hole in it has no answer, and no single value that could be missed.
        if not answers.get("in_domain", bool(row.values)):
            events.mark(OUT_OF_DOMAIN, OUT_OF_DOMAIN, "aui")


RULE = InstabilityRule
