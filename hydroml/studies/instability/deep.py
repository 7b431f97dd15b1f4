"""The temporal convolution and the GRU as candidates. Importing this takes seconds."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from hydroml.arrays import Array, Mask
from hydroml.learners.sequence.networks import GatedRecurrence, SequenceNetwork, TemporalConvolution
from hydroml.learners.training.descent import History, TrainingPlan, descend, seeded
from hydroml.studies.instability.config import DeepOptions
from hydroml.studies.instability.features import FAST, TrainingRuns
from hydroml.studies.instability.model import IndexModel

NETWORKS = {"tcn": TemporalConvolution, "gru": GatedRecurrence}
STEPS = 40  # in a piece of a run
PIECES, BATCH, BATCHES = 768, 64, 6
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
        logit, new = self.network(self._inputs(features)[None, :, None], old[None])
        due = count >= self.stride
        state = torch.cat([torch.where(due, self.zero, count), torch.where(due, new[0], old)], 1)
        return logit[0, :, 0].sigmoid(), state

    def along(self, features: Tensor) -> Tensor:
        state, logits = features.new_zeros(1, 1, self.network.memory), []
        for block in self._inputs(features).split(self.stride):
            logit, states = self.network(block[None, :, None], state.expand(1, len(block), -1))
            state = states[:, -1:]
            logits.append(logit[0, :, 0])
        return torch.cat(logits).sigmoid()


def _pieces(
    training_fold: TrainingRuns, picks: Array, among: Mask, count: int, stride: int, seed: int
) -> list[Array]:
    """Inputs, targets and weights. Pieces start at random, so that the time since a start tells nothing."""
    random = np.random.default_rng(seed)
    stretch = np.concatenate([run.stretch for run in training_fold.runs])
    part = np.cumsum((np.diff(stretch, prepend=0) != 0) | (np.diff(training_fold.owner, prepend=0) != 0))
    anchors = random.choice(training_fold.rows(among=among), count)
    first, end = (np.searchsorted(part, part[anchors], side) for side in ("left", "right"))
    starts = np.maximum(anchors - stride * random.integers(STEPS, size=count), first + anchors % stride)
    rows = starts[:, None] + stride * np.arange(STEPS)
    inside, rows = rows < end[:, None], np.minimum(rows, end[:, None] - 1)
    x = (training_fold.features[:, 1:] @ picks)[rows] + (training_fold.shifts(count, seed) @ picks)[
        :, None, None
    ]
    return [x.reshape(count, STEPS, -1), training_fold.target[rows], inside & among[rows]]


def _loss(network: SequenceNetwork, x: Tensor, target: Tensor, weight: Tensor) -> Tensor:
    logits = network.from_rest(x.transpose(0, 1)).transpose(0, 1)
    total = nn.functional.binary_cross_entropy_with_logits(logits, target, weight, reduction="sum")
    return total / weight.sum().clamp(min=1)


def train_deep(
    kind: str, training_folds: Sequence[TrainingRuns], options: DeepOptions, seed: int
) -> tuple[list[IndexModel], History]:
    """One for each lesson, in one run of Lightning."""
    data, width = training_folds[0].data, max(len(training_fold.chosen) for training_fold in training_folds)
    stride = max(1, round(FAST * data.runs[0].horizon / data.hop))
    picks = [
        np.eye(len(data.names))[:, own.chosen] @ np.eye(len(own.chosen), width) for own in training_folds
    ]

    def tensors(stopping: bool, count: int) -> list[Tensor]:
        members = [
            _pieces(
                training_fold,
                own,
                (training_fold.inner_folds(STOPPING) == 1) == stopping,
                count,
                stride,
                seed,
            )
            for training_fold, own in zip(training_folds, picks, strict=True)
        ]
        return [torch.from_numpy(np.stack(parts, axis=1)).float() for parts in zip(*members, strict=True)]

    with seeded(seed):
        stack = NETWORKS[kind](len(training_folds), 2 * width, options.neurons)
    plan = TrainingPlan(
        options.epochs,
        BATCH,
        2e-2,
        weight_decay=0.3,
        patience=15,
        most_batches=BATCHES,
        seed=seed,
        anneal=True,
    )
    history = descend(stack, _loss, tensors(False, PIECES), tensors(True, PIECES // 6), plan)
    return [_Recurrent(stack.member(k), own, stride) for k, own in enumerate(picks)], history
