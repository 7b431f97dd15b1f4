"""Which inputs a winner relies on: its error on held-out rows when one input's values are shuffled."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hydroml.arrays import Array

if TYPE_CHECKING:
    from hydroml.selection.winner import Selection


@dataclass(frozen=True)
class Importance:
    """Of one input for one output. Both errors are RMSEs in the output's unit."""

    output: str
    input: str
    error: float
    shuffled_error: float


def permutation_importance(
    selection: "Selection[Any]", outputs: Collection[str] | None = None
) -> list[Importance]:
    """For each output, the input that matters most first. Each row is predicted by its own fold's model."""
    from hydroml.selection.parallel import single_threaded

    problem, fit = selection.problem, selection.best.fit
    rows = problem.judged_rows
    measured, order = problem.measured[rows].reshape(int(rows.sum()), -1), np.arange(len(rows))
    order[rows] = np.random.default_rng(problem.seed).permutation(order[rows])

    def errors(changed: Any) -> Array:
        predicted = changed.held_out(fit.by_fold, rows)[rows].reshape(len(measured), -1)
        # A shuffled row may lie outside the data, where a polynomial can give any number.
        predicted = np.nan_to_num(predicted[:, : measured.shape[1]], nan=np.nanmean(measured, axis=0))
        held = predicted.clip(np.nanmin(measured, axis=0), np.nanmax(measured, axis=0))
        return np.sqrt(np.nanmean((held - measured) ** 2, axis=0))

    if not (names := problem.inputs_of(fit)):
        return []
    with single_threaded(), np.errstate(all="ignore"):
        plain, shuffled = errors(problem), {name: errors(problem.shuffled(name, order)) for name in names}
    return [
        Importance(output, name, float(plain[k]), float(shuffled[name][k]))
        for k, output in enumerate(problem.outputs)
        if outputs is None or output in outputs
        for name in sorted(names, key=lambda name: -shuffled[name][k])
    ]


def with_column_shuffled(values: Array, column: int, order: np.ndarray) -> Array:
    changed = values.copy()
    changed[:, column] = values[order, column]
    return changed
