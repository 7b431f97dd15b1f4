"""The alarm of a model that warns of a surge. Its threshold and release are inside the model."""

from collections.abc import Mapping
from typing import Any

from hydroml_serve.models.card import ModelCard
from hydroml_serve.monitoring.events import ALARM, OUT_OF_DOMAIN, Episodes
from hydroml_serve.monitoring.rule import HISTORY, Calm, Mark, Memory, Row, RowColumns, Rule, before_peak

STRIDES = 32  # in a horizon


def stride_of(horizon: float, hop: float) -> int:
    """A sequence model moves its state on only once in so many windows, since they overlap."""
    return max(1, round(horizon / STRIDES / hop))


class InstabilityRule(Rule):
    over_time = True

    def __init__(self, card: ModelCard, options: Mapping[str, Any]) -> None:
        super().__init__(card, options)
        self.index = "aui"
        self.period = stride_of(card.extras.get("horizon", 1), card.extras.get("hop", 1))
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

    def calm(self, rows: RowColumns) -> Calm:
        """Rows are of one kind if they have the same events."""
        answers = rows.answers
        remembers = answers[HISTORY][:, 0] != 0 if HISTORY in answers else True
        causes = {ALARM: answers["alarm"] & remembers, OUT_OF_DOMAIN: ~answers["in_domain"]}

        def remember(span: range, memory: Memory, events: Episodes) -> int:
            if events.open.keys() != {key for key, own in causes.items() if own[span.start]}:
                return 0
            if ALARM in events:
                return before_peak(answers["aui"][span.start : span.stop], events.open[ALARM])
            return len(span) - (OUT_OF_DOMAIN in events)

        return Calm(1 + causes[ALARM] + 2 * causes[OUT_OF_DOMAIN], remember, causes.__contains__)


RULE = InstabilityRule
