"""Reads a later log as the study read its own. Importing this costs no torch."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hydroml.arrays import Array
from hydroml.errors import InputError
from hydroml.intake import quality
from hydroml.intake.dataset import Dataset, Want, dataset_of, report_gaps
from hydroml.intake.matching import inputs_from
from hydroml.intake.spec import Column, Source
from hydroml.intake.tables.table import Table
from hydroml.intake.times.clock import Clock
from hydroml.intake.times.columns import point_out_unused, time_column
from hydroml.journal import note, unheard
from hydroml.studies.events import Log
from hydroml.studies.query import Query
from hydroml_serve.models.card import PortCard

TIME = "(time)"  # its name in a data set, which no quantity of the user's is likely to have


def log_card(time: Column | None, source: Source) -> dict[str, Any]:
    """For `Model.card`: how the study read its log, so that `read_log` can read a later one alike."""
    return {
        "log": {"time": time and time.column, "time_unit": time and time.unit}
        | source.model_dump(include={"time_format", "timezone", "missing"})
    }


def read_log(query: Query, ports: Sequence[PortCard] | None = None) -> Log:
    """The values of `ports`, by default the model's inputs, in the model's units."""
    ports = ports or query.ports
    table = log_table(query, *(hint for p in ports for hint in (p.name, p.header) if hint))
    return log_of(query, table, inputs_from(table, ports, may_be_empty=True))


def log_table(query: Query, *hints: str) -> Table:
    """The query's table, read as the study read its own."""
    return query.table(*hints, log=True)


def log_of(query: Query, table: Table, values: Mapping[str, Array]) -> Log:
    """Puts `values`, which have the rows of `table`, on its axis of time. Without one, rows count from 0."""
    seconds, clock = _read_times(table, query.model.card.extras.get("log", {}))
    data = Dataset({**values, TIME: seconds}, {}, {}, [], table.label).take(np.isfinite(seconds))
    if not len(data):
        raise InputError("no_rows", file=table.label)
    data = data.in_time_order(TIME)
    sound = {name: without_frozen(data, name) for name in values}
    log = Log(sound, data.values[TIME], clock, table.label, data.values)
    if log.stretch[-1]:
        note("log_has_gaps", file=table.label, count=int(log.stretch[-1]))
    return log


def without_frozen(data: Dataset, name: str) -> Array:
    """A column of a data set that is in order of time, with NaN where its sensor was frozen."""
    values = data.values[name].copy()
    known = np.flatnonzero(np.isfinite(values))
    if len(stuck := known[quality.frozen(values[known])]):
        note("frozen_values", file=data.label, name=name, count=len(stuck), value=values[stuck[0]])
        values[stuck] = np.nan
    return values


def _read_times(table: Table, card: Mapping[str, Any]) -> tuple[Array, Clock]:
    named = table.find(card["time"]) if card.get("time") else None
    with unheard():
        # A log under another header still has its dates in one of the first columns.
        stamps = named or time_column(table)
    if stamps is None:
        note("rows_as_time", file=table.label)
        return np.arange(len(table.lines), dtype=np.float64), Clock()
    point_out_unused(table, [stamps.title], stamps.title)
    column = Column(column=stamps.title, unit=card.get("time_unit") if named else None)
    table = replace(table, fields=[f for f in table.fields if f is stamps or f.title != stamps.title])
    data = dataset_of([table], {TIME: Want(column, kind="time", gaps=True)}, {})
    report_gaps(table, stamps, np.isnan(data.values[TIME]))
    return data.values[TIME], data.clocks[TIME]
