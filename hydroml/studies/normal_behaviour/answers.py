"""Steps a published model through a log. Importing this costs no torch."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from hydroml.arrays import Array, Indices
from hydroml.errors import InputError
from hydroml.intake.matching import inputs_from
from hydroml.intake.tables.table import Table
from hydroml.journal import note
from hydroml.studies.contract import Event
from hydroml.studies.evaluation import Evaluation, StoredRun, measured_outputs
from hydroml.studies.events import Log, events_in
from hydroml.studies.logs import TIME, log_of, log_table, read_log
from hydroml.studies.model_rows import ModelRows
from hydroml.studies.out_of_fold import IN_DOMAIN, OutOfFoldRecord, Version
from hydroml.studies.query import Query
from hydroml_serve.models.model import Model
from hydroml_serve.models.tables.cells import as_text
from hydroml_serve.monitoring.lanes import answer_in_turn
from hydroml_serve.monitoring.rule import ELAPSED, HISTORY
from hydroml_serve.monitoring.rules import rule_for
from hydroml_serve.monitoring.rules.residuals import UNSURE

ROW = "(row)"


def stepped(model: Model, values: Mapping[str, Array], seconds: Array) -> dict[str, np.ndarray]:
    """Every output but the history, for complete rows in order of time, from a cold start."""
    inputs = {name: values[name] for name in model.inputs if name not in (ELAPSED, HISTORY)}
    inputs[ELAPSED] = np.diff(seconds, prepend=seconds[:1])
    answers = (
        answer_in_turn(model, inputs, np.zeros(len(seconds), bool))[0] if len(seconds) else model(inputs)
    )
    del answers[HISTORY]
    return answers


def _timed(query: Query, log: Log) -> Log:
    """A table without times has its rows counted instead, which would pass for seconds."""
    extras = query.model.card.extras
    if not log.clock.dated and np.array_equal(log.seconds, np.arange(len(log))) and extras["step"] != 1:
        raise InputError("needs_times", file=log.label, column=extras["log"]["time"])
    return log


def monitor(query: Query) -> list[Event]:
    return events_in(_timed(query, read_log(query, rule_for(query.model.card).ports)), query.model)


def _read(query: Query) -> tuple[Table, dict[str, Array], Log, Indices]:
    """The table, the model's inputs in it, its times in order, and the table's row at each of those."""
    table = log_table(query)
    inputs = inputs_from(table, [port for port in query.ports if port.name not in (ELAPSED, HISTORY)])
    log = _timed(query, log_of(query, table, {ROW: np.arange(len(table.lines), dtype=np.float64)}))
    return table, inputs, log, log.readings[ROW].astype(np.intp)


def model_rows(query: Query) -> Iterator[ModelRows]:
    _, inputs, log, rows = _read(query)
    whole = ModelRows.complete({name: values[rows] for name, values in inputs.items()})
    seconds = log.seconds[whole.places]
    yield ModelRows(rows[whole.places], {**whole.inputs, ELAPSED: np.diff(seconds, prepend=seconds[:1])})


def evaluate(query: Query, run: StoredRun | None) -> Evaluation:
    """As on the leaderboard, `rmse` is the geometric mean over the outputs."""
    found = measured_outputs(query, predict, log=True)
    return replace(found, errors={(name, own.unit): own.errors for name, own in found.outputs.items()})


def predict(query: Query) -> pd.DataFrame:
    """A row for each row, in the table's own order. One without a time or an input has empty outputs."""
    table, inputs, log, rows = _read(query)
    whole, count = ModelRows.complete({name: own[rows] for name, own in inputs.items()}), len(table.lines)
    found = stepped(query.model, whole.inputs, log.seconds[whole.places])
    if outside := int(np.sum(~found[IN_DOMAIN])):
        note("out_of_domain", count=outside, total=count)
    if unsure := int(np.sum(found[UNSURE] > 0)):
        note("rows_unsure", count=unsure, total=count, hours=found[UNSURE].max() / 3600)
    answers = pd.DataFrame(found, index=rows[whole.places])
    if len(answers) < count:
        answers = answers.astype({IN_DOMAIN: "boolean"})
    kept = {
        f"{title} (given)" if title in answers else title: list(
            map(as_text, table.require(title, "keep").cells)
        )
        for title in query.keep
    }
    title = "time" if "time" not in {*inputs, *answers, *kept} else TIME
    result = pd.DataFrame({title: pd.Series(log.clock.axis(log.seconds), rows).reindex(range(count))})
    result = pd.concat([result, pd.DataFrame(kept | inputs), answers.reindex(range(count))], axis=1)
    # The rows of a table that was put on a common time step are not the frame's.
    is_frame = isinstance(query.data, pd.DataFrame) and table.places is None
    return result.set_axis(query.data.index) if is_frame else result


def scorer(version: Version, rows: OutOfFoldRecord) -> dict[str, np.ndarray]:
    """For the gate. A version starts cold at the first row, as it did while its own rows were held out."""
    answers = stepped(version.models[""], rows.cases, rows.kept["seconds"])
    return {name: rows.cases[name] - answers[name] for name in rows.errors} | {IN_DOMAIN: answers[IN_DOMAIN]}
