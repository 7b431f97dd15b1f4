"""The plant with its feeds and receivers, and its state as the routes and the metrics give it."""

import asyncio
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hydroml_serve.models.repository import Repository
from hydroml_serve.monitoring.event_list import Record, find_events, shelves
from hydroml_serve.monitoring.events import LEVELS, NO_DATA, OK, RANK
from hydroml_serve.monitoring.feeds.link import CONNECTED, CONNECTING, REFUSED
from hydroml_serve.monitoring.feeds.sampler import Sampler
from hydroml_serve.monitoring.notify import Notifier
from hydroml_serve.monitoring.plant import Diagnose, PlantMonitor
from hydroml_serve.monitoring.plant_file import read_plant
from hydroml_serve.monitoring.times import written
from hydroml_serve.monitoring.unit import UnitMonitor


def is_acknowledged(event: Record) -> bool:
    """An event that has escalated wants a new acknowledgement."""
    return bool(event["acknowledged"]) and event["acknowledged"]["level"] == event["level"]


class LivePlant:
    def __init__(self, file: Path, repository: Repository, diagnose: Diagnose | None) -> None:
        self.file = read_plant(file)
        self.monitor = PlantMonitor(self.file, repository, diagnose)
        try:
            self.sampler = Sampler(self.monitor)
            self.notifiers = [Notifier(self.monitor, own, at) for at, own in enumerate(self.file.notify, 1)]
        except BaseException:
            self.monitor.store.close()
            raise
        self.notifiers = list({own.key: own for own in self.notifiers}.values())
        self._tasks: list[asyncio.Task[None]] = []

    def start(self) -> None:
        self.monitor.start()
        jobs = [*self.sampler.jobs(), *(notifier.run() for notifier in self.notifiers)]
        self._tasks = [asyncio.create_task(job) for job in jobs]

    async def stop(self) -> None:
        for task in self._tasks:
            task.cancel()
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=5)
        await asyncio.to_thread(self.monitor.stop)

    def units(self) -> list[Record]:
        with self.monitor.store.reading() as db:
            events, shelved = find_events(db, is_open=True), shelves(db)
        by_unit: dict[str, list[Record]] = {name: [] for name in self.monitor.units}
        for event in events:
            by_unit[event["unit"]].append(event)
        return [
            self._unit(unit, by_unit[name], shelved.get(name, {}))
            for name, unit in self.monitor.units.items()
        ]

    def _unit(self, unit: UnitMonitor, events: list[Record], shelved: Mapping[str, Record]) -> Record:
        latest, feeds = unit.latest, self.sampler.described(unit.name)
        # A unit that has never been heard of is not known to be healthy.
        levels = [OK if latest else NO_DATA, *(event["level"] for event in events if not event["shelved"])]
        if not feeds or unit.refusal:
            state = REFUSED if unit.refusal else "stopped" if None in unit.silences else CONNECTED
            state = CONNECTING if state == CONNECTED and not latest else state
            feeds["http" if not feeds else "samples"] = {"state": state, "error": unit.refusal, "tags": {}}
        return {
            "unit": unit.name,
            "level": max(levels, key=RANK.__getitem__),
            "open_events": events,
            "last_sample": latest and written(*latest),
            "feeds": feeds,
            "models": {name: own.observer.version for name, own in unit.followers.items()},
            "shelved": list(shelved.values()),
            "counts": dict(unit.counts),
        }

    def state(self) -> Record:
        with self.monitor.store.reading() as db:
            waiting = dict(db.execute("SELECT receiver, count(*) FROM outbox GROUP BY receiver").fetchall())
        receivers = [
            {"name": n.name, "waiting": waiting.get(n.key, 0), "error": n.error} for n in self.notifiers
        ]
        return {"name": self.file.name, "store_fault": self.monitor.fault, "receivers": receivers}

    def collect(self) -> Iterator[Any]:
        """For prometheus-client."""
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

        def gauge(name: str, text: str, *labels: str) -> GaugeMetricFamily:
            return GaugeMetricFamily(f"hydroml_{name}", text, labels=labels)

        scale = ", ".join(f"{rank} {name}" for name, rank in RANK.items())
        level = gauge("unit_level", f"The worst open event that is not shelved: {scale}.", "unit")
        opened = gauge("unit_open_events", "Open events that are not shelved.", "unit", "level")
        unseen = gauge("unit_unacknowledged_events", "Those of them that nobody has acknowledged.", "unit")
        feeds = gauge("feed_up", "Whether a feed of the unit is connected.", "unit", "feed")
        waiting = gauge("notifications_waiting", "Messages that a receiver has not taken.", "receiver")
        store = gauge("store_up", "Whether the last write to the store succeeded.")
        samples = CounterMetricFamily(
            "hydroml_samples", "Samples and values, by their fate.", labels=["unit", "fate"]
        )
        for unit in self.units():
            name, events = unit["unit"], [event for event in unit["open_events"] if not event["shelved"]]
            level.add_metric([name], RANK[unit["level"]])
            unseen.add_metric([name], sum(not is_acknowledged(event) for event in events))
            for own in LEVELS[1:]:
                opened.add_metric([name, own], sum(event["level"] == own for event in events))
            for kind, feed in unit["feeds"].items():
                feeds.add_metric([name, kind], feed["state"] == CONNECTED)
            for fate, count in unit["counts"].items():
                samples.add_metric([name, fate], count)
        state = self.state()
        store.add_metric([], not state["store_fault"])
        for receiver in state["receivers"]:
            waiting.add_metric([receiver["name"]], receiver["waiting"])
        yield from (level, opened, unseen, feeds, waiting, store, samples)
