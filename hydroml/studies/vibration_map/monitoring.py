"""Reads a log's levels for the event engine, by the model's file alone. Importing this costs no torch."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hydroml.errors import InputError, quoted
from hydroml.intake.matching import inputs_from
from hydroml.intake.tables.table import Table
from hydroml.intake.times.clock import usual_step
from hydroml.journal import note
from hydroml.studies.contract import Event
from hydroml.studies.events import Log, events_in
from hydroml.studies.logs import log_of, log_table
from hydroml.studies.query import Query
from hydroml.studies.vibration_map.band_levels import Meter
from hydroml_serve.models.card import PortCard
from hydroml_serve.models.tables.cells import split_unit
from hydroml_serve.monitoring.rules.vibration import CARD, slower


def monitor(query: Query) -> list[Event]:
    card = query.model.card.extras[CARD]
    log = _read(query, card)
    step = usual_step(log.seconds) if log.clock.dated and len(log) > 1 else None
    if (ratio := slower(card["step"], step)) > 1:
        note("faster_log", file=log.label, ratio=ratio)
    return events_in(log, query.model)


def _read(query: Query, card: Mapping[str, Any]) -> Log:
    levels = [port for port in query.model.card.outputs if port.name in card["indicators"]]
    ports = [*(port for port in query.ports if not port.optional), *levels]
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
        if port in levels and (wrong := values[name] < 0).any():
            value = values[name][wrong][0]
            note("out_of_range", file=table.label, name=name, count=int(wrong.sum()), value=value)
    return log_of(query, table, values)


def _in_other_unit(table: Table, port: PortCard) -> bool:
    return bool(table.find(split_unit(port.header)[0] or port.header))
