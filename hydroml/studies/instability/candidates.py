"""The baselines, the paper's network and the ensemble. Each learns a scorer from one lesson."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from torch import Tensor

from hydroml.arrays import Array
from hydroml.learners.regression.network import Network
from hydroml.studies.instability.config import SurgeEnsembleOptions, SurgeNetworkOptions
from hydroml.studies.instability.features import SLOW, TrainingRuns, agreement, running_mean, weights_of
from hydroml.studies.instability.model import IndexModel, averaged
from hydroml.studies.instability.runs import Run, Runs

NETWORK_ROWS, ENSEMBLE_ROWS = 1200, 1500
Learned = tuple[IndexModel, dict[str, Any]]  # with what it chose for itself


def _logistic(x: Array, target: Array) -> tuple[Array, float]:
    """The slopes and the offset that put a baseline on the scale of the index."""
    labels, weights = np.repeat([1, 0], len(x)), np.concatenate([target, 1 - target])
    fitted = LogisticRegression(C=10).fit(np.vstack([x, x]), labels, weights)
    return fitted.coef_[0], float(fitted.intercept_[0])


class _Level(IndexModel):
    def along(self, features: Tensor) -> Tensor:
        return ((features * self.slopes).sum((1, 2)) + self.offset).sigmoid()


def level(training_fold: TrainingRuns) -> Learned:
    """The one level that follows the index best, as it is or as one of its running means."""
    rows, data = training_fold.rows(), training_fold.data
    x, target = training_fold.features[rows].reshape(len(rows), -1), training_fold.target[rows]
    offered = data.levels & [not name.endswith(".crest") for name in data.names]
    best = np.where(np.tile(offered | ~offered.any(), 3), agreement(x, target), -np.inf).argmax()
    slope, offset = _logistic(x[:, [best]], target)
    slopes = (slope * (np.arange(x.shape[1]) == best)).reshape(3, -1)
    mean, indicator = divmod(int(best), len(data.names))
    chosen = {"indicators": [data.names[indicator]], "mean": ("none", "fast", "slow")[mean]}
    return _Level(slopes=slopes, offset=offset), chosen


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


def slowing(training_fold: TrainingRuns, runs: Sequence[Run]) -> list[Array]:
    """The index along `runs`, from the two signs of critical slowing down in the signal that shows most."""
    data, rows = training_fold.data, training_fold.rows()
    known = [_slowing(run, data) for run in training_fold.runs]
    pooled = np.ma.masked_invalid(np.concatenate(known))
    centre, scale = np.ma.median(pooled, axis=0).filled(0), np.maximum(pooled.std(axis=0).filled(1), 1e-9)

    def smoothed(pairs: Array, run: Run) -> Array:
        return running_mean(np.nan_to_num((pairs - centre) / scale), run, weights_of(data)[1])

    x = np.concatenate(list(map(smoothed, known, training_fold.runs)))[rows]
    best = agreement(x.sum(axis=2), training_fold.target[rows]).argmax()
    slopes, offset = _logistic(x[:, best], training_fold.target[rows])
    return [averaged(expit(smoothed(_slowing(r, data), r)[:, best] @ slopes + offset), r) for r in runs]


class _Published(IndexModel):
    def along(self, features: Tensor) -> Tensor:
        return self.network(self.scaling.plain(features[:, 0]).maximum(self.low).minimum(self.high))


def network(training_fold: TrainingRuns, options: SurgeNetworkOptions, seed: int) -> Learned:
    """As published: every indicator of one window as it is, up to the onset, with early stopping."""
    rows = training_fold.rows(NETWORK_ROWS, among=training_fold.target < 1)
    x = np.vstack([run.values for run in training_fold.runs])[rows]
    fitted = Network((options.neurons,), starts=1, folds=3, steps=50, patience=6, random_state=seed)
    fitted.fit(x, training_fold.target[rows], training_fold.inner_folds(3)[rows])
    scorer = _Published(low=x.min(axis=0), high=x.max(axis=0))
    scorer.scaling, scorer.network = training_fold.scaling, fitted.to_torch()
    return scorer, {}


class _Ensemble(IndexModel):
    def along(self, features: Tensor) -> Tensor:
        return self.network((features[:, 1:] @ self.picks).flatten(1))


def ensemble(training_fold: TrainingRuns, options: SurgeEnsembleOptions, seed: int) -> Learned:
    """Small networks with Bayesian regularisation, on the running means of the chosen indicators."""
    rows, picks = (
        training_fold.rows(ENSEMBLE_ROWS),
        np.eye(len(training_fold.data.names))[:, training_fold.chosen],
    )
    fitted = Network(
        (options.neurons,), options.members, options.members, bayesian=True, steps=24, random_state=seed
    )
    means = training_fold.features[rows, 1:] + training_fold.shifts(len(rows), seed)[:, None]
    fitted.fit((means @ picks).reshape(len(rows), -1), training_fold.target[rows])
    scorer = _Ensemble(picks=picks)
    scorer.network = fitted.to_torch()
    return scorer, {"indicators": [training_fold.data.names[k] for k in training_fold.chosen]}
