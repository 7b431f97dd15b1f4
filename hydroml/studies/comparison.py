"""What every contest does: fits candidates on the same folds, tells of those that fail, and chooses."""

import os
import time
import warnings
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
import torch
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from hydroml.arrays import Array, Indices, Mask
from hydroml.errors import InputError
from hydroml.journal import note, progress
from hydroml.learners.base import Learner

T = TypeVar("T")
MAX_THREADS = 4
USELESS = 0.9  # of a constant's error


@contextmanager
def _single_threaded() -> Iterator[None]:
    """Small fits gain nothing from more, and a sum split over threads rounds by their number."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1), warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            yield
    finally:
        torch.set_num_threads(before)


def side_by_side(jobs: Sequence[Callable[[], T]], stage: str) -> list[T]:
    """Runs independent fits on as many threads as torch may use, with a progress bar."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    pool = ThreadPoolExecutor(min(cores, torch.get_num_threads(), MAX_THREADS))
    with _single_threaded():
        try:
            futures = [pool.submit(job) for job in jobs]
            for done, future in enumerate(futures):
                progress(stage, done, len(jobs))
                future.result()
        finally:
            pool.shutdown(cancel_futures=True)
    progress(stage, len(jobs), len(jobs))
    return [future.result() for future in futures]


@dataclass(frozen=True)
class Timed(Generic[T]):
    value: T
    seconds: float


def attempt(fit: Callable[[], T]) -> Timed[T] | Exception:
    """Data can defeat one candidate and leave the others sound, so such a failure is returned."""
    start = time.perf_counter()
    try:
        with np.errstate(all="ignore"):
            return Timed(fit(), time.perf_counter() - start)
    except (ValueError, ArithmeticError, RuntimeError) as error:
        return error


def check_finite(predictions: ArrayLike) -> None:
    if not np.isfinite(predictions).all():
        raise ArithmeticError("its predictions are not finite")


def survivors(attempts: Mapping[str, Sequence[Timed[T] | Exception]]) -> dict[str, Timed[list[T]]]:
    """The candidates whose attempts all succeeded. The others are reported."""
    found = {}
    for name, own in attempts.items():
        if len(sound := [result for result in own if isinstance(result, Timed)]) == len(own):
            found[name] = Timed([result.value for result in sound], sum(result.seconds for result in sound))
        else:
            note("candidate_failed", candidate=name, cause=next(r for r in own if isinstance(r, Exception)))
    return found


def one_by_one(names: Iterable[str], fit: Callable[[str], T]) -> dict[str, Timed[T]]:
    """For candidates that train by gradient descent, which share torch's one random generator."""
    attempts = {}
    for done, name in enumerate(unique := dict.fromkeys(names)):
        progress(f"Fitting {name}", done, len(unique))
        attempts[name] = [attempt(partial(fit, name))]
    return {name: Timed(own.value[0], own.seconds) for name, own in survivors(attempts).items()}


def configured(learners: Mapping[str, T], chosen: Mapping[str, Mapping[str, Any]]) -> dict[str, T]:
    """The chosen ones, in the order of `learners`. An option that is None keeps the learner's own."""
    return {
        name: learner.set_params(**{k: v for k, v in chosen[name].items() if v is not None})  # type: ignore[attr-defined]
        for name, learner in learners.items()
        if name in chosen
    }


@dataclass(frozen=True)
class Fit:
    learner: Learner  # fitted on every row
    held_out: Array  # each row's prediction by the learner that did not see its fold
    by_fold: Sequence[Learner]
    seconds: float


def cross_fit(
    learners: Mapping[str, Learner], x: Array, y: Array, folds: Indices, groups: np.ndarray | None, stage: str
) -> dict[str, Fit]:
    """A learner that fails is reported and left out."""

    def fit(learner: Learner, rows: Mask) -> tuple[Learner, Array]:
        fitted = clone(learner).fit(x[rows], y[rows], None if groups is None else groups[rows])
        check_finite(predicted := fitted.predict(x))
        return fitted, predicted

    masks = [folds != fold for fold in range(folds.max() + 2)]  # the last leaves nothing out
    jobs = [partial(attempt, partial(fit, learner, rows)) for learner in learners.values() for rows in masks]
    results, fits = iter(side_by_side(jobs, stage)), {}
    for name, own in survivors({name: [next(results) for _ in masks] for name in learners}).items():
        fitted, predicted = zip(*own.value, strict=True)
        fits[name] = Fit(fitted[-1], np.array(predicted)[folds, np.arange(len(y))], fitted[:-1], own.seconds)
    return fits


@dataclass(frozen=True)
class Score:
    """An error over all folds, and in each."""

    overall: float
    by_fold: Array

    @classmethod
    def rmse(cls, residuals: Array, folds: Indices) -> "Score":
        by_fold = [np.sqrt(np.mean(residuals[folds == fold] ** 2)) for fold in np.unique(folds)]
        return cls(float(np.sqrt(np.mean(residuals**2))), np.array(by_fold))

    @property
    def standard_error(self) -> float:
        return _standard_error(self.by_fold)


def _standard_error(by_fold: Array) -> float:
    return float(np.std(by_fold, ddof=1) / np.sqrt(len(by_fold))) if len(by_fold) > 1 else 0.0


def simplest_near_best(scores: Mapping[str, Score]) -> str:
    """The first in `scores` within one standard error, paired over folds, of the lowest.

    A candidate that is wild in one fold has a huge paired error, which must not excuse it. So the margin
    is never more than the standard error of the best candidate itself.
    """
    best = min(scores.values(), key=lambda score: score.overall)
    return next(
        name
        for name, score in scores.items()
        if score.overall - best.overall
        <= min(_standard_error(score.by_fold - best.by_fold), best.standard_error)
    )


def winner_of(name: str, scores: Mapping[str, Score], baselines: Container[str]) -> str:
    """For the quantity `name`. A baseline is never exported, so it cannot win."""
    if not (others := {key: score for key, score in scores.items() if key not in baselines}):
        raise InputError("nothing_to_export", name=name)
    return simplest_near_best(others)


def warn_if_weak(
    name: str, scores: Mapping[str, Score], winner: str, baselines: Iterable[str], spread: float
) -> None:
    """`spread` is the error of a constant."""
    ours = scores[winner].overall
    theirs, best = min(
        ((scores[key].overall, key) for key in baselines if key in scores), default=(np.inf, "")
    )
    # An error this small is rounding: both are exact.
    if theirs <= ours > 1e-6 * spread:
        note("baseline_wins", name=name, baseline=best, theirs=theirs, winner=winner, ours=ours)
    if ours > USELESS * spread:
        note("explains_nothing", name=name, error=ours, spread=spread)
