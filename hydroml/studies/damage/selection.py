"""Scores every candidate on machines that it has not seen, or on the later part of the only life."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hydroml.arrays import Array, Indices, Mask
from hydroml.calibration.intervals import PredictionInterval
from hydroml.learners.reduction.cells import evenly
from hydroml.learners.training.folds import block_folds
from hydroml.selection.candidates import Candidate
from hydroml.selection.importance import with_column_shuffled
from hydroml.selection.problem import CrossFit, Problem, Scored
from hydroml.selection.splitters import by_groups, forward_in_time
from hydroml.selection.winner import Selection, select
from hydroml.studies.damage import metrics
from hydroml.studies.damage.age import WAYS, best_way, blended
from hydroml.studies.damage.candidates import TrainingLives, fit_adi, levels_for
from hydroml.studies.damage.config import (
    AGE,
    BASELINES,
    CNN,
    CONSTANT,
    EXPONENT,
    LEVEL,
    OUTPUTS,
    DamageConfig,
)
from hydroml.studies.damage.data import Histories
from hydroml.studies.damage.lifetime import Prognosis, Response
from hydroml.studies.damage.model import AdiRegressor, DamageModel, Domain, LifeEstimate
from hydroml.studies.damage.scale import evaluated

MOST_FOLDS = 12
# One life is predicted from its first 3, 4, 5 and 6 sevenths.
BLOCKS, FIRST_BLOCK = 7, 3
FEWEST_CALIBRATING = 60  # samples of a machine, unless it has fewer
Answers = Mapping[str, Array]


@dataclass(frozen=True)
class DamageResult(Scored[AdiRegressor]):
    """Each of these is held out, and NaN in a row that is not scored, as of a machine that still runs."""

    estimate: Array  # the ADI by vibration
    ways: Answers  # the ADI by each way of using the age
    alone: Answers  # the model's outputs without the age
    aged: Answers  # and with it


class DamageProblem(Problem[AdiRegressor, DamageResult]):
    name, short_alias = "adi", True

    def __init__(self, config: DamageConfig, data: Histories) -> None:
        self.data, self.factors, self.seed, self.measured = data, config.factors, config.seed, data.adi
        if len(data.machines(data.failed)) == 1:
            self.split = forward_in_time(data.age, data.failed, BLOCKS, FIRST_BLOCK)
        else:
            self.split = by_groups(data.machine, data.failed, MOST_FOLDS)
        self._folds: dict[bytes, TrainingLives] = {}

    def training_fold(self, rows: Mask) -> TrainingLives:
        if (key := rows.tobytes()) not in self._folds:
            self._folds[key] = TrainingLives.of(self.data, rows, self.seed)
        return self._folds[key]

    def fit(self, candidate: Candidate, fold: TrainingLives) -> AdiRegressor:
        return fit_adi(candidate, self.data, fold, self.factors, self.seed)

    def predict(self, model: AdiRegressor, rows: Mask) -> Array:
        return model.predict(levels_for(model.name, self.data)[rows])

    def inputs_of(self, fit: CrossFit[AdiRegressor]) -> Sequence[str]:
        """The indicators, or the channels for a candidate that reads the spectrum."""
        spectra = self.data.spectra
        return spectra.axis.channels if spectra and fit.name in (CNN, LEVEL) else self.data.names

    def shuffled(self, name: str, order: Indices) -> Self:
        changed, data = copy.copy(self), self.data
        if name in data.names or not data.spectra:
            changed.data = replace(data, values=data.values | {name: data.values[name][order]})
        else:
            bins = with_column_shuffled(data.spectra.bins, data.spectra.axis.channels.index(name), order)
            changed.data = replace(data, spectra=replace(data.spectra, bins=bins))
        return changed

    @cached_property
    def _with_age(self) -> Array:
        """Each scored row's ADI by trees that have the age as an input, and did not see its fold."""
        data, found = self.data, np.full(len(self.data), np.nan)
        for fold in range(self.split.count):
            rows, trees = self.split.folds == fold, self.training_fold(self.split.training(fold)).with_age
            found[rows] = trees.predict(data.indicators[rows], data.age[rows])
        return found

    def _calibrating(self, fold: int) -> Mask:
        """The other folds' rows, and equally many of each machine: a long life is still one machine."""
        lives = self.data.machines(self.split.scored & (self.split.folds != fold)).values()
        most, rows = max(FEWEST_CALIBRATING, min(map(len, lives))), np.zeros(len(self.data), dtype=bool)
        rows[np.concatenate([own[evenly(len(own), most)] for own in lives])] = True
        return rows

    def _response(self, name: str, estimate: Array, fold: int) -> Response:
        rows = self._calibrating(fold)
        fitted = Response.at_face_value if self.split.forward else Response.fitted
        return Response() if name in (CONSTANT, AGE) else fitted(estimate[rows], self.data.adi[rows])

    def _ways(self, name: str, estimate: Array) -> dict[str, Array]:
        """Each scored row's ADI by each way of using the age. A baseline and a single life have one way."""
        data, split = self.data, self.split
        if name in BASELINES or split.forward:
            return {"lives": estimate}
        # A model of the spectrum is given no indicators, so there the vibration stands in for the trees.
        with_age, found = estimate if name == CNN else self._with_age, np.full((len(WAYS), len(data)), np.nan)
        for fold in range(split.count):
            rows, lives = split.folds == fold, self.training_fold(split.training(fold)).lives
            prognosis, age = Prognosis(lives, self._response(name, estimate, fold)), data.age[rows]
            by_lives = (age / (age + evaluated(prognosis, estimate[rows], age)[0] + 1e-300)) ** EXPONENT
            three = np.column_stack([by_lives, with_age[rows], estimate[rows]])
            found[:, rows] = [
                evaluated(blended, three, np.array(own), age, np.array(lives.usual)) for own in WAYS.values()
            ]
        return dict(zip(WAYS, found, strict=True))

    def _life_estimate(self, name: str, estimate: Array, ways: Answers, fold: int) -> LifeEstimate:
        """Chosen and calibrated on the other folds. The fold after the last leaves nothing out."""
        data, folds, rows = self.data, self.split.folds, self._calibrating(fold)
        seen, response = self.training_fold(self.split.training(fold)), self._response(name, estimate, fold)
        estimate, truth = estimate[rows], data.adi[rows]
        return LifeEstimate(
            PredictionInterval.calibrated(estimate[:, None], truth - estimate, folds[rows]),
            Prognosis(seen.lives, response),
            Prognosis.calibrated(seen.lives.cautious(), response, estimate, data.age[rows], data.life[rows]),
            best_way({way: own[rows] for way, own in ways.items()}, truth, folds[rows]),
            data.age[seen.rows].max(),
        )

    def score(self, fit: CrossFit[AdiRegressor]) -> DamageResult:
        data, estimate, ways = self.data, fit.held_out, self._ways(fit.name, fit.held_out)
        with_age = estimate if fit.name == CNN else self._with_age
        answers = np.full((2, len(OUTPUTS), len(data)), np.nan)
        for fold in range(self.split.count):
            rows, module = self.split.folds == fold, self._life_estimate(fit.name, estimate, ways, fold)
            for own, age in zip(answers, (np.full(rows.sum(), np.nan), data.age[rows]), strict=True):
                own[:, rows] = evaluated(module, estimate[rows], with_age[rows], age)[:-1]
        alone, aged = (dict(zip(OUTPUTS, own, strict=True)) for own in answers)
        alone = aged if fit.name == AGE else alone
        found, score = (
            metrics.measures(
                data.machine, data.age, data.life, np.flatnonzero(self.split.scored), alone, aged
            ),
            self.rmse(alone["adi"] - data.adi),
        )
        return DamageResult(replace(fit, held_out=alone["adi"]), score, found, estimate, ways, alone, aged)

    def model(self, result: DamageResult) -> DamageModel:
        # Where there is one machine, its stretches of life stand in for other machines.
        groups, name = np.unique(self.data.machine, return_inverse=True)[1], result.fit.name
        domain = Domain(
            levels_for(name, self.data), groups if groups.any() else block_folds(len(groups), BLOCKS)
        )
        life = self._life_estimate(name, result.estimate, result.ways, self.split.count)
        trees = self.training_fold(self.split.training(self.split.count)).with_age
        return DamageModel(
            result.fit.model, domain, life, trees if WAYS[life.way][1] and name != CNN else None
        )

    def select(self, config: DamageConfig) -> Selection[DamageResult]:
        return select(
            self, {name: own for name, own in config.lineup.items() if name != CNN or self.data.spectra}
        )
