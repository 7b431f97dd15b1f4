"""Scores a published warning on an index of runs with their onsets."""

import os
from dataclasses import replace

import numpy as np

from hydroml.errors import InputError
from hydroml.intake.dataset import Want
from hydroml.intake.recordings.signatures import is_recording
from hydroml.intake.spec import Column
from hydroml.intake.tables.files import read_table
from hydroml.journal import progress, unheard
from hydroml.signals.indicators import Plan
from hydroml.studies.evaluation import Evaluation, ScoredOutput, StoredRun
from hydroml.studies.instability.alarms import AlarmCounts, accuracy
from hydroml.studies.instability.answers import answers_along
from hydroml.studies.instability.config import InstabilityConfig
from hydroml.studies.instability.data import listed_runs
from hydroml.studies.instability.run_files import Listed, recording_run, table_run
from hydroml.studies.instability.runs import Run
from hydroml.studies.query import Query


def _onset(listed: Listed, config: InstabilityConfig, query: Query) -> float | None:
    """From the index, or else from the power swing as in training."""
    extras = query.model.card.extras
    if listed.onset is not None or not config.power:
        return listed.onset
    with unheard():
        if "plan" in extras:
            plan = Plan.from_card(extras["plan"])
            return recording_run(listed, config, plan, round(extras["hop"] * plan.sample_rate))[0].onset
        first = query.ports[0]
        return table_run(listed, config, {first.name: Want(Column(column=first.header), gaps=True)})[0].onset


def evaluate(query: Query, run: StoredRun | None) -> Evaluation:
    """Each run is fed from a cold start, and judged at the model's own threshold up to its onset."""
    card = query.model.card
    is_table = isinstance(query.data, str | os.PathLike) and not is_recording(query.data)
    if not is_table or not (table := read_table(query.source(), ["file", "onset"])).find("file"):
        raise InputError("needs_run_index", name=card.name)
    if not run:
        raise InputError("needs_stored_run", name=card.name)
    config = run.config_for(query)
    index, runs, auis, inside = list(listed_runs(table, {}, bool(config.power))), [], [], []
    for done, listed in enumerate(index):
        progress("Reading runs", done, len(index))
        log, answers = answers_along(replace(query, data=listed.path, reading={}))
        onset = _onset(listed, config, query)
        time = log.seconds - log.seconds[0] * log.clock.dated
        if not (before := time < (np.inf if onset is None else onset)).any():
            raise InputError("onset_before_data", file=listed.path, onset=onset, first=time[0])
        none, horizon = np.empty((before.sum(), 0)), card.extras["horizon"]
        runs.append(Run(listed.name, time[before], none, log.stretch[before], onset, horizon))
        auis.append(answers["aui"].to_numpy(float)[before])
        inside.append(answers["in_domain"].to_numpy(float)[before])
    if not runs:
        raise InputError("no_rows", file=table.label)
    threshold, sizes = card.extras["threshold"], list(map(len, auis))
    counts = AlarmCounts.of(runs, auis, np.array([threshold]), 1 - card.extras["release"] / threshold)
    target = np.concatenate([own.target for own in runs])
    return Evaluation(
        {"aui": ScoredOutput(None, target, np.concatenate(auis), None, np.concatenate(inside))},
        counts.summary(card.extras["hop"]) | accuracy(runs, auis),
        groups=np.repeat(np.arange(len(runs)), sizes),
        files=[listed.path for listed, size in zip(index, sizes, strict=True) for _ in range(size)],
    )
