"""Ranks detectors without real faults: at the same rate of false alarms, by the trial shifts they miss."""

from dataclasses import dataclass, replace

import numpy as np

from hydroml.arrays import Array, Indices, Mask
from hydroml.calibration.alarm_limit import held_out_limits, limit_for
from hydroml.learners.detection.drift import within
from hydroml.learners.detection.novelty import FINEST, DetectorLearner, Healthy
from hydroml.selection.candidates import Candidate
from hydroml.selection.problem import CrossFit, Problem, Scored
from hydroml.selection.scores import Score
from hydroml.selection.splitters import by_time_within
from hydroml.studies.states.scoring import LASTED

SHIFTS = np.array([1.0, 2.0, 4.0, 8.0])  # in an input's standard deviations within a state
SHIFTED_ROWS = 2000  # for each shift in each fold


@dataclass(frozen=True)
class DetectorResult(Scored[DetectorLearner]):
    """Its held-out predictions are novelties: each row's score over the limit that the other folds give."""

    limit: float  # the score above which the model of all rows raises an alarm
    by_shift: Array  # the share that it missed of each of SHIFTS


def scatter(healthy: Healthy) -> Array:
    return np.hypot(within(healthy.rows, healthy.groups).std(axis=0), healthy.slack).clip(FINEST)


def shifted_scores(
    model: DetectorLearner, healthy: Healthy, rows: Mask, steps: Array, most: int, lasted: Indices
) -> Array:
    """[steps, rows]: the scores of up to `most` of these rows, moved up and down in turn by each of `steps`.

    `lasted` has the numbers of rows for which a shift has been there, which are taken in turn too.
    """
    ends = np.flatnonzero(rows)[:: -(-int(rows.sum()) // most)]
    moves = (steps[:, None] * np.resize([1.0, -1.0], len(ends))[:, None]).reshape(-1, steps.shape[1])
    shifts = moves, np.resize(lasted, len(moves))
    return model.detector_.scores_at(healthy, np.tile(ends, len(steps)), shifts).reshape(len(steps), -1)


class NoveltyProblem(Problem[DetectorLearner, DetectorResult]):
    name, metric, short_alias, constant_score = "novelty", "missed", True, None

    def __init__(self, healthy: Healthy, rate: float, seed: int) -> None:
        self.healthy, self.rate, self.seed = healthy, rate, seed
        self.split, self.measured = by_time_within(healthy.groups), np.full(len(healthy.rows), np.nan)

    def training_fold(self, rows: Mask) -> Healthy:
        return self.healthy.take(rows)

    def fit(self, candidate: Candidate, fold: Healthy) -> DetectorLearner:
        return candidate.build(self.seed).fit(fold)

    def predict(self, model: DetectorLearner, rows: Mask) -> Array:
        return model.detector_.scores_at(self.healthy, np.flatnonzero(rows))

    def _missed(self, model: DetectorLearner, rows: Mask, scores: Array) -> Array:
        """The share of each of SHIFTS, on held-out rows with these scores."""
        healthy, steps, missed = self.healthy, scatter(self.healthy), np.empty(len(SHIFTS))
        # An input that drifts has a wide tolerance on purpose, so it is not shifted.
        steady = healthy.slack < steps / np.sqrt(2)
        tried, most = np.diag(steps)[steady if steady.any() else ~steady], max(SHIFTED_ROWS // len(steps), 10)
        # Each fold has a limit of its own, so that the standard error includes the limit's uncertainty.
        level = limit_for(scores, self.rate)
        for k, shift in enumerate(SHIFTS):
            missed[k] = np.mean(shifted_scores(model, healthy, rows, shift * tried, most, LASTED) <= level)
        return missed

    def validation_loss(self, model: DetectorLearner, rows: Mask) -> float:
        return float(self._missed(model, rows, self.predict(model, rows)).mean())

    def score(self, fit: CrossFit[DetectorLearner]) -> DetectorResult:
        scores, folds = fit.held_out, self.split.folds
        missed = np.array(
            [self._missed(own, folds == k, scores[folds == k]) for k, own in enumerate(fit.by_fold)]
        )
        novelty = scores / held_out_limits(scores, folds, self.rate)
        return DetectorResult(
            replace(fit, held_out=novelty),
            Score(float(missed.mean()), missed.mean(axis=1)),
            {"false_alarms": float(np.mean(novelty > 1))},
            limit_for(scores, self.rate),
            missed.mean(axis=0),
        )
