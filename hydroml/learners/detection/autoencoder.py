"""Novelty as what an autoencoder fails to rebuild."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from hydroml.learners.detection.novelty import Detector, DetectorLearner, Healthy
from hydroml.learners.training.folds import block_folds
from hydroml.learners.training.seeds import seeded

BATCH, BATCHES = 128, 12
# Of these blocks of time, every fifth tells when to stop.
BLOCKS = 40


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
        from hydroml.learners.training.descent import TrainingPlan, descend

        inputs, stopping = healthy.z.shape[1], block_folds(len(healthy.z), BLOCKS) % 5 == 2
        narrowest = min(self.bottleneck or healthy.components, inputs - 1)
        with seeded(self.random_state):
            network = _Network([inputs, self.neurons, narrowest, self.neurons, inputs])

        def rows(z: np.ndarray, least: int, most: int) -> list[Tensor]:
            count = int(np.clip(len(z), least, most))
            return [torch.from_numpy(z[np.arange(count) * len(z) // count]).float()]

        self.history_ = descend(
            network,
            lambda module, z: (module(z) - z).square().mean(),
            rows(healthy.z[~stopping], BATCH * BATCHES, 20_000),
            rows(healthy.z[stopping], 1, 2_000),
            TrainingPlan(self.epochs, BATCH, 1e-2, patience=5, most_batches=BATCHES, seed=self.random_state),
        )
        return _Residual(healthy, network.double().requires_grad_(False))
