"""A candidate's score with its standard error, and the rule that picks the winner from such scores."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from hydroml.arrays import Array, Indices


@dataclass(frozen=True)
class Score:
    """Lower is better. Without `by_fold` there is no standard error, and the order alone decides."""

    overall: float
    by_fold: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def rmse(cls, residuals: Array, folds: Indices) -> Self:
        by_fold = [np.sqrt(np.mean(residuals[folds == fold] ** 2)) for fold in np.unique(folds)]
        return cls(float(np.sqrt(np.mean(residuals**2))), np.array(by_fold))

    @property
    def standard_error(self) -> float:
        return _standard_error(self.by_fold)


def _standard_error(by_fold: Array) -> float:
    return float(np.std(by_fold, ddof=1) / np.sqrt(len(by_fold))) if len(by_fold) > 1 else 0.0


def simplest_near_best(scores: Mapping[str, Score]) -> str:
    """The first in `scores` within one standard error, paired over folds, of the lowest.

    A candidate that is wild in one fold has a huge paired error, which must not excuse it. So the margin
    is never more than the standard error of the best candidate itself.
    """
    best = min(scores.values(), key=lambda score: score.overall)
    return next(
        name
        for name, score in scores.items()
        if score.overall - best.overall
        <= min(_standard_error(score.by_fold - best.by_fold), best.standard_error)
    )
