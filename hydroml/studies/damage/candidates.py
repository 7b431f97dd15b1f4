"""What each candidate learns from one fold's training rows, and nothing else."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.isotonic import IsotonicRegression

from hydroml.arrays import Array, Mask
from hydroml.learners.reduction.factors import Factors
from hydroml.learners.regression.network import Network
from hydroml.learners.regression.trees import RandomisedTrees
from hydroml.studies.damage.config import (
    CNN,
    ENSEMBLE,
    EXPONENT,
    LEVEL,
    NETWORK,
    CnnOptions,
    DamageConfig,
    DamageEnsembleOptions,
    DamageNetworkOptions,
    TreeOptions,
)
from hydroml.studies.damage.data import Histories
from hydroml.studies.damage.lifetime import Lives
from hydroml.studies.damage.model import AdiRegressor, Scale, evaluated

PILOT_TREES = 30
# A running machine's latest sample is never labelled as nearer to failure than this.
SHORT_OF_FAILURE = 0.9


@dataclass(frozen=True)
class TrainingLives:
    target: Array  # NaN for a row that is not to be seen
    lives: Lives

    @property
    def rows(self) -> Mask:
        return np.isfinite(self.target)

    @classmethod
    def of(cls, data: Histories, rows: Mask, seed: int) -> Self:
        """A machine that still runs gives its ADI only up to a factor, since its life is unknown.

        Trees that know the failed machines estimate that factor from its vibration.
        """
        target, ended = np.where(rows, data.adi, np.nan), rows & data.failed
        running = [own for own in data.machines(rows & ~data.failed).values() if data.age[own[-1]] > 0]
        if running:
            z = evaluated(Scale(data.indicators[ended]), data.indicators)
            pilot = RandomisedTrees(PILOT_TREES, random_state=seed).fit(z[ended], target[ended])
        for own in running:
            shape, seen = (data.age[own] / data.age[own[-1]]) ** EXPONENT, pilot.predict(z[own])
            target[own] = shape * min(shape @ seen / (shape @ shape), seen.max(), SHORT_OF_FAILURE)
        lives = [data.life[own[0]] for own in data.machines(ended).values()]
        return cls(target, Lives.of(np.array(lives), data.age[[own[-1] for own in running]]))


def levels_for(name: str, data: Histories) -> Array:
    """What a candidate reads."""
    return data.spectra.bins.reshape(len(data), -1) if name == CNN and data.spectra else data.indicators


def overall_level(data: Histories) -> Array:
    """Of all channels together. A table of indicators has only their root sum of squares to offer."""
    levels = data.spectra.bins.reshape(len(data), -1) if data.spectra else data.indicators
    return np.linalg.norm(levels, axis=1)


def baseline(name: str, data: Histories, training_fold: TrainingLives) -> Array:
    """The ADI of every row, without a look at its age."""
    if name != LEVEL:
        return np.full(len(data), np.nanmean(training_fold.target))
    level, curve = overall_level(data), IsotonicRegression(out_of_bounds="clip")
    return curve.fit(level[training_fold.rows], training_fold.target[training_fold.rows]).predict(level)


def reader(name: str, config: DamageConfig, data: Histories, training_fold: TrainingLives) -> AdiRegressor:
    given, seed = config.candidates[name], config.seed
    options: DamageNetworkOptions | DamageEnsembleOptions | TreeOptions
    learner: Network | RandomisedTrees
    if name == NETWORK:
        options = DamageNetworkOptions(**given)
        learner = Network(options.neurons, starts=1, folds=3, steps=40, patience=6, random_state=seed)
    elif name == ENSEMBLE:
        options = DamageEnsembleOptions(**given)
        count = options.members
        learner = Network((options.neurons,), count, count, bayesian=True, steps=40, random_state=seed)
    else:
        options = TreeOptions(**given)
        learner = RandomisedTrees(options.trees, options.leaf, seed)
    x = data.indicators[training_fold.rows]
    scale, columns = Scale(x, getattr(options, "logarithm", True)), np.flatnonzero(np.ptp(x, axis=0))
    if options.indicators == "kept":
        columns = np.flatnonzero(Factors.of(x, config.factors.count).kept(config.factors.shortest_loading))
    learner.fit(
        evaluated(scale, x)[:, columns],
        training_fold.target[training_fold.rows],
        data.machine[training_fold.rows],
    )
    return AdiRegressor(scale, columns, learner)


def convolutions(
    config: DamageConfig, data: Histories, training_folds: Sequence[TrainingLives]
) -> tuple[list[AdiRegressor], Mapping[str, Any]]:
    """One for each lesson, and the curves and the checkpoint of their training."""
    from hydroml.learners.regression.convolution import train_members

    assert data.spectra
    x, options = levels_for(CNN, data), CnnOptions(**config.candidates[CNN])
    scales = [Scale(x[training_fold.rows]) for training_fold in training_folds]
    members, history = train_members(
        [evaluated(scale, x) for scale in scales],
        [training_fold.target for training_fold in training_folds],
        len(data.spectra.axis.channels),
        options.filters,
        options.epochs,
        config.seed,
    )
    columns = np.arange(x.shape[1])
    return [AdiRegressor(s, columns, member) for s, member in zip(scales, members, strict=True)], vars(
        history
    )
