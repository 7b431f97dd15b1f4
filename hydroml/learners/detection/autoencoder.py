"""Novelty as an autoencoder's reconstruction error: of one row, or of a window of rows."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from hydroml.learners.base import TrainingHistory
from hydroml.learners.detection.novelty import Detector, DetectorLearner, Healthy
from hydroml.learners.detection.windowed import WindowModelLearner
from hydroml.learners.training.folds import block_folds
from hydroml.learners.training.seeds import seeded

BATCH, BATCHES = 128, 12
# The log is cut into this many blocks of time. Every fifth is kept for early stopping.
BLOCKS = 40
KERNEL = 5  # rows


def _train(network: nn.Module, examples: Tensor, epochs: int, seed: int) -> TrainingHistory:
    """Teaches `network` to rebuild `examples`, which are in order of time, and leaves it in float64."""
    from hydroml.learners.training.descent import TrainingPlan, descend

    def evened(own: Tensor, least: int, most: int) -> list[Tensor]:
        count = int(np.clip(len(own), least, most))
        return [own[np.arange(count) * len(own) // count].float()]

    stopping = torch.from_numpy(block_folds(len(examples), BLOCKS) % 5 == 2)
    history = descend(
        network,
        lambda module, z: (module(z) - z).square().mean(),
        evened(examples[~stopping], BATCH * BATCHES, 20_000),
        evened(examples[stopping], 1, 2_000),
        TrainingPlan(epochs, BATCH, 1e-2, patience=5, most_batches=BATCHES, seed=seed),
    )
    network.double().requires_grad_(False)
    return history


class _Network(nn.Module):
    """Two tanh layers, around a linear bottleneck."""

    def __init__(self, sizes: Sequence[int]) -> None:
        super().__init__()
        self.weights = nn.ParameterList(torch.randn(a, b) / a**0.5 for a, b in pairwise(sizes))
        self.biases = nn.ParameterList(torch.zeros(size) for size in sizes[1:])

    def forward(self, z: Tensor) -> Tensor:
        for index, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            z = z @ weight + bias
            z = z if index % 2 else z.tanh()
        return z


class _Residual(Detector):
    """The length of the residual, with each input in units of its healthy residual."""

    def __init__(self, healthy: Healthy, network: _Network) -> None:
        tolerance = healthy.tolerance(healthy.z - network(torch.from_numpy(healthy.z)).numpy())
        super().__init__(centre=healthy.centre, scale=healthy.scale, tolerance=tolerance)
        self.network = network

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        z = (rows - self.centre) / self.scale
        parts = ((z - self.network(z)) / self.tolerance).square()
        return parts.sum(dim=1).sqrt(), parts


class Autoencoder(DetectorLearner):
    """By default the bottleneck has as many neurons as Kaiser's rule keeps components."""

    def __init__(
        self, bottleneck: int | None = None, neurons: int = 16, epochs: int = 40, random_state: int = 0
    ) -> None:
        self.bottleneck = bottleneck
        self.neurons = neurons
        self.epochs = epochs
        self.random_state = random_state

    def _detector(self, healthy: Healthy) -> Detector:
        inputs = healthy.z.shape[1]
        narrowest = min(self.bottleneck or healthy.components, inputs - 1)
        with seeded(self.random_state):
            network = _Network([inputs, self.neurons, narrowest, self.neurons, inputs])
        self.history_ = _train(network, torch.from_numpy(healthy.z), self.epochs, self.random_state)
        return _Residual(healthy, network)


class _TimeConvolution(nn.Module):
    """Over [n, length, channels], with the end rows repeated. onnxruntime has no Conv in float64."""

    taps: Tensor

    def __init__(self, length: int, before: int, after: int, stride: int = 1) -> None:
        super().__init__()
        taps = torch.arange(0, length, stride)[:, None] + torch.arange(KERNEL) - KERNEL // 2
        self.register_buffer("taps", taps.clip(0, length - 1))
        self.weight = nn.Parameter(torch.randn(KERNEL * before, after) / (KERNEL * before) ** 0.5)
        self.bias = nn.Parameter(torch.zeros(after))

    def forward(self, z: Tensor) -> Tensor:
        return z[:, self.taps].flatten(2) @ self.weight + self.bias


class _WindowNetwork(nn.Module):
    """Two convolutions halve the window's length twice. Two more each give two rows for one."""

    def __init__(self, window: int, inputs: int, filters: int, bottleneck: int) -> None:
        super().__init__()
        self.window, self.quarter = window, -(-window // 4)
        self.inputs, self.filters = inputs, filters
        self.first = _TimeConvolution(window, inputs, filters, stride=2)
        self.second = _TimeConvolution(-(-window // 2), filters, bottleneck, stride=2)
        self.third = _TimeConvolution(self.quarter, bottleneck, 2 * filters)
        self.fourth = _TimeConvolution(2 * self.quarter, filters, 2 * inputs)

    def forward(self, z: Tensor) -> Tensor:
        code = self.second(self.first(z).tanh())
        z = self.third(code).tanh().reshape(-1, 2 * self.quarter, self.filters)
        return self.fourth(z).reshape(-1, 4 * self.quarter, self.inputs)[:, : self.window]


class _RebuildErrors(nn.Module):
    def __init__(self, network: _WindowNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(self, deviations: Tensor) -> Tensor:
        return deviations - self.network(deviations)


class ConvolutionalAutoencoder(WindowModelLearner):
    """It notices inputs that stop moving together, or that move in a new rhythm.

    It keeps `bottleneck` numbers for every four rows: by default, one for each principal component kept.
    """

    def __init__(
        self,
        window: int = 20,
        bottleneck: int | None = None,
        filters: int = 16,
        epochs: int = 30,
        random_state: int = 0,
    ) -> None:
        self.window = window
        self.bottleneck = bottleneck
        self.filters = filters
        self.epochs = epochs
        self.random_state = random_state

    def _errors(self, healthy: Healthy, windows: Tensor) -> nn.Module:
        with seeded(self.random_state):
            network = _WindowNetwork(
                self.window, windows.shape[2], self.filters, self.bottleneck or healthy.components
            )
        self.history_ = _train(network, windows, self.epochs, self.random_state)
        return _RebuildErrors(network)
