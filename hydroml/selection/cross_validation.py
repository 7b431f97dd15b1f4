"""Fits every candidate on the same folds, and scores it. One that fails is reported and left out."""

import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from hydroml.errors import Message
from hydroml.journal import note_failure, progress
from hydroml.selection.candidates import Candidate
from hydroml.selection.parallel import side_by_side, single_threaded
from hydroml.selection.problem import CrossFit, M, Problem, S
from hydroml.selection.search import tune
from hydroml.selection.search_space import FoldSearch

T = TypeVar("T")


def _timed(work: Callable[..., T], *arguments: Any) -> tuple[T | Exception, float]:
    """Data can defeat one candidate and leave the others sound, so an error is returned, not raised."""
    start = time.perf_counter()
    try:
        with np.errstate(all="ignore"):
            return work(*arguments), time.perf_counter() - start
    except Exception as error:
        return error, 0.0


def _one_by_one(jobs: Sequence[Callable[[], tuple[Any, float]]], stage: str) -> list[tuple[Any, float]]:
    results = []
    with single_threaded():
        for done, job in enumerate(jobs):
            progress(stage, done, len(jobs))
            results.append(job())
            if isinstance(results[-1][0], Exception):
                break
    progress(stage, len(jobs), len(jobs))
    return results


def _scored(
    problem: Problem[M, S], name: str, fits: Sequence[tuple[Any, float]], searches: Sequence[FoldSearch]
) -> S:
    models, seconds = zip(*fits, strict=True)
    for model in models:
        if isinstance(model, Exception):
            raise model
    rows = problem.predicted_rows
    held_out = problem.held_out(models[:-1], rows)
    if not np.isfinite(held_out[rows]).all():
        raise ArithmeticError("its predictions are not finite")
    spent = sum(seconds) + sum(trial.seconds for search in searches for trial in search.trials)
    scored = problem.score(CrossFit(name, models[-1], models[:-1], held_out, spent, searches))
    if not np.isfinite(scored.score.overall):
        raise ArithmeticError("its score is not finite")
    return scored


def cross_validate(
    problem: Problem[M, S], candidates: Mapping[str, Candidate], stage: str | None = None
) -> tuple[dict[str, S], dict[str, Message]]:
    """The candidates that could be fitted, in their order, and the warning about each of the others.

    Each fold has a fit and a search of its own, which share nothing with the others.
    """
    split, stage = problem.split, stage or f"Fitting {problem.name}"
    folds = [problem.training_fold(split.training(fold)) for fold in range(split.count + 1)]
    jobs, fits, searches = {}, dict[str, list[tuple[Any, float]]](), {}
    for name, candidate in candidates.items():
        found = _timed(tune, problem, candidate)[0] if candidate.search else []
        if isinstance(found, Exception):
            fits[name] = [(found, 0.0)]
            continue
        searches[name] = found
        tuned = [candidate.configured(**own.best) for own in found] or [candidate] * len(folds)
        jobs[name] = [partial(_timed, problem.fit, *pair) for pair in zip(tuned, folds, strict=True)]
    threaded = [name for name in jobs if not candidates[name].serial]
    done = iter(side_by_side([job for name in threaded for job in jobs[name]], stage))
    fits |= {name: [next(done) for _ in folds] for name in threaded}
    fits |= {name: _one_by_one(jobs[name], f"{stage}: {name}") for name in jobs if name not in fits}
    results, failures = {}, {}
    with single_threaded():
        for name in candidates:
            result = _timed(_scored, problem, name, fits[name], searches.get(name, ()))[0]
            if isinstance(result, Exception):
                failures[name] = note_failure("candidate_failed", result, candidate=name)
            else:
                results[name] = result
    return results, failures
