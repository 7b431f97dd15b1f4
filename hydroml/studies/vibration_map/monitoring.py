"""Events in a log, from the model's file alone. Importing this costs no torch."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hydroml.arrays import Array, Mask
from hydroml.calibration.drift_limit import DriftLimit
from hydroml.errors import InputError, quoted
from hydroml.intake.matching import inputs_from
from hydroml.intake.tables.table import Table
from hydroml.intake.times.clock import runs, usual_step
from hydroml.journal import note
from hydroml.studies.contract import Event
from hydroml.studies.events import OUT_OF_DOMAIN, Log, in_order
from hydroml.studies.logs import log_of, log_table
from hydroml.studies.query import Query
from hydroml.studies.vibration_map import masks
from hydroml.studies.vibration_map.band_levels import Meter
from hydroml_serve.models.card import PortCard
from hydroml_serve.models.tables.cells import split_unit

CARD = "monitoring"
Z_95 = 1.96
# A level below this share of the healthy one is a sensor that has come loose, not a quiet machine.
DEAD = 0.02


def standardised(measured: Array, level: Array, high: Array) -> Array:
    """In standard deviations of the logarithm, in which the scatter of a level is about symmetric."""
    return np.log(np.maximum(measured / level, 1e-6)) * Z_95 / np.maximum(high / level - 1, 1e-12)


def monitor(query: Query) -> list[Event]:
    card = query.model.card.extras[CARD]
    log = _read(query, card)
    inputs = [port.name for port in query.ports]
    rest = card["standstill"] and masks.Rest(**card["standstill"]["rule"])
    standing = (
        rest.standing(log.readings) if rest and rest.name in log.values else np.zeros(len(log), dtype=bool)
    )
    known = log.complete(inputs)
    answers = query.model({name: np.where(known, log.values[name], 0.0) for name in inputs})
    judged = known & answers["in_domain"] & ~standing
    slower = _slower(log, card["step"])

    events, sound = [], {name: log.values[name] for name in inputs}
    for name, own in card["indicators"].items():
        reading, level = log.readings[name], answers[name]
        stuck = (masks.repeats(reading) >= own["frozen_after"]) & ~standing & np.isfinite(log.values[name])
        if stuck.any():
            note("frozen_values", file=log.label, name=name, count=int(stuck.sum()), value=reading[stuck][0])
        dead = judged & (reading < DEAD * level) & (reading < own["lowest"])
        sound[name] = np.where(stuck | dead, np.nan, log.values[name])
        # The fixed limits hold wherever the machine runs, and a sensor stuck above a limit still raises it.
        trip, alarm = (
            reading > np.where(judged, answers[f"{name}_{key}"], own[key] or np.inf)
            for key in ("trip", "alarm")
        )
        drift_limit = DriftLimit(own["warning_limit"], own["memory"] * slower)
        # A burst that raises the alarm leaves no warning behind it.
        counted = judged & np.isfinite(sound[name]) & ~alarm & ~trip
        scores = standardised(reading[counted], level[counted], answers[f"{name}_high"][counted])
        warning = _bridged(drift_limit.raised(scores, log.stretch[counted]), counted, log)
        events += log.events(trip, "trip", name, reading) + log.events(alarm & ~trip, "alarm", name, reading)
        events += log.events(warning & ~standing, "warning", name, np.where(judged, sound[name], np.nan))

    events += log.events(standing, OUT_OF_DOMAIN, "standstill")
    if standing.any():
        note(
            "time_standing", file=log.label, count=int(standing.sum()), time=log.duration(int(standing.sum()))
        )
    # At rest, a sensor may well show nothing or hold still.
    running = replace(log, values={name: np.where(standing, 0.0, values) for name, values in sound.items()})
    return in_order(events + running.unjudged(known & ~judged & ~standing, _strayed(query, log)))


def _read(query: Query, card: Mapping[str, Any]) -> Log:
    levels = [port for port in query.model.card.outputs if port.name in card["indicators"]]
    ports = [*query.ports, *levels]
    table = log_table(query, *(hint for port in ports for hint in (port.name, port.column) if hint))
    absent = [p.name for p in levels if not table.find(p.header) and not table.find(p.name)]
    measured = card["signals"].get("names", ())
    if any(port.column in measured for port in levels if port.name in absent):
        table = Meter.from_card(card["signals"]).extended(table)
    if card["standstill"] and (rest := card["standstill"]["port"]) and table.find(rest["column"]):
        ports.append(PortCard.from_json(rest))
    found = [p for p in ports if p.name not in absent or table.find(p.header) or _in_other_unit(table, p)]
    if not any(port in found for port in levels):
        titles = quoted(field.title for field in table.fields)
        raise InputError("no_levels", file=table.label, names=quoted(absent), columns=titles)
    values = inputs_from(table, found, may_be_empty=True)
    for port in ports:
        name = port.name
        if name not in values:
            note("level_absent", file=table.label, name=name, column=port.column)
            values[name] = np.full(len(table.lines), np.nan)
        low, high = port.ends
        wrong = np.isin(values[name], masks.MARKERS) & ((values[name] < low) | (values[name] > 3 * high))
        wrong |= (values[name] < 0) & (port in levels)
        if wrong.any():
            note(
                "out_of_range",
                file=table.label,
                name=name,
                count=int(wrong.sum()),
                value=values[name][wrong][0],
            )
            values[name] = np.where(wrong, np.nan, values[name])
    return log_of(query, table, values)


def _in_other_unit(table: Table, port: PortCard) -> bool:
    return bool(table.find(split_unit(port.header)[0] or port.header))


def _slower(log: Log, step: float | None) -> float:
    """Rows that come faster than the study's are more alike, so the running mean must span more of them."""
    ratio = step / usual_step(log.seconds) if step and log.clock.dated and len(log) > 1 else 1.0
    if ratio < 1.5:
        return 1.0
    note("faster_log", file=log.label, ratio=ratio)
    return ratio


def _bridged(raised: Mask, counted: Mask, log: Log) -> Mask:
    """For every row. A warning runs on through rows that were not counted, so that one cause is one event."""
    rows, warning = np.flatnonzero(counted), np.zeros(len(log), dtype=bool)
    for span in runs(raised, log.stretch[counted]):
        warning[rows[span.start] : rows[span.stop - 1] + 1] = True
    return warning


def _strayed(query: Query, log: Log) -> np.ndarray:
    """For each row, the input farthest beyond its range, or all of them if only their combination is new."""
    names = [port.name for port in query.ports]
    low, high = np.array([port.range for port in query.ports]).T
    points = np.column_stack([log.values[name] for name in names])
    scale = np.maximum(high - low, 0.02 * np.abs(high) + 1e-300)
    with np.errstate(over="ignore"):
        beyond = np.nan_to_num(np.maximum(low - points, points - high) / scale)
    return np.array([*names, " + ".join(names)], dtype=object)[
        np.where(beyond.max(axis=1) > 0, beyond.argmax(axis=1), -1)
    ]
