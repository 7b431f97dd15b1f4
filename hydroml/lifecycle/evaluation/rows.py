"""A version's answers beside what was measured, their metrics, and the paired difference of two."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from hydroml.arrays import Array
from hydroml.errors import InputError, quoted
from hydroml.intake.matching import inputs_from
from hydroml.intake.tables.table import explained
from hydroml.journal import unheard
from hydroml.learners.training.folds import block_folds
from hydroml.lifecycle.published import study_of
from hydroml.report.parts import slug
from hydroml.studies.out_of_fold import IN_DOMAIN, OutOfFoldRecord
from hydroml.studies.query import Query, predict_rows
from hydroml.studies.row_matching import places
from hydroml_serve.models.card import PortCard
from hydroml_serve.models.tables.matching import match

# Neighbouring rows are near copies, on a curve as in a log. So the uncertainty comes from whole blocks.
BLOCKS = 10


@dataclass(frozen=True)
class ScoredOutput:
    """Each array has a value for each row of the table, and NaN where there is none."""

    unit: str | None
    measured: Array
    predicted: Array
    interval: tuple[Array, Array] | None
    in_domain: Array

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
        if self.interval:
            low, high = (end[rows] for end in self.interval)
            found["coverage"] = np.mean((low <= measured) & (measured <= high))
        found["in_domain"] = np.mean(self.in_domain[rows] == 1)
        return {key: float(value) for key, value in found.items()} | {"rows": int(rows.sum())}

    def against(self, other: "ScoredOutput") -> dict[str, float]:
        """This RMSE less the other's on the same rows, with a 95 % interval by the jackknife over blocks.

        Empty if the two are not in one unit, or share fewer than three rows.
        """
        if self.unit != other.unit or self.measured.shape != other.measured.shape:
            return {}
        squares = np.column_stack([self.errors, other.errors]) ** 2
        squares = squares[np.isfinite(squares).all(axis=1)]
        if len(squares) < 3:
            return {}
        blocks = block_folds(len(squares), BLOCKS)
        count = int(blocks.max()) + 1
        whole, *without = (np.subtract(*np.sqrt(squares[blocks != k].mean(axis=0))) for k in range(-1, count))
        half = special.stdtrit(count - 1, 0.975) * np.sqrt((count - 1) * np.var(without))
        ends = {"": whole, "_low": whole - half, "_high": whole + half}
        return {f"rmse_difference{end}": float(value) for end, value in ends.items()}


def _measurable(query: Query) -> list[PortCard]:
    """The outputs that an instrument could have measured, and not the model's advice, verdicts or limits."""
    model = query.model
    return [
        port
        for port in model.card.outputs
        if port.name not in model.inputs and (f"{port.name}_low" in model.outputs or port.column)
    ]


def scored_outputs(query: Query, name: str) -> dict[str, ScoredOutput]:
    """Each output that the data has a column for, the main one first."""
    model, study, ports = query.model, study_of(query.model), _measurable(query)
    if not ports:
        raise InputError("needs_faults" if study and study.monitor else "nothing_measurable", name=name)
    predict = (study and study.predict) or predict_rows
    hints = [hint for port in ports for hint in (port.name, port.header)]
    table = query.table(*hints, log=predict is not predict_rows)
    with explained(table.label):
        present = [found.port for found in match(table.fields, ports, strict=False)]
    measured = inputs_from(table, present, may_be_empty=True)
    # A historian's export is put on the time base of the columns that are asked for.
    titles = [own.title for port in present for hint in {port.name, port.header} if (own := table.find(hint))]
    answers = predict(query if table.places is None else replace(query, keep=titles)) if present else None
    found = {}
    if answers is not None:
        if len(answers) != len(table.lines):
            raise InputError("rows_unpaired", name=name, file=table.label)

        def column(title: str) -> Array:
            return answers[title].to_numpy(dtype=np.float64, na_value=np.nan)

        inside = column(IN_DOMAIN) if IN_DOMAIN in answers else np.ones(len(answers))
        # A run gives every output but its main one a metric of its own.
        for port in sorted(present, key=lambda port: f"rmse.{slug(port.name)}" in model.card.metrics):
            key = port.name
            if key in answers and np.isfinite(column(key) - measured[key]).any():
                ends = (column(f"{key}_low"), column(f"{key}_high")) if f"{key}_low" in answers else None
                found[key] = ScoredOutput(port.unit, measured[key], column(key), ends, inside)
    if not found:
        raise InputError("no_labels", name=name, file=table.label, columns=quoted(p.header for p in ports))
    return found


def flat_metrics(by_output: Mapping[str, Mapping[str, float]]) -> dict[str, float]:
    """The first output's under their plain names. Of several outputs, each also as METRIC.OUTPUT."""
    each = {f"{key}.{slug(name)}": value for name, own in by_output.items() for key, value in own.items()}
    return {**next(iter(by_output.values())), **(each if len(by_output) > 1 else {})}


def trained_rows(query: Query, record: OutOfFoldRecord) -> int | None:
    """How many rows of the data the version was fitted on. None if they cannot be known by their values."""
    ports: Sequence[PortCard] = [
        port for port in query.model.card.ports.values() if port.name in record.cases
    ]
    if not ports or query.takes_recordings:
        return None
    with unheard():
        table = query.table(*(hint for port in ports for hint in (port.name, port.header)), log=True)
        with explained(table.label):
            ports = [found.port for found in match(table.fields, ports, strict=False)]
        values = inputs_from(table, ports, may_be_empty=True)
    if len(values) < min(2, len(record.cases)):
        return None
    ours, theirs = (np.column_stack([own[name] for name in values]) * 1.0 for own in (values, record.cases))
    return int(np.sum(places(ours, theirs) >= 0))
