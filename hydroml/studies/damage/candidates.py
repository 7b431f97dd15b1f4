"""What each candidate learns from one fold's training rows, and nothing else."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hydroml.arrays import Array, Indices, Mask
from hydroml.learners.reduction.factors import Factors
from hydroml.learners.regression.trees import RandomisedTrees
from hydroml.learners.training.folds import block_folds
from hydroml.selection.candidates import Candidate
from hydroml.studies.damage.age import AgeAsInput
from hydroml.studies.damage.config import CNN, EXPONENT, LEVEL, FactorOptions
from hydroml.studies.damage.data import Histories
from hydroml.studies.damage.lifetime import Lives
from hydroml.studies.damage.model import AdiRegressor
from hydroml.studies.damage.scale import Scale, evaluated

PILOT_TREES = 30
STRETCHES = 10  # of each life, where too few machines are there to validate on whole ones
# A running machine's latest sample is never labelled as nearer to failure than this.
SHORT_OF_FAILURE = 0.9


@dataclass(frozen=True)
class TrainingLives:
    target: Array  # NaN for a row that is not to be seen
    lives: Lives
    with_age: AgeAsInput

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
            shape, shown = (data.age[own] / data.age[own[-1]]) ** EXPONENT, pilot.predict(z[own])
            target[own] = shape * min(shape @ shown / (shape @ shape), shown.max(), SHORT_OF_FAILURE)
        lives = [data.life[own[0]] for own in data.machines(ended).values()]
        seen = np.isfinite(target)
        with_age = AgeAsInput(data.indicators[seen], data.age[seen], target[seen], seed)
        return cls(target, Lives.of(np.array(lives), data.age[[own[-1] for own in running]]), with_age)


def levels_for(name: str, data: Histories) -> Array:
    """What a candidate reads. For the overall level, a table has only its indicators' root sum of squares."""
    levels = (
        data.spectra.bins.reshape(len(data), -1) if name in (CNN, LEVEL) and data.spectra else data.indicators
    )
    return np.linalg.norm(levels, axis=1, keepdims=True) if name == LEVEL else levels


def _inner_groups(machine: np.ndarray) -> Indices:
    """The rows that stay together in a learner's own validation. Neighbours in a life are near copies."""
    codes = np.unique(machine, return_inverse=True)[1]
    if codes.max() >= 2:
        return codes
    return np.concatenate(
        [k * STRETCHES + block_folds(size, STRETCHES) for k, size in enumerate(np.bincount(codes))]
    )


def fit_adi(
    candidate: Candidate, data: Histories, fold: TrainingLives, factors: FactorOptions, seed: int
) -> AdiRegressor:
    """A user's model gets every indicator that varies, standardised, and a level as its logarithm."""
    name, settings = candidate.name, candidate.settings if candidate.built_in else {}
    x = levels_for(name, data)[fold.rows]
    scale, varies = Scale(x, settings.get("logarithm", True)), np.ptp(x, axis=0) > 0
    columns = np.flatnonzero(varies | (name in (CNN, LEVEL)))
    if settings.get("indicators") == "kept":
        columns = np.flatnonzero(Factors.of(x, factors.count).kept(factors.shortest_loading))
    if name == CNN and data.spectra:
        candidate = candidate.configured(channels=len(data.spectra.axis.channels))
    groups = _inner_groups(data.machine[fold.rows])
    learner = candidate.build(seed).fit(evaluated(scale, x)[:, columns], fold.target[fold.rows], groups)
    return AdiRegressor(name, scale, columns, learner)
