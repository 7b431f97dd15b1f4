"""A unit's stored samples as a chart's lines, and as a table to retrain on."""

import math
import sqlite3
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from hydroml_serve.errors import Refusal
from hydroml_serve.models import units
from hydroml_serve.models.card import PortCard
from hydroml_serve.models.tables.cells import split_unit
from hydroml_serve.monitoring import archive
from hydroml_serve.monitoring.event_list import find_events
from hydroml_serve.monitoring.times import read_time, written
from hydroml_serve.monitoring.unit import Follower

# A chart has so many parts of time, and draws the lowest and the highest of up to so many samples in each.
PARTS, ROWS_OF_PART = 400, 200


def trend(
    db: sqlite3.Connection, unit: str, follower: Follower, name: str | None, span: float, until: float | None
) -> dict[str, Any]:
    """One quantity over `span` seconds: measured and expected, with its limits and the model's events."""
    rule, now = follower.watch.rule, follower.series
    first = [port.name for port in rule.measured] or [rule.index or ""]
    answers = [p.name for p in now.answers if not p.name.endswith(("_low", "_high", "_alarm", "_trip"))]
    ports = {port.name: port for port in (*now.answers, *now.values)}
    offered = [
        own for own in dict.fromkeys([*first, *(p.name for p in now.values), *answers]) if own in ports
    ]
    port = ports[name if name in offered else offered[0]]
    end = until if until is not None else follower.watch.time or 0.0
    keys = ["time", "measured", "expected", "low", "high", "alarm", "trip"]
    parts = [np.empty((0, len(keys)))]
    every = archive.series_of(db, unit, now.model)
    # A unit with a short past fills the chart with what it has.
    oldest = min((ends[0] for series in every if (ends := series.span(db))), default=end)
    span = min(span, end - oldest) if oldest < end else span
    for series in every:
        places = _places(series, port)
        for times, block in archive.spread_rows(db, series, end - span, end, PARTS, ROWS_OF_PART):
            lines = np.column_stack([block, np.full(len(times), np.nan)])[:, places]
            lines[lines[:, -1] == 0, 1:] = np.nan  # out of domain, an answer says nothing
            lead = lines[:, 0] if places[0] >= 0 else lines[:, 1]
            extremes = np.nan_to_num(lead, nan=np.inf).argmin(), np.nan_to_num(lead, nan=-np.inf).argmax()
            rows = sorted({*extremes, len(times) - 1})
            parts.append(np.column_stack([times[rows], lines[rows, :-1]]))
    table = np.concatenate(parts)
    table = table[np.argsort(table[:, 0], kind="stable")]
    events = find_events(db, {"unit": unit, "model": now.model}, since=end - span, until=end, limit=500)
    return {
        "name": port.name,
        "unit": port.unit,
        "quantities": offered,
        "clock": follower.clock,
        "range": [end - span, end],
        "step": follower.watch.step,
        "lines": {
            k: own.tolist()
            for k, own in zip(keys, table.T, strict=True)
            if k == "time" or np.isfinite(own).any()
        },
        "marks": [asdict(mark) for mark in rule.marks if mark.output == port.name],
        "events": [own | {"seconds": [read_time(own[key])[0] for key in ("start", "end")]} for own in events],
    }


def _places(series: archive.Series, port: PortCard) -> list[int]:
    """Of the measured value, the answer, its interval, its limits and in_domain; -1 for what is absent."""
    values = {(own.name, own.unit): at for at, own in enumerate(series.values)}
    answers = {(own.name, own.unit): at for at, own in enumerate(series.answers, len(series.values))}
    lines = [
        answers.get((port.name + end, port.unit), -1) for end in ("", "_low", "_high", "_alarm", "_trip")
    ]
    # A novelty or a damage index means most where the row is strange.
    inside = answers.get(("in_domain", None), -1) if (port.name, port.unit) in values else -1
    return [values.get((port.name, port.unit), -1), *lines, inside]


def _as_in_study(port: PortCard, values: np.ndarray) -> tuple[str, np.ndarray]:
    """Under the study's header and in its unit, so that the study file reads it as it stands."""
    name, stated = split_unit(port.header)
    unit = stated if stated and units.is_unit(stated) else port.column_unit or port.unit
    if not unit or not port.unit:
        return port.header, values
    try:
        values = units.convert(values, port.unit, unit)
    except units.UnitError:
        return f"{name} [{port.unit}]", values
    return port.header if unit == stated else f"{port.header} [{unit}]", values


def export(
    db: sqlite3.Connection, unit: str, followers: Sequence[Follower], ends: tuple[float, float], most: int
) -> dict[str, list[Any]]:
    """A row for each time, and a column for each value that these models read."""
    parts, count = [], 0
    for series in (
        own for follower in followers for own in archive.series_of(db, unit, follower.series.model)
    ):
        times, block = series.rows(db, *ends, most + 1)
        count += len(times) * (1 + sum(map(math.prod, series.waveforms.values())) // 100)
        if count > most:
            raise Refusal(f"that is more than {most} rows; ask for a part, with since and until", 413)
        columns = dict(_as_in_study(port, block[:, at]) for at, port in enumerate(series.values))
        parts.append((times, columns | series.waveforms_at(db, times)))
    stamps = np.unique(np.concatenate([[], *(times for times, _ in parts)]))
    table: dict[str, np.ndarray] = {}
    for times, columns in parts:
        for title, values in columns.items():
            known = np.isfinite(values).all(axis=tuple(range(1, values.ndim)))
            column = table.setdefault(title, np.full((len(stamps), *values.shape[1:]), np.nan))
            column[np.searchsorted(stamps, times[known])] = values[known]
    titles = [own.watch.rule.card.extras.get("log", {}).get("time") for own in followers]
    times_as_text = [written(at, followers[0].clock) for at in stamps.tolist()]
    return {next(filter(None, titles), "time"): times_as_text} | {
        key: own.tolist() for key, own in table.items()
    }
