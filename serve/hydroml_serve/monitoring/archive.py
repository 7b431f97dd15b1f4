"""The stored samples, with the answers that they got: for charts, for retraining, and for a new version."""

import math
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import orjson

from hydroml_serve.models.card import PortCard
from hydroml_serve.models.model import Feed
from hydroml_serve.monitoring.watch import Watch

# Rows that one pass of the retention removes from a series, so that it holds up no sample.
PRUNED = 5000


@dataclass(frozen=True)
class Series:
    """The samples of one version of a model on one unit. Each is its `values`, and then its `answers`."""

    id: int
    model: str
    version: str
    values: Sequence[PortCard]
    answers: Sequence[PortCard]
    waveforms: Mapping[str, Sequence[int]]  # their shapes

    @classmethod
    def of_row(cls, row: sqlite3.Row) -> Self:
        layout = orjson.loads(row["layout"])
        values, answers = (
            [PortCard.from_json(port) for port in layout[key]] for key in ("values", "answers")
        )
        return cls(row["id"], row["model"], layout["version"], values, answers, layout["waveforms"])

    @classmethod
    def of_watch(cls, db: sqlite3.Connection, unit: str, model: str, version: str, watch: Watch) -> Self:
        """It is made if it is new."""
        tensors, ports = watch.model.outputs if watch.model else {}, watch.rule.ports
        plain = {name for name, port in tensors.items() if len(port.shape) == 1 and port.dtype.kind != "O"}
        answers = [port for port in watch.rule.card.outputs if port.name in plain]
        layout = {
            "version": version,
            "values": [port.to_json() for port in ports if port.name not in watch.arrays],
            "answers": [
                {"name": p.name, "unit": p.unit} for p in answers if not p.needs or p.needs in watch.scalars
            ],
            "waveforms": watch.shapes,
        }
        key = [unit, model, orjson.dumps(layout)]
        query = "SELECT * FROM series WHERE unit = ? AND model = ? AND layout = ?"
        if not db.execute(query, key).fetchone():
            db.execute("INSERT INTO series (unit, model, layout) VALUES (?, ?, ?)", key)
        return cls.of_row(db.execute(query, key).fetchone())

    def add(
        self, db: sqlite3.Connection, times: np.ndarray, values: Feed, answers: Sequence[Mapping[str, Any]]
    ) -> None:
        block, stamps = np.full((len(times), len(self.values) + len(self.answers)), np.nan), times.tolist()
        for at, port in enumerate(self.values):
            if port.name in values:
                block[:, at] = values[port.name]
        if answers and self.answers:
            block[:, len(self.values) :] = [
                [own.get(p.name, math.nan) for p in self.answers] for own in answers
            ]
        rows = [(self.id, time, row.tobytes()) for time, row in zip(stamps, block, strict=True)]
        db.executemany("REPLACE INTO samples VALUES (?, ?, ?)", rows)
        if self.waveforms:
            flat = np.hstack([values[name].reshape(len(times), -1) for name in self.waveforms]).astype(float)
            rows = [(self.id, time, row.tobytes()) for time, row in zip(stamps, flat, strict=True)]
            db.executemany("REPLACE INTO waveforms VALUES (?, ?, ?)", rows)

    def span(self, db: sqlite3.Connection) -> tuple[float, float] | None:
        query = "SELECT (SELECT min(time) FROM {0}), max(time) FROM {0}".format("samples WHERE series = :id")
        first, last = db.execute(query, {"id": self.id}).fetchone()
        return None if first is None else (first, last)

    def rows(
        self, db: sqlite3.Connection, since: float, until: float, limit: int, latest: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Their times, and a row of numbers for each: the first `limit` of them, or the latest."""
        return self._read(db, "samples", len(self.values) + len(self.answers), since, until, limit, latest)

    def waveforms_at(self, db: sqlite3.Connection, times: np.ndarray) -> dict[str, np.ndarray]:
        """NaN where they are no longer kept."""
        sizes = [math.prod(shape) for shape in self.waveforms.values()]
        if not sizes or not len(times):
            return {}
        kept, block = self._read(db, "waveforms", sum(sizes), times[0], times[-1], len(times), False)
        flat = np.full((len(times), sum(sizes)), np.nan)
        flat[np.searchsorted(times, kept)] = block
        parts = np.split(flat, np.cumsum(sizes)[:-1], axis=1)
        return {
            n: part.reshape(-1, *shape)
            for (n, shape), part in zip(self.waveforms.items(), parts, strict=True)
        }

    def _read(
        self,
        db: sqlite3.Connection,
        table: str,
        width: int,
        since: float,
        until: float,
        limit: int,
        latest: bool,
    ) -> tuple[np.ndarray, np.ndarray]:
        query = f"SELECT time, numbers FROM {table} WHERE series = ? AND time BETWEEN ? AND ? ORDER BY time"
        rows = db.execute(f"{query} {'DESC' * latest} LIMIT ?", [self.id, since, until, limit]).fetchall()
        rows = rows[:: -1 if latest else 1]
        block = np.frombuffer(b"".join([row[1] for row in rows])).reshape(len(rows), width)
        return np.array([row[0] for row in rows], float), block


def series_of(db: sqlite3.Connection, unit: str, model: str | None = None) -> list[Series]:
    query = "SELECT * FROM series WHERE unit = ? AND model = coalesce(?, model) ORDER BY id"
    return [Series.of_row(row) for row in db.execute(query, [unit, model])]


def stored_times(db: sqlite3.Connection, unit: str, model: str, times: np.ndarray) -> np.ndarray:
    """Whether each of these times has a sample already."""
    query = (
        "SELECT 1 FROM series JOIN samples ON series.id = samples.series"
        " WHERE unit = ? AND model = ? AND time = ?"
    )
    return np.array(
        [bool(db.execute(query, [unit, model, time]).fetchone()) for time in times.tolist()], bool
    )


def latest_samples(
    db: sqlite3.Connection, unit: str, like: Series, until: float, count: int
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Of any version of the model, as values for the series `like`. One in another unit is left out."""
    times, parts = [], []
    for series in series_of(db, unit, like.model):
        own, block = series.rows(db, -math.inf, until, count, latest=True)
        if len(own) and series.waveforms == like.waveforms:
            places = {(port.name, port.unit): at for at, port in enumerate(series.values)}
            block = np.column_stack([block, np.full(len(own), np.nan)])
            columns = {port.name: block[:, places.get((port.name, port.unit), -1)] for port in like.values}
            times.append(own)
            parts.append(columns | series.waveforms_at(db, own))
    if not parts:
        return np.empty(0), {}
    kept, rows = np.unique(np.concatenate(times), return_index=True)
    return kept[-count:], {
        name: np.concatenate([own[name] for own in parts])[rows[-count:]] for name in parts[0]
    }


def prune(db: sqlite3.Connection, series: int, latest: float, keep: Mapping[str, float]) -> bool:
    """Counts back from the unit's own `latest` sample. `keep` has seconds by table. True if more is left."""
    more = False
    for table, seconds in keep.items():
        old = f"SELECT time FROM {table} WHERE series = :id AND time < :before ORDER BY time LIMIT {PRUNED}"
        query = f"DELETE FROM {table} WHERE series = :id AND time <= (SELECT max(time) FROM ({old}))"
        more |= db.execute(query, {"id": series, "before": latest - seconds}).rowcount >= PRUNED
    return more


def spread_rows(
    db: sqlite3.Connection, series: Series, since: float, until: float, parts: int, each: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The latest rows of each of equal parts of the time, so that months cost no more to draw than hours."""
    if not (span := series.span(db)):
        return
    edges = np.linspace(since, until, parts + 1).tolist()
    for at in range(parts):
        start, end = math.nextafter(edges[at], math.inf) if at else since, edges[at + 1]
        if start <= span[1] and end >= span[0]:
            times, block = series.rows(db, start, end, each, latest=True)
            if len(times):
                yield times, block
