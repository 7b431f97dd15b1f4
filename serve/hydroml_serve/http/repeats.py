"""Reads a request of one row quickly, if it differs from an earlier one only in its numbers.

A program sends the same text around new numbers again and again. With dozens of inputs, parsing and checking
that text would cost more than the model does.
"""

import re

import numpy as np
import orjson

from hydroml_serve.http.exchange import PackedFeed, Question
from hydroml_serve.models.model import Model

DATA = re.compile(rb'"data":\s*\[([-+.\deE\s]+)\]')
LONGEST, MOST_KEPT = 16_384, 8  # bytes of a request, and texts for each model
NOTE = "requests"


def known_question(body: memoryview, model: Model) -> Question | None:
    """None unless `remember` was given this text, and the numbers in it are valid JSON."""
    if len(body) > LONGEST or not (known := model.notes.get(NOTE)):
        return None
    parts = DATA.split(body)
    names, *writers = known.get(b"\0".join(parts[::2]), [()])
    if not names or len(parts) != 2 * len(names) + 1:
        return None
    try:
        numbers = orjson.loads(b"[%b]" % b",".join(parts[1::2]))
    except orjson.JSONDecodeError:
        return None
    feed = PackedFeed(names, np.array(numbers, np.float64)[:, None])
    return Question(feed, *writers) if len(numbers) == len(names) else None


def remember(body: memoryview, model: Model, question: Question) -> None:
    """For a request that is all JSON, and has passed every check."""
    feed = question.feed
    if len(body) > LONGEST or type(feed) is not PackedFeed or feed.matrix.shape[1] != 1:
        return
    text = bytes(body)
    parts = DATA.split(text)
    # Only then is each match the data of one input, and no other text.
    if b"\\" not in text and text.count(b'"data"') == len(parts) // 2 == len(feed):
        known = model.notes.setdefault(NOTE, {})
        if len(known) >= MOST_KEPT:
            known.clear()
        known[b"\0".join(parts[::2])] = feed.names, question.write, question.write_shared
