"""Learners for positive quantities whose scatter grows with them, such as vibration levels."""

from itertools import pairwise
from typing import Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from torch import Tensor, nn

from hydroml.arrays import Array
from hydroml.learners.base import CHUNK, Box, Estimator, ExportableLearner, Frozen
from hydroml.learners.regression.network import Network
from hydroml.learners.regression.spline import ThinPlateSpline
from hydroml.learners.training.folds import block_folds
from hydroml.learners.training.seeds import seeded

EPOCHS = 12
BATCH = 256
# Of this many stretches of the log, every seventh is kept to choose the epoch.
STRETCHES = 42
# Bounds the logarithm of a level, so that no input can make it overflow.
LARGEST_LOG = 200.0


def _logarithm(levels: Array) -> Array:
    """A logger rounds a small level to zero, which is taken as half of the smallest that it shows."""
    return np.log(np.maximum(levels, np.where(levels > 0, levels, np.inf).min(axis=0) / 2))


class _Logarithmic(ExportableLearner):
    """Fits the logarithm, so that low and high levels get the same relative accuracy."""

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        logs = _logarithm(np.asarray(y, dtype=np.float64))
        super().fit(X, logs, groups)
        # exp(mean of the logarithms) is below the mean level. Duan's smearing corrects that.
        self.smearing_ = float(np.log(np.mean(np.exp(logs - super().predict(X)))))
        return self

    def predict(self, X: ArrayLike) -> Array:
        return np.exp(np.minimum(super().predict(X) + self.smearing_, LARGEST_LOG))

    def to_torch(self) -> nn.Module:
        return _Exponential(super().to_torch(), self.smearing_)


class LogNetwork(_Logarithmic, Network):
    """A network, or the mean of several, on the logarithm."""


class LogSpline(_Logarithmic, ThinPlateSpline):
    """A thin-plate spline on the logarithm."""


class _Exponential(Frozen):
    def __init__(self, core: nn.Module, shift: float) -> None:
        super().__init__(shift=shift)
        self.core = core

    def forward(self, x: Tensor) -> Tensor:
        return (self.core(x) + self.shift).clamp(max=LARGEST_LOG).exp()


class ScatterNetwork(RegressorMixin, Estimator):
    """Two tanh layers that give the level and the scatter of several quantities at once.

    Lightning trains it for the likelihood of log-normal values. The rows must be in order of time, and a
    NaN in `y` is left out. `steps` of gradient descent are by default more for more rows.
    """

    def __init__(self, neurons: int = 32, steps: int | None = None, random_state: int = 0) -> None:
        self.neurons = neurons
        self.steps = steps
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        from hydroml.learners.training import descent

        points, logs = np.asarray(X, dtype=np.float64), _logarithm(np.asarray(y, dtype=np.float64))
        box, centre, spread = Box.around(points), np.nanmean(logs, axis=0), np.nanstd(logs, axis=0) + 1e-9
        if not np.isfinite(centre).all():
            raise ValueError("a quantity has no value in these rows")
        target = (logs - centre) / spread
        tensors = [
            torch.tensor(part, dtype=torch.float32)
            for part in (box.to_unit(points), np.nan_to_num(target), np.isfinite(target))
        ]
        kept = block_folds(len(points), STRETCHES) % 7 == 3
        per_epoch = -(-(self.steps or int(np.clip(len(points) / 5, 400, 2400))) // EPOCHS)
        random = np.random.default_rng(self.random_state)
        # Drawn, so that a short log gets as many steps as a long one, and a long one costs no more.
        training = random.choice(np.flatnonzero(~kept), EPOCHS * per_epoch * BATCH)
        validation = random.permutation(np.flatnonzero(kept))[: 16 * BATCH]
        with seeded(self.random_state):
            layers = _layers([points.shape[1], self.neurons, self.neurons, 2 * logs.shape[1]])
        plan = descent.TrainingPlan(
            EPOCHS, BATCH, 0.03, 0.01, EPOCHS, per_epoch, self.random_state, anneal=True
        )
        self.history_ = descent.descend(
            layers,
            _negative_log_likelihood,
            [t[training] for t in tensors],
            [t[validation] for t in tensors],
            plan,
        )
        self.module_ = _LevelAndScatter(layers.double().requires_grad_(False), box, centre, spread)
        return self

    def predict(self, X: ArrayLike) -> Array:
        return self.level_and_scatter(X)[0]

    def level_and_scatter(self, X: ArrayLike) -> tuple[Array, Array]:
        """The mean and the standard deviation as a share of it, each [n, quantities]."""
        points = torch.tensor(np.asarray(X, dtype=np.float64))
        level, scatter = zip(*map(self.module_, points.split(CHUNK)), strict=True)
        return torch.cat(level).numpy(), torch.cat(scatter).numpy()

    def to_torch(self) -> nn.Module:
        """The module of `level_and_scatter`."""
        return self.module_


def _layers(sizes: list[int]) -> nn.Sequential:
    first, *others = (nn.Linear(*pair) for pair in pairwise(sizes))
    # Steep neurons that bend all over the range: from torch's flat start, a narrow peak is learned last.
    nn.init.normal_(first.weight, std=2.5 / sizes[0] ** 0.5)
    nn.init.uniform_(first.bias, -2, 2)
    return nn.Sequential(first, *(part for layer in others for part in (nn.Tanh(), layer)))


def _mean_and_log_scatter(layers: nn.Module, u: Tensor) -> tuple[Tensor, Tensor]:
    both = layers(u)
    count = both.shape[1] // 2
    # Bounded to a few decades, so that one value fitted exactly cannot take the scatter to zero.
    return both[:, :count], 3 * (both[:, count:] / 4).tanh() - 2


def _negative_log_likelihood(layers: nn.Module, u: Tensor, target: Tensor, known: Tensor) -> Tensor:
    mean, log_scatter = _mean_and_log_scatter(layers, u)
    return (known * (((target - mean) * (-log_scatter).exp()).square() / 2 + log_scatter)).mean()


class _LevelAndScatter(Frozen):
    def __init__(self, layers: nn.Module, box: Box, centre: Array, spread: Array) -> None:
        super().__init__(x_centre=box.centre, x_half=box.half, centre=centre, spread=spread)
        self.layers = layers

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        mean, log_scatter = _mean_and_log_scatter(self.layers, (x - self.x_centre) / self.x_half)
        scatter = log_scatter.exp() * self.spread
        logs = (mean + self.centre / self.spread) * self.spread + scatter.square() / 2
        return logs.clamp(max=LARGEST_LOG).exp(), scatter
