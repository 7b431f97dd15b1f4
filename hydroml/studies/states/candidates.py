"""Ranks detectors without a labelled fault: at one rate of false alarms, which misses the fewest shifts?"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hydroml.arrays import Array, Indices
from hydroml.learners.detection.drift import within
from hydroml.learners.detection.novelty import FINEST, Detector, Healthy, InputLimits, MapDistance, T2AndQ
from hydroml.learners.reduction.components import PrincipalComponents
from hydroml.learners.reduction.som import SelfOrganisingMap
from hydroml.learners.training.folds import block_folds
from hydroml.studies.comparison import Score, check_finite, one_by_one
from hydroml.studies.states.config import BASELINE, AutoencoderOptions, StatesConfig

FOLDS = 5
SHIFTS = np.array([1.0, 2.0, 4.0, 8.0])  # in an input's standard deviations within a state
SHIFTED_ROWS = 2000  # for each shift in each fold


@dataclass(frozen=True)
class DetectorResult:
    detector: Detector  # of every row
    limit: float  # the score above which it raises an alarm
    held_out: Array  # each healthy row's score by the detector that did not see it, over `limit`
    missed: Score
    by_shift: Array  # the share that it missed of each of SHIFTS
    false_alarms: float  # with each fold under the limit that the others gave
    training: dict[str, Any]  # curves and files, as a Trial takes them
    seconds: float = 0.0


def limit_for(scores: Array, rate: float) -> float:
    """The score that another row like these exceeds with a chance of at most `rate`, if there are enough."""
    rank = min(int(np.ceil((len(scores) + 1) * (1 - rate))), len(scores))
    # Just above it, so that no rounding decides about a value that recurs.
    return max(float(np.sort(scores)[rank - 1]) * (1 + 1e-9), 0.01)


def scatter(healthy: Healthy) -> Array:
    return np.hypot(within(healthy.rows, healthy.groups).std(axis=0), healthy.slack).clip(FINEST)


def shifted(rows: Array, steps: Array, most: int) -> Array:
    """[inputs, rows, inputs]: up to `most` rows, with each input in turn moved up or down by its step."""
    rows = rows[:: -(-len(rows) // most)]
    return rows + np.diag(steps)[:, None] * np.resize([1.0, -1.0], len(rows))[:, None]


def state_folds(states: Indices) -> Indices:
    """Blocks of time within each state, so that one which the machine visited once is never unknown."""
    folds = np.empty_like(states)
    for state in np.unique(states):
        folds[states == state] = block_folds(int(np.sum(states == state)), FOLDS)
    return np.unique(folds, return_inverse=True)[1]


def _fitted(
    name: str, sets: Sequence[Healthy], config: StatesConfig
) -> tuple[Sequence[Detector], dict[str, Any]]:
    options = config.candidates.get(name, {})
    if name == BASELINE:
        return [InputLimits(replace(own, groups=0 * own.groups)) for own in sets], {}
    if name == "state-limits":
        return [InputLimits(own) for own in sets], {}
    # One size for all folds, or their scores could not share a limit.
    kept = PrincipalComponents(standardise=False).fit(sets[-1].z).count_
    if name == "t2-q":
        return [T2AndQ(own, options.get("components") or kept) for own in sets], {}
    if name == "som":
        shape = config.map.model_dump()
        return [MapDistance(own, SelfOrganisingMap(**shape, seed=config.seed)) for own in sets], {}
    from hydroml.learners.detection.autoencoder import train_autoencoders

    size = AutoencoderOptions(**options)
    found, history = train_autoencoders(sets, size.bottleneck or kept, size.neurons, size.epochs, config.seed)
    return found, vars(history)


def _entry(name: str, config: StatesConfig, healthy: Healthy, folds: Indices) -> DetectorResult:
    rate, steps = config.false_alarm_rate, scatter(healthy)
    masks = [folds == fold for fold in range(folds.max() + 1)]
    sets = [Healthy(healthy.rows[~held], healthy.groups[~held], healthy.slack) for held in masks]
    (*by_fold, detector), training = _fitted(name, [*sets, healthy], config)
    scores = np.empty(len(folds))
    for own, held in zip(by_fold, masks, strict=True):
        scores[held] = own.scores(healthy.rows[held])
    check_finite(scores)
    missed, false_alarms = np.empty((len(masks), len(SHIFTS))), 0
    limit = limit_for(scores, rate)
    # An input that drifts was given its room on purpose, so no candidate gains by watching it more closely.
    steady = healthy.slack < steps / np.sqrt(2)
    tried = steady if steady.any() else ~steady
    for fold, (own, held) in enumerate(zip(by_fold, masks, strict=True)):
        false_alarms += int(np.sum(scores[held] > limit_for(scores[~held], rate)))
        # Each fold has a limit of its own, so that the luck of a limit shows in the standard error.
        level = limit_for(scores[held], rate)
        for k, shift in enumerate(SHIFTS):
            faulty = shifted(healthy.rows[held], shift * steps, max(SHIFTED_ROWS // len(steps), 10))[tried]
            missed[fold, k] = np.mean(own.scores(faulty.reshape(-1, len(steps))) <= level)
    score = Score(float(missed.mean()), missed.mean(axis=1))
    return DetectorResult(
        detector, limit, scores / limit, score, missed.mean(axis=0), false_alarms / len(folds), training
    )


def cross_validate(config: StatesConfig, healthy: Healthy) -> dict[str, DetectorResult]:
    """Simplest first. A candidate that fails is reported and left out."""
    fit = partial(_entry, config=config, healthy=healthy, folds=state_folds(healthy.groups))
    found = one_by_one([BASELINE, *config.candidates], fit)
    return {name: replace(own.value, seconds=own.seconds) for name, own in found.items()}
