"""Tunes a candidate inside each fold, so that no held-out row has a say in the settings that predict it."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from hydroml.arrays import Mask
from hydroml.journal import note, progress, raises_errors
from hydroml.selection.candidates import Candidate
from hydroml.selection.parallel import single_threaded
from hydroml.selection.problem import Problem
from hydroml.selection.search_space import FoldSearch, SearchRange, SearchSpace, SearchTrial
from hydroml.selection.splitters import Split

Loss = Callable[[Mapping[str, Any]], float]


def inner_splits(split: Split, fold: int) -> list[tuple[Mask, Mask]]:
    """The rows to fit on and to validate on: each other fold in turn, so groups and blocks stay whole."""
    own, found = split.training(fold), []
    for other in range(split.count):
        fitted, validated = own & split.training(other), own & split.scored & (split.folds == other)
        if validated.any() and (fitted & (split.forward | (split.folds >= 0))).any():
            found.append((fitted, validated))
    return found


def _loss(
    problem: Problem[Any, Any], candidate: Candidate, folds: Sequence[tuple[Any, Mask]], settings: Any
) -> float:
    tried = candidate.configured(**settings)
    with np.errstate(all="ignore"):
        losses = [problem.validation_loss(problem.fit(tried, fold), rows) for fold, rows in folds]
        loss = float(np.sqrt(np.average(np.square(losses), weights=[rows.sum() for _, rows in folds])))
    if not math.isfinite(loss):
        raise ArithmeticError("its predictions are not finite")
    return loss


@contextmanager
def _optuna() -> Iterator[Any]:
    optuna = import_module("optuna")
    before = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        yield optuna
    finally:
        optuna.logging.set_verbosity(before)


def _suggested(trial: Any, key: str, option: SearchRange | Sequence[Any]) -> Any:
    if isinstance(option, SearchRange):
        suggest = trial.suggest_int if option.whole else trial.suggest_float
        return suggest(key, option.low, option.high, log=option.log)
    # By its place, since Optuna takes no list as a value.
    return option[trial.suggest_categorical(key, range(len(option)))]


def _search(
    candidate: Candidate,
    space: SearchSpace,
    loss: Loss,
    seed: int,
    seconds: float,
    tell: Callable[[float], None],
) -> FoldSearch:
    """`tell` gets the share of the budget that is spent. It fails only if every trial does."""
    trials: dict[str, SearchTrial] = {}  # settings that come up again are not fitted again
    start, spent, count, failure = time.perf_counter(), 0.0, 0, None
    with _optuna() as optuna:
        study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
        while spent < 1:
            trial, began = study.ask(), time.perf_counter()
            drawn = {key: _suggested(trial, key, option) for key, option in space.options.items()}
            if (key := repr(drawn)) not in trials:
                try:
                    value = loss(drawn := candidate.checked(drawn, candidate.name))
                except Exception as error:
                    if raises_errors():
                        raise
                    value, failure = math.nan, error
                trials[key] = SearchTrial(drawn, value, time.perf_counter() - began)
            study.tell(trial, math.inf if math.isnan(trials[key].loss) else trials[key].loss)
            count += 1
            spent = max(count / (space.trials or math.inf), (time.perf_counter() - start) / seconds)
            tell(min(spent, 1))
    sound = [own for own in trials.values() if not math.isnan(own.loss)]
    if failure and not sound:
        raise failure
    return FoldSearch(list(trials.values()), min(sound, key=lambda own: own.loss).settings)


def tune(problem: Problem[Any, Any], candidate: Candidate) -> list[FoldSearch]:
    """A search for each fold, and last the one on all rows. None sees the trials of another."""
    space, count, found = candidate.search, problem.split.count + 1, []
    assert space
    steps = space.trials or 100

    def tell(fold: int, share: float) -> None:
        progress(f"Tuning {candidate.name} for {problem.name}", round((fold + share) * steps), count * steps)

    with single_threaded():
        for fold in range(count):
            tell(fold, 0)
            inner = [(problem.training_fold(rows), held) for rows, held in inner_splits(problem.split, fold)]
            loss, seconds = partial(_loss, problem, candidate, inner), (space.seconds or math.inf) / count
            found.append(
                _search(candidate, space, loss, problem.seed, seconds, partial(tell, fold))
                if inner
                else FoldSearch((), {})
            )
    if untuned := sum(not own.trials for own in found):
        note("folds_untuned", candidate=candidate.name, count=untuned, total=count)
    last = found[-1].trials
    if failed := sum(math.isnan(own.loss) for own in last):
        note("trials_failed", candidate=candidate.name, count=failed, total=len(last))
    return found
