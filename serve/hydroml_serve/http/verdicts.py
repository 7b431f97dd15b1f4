"""The worst row of a batch, so that a model's page shows an alarm that is not in the last one."""

from collections.abc import Sequence

import numpy as np

from hydroml_serve.models.card import ModelCard
from hydroml_serve.models.model import Feed, Model
from hydroml_serve.monitoring.events import ALARM, OUT_OF_DOMAIN, RANK, TRIP
from hydroml_serve.monitoring.rule import Mark, Rule
from hydroml_serve.monitoring.rules import rule_for


def rule_of(model: Model) -> Rule:
    """It is kept with the model. A card that its rule cannot read still lets the model answer."""
    if "rule" not in model.notes:
        try:
            model.notes["rule"] = rule_for(model.card)
        except (LookupError, TypeError, AttributeError):
            model.notes["rule"] = Rule(ModelCard(), {})
    return model.notes["rule"]


def worst_row(outputs: Feed, marks: Sequence[Mark]) -> int | None:
    """The last of the rows with the highest level, or None if that is the last row of all."""
    inside = outputs.get("in_domain")
    tests = [(RANK[level], outputs[level]) for level in (TRIP, ALARM) if level in outputs]
    for mark in marks:
        if mark.level and (values := outputs.get(mark.output)) is not None:
            passed = mark.is_passed(values)
            tests.append((RANK[mark.level], passed if inside is None or mark.anywhere else passed & inside))
    if inside is not None and inside.dtype == bool:
        tests.append((RANK[OUT_OF_DOMAIN], ~inside))
    for _, rows in sorted(tests, key=lambda test: -test[0]):
        if rows.ndim == 1 and rows.dtype == bool and rows.any():
            return None if rows[-1] else int(np.flatnonzero(rows)[-1])
    return None
