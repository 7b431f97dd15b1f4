"""Compares the event engine's short cuts through a long log with its plain way, a row at a time."""

from dataclasses import astuple

import numpy as np
import orjson
import pytest

from hydroml_serve.monitoring.rules import rule_for
from hydroml_serve.monitoring.watch import Watch


def _leaves(value):
    if isinstance(value, dict):
        return [leaf for key in sorted(value) for leaf in (key, *_leaves(value[key]))]
    return [leaf for own in value for leaf in _leaves(own)] if isinstance(value, list | tuple) else [value]


def outcome(model, times, values, cuts):
    """All that a watch finds and remembers, as one flat list, and the count of rows that its rule judged."""
    watch, answers, judged = Watch(rule_for(model.card), model), [], []
    step = watch.rule.step
    watch.rule.step = lambda row, *rest: (judged.append(row), step(row, *rest))
    for rows in np.split(np.arange(len(times)), cuts):
        answers += watch.take(times[rows], {name: own[rows] for name, own in values.items()})
    answers = [own | {"history": own.get("history", [])[:1]} for own in answers]  # no rule reads more of it
    events = sorted(map(astuple, watch.events.changes()), key=lambda event: event[:4])
    assert events
    return _leaves([events, sorted(watch.flaws.items()), orjson.loads(watch.saved()), answers]), len(judged)


def assert_judged_as_row_by_row(model, times, values, most_judged=1.0, rounding=1e-9):
    """Whole and in halves. Pieces of 16 rows are too short for any short cut."""
    expected, _ = outcome(model, times, values, range(16, len(times), 16))
    for cuts in [], [len(times) // 2]:
        found, judged = outcome(model, times, values, cuts)
        assert len(found) == len(expected)
        others = [(own, other) for own, other in zip(found, expected, strict=True) if own != other]
        assert [own for own, _ in others] == pytest.approx([own for _, own in others], rounding, rounding)
        assert judged <= most_judged * len(times)
