"""The baselines, the paper's network and the ensemble. Each is fitted on some whole runs."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from torch import Tensor

from hydroml.arrays import Array
from hydroml.learners.regression.network import Network
from hydroml.studies.instability.features import SLOW, TrainingRuns, agreement, running_mean, weights_of
from hydroml.studies.instability.model import FittedIndex, IndexModel, averaged
from hydroml.studies.instability.runs import Run, Runs

NETWORK_ROWS, ENSEMBLE_ROWS = 1200, 1500


def _logistic(x: Array, target: Array) -> tuple[Array, float]:
    """The slopes and the offset that put a baseline on the scale of the index."""
    labels, weights = np.repeat([1, 0], len(x)), np.concatenate([target, 1 - target])
    fitted = LogisticRegression(C=10).fit(np.vstack([x, x]), labels, weights)
    return fitted.coef_[0], float(fitted.intercept_[0])


def fitted_index(
    fold: TrainingRuns, index_model: IndexModel, learner: Any = None, **chosen: Any
) -> FittedIndex:
    return FittedIndex(fold.scaling, weights_of(fold.data), index_model, chosen, learner)


class _Level(IndexModel):
    def along(self, features: Tensor) -> Tensor:
        return ((features * self.slopes).sum((1, 2)) + self.offset).sigmoid()


class BestLevel:
    """The one level that follows the index best, as it is or as one of its running means."""

    def fit(self, fold: TrainingRuns) -> FittedIndex:
        rows, data = fold.rows(), fold.data
        x, target = fold.features[rows].reshape(len(rows), -1), fold.target[rows]
        offered = data.levels & [not name.endswith((".crest", ".p2p-ratio")) for name in data.names]
        best = np.where(np.tile(offered | ~offered.any(), 3), agreement(x, target), -np.inf).argmax()
        slope, offset = _logistic(x[:, [best]], target)
        model = _Level(slopes=(slope * (np.arange(x.shape[1]) == best)).reshape(3, -1), offset=offset)
        mean, indicator = divmod(int(best), len(data.names))
        return fitted_index(
            fold, model, indicators=[data.names[indicator]], mean=("none", "fast", "slow")[mean]
        )


def _slowing(run: Run, data: Runs) -> Array:
    """[windows, signals, 2]: of the waveforms, or in tables of each indicator over its latest rows."""
    found = run.slowing
    if found is None or not all(other.slowing is not None and other.slowing.size for other in data.runs):
        parts = []
        for part in run.parts:
            series = pd.DataFrame(run.values[part])
            latest = series.rolling(max(8, round(2 * SLOW * run.horizon / data.hop)), min_periods=4)
            parts.append(np.stack([latest.var(), latest.corr(series.shift())], axis=-1))
        found = np.concatenate(parts)
    with np.errstate(all="ignore"):
        pairs = np.stack([np.log(found[..., 0]), found[..., 1]], axis=-1)
    return np.where(np.isfinite(pairs), pairs, np.nan)


class CriticalSlowing:
    """The two signs of critical slowing down, in the signal that shows them most. It has no ONNX form."""

    def fit(self, fold: TrainingRuns) -> Self:
        self.data, rows = fold.data, fold.rows()
        pooled = np.ma.masked_invalid(np.concatenate([_slowing(run, fold.data) for run in fold.runs]))
        self.centre = np.ma.median(pooled, axis=0).filled(0)
        self.scale = np.maximum(pooled.std(axis=0).filled(1), 1e-9)
        x = np.concatenate(list(map(self._smoothed, fold.runs)))[rows]
        self.best = agreement(x.sum(axis=2), fold.target[rows]).argmax()
        self.slopes, self.offset = _logistic(x[:, self.best], fold.target[rows])
        return self

    def _smoothed(self, run: Run) -> Array:
        z = np.nan_to_num((_slowing(run, self.data) - self.centre) / self.scale)
        return running_mean(z, run, weights_of(self.data)[1])

    def along(self, run: Run) -> Array:
        return averaged(expit(self._smoothed(run)[:, self.best] @ self.slopes + self.offset), run)

    def described(self) -> dict[str, Any]:
        return {}


class _Published(IndexModel):
    def along(self, features: Tensor) -> Tensor:
        return self.network(self.scaling.plain(features[:, 0]).maximum(self.low).minimum(self.high))


@dataclass(frozen=True)
class PublishedNetwork:
    """As published: every indicator of one window as it is, up to the onset, with early stopping."""

    neurons: int
    random_state: int

    def fit(self, fold: TrainingRuns) -> FittedIndex:
        rows = fold.rows(NETWORK_ROWS, among=fold.target < 1)
        x = np.vstack([run.values for run in fold.runs])[rows]
        network = Network(
            self.neurons, starts=1, folds=3, steps=50, patience=6, random_state=self.random_state
        )
        network.fit(x, fold.target[rows], fold.inner_folds(3)[rows])
        model = _Published(low=x.min(axis=0), high=x.max(axis=0))
        model.scaling, model.network = fold.scaling, network.to_torch()
        return fitted_index(fold, model)


class _Ensemble(IndexModel):
    def along(self, features: Tensor) -> Tensor:
        return self.network((features[:, 1:] @ self.picks).flatten(1))


@dataclass(frozen=True)
class Ensemble:
    """Small networks with Bayesian regularisation, on the running means of the chosen indicators."""

    neurons: int
    members: int
    random_state: int

    def fit(self, fold: TrainingRuns) -> FittedIndex:
        rows, picks, seed = (
            fold.rows(ENSEMBLE_ROWS),
            np.eye(len(fold.data.names))[:, fold.chosen],
            self.random_state,
        )
        network = Network(
            self.neurons, self.members, self.members, bayesian=True, steps=24, random_state=seed
        )
        means = fold.features[rows, 1:] + fold.shifts(len(rows), seed)[:, None]
        network.fit((means @ picks).reshape(len(rows), -1), fold.target[rows])
        model = _Ensemble(picks=picks)
        model.network = network.to_torch()
        return fitted_index(fold, model, indicators=[fold.data.names[k] for k in fold.chosen])
