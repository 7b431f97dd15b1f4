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
from hydroml.studies.events import OUT_OF_DOMAIN, Log, in_order
from hydroml.studies.instability.run_files import check_hop, marked_sound
from hydroml.studies.logs import log_of, log_table
from hydroml.studies.query import Query
from hydroml.studies.waveforms.windows import cut, open_as
from hydroml_serve.models.model import Model

ANSWERS = ("aui", "eti", "time_to_onset", "alarm", "in_domain")
JUDGED = "(judged)"


def stream(model: Model, feeds: Iterable[Mapping[str, np.ndarray]]) -> pd.DataFrame:
    """One row for each feed of one window, from a cold start."""
    rows = []
    memory: dict[str, np.ndarray] = {}
    for feed in feeds:
        answer = model({**feed, **memory})
        memory = {"history": answer["history"]}
        # A window that the model could not judge leaves it nothing to remember.
        rows.append([*(answer[name][0] for name in ANSWERS), answer["history"].any()])
    return pd.DataFrame(rows, columns=[*ANSWERS, JUDGED])


def _of_recording(query: Query) -> tuple[Log, pd.DataFrame]:
    if not isinstance(query.data, str | os.PathLike):
        raise InputError("needs_recording", name=query.model.card.name)
    plan, times = Plan.from_card(query.model.card.extras["plan"]), []
    recording = open_as(Path(query.data), plan, query.reading)

    def feeds() -> Iterator[dict[str, np.ndarray]]:
        for piece in cut(recording, plan, round(query.model.card.extras["hop"] * plan.sample_rate)):
            times.append(piece.time)
            # The model cannot see a gap that was filled, or clipping that resampling has smoothed.
            piece.waveform[~piece.sound] = np.nan
            yield from ({"waveform": window[None]} for window in piece.waveform)

    answers = stream(query.model, feeds())
    return Log({}, np.concatenate(times), Clock(), str(query.data)), answers


def _of_table(query: Query) -> tuple[Log, pd.DataFrame]:
    ports = [port for port in query.ports if port.name != "history"]
    table, hop = log_table(query), query.model.card.extras["hop"]
    values, sound = inputs_from(table, ports, may_be_empty=True), marked_sound(table)
    log = log_of(query, table, {name: np.where(sound, own, np.nan) for name, own in values.items()})
    timed = any(table.find(name) for name in ("time", query.model.card.extras["log"]["time"]) if name)
    if not timed and np.array_equal(log.seconds, np.arange(len(log))):
        log = replace(log, seconds=(log.seconds + 1) * hop)
    if len(log) > 1:
        check_hop(log.label, usual_step(log.seconds), hop)
    parts = [
        stream(query.model, ({name: values[[row]] for name, values in log.values.items()} for row in rows))
        for rows in np.split(np.arange(len(log)), np.flatnonzero(np.diff(log.stretch)) + 1)
    ]
    return log, pd.concat(parts, ignore_index=True)


def _answers(query: Query) -> tuple[Log, pd.DataFrame]:
    return _of_recording(query) if "plan" in query.model.card.extras else _of_table(query)


def predict(query: Query) -> pd.DataFrame:
    if query.keep:
        raise InputError("nothing_to_keep", name=query.model.card.name)
    log, answers = _answers(query)
    if outside := int((~answers["in_domain"]).sum()):
        note("out_of_domain", count=outside, total=len(log))
    answers = answers[list(ANSWERS)]
    if log.values and not (whole := log.complete(log.values)).all():
        answers = answers.astype({"alarm": "boolean", "in_domain": "boolean"})[whole].reindex(answers.index)
    return pd.DataFrame({"time": [log.clock.text(seconds) for seconds in log.seconds]}).join(answers)


def monitor(query: Query) -> list[Event]:
    log, answers = _answers(query)
    alarms = (answers["alarm"] & answers[JUDGED]).to_numpy()
    events, outside = log.events(alarms, "alarm", "aui", answers["aui"].to_numpy()), ~answers["in_domain"]
    if log.values:
        return in_order(events + log.unjudged(outside.to_numpy() & log.complete(log.values), "aui"))
    if count := int(outside.sum()):
        seconds = f"{count * query.model.card.extras['hop']:g} s"
        note("time_out_of_domain", file=log.label, count=count, total=len(log), time=seconds)
    return in_order(events + log.events(outside.to_numpy(), OUT_OF_DOMAIN, "aui"))
