"""Tags from a table with a row for each tag and time. Every name is quoted or bound, never pasted in."""

import asyncio
import itertools
import math
import threading
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from datetime import datetime
from importlib.util import find_spec
from typing import Any, TypeVar

import sqlalchemy as sa

from hydroml_serve.monitoring.feeds.link import Link, LinkRefused, Tag, number
from hydroml_serve.monitoring.plant_file import DAY, FeedEntry, PlantFile
from hydroml_serve.monitoring.times import COUNT, EPOCH_RANGE, WALL, moment, read_time

T = TypeVar("T")
PAGE = 20_000  # rows
QUERY_SECONDS = 30
# The newest rows wait so many seconds for those of the unit's other tags.
SETTLE = 2
# Gives a unit's samples to the monitor: their times, their clock, and a column for each tag.
Deliver = Callable[[str, list[float], str, dict[str, list[float]]], Awaitable[None]]


@dataclass
class Cursor:
    """How far a unit has been read, for one whose tags are all in the table and which follows its times."""

    after: Any  # in the table's own form
    held: dict[str, tuple[float, float]]  # each address's value and time
    waiting: tuple[int, float] = field(default=(0, 0.0))  # the rows that are held back, and since when


async def _aside(job: Callable[..., T], *arguments: Any) -> T:
    """On a thread that the process does not wait for, since a database may hang."""
    future: Future[T] = Future()
    future.set_running_or_notify_cancel()

    def work() -> None:
        try:
            future.set_result(job(*arguments))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return await asyncio.wait_for(asyncio.wrap_future(future), QUERY_SECONDS)


class SqlLink(Link):
    kind = "sql"

    def __init__(self, entry: FeedEntry, plant: PlantFile, tags: Mapping[str, list[Tag]]) -> None:
        super().__init__(entry, plant, tags)
        entries = self.entries
        names = [entries.required(key) for key in ("time", "tag", "value")]
        self.columns: list[Any] = [
            sa.column(name) for name in (*names, *filter(None, [entries.text("quality")]))
        ]
        sa.table(entries.required("table"), *self.columns, schema=entries.text("schema"))
        self.time, self.tag = self.columns[:2]
        self.good = {word.lower() for word in entries.texts("good") or ()}
        if bool(self.good) != (len(self.columns) == 4):
            entries.fail("", "quality names a column, and good lists its good values; give both")
        self.engine = self._engine()
        self.period = min(max(min(plant.units[unit].every or 1 for unit in tags) / 2, 0.1), 5)
        # Set for the units that follow the table's times. The others get the latest value of each tag.
        self.deliver: Deliver | None = None
        self.latest: dict[str, Callable[[], tuple[float, str] | None]] = {}

    def _engine(self) -> sa.Engine:
        try:
            url = sa.make_url(self.entry.url).set(username=self.entry.user, password=self.entry.password)
            if url.drivername == "postgresql" and not find_spec("psycopg"):
                url = url.set(drivername="postgresql+psycopg2")
            if url.get_backend_name() == "sqlite" and not url.query:
                file = (self.entries.file.parent / (url.database or "")).resolve()
                url = url.set(database=file.as_uri(), query={"mode": "ro", "uri": "true"})
            return sa.create_engine(
                url, poolclass=sa.NullPool, execution_options={"postgresql_readonly": True}
            )
        except ImportError as error:
            self.entries.fail("url", f"its database needs a driver: pip install {error.name}")
        except (sa.exc.SQLAlchemyError, ValueError):
            self.entries.fail("url", "it is no address of a database, such as postgresql://user@host/name")

    async def session(self) -> None:
        try:
            await self._follow(await _aside(self.engine.connect))
        except sa.exc.DBAPIError as error:
            refused = any(word in str(error.orig).lower() for word in ("authentication", "denied", "login"))
            raise (LinkRefused if refused else ConnectionError)(
                str(error.orig).partition("LINE")[0]
            ) from None

    async def _follow(self, db: sa.Connection) -> None:
        cursors: dict[str, Cursor | None] = dict.fromkeys(self.latest)
        sampled = {
            tag.entry.address for unit, own in self.by_unit.items() if unit not in cursors for tag in own
        }
        try:
            while True:
                self._hold(await _aside(self._newest, db, sampled), sampled)
                behind = False
                for unit in cursors:
                    cursor = cursors[unit] = cursors[unit] or await _aside(self._start, db, unit)
                    if cursor:
                        behind |= await self._advance(
                            unit, cursor, await _aside(self._after, db, unit, cursor)
                        )
                self.connected()
                await asyncio.sleep(0 if behind else self.period)
        finally:
            threading.Thread(target=db.invalidate, daemon=True).start()

    def _rows(self, db: sa.Connection, query: sa.Select[Any]) -> Sequence[Any]:
        with db.begin():
            return db.execute(query).all()

    def _newest(self, db: sa.Connection, addresses: set[str], *terms: Any) -> dict[str, Any]:
        query = (
            sa.select(*self.columns).where(self.time.is_not(None), *terms).order_by(self.time.desc()).limit(1)
        )
        return {own: rows[0] for own in addresses if (rows := self._rows(db, query.where(self.tag == own)))}

    def _seconds(self, row: Any) -> tuple[float, str]:
        try:
            return read_time(row[0], self.plant.timezone)
        except ValueError as error:
            raise ValueError(f"the time {str(row[0])[:40]!r} cannot be read: {error}") from None

    def _value(self, row: Any) -> float:
        return number(row[2]) if not self.good or str(row[3]).strip().lower() in self.good else math.nan

    def _hold(self, newest: Mapping[str, Any], addresses: set[str]) -> None:
        for address in addresses:
            for tag in self.tags[address]:
                if not (row := newest.get(address)):
                    tag.forget("the table has no row of this name")
                    continue
                stamp, clock = self._seconds(row)
                if stamp != tag.stamp:
                    first = tag.stamp is None
                    tag.take(self._value(row), stamp, "its newest row is bad, or holds no number")
                    # The row that is found at the start is as old as its time says.
                    if first and tag.received and clock != COUNT:
                        now = time.time() + time.localtime().tm_gmtoff * (clock == WALL)
                        tag.received -= max(now - stamp, 0)

    def _like(self, seconds: float, example: Any) -> Any:
        """A time in the form that the table has."""
        clock = self._seconds([example])[1]
        if isinstance(example, datetime):
            own = moment(seconds, clock)
            return own if example.tzinfo else own.replace(tzinfo=None)
        if isinstance(example, str):
            given = datetime.fromisoformat(example)
            own = moment(seconds).astimezone(given.tzinfo) if given.tzinfo else moment(seconds, clock)
            # The last sign sorts after whatever follows the seconds, so the same time is not later.
            return own.replace(tzinfo=None).isoformat(example[10:11] or " ") + "~"
        return seconds * (1000 if example >= 1000 * EPOCH_RANGE[0] else 1)

    def _not_ahead(self, example: Any) -> list[Any]:
        """A row from the far future would make every true one late."""
        dated = self._seconds([example])[1] != COUNT
        return [self.time <= self._like(time.time() + DAY, example)] if dated else []

    def _start(self, db: sa.Connection, unit: str) -> Cursor | None:
        """After the unit's last stored sample. A new unit starts as far back as samples are kept."""
        addresses = {tag.entry.address for tag in self.by_unit[unit]}
        if newest := self._newest(db, addresses):
            newest = self._newest(db, addresses, *self._not_ahead(next(iter(newest.values()))[0]))
        for tag in self.by_unit[unit]:
            tag.fault = None if tag.entry.address in newest else "the table has no row of this name"
        if not newest:
            return None
        last, latest = max(newest.values(), key=self._seconds), self.latest[unit]()
        after = self._like(latest[0] if latest else self._seconds(last)[0] - self.plant.keep_samples, last[0])
        before = self._newest(db, addresses, self.time <= after)
        cursor = Cursor(
            after, {own: (self._value(row), self._seconds(row)[0]) for own, row in before.items()}
        )
        self._example = last[0]
        return cursor

    def _after(self, db: sa.Connection, unit: str, cursor: Cursor) -> Sequence[Any]:
        addresses = [tag.entry.address for tag in self.by_unit[unit]]
        terms = self.tag.in_(addresses), self.time > cursor.after, *self._not_ahead(self._example)
        return self._rows(db, sa.select(*self.columns).where(*terms).order_by(self.time).limit(PAGE))

    async def _advance(self, unit: str, cursor: Cursor, rows: Sequence[Any]) -> bool:
        """Makes a sample of each step of time that has a row, at its last row's time. True if more waits."""
        tags, every = self.by_unit[unit], self.plant.units[unit].every or 1
        timed = [(self._seconds(row)[0], row) for row in rows]
        steps = [
            list(own) for _, own in itertools.groupby(timed, lambda pair: math.ceil(pair[0] / every - 1e-6))
        ]
        if len(rows) == PAGE:
            steps = steps[:-1] or steps
        elif steps and not self._is_whole(cursor, steps[-1], tags, every):
            steps.pop()
        if not steps:
            return False
        columns: dict[str, list[float]] = {tag.entry.title: [] for tag in tags}
        for step in steps:
            cursor.held |= {str(row[1]): (self._value(row), at) for at, row in step}
            tags[0].counts["bad"] += sum(math.isnan(self._value(row)) for _, row in step)
            for tag in tags:
                value, at = cursor.held.get(tag.entry.address, (math.nan, 0))
                expired = step[-1][0] - at > (tag.entry.hold or math.inf)
                columns[tag.entry.title].append(math.nan if expired else value)
                tag.fault = tag.fault if tag.entry.address not in cursor.held else None
        assert self.deliver
        await self.deliver(unit, [step[-1][0] for step in steps], self._seconds(rows[0])[1], columns)
        cursor.after, cursor.waiting = steps[-1][-1][1][0], (0, 0.0)
        return len(rows) == PAGE

    def _is_whole(self, cursor: Cursor, step: Sequence[Any], tags: Sequence[Tag], every: float) -> bool:
        """Whether the newest step has all its rows: every tag has one at its end, or no more has come."""
        last = step[-1][0]
        at_end = {str(row[1]) for at, row in step if at == last}
        if abs(last / every - round(last / every)) < 1e-6 and at_end >= {tag.entry.address for tag in tags}:
            return True
        if cursor.waiting[0] != len(step):
            cursor.waiting = len(step), time.monotonic()
        return time.monotonic() - cursor.waiting[1] >= SETTLE
