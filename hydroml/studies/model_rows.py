"""The inputs that a model gets for a user's data, so that `explain` can ask it again with some changed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hydroml.arrays import Indices
from hydroml.errors import InputError
from hydroml.intake.matching import inputs_from
from hydroml.studies.query import Query
from hydroml_serve.models import parts


@dataclass(frozen=True)
class ModelRows:
    """Complete rows, in the order in which the model takes them."""

    places: Indices  # of each among the rows that `predict` gives
    inputs: Mapping[str, np.ndarray]  # all but `history`
    cold: bool = True  # a model with a memory starts anew at the first of them
    # Answers are compared with that for the data's first row, and not for the middle of the inputs' ranges.
    from_first: bool = False
    channels: Sequence[str] = ()  # of an input that is a waveform or a spectrum

    @classmethod
    def complete(cls, inputs: Mapping[str, np.ndarray]) -> "ModelRows":
        places = np.flatnonzero(np.isfinite(list(inputs.values())).all(axis=0))
        return cls(places, {name: values[places] for name, values in inputs.items()})


def table_rows(query: Query) -> Iterator[ModelRows]:
    """For a model that takes one number of each input in a row."""
    if any(len(query.model.inputs[p.name].shape) != 1 for p in query.ports if p.name in query.model.inputs):
        raise InputError("not_tabular", file=query.path)
    table = query.table()
    rows = ModelRows.complete(inputs_from(table, query.ports))
    yield ModelRows(rows.places, parts.joined(query.model.card, dict(rows.inputs)))
