"""Questions to a published model, answered from its ONNX file alone, without torch or MLflow."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hydroml.errors import InputError
from hydroml.intake.matching import inputs_from
from hydroml.intake.tables.files import read_table, source_of, table_of
from hydroml.intake.tables.table import Table
from hydroml.journal import note
from hydroml_serve.models.card import PortCard
from hydroml_serve.models.model import Model, flat_columns
from hydroml_serve.models.tables.cells import as_text


@dataclass(frozen=True)
class Query:
    model: Model
    path: Path  # of the model, for messages
    data: Any  # a file's path, a data frame, or a mapping of names to columns
    keep: Sequence[str] = ()  # columns to copy to the answer
    reading: Mapping[str, Any] = field(default_factory=dict)  # the user's options, as under `data`

    @property
    def ports(self) -> Sequence[PortCard]:
        return self.model.card.inputs or [PortCard(name) for name in self.model.inputs]

    def table(self, *more: str) -> Table:
        """`more` names the columns that are looked for beside the model's inputs."""
        if not isinstance(self.data, str | os.PathLike):
            return table_of(self.data)
        hints = [hint for port in self.ports for hint in (port.name, port.column) if hint]
        return read_table(source_of(Path(self.data), self.reading), [*hints, *self.keep, *more])


def answer_rows(model: Model, inputs: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """The outputs for each row, empty where an input is NaN."""
    whole: Any = np.isfinite(list(inputs.values())).all(axis=0)
    feed = {key: values[whole].astype(model.inputs[key].dtype) for key, values in inputs.items()}
    outputs = flat_columns(model(feed))
    if outside := int(np.sum(outputs["in_domain"] == 0)) if "in_domain" in outputs else 0:
        note("out_of_domain", count=outside, total=len(whole))
    answers = pd.DataFrame(outputs, index=np.flatnonzero(whole))
    if not whole.all():
        nullable = {"b": "boolean", "i": "Int64"}
        answers = answers.astype({k: nullable.get(v.dtype.kind, v.dtype) for k, v in outputs.items()})
    return answers.reindex(range(len(whole)))


def predict_rows(query: Query) -> pd.DataFrame:
    """For a model that takes one number of each input in a row: the kept columns, inputs and outputs."""
    if any(len(port.shape) != 1 for port in query.model.inputs.values()):
        raise InputError("not_tabular", file=query.path)
    table = query.table()
    inputs = inputs_from(table, query.ports)
    answers = answer_rows(query.model, inputs)
    kept = {
        f"{title} (given)" if title in answers else title: list(
            map(as_text, table.require(title, "keep").cells)
        )
        for title in query.keep
    }
    result = pd.DataFrame(kept | inputs).join(answers)
    return result.set_axis(query.data.index) if isinstance(query.data, pd.DataFrame) else result
