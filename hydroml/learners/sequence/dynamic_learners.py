"""Learners of a `Dynamics`. Each has `fit(series)`, and then `model_`, in float64."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import torch
from sklearn.linear_model import Ridge
from torch import Tensor, nn

from hydroml.arrays import Array, Mask
from hydroml.learners.base import Estimator, TrainingHistory
from hydroml.learners.reduction.cells import evenly
from hydroml.learners.sequence.dynamic_networks import NetworkOnLags, StateSpaceNetwork, ThermalNetwork
from hydroml.learners.sequence.dynamics import Dynamics, LinearOnLags, LogSeries
from hydroml.learners.sequence.networks import SEQUENCE_NETWORKS
from hydroml.learners.training.folds import block_folds
from hydroml.learners.training.seeds import seeded

LAGS = (0.25, 1.0, 4.0, 12.0)  # hours
RIDGE = 1e-3  # for each row, on standardised features
PIECE_HOURS, PIECE_ROWS, BATCH_ROWS, BATCHES = 72.0, 512, 3072, 10
# Where the Huber loss turns from quadratic to linear. Each output's error is in units of the linear model's
# residual, so that an output which the inputs explain poorly cannot dominate the shared weights.
HUBER = 0.7
NETWORKS = {"thermal": ThermalNetwork, "state-space": StateSpaceNetwork}


class DynamicLearner(Estimator):
    model_: Dynamics

    def to_torch(self) -> Dynamics:
        return self.model_


class LinearLags(DynamicLearner):
    """Ridge regression on the lags. Without lags it has no memory."""

    model_: LinearOnLags

    def __init__(self, lags: Sequence[float] = LAGS) -> None:
        self.lags = lags

    def fit(self, series: LogSeries) -> Self:
        self.fit_rest(series)
        return self

    def fit_rest(self, series: LogSeries, linear: bool = True) -> tuple[Array, Array]:
        """Fits, and returns each row's features and the residuals of the standardised outputs."""
        model = self.model_ = LinearOnLags(series.scaling(), self.lags)
        features = model.lags.along(series.x, series.hours)
        y = (series.y - model.y_centre.numpy()) / model.y_scale.numpy()
        # Outputs that lack the same rows share one solution.
        known, alike = np.isfinite(y), dict[bytes, list[int]]()
        for k in range(y.shape[1] * linear):
            alike.setdefault(known[:, k].tobytes(), []).append(k)
        for own in alike.values():
            rows = known[:, own[0]]
            ridge = Ridge(RIDGE * rows.sum(), copy_X=False).fit(features[rows], y[rows][:, own])
            model.weights[:, own] = torch.tensor(ridge.coef_.reshape(len(own), -1).T)
            model.bias[own] = torch.tensor(ridge.intercept_)
        return features, y - model.of_features(torch.from_numpy(features)).numpy()


def _train_on_pieces(
    module: nn.Module,
    answer: Callable[[Any, Tensor, Tensor], Tensor],
    series: LogSeries,
    scale: Array,
    length: int,
    **plan: Any,
) -> TrainingHistory:
    """Trains on pieces of the log, each from a cold start. Their first quarter is warm-up, not scored."""
    from hydroml.learners.training.descent import TrainingPlan, descend

    rows, length = np.flatnonzero(series.known), min(length, len(series.x))
    kept: Mask = np.zeros(len(series.x), dtype=bool)
    kept[rows[block_folds(len(rows), 60) % 10 == 5]] = True
    x, hours, y, spread = (torch.tensor(own).float() for own in (series.x, series.hours, series.y, scale))
    sides, steps = torch.tensor(kept), torch.arange(length)

    def loss(module: nn.Module, starts: Tensor, validating: Tensor) -> Tensor:
        at, device = starts.cpu()[:, None] + steps, starts.device
        counted = (sides[at] == validating.cpu()[:, None]) & ((steps >= length // 4) | (at == steps))
        wanted = y[at].to(device)
        weight = counted.to(device)[..., None] & wanted.isfinite()
        error = (answer(module, x[at].to(device), hours[at].to(device)) - wanted.nan_to_num()) * weight
        total = nn.functional.smooth_l1_loss(
            error / spread.to(device), torch.zeros_like(error), reduction="sum", beta=HUBER
        )
        return total / weight.sum().clamp(min=1)

    def pieces(ends: np.ndarray, validating: bool) -> list[Tensor]:
        starts = torch.tensor((ends - length * 5 // 8).clip(0, len(x) - length))
        return [starts, torch.full(starts.shape, validating)]

    # More pieces than would cover a short log twice only repeat it.
    batch, held = max(min(BATCH_ROWS, 2 * len(x)) // length, 1), np.flatnonzero(kept)
    module.float()
    history = descend(
        module,
        loss,
        pieces(np.resize(rows, max(len(rows), batch * BATCHES)), False),
        pieces(held[evenly(len(held), 12)], True),
        TrainingPlan(batch=batch, most_batches=BATCHES, patience=plan["epochs"], anneal=True, **plan),
    )
    module.double().requires_grad_(False)
    return history


def train(model: Dynamics, series: LogSeries, **plan: Any) -> TrainingHistory:
    """For a model that knows the length of a step, and so can learn a fast log from fewer rows."""
    hours = _piece_hours(series)
    coarse = series.every(max(int(hours / series.step / PIECE_ROWS), 1))
    length = int(np.clip(hours / coarse.step, 16, PIECE_ROWS))
    scale = _usual(LinearLags().fit_rest(coarse)[1]) * coarse.scaling()["y_scale"]
    return _train_on_pieces(model, Dynamics.from_cold, coarse, scale, length, **plan)


def _usual(rest: Array) -> Array:
    return np.nanstd(rest, axis=0).clip(0.01)


def _piece_hours(series: LogSeries) -> float:
    return min(max(PIECE_HOURS, 32 * series.step), series.step * len(series.x))


class ScanNetwork(DynamicLearner):
    """The thermal or the state-space network."""

    def __init__(
        self, kind: str, neurons: int = 12, states: int = 4, epochs: int = 24, random_state: int = 0
    ) -> None:
        self.kind, self.neurons, self.states = kind, neurons, states
        self.epochs, self.random_state = epochs, random_state

    def fit(self, series: LogSeries) -> Self:
        with seeded(self.random_state):
            self.model_ = NETWORKS[self.kind](
                series.scaling(), _piece_hours(series) / 6, self.neurons, self.states
            )
        self.history_ = train(
            self.model_, series, epochs=self.epochs, rate=0.05, weight_decay=0.3, seed=self.random_state
        )
        return self


class NetworkLags(DynamicLearner):
    """The TCN or the GRU."""

    def __init__(
        self,
        kind: str,
        lags: Sequence[float] = LAGS,
        neurons: int = 12,
        epochs: int = 12,
        random_state: int = 0,
    ) -> None:
        self.kind, self.lags, self.neurons = kind, lags, neurons
        self.epochs, self.random_state = epochs, random_state

    def fit(self, series: LogSeries) -> Self:
        linear = LinearLags(self.lags)
        features, rest = linear.fit_rest(series)
        with seeded(self.random_state):
            network = SEQUENCE_NETWORKS[self.kind](features.shape[1] + 1, self.neurons, outputs=rest.shape[1])
        network.last.weight.data.zero_()
        model = self.model_ = NetworkOnLags(linear.model_, network, features[series.known], series.step)
        seen = model.seen(torch.from_numpy(features)[None], torch.tensor(series.hours)[None])[0].numpy()
        self.history_ = _train_on_pieces(
            network,
            lambda module, x, _: module.from_rest(x),
            replace(series, x=seen, y=rest),
            _usual(rest),
            64,
            epochs=self.epochs,
            rate=0.01,
            weight_decay=0.3,
            seed=self.random_state,
        )
        return self
