"""Each input's share in a model's answers, from its ONNX file alone."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hydroml.arrays import Array, Mask
from hydroml.errors import InputError
from hydroml.intake.matching import inputs_from
from hydroml.journal import capture_notes, note
from hydroml.lifecycle.predict import Data
from hydroml.lifecycle.versions import load_version
from hydroml.lifecycle.workspace import PathLike, Workspace
from hydroml.studies.out_of_fold import IN_DOMAIN
from hydroml.studies.query import Query
from hydroml_serve.monitoring.rule import HISTORY

MOST_EXACT = 8  # inputs, for which every subset is tried
ORDERS = 16  # of more inputs, each tried forwards and backwards
# A detector's score, and its own division of that score among the inputs.
NOVELTY, SHARES = "novelty", "contributions"


def _subsets(count: int) -> tuple[Mask, Array]:
    """Subsets of the inputs, and the weight of each one's answer in each input's Shapley value."""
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


def shapley_values(function: Callable[[Array], Array], rows: Array, reference: Array) -> Array:
    """[rows, outputs, inputs]. For each row they add up to function(row) less function(reference)."""
    subsets, weights = _subsets(len(reference))
    found = []
    for piece in np.array_split(rows, min(len(rows), -(-len(rows) * subsets.size // 2**20))):
        answers = function(np.where(subsets, piece[:, None], reference).reshape(-1, len(reference)))
        found.append(answers.reshape(len(piece), len(subsets), -1).transpose(0, 2, 1) @ weights)
    return np.concatenate(found)


def explain(
    model: str, data: Data, *, reading: Mapping[str, Any] | None = None, workspace: PathLike | None = None
) -> pd.DataFrame:
    """Each input's part in each answer: a row for each row of `data`, output and input.

    `model`, `data` and `reading` are as for `predict`. The columns are row, output, answer, reference, input,
    value, contribution, share and in_domain. An answer is its reference plus its inputs' contributions.

    >>> hydroml.explain("unit1@challenger", {"n11": [70], "q11": [0.9]})
    """
    version = load_version(model, Workspace.at(workspace))
    with capture_notes():
        query = Query(version.model, version.path, data, (), reading or {})
        graph, ports = query.model, [port for port in query.ports if not port.optional]
        names = [port.name for port in ports]
        outputs = [name for name in graph.offered(graph.blank_row()) if f"{name}_low" in graph.outputs]
        is_detector = {NOVELTY, SHARES} <= graph.outputs.keys()
        is_plain = all(port.range and len(graph.inputs[port.name].shape) == 1 for port in ports)
        if HISTORY in graph.inputs or not is_plain or not (outputs or is_detector):
            raise InputError("cannot_explain", name=version)
        table = query.table()
        values = np.column_stack(list(inputs_from(table, ports).values()))
        if not len(rows := np.flatnonzero(np.isfinite(values).all(axis=1))):
            raise InputError("no_rows", file=table.label)

        def answered(points: Array) -> dict[str, np.ndarray]:
            return graph(
                {name: points[:, k].astype(graph.inputs[name].dtype) for k, name in enumerate(names)}
            )

        def chosen(points: Array) -> Array:
            return np.column_stack(list(map(answered(points).__getitem__, outputs)))

        found = answered(values := values[rows])
        if is_detector:
            outputs, start = [NOVELTY], np.zeros(1)
            parts = (found[NOVELTY][:, None] * found[SHARES])[:, None]
        else:
            middle = np.array([np.mean(port.ends) for port in ports])
            start, parts = chosen(middle[None])[0], shapley_values(chosen, values, middle)
        if outside := int(np.sum(~found[IN_DOMAIN])):
            note("out_of_domain", count=outside, total=len(rows))
    labels = data.index[rows] if isinstance(data, pd.DataFrame) and table.places is None else rows
    return _listed(labels, outputs, names, found, start, values, parts)


def _listed(
    labels: Any,
    outputs: Sequence[str],
    inputs: Sequence[str],
    answers: Mapping[str, np.ndarray],
    reference: Array,
    values: Array,
    parts: Array,
) -> pd.DataFrame:
    row, output, own = np.indices(parts.shape).reshape(3, -1)
    sizes = np.abs(parts)
    return pd.DataFrame(
        {
            "row": np.asarray(labels)[row],
            "output": np.array(outputs)[output],
            "answer": np.column_stack([answers[name] for name in outputs])[row, output],
            "reference": reference[output],
            "input": np.array(inputs)[own],
            "value": values[row, own],
            "contribution": parts.ravel(),
            "share": (sizes / sizes.sum(axis=2, keepdims=True).clip(1e-300)).ravel(),
            IN_DOMAIN: answers[IN_DOMAIN][row],
        }
    )
