"""Tries each candidate on whole runs that it has not seen, and ranks them as a plant would."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from hydroml.arrays import Array, Indices, Mask
from hydroml.learners.training.folds import FOLDS
from hydroml.selection.candidates import Candidate
from hydroml.selection.importance import with_column_shuffled
from hydroml.selection.problem import CrossFit, Problem, Scored
from hydroml.selection.scores import Score
from hydroml.selection.splitters import Split
from hydroml.selection.winner import Selection, select
from hydroml.studies.instability.alarms import PUBLISHED, THRESHOLDS, AlarmCounts, accuracy
from hydroml.studies.instability.config import DEEP, InstabilityConfig
from hydroml.studies.instability.features import TrainingRuns
from hydroml.studies.instability.runs import Run, Runs, folds_of
from hydroml.studies.instability.sequence import fit_sequence


@dataclass(frozen=True)
class WarningResult(Scored[Any]):
    auis: Sequence[Array]  # along each run, from the fold that left it out
    threshold: float
    thresholds: Array  # for each run, the one that the other runs give
    sweep: AlarmCounts  # over THRESHOLDS
    held_out: AlarmCounts  # each run at its own of `thresholds`
    published: AlarmCounts


class WarningProblem(Problem[Any, WarningResult]):
    """Its rows are the windows of all runs, end to end."""

    name, metric, constant_score = "aui", "penalty", None

    def __init__(self, config: InstabilityConfig, data: Runs) -> None:
        self.config, self.data, self.seed = config, data, config.seed
        sizes = [len(run.time) for run in data.runs]
        self.starts, self.measured = (
            np.cumsum(sizes) - sizes,
            np.concatenate([run.target for run in data.runs]),
        )
        folds = np.repeat(folds_of(data.runs, min(FOLDS, len(data.runs))), sizes)
        self.split = Split(folds, folds >= 0)

    def _runs(self, rows: Mask) -> list[Run]:
        return [run for run, taken in zip(self.data.runs, rows[self.starts], strict=True) if taken]

    def training_fold(self, rows: Mask) -> TrainingRuns:
        return TrainingRuns(self.data, self._runs(rows))

    def fit(self, candidate: Candidate, fold: TrainingRuns) -> Any:
        learner = candidate.build(self.seed)
        of_windows = candidate.built_in and candidate.source != DEEP
        return learner.fit(fold) if of_windows else fit_sequence(learner, fold, self.seed)

    def predict(self, model: Any, rows: Mask) -> Array:
        return np.concatenate([model.along(run) for run in self._runs(rows)])

    def inputs_of(self, fit: CrossFit[Any]) -> Sequence[str]:
        """Those that the model of any fold chose."""
        used = {name for own in fit.by_fold for name in own.described().get("indicators", self.data.names)}
        return [name for name in self.data.names if name in used]

    def shuffled(self, name: str, order: Indices) -> Self:
        changed, runs = copy.copy(self), self.data.runs
        values = with_column_shuffled(self.data.matrix(self.data.names), self.data.names.index(name), order)
        parts = zip(runs, np.split(values, self.starts[1:]), strict=True)
        changed.data = replace(self.data, runs=[replace(run, values=own) for run, own in parts])
        return changed

    def score(self, fit: CrossFit[Any]) -> WarningResult:
        """By misses, then false alarms, then the lead. That order has no standard error."""
        config, runs, hop, auis = (
            self.config,
            self.data.runs,
            self.data.hop,
            np.split(fit.held_out, self.starts[1:]),
        )
        counts = partial(AlarmCounts.of, runs, auis, hysteresis=config.hysteresis)
        sweep, published = counts(THRESHOLDS), counts(np.array([PUBLISHED]))
        thresholds = np.array([config.threshold or sweep.best(without=k) for k in range(len(runs))])
        held_out, threshold, at_half = (
            counts(thresholds[:, None]),
            config.threshold or sweep.best(),
            published.summary(hop),
        )
        metrics = held_out.summary(hop) | accuracy(runs, auis) | {"threshold": threshold}
        metrics |= {f"{key}_at_half": at_half[key] for key in ("missed", "false_alarms", "median_lead")}
        return WarningResult(
            fit, Score(metrics["penalty"]), metrics, auis, threshold, thresholds, sweep, held_out, published
        )


def select_warning(config: InstabilityConfig, data: Runs) -> Selection[WarningResult]:
    return select(WarningProblem(config, data), config.lineup)
