"""A one-dimensional convolutional network, trained in Lightning."""

from typing import Self

import numpy as np
import torch
from sklearn.base import RegressorMixin
from torch import Tensor, nn

from hydroml.arrays import Array
from hydroml.learners.base import Estimator
from hydroml.learners.training.folds import validation_rows
from hydroml.learners.training.seeds import seeded

STRIDES = (4, 2, 2)


class _Convolution(nn.Module):
    """From [n, channels × positions], flat, to [n] between 0 and 1. onnxruntime's Conv is float32."""

    def __init__(self, channels: int, positions: int, filters: int) -> None:
        super().__init__()
        self.shape = channels, positions
        layers: list[nn.Module] = []
        for stride in STRIDES:
            layers += [nn.Conv1d(channels, filters, 2 * stride + 1, stride, stride), nn.ReLU()]
            channels, positions = filters, -(-positions // stride)
        # No pooling over the positions: a peak means something else at another frequency.
        self.layers = nn.Sequential(*layers, nn.Conv1d(filters, 1, positions), nn.Sigmoid())

    def forward(self, x: Tensor) -> Tensor:
        return self.layers(x.float().unflatten(1, self.shape))[:, 0, 0].to(x.dtype)


class ConvolutionalNetwork(RegressorMixin, Estimator):
    """For standardised spectra of several `channels`, and a target between 0 and 1.

    The best epoch is chosen on whole groups that are kept out of the training.
    """

    def __init__(self, channels: int = 1, filters: int = 8, epochs: int = 20, random_state: int = 0) -> None:
        self.channels = channels
        self.filters = filters
        self.epochs = epochs
        self.random_state = random_state

    def fit(self, X: Array, y: Array, groups: np.ndarray | None = None) -> Self:
        from hydroml.learners.training.descent import TrainingPlan, descend

        seed, tensors = self.random_state, [torch.from_numpy(part).float() for part in (X, y)]
        kept = torch.from_numpy(validation_rows(X, groups, seed))
        with seeded(seed):
            self.network_ = _Convolution(self.channels, X.shape[1] // self.channels, self.filters)
        plan = TrainingPlan(
            self.epochs, min(64, max(8, len(X) // 8)), 1e-2, 0.1, self.epochs, seed=seed, anneal=True
        )
        self.history_ = descend(
            self.network_,
            lambda network, x, target: (network(x) - target).square().mean(),
            [tensor[~kept] for tensor in tensors],
            [tensor[kept] for tensor in tensors],
            plan,
        )
        self.network_.requires_grad_(False)
        return self

    def predict(self, X: Array) -> Array:
        return self.network_(torch.from_numpy(X)).numpy()

    def to_torch(self) -> nn.Module:
        return self.network_
