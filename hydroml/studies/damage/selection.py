"""Scores every candidate on machines that it has not seen, or on the later part of the only life."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from hydroml.arrays import Array, Indices, Mask
from hydroml.calibration.intervals import PredictionInterval
from hydroml.learners.training.folds import block_folds, group_folds
from hydroml.studies.comparison import (
    Score,
    check_finite,
    one_by_one,
    side_by_side,
    simplest_near_best,
    winner_of,
)
from hydroml.studies.damage import candidates, metrics
from hydroml.studies.damage.candidates import TrainingLives, levels_for
from hydroml.studies.damage.config import AGE, BASELINES, CNN, OUTPUTS, DamageConfig
from hydroml.studies.damage.data import Histories
from hydroml.studies.damage.lifetime import Prognosis, Response
from hydroml.studies.damage.model import AdiRegressor, DamageModel, Domain, LifeEstimate, evaluated

MOST_FOLDS = 12
# One life is predicted from its first 3, 4, 5 and 6 sevenths.
BLOCKS, FIRST_BLOCK = 7, 3
Answers = Mapping[str, Array]


@dataclass(frozen=True)
class Folds:
    fold: Indices  # of each row; -1 for one that is never scored, as of a machine that still runs
    training_folds: Sequence[TrainingLives]  # for each fold, and then that of all rows
    forward: bool

    @classmethod
    def of(cls, data: Histories, seed: int) -> Self:
        fold, forward = np.full(len(data), -1), len(data.machines(data.failed)) == 1
        if forward:
            visit = np.unique(data.age[data.failed], return_inverse=True)[1]
            fold[data.failed] = (block_folds(visit.max() + 1, BLOCKS)[visit] - FIRST_BLOCK).clip(-1)
        else:
            fold[data.failed] = group_folds(data.machine[data.failed], MOST_FOLDS)
        seen = [fold < k if forward else fold != k for k in range(fold.max() + 2)]
        return cls(fold, [TrainingLives.of(data, rows, seed) for rows in seen], forward)

    @property
    def scored(self) -> Mask:
        return self.fold >= 0


@dataclass(frozen=True)
class DamageResult:
    """One candidate. Its estimate is each scored row's ADI by vibration, from a model that did not see it."""

    name: str
    data: Histories
    folds: Folds
    estimate: Array
    reader: AdiRegressor | None  # fitted on every row; a baseline has none
    training: Mapping[str, Any] = field(default_factory=dict)
    seconds: float = 0.0

    def verdict(self, fold: int) -> LifeEstimate:
        """Calibrated on the other folds. The fold after the last leaves nothing out."""
        data, folds = self.data, self.folds
        rows = folds.scored & (folds.fold != fold)
        estimate, truth, training_fold = self.estimate[rows], data.adi[rows], folds.training_folds[fold]
        response = (Response.at_face_value if folds.forward else Response.fitted)(estimate, truth)
        response = response if self.name not in BASELINES[:2] else Response()
        return LifeEstimate(
            PredictionInterval.calibrated(estimate[:, None], truth - estimate, folds.fold[rows]),
            Prognosis.calibrated(training_fold.lives, response, estimate, data.age[rows], data.life[rows]),
            data.age[training_fold.rows].max(),
        )

    @cached_property
    def held_out(self) -> tuple[Answers, Answers]:
        """The model's outputs without the age and with it. They are NaN in a row that is not scored."""
        answers = np.full((2, len(OUTPUTS), len(self.data)), np.nan)
        for fold in range(self.folds.fold.max() + 1):
            rows, verdict = self.folds.fold == fold, self.verdict(fold)
            for own, age in zip(answers, (np.full(rows.sum(), np.nan), self.data.age[rows]), strict=True):
                own[:, rows] = evaluated(verdict, self.estimate[rows], age)[:-1]
        alone, aged = (dict(zip(OUTPUTS, own, strict=True)) for own in answers)
        return aged if self.name == AGE else alone, aged

    @cached_property
    def score(self) -> Score:
        rows = self.folds.scored
        return Score.rmse((self.held_out[0]["adi"] - self.data.adi)[rows], self.folds.fold[rows])

    def measures(self, among: Mask | None = None) -> dict[str, float]:
        rows = self.folds.scored if among is None else self.folds.scored & among
        return measures(self.data, rows, *self.held_out)

    def metrics(self) -> dict[str, float]:
        first, *others = self.measures().items()
        error = "rmse_se", self.score.standard_error
        return dict([first, error, *others, ("seconds", self.seconds)])

    def gauge(self) -> DamageModel:
        assert self.reader
        # Where there is one machine, its stretches of life stand in for other machines.
        groups = np.unique(self.data.machine, return_inverse=True)[1]
        groups = groups if groups.any() else block_folds(len(self.data), BLOCKS)
        domain = Domain(levels_for(self.name, self.data), groups)
        return DamageModel(self.reader, domain, self.verdict(len(self.folds.training_folds) - 1))


def measures(data: Histories, rows: Mask, alone: Answers, aged: Answers) -> dict[str, float]:
    """Errors and coverage are pooled over the rows. The others are means over the machines."""
    left, predicted = data.life - data.age, aged["remaining_life"]

    def rmse(answers: Answers) -> float:
        return float(np.sqrt(np.mean((answers["adi"] - data.adi)[rows] ** 2)))

    def covered(answers: Answers, name: str, truth: Array) -> float:
        return float(np.mean(((answers[f"{name}_low"] <= truth) & (truth <= answers[f"{name}_high"]))[rows]))

    each = [
        {
            "alpha_lambda": metrics.alpha_lambda(left[own], predicted[own]),
            "prognostic_horizon": metrics.prognostic_horizon(left[own], predicted[own], data.life[own[0]]),
            "monotonicity": metrics.monotonicity(data.age[own], alone["adi"][own]),
            "phm_score": metrics.phm_score(left[own], predicted[own]),
        }
        for own in data.machines(rows).values()
    ]
    return {
        "rmse": rmse(alone),
        "coverage": covered(alone, "adi", data.adi),
        "rmse_with_age": rmse(aged),
        "coverage_with_age": covered(aged, "adi", data.adi),
        "life_coverage": covered(aged, "remaining_life", left),
    } | {key: float(np.mean([own[key] for own in each])) for key in each[0]}


def _entry(name: str, config: DamageConfig, data: Histories, folds: Folds) -> DamageResult:
    training_folds = folds.training_folds
    readers: Sequence[AdiRegressor] = []
    training: Mapping[str, Any] = {}
    if name == CNN:
        readers, training = candidates.convolutions(config, data, training_folds)
    elif name not in BASELINES:
        jobs = [
            partial(candidates.reader, name, config, data, training_fold) for training_fold in training_folds
        ]
        readers = side_by_side(jobs, f"Fitting {name}")
    estimate, levels = np.full(len(data), np.nan), levels_for(name, data)
    for fold, training_fold in enumerate(training_folds[:-1]):
        rows = folds.fold == fold
        estimate[rows] = (
            readers[fold].predict(levels[rows])
            if readers
            else candidates.baseline(name, data, training_fold)[rows]
        )
    check_finite(estimate[folds.scored])
    return DamageResult(name, data, folds, estimate, readers[-1] if readers else None, training)


def entrants(config: DamageConfig, data: Histories) -> list[str]:
    return [name for name in (*BASELINES, *config.candidates) if name != CNN or data.spectra]


@dataclass(frozen=True)
class DamageSelection:
    entries: Mapping[str, DamageResult]  # simplest first
    winner: DamageResult
    companion: DamageResult | None  # the winner among those that read indicators

    @classmethod
    def of(cls, config: DamageConfig, data: Histories) -> Self:
        fit = partial(_entry, config=config, data=data, folds=Folds.of(data, config.seed))
        found = one_by_one(entrants(config, data), fit)
        entries = {name: replace(own.value, seconds=own.seconds) for name, own in found.items()}
        scores = {name: entry.score for name, entry in entries.items() if entry.reader}
        winner = entries[winner_of(config.name, scores, BASELINES)]
        scores.pop(CNN, None)
        if winner.name != CNN:
            return cls(entries, winner, winner)
        return cls(entries, winner, entries[simplest_near_best(scores)] if scores else None)
