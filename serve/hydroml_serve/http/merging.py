"""Answers the short requests that arrived together with one call of their model. It never waits for more."""

import asyncio
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from time import perf_counter, thread_time
from typing import Any

import numpy as np

from hydroml_serve.http.exchange import PackedFeed, Question, Reply, Request, SharedRow
from hydroml_serve.http.inference import Answerer, Outputs, size_of
from hydroml_serve.models.model import Feed
from hydroml_serve.models.repository import QUICK_SECONDS, Served

MOST_GATHERED = 64
FEWEST_SHARED = 4  # requests of one row, from which it pays to write their answers together


@dataclass(slots=True)
class ShortRequest:
    request: Request
    served: Served
    question: Question
    start: float
    failed: Callable[[Exception], Reply]
    send: Callable[[Reply], None]
    rows: int = 0


class Merger:
    def __init__(self, answerer: Answerer) -> None:
        self.answerer = answerer
        self.waiting: list[ShortRequest] = []
        self.is_busy = False  # the last answers were to several requests

    def add(self, short: ShortRequest) -> None:
        """It is answered as soon as the event loop has read the connections that are ready now."""
        if not self.waiting:
            asyncio.get_running_loop().call_soon(self._gather, 0)
        self.waiting.append(short)

    def _gather(self, before: int) -> None:
        """Under load, more requests have arrived while these were read. It looks again until none has."""
        if self.is_busy and before < len(self.waiting) < MOST_GATHERED:
            asyncio.get_running_loop().call_soon(self._gather, len(self.waiting))
        else:
            self.answer_all()

    def answer_all(self) -> None:
        waiting, self.waiting = self.waiting, []
        self.is_busy = len(waiting) > 1
        groups: dict[Hashable, list[ShortRequest]] = {}
        for short in waiting:
            groups.setdefault(len(waiting) > 1 and _kind(short), []).append(short)
        for group in groups.values():
            shares = _run_together(group) if len(group) > 1 else None
            for k, short in enumerate(group):
                self.answer(short, shares[k] if shares else None)

    def answer(self, short: ShortRequest, outputs: Outputs | None = None) -> None:
        """The model is run, unless its `outputs` are given. The counting waits until the reply has gone."""
        answerer, request = self.answerer, short.request
        try:
            reply, feed, given = answerer.at_once(short.question, request, short.served, outputs)
        except Exception as error:
            short.send(short.failed(error))
        else:
            short.send(reply)
            with suppress(Exception):  # the caller has its answer, whatever a foreign model's outputs are
                answerer.count(request, short.served, feed, given)
        answerer.metrics.of(request.name).request(perf_counter() - short.start)


def _kind(short: ShortRequest) -> Hashable:
    """Equal for requests that can be stacked. Only hydroml's models are known to keep rows apart."""
    feed = short.question.feed
    if type(feed) is PackedFeed:
        short.rows = feed.matrix.shape[1]
        return short.served, feed.names
    counts = {values.shape[:1] for values in feed.values()}
    if not short.served.model.card or len(counts) != 1 or (count := counts.pop()) in ((), (0,)):
        return id(short)
    short.rows = count[0]
    return short.served, *[(name, values.shape[1:]) for name, values in feed.items()]


def _stacked(feeds: list[Any]) -> Feed:
    if type(feeds[0]) is PackedFeed:
        return PackedFeed(feeds[0].names, np.concatenate([own.matrix for own in feeds], axis=1)).unpacked()
    return {name: np.concatenate([own[name] for own in feeds]) for name in feeds[0]}


def _run_together(group: list[ShortRequest]) -> Sequence[Outputs] | None:
    """The outputs of each. None if each must run alone, which shows whose fault it was."""
    served, feeds = group[0].served, [short.question.feed for short in group]
    start = thread_time()
    try:
        outputs: Feed = served.model(_stacked(feeds))
    except Exception:  # onnxruntime's errors share no other base
        return None
    if (each := (thread_time() - start) / len(group)) > QUICK_SECONDS:
        served.timed(max(size_of(short.question) for short in group), each)
    total = sum(short.rows for short in group)
    if any(values.shape[:1] != (total,) for values in outputs.values()):
        return None
    if total == len(group) >= FEWEST_SHARED:
        texts: list[bytes] = []
        return [SharedRow(outputs, at, texts) for at in range(total)]
    shares, at = [], 0
    for short in group:
        rows = slice(at, at := at + short.rows)
        shares.append({name: values[rows] for name, values in outputs.items()})
    return shares
