"""The stored events: their acknowledgements, the shelves, and the messages that their changes make."""

import sqlite3
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from hashlib import sha256
from typing import Any

import orjson

from hydroml_serve.errors import Refusal
from hydroml_serve.monitoring.events import RANK, Episode
from hydroml_serve.monitoring.plant_file import PlantFile, Receiver
from hydroml_serve.monitoring.times import written

Record = dict[str, Any]
Shelves = Mapping[str, Mapping[str, Record]]  # by unit and indicator


def receiver_key(receiver: Receiver) -> str:
    """In place of its address, which may hold a secret."""
    return sha256(f"{receiver.kind} {receiver.address}".encode()).hexdigest()[:16]


def shelves(db: sqlite3.Connection) -> Shelves:
    found: dict[str, dict[str, Record]] = defaultdict(dict)
    for row in db.execute("SELECT * FROM shelves WHERE until > ?", [time.time()]):
        found[row["unit"]][row["indicator"]] = dict(row) | {"until": written(round(row["until"]))}
    return found


def _record(row: sqlite3.Row, shelved: Shelves) -> Record:
    own, indicator = shelved.get(row["unit"], {}), row["indicator"]
    return {
        **{key: row[key] for key in ("id", "unit", "model", "version")},
        **{key: written(row[key], row["clock"]) for key in ("start", "end")},
        **{key: row[key] for key in ("indicator", "level", "peak")},
        "open": bool(row["open"]),
        "acknowledged": row["acknowledged"] and orjson.loads(row["acknowledged"]),
        # An event that names several sensors is shelved only with all of them.
        "shelved": bool(row["open"])
        and (indicator in own or all(p.strip() in own for p in indicator.split("+"))),
        "detail": row["detail"],
    }


def find_events(
    db: sqlite3.Connection,
    equal: Mapping[str, object] | None = None,
    is_open: bool | None = None,
    since: float | None = None,
    until: float | None = None,
    level: str | None = None,
    limit: int = -1,
) -> list[Record]:
    """By their start. `level` is the lowest, and `limit` keeps the latest."""
    terms = {f"{key} = ?": value for key, value in (equal or {}).items()}
    terms |= {'(open OR "end" >= ?)': since, "start <= ?": until}
    terms = {term: value for term, value in terms.items() if value is not None}
    where = ["1", *terms, *([] if is_open is None else ["open" if is_open else "NOT open"])]
    if level:
        where.append(f"level IN ({', '.join(repr(own) for own in RANK if RANK[own] >= RANK[level])})")
    table = "events INDEXED BY open_events" if is_open else "events"
    query = f"SELECT * FROM {table} WHERE {' AND '.join(where)} ORDER BY start DESC, id DESC LIMIT ?"
    shelved = shelves(db)
    return [_record(row, shelved) for row in db.execute(query, [*terms.values(), limit])][::-1]


class EventList:
    """Writes inside the caller's transaction, so that a change and its messages are stored together."""

    def __init__(self, db: sqlite3.Connection, plant: PlantFile) -> None:
        self.db, self.plant = db, plant
        self.sent = self.committed = 0  # counts of messages, so that nobody has to poll the outbox

    def save(self, event: Episode, unit: str, model: str | None, version: str | None, clock: str) -> None:
        changing = [event.end, event.indicator, event.level, event.peak, event.open, event.detail, version]
        if event.id is None:
            event.id = self.db.execute(
                'INSERT INTO events ("end", indicator, level, peak, open, detail, version, unit, model,'
                " start, clock, stored) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                [*changing, unit, model, event.start, clock, time.time()],
            ).lastrowid
        else:
            self.db.execute(
                'UPDATE events SET "end" = ?, indicator = ?, level = ?, peak = ?, open = ?, detail = ?,'
                " version = ? WHERE id = ?",
                [*changing, event.id],
            )
        self._announce(self._row(event.id))

    def _row(self, number: int | None) -> sqlite3.Row:
        if not (row := self.db.execute("SELECT * FROM events WHERE id = ?", [number]).fetchone()):
            raise Refusal(f"there is no event {number}", 404)
        return row

    def _announce(self, row: sqlite3.Row) -> None:
        told = row["told"]
        if told == row["level"] and row["open"]:
            return
        shelved = shelves(self.db)
        # One that has come and gone on the shelf is not told of either.
        quiet = _record({**row, "open": True}, shelved)["shelved"]  # type: ignore[arg-type]
        if told != row["level"] and not quiet:
            self._send(_record(row, shelved), "escalated" if told else "opened", row["level"])
            told = row["level"]
            self.db.execute("UPDATE events SET told = ? WHERE id = ?", [told, row["id"]])
        if told and not row["open"]:
            self._send(_record(row, shelved), "closed", told)

    def _send(self, record: Record, change: str, level: str) -> None:
        body = orjson.dumps(record | {"plant": self.plant.name, "change": change})
        self.sent += 1
        keys = {receiver_key(own) for own in self.plant.notify if RANK[level] >= RANK[own.level]}
        self.db.executemany(
            "INSERT INTO outbox (receiver, body) VALUES (?, ?)", [(key, body) for key in keys]
        )

    def acknowledge(self, number: int, by: str, note: str) -> Record:
        """An earlier acknowledgement is kept. The same one sent twice counts once."""
        row = self._row(number)
        last = row["acknowledged"] and orjson.loads(row["acknowledged"])
        own: Record = {"by": by, "note": note, "level": row["level"]}
        if last and own.items() <= last.items():
            return _record(row, shelves(self.db))
        own["time"] = written(round(time.time()))
        if last:
            own["earlier"] = [*last.pop("earlier", []), last]
        self.db.execute(
            "UPDATE events SET acknowledged = ? WHERE id = ?", [orjson.dumps(own).decode(), number]
        )
        record = _record(self._row(number), shelves(self.db))
        if row["told"]:
            self._send(record, "acknowledged", row["told"])
        return record

    def shelve(self, unit: str, indicator: str, seconds: float, by: str, note: str) -> list[Record]:
        """For 0 seconds, the indicator comes off the shelf. Returns the unit's shelves."""
        until = time.time() + seconds
        self.db.execute("REPLACE INTO shelves VALUES (?, ?, ?, ?, ?)", [unit, indicator, until, by, note])
        self.end_shelves()
        return list(shelves(self.db).get(unit, {}).values())

    def end_shelves(self) -> None:
        """Tells of the events that are still open when their shelf ends."""
        now = time.time()
        if self.db.execute("SELECT 1 FROM shelves WHERE until <= ?", [now]).fetchone():
            self.db.execute("DELETE FROM shelves WHERE until <= ?", [now])
            for row in self.db.execute("SELECT * FROM events WHERE open AND told IS NOT level").fetchall():
                self._announce(row)

    def close_others(self, watched: Sequence[tuple[str, str | None]]) -> None:
        """Closes the events of units and models that have left the plant file."""
        for row in self.db.execute("SELECT * FROM events WHERE open").fetchall():
            if (row["unit"], row["model"]) not in watched:
                self.db.execute("UPDATE events SET open = 0 WHERE id = ?", [row["id"]])
                self._announce(self._row(row["id"]))
        for unit, model in self.db.execute("SELECT unit, model FROM watches").fetchall():
            if (unit, model) not in watched:
                self.db.execute("DELETE FROM watches WHERE unit = ? AND model = ?", [unit, model])
