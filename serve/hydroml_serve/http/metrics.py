"""Prometheus metrics. Counting is a few additions; prometheus-client is used only when they are read."""

import os
import time
from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from hydroml_serve.http.exchange import unpacked
from hydroml_serve.http.verdicts import rule_of, worst_row
from hydroml_serve.models.model import Feed
from hydroml_serve.models.repository import RepositoryEntry, Served

BOUNDS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
# The share of out-of-domain rows fades over about this many rows.
RECENT_ROWS = 1000
LATEST = 300  # requests whose last row is kept, for the page


def _row(tensors: Feed, at: int = -1) -> dict[str, Any]:
    """Of those that hold one number in each row."""
    least = max(at, 0)
    return {
        name: v.item(at)
        for name, v in tensors.items()
        if v.ndim == 1 and v.size > least and v.dtype != object
    }


class _Unread:
    """A request of one row, which gives the entries of `RequestCounts.latest` when it is first read."""

    def __init__(self, time: float, feed: Feed, outputs: Feed, version: str) -> None:
        self.time, self.feed, self.outputs, self.version = time, feed, outputs, version

    @cached_property
    def entries(self) -> tuple[Any, ...]:
        return self.time, _row(unpacked(self.feed)), _row(self.outputs), self.version, None

    def __iter__(self) -> Iterator[Any]:
        return iter(self.entries)


class RequestCounts:
    """One model's counts. Only the event loop writes to it."""

    def __init__(self) -> None:
        self.statuses: Counter[str] = Counter()
        self.buckets = [0] * (len(BOUNDS) + 1)
        self.seconds = 0.0
        self.rows = self.outside = 0
        self.recent_rows = self.recent_outside = 0.0
        self.latest: deque[Any] = deque(maxlen=LATEST)
        self.refusal: dict[str, Any] | None = None

    def answered(self, feed: Feed, outputs: Feed, served: Served, is_small: bool) -> None:
        if (inside := outputs.get("in_domain")) is not None:
            self._judged(inside.size, inside.size - int(np.count_nonzero(inside)))
        # Most requests drop out of `latest` unseen. A large one must not be kept whole, though.
        if is_small and inside is not None and inside.shape == (1,):
            self.latest.append(_Unread(time.time(), feed, outputs, served.version))
        elif last := _row(outputs):
            feed, worst = unpacked(feed), None
            if (
                outputs[next(iter(last))].size > 1
                and (at := worst_row(outputs, rule_of(served.model).marks)) is not None
            ):
                worst = {"row": at + 1, "inputs": _row(feed, at), "outputs": _row(outputs, at)}
            self.latest.append((time.time(), _row(feed), last, served.version, worst))

    def request(self, seconds: float) -> None:
        self.buckets[bisect_left(BOUNDS, seconds)] += 1
        self.seconds += seconds

    def _judged(self, rows: int, outside: int) -> None:
        self.rows += rows
        self.outside += outside
        kept = (1 - 1 / RECENT_ROWS) ** rows
        self.recent_rows = self.recent_rows * kept + rows
        self.recent_outside = self.recent_outside * kept + outside

    def add(self, other: Mapping[str, Any]) -> None:
        self.statuses.update(other["statuses"])
        self.buckets = [a + b for a, b in zip(self.buckets, other["buckets"], strict=True)]
        self.latest = deque(sorted([*self.latest, *other["latest"]], key=lambda row: row[0]), LATEST)
        self.refusal = max(
            filter(None, [self.refusal, other["refusal"]]), key=lambda own: own["time"], default=None
        )
        for key in "seconds", "rows", "outside", "recent_rows", "recent_outside":
            setattr(self, key, getattr(self, key) + other[key])


class Metrics:
    """Each worker leaves its counts in `shared`, where the one that is asked adds them up."""

    def __init__(self, shared: Path) -> None:
        self.shared, self.file = shared, shared / f"{os.getpid()}.metrics"
        self.tallies: dict[str, RequestCounts] = {}
        self.written = b""

    def of(self, model: str) -> RequestCounts:
        return self.tallies.get(model) or self.tallies.setdefault(model, RequestCounts())

    def snapshot(self, only: str | None = None) -> bytes:
        return orjson.dumps({m: vars(t) for m, t in self.tallies.items() if only in (None, m)}, default=list)

    def share(self) -> None:
        if (content := self.snapshot()) != self.written:
            with suppress(OSError):  # a full disk must not stop the answers
                self.file.with_suffix(".new").write_bytes(content)
                self.file.with_suffix(".new").replace(self.file)
                self.written = content

    def totals(self, only: str | None = None) -> dict[str, RequestCounts]:
        snapshots = [self.snapshot(only)]
        for file in set(self.shared.glob("*.metrics")) - {self.file}:
            with suppress(OSError):
                snapshots.append(file.read_bytes())
        totals: dict[str, RequestCounts] = {}
        for snapshot in snapshots:
            for model, counts in orjson.loads(snapshot).items():
                totals.setdefault(model, RequestCounts()).add(counts)
        return totals

    def exposition(self, entries: Mapping[str, RepositoryEntry]) -> bytes:
        from prometheus_client import generate_latest

        return generate_latest(_Collector(self.totals(), entries))


class _Collector:
    def __init__(self, totals: dict[str, RequestCounts], entries: Mapping[str, RepositoryEntry]) -> None:
        self.totals, self.entries = {name: RequestCounts() for name in entries} | totals, entries

    def collect(self) -> Iterator[Any]:
        from prometheus_client import ProcessCollector
        from prometheus_client.core import CounterMetricFamily as Count
        from prometheus_client.core import GaugeMetricFamily as Gauge
        from prometheus_client.core import HistogramMetricFamily as Histogram

        def family(kind: Any, name: str, text: str, *labels: str) -> Any:
            return kind(f"hydroml_{name}", text, labels=["model", *labels])

        requests = family(Count, "requests", "Inference requests.")
        errors = family(Count, "errors", "Requests that were refused or failed.", "status")
        latency = family(Histogram, "request_seconds", "From an inference request's head to its reply.")
        rows = family(Count, "rows", "Rows answered by a model that gives in_domain.")
        outside = family(Count, "out_of_domain_rows", "Those of them outside the model's valid region.")
        share = family(Gauge, "out_of_domain_ratio", f"Their share, over about the last {RECENT_ROWS} rows.")
        version = family(Gauge, "model_version", "The version in service.")
        faults = family(
            Gauge, "model_faults", "Versions that do not load, and champion files that name none."
        )
        for name, tally in self.totals.items():
            for status, count in tally.statuses.items():
                errors.add_metric([name, status], count)
            requests.add_metric([name], sum(tally.buckets))
            edges = [*map(str, map(float, BOUNDS)), "+Inf"]
            latency.add_metric(
                [name], list(zip(edges, accumulate(tally.buckets), strict=True)), tally.seconds
            )
            rows.add_metric([name], tally.rows)
            outside.add_metric([name], tally.outside)
            if tally.rows:
                share.add_metric([name], tally.recent_outside / tally.recent_rows)
        for name, entry in self.entries.items():
            faults.add_metric([name], len(entry.faults))
            if entry.serving:
                version.add_metric([name], int(entry.serving.version))
        yield from (requests, errors, latency, rows, outside, share, version, faults)
        yield from ProcessCollector(registry=None).collect()
