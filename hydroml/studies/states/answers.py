"""A published states model's answers along a log. Importing this costs no torch."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from hydroml.arrays import Array, Indices, Mask
from hydroml.intake.matching import inputs_from
from hydroml.intake.tables.table import Table
from hydroml.intake.times.clock import usual_step
from hydroml.intake.times.columns import time_column
from hydroml.journal import note, unheard
from hydroml.learners.sequence.windows import Windows, pieces
from hydroml.studies.contract import Event
from hydroml.studies.events import Log, events_in
from hydroml.studies.logs import log_of, read_log
from hydroml.studies.model_rows import ModelRows, table_rows
from hydroml.studies.query import Query, as_frame, predict_rows, with_inputs
from hydroml.studies.states.history import HistoryLayout
from hydroml_serve.models.model import Model
from hydroml_serve.monitoring.rule import HISTORY
from hydroml_serve.monitoring.rules import rule_for
from hydroml_serve.monitoring.watch import GAP, LATEST_STEPS

ROW = "(row)"
# A log's step may differ from that of the healthy rows by this factor, before a warning says so.
OTHER_STEP = 2.0


def input_names(model: Model) -> list[str]:
    return [name for name in model.inputs if name != HISTORY]


def along(
    model: Model, rows: Array, stretch: Indices, shifts: tuple[Array, Indices] | None = None
) -> dict[str, np.ndarray]:
    """Every output but the history, as if the rows had been sent one by one with it.

    `rows` are in order of time, with the columns of `input_names`. `shifts` is as for `Windows.shifted`.
    """
    layout, parts = HistoryLayout.of(model.card), []
    length, ends = layout.length if layout else 1, np.arange(len(rows))
    for part in pieces(len(rows), length * rows.shape[1]):
        windows = Windows.ending_at(ends[part], rows, stretch, length)
        windows = windows.shifted(shifts[0][part], shifts[1][part]) if shifts else windows
        feed = dict(zip(input_names(model), windows.values[:, -1].T.copy(), strict=True))
        parts.append(model(feed | ({HISTORY: layout.before(windows)} if layout else {})))
        parts[-1].pop(HISTORY, None)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def after_gaps(seconds: Array) -> Mask:
    """The rows that follow a gap, by the event engine's rule, which reads no later row."""
    elapsed = pd.Series(seconds).diff()
    usual = elapsed[elapsed > 0].rolling(LATEST_STEPS, 1).quantile(0.5, "lower").shift()
    return np.asarray(elapsed > GAP * usual.reindex(elapsed.index))


def _check_step(query: Query, log: Log) -> Log:
    layout = HistoryLayout.of(query.model.card)
    if layout and layout.used > 1 and layout.step and log.clock.dated and len(log) > layout.used:
        step = usual_step(log.seconds)
        if not 1 / OTHER_STEP <= step / layout.step <= OTHER_STEP:
            note("window_step", file=log.label, step=step, learned=layout.step, rows=layout.used)
    return log


def monitor(query: Query) -> list[Event]:
    return events_in(_check_step(query, read_log(query, rule_for(query.model.card).ports)), query.model)


def _in_order(query: Query, table: Table, layout: HistoryLayout) -> tuple[Indices, Mask]:
    """The table's rows in order of time, and those that start anew. A row without a time stands alone."""
    rows, title = np.arange(len(table.lines)), query.model.card.extras["log"]["time"]
    if len(rows) < 2:
        return rows, rows >= 0
    if layout.used == 1:  # the winner ignores the history, so any order will do
        return rows, rows == 0
    with unheard():
        untimed = title and not (table.find(title) or time_column(table))
    if untimed:
        note("rows_judged_alone", file=table.label, column=title)
        return rows, rows >= 0
    log = _check_step(query, log_of(query, table, {ROW: rows.astype(np.float64)}))
    timed = log.readings[ROW].astype(np.intp)
    others = np.setdiff1d(rows, timed)
    return np.append(timed, others), np.append(after_gaps(log.seconds), others >= 0)


def _read(query: Query, layout: HistoryLayout) -> tuple[Table, dict[str, Array], Indices, Indices]:
    """The table, its inputs, its complete rows in order of time, and the stretch that each belongs to."""
    table = query.table(log=layout.used > 1)
    inputs = inputs_from(table, [port for port in query.ports if port.name != HISTORY])
    order, anew = _in_order(query, table, layout)
    whole: Any = np.isfinite([values[order] for values in inputs.values()]).all(axis=0)
    return table, inputs, order[whole], np.cumsum(anew | ~whole, dtype=np.intp)[whole]


def model_rows(query: Query) -> Iterator[ModelRows]:
    if not (layout := HistoryLayout.of(query.model.card)):
        yield from table_rows(query)
        return
    _, inputs, order, stretch = _read(query, layout)
    for rows in np.split(order, np.flatnonzero(np.diff(stretch)) + 1):
        yield ModelRows(rows, {name: values[rows] for name, values in inputs.items()})


def predict(query: Query) -> pd.DataFrame:
    """A row for each row, in the table's own order. One that lacks an input has empty outputs."""
    if not (layout := HistoryLayout.of(query.model.card)):
        return predict_rows(query)
    table, inputs, order, stretch = _read(query, layout)
    found = along(query.model, np.column_stack(list(inputs.values()))[order], stretch)
    return with_inputs(query, table, inputs, as_frame(found, order, len(table.lines)))
