"""Questions to a published model, answered from its ONNX file alone, without torch or MLflow."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydroml.errors import InputError, quoted
from hydroml.intake.historian.layouts import tag_columns
from hydroml.intake.historian.reading import by_sample, read_samples
from hydroml.intake.matching import inputs_from
from hydroml.intake.recordings.tabular import head_of
from hydroml.intake.spec import Column, Source
from hydroml.intake.tables.files import source_of, table_of, with_index
from hydroml.intake.tables.table import Table
from hydroml.journal import note, unheard
from hydroml_serve.models import parts
from hydroml_serve.models.card import PortCard
from hydroml_serve.models.model import Model, flat_columns
from hydroml_serve.models.tables.cells import as_text
from hydroml_serve.models.tables.reading import remembered

GIVEN = "the given table"
FORM = "sheet", "header", "encoding"


@dataclass(frozen=True)
class Query:
    model: Model
    path: Path  # of the model, for messages
    data: Any  # a file's path, a data frame, or a mapping of names to columns
    keep: Sequence[str] = ()  # columns to copy to the answer
    reading: Mapping[str, Any] = field(default_factory=dict)  # the user's options, as under `data`

    @property
    def ports(self) -> Sequence[PortCard]:
        card = self.model.card
        whole = [port for port in card.inputs if port.name not in card.extras.get(parts.CARD, ())]
        return whole + parts.ports(card) or [PortCard(name) for name in self.model.inputs]

    def __post_init__(self) -> None:
        if rate := self.usual.get("sample_rate"):
            object.__setattr__(self, "reading", {"sample_rate": rate, **self.reading})

    @property
    def usual(self) -> dict[str, Any]:
        """How the model's training files were read."""
        return remembered(self.model.card)

    def source(self, **more: Any) -> Source:
        """The user's options, and the model's own where the user gives none."""
        is_file = isinstance(self.data, str | os.PathLike)
        own = {k: v for k, v in self.reading.items() if k != "sample_rate" or not self.takes_recordings}
        return source_of(Path(self.data if is_file else GIVEN), more | own).like(self.usual)

    @property
    def takes_recordings(self) -> bool:
        return "sample_rate" in self.usual or not {"plan", "signals"}.isdisjoint(self.model.card.extras)

    def table(self, *more: str, log: bool = False) -> Table:
        """`more` names the columns that are looked for beside the model's inputs.

        A file that is a `log` is put on the time step of the model's training data, if that had one.
        """
        usual = self.usual
        time = Column(column=usual["time"], unit=usual.get("time_unit")) if usual.get("time") else None
        ports = [*self.ports, *(self.model.card.outputs if log else ())]
        hints = [hint for port in ports for hint in (port.name, port.column) if hint]
        hints += [
            *self.keep,
            *more,
            *([time.column] if time else []),
            *(usual.get("columns", ()) if log else ()),
        ]
        if not isinstance(self.data, str | os.PathLike):
            table = table_of(with_index(self.data), self.source()).annotated()
            return by_sample(table, hints, time, sparse=False)
        source = self.source()
        # Only where this file cannot be read by itself is it taken to be saved as the training files were.
        if form := {key: usual[key] for key in FORM if key in usual and key not in self.reading}:
            with unheard():
                alike = self.source(**form)
                if not self._has_inputs(source, hints) and self._has_inputs(alike, hints):
                    source = alike
        if log and time and "every" in source.usual:
            source = source.model_copy(update={"every": usual["every"]})
        return read_samples(source, hints, time)

    def _has_inputs(self, source: Source, hints: Sequence[str]) -> bool:
        with suppress(InputError):
            # A pipe can be read only once.
            head = head_of(source, tuple(hints)) if source.file.is_file() else None
            return (
                not head
                or bool(tag_columns(head, hints, None))
                or any(head.find(p.header) or head.find(p.name) for p in self.ports)
            )
        return False


def answer_rows(model: Model, inputs: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """The outputs for each row, empty where an input is NaN."""
    whole: Any = np.isfinite(list(inputs.values())).all(axis=0)
    feed = parts.joined(model.card, {key: values[whole] for key, values in inputs.items()})
    feed = {key: values.astype(model.inputs[key].dtype) for key, values in feed.items()}
    return as_frame(model(feed), np.flatnonzero(whole), len(whole))


def as_frame(outputs: Mapping[str, np.ndarray], rows: np.ndarray, count: int) -> pd.DataFrame:
    """A frame of `count` rows, with the outputs in these `rows`. The others are empty."""
    outputs = flat_columns(outputs)
    if outside := int(np.sum(outputs["in_domain"] == 0)) if "in_domain" in outputs else 0:
        note("out_of_domain", count=outside, total=count)
    answers = pd.DataFrame(outputs, index=rows)
    if len(rows) < count:
        nullable = {"b": "boolean", "i": "Int64"}
        answers = answers.astype({k: nullable.get(v.dtype.kind, v.dtype) for k, v in outputs.items()})
    return answers.reindex(range(count))


def predict_rows(query: Query) -> pd.DataFrame:
    """For a model that takes one number of each input in a row: the kept columns, inputs and outputs."""
    model, card = query.model, query.model.card
    if any(len(model.inputs[port.name].shape) != 1 for port in query.ports if port.name in model.inputs):
        raise InputError("not_tabular", file=query.path)
    table = query.table()
    if strays := parts.strays(card, [field.title for field in table.fields]):
        known = quoted([port.name for port in parts.ports(card)], 24)
        raise InputError("stray_part", file=table.label, titles=quoted(strays), known=known)
    inputs = inputs_from(table, query.ports)
    return with_inputs(query, table, inputs, answer_rows(query.model, inputs))


def with_inputs(
    query: Query, table: Table, inputs: Mapping[str, np.ndarray], answers: pd.DataFrame
) -> pd.DataFrame:
    """The columns that the user keeps, the inputs, and then the answers."""
    kept = {
        f"{title} (given)" if title in answers else title: list(
            map(as_text, table.require(title, "keep").cells)
        )
        for title in query.keep
    }
    if table.places is not None:  # its rows are not the file's, so only their times tell them apart
        time = table.fields[0]
        kept = {
            time.title: [as_text(cell).replace("T", " ") + "+00:00" * time.utc for cell in time.cells]
        } | kept
    result = pd.DataFrame({**kept, **inputs}).join(answers)
    is_frame = isinstance(query.data, pd.DataFrame) and table.places is None
    return result.set_axis(query.data.index) if is_frame else result
