"""Feeds a file to a published model window by window, as a plant would. Importing this costs no torch."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from hydroml.errors import InputError
from hydroml.intake.matching import inputs_from
from hydroml.intake.times.clock import Clock, usual_step
from hydroml.journal import note
from hydroml.signals.indicators import Plan
from hydroml.studies.contract import Event
from hydroml.studies.events import Log, events_in, events_of
from hydroml.studies.instability.run_files import check_hop, marked_sound
from hydroml.studies.logs import log_of, log_table
from hydroml.studies.model_rows import ModelRows
from hydroml.studies.query import Query
from hydroml.studies.waveforms.windows import cut, open_as
from hydroml_serve.models.model import Model
from hydroml_serve.monitoring.lanes import answer_in_turn
from hydroml_serve.monitoring.rules import rule_for
from hydroml_serve.monitoring.watch import Watch

ANSWERS = ("aui", "eti", "time_to_onset", "alarm", "in_domain")


def stream(model: Model, feeds: Iterable[Mapping[str, np.ndarray]]) -> pd.DataFrame:
    """One row for each feed of one window, from a cold start."""
    rows = []
    memory: dict[str, np.ndarray] = {}
    for feed in feeds:
        answer = model({**feed, **memory})
        memory = {"history": answer["history"]}
        rows.append([answer[name][0] for name in ANSWERS])
    return pd.DataFrame(rows, columns=list(ANSWERS))


def _windows(query: Query) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The times and the waveforms of a recording's windows, some at a time."""
    if not isinstance(query.data, str | os.PathLike):
        raise InputError("needs_recording", name=query.model.card.name)
    plan = Plan.from_card(query.model.card.extras["plan"])
    recording = open_as(Path(query.data), plan, query.reading)
    for piece in cut(recording, plan, round(query.model.card.extras["hop"] * plan.sample_rate)):
        # The model cannot see a gap that was filled, or clipping that resampling has smoothed.
        piece.waveform[~piece.sound] = np.nan
        yield piece.time, piece.waveform


def _of_recording(query: Query) -> tuple[Log, pd.DataFrame]:
    times = []

    def feeds() -> Iterator[dict[str, np.ndarray]]:
        for time, windows in _windows(query):
            times.append(time)
            yield from ({"waveform": window[None]} for window in windows)

    answers = stream(query.model, feeds())
    return Log({}, np.concatenate(times), Clock(), str(query.data)), answers


def _table_log(query: Query) -> Log:
    ports = [port for port in query.ports if port.name != "history"]
    table, hop = log_table(query), query.model.card.extras["hop"]
    values, sound = inputs_from(table, ports, may_be_empty=True), marked_sound(table)
    log = log_of(query, table, {name: np.where(sound, own, np.nan) for name, own in values.items()})
    timed = any(table.find(name) for name in ("time", query.model.card.extras["log"]["time"]) if name)
    if not timed and np.array_equal(log.seconds, np.arange(len(log))):
        log = replace(log, seconds=(log.seconds + 1) * hop)
    if len(log) > 1:
        check_hop(log.label, usual_step(log.seconds), hop)
    return log


def _of_table(query: Query) -> tuple[Log, pd.DataFrame]:
    log = _table_log(query)
    after_gap, period = np.diff(log.stretch, prepend=0) > 0, rule_for(query.model.card).period
    answers = answer_in_turn(query.model, log.values, after_gap, period=period)[0]
    return log, pd.DataFrame({name: answers[name] for name in ANSWERS})


def answers_along(query: Query) -> tuple[Log, pd.DataFrame]:
    return _of_recording(query) if "plan" in query.model.card.extras else _of_table(query)


def model_rows(query: Query) -> Iterator[ModelRows]:
    """The sound windows. The first is the reference, since the middle of the ranges is far from calm."""
    if "plan" in query.model.card.extras:
        channels, done = Plan.from_card(query.model.card.extras["plan"]).channels, 0
        for _, windows in _windows(query):
            sound = np.flatnonzero(np.isfinite(windows).all(axis=(1, 2)))
            yield ModelRows(done + sound, {"waveform": windows[sound]}, False, True, channels)
            done += len(windows)
        return
    log = _table_log(query)
    for stretch in np.unique(log.stretch):
        rows = np.flatnonzero((log.stretch == stretch) & log.complete(log.values))
        yield ModelRows(rows, {name: values[rows] for name, values in log.values.items()}, from_first=True)


def predict(query: Query) -> pd.DataFrame:
    if query.keep:
        raise InputError("nothing_to_keep", name=query.model.card.name)
    log, answers = answers_along(query)
    if outside := int((~answers["in_domain"]).sum()):
        note("out_of_domain", count=outside, total=len(log))
    if log.values and not (whole := log.complete(log.values)).all():
        answers = answers.astype({"alarm": "boolean", "in_domain": "boolean"})[whole].reindex(answers.index)
    return pd.DataFrame({"time": log.clock.texts(log.seconds)}).join(answers)


def monitor(query: Query) -> list[Event]:
    if "plan" not in query.model.card.extras:
        return events_in(_table_log(query), query.model)
    watch, times = Watch(rule_for(query.model.card), query.model), []
    for time, windows in _windows(query):
        times.append(time)
        watch.take(time, {"waveform": windows}, dated=False)
    return events_of(watch, Log({}, np.concatenate(times), Clock(), str(query.data)))
