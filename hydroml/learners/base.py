"""The contract that every learner keeps: scikit-learn's, plus a float64 torch module."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data
from torch import Tensor, nn

from hydroml.arrays import Array, Indices
from hydroml.buffers import Constants

# Rows handled at once, so that memory does not grow with rows times basis functions.
CHUNK = 2048


class Frozen(Constants):
    """A module whose numbers are all float64 buffers."""

    def __init__(self, **buffers: ArrayLike) -> None:
        super().__init__(**{name: np.asarray(value, dtype=np.float64) for name, value in buffers.items()})


def clipped(values: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """Clips by comparisons, so that a NaN stays NaN. An ONNX runtime's minimum and maximum may lose it."""
    return torch.where(values < low, low, torch.where(values > high, high, values))


@dataclass(frozen=True)
class TrainingHistory:
    """The loss curves and the final weights of a training by gradient descent."""

    curves: dict[str, list[float]]  # a value for each epoch
    files: dict[str, bytes]  # the weights, in NumPy's format, since torch's is a pickle


@dataclass(frozen=True)
class Box:
    """The affine map that takes each column's range to [-1, 1]."""

    centre: Array
    half: Array

    @classmethod
    def around(cls, values: Array) -> Self:
        low, high = values.min(axis=0), values.max(axis=0)
        return cls((low + high) / 2, np.where(high > low, (high - low) / 2, 1.0))

    def to_unit(self, values: Array) -> Array:
        return (values - self.centre) / self.half

    def from_unit(self, values: Array) -> Array:
        return values * self.half + self.centre


class Estimator(BaseEstimator):
    def described(self) -> dict[str, Any]:
        """Its settings, as the parameters of an MLflow run."""
        return self.get_params()


class Learner(RegressorMixin, Estimator):
    """A regressor of one output. Subclasses see inputs and output scaled to [-1, 1]."""

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Rows that share a value of `groups` stay together in any inner validation."""
        inputs, target = validate_data(self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=2)
        target = target.astype(np.float64)
        self.x_box_, self.y_box_ = Box.around(inputs), self._target_box(target)
        codes = None if groups is None else np.unique(np.asarray(groups), return_inverse=True)[1]
        self._fit(self.x_box_.to_unit(inputs), self.y_box_.to_unit(target), codes)
        return self

    def predict(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        u = self.x_box_.to_unit(validate_data(self, X, dtype=np.float64, reset=False))
        parts = [self._predict(u[start : start + CHUNK]) for start in range(0, len(u), CHUNK)]
        return self.y_box_.from_unit(np.concatenate(parts))

    def summary(self) -> dict[str, Any]:
        """What the fit chose for itself, such as its size."""
        return {}

    def described(self) -> dict[str, Any]:
        """Its settings and its summary, as a run's parameters."""
        return self.get_params() | {f"fitted.{key}": value for key, value in self.summary().items()}

    def to_torch(self) -> nn.Module:
        raise NotImplementedError(f"{type(self).__name__} has no ONNX form")

    def _target_box(self, target: Array) -> Box:
        return Box.around(target)

    def _fit(self, u: Array, v: Array, groups: Indices | None) -> None:
        raise NotImplementedError

    def _predict(self, u: Array) -> Array:
        raise NotImplementedError


class ExportableLearner(Learner):
    def to_torch(self) -> nn.Module:
        """The fitted learner as a module from [n, inputs] to [n], in the data's own units."""
        check_is_fitted(self)
        return _Scaled(self._module(), self.x_box_, self.y_box_)

    def _module(self) -> nn.Module:
        raise NotImplementedError


class _Scaled(Frozen):
    def __init__(self, core: nn.Module, x: Box, y: Box) -> None:
        super().__init__(x_centre=x.centre, x_half=x.half, y_centre=y.centre, y_half=y.half)
        self.core = core

    def forward(self, x: Tensor) -> Tensor:
        # Shifted before it is scaled: onnxruntime folds a scalar factor that follows a
        # matrix product into that product, in single precision.
        return (self.core((x - self.x_centre) / self.x_half) + self.y_centre / self.y_half) * self.y_half


class Wrapper:
    """A fitted `learner` with a study's own steps around it. What a run records of it is the learner's."""

    learner: Any

    @property
    def history_(self) -> TrainingHistory | None:
        return getattr(self.learner, "history_", None)

    def described(self) -> dict[str, Any]:
        return self.learner.described()

    def to_torch(self) -> nn.Module:
        return self.learner.to_torch()
