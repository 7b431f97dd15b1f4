"""Novelty as what an autoencoder fails to rebuild. Importing this takes seconds."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from hydroml.learners.detection.novelty import Detector, Healthy
from hydroml.learners.training.descent import History, TrainingPlan, descend, seeded
from hydroml.learners.training.folds import block_folds

BATCH, BATCHES = 128, 12
# Of these blocks of time, every fifth tells when to stop.
BLOCKS = 40


def _through(z: Tensor, layers: Sequence[tuple[Tensor, Tensor]]) -> Tensor:
    """Two tanh layers, around a linear bottleneck."""
    for index, (weight, bias) in enumerate(layers):
        z = z @ weight + bias
        z = z if index % 2 else z.tanh()
    return z


class _Stack(nn.Module):
    """Independent networks in one set of tensors, since a step of Lightning costs more than any of them."""

    def __init__(self, members: int, sizes: Sequence[int]) -> None:
        super().__init__()
        # All start alike, so that those of the folds stand for the one that is kept.
        self.weights = nn.ParameterList(
            (torch.randn(before, after) / before**0.5).repeat(members, 1, 1)
            for before, after in pairwise(sizes)
        )
        self.biases = nn.ParameterList(torch.zeros(members, 1, size) for size in sizes[1:])

    def forward(self, z: Tensor) -> Tensor:
        """Of [rows, members, inputs]."""
        return _through(z.transpose(0, 1), list(zip(self.weights, self.biases, strict=True))).transpose(0, 1)


class Autoencoder(Detector):
    """The length of the residual, with each input in units of its healthy residual."""

    def __init__(self, healthy: Healthy, layers: Sequence[tuple[Tensor, Tensor]]) -> None:
        rebuilt = _through(torch.from_numpy(healthy.z), layers).numpy()
        super().__init__(
            centre=healthy.centre,
            scale=healthy.scale,
            tolerance=healthy.tolerance(healthy.z - rebuilt),
            **{f"weight{k}": weight.numpy() for k, (weight, _) in enumerate(layers)},
            **{f"bias{k}": bias.numpy() for k, (_, bias) in enumerate(layers)},
        )

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        z = (rows - self.centre) / self.scale
        layers = [(getattr(self, f"weight{k}"), getattr(self, f"bias{k}")) for k in range(4)]
        parts = ((z - _through(z, layers)) / self.tolerance).square()
        return parts.sum(dim=1).sqrt(), parts


def train_autoencoders(
    sets: Sequence[Healthy], bottleneck: int, neurons: int, epochs: int, seed: int
) -> tuple[list[Autoencoder], History]:
    """One for each set of rows, in one run of Lightning."""
    inputs = sets[0].z.shape[1]
    with seeded(seed):
        stack = _Stack(len(sets), [inputs, neurons, min(bottleneck, inputs - 1), neurons, inputs])

    def rows(stopping: bool, least: int, most: int) -> list[Tensor]:
        parts = [own.z[(block_folds(len(own.z), BLOCKS) % 5 == 2) == stopping] for own in sets]
        count = int(np.clip(max(map(len, parts)), least, most))
        even = [part[np.arange(count) * len(part) // count] for part in parts]
        return [torch.from_numpy(np.stack(even, axis=1)).float()]

    history = descend(
        stack,
        lambda module, z: (module(z) - z).square().mean(),
        rows(False, BATCH * BATCHES, 20_000),
        rows(True, 1, 2_000),
        TrainingPlan(epochs, BATCH, rate=1e-2, patience=5, most_batches=BATCHES, seed=seed),
    )
    layers = list(zip(stack.double().requires_grad_(False).weights, stack.biases, strict=True))
    return [Autoencoder(own, [(w[k], b[k]) for w, b in layers]) for k, own in enumerate(sets)], history
