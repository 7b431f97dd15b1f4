"""One unit under watch: its models, their memory in the store, and its silence."""

import statistics
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hydroml_serve.errors import Refusal
from hydroml_serve.models.model import Model
from hydroml_serve.monitoring import archive
from hydroml_serve.monitoring.archive import Series
from hydroml_serve.monitoring.event_list import EventList
from hydroml_serve.monitoring.events import NO_DATA, Episode
from hydroml_serve.monitoring.plant_file import UnitEntry
from hydroml_serve.monitoring.rule import Rule
from hydroml_serve.monitoring.samples import Samples, Values
from hydroml_serve.monitoring.times import COUNT, WALL
from hydroml_serve.monitoring.watch import GAP, Watch

SILENCE = "silence"
# In seconds: the shortest silence that is an event, and the silence of a unit whose pace is not known.
SHORTEST_SILENCE, FIRST_SILENCE = 5, 3600
# Samples that a new version goes through to get its history.
REPLAYED, REPLAYED_WAVEFORMS = 2000, 200
# How far a time may jump ahead of the server's clock: at once, and if the jump lasts or has no zone.
AHEAD, AHEAD_ANY_ZONE = 300, 15 * 3600
LASTING_JUMP = 3  # samples
FATES = "taken", "late", "ahead", "repeated"
TAKEN, LATE, EARLY, REPEATED = range(4)
SAVE_MEMORY = (
    "INSERT INTO watches VALUES (?, ?, ?, ?, ?) ON CONFLICT (unit, model)"
    " DO UPDATE SET origin = excluded.origin, clock = excluded.clock, memory = excluded.memory"
)
Counts = Counter[str]


@dataclass(frozen=True)
class Observer:
    """What watches a unit: a version of a model with its rule, or a rule that needs no model."""

    version: str
    model: Model | None
    make_rule: Callable[[], Rule]


@dataclass
class Follower:
    """An observer at work on one unit."""

    observer: Observer
    watch: Watch
    series: Series
    origin: str  # tells whose history the watch holds
    clock: str = "UTC"
    heard: float = field(default_factory=time.monotonic)
    pauses: deque[float] = field(default_factory=lambda: deque(maxlen=5))  # between its latest arrivals
    arrivals: int = 0
    ahead: int = 0  # samples in a row whose times have jumped into the future


class UnitMonitor:
    """All that changes it runs in the plant's one writing thread, inside a transaction."""

    def __init__(self, entry: UnitEntry, events: EventList) -> None:
        self.entry, self.name, self.events, self.db = entry, entry.name, events, events.db
        self.followers: dict[str, Follower] = {}
        self.silences: dict[str | None, Episode] = {}  # by model; under None for the whole unit
        self.counts: Counts = Counter()
        self.refusal: str | None = None  # why samples were last refused, until some are taken

    def load(self, observers: dict[str, Observer]) -> None:
        """From what is in the store: at the start, and after a transaction that failed."""
        self.followers = {name: self._follower(name, observer) for name, observer in observers.items()}
        query = 'SELECT id, model, start, "end" FROM events WHERE open AND unit = ? AND version IS NULL'
        self.silences = {
            row["model"]: Episode(row["start"], row["end"], SILENCE, NO_DATA, id=row["id"])
            for row in self.db.execute(query, [self.name])
        }

    def follow(self, name: str, observer: Observer) -> None:
        """A new version takes over the memory and the open events."""
        self.followers = self.followers | {name: self._follower(name, observer)}

    def _follower(self, name: str, observer: Observer) -> Follower:
        query = "SELECT * FROM watches WHERE unit = ? AND model = ?"
        saved, rule = self.db.execute(query, [self.name, name]).fetchone(), observer.make_rule()
        watch = Watch(rule, observer.model, saved and saved["memory"])
        series = Series.of_watch(self.db, self.name, name, observer.version, watch)
        made = Follower(observer, watch, series, f"{observer.version} {rule.card.run_id}")
        if before := self.followers.get(name):
            made.heard, made.pauses, made.arrivals = before.heard, before.pauses, before.arrivals
        if saved and watch.time is not None:
            made.clock = saved["clock"]
            if observer.model is None or (watch.recurrent and saved["origin"] != made.origin):
                count = REPLAYED_WAVEFORMS if watch.shapes else REPLAYED
                past = archive.latest_samples(self.db, self.name, series, watch.time, count)
                watch.replay(*past, dated=made.clock != COUNT)
        return made

    @property
    def latest(self) -> tuple[float, str] | None:
        """The time of the last sample that was judged, and its clock."""
        known = [(own.watch.time, own.clock) for own in self.followers.values() if own.watch.time is not None]
        return max(known, default=None)

    def readable(self, samples: Samples) -> dict[str, Values | str]:
        """Each model's values, or why it has none. Refuses samples that no model can take."""
        found = {name: samples.values(own.watch) for name, own in self.followers.items()}
        if all(isinstance(values, str) for values in found.values()):
            raise Refusal("; ".join(f"{name} finds {cause}" for name, cause in found.items()))
        if (
            (latest := self.latest)
            and len(samples.times)
            and (latest[1] == COUNT) != (samples.clock == COUNT)
        ):
            kind = "plain numbers" if latest[1] == COUNT else "dates"
            raise Refusal(f"the times of this unit's earlier samples are {kind}; these must be too")
        return found

    def take(self, samples: Samples, rows: slice = slice(None)) -> Counts:
        """Counts what became of the rows. One that any of the models took counts as taken."""
        times, fates = samples.times[rows], []
        for name, values in self.readable(samples).items():
            if not isinstance(values, str):
                own = {key: column[rows] for key, column in values.items()}
                fates.append(self._take(name, times, own, samples.clock))
        counts = Counter(FATES[fate] for fate in map(min, zip(*fates, strict=True)))
        self.counts.update(counts)
        self.refusal = None
        if self.silences:
            self.check_silence()
        return counts

    def _take(self, name: str, times: np.ndarray, values: Values, clock: str) -> list[int]:
        follower, heard = self.followers[name], time.monotonic()
        watch, series = follower.watch, follower.series
        fates = _fates(times.tolist(), follower, clock)
        if any(fates):
            kinds = np.array(fates)
            odd = np.flatnonzero(kinds > TAKEN)
            again = archive.stored_times(self.db, self.name, name, times[odd])
            again |= (odd > 0) & (times[odd] == times[odd - 1])
            kinds[odd[again]], kept = REPEATED, odd[~again]
            # What came late or ahead is kept for retraining, though it is not judged.
            if len(kept):
                series.add(self.db, times[kept], {key: own[kept] for key, own in values.items()}, [])
            fates, fresh = kinds.tolist(), kinds == TAKEN
            times, values = times[fresh], {key: own[fresh] for key, own in values.items()}
        if len(times):
            series.add(self.db, times, values, watch.take(times, values, dated=clock != COUNT))
            follower.clock = clock
            for event in watch.events.changes():
                self.events.save(event, self.name, name, follower.observer.version, clock)
            saved = [self.name, name, follower.origin, clock, watch.saved()]
            self.db.execute(SAVE_MEMORY, saved)
            # The requests of one delivery are no pause.
            if follower.arrivals and heard - follower.heard > 1:
                follower.pauses.append(heard - follower.heard)
            follower.heard, follower.arrivals = heard, follower.arrivals + 1
        return fates

    def lose(self, error: BaseException) -> None:
        """A feed's sample could not be stored."""
        self.counts["lost"] += 1
        self.refusal = str(error)

    def indicators(self) -> list[str]:
        """All that its events have had, or may have."""
        rules = [own.watch.rule for own in self.followers.values()]
        past = self.db.execute("SELECT DISTINCT indicator FROM events WHERE unit = ?", [self.name])
        names = [name for rule in rules for name in (*(port.name for port in rule.ports), rule.index) if name]
        return list(dict.fromkeys([*names, SILENCE, *(name for (name,) in past)]))

    def patience(self, follower: Follower) -> float:
        """The seconds without a new sample that are a silence."""
        if self.entry.silence:
            return self.entry.silence
        pace = self.entry.every or max(follower.watch.step or 0, statistics.median(follower.pauses or [0]))
        return max(GAP * pace, SHORTEST_SILENCE) if pace else FIRST_SILENCE

    def check_silence(self) -> None:
        """By the server's clock, not the samples'. A model that misses what others get has its own event."""
        now = time.monotonic()
        silent: dict[str | None, float] = {}
        for name, own in self.followers.items():
            # A restart does not end a silence.
            unheard = not own.arrivals and (name in self.silences or None in self.silences)
            if unheard or (
                now - own.heard > min(self.entry.silence or 5, 5) and now - own.heard > self.patience(own)
            ):
                silent[name] = now - own.heard
        if len(silent) == len(self.followers):
            silent = {None: min(silent.values())}
        wall = round(time.time())
        for key in self.silences.keys() - silent.keys():
            event = self.silences.pop(key)
            event.end, event.open = wall, False
            self.events.save(event, self.name, key, None, "UTC")
        for key in silent.keys() - self.silences.keys():
            self.silences[key] = Episode(round(wall - silent[key]), wall, SILENCE, NO_DATA)
            self.events.save(self.silences[key], self.name, key, None, "UTC")

    def prune(self) -> bool:
        """Applies the retention. True if more is left to remove."""
        if not (latest := self.latest):
            return False
        plant = self.events.plant
        keep = {"samples": plant.keep_samples, "waveforms": min(plant.keep_waveforms, plant.keep_samples)}
        numbers = self.db.execute("SELECT id FROM series WHERE unit = ?", [self.name]).fetchall()
        return sum(archive.prune(self.db, number, latest[0], keep) for (number,) in numbers) > 0


def _fates(times: list[float], follower: Follower, clock: str) -> list[int]:
    """A time that jumps into the future is not judged, since every true sample after it would be late."""
    last, longest, fates = follower.watch.time, max(GAP * (follower.watch.step or 3600), AHEAD), []
    now = np.inf if clock == COUNT else time.time()
    for at in times:
        lenient = clock == WALL or last is None or follower.ahead >= LASTING_JUMP
        if last is not None and at <= last:
            fates.append(LATE)
        elif at > now + (AHEAD_ANY_ZONE if lenient else AHEAD) and (last is None or at - last > longest):
            fates.append(EARLY)
            follower.ahead += 1
        else:
            fates.append(TAKEN)
            last, follower.ahead = at, 0
    return fates
