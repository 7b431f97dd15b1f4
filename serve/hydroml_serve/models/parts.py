"""An input with a named place for each of several things. In a table, each is a column: `available_U1`."""

from collections.abc import Iterable

import numpy as np

from hydroml_serve.models.card import ModelCard, PortCard
from hydroml_serve.models.tables.cells import folded

CARD = "parts"  # for each such input: its places in order, each with its value where a table has no column


def _columns(card: ModelCard) -> dict[str, dict[str, float]]:
    entries = card.extras.get(CARD, {})
    return {name: {f"{name}_{part}": own for part, own in places.items()} for name, places in entries.items()}


def ports(card: ModelCard) -> list[PortCard]:
    return [PortCard(title, optional=True) for columns in _columns(card).values() for title in columns]


def strays(card: ModelCard, titles: Iterable[str]) -> list[str]:
    """The titles that look like a part's, but are none. To pass over one would give a wrong answer."""
    known, starts = {folded(port.name) for port in ports(card)}, tuple(f"{name}_" for name in _columns(card))
    return (
        [title for title in titles if title.lower().startswith(starts) and folded(title) not in known]
        if known
        else []
    )


def joined(card: ModelCard, feed: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """With the parts put together as their inputs."""
    feed = dict(feed)
    for name, columns in _columns(card).items():
        if columns.keys() & feed.keys():
            each = [feed.pop(title, default) for title, default in columns.items()]
            feed[name] = np.column_stack(np.broadcast_arrays(*each)).astype(np.float64)
    return feed
