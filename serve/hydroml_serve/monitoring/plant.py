"""The plant under watch. One thread judges and writes, and commits all that has waited in one go."""

import asyncio
import queue
import sqlite3
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from hydroml_serve.errors import Refusal, listed, shown
from hydroml_serve.logs import Rationed, log
from hydroml_serve.models.repository import Repository, Served
from hydroml_serve.monitoring.event_list import EventList
from hydroml_serve.monitoring.plant_file import PlantFile, UnitEntry
from hydroml_serve.monitoring.rule import Rule
from hydroml_serve.monitoring.rules import rule_for
from hydroml_serve.monitoring.samples import Samples
from hydroml_serve.monitoring.store import Store
from hydroml_serve.monitoring.unit import Counts, Observer, UnitMonitor
from hydroml_serve.settings import SettingsError

T = TypeVar("T")
Job = tuple[Callable[[], Any], UnitMonitor | None, Future[Any]]
# From a waterway's study file and the folder of models to its rule. Only hydroml has one.
Diagnose = Callable[[Path, Path], Rule]
DIAGNOSIS = "diagnosis"
TICK = 0.5  # s between two looks at silences, shelves and versions
LONGEST_BATCH = 0.2  # s of work in one transaction
PIECE = 500  # rows in a job
MOST_WAITING = 10_000  # jobs
BUSY = [(b"retry-after", b"1")]


def _observer(served: Served, entry: UnitEntry) -> Observer:
    return Observer(
        served.version, served.model, partial(rule_for, served.model.card, {"avoid": entry.avoid})
    )


def observers_of(
    plant: PlantFile, entry: UnitEntry, repository: Repository, diagnose: Diagnose | None
) -> dict[str, Observer]:
    """Raises SettingsError for a model that cannot watch the unit."""
    found, place = {}, f"{plant.file}: units.{entry.name}"
    for name in entry.models:
        try:
            served = repository.fetch(name, None)
        except Refusal as error:
            raise SettingsError(f"{place}.models: {error}.") from None
        if not served.model.card.inputs:
            raise SettingsError(
                f"{place}.models: {shown(name)} was not made by hydroml, so it cannot raise events."
            )
        found[name] = _observer(served, entry)
    zones = [zone for own in found.values() if own.model for zone in own.model.card.extras.get("zones") or ()]
    if unknown := set(entry.avoid or ()) - set(zones):
        raise SettingsError(
            f"{place}.avoid: no model has the zone {listed(unknown)}; there are {listed(zones)}."
        )
    if entry.diagnosis:
        if not diagnose:
            raise SettingsError(f"{place}.diagnosis: it needs all of hydroml. Start with `hydroml serve`.")
        found[DIAGNOSIS] = Observer(
            entry.diagnosis.name, None, partial(diagnose, entry.diagnosis, repository.root)
        )
    return found


class PlantMonitor:
    def __init__(self, plant: PlantFile, repository: Repository, diagnose: Diagnose | None = None) -> None:
        self.plant, self.repository = plant, repository
        self.observers = {
            name: observers_of(plant, own, repository, diagnose) for name, own in plant.units.items()
        }
        self.store = Store(plant.store)
        self.db, self.events = self.store.db, EventList(self.store.db, plant)
        self.units = {name: UnitMonitor(entry, self.events) for name, entry in plant.units.items()}
        self.fault: str | None = None  # why the last transaction failed
        self._jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
        self._stale, self._unpruned = set(self.units), list[UnitMonitor]()
        self._complaints, self._next_pruning = Rationed(), 0.0
        self._thread = threading.Thread(target=self._work, name="monitor", daemon=True)
        watched = [(unit, name) for unit, own in self.observers.items() for name in (None, *own)]
        try:
            with self.db:
                self._begin()
                self.events.close_others(watched)
        except sqlite3.Error as error:
            raise SettingsError(f"the store {plant.store} cannot be written to: {error}.") from None

    def unit(self, name: str) -> UnitMonitor:
        if name not in self.units:
            raise Refusal(f"there is no unit {shown(name)}; the plant has {listed(self.units)}", 404)
        return self.units[name]

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Finishes what is waiting."""
        self._jobs.put(None)
        self._thread.join()
        self.store.close()

    def submit(self, job: Callable[[], T], unit: UnitMonitor | None = None) -> Future[T]:
        """The result comes once it is on the disk. A job that changes a `unit` names it."""
        if self._jobs.qsize() >= MOST_WAITING:
            raise Refusal("too many samples are waiting to be judged; try again", 503, BUSY)
        future: Future[T] = Future()
        future.set_running_or_notify_cancel()  # a caller that hangs up takes nothing back
        self._jobs.put((job, unit, future))
        return future

    async def write(self, job: Callable[[], T], unit: UnitMonitor | None = None) -> T:
        return await asyncio.wrap_future(self.submit(job, unit))

    async def take(self, unit: UnitMonitor, samples: Samples) -> Counts:
        """In pieces, so that a long log holds up no other unit."""
        counts: Counts = Counter()
        for at in range(0, len(samples.times), PIECE):
            counts += await self.write(partial(unit.take, samples, slice(at, at + PIECE)), unit)
        return counts

    def _work(self) -> None:
        due = 0.0
        while True:
            try:
                first = self._jobs.get(timeout=max(due - time.monotonic(), 0.001))
            except queue.Empty:
                first = (lambda: None, None, Future())
            if first is None:
                return
            # Waiting samples go first, so that a server that is behind takes no unit for silent.
            if ticks := time.monotonic() >= due + (0 if self._jobs.empty() else 2 * TICK):
                due = time.monotonic() + TICK
            self._transaction(first, ticks)

    def _transaction(self, first: Job, ticks: bool) -> None:
        jobs, results, end = [first], [], time.monotonic() + LONGEST_BATCH
        try:
            self._begin()
            for job, unit, _ in jobs:
                results.append(self._apart(job, unit))
                if time.monotonic() < end and not self._jobs.empty():
                    if (more := self._jobs.get()) is None:
                        self._jobs.put(None)
                    else:
                        jobs.append(more)
            if ticks:
                self._tick()
            changes = self.db.total_changes != self._changes
            self.db.execute("COMMIT")
            self.events.committed = self.events.sent
            self.fault = None if changes else self.fault
        except Exception as error:  # the disk, most likely: nothing of the batch is kept
            with suppress(sqlite3.Error):
                self.db.rollback()
            self._stale, self.fault = set(self.units), f"the store cannot be written to: {error}"
            self._complain("store failed")
            results = [Refusal(f"{self.fault}; send it again", 503, BUSY)] * len(jobs)
        for (_, _, future), result in zip(jobs, results, strict=True):
            future.set_exception(result) if isinstance(result, Exception) else future.set_result(result)

    def _begin(self) -> None:
        self.db.execute("BEGIN IMMEDIATE")
        self._changes = self.db.total_changes
        for name in self._stale:
            self.units[name].load(self.observers[name])
        self._stale = set()

    def _apart(self, job: Callable[[], Any], unit: UnitMonitor | None) -> Any:
        """Its result, or its error. A job that fails leaves nothing behind, and takes no other with it."""
        self.db.execute("SAVEPOINT job")
        try:
            result = job()
        except sqlite3.Error:
            raise
        except Exception as error:
            self.db.execute("ROLLBACK TO job")
            if not isinstance(error, Refusal):
                self._complain("monitoring failed", unit=unit and unit.name)
                if unit:
                    unit.load(self.observers[unit.name])
            result = error
        self.db.execute("RELEASE job")
        return result

    def _complain(self, what: str, **fields: object) -> None:
        if self._complaints.allows():
            log.exception(what, extra={"fields": fields})

    def _tick(self) -> None:
        for unit in self.units.values():
            self._follow_versions(unit)
            unit.check_silence()
        self.events.end_shelves()
        if not self._unpruned and time.monotonic() >= self._next_pruning:
            self._unpruned = list(self.units.values())
            self._next_pruning = time.monotonic() + min(60, self.plant.keep_samples)
        end = time.monotonic() + 0.05
        while self._unpruned and time.monotonic() < end:
            if not self._unpruned[-1].prune():
                self._unpruned.pop()

    def _follow_versions(self, unit: UnitMonitor) -> None:
        """A model that leaves the folder, or is unloaded, goes on watching from memory."""
        observers = self.observers[unit.name]
        for name in unit.entry.models:
            served = (entry := self.repository.entries.get(name)) and entry.serving
            if served and served.model is not observers[name].model and served.model.card.inputs:
                observer = _observer(served, unit.entry)
                if not isinstance(self._apart(partial(unit.follow, name, observer), unit), Exception):
                    observers[name] = observer
