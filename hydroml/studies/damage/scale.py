"""Levels on one scale, for the candidates and for the exported model."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from hydroml.arrays import Array
from hydroml.learners.base import Frozen
from hydroml.signals.soundness import LARGEST

REACH = 30.0  # standard deviations at which an input is held


def evaluated(module: Callable[..., Any], *arrays: np.ndarray) -> Any:
    result = module(*map(torch.tensor, arrays))
    return result.numpy() if isinstance(result, Tensor) else [part.numpy() for part in result]


class Scale(Frozen):
    """Standardises each column, a level after taking its logarithm. Finite for any input."""

    def __init__(self, x: Array, logarithm: bool = True) -> None:
        positive = x > 0
        logged = logarithm & (x >= 0).all(axis=0) & (positive.mean(axis=0) > 0.8)
        floor = np.where(logged, np.min(x, axis=0, where=positive, initial=np.inf) / 1e3, 1.0)
        v = np.where(logged, np.log(np.maximum(x, floor)), x)
        # Whatever departs from a constant is far from the data.
        spread = np.maximum(v.std(axis=0), 1e-6 * np.where(logged, 1, np.abs(v).max(axis=0)) + 1e-300)
        super().__init__(
            logged=logged, floor=floor, centre=v.mean(axis=0), spread=spread, largest=LARGEST, reach=REACH
        )

    def forward(self, x: Tensor) -> Tensor:
        x = torch.where(x.abs() < self.largest, x, self.largest)
        v = torch.where(self.logged > 0, torch.maximum(x, self.floor).log(), x)
        return torch.minimum(torch.maximum((v - self.centre) / self.spread, -self.reach), self.reach)
