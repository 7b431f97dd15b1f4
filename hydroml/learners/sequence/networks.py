"""Causal networks over sequences: a temporal convolution and a GRU.

They map [batch, time, inputs] and a state [batch, memory] to an answer for each time and the next state, so
a sequence gives the same whether it comes whole or step by step.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor, nn

from hydroml.arrays import Array, Mask
from hydroml.learners.base import Estimator
from hydroml.learners.training.seeds import seeded

BATCH, BATCHES = 64, 6


@dataclass(frozen=True)
class Pieces:
    """Equally long pieces of runs, to learn from."""

    x: Array  # [pieces, steps, inputs]
    y: Array  # [pieces, steps], from 0 to 1
    counted: Mask  # [pieces, steps]; false past the end of a run


class Dense(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(inputs, outputs) / inputs**0.5)
        self.bias = nn.Parameter(torch.zeros(outputs))

    def forward(self, x: Tensor) -> Tensor:
        return x @ self.weight + self.bias


class SequenceNetwork(nn.Module):
    memory: int
    last: Dense
    outputs: int | None = None  # with a number, the answers have one more axis of that length

    def read_out(self, hidden: Tensor) -> Tensor:
        return self.last(hidden) if self.outputs else self.last(hidden)[..., 0]

    def from_rest(self, x: Tensor) -> Tensor:
        return self(x, x.new_zeros(len(x), self.memory))[0]


class TemporalConvolution(SequenceNetwork):
    """Residual layers of two taps, each twice as far apart as the last: they see 2 ** layers steps."""

    def __init__(self, inputs: int, neurons: int, layers: int = 4, outputs: int | None = None) -> None:
        super().__init__()
        self.outputs = outputs
        self.neurons, self.memory = neurons, neurons * (2**layers - 1)
        self.first, self.last = Dense(inputs, neurons), Dense(neurons, outputs or 1)
        self.layers = nn.ModuleList(Dense(2 * neurons, neurons) for _ in range(layers))

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        hidden, earlier, kept = self.first(x), state.unflatten(1, (-1, self.neurons)), []
        for index, layer in enumerate(self.layers):
            apart = 2**index
            longer = torch.cat([earlier[:, apart - 1 : 2 * apart - 1], hidden], 1)
            kept.append(longer[:, -apart:])
            hidden = hidden + layer(torch.cat([longer[:, :-apart], hidden], 2)).tanh()
        return self.read_out(hidden), torch.cat(kept, 1).flatten(1)


class GatedRecurrence(SequenceNetwork):
    """A GRU with the equations of torch.nn.GRU, which has no float64 export."""

    def __init__(self, inputs: int, neurons: int, outputs: int | None = None) -> None:
        super().__init__()
        self.memory, self.outputs = neurons, outputs
        self.first, self.again = Dense(inputs, 3 * neurons), Dense(neurons, 3 * neurons)
        self.last = Dense(neurons, outputs or 1)

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        if self.training or x.shape[1] > 1:  # torch's own loop is several times as fast, but does not export
            weights = [self.first.weight.T, self.again.weight.T, self.first.bias, self.again.bias]
            hidden, last = torch.gru(x, state[None], weights, True, 1, 0.0, self.training, False, True)
            return self.read_out(hidden), last[0]
        sizes = [2 * self.memory, self.memory]
        (gate, new), (own_gate, own_new) = (
            self.first(x[:, 0]).split(sizes, 1),
            self.again(state).split(sizes, 1),
        )
        reset, update = (gate + own_gate).sigmoid().chunk(2, 1)
        proposed = (new + reset * own_new).tanh()
        state = proposed + update * (state - proposed)
        return self.read_out(state[:, None]), state


SEQUENCE_NETWORKS = {"tcn": TemporalConvolution, "gru": GatedRecurrence}


class _Probability(SequenceNetwork):
    def __init__(self, logits: SequenceNetwork) -> None:
        super().__init__()
        self.logits, self.memory = logits, logits.memory

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        logit, state = self.logits(x, state)
        return logit.sigmoid(), state


def _cross_entropy(network: SequenceNetwork, x: Tensor, y: Tensor, counted: Tensor) -> Tensor:
    total = nn.functional.binary_cross_entropy_with_logits(network.from_rest(x), y, counted, reduction="sum")
    return total / counted.sum().clamp(min=1)


class SequenceLearner(Estimator):
    """Trains a network for an answer between 0 and 1. `network_` is the result, in float64."""

    def __init__(self, kind: str = "tcn", neurons: int = 12, epochs: int = 40, random_state: int = 0) -> None:
        self.kind = kind
        self.neurons = neurons
        self.epochs = epochs
        self.random_state = random_state

    def fit(self, training: Pieces, validation: Pieces) -> Self:
        from hydroml.learners.training.descent import TrainingPlan, descend

        with seeded(self.random_state):
            network = SEQUENCE_NETWORKS[self.kind](training.x.shape[-1], self.neurons)
        sets = (
            [torch.from_numpy(part).float() for part in vars(own).values()] for own in (training, validation)
        )
        plan = TrainingPlan(self.epochs, BATCH, 2e-2, 0.3, 15, BATCHES, self.random_state, anneal=True)
        self.history_ = descend(network, _cross_entropy, next(sets), next(sets), plan)
        self.network_ = _Probability(network.double().requires_grad_(False))
        return self

    def to_torch(self) -> SequenceNetwork:
        return self.network_
