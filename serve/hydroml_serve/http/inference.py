"""Runs models: a short request at once, and a long one on a thread, so that it holds up no other."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from time import thread_time
from typing import Any, TypeVar

import numpy as np
from onnxruntime import RunOptions

from hydroml_serve.errors import Refusal
from hydroml_serve.http import codings
from hydroml_serve.http.exchange import BUSY, PackedFeed, Question, Reply, Request, SharedRow, unpacked
from hydroml_serve.http.metrics import Metrics
from hydroml_serve.models.model import Feed, Model
from hydroml_serve.models.repository import Repository, Served
from hydroml_serve.settings import MB, Settings

T = TypeVar("T")
Reader = Callable[[Request, Model, Settings], Question]
Outputs = dict[str, np.ndarray] | SharedRow
Answer = tuple[Reply, Feed, Feed]
# A body up to this size is read in well under a millisecond.
SMALL = 32_768
# The header of a request that is no operating point of the plant.
PREVIEW = b"hydroml-preview"


class Answerer:
    def __init__(self, settings: Settings, repository: Repository, metrics: Metrics) -> None:
        self.settings, self.repository, self.metrics = settings, repository, metrics
        # Two lanes, so that small requests never queue behind large ones.
        self.light, self.heavy = ThreadPoolExecutor(4, "light"), ThreadPoolExecutor(2, "heavy")
        self.waiting = 0

    async def aside(self, lane: ThreadPoolExecutor, job: Callable[..., T], *arguments: Any) -> T:
        if self.waiting >= self.settings.max_waiting:
            raise Refusal(f"{self.waiting} requests are waiting, which is the limit; try again", 503, BUSY)
        self.waiting += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(lane, job, *arguments)
        finally:
            self.waiting -= 1

    async def served(self, request: Request) -> Served:
        return self.repository.find(request.name, request.version) or await self.aside(
            self.light, self.repository.fetch, request.name, request.version
        )

    async def answer(self, read: Reader, request: Request) -> Reply:
        served = await self.served(request)
        coding = request.headers.get(b"content-encoding")
        body = request.body if len(request.body) <= SMALL else None
        if coding and body is not None:
            body = codings.inflated(body, coding, SMALL)
        if body is None:
            answer = await self._limited(self.heavy, self._large, read, request, served)
        else:
            request.body = body
            question = read(request, served.model, self.settings)
            if size_of(question) <= served.quick:
                answer = self._run(question, request, served, None)
            else:
                answer = await self._limited(self.light, self._run, question, request, served)
        self.count(request, served, *answer[1:])
        return answer[0]

    def short(self, read: Reader, request: Request) -> tuple[Served, Question] | None:
        """None unless the request is small, and the model is known to be quick on it."""
        served = self.repository.find(request.name, request.version)
        if (
            not served
            or served.quick < 0
            or len(request.body) > SMALL
            or b"content-encoding" in request.headers
        ):
            return None
        question = read(request, served.model, self.settings)
        return (served, question) if size_of(question) <= served.quick else None

    def at_once(
        self, question: Question, request: Request, served: Served, outputs: Outputs | None
    ) -> Answer:
        """For a short request. The model is run, unless its `outputs` are there already."""
        if outputs is None:
            return self._run(question, request, served, None)
        return _written(question, request, served, outputs)

    def count(self, request: Request, served: Served, feed: Feed, outputs: Feed) -> None:
        if PREVIEW not in request.headers:
            self.metrics.of(request.name).answered(feed, outputs, served, len(request.body) <= SMALL)

    async def _limited(self, lane: ThreadPoolExecutor, job: Callable[..., Answer], *arguments: Any) -> Answer:
        options = RunOptions()
        options.log_severity_level = 4
        loop = asyncio.get_running_loop()
        timer = loop.call_later(self.settings.timeout, setattr, options, "terminate", True)
        try:
            return await self.aside(lane, job, *arguments, options)
        finally:
            timer.cancel()

    def inflate(self, request: Request) -> None:
        limit = self.settings.max_body
        body = codings.inflated(request.body, request.headers.get(b"content-encoding", b""), int(limit * MB))
        if body is None:
            raise Refusal(
                f"the decompressed body is larger than the limit of {limit:g} MB; send fewer rows", 413
            )
        request.body = body

    def _large(self, read: Reader, request: Request, served: Served, options: RunOptions) -> Answer:
        self.inflate(request)
        return self._run(read(request, served.model, self.settings), request, served, options)

    def _run(
        self, question: Question, request: Request, served: Served, options: RunOptions | None
    ) -> Answer:
        # A wait for the interpreter, or for a core of a busy machine, is no part of the model's cost.
        start = thread_time()
        try:
            outputs = served.model(unpacked(question.feed), options)
        except Exception as error:  # onnxruntime's errors share no other base
            if options and options.terminate:
                raise Refusal(
                    f"the model gave no answer within {self.settings.timeout:g} s; send fewer rows", 503, BUSY
                ) from None
            cause = str(error).rpartition("Status Message:")[2].strip()[-300:]
            raise Refusal(f"the model cannot run on the inputs {', '.join(question.feed)}: {cause}") from None
        seconds = thread_time() - start
        if options or seconds > 0.001:
            served.timed(size_of(question), seconds)
        return _written(question, request, served, outputs)


def _written(question: Question, request: Request, served: Served, outputs: Outputs) -> Answer:
    if isinstance(outputs, dict):
        reply = question.write(outputs, served.name, served.version)
    elif question.write_shared:
        reply = question.write_shared(outputs, served.name, served.version)
    else:
        reply = question.write(outputs.unpacked(), served.name, served.version)
    reply.headers.append((b"model-version", served.version.encode()))
    if accepted := request.headers.get(b"accept-encoding"):
        codings.compress(reply, accepted)
    return reply, question.feed, outputs


def size_of(question: Question) -> int:
    if type(question.feed) is PackedFeed:
        return question.feed.matrix.size
    size = 0
    for values in question.feed.values():
        size += values.size
    return size
