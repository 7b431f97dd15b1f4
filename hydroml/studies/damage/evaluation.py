"""Scores a published model on the histories of machines that have failed."""

import numpy as np

from hydroml.errors import InputError
from hydroml.studies.damage.answers import History, predict
from hydroml.studies.damage.config import EXPONENT
from hydroml.studies.damage.metrics import measures
from hydroml.studies.damage.timeline import Timeline
from hydroml.studies.evaluation import Evaluation, ScoredOutput, StoredRun, measured_outputs, with_errors
from hydroml.studies.query import Query


def evaluate(query: Query, run: StoredRun | None) -> Evaluation:
    """As on the leaderboard, `rmse` is that of the ADI from the vibration alone."""
    history = History.read(query)
    table, headers = history.table, history.headers
    failure = history.failure_column
    if not table.find(failure.column) and table.find("adi"):
        return measured_outputs(query, predict, log=True)
    table.require(failure.column, "failure")
    line = Timeline.of(table, headers.model_copy(update={"failure": failure}))
    age, life = line.ages(table.label)
    if not (within := (age >= 0) & (age <= life) & (life > 0)).any():
        raise InputError("nothing_failed", file=table.label, column=failure.column)
    age, life = (np.where(within, values, np.nan) for values in (age, life))
    alone, aged = (history.answers(own) for own in (np.full(len(age), np.nan), age))
    outputs = {
        "adi": ScoredOutput.of(alone, "adi", None, (age / life) ** EXPONENT),
        "remaining_life": ScoredOutput.of(aged, "remaining_life", query.ports[-1].unit, life - age),
    }
    outputs = with_errors(outputs, query, table.label, [failure.column])
    rows = np.flatnonzero(np.isfinite(outputs["adi"].errors))
    numbers = ({name: own[name].to_numpy(float, na_value=np.nan) for name in own} for own in (alone, aged))
    found = measures(line.machine, age, life, rows[np.argsort(age[rows], kind="stable")], *numbers)
    return Evaluation(outputs, found, groups=line.machine, files=history.recordings)
