"""Tries each candidate on whole runs that it has not seen, and chooses as a plant would."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score

from hydroml.arrays import Array, Indices
from hydroml.errors import InputError
from hydroml.studies.comparison import check_finite, one_by_one, side_by_side
from hydroml.studies.instability import candidates
from hydroml.studies.instability.alarms import PUBLISHED, THRESHOLDS, AlarmCounts
from hydroml.studies.instability.config import (
    BASELINES,
    LEVEL,
    SLOWING,
    DeepOptions,
    InstabilityConfig,
    SurgeEnsembleOptions,
    SurgeNetworkOptions,
)
from hydroml.studies.instability.features import Scaling, TrainingRuns, weights_of
from hydroml.studies.instability.model import IndexModel, index_along
from hydroml.studies.instability.runs import Run, Runs, folds_of

FOLDS = 5


@dataclass(frozen=True)
class Trained:
    auis: Sequence[Array]  # along each run, from the fold that left it out
    scorer: IndexModel | None = None  # from all runs
    parameters: Mapping[str, Any] = field(default_factory=dict)
    training: Mapping[str, Any] = field(default_factory=dict)  # a Trial's curves and files


@dataclass(frozen=True)
class WarningResult:
    trained: Trained
    threshold: float
    sweep: AlarmCounts  # over THRESHOLDS
    held_out: AlarmCounts  # each run at the threshold that the other runs give
    published: AlarmCounts
    metrics: dict[str, float]


@dataclass(frozen=True)
class WarningSelection:
    entries: Mapping[str, WarningResult]  # best first
    winner: str
    scaling: Scaling
    folds: int


def accuracy(runs: Sequence[Run], auis: Sequence[Array]) -> dict[str, float]:
    """Up to the onsets. The ROC curve parts the windows within the horizon from those of stable time."""
    aui, target = np.concatenate(auis), np.concatenate([run.target for run in runs])
    calm, rising = np.concatenate([run.calm for run in runs]), (target > 0) & (target < 1)
    found = {"aui_rmse": float(np.sqrt(np.mean((aui - target)[target < 1] ** 2)))}
    both = calm | rising
    return found | ({"roc_auc": float(roc_auc_score(rising[both], aui[both]))} if calm.any() else {})


def _train(
    name: str, config: InstabilityConfig, training_folds: Sequence[TrainingRuns], folds: Indices
) -> Trained:
    """The last lesson has every run."""
    data, options, training = training_folds[0].data, config.candidates.get(name, {}), {}
    if name == SLOWING:
        auis = [
            iter(
                candidates.slowing(
                    training_fold, [data.runs[k] for k in np.flatnonzero(folds == fold).tolist()]
                )
            )
            for fold, training_fold in enumerate(training_folds[:-1])
        ]
        return Trained([next(auis[fold]) for fold in folds])
    learners: dict[str, Callable[[TrainingRuns], candidates.Learned]] = {
        LEVEL: candidates.level,
        "network": lambda training_fold: candidates.network(
            training_fold, SurgeNetworkOptions(**options), config.seed
        ),
        "network-ensemble": lambda training_fold: candidates.ensemble(
            training_fold, SurgeEnsembleOptions(**options), config.seed
        ),
    }
    if name in learners:
        learned = [learners[name](training_fold) for training_fold in training_folds]
        scorers, chosen = [scorer for scorer, _ in learned], learned[-1][1]
    else:
        from hydroml.studies.instability.deep import train_deep

        scorers, history = train_deep(name, training_folds, DeepOptions(**options), config.seed)
        chosen, training = {"indicators": [data.names[k] for k in training_folds[-1].chosen]}, vars(history)
    held_out = [
        index_along(run, training_folds[fold].scaling, scorers[fold], weights_of(data))
        for run, fold in zip(data.runs, folds, strict=True)
    ]
    return Trained(held_out, scorers[-1], options | chosen, training)


def _entry(
    name: str, config: InstabilityConfig, training_folds: Sequence[TrainingRuns], folds: Indices
) -> WarningResult:
    data = training_folds[0].data
    (trained,) = side_by_side([partial(_train, name, config, training_folds, folds)], f"Fitting {name}")
    check_finite(np.concatenate(trained.auis))
    tally = partial(AlarmCounts.of, data.runs, trained.auis, hysteresis=config.hysteresis)
    sweep, published = tally(THRESHOLDS), tally(np.array([PUBLISHED]))
    held_out = tally(np.array([[config.threshold or sweep.best(without=k)] for k in range(len(data.runs))]))
    threshold, at_half = config.threshold or sweep.best(), published.summary(data.hop)
    metrics = (
        held_out.summary(data.hop)
        | accuracy(data.runs, trained.auis)
        | {"threshold": threshold}
        | {f"{key}_at_half": at_half[key] for key in ("missed", "false_alarms", "median_lead")}
    )
    return WarningResult(trained, threshold, sweep, held_out, published, metrics)


def select(config: InstabilityConfig, data: Runs) -> WarningSelection:
    folds = folds_of(data.runs, min(FOLDS, len(data.runs)))
    training_folds = [
        TrainingRuns(data, [run for run, own in zip(data.runs, folds, strict=True) if own != fold])
        for fold in range(folds.max() + 2)
    ]
    found = one_by_one(
        [*BASELINES, *config.candidates],
        partial(_entry, config=config, training_folds=training_folds, folds=folds),
    )
    entries = {
        name: replace(own.value, metrics=own.value.metrics | {"seconds": own.seconds})
        for name, own in found.items()
    }
    # Of equals, the simplest stays first.
    entries = dict(sorted(entries.items(), key=lambda item: item[1].metrics["penalty"]))
    winner = next(
        (n for n, entry in entries.items() if entry.trained.scorer and n in config.candidates), None
    )
    if winner is None:
        raise InputError("nothing_to_export", name=config.name)
    return WarningSelection(entries, winner, training_folds[-1].scaling, len(training_folds) - 1)
