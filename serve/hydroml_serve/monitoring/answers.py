"""Runs a model on many rows in few calls, and gives the answers row by row, as the rules read them."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from hydroml_serve.models.model import Feed, Model

Answers = dict[str, Any]
BLOCK = 32  # rows that are turned into Python's numbers at a time


class RowAnswers(Sequence[Answers]):
    """A model's outputs for each row. They are empty for a row that it has not answered."""

    def __init__(self, count: int) -> None:
        self.columns: dict[str, np.ndarray] = {}  # of the rows that were answered together
        self._names: list[Collection[str]] = [()] * count  # the columns that each row has
        self._alone: dict[int, Answers] = {}
        self._block, self._rows = -1, list[tuple[Any, ...]]()

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, row: Any) -> Any:
        if not (names := self._names[row]):
            return self._alone.get(row) or {}
        if (first := row - row % BLOCK) != self._block:
            lists = (own[first : first + BLOCK].tolist() for own in self.columns.values())
            self._block, self._rows = first, list(zip(*lists, strict=True))
        answers = dict(zip(self.columns, self._rows[row - first]))  # noqa: B905
        return answers if len(names) == len(answers) else {name: answers[name] for name in names}

    def put(self, rows: np.ndarray | None, outputs: Feed) -> None:
        """For these rows, or else for all. It must be called before any row is read."""
        if rows is None or len(rows) == len(self):
            self.columns, self._names = dict(outputs), [outputs.keys()] * len(self)
            return
        for name, own in outputs.items():
            self.columns.setdefault(name, np.zeros((len(self), *own.shape[1:]), own.dtype))[rows] = own
        for row in rows.tolist():
            self._names[row] = outputs.keys()

    def put_one(self, row: int, outputs: Feed) -> None:
        self._names[row], self._alone[row] = (), {name: own.tolist()[0] for name, own in outputs.items()}


def run(model: Model, feed: Mapping[str, Any]) -> dict[str, np.ndarray]:
    return model({name: np.asarray(given, model.inputs[name].dtype) for name, given in feed.items()})


def answer_all(
    model: Model, values: Feed, complete: np.ndarray, with_holes: Collection[str], found: RowAnswers
) -> None:
    """For a model without a history: one call for each set of inputs that the `complete` rows have."""
    if not with_holes and complete.all():
        found.put(None, run(model, values))
        return
    groups = [(np.flatnonzero(complete), [name for name in values if name not in with_holes])]
    for name in with_holes:
        groups = [
            (own, [*names, name] if given else names)
            for rows, names in groups
            for given in (True, False)
            if len(own := rows[np.isnan(values[name][rows]) != given])
        ]
    for rows, names in groups:
        found.put(rows, run(model, {name: values[name][rows] for name in names}))
