"""Compares the candidates on blocks of time. Each learns all outputs, and each output has its winner."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hydroml.arrays import Array, Indices, Mask
from hydroml.intake.dataset import Dataset
from hydroml.learners.adapters.lagged import RegressorLags
from hydroml.learners.sequence.dynamic_learners import DynamicLearner
from hydroml.learners.sequence.dynamics import COLD, LogSeries
from hydroml.report.parts import slug
from hydroml.selection.candidates import Candidate
from hydroml.selection.importance import with_column_shuffled
from hydroml.selection.problem import CrossFit, Problem, Scored
from hydroml.selection.scores import Score
from hydroml.selection.splitters import by_time_apart
from hydroml.studies.logs import TIME
from hydroml.studies.normal_behaviour.config import NormalBehaviourConfig
from hydroml.studies.normal_behaviour.data import kelvins

BUFFER = 24 * 3600.0  # seconds either side of a block, and at most a fiftieth of the log
WARMING = 8.0  # hours, and at most an eighth of the log


@dataclass(frozen=True)
class OutputScores(Scored[DynamicLearner]):
    """Its own score is the geometric mean of the outputs' errors, whose units may differ."""

    by_output: list[Score]


class BehaviourProblem(Problem[DynamicLearner, OutputScores]):
    name, constant_score = "normal behaviour", None

    def __init__(self, config: NormalBehaviourConfig, data: Dataset) -> None:
        seconds, self.config, self.seed = data.values[TIME], config, config.seed
        self.measured = data.matrix(config.outputs)
        self.series = LogSeries(
            data.matrix(config.inputs),
            np.append(COLD, np.diff(seconds) / 3600),
            self.measured,
            *(
                np.array([kelvins(data.units[name]) for name in side])
                for side in (config.inputs, config.outputs)
            ),
        )
        self.split = by_time_apart(seconds, min(BUFFER, self.series.step * 3600 * len(data) / 50))
        # Nothing tells what the unit did before the log, so its first hours are neither learned nor scored.
        self.started = np.arange(len(data)) >= min(WARMING / self.series.step, len(data) / 8)

    @property
    def outputs(self) -> list[str]:
        return list(self.config.outputs)

    @property
    def judged_rows(self) -> Mask:
        return super().judged_rows & self.started

    def training_fold(self, rows: Mask) -> LogSeries:
        return self.series.only(rows & self.started)

    def fit(self, candidate: Candidate, fold: LogSeries) -> DynamicLearner:
        lags, parent = tuple(self.config.lags), self.config.parent
        if not candidate.built_in:
            return RegressorLags(candidate.build(self.seed), lags).fit(fold)
        shared = {"lags": lags, "parent": parent and parent.extras["start"]}
        return candidate.configured(**shared | dict(candidate.settings)).build(self.seed).fit(fold)

    def predict(self, model: DynamicLearner, rows: Mask) -> Array:
        """The inputs before a block bring the states up, as they would in service."""
        end = np.flatnonzero(rows)[-1] + 1
        return model.model_.along(self.series.x[:end], self.series.hours[:end])[rows[:end]]

    def validation_loss(self, model: DynamicLearner, rows: Mask) -> float:
        return super().validation_loss(model, rows & self.started) if (rows & self.started).any() else 0.0

    def inputs_of(self, fit: CrossFit[DynamicLearner]) -> Sequence[str]:
        return list(self.config.inputs)

    def shuffled(self, name: str, order: Indices) -> Self:
        changed, column = copy.copy(self), list(self.config.inputs).index(name)
        changed.series = replace(self.series, x=with_column_shuffled(self.series.x, column, order))
        return changed

    def score(self, fit: CrossFit[DynamicLearner]) -> OutputScores:
        errors, folds = (self.measured - fit.held_out)[self.started], self.split.folds[self.started]
        each = [Score.rmse(own[np.isfinite(own)], folds[np.isfinite(own)]) for own in errors.T]
        logs = np.log(np.maximum([score.overall for score in each], 1e-300))
        # Each fold's error relative to that of all, since an output may be missing from a whole fold.
        ratios = [np.nanmean((errors[folds == fold] / np.exp(logs)) ** 2) for fold in np.unique(folds)]
        overall = float(np.exp(logs.mean()))
        metrics = {f"rmse.{slug(name)}": own.overall for name, own in zip(self.outputs, each, strict=True)}
        return OutputScores(
            fit, Score(overall, overall * np.sqrt(np.nan_to_num(ratios, nan=1))), metrics, each
        )
