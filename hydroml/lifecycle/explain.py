"""Each input's share in a model's answers, from its ONNX file alone."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from hydroml.arrays import Array, Mask
from hydroml.errors import InputError
from hydroml.journal import capture_notes, note, unheard
from hydroml.lifecycle.predict import Data
from hydroml.lifecycle.published import study_of
from hydroml.lifecycle.versions import load_version
from hydroml.lifecycle.workspace import PathLike, Workspace
from hydroml.studies.model_rows import ModelRows, table_rows
from hydroml.studies.out_of_fold import IN_DOMAIN
from hydroml.studies.query import GIVEN, Query
from hydroml_serve.models.model import Model
from hydroml_serve.monitoring.rule import ELAPSED, HISTORY

MOST_EXACT = 8  # inputs, for which every subset is tried
ORDERS = 16  # of more inputs, each tried forwards and backwards
MOST_VALUES = 2**20  # in one call of the model
# A detector's score, and its own division of that score among the inputs.
NOVELTY, SHARES = "novelty", "contributions"


def shapley_design(count: int) -> tuple[Mask, Array]:
    """Subsets of the inputs, and the weight of each one's answer in each input's Shapley value.

    The first subset is empty, and the last has every input.
    """
    if count <= MOST_EXACT:
        subsets = (np.arange(2**count)[:, None] >> np.arange(count)) % 2 == 1
        weights = np.array([1 / (count * math.comb(count - 1, size)) for size in range(count)])
        others = subsets.sum(axis=1, keepdims=True) - subsets
        return subsets, np.where(subsets, 1, -1) * weights[others]
    random = np.random.default_rng(0)
    ranks = np.array([random.permutation(count) for _ in range(ORDERS)])
    ranks, steps = np.vstack([ranks, count - 1 - ranks])[:, None], np.arange(count + 1)[:, None]
    signs = (ranks == steps - 1) * 1.0 - (ranks == steps)
    return (ranks < steps).reshape(-1, count), signs.reshape(-1, count) / len(ranks)


class Explainer:
    """Asks the model for each row with some inputs set to their reference.

    A model with a memory gets one `history` for each subset. So an input's share includes its earlier values.
    """

    def __init__(self, model: Model, first: ModelRows) -> None:
        self.model, ports = model, model.card.ports
        self.is_detector = {NOVELTY, SHARES} <= model.outputs.keys()
        self.names: list[str] = []  # of what gets a share: an input, or one channel of it
        self.places: dict[str, slice] = {}  # of each input among those
        self.reference: dict[str, Any] = {}
        for name, values in first.inputs.items():
            if name == ELAPSED or (model.inputs[name].optional and not self._is_given(name, values)):
                continue
            if not first.from_first and not (name in ports and ports[name].range):
                raise InputError("cannot_explain", name=model.card.name or "This model", input=name)
            own = list(first.channels) if values.ndim > 1 else [name]
            self.places[name] = slice(len(self.names), len(self.names) + len(own))
            self.names += own
            self.reference[name] = values[0] if first.from_first else np.mean(ports[name].ends)
        self.subsets, self.weights = shapley_design(len(self.names))
        if self.is_detector:
            self.subsets = self.subsets[-1:]
        self.memory: dict[str, np.ndarray] = {}

    def _is_given(self, name: str, values: np.ndarray) -> bool:
        """Of an optional input, such as the age. One without a range gets no share."""
        return bool(self.model.card.ports[name].range) and bool(np.isfinite(values[0]).all())

    def _mixed(self, name: str, values: np.ndarray) -> np.ndarray:
        """Each row once for each subset."""
        mixed = np.repeat(values[:, None], len(self.subsets), axis=1)
        if name in self.places:
            kept = self.subsets[:, self.places[name]]
            kept = kept[:, 0] if values.ndim == 1 else kept[..., None]
            # An age that a row lacks is not made up for it.
            mixed = np.where(kept | np.isnan(mixed), mixed, self.reference[name])
        return mixed.reshape(-1, *values.shape[1:]).astype(self.model.inputs[name].dtype)

    def _answers(self, rows: ModelRows) -> dict[str, np.ndarray]:
        """Each output as [rows, subsets, ...]."""
        width = len(self.subsets) * sum(values[0].size for values in rows.inputs.values())
        step, found = 1 if HISTORY in self.model.inputs else max(1, MOST_VALUES // width), []
        self.memory = {} if rows.cold else self.memory
        for at in range(0, len(rows.places), step):
            feed = {name: self._mixed(name, values[at : at + step]) for name, values in rows.inputs.items()}
            answer = self.model(feed | self.memory)
            self.memory = {HISTORY: answer.pop(HISTORY)} if HISTORY in self.model.inputs else {}
            found.append(self._reduced(answer))
        return {key: np.concatenate([own[key] for own in found]) for key in found[0]}

    def _outputs(self, answer: Mapping[str, np.ndarray]) -> list[str]:
        """Those with an interval, or else every number that the model gives."""
        numbers = [name for name, values in answer.items() if values.ndim == 1 and values.dtype.kind == "f"]
        return [name for name in numbers if f"{name}_low" in answer] or numbers

    def _reduced(self, answer: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        count = len(self.subsets)
        self.outputs = [NOVELTY] if self.is_detector else self._outputs(answer)
        values = np.column_stack([answer[name] for name in self.outputs]).reshape(
            -1, count, len(self.outputs)
        )
        inside = answer.get(IN_DOMAIN, np.ones(values[..., 0].size, dtype=bool))[count - 1 :: count]
        if self.is_detector:
            start, parts = 0 * values[:, 0], values * answer[SHARES][:, None]
        else:
            start, parts = values[:, 0], values.transpose(0, 2, 1) @ self.weights
        return {"answer": values[:, -1], "reference": start, "parts": parts, IN_DOMAIN: inside}

    def table(self, rows: ModelRows) -> pd.DataFrame:
        found = self._answers(rows)
        parts, values = found["parts"], np.full((len(rows.places), len(self.names)), np.nan)
        for name, place in self.places.items():
            if rows.inputs[name].ndim == 1:
                values[:, place.start] = rows.inputs[name]
        row, output, own = np.indices(parts.shape).reshape(3, -1)
        sizes = np.abs(parts)
        return pd.DataFrame(
            {
                "row": rows.places[row],
                "output": np.array(self.outputs)[output],
                "answer": found["answer"][row, output],
                "reference": found["reference"][row, output],
                "input": np.array(self.names)[own],
                "value": values[row, own],
                "contribution": parts.ravel(),
                "share": (sizes / sizes.sum(axis=2, keepdims=True).clip(1e-300)).ravel(),
                IN_DOMAIN: found[IN_DOMAIN][row],
            }
        )


def _tables(model: Model, pieces: Iterable[ModelRows], file: object) -> Iterator[pd.DataFrame]:
    filled = (piece for piece in pieces if len(piece.places))
    if (first := next(filled, None)) is None:
        raise InputError("no_rows", file=file)
    explainer, count = Explainer(model, first), 0
    for piece in chain([first], filled):
        count += len(piece.places)
        yield explainer.table(piece)
    if first.from_first and count == 1:
        raise InputError("needs_reference_row", name=model.card.name, file=file)


def explain(
    model: str, data: Data, *, reading: Mapping[str, Any] | None = None, workspace: PathLike | None = None
) -> pd.DataFrame:
    """Divides each answer of a model among its inputs, from its ONNX file alone.

    An answer is its reference plus the contributions of its inputs, which are Shapley values.

    Parameters
    ----------
    model
        A model's name for its champion, or such as `"unit1@challenger"` or `"unit1@3"`.
    data
        A file, a data frame, or a mapping of columns. The columns have the model's names or the study's
        headers.
    reading
        How to read the file, with the keys of a study file's `data`, such as `{"sheet": "Unit 2"}`.
    workspace
        The folder with `mlflow.db` and `models/`. By default `HYDROML_WORKSPACE`, or the current folder.

    Returns
    -------
    A data frame with a row for each row, output and input. Its columns are `row`, `output`, `answer`,
    `reference`, `input`, `value`, `contribution`, `share` and `in_domain`.

    Examples
    --------
    >>> hydroml.explain("unit1@challenger", {"n11": [70], "q11": [0.9]})
    """
    version = load_version(model, Workspace.at(workspace))
    study, is_frame = study_of(version.model), isinstance(data, pd.DataFrame)
    with capture_notes():
        query = Query(version.model, version.path, data, (), reading or {})
        pieces = ((study and study.model_rows) or table_rows)(query)
        file = GIVEN if isinstance(data, pd.DataFrame | Mapping) else data
        found = pd.concat(_tables(version.model, pieces, file)).sort_values("row", kind="stable")
        inside = found.groupby("row")[IN_DOMAIN].first()
        if outside := int((~inside).sum()):
            note("out_of_domain", count=outside, total=len(inside))
        with unheard():  # a frame that is put on a common time step no longer has its own rows
            has_labels = is_frame and query.table().places is None
    if has_labels and isinstance(data, pd.DataFrame):
        found["row"] = np.asarray(data.index)[found["row"]]
    return found.reset_index(drop=True)
