"""The ways to use a machine's age, and the choice among them."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from hydroml.arrays import Array, Indices
from hydroml.learners.base import Frozen
from hydroml.learners.regression.trees import RandomisedTrees
from hydroml.selection.scores import Score, simplest_near_best
from hydroml.studies.damage.scale import Scale, evaluated

TREES = 40
# Each way's share of three estimates of the ADI: by Bayes' rule over the lives seen, by trees that have the
# age as one more input, and by the vibration alone. Their mean leans on no one assumption, so it wins a tie.
WAYS = {
    "mean": (1 / 3, 1 / 3, 1 / 3),
    "lives": (1.0, 0.0, 0.0),
    "input": (0.0, 1.0, 0.0),
    "vibration": (0.0, 0.0, 1.0),
}
# A small error in the ADI of a young machine is a huge one in its remaining life. So the lives seen decide
# alone at first, and the other estimates have half their share at this part of a usual life.
YOUNG = 0.2


def blended(estimates: Tensor, shares: Tensor, age: Tensor, usual: Tensor) -> Tensor:
    """`estimates` is [n, 3], in the order of the shares in WAYS."""
    grown = (age / (YOUNG * usual)).square().square()
    return estimates[:, 0] + ((estimates * shares).sum(1) - estimates[:, 0]) * (grown / (1 + grown))


def best_way(answers: Mapping[str, Array], truth: Array, folds: Indices) -> str:
    """By the winner's rule, with each fold of machines weighed alike."""
    errors = {name: Score.rmse(own - truth, folds).by_fold for name, own in answers.items()}
    return simplest_near_best(
        {name: Score(float(np.sqrt(np.mean(own**2))), own) for name, own in errors.items()}
    )


class AgeAsInput(Frozen):
    """Trees from the indicators and the age to the ADI."""

    def __init__(self, x: Array, age: Array, target: Array, seed: int) -> None:
        super().__init__(offset=0.01 * age.max())
        self.scale = Scale(x)
        trees = RandomisedTrees(TREES, random_state=seed)
        self.trees = trees.fit(
            self._inputs(torch.from_numpy(x), torch.from_numpy(age)).numpy(), target
        ).to_torch()

    def _inputs(self, x: Tensor, age: Tensor) -> Tensor:
        return torch.cat([self.scale(x), (age + self.offset).log()[:, None]], 1)

    def forward(self, x: Tensor, age: Tensor) -> Tensor:
        return self.trees(self._inputs(x, age)).clamp(0, 1)

    def predict(self, x: Array, age: Array) -> Array:
        return evaluated(self, x, age)
