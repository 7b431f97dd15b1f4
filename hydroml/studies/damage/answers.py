"""Answers for a history, from the published file alone. Importing this costs no torch."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.api.indexers import BaseIndexer

from hydroml.arrays import Array, Indices, Mask
from hydroml.errors import InputError
from hydroml.intake.matching import inputs_from
from hydroml.intake.recordings.recording import Recording
from hydroml.intake.recordings.signatures import File, is_recording
from hydroml.intake.recordings.spectra import holds_spectra
from hydroml.intake.spec import Column
from hydroml.intake.tables.files import table_of
from hydroml.intake.tables.table import Table
from hydroml.journal import note, progress
from hydroml.signals.indicators import Plan
from hydroml.studies.damage.config import Headers
from hydroml.studies.damage.data import as_in
from hydroml.studies.damage.spectra import BINS, Axis, pooled, stored_power
from hydroml.studies.damage.timeline import Timeline, paths_in, read_history, texts
from hydroml.studies.model_rows import ModelRows
from hydroml.studies.query import Query
from hydroml.studies.waveforms.marks import sound_rows
from hydroml.studies.waveforms.spec import Signals
from hydroml.studies.waveforms.windows import cut, indicator_table, open_as, spectra_table
from hydroml_serve.models.model import Model

MEMORY = 0.05  # of a usual life
FEWEST_VISITS = 3
SOUND, WINDOW = "(sound)", "(window)"


class _FromStarts(BaseIndexer):
    """For pandas: windows that each begin at their own row."""

    def get_window_bounds(
        self,
        num_values: int = 0,
        min_periods: Any = None,
        center: Any = None,
        closed: Any = None,
        step: Any = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        return self.index_array.astype(np.int64), np.arange(1, num_values + 1, dtype=np.int64)


def never_falling(age: Array, adi: Array, span: float) -> Array:
    """The highest that the median of the recent samples has been, for one machine. NaN is skipped.

    Recent are the last three visits, and all within `span`. The lower median lets no lone sample raise it.
    """
    known = np.isfinite(age) & np.isfinite(adi)
    visits = pd.Series(adi[known]).groupby(age[known]).mean()
    times, levels = visits.index.to_numpy(), visits.to_numpy()
    starts = np.minimum(np.searchsorted(times, times - span), np.arange(len(times)) + 1 - FEWEST_VISITS).clip(
        0
    )
    medians = pd.Series(levels).rolling(_FromStarts(starts), min_periods=1).quantile(0.5, "lower")
    highest = np.append(np.nan, np.maximum.accumulate(medians.to_numpy()))
    return np.where(np.isfinite(age), highest[np.searchsorted(times, age, "right")], np.nan)


def _headers(card: Mapping[str, Any], table: Table) -> Headers:
    """The study's where the table has them, and else the usual ones. No column is required."""
    own = {key: Column(**column) for key, column in card["columns"].items() if key != "failure"}
    own = {key: column for key, column in own.items() if table.find(column.column)}
    # Plain numbers are taken in the unit that the study's had.
    if card["time_unit"] and table.find(title := own.get("time", Headers().time).column):
        own["time"] = Column(column=title, unit=card["time_unit"])
    return Headers(**own)


def _ages(query: Query, table: Table, line: Timeline) -> Array:
    port = query.ports[-1]
    if table.find("age"):
        return inputs_from(table, [port], may_be_empty=True)["age"]
    age = line.ages(table.label)[0]
    if line.in_seconds and not port.unit:
        note("age_as_seconds", file=table.label)
    if (early := age < 0).any():
        note("no_age_before_start", file=table.label, count=int(early.sum()))
    return np.where(early, np.nan, age)


def _answer(model: Model, feed: Mapping[str, Array], age: Array) -> dict[str, np.ndarray]:
    answer = model({**feed, "age": age})
    return {
        name: np.where(np.isnan(age), np.nan, v) if name in model.needs else v for name, v in answer.items()
    }


def _opened(query: Query, plan: Plan, path: Path) -> Recording:
    rate = query.reading.get("sample_rate", query.model.card.extras["signals"]["sample_rate"])
    return open_as(path, plan, {"sample_rate": rate})


def answer_recording(query: Query, plan: Plan, path: Path, age: float) -> dict[str, Any]:
    """The answer of the median window, and under WINDOW that window's place in the recording."""
    if holds_spectra(path):
        raise InputError("takes_waveforms", file=path, name=query.model.card.name)
    recording = _opened(query, plan, path)
    if recording.samples < plan.samples:
        note("left_out_short", file=path, seconds=recording.seconds, window=plan.samples / plan.sample_rate)
        return {}
    parts = [
        _answer(query.model, {"waveform": piece.waveform}, np.full(len(piece.time), age))
        | {SOUND: piece.sound}
        for piece in cut(recording, plan, plan.samples // 2)
    ]
    windows = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    is_sound = windows[SOUND].mean() > 0.5
    rows = np.flatnonzero(windows[SOUND] == is_sound)
    middle = rows[np.argsort(windows["adi"][rows])[len(rows) // 2]]
    return {name: values[middle] for name, values in windows.items()} | {WINDOW: middle}


def _of_recordings(query: Query, paths: Sequence[Path | None], age: Array) -> pd.DataFrame:
    plan, rows = Plan.from_card(query.model.card.extras["plan"]), []
    for done, path in enumerate(paths):
        progress("Reading recordings", done, len(paths))
        rows.append(answer_recording(query, plan, path, age[done]) if path else {})
    progress("Reading recordings", len(paths), len(paths))
    return pd.DataFrame(rows, columns=[*query.model.outputs, SOUND])


def _measured(query: Query, table: Table, files: Sequence[File], in_table: bool) -> tuple[Any, Mask]:
    """The model's inputs from recordings or stored spectra, and which of them are sound."""
    card, ports = query.model.card.extras, query.ports[:-1]
    signals = Signals(**card["signals"])
    if "axis" in card:
        bins = pooled(stored_power(files, signals, Axis(**card["axis"])), BINS)
        return {"spectrum": bins}, bins.any(axis=2).all(axis=1)
    plan = Plan.from_card(card["plan"]) if "plan" in card else None
    found = spectra_table(files[0], signals) if in_table else indicator_table(files, signals, plan=plan)
    names = [port.name for port in ports]
    values = as_in(found, names, [port.unit for port in ports], table)
    return dict(zip(names, values.T, strict=True)), found.sound


@dataclass(frozen=True)
class History:
    """The user's table or recording, as a published model reads it."""

    query: Query
    table: Table
    has_spectra: bool  # each row holds a spectrum

    @classmethod
    def read(cls, query: Query) -> Self:
        headers = Headers(**query.model.card.extras["columns"])
        if not isinstance(query.data, str | os.PathLike):
            return cls(query, table_of(query.data, query.source()).annotated(), False)
        if is_recording(query.data):
            return cls(query, table_of({headers.file.column: str(query.data)}), False)
        hints = [*headers.titles, *(port.header for port in query.ports), *query.keep]
        return cls(query, *read_history(query.source(), hints))

    @cached_property
    def headers(self) -> Headers:
        return _headers(self.query.model.card.extras, self.table)

    @property
    def failure_column(self) -> Column:
        """The study's if the table has it, and else the usual one."""
        own = Headers(**self.query.model.card.extras["columns"]).failure
        return (
            own
            if self.table.find(own.column) or not self.table.find(Headers().failure.column)
            else Headers().failure
        )

    @cached_property
    def timeline(self) -> Timeline:
        """The failure is what is to be predicted, so it has no say here."""
        failure = self.table.find(self.headers.failure.column)
        fields = [own for own in self.table.fields if own is not failure]
        return Timeline.of(replace(self.table, fields=fields), self.headers)

    @cached_property
    def recordings(self) -> list[Path | None]:
        """Of each row. Empty if the table has no column for them."""
        listed = self.table.find(self.headers.file.column)
        if not listed and self.query.model.card.extras["takes"] == "waveform":
            raise InputError("takes_waveforms", file=self.table.label, name=self.query.model.card.name)
        return paths_in(self.table, listed) if listed else []

    @cached_property
    def _inputs(self) -> tuple[Indices, dict[str, Array], Mask]:
        """For a model of indicators or spectra: the rows that have them all, those, and which are sound."""
        query, table, paths, card = self.query, self.table, self.recordings, self.query.model.card.extras
        rows, first = np.arange(len(table.lines)), query.ports[0]
        has_inputs = table.find(first.name) or table.find(first.header)
        if self.has_spectra and "signals" in card:
            feed, sound = _measured(query, table, [table.source], True)
        elif any(paths) and "signals" in card and not has_inputs:
            rows = np.flatnonzero([path is not None for path in paths])
            feed, sound = _measured(query, table, [path for path in paths if path], False)
        elif card["takes"] == "spectrum":
            raise InputError("no_spectra", file=table.label)
        else:
            feed, sound = inputs_from(table, query.ports[:-1]), sound_rows(table)
        whole = np.all([np.isfinite(v).reshape(len(rows), -1).all(axis=1) for v in feed.values()], axis=0)
        return rows[whole], {name: values[whole] for name, values in feed.items()}, sound[whole]

    def answers(self, age: Array) -> pd.DataFrame:
        """A row for each of the table's, which is empty where there is nothing to judge."""
        if self.query.model.card.extras["takes"] == "waveform":
            return _of_recordings(self.query, self.recordings, age)
        rows, feed, sound = self._inputs
        answer = _answer(self.query.model, feed, age[rows])
        return pd.DataFrame(answer | {SOUND: sound}, index=rows).reindex(range(len(age)))

    def model_rows(self) -> Iterator[ModelRows]:
        """Of a recording, the window whose answer `predict` gives."""
        query, card = self.query, self.query.model.card.extras
        age = _ages(query, self.table, self.timeline)

        def aged(rows: Any) -> dict[str, Array]:
            return {"age": age[rows]} if np.isfinite(age).any() else {}

        if card["takes"] != "waveform":
            (rows, feed, _), channels = self._inputs, card.get("axis", {}).get("channels", ())
            yield ModelRows(rows, feed | aged(rows), from_first=bool(channels), channels=channels)
            return
        plan = Plan.from_card(card["plan"])
        for row, path in enumerate(self.recordings):
            if path and (found := answer_recording(query, plan, path, age[row])):
                pieces = cut(_opened(query, plan, path), plan, plan.samples // 2)
                window = next(
                    islice(chain.from_iterable(own.waveform for own in pieces), found[WINDOW], None)
                )
                inputs = {"waveform": window[None]} | aged([row])
                yield ModelRows(np.array([row]), inputs, from_first=True, channels=plan.channels)


def model_rows(query: Query) -> Iterator[ModelRows]:
    return History.read(query).model_rows()


def predict(query: Query) -> pd.DataFrame:
    card, history = query.model.card.extras, History.read(query)
    table, headers, line = history.table, history.headers, history.timeline
    age = _ages(query, table, line)
    answers = history.answers(age)
    sound = answers.pop(SOUND).astype("boolean")
    inside = answers.pop("in_domain").astype("boolean") & sound
    if outside := int((~inside).sum()):
        note("out_of_domain", count=outside, total=len(inside))
    answers = answers.astype(float)
    aged = bool(np.isfinite(age).any())
    order, span = (age, MEMORY * card["usual_life"]) if aged else (np.arange(len(age), dtype=float), 0.0)
    trusted, smoothed = np.where(sound.fillna(False), answers["adi"], np.nan), np.empty(len(age))
    for name in set(line.machine):
        rows = line.machine == name
        smoothed[rows] = never_falling(order[rows], trusted[rows], span)
    shown = [getattr(headers, key).column for key in ("machine", "point", "time")]
    fields = [*filter(None, map(table.find, shown)), *(table.require(title, "keep") for title in query.keep)]
    taken = {*query.model.outputs, "age", "adi_smoothed"}
    given = {f"{f.title} (given)" if f.title in taken else f.title: texts(f) for f in fields}
    if (time := table.find(headers.time.column)) and not line.dated:
        given[time.title] = table.numbers(time).values
    result = pd.DataFrame(given | ({"age": age} if aged else {}), index=answers.index)
    result = result.join(answers if aged else answers.drop(columns=list(query.model.needs)))
    result = result.assign(adi_smoothed=smoothed, in_domain=inside if inside.hasnans else inside.astype(bool))
    return result.set_axis(query.data.index) if isinstance(query.data, pd.DataFrame) else result
