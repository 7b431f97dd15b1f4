"""From the alarm of each row to events, with the inputs behind each. Importing this costs no torch."""

import numpy as np

from hydroml.arrays import Array, Indices, Mask
from hydroml.intake.times.clock import runs
from hydroml.studies.contract import Event
from hydroml.studies.events import in_order
from hydroml.studies.logs import read_log
from hydroml.studies.query import Query

# Two rows running with this novelty need no more confirmation.
GROSS = 3.0
MOST_NAMED = 3


def _recent(marks: Mask, window: int, stretch: Indices) -> Indices:
    """How many of the last `window` rows are marked, since the last gap."""
    total, rows = np.append(0, np.cumsum(marks)), np.arange(len(marks))
    return total[rows + 1] - total[np.maximum(rows + 1 - window, np.searchsorted(stretch, stretch))]


def lasting(novelty: Array, persistence: int, stretch: Indices) -> Mask:
    """The rows of events. One starts when `persistence` alarms are the majority of the latest rows.

    It ends with the last alarm before they thin out to under half of that. A row without an answer is NaN.
    """
    window, alarm = 2 * persistence - 1, novelty > 1
    count = _recent(alarm, window, stretch)
    confirmed = (count >= persistence) | (_recent(novelty > GROSS, 2, stretch) == 2)
    rows = np.zeros(len(novelty), dtype=bool)
    for span in runs(confirmed | (2 * count >= persistence), stretch):
        if confirmed[span].any():
            first, last = confirmed[span].argmax(), np.flatnonzero(alarm[span])[-1]
            rows[span][first : last + 1] = True
    return rows


def behind(contributions: Array, names: list[str]) -> str:
    """The leading input, and those with at least half its share, joined by +."""
    shares = contributions.mean(axis=0)
    leading = np.argsort(-shares, kind="stable")[:MOST_NAMED]
    return "+".join(names[k] for k in leading if shares[k] >= shares.max() / 2)


def monitor(query: Query) -> list[Event]:
    log = read_log(query)
    names = [port.name for port in query.ports]
    whole = log.complete(names)
    answers = query.model({name: log.values[name][whole] for name in names})
    novelty, contributions = np.full(len(log), np.nan), np.zeros((len(log), len(names)))
    novelty[whole], contributions[whole] = answers["novelty"], answers["contributions"]
    rows = lasting(novelty, query.model.card.extras["persistence"], log.stretch)
    indicators = np.empty(len(log), dtype=object)
    for span in runs(rows, log.stretch):
        indicators[span] = behind(contributions[span][novelty[span] > 1], names)
    # A row out of the domain is an alarm here, so the only rows without a verdict are those without data.
    return in_order([*log.events(rows, "alarm", indicators, novelty), *log.unjudged(np.zeros_like(rows))])
