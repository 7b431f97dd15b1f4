"""Causal networks over sequences: a temporal convolution and a GRU.

Each holds several independent members in one set of tensors, since a step of Lightning costs more than
any of them. They map [members, batch, time, inputs] and a state [members, batch, memory] to a logit for
each time and the next state, so a sequence gives the same whether it comes whole or step by step.
"""

import copy
from typing import Self

import torch
from torch import Tensor, nn


class _Dense(nn.Module):
    def __init__(self, members: int, inputs: int, outputs: int) -> None:
        super().__init__()
        # All start alike, so that those of the folds stand for the one that is kept.
        self.weight = nn.Parameter((torch.randn(inputs, outputs) / inputs**0.5).repeat(members, 1, 1))
        self.bias = nn.Parameter(torch.zeros(members, 1, outputs))

    def forward(self, x: Tensor) -> Tensor:
        return (x.flatten(1, -2) @ self.weight + self.bias).reshape(*x.shape[:-1], self.bias.shape[-1])


class SequenceNetwork(nn.Module):
    memory: int

    def from_rest(self, x: Tensor) -> Tensor:
        return self(x, x.new_zeros(*x.shape[:2], self.memory))[0]

    def member(self, index: int) -> Self:
        """One of them alone, in float64 and fixed."""
        alone = copy.deepcopy(self).requires_grad_(False)
        for parameter in alone.parameters():
            parameter.data = parameter.data[index : index + 1].double()
        return alone


class TemporalConvolution(SequenceNetwork):
    """Residual layers of two taps, each twice as far apart as the last: they see 2 ** layers steps."""

    def __init__(self, members: int, inputs: int, neurons: int, layers: int = 4) -> None:
        super().__init__()
        self.neurons, self.memory = neurons, neurons * (2**layers - 1)
        self.first, self.last = _Dense(members, inputs, neurons), _Dense(members, neurons, 1)
        self.layers = nn.ModuleList(_Dense(members, 2 * neurons, neurons) for _ in range(layers))

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        hidden, earlier, kept = self.first(x), state.unflatten(2, (-1, self.neurons)), []
        for index, layer in enumerate(self.layers):
            apart = 2**index
            longer = torch.cat([earlier[:, :, apart - 1 : 2 * apart - 1], hidden], 2)
            kept.append(longer[:, :, -apart:])
            hidden = hidden + layer(torch.cat([longer[:, :, :-apart], hidden], 3)).tanh()
        return self.last(hidden)[..., 0], torch.cat(kept, 2).flatten(2)


class GatedRecurrence(SequenceNetwork):
    """A GRU with the equations of torch.nn.GRU, which has neither members nor a float64 export."""

    def __init__(self, members: int, inputs: int, neurons: int) -> None:
        super().__init__()
        self.memory = neurons
        self.first, self.again = _Dense(members, inputs, 3 * neurons), _Dense(members, neurons, 3 * neurons)
        self.last = _Dense(members, neurons, 1)

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        sizes, states = [2 * self.memory, self.memory], []
        gates, news = self.first(x).split(sizes, 3)
        for gate, new in zip(gates.unbind(2), news.unbind(2), strict=True):
            own_gate, own_new = (state @ self.again.weight + self.again.bias).split(sizes, 2)
            reset, update = (gate + own_gate).sigmoid().chunk(2, 2)
            proposed = (new + reset * own_new).tanh()
            state = proposed + update * (state - proposed)
            states.append(state)
        return self.last(torch.stack(states, 2))[..., 0], state
