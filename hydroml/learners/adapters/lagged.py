"""Any regressor as a model with memory, by way of the running means of its inputs."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from sklearn.ensemble import HistGradientBoostingRegressor
from torch import Tensor, nn

from hydroml.learners.adapters.sklearn import SklearnRegressor
from hydroml.learners.base import TrainingHistory
from hydroml.learners.reduction.cells import evenly
from hydroml.learners.sequence.dynamic_learners import LAGS, DynamicLearner, LinearLags
from hydroml.learners.sequence.dynamics import Dynamics, LogSeries, RegressorsOnLags
from hydroml.learners.training.folds import block_folds

MOST_ROWS = 20_000  # neighbouring rows are near copies


class _Asked(nn.Module):
    """Wraps a fitted regressor as a torch module, for use until it is exported."""

    def __init__(self, regressor: Any) -> None:
        super().__init__()
        self.regressor = regressor

    def forward(self, features: Tensor) -> Tensor:
        return torch.from_numpy(self.regressor.predict(features.numpy()))


class RegressorLags(DynamicLearner):
    """A copy of any regressor for each output, on the lags."""

    after_linear = False

    def __init__(self, regressor: Any, lags: Sequence[float] = LAGS) -> None:
        self.regressor, self.lags = regressor, lags

    def _new(self) -> Any:
        return copy.deepcopy(self.regressor)

    def fit(self, series: LogSeries) -> Self:
        linear = LinearLags(self.lags)
        features, rest = linear.fit_rest(series, self.after_linear)
        self.linear_, self.regressors_ = linear.model_, []
        for y in rest.T:
            rows = np.flatnonzero(np.isfinite(y))
            rows = rows[evenly(len(rows), MOST_ROWS)]
            self.regressors_.append(self._new().fit(features[rows], y[rows], block_folds(len(rows), 20)))
        self.model_ = RegressorsOnLags(self.linear_, list(map(_Asked, self.regressors_)))
        return self

    @property
    def history_(self) -> TrainingHistory | None:
        return getattr(self.regressors_[0], "history_", None)

    def described(self) -> dict[str, Any]:
        return self.regressors_[0].described() | {"lags": self.lags}

    def to_torch(self) -> Dynamics:
        return RegressorsOnLags(self.linear_, [own.to_torch() for own in self.regressors_])


class BoostedLags(RegressorLags):
    """Boosted trees on the linear model's residuals. Alone they could not extrapolate to a new season."""

    after_linear = True

    def __init__(self, lags: Sequence[float] = LAGS, trees: int = 40, random_state: int = 0) -> None:
        self.lags, self.trees, self.random_state = lags, trees, random_state

    def _new(self) -> Any:
        trees = HistGradientBoostingRegressor(
            max_iter=self.trees, max_depth=4, max_bins=32, min_samples_leaf=50, early_stopping=False
        )
        return SklearnRegressor(trees, self.random_state)
