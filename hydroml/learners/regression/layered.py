"""One learner for each level of the last input."""

from typing import Any

import numpy as np
from sklearn.base import clone

from hydroml.arrays import Array, Indices
from hydroml.learners.base import Learner


class Layered(Learner):
    """Fits a copy of `learner` over the other inputs at each level, and answers from the nearest level."""

    def __init__(self, learner: Learner) -> None:
        self.learner = learner

    def summary(self) -> dict[str, Any]:
        summaries = [layer.summary() for layer in self.layers_]
        return {key: [summary[key] for summary in summaries] for key in summaries[0]}

    def described(self) -> dict[str, Any]:
        own = {
            f"learner__{key}": value
            for key, value in self.layers_[0].described().items()
            if "fitted." not in key
        }
        return own | {f"fitted.{key}": value for key, value in self.summary().items()}

    def _fit(self, u: Array, v: Array, groups: Indices | None) -> None:
        self.levels_ = np.unique(u[:, -1])
        self.layers_ = [
            clone(self.learner).fit(u[rows, :-1], v[rows], None if groups is None else groups[rows])
            for rows in u[:, -1] == self.levels_[:, None]
        ]

    def _predict(self, u: Array) -> Array:
        nearest = np.abs(u[:, -1:] - self.levels_).argmin(axis=1)
        values = np.empty(len(u))
        for level in np.unique(nearest):
            values[nearest == level] = self.layers_[level].predict(u[nearest == level, :-1])
        return values
