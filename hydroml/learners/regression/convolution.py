"""A one-dimensional convolutional network, trained in Lightning. Importing this takes seconds."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from hydroml.arrays import Array
from hydroml.learners.training.descent import History, TrainingPlan, descend, seeded

STRIDES = (4, 2, 2)
VALIDATION_EVERY = 8  # rows


class Convolution(nn.Module):
    """From [n, members × channels × positions], flat, to [n, members] between 0 and 1.

    The members are independent groups of each layer. A step of Lightning costs more than one of them does,
    so the networks of all folds train in one run.
    """

    def __init__(self, members: int, channels: int, positions: int, filters: int) -> None:
        super().__init__()
        self.shape, self.members, self.filters = (channels, positions), members, filters
        layers: list[nn.Module] = []
        for stride in STRIDES:
            size = 2 * stride + 1
            layers += [nn.Conv1d(members * channels, members * filters, size, stride, stride, groups=members)]
            layers += [nn.ReLU()]
            channels, positions = filters, -(-positions // stride)
        # No pooling over the positions: a peak means something else at another frequency.
        layers += [nn.Conv1d(members * filters, members, positions, groups=members), nn.Sigmoid()]
        self.layers = nn.Sequential(*layers)

    def forward(self, x: Tensor) -> Tensor:
        return self.layers(x.unflatten(1, (-1, self.shape[1])))[:, :, 0]


class Member(nn.Module):
    """One of them alone, from float64 [n, channels × positions] to [n]. onnxruntime's Conv is float32."""

    def __init__(self, stack: Convolution, index: int) -> None:
        super().__init__()
        self.network = Convolution(1, *stack.shape, stack.filters).requires_grad_(False)
        own = {name: value.chunk(stack.members)[index] for name, value in stack.state_dict().items()}
        self.network.load_state_dict(own)

    def forward(self, x: Tensor) -> Tensor:
        return self.network(x.float())[:, 0].double()

    def predict(self, x: Array) -> Array:
        return self(torch.from_numpy(x)).numpy()

    def to_torch(self) -> nn.Module:
        return self


def _loss(stack: Convolution, x: Tensor, target: Tensor, use: Tensor) -> Tensor:
    return ((stack(x) - target).square() * use).sum() / use.sum().clamp(min=1)


def train_members(
    inputs: Sequence[Array], targets: Sequence[Array], channels: int, filters: int, epochs: int, seed: int
) -> tuple[list[Member], History]:
    """One network for each of `inputs` [rows, channels × positions]. A row whose target is NaN is unused."""
    x = torch.cat([torch.from_numpy(own).float() for own in inputs], 1)
    target = torch.from_numpy(np.column_stack(targets)).float()
    tensors = [x, target.nan_to_num(), target.isfinite().float()]
    held = torch.arange(len(x)) % VALIDATION_EVERY == VALIDATION_EVERY // 2
    plan = TrainingPlan(
        epochs, min(64, max(8, len(x) // 8)), 1e-2, 0.1, patience=epochs, seed=seed, anneal=True
    )
    with seeded(seed):
        stack = Convolution(len(inputs), channels, inputs[0].shape[1] // channels, filters)
        history = descend(stack, _loss, [t[~held] for t in tensors], [t[held] for t in tensors], plan)
        return [Member(stack, index) for index in range(len(inputs))], history
