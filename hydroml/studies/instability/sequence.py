"""A sequence model as a candidate: the temporal convolution, the GRU, or a user's own."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from hydroml.arrays import Array, Mask
from hydroml.learners.sequence.networks import Pieces, SequenceNetwork
from hydroml.studies.instability.candidates import fitted_index
from hydroml.studies.instability.features import MOST_CHOSEN, TrainingRuns
from hydroml.studies.instability.model import FittedIndex, IndexModel
from hydroml_serve.monitoring.rules.instability import stride_of

STEPS = 40  # in a piece of a run
PIECES = 768
STOPPING = 4  # one in so many of the training runs tells when to stop


class _Recurrent(IndexModel):
    """Answers every window, but moves its state on only at each `stride`th, since windows overlap.

    So its reach in time is a share of the horizon whatever the hop. The state's first number counts to that.
    """

    def __init__(self, network: SequenceNetwork, picks: Array, stride: int) -> None:
        super().__init__(picks=picks, zero=0.0)
        self.network, self.stride, self.memory = network, stride, 1 + network.memory

    def _inputs(self, features: Tensor) -> Tensor:
        return (features[:, 1:] @ self.picks).flatten(1)

    def forward(self, features: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        count, old = state[:, :1] + 1, state[:, 1:]
        score, new = self.network(self._inputs(features)[:, None], old)
        due = count >= self.stride
        state = torch.cat([torch.where(due, self.zero, count), torch.where(due, new, old)], 1)
        return score[:, 0], state

    def along(self, features: Tensor) -> Tensor:
        state, scores = features.new_zeros(1, self.network.memory), []
        for block in self._inputs(features).split(self.stride):
            score, states = self.network(block[:, None], state.expand(len(block), -1))
            state = states[-1:]
            scores.append(score[:, 0])
        return torch.cat(scores)


def _pieces(fold: TrainingRuns, picks: Array, among: Mask, count: int, stride: int, seed: int) -> Pieces:
    """They start at random, so that the time since a start tells nothing."""
    random = np.random.default_rng(seed)
    stretch = np.concatenate([run.stretch for run in fold.runs])
    part = np.cumsum((np.diff(stretch, prepend=0) != 0) | (np.diff(fold.owner, prepend=0) != 0))
    anchors = random.choice(fold.rows(among=among), count)
    first, end = (np.searchsorted(part, part[anchors], side) for side in ("left", "right"))
    starts = np.maximum(anchors - stride * random.integers(STEPS, size=count), first + anchors % stride)
    rows = starts[:, None] + stride * np.arange(STEPS)
    inside, rows = rows < end[:, None], np.minimum(rows, end[:, None] - 1)
    x = (fold.features[:, 1:] @ picks)[rows] + (fold.shifts(count, seed) @ picks)[:, None, None]
    return Pieces(x.reshape(count, STEPS, -1), fold.target[rows], inside & among[rows])


def fit_sequence(learner: Any, fold: TrainingRuns, seed: int) -> FittedIndex:
    """It sees the fast and the slow mean of the chosen indicators, padded with zeros to a fixed number."""
    names, stride = fold.data.names, stride_of(fold.runs[0].horizon, fold.data.hop)
    picks = np.eye(len(names))[:, fold.chosen] @ np.eye(len(fold.chosen), min(MOST_CHOSEN, len(names)))
    stopping = fold.inner_folds(STOPPING) == 1
    learner.fit(
        _pieces(fold, picks, ~stopping, PIECES, stride, seed),
        _pieces(fold, picks, stopping, PIECES // 6, stride, seed),
    )
    model = _Recurrent(learner.network_, picks, stride)
    return fitted_index(fold, model, learner, indicators=[names[k] for k in fold.chosen])
