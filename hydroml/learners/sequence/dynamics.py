"""Models from a log of inputs at uneven steps to a log of outputs, and the simplest of them: lags."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from hydroml.arrays import Array, Mask
from hydroml.buffers import Constants
from hydroml.learners.base import clipped
from hydroml.learners.sequence.scan import relaxed

# The step before a first sample, in hours. It is so long that each state starts at its steady value.
COLD = 1e6
CHUNK = 8192  # steps that are run at once
SCALING = "x_centre", "x_scale", "x_low", "x_high", "y_centre", "y_scale", "x_kelvin", "y_kelvin"


@dataclass(frozen=True)
class LogSeries:
    """A log in order of time. All inputs drive the states; only the outputs that are not NaN are learned."""

    x: Array  # [rows, inputs]
    hours: Array  # since the row before
    y: Array  # [rows, outputs]
    # The kelvins in one unit of each input and each output. 0 if it is not a temperature.
    x_kelvin: Array
    y_kelvin: Array

    @property
    def known(self) -> Mask:
        return np.asarray(np.isfinite(self.y).any(axis=1))

    @property
    def step(self) -> float:
        return float(np.median(self.hours[self.hours > 0]))

    def only(self, rows: Mask) -> Self:
        return replace(self, y=np.where(rows[:, None], self.y, np.nan))

    def every(self, count: int) -> Self:
        """Each `count`th row, with the mean of the inputs since the one before."""
        starts = np.arange(0, len(self.x), count)
        sizes = np.diff(starts, append=len(self.x))
        x, hours = np.add.reduceat(self.x, starts) / sizes[:, None], np.add.reduceat(self.hours, starts)
        return replace(self, x=x, hours=hours, y=self.y[starts + sizes - 1])

    def scaling(self) -> dict[str, Array]:
        """The centres, scales and ranges of the training rows, which a `Dynamics` keeps."""
        x = self.x[self.known]
        spread = np.maximum(x.std(axis=0), np.ptp(x, axis=0) / 8)
        # An input that hardly moved, such as the speed of a unit that never stopped, must not be magnified.
        spread = np.maximum(spread, 0.02 * np.abs(x).max(axis=0) * (self.x_kelvin == 0))
        y_spread = np.nanstd(self.y, axis=0)
        return {
            "x_centre": x.mean(axis=0),
            "x_scale": np.where(spread > 0, spread, 1.0),
            "x_low": x.min(axis=0),
            "x_high": x.max(axis=0),
            "y_centre": np.nanmean(self.y, axis=0),
            "y_scale": np.where(y_spread > 0, y_spread, 1.0),
            "x_kelvin": self.x_kelvin,
            "y_kelvin": self.y_kelvin,
        }


class Dynamics(Constants):
    """From x [batch, steps, inputs], hours [batch, steps] and a state [batch, memory] to y and the next
    state, all in the data's own units. A log gives the same whether it comes whole or step by step."""

    memory: int

    def scaled(self, x: Tensor) -> Tensor:
        return (x - self.x_centre) / self.x_scale

    def bounded(self, x: Tensor) -> Tensor:
        """The scaled inputs, clipped to their training range, for the non-linear parts of a model."""
        return self.scaled(clipped(x, self.x_low, self.x_high))

    def unscaled(self, y: Tensor) -> Tensor:
        return (y + self.y_centre / self.y_scale) * self.y_scale

    def from_cold(self, x: Tensor, hours: Tensor) -> Tensor:
        hours = torch.cat([torch.full_like(hours[:, :1], COLD), hours[:, 1:]], 1)
        state, parts = x.new_zeros(len(x), self.memory), []
        for own_x, own_hours in zip(x.split(CHUNK, 1), hours.split(CHUNK, 1), strict=True):
            y, state = self(own_x, own_hours, state)
            parts.append(y)
        return torch.cat(parts, 1)

    @torch.no_grad()
    def along(self, x: Array, hours: Array) -> Array:
        """The answers for one log, or for a batch of logs, from a cold start."""
        if x.ndim == 2:
            return self.along(x[None], hours[None])[0]
        return self.from_cold(torch.tensor(x), torch.tensor(hours)).numpy()

    def steady(self, x: Array) -> Array:
        """The steady-state outputs for each row of inputs."""
        return self.along(x[:, None], np.zeros((len(x), 1)))[:, 0]


class Lags(Dynamics):
    """Each input and its running means. Losses grow with a square, so `squares` adds that of each input
    that is no temperature."""

    def __init__(self, scaling: dict[str, Array], lags: Sequence[float], squares: bool = True) -> None:
        squared = np.flatnonzero((scaling["x_kelvin"] == 0) & squares)
        self.sources = len(scaling["x_centre"]) + len(squared)
        super().__init__(**scaling, rate=1 / np.repeat(np.array(lags, float), self.sources), squared=squared)
        self.hours, self.memory = list(lags), len(lags) * self.sources

    def forward(self, x: Tensor, hours: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        now = self.scaled(x)
        if self.sources > len(self.x_centre):
            own = self.bounded(x).index_select(2, self.squared)
            now = torch.cat([now, own * own], 2)
        if not self.hours:
            return now, state
        means = relaxed(torch.cat([now] * len(self.hours), 2), self.rate, hours, state)
        return torch.cat([now, means], 2), means[:, -1]


class LinearOnLags(Dynamics):
    def __init__(self, scaling: dict[str, Array], lags: Sequence[float]) -> None:
        super().__init__(**scaling)
        self.lags, outputs = Lags(scaling, lags, squares=bool(lags)), len(self.y_centre)
        self.memory = self.lags.memory
        self.weights = nn.Parameter(torch.zeros(self.memory + self.lags.sources, outputs).double(), False)
        self.bias = nn.Parameter(torch.zeros(outputs).double(), False)

    def of_features(self, features: Tensor) -> Tensor:
        return features @ self.weights + self.bias

    def forward(self, x: Tensor, hours: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        features, state = self.lags(x, hours, state)
        return self.unscaled(self.of_features(features)), state


class RegressorsOnLags(Dynamics):
    """A regressor for each output, from [n, features] to [n], added to what `linear` gives."""

    def __init__(self, linear: LinearOnLags, regressors: Sequence[nn.Module]) -> None:
        super().__init__()
        self.linear, self.regressors, self.memory = linear, nn.ModuleList(regressors), linear.memory

    def forward(self, x: Tensor, hours: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        features, state = self.linear.lags(x, hours, state)
        rest = torch.stack([regressor(features.flatten(0, 1)) for regressor in self.regressors], 1)
        rest = rest.reshape(-1, int(x.shape[1]), len(self.regressors))
        return self.linear.unscaled(self.linear.of_features(features) + rest), state


class Mixture(Dynamics):
    """Takes output k from the part `picks[k]`."""

    def __init__(self, parts: Sequence[Dynamics], picks: Sequence[int]) -> None:
        super().__init__(columns=np.array(picks) * len(picks) + np.arange(len(picks)))
        self.parts, self.sizes = nn.ModuleList(parts), [part.memory for part in parts]
        self.picks, self.memory = list(picks), sum(self.sizes)

    def forward(self, x: Tensor, hours: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        answers, states, start = [], [], 0
        for part, size in zip(self.parts, self.sizes, strict=True):
            y, own = part(x, hours, state[:, start : start + size])
            answers.append(y)
            states += [own] if size else []
            start += size
        return torch.cat(answers, 2).index_select(2, self.columns), torch.cat(states, 1) if states else state
