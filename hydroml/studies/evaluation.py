"""A version's answers beside what was measured, their metrics, and the paired difference of two versions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydroml.arrays import Array
from hydroml.errors import InputError, quoted
from hydroml.intake.matching import inputs_from
from hydroml.intake.tables.table import Table, explained
from hydroml.journal import unheard
from hydroml.learners.training.folds import block_folds
from hydroml.report.parts import slug
from hydroml.studies.out_of_fold import IN_DOMAIN, OutOfFoldRecord
from hydroml.studies.query import Query
from hydroml.studies.row_matching import places
from hydroml.studies.study_file import open_study
from hydroml_serve.models.card import PortCard
from hydroml_serve.models.tables.matching import match

# Neighbouring rows are near copies, on a curve as in a log. So the uncertainty comes from whole blocks.
BLOCKS = 10
FEWEST_GROUPS = 3


@dataclass(frozen=True)
class StoredRun:
    """What the registry keeps of the run that made a version."""

    record: OutOfFoldRecord
    settings: Mapping[str, Any]  # its study file

    def config_for(self, query: Query) -> Any:
        """The study's settings, with the query's data in place of its own, and without its filters."""
        reading = {f"data.{key}": value for key, value in query.reading.items()}
        kept = {
            key: value
            for key, value in self.settings.items()
            if key not in ("candidates", "search", "filters")
        }
        return open_study(kept, reading, data=query.data).config


@dataclass(frozen=True)
class ScoredOutput:
    """Each array has a value for each row of the table, and NaN where there is none."""

    unit: str | None
    measured: Array
    predicted: Array
    interval: tuple[Array, Array] | None = None
    in_domain: Array | None = None

    @classmethod
    def of(cls, answers: Any, name: str, unit: str | None, measured: Array) -> "ScoredOutput":
        """`answers` is a data frame of a model's outputs."""

        def column(title: str) -> Array:
            return answers[title].to_numpy(dtype=np.float64, na_value=np.nan)

        ends = (column(f"{name}_low"), column(f"{name}_high")) if f"{name}_low" in answers else None
        return cls(unit, measured, column(name), ends, column(IN_DOMAIN) if IN_DOMAIN in answers else None)

    @property
    def errors(self) -> Array:
        return self.predicted - self.measured

    def metrics(self) -> dict[str, float]:
        rows = np.isfinite(self.errors)
        errors, measured = self.errors[rows], self.measured[rows]
        found = {
            "rmse": np.sqrt(np.mean(errors**2)),
            "bias": errors.mean(),
            "max_error": np.abs(errors).max(),
        }
        if np.ptp(measured):
            found["r2"] = 1 - np.mean(errors**2) / measured.var()
        if self.interval:
            low, high = (end[rows] for end in self.interval)
            found["coverage"] = np.mean((low <= measured) & (measured <= high))
        if self.in_domain is not None:
            found["in_domain"] = np.mean(self.in_domain[rows] == 1)
        return {key: float(value) for key, value in found.items()} | {"rows": int(rows.sum())}


def _rmse(errors: Array) -> float:
    """Of [rows, quantities]: the geometric mean over the quantities, whose units may differ."""
    squares = np.ma.masked_invalid(errors**2).mean(axis=0)
    return float(np.exp(np.ma.log(squares + 1e-300).mean() / 2))


@dataclass(frozen=True)
class Evaluation:
    outputs: Mapping[str, ScoredOutput]  # the main one first
    own_metrics: Mapping[str, float] = field(default_factory=dict)  # named as on the study's leaderboard
    # What `rmse` is taken of, by name and unit. By default, the main output's errors.
    errors: Mapping[tuple[str, str | None], Array] = field(default_factory=dict)
    groups: np.ndarray | None = None  # each row's machine or run, where its rows are no independent trials
    files: Sequence[Path | None] = ()  # each row's recording, where it has one
    cases: Mapping[str, Array] | None = None  # the rows as an `OutOfFoldRecord` would hold them

    @property
    def _errors(self) -> Mapping[tuple[str, str | None], Array]:
        name, main = next(iter(self.outputs.items()))
        return self.errors or {(name, main.unit): main.errors}

    def metrics(self) -> dict[str, float]:
        """The main output's under their plain names. Of several outputs, each also as METRIC.OUTPUT."""
        first, *others = each = [own.metrics() for own in self.outputs.values()]
        named = zip(map(slug, self.outputs), each, strict=True) if others else ()
        rmse = _rmse(np.column_stack(list(self._errors.values())))
        by_output = {f"{key}.{name}": value for name, own in named for key, value in own.items()}
        return first | {"rmse": rmse} | dict(self.own_metrics) | by_output

    def against(self, other: "Evaluation") -> dict[str, float]:
        """The paired differences in `rmse`, and in each output's RMSE. Empty if the two share too little."""
        found = _difference(self._errors, other._errors, self.groups)
        for name, own in self.outputs.items() if found and len(self.outputs) > 1 else ():
            if theirs := other.outputs.get(name):
                pair = {(name, own.unit): own.errors}, {(name, theirs.unit): theirs.errors}
                found |= {f"{k}.{slug(name)}": v for k, v in _difference(*pair, self.groups).items()}
        return found


def _difference(
    ours: Mapping[Any, Array], theirs: Mapping[Any, Array], groups: np.ndarray | None
) -> dict[str, float]:
    """One RMSE less the other on the same rows, with a 95 % interval by the jackknife over whole groups."""
    from scipy import special

    if ours.keys() != theirs.keys() or any(len(ours[key]) != len(theirs[key]) for key in ours):
        return {}
    pair = np.array([np.column_stack([own[key] for key in ours]) for own in (ours, theirs)])
    pair = np.where(np.isfinite(pair).all(axis=0), pair, np.nan)
    if (rows := np.isfinite(pair[0]).any(axis=1)).sum() < FEWEST_GROUPS:
        return {}
    pair, blocks = pair[:, rows], block_folds(int(rows.sum()), BLOCKS)
    if groups is not None and len(set(groups[rows])) >= FEWEST_GROUPS:
        blocks = np.unique(groups[rows], return_inverse=True)[1]
    count = int(blocks.max()) + 1
    whole, *without = (_rmse(pair[0, blocks != k]) - _rmse(pair[1, blocks != k]) for k in range(-1, count))
    half = special.stdtrit(count - 1, 0.975) * np.sqrt((count - 1) * np.var(without))
    ends = {"": whole, "_low": whole - half, "_high": whole + half}
    return {f"rmse_difference{end}": float(value) for end, value in ends.items()}


def measurable(query: Query) -> list[PortCard]:
    """The outputs that an instrument could have measured, and not the model's advice, verdicts or limits."""
    model = query.model
    return [
        port
        for port in model.card.outputs
        if port.name not in model.inputs and (f"{port.name}_low" in model.outputs or port.column)
    ]


def columns_of(query: Query, ports: Sequence[PortCard], log: bool = True) -> tuple[Table, dict[str, Array]]:
    """The query's table, and the values of those ports that it has a column for."""
    table = query.table(*(hint for port in ports for hint in (port.name, port.header)), log=log)
    with explained(table.label):
        present = [found.port for found in match(table.fields, ports, strict=False)]
    return table, inputs_from(table, present, may_be_empty=True)


def measured_outputs(query: Query, predict: Callable[[Query], pd.DataFrame], log: bool = False) -> Evaluation:
    """Each output that the data has a column for, beside the answer of `predict`."""
    card, ports = query.model.card, measurable(query)
    if not ports:
        raise InputError("nothing_measurable", name=card.name)
    table, measured = columns_of(query, ports, log)
    present, found = [port for port in ports if port.name in measured], {}
    # A historian's export is put on the time base of the columns that are asked for.
    titles = [own.title for port in present for hint in {port.name, port.header} if (own := table.find(hint))]
    answers = predict(query if table.places is None else replace(query, keep=titles)) if present else ()
    if present and len(answers) != len(table.lines):
        raise InputError("rows_unpaired", name=card.name, file=table.label)
    # A run gives every output but its main one a metric of its own.
    for port in sorted(present, key=lambda port: f"rmse.{slug(port.name)}" in card.metrics):
        if port.name in answers:
            found[port.name] = ScoredOutput.of(answers, port.name, port.unit, measured[port.name])
    return Evaluation(with_errors(found, query, table.label, [port.header for port in ports]))


def with_errors(
    outputs: Mapping[str, ScoredOutput], query: Query, file: str, columns: Sequence[str]
) -> dict[str, ScoredOutput]:
    """The outputs that have both an answer and a measurement in some row. Raises if none has."""
    if not (found := {name: own for name, own in outputs.items() if np.isfinite(own.errors).any()}):
        raise InputError("no_labels", name=query.model.card.name, file=file, columns=quoted(columns))
    return found


def trained_rows(query: Query, record: OutOfFoldRecord, cases: Mapping[str, Array] | None) -> int | None:
    """How many rows of the data the version was fitted on. None if they cannot be known by their values."""
    if cases is None:
        ports = [port for port in query.model.card.ports.values() if port.name in record.cases]
        if not ports or query.takes_recordings:
            return None
        with unheard():
            cases = columns_of(query, ports)[1]
    if len(names := [name for name in cases if name in record.cases]) < min(2, len(record.cases)):
        return None
    ours, theirs = (np.column_stack([own[name] for name in names]) * 1.0 for own in (cases, record.cases))
    return int(np.sum(places(ours, theirs) >= 0))
