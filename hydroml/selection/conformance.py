"""Tries a user's model on simulated rows, in the ways that a study will use it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

from hydroml.arrays import Array
from hydroml.errors import HydromlError, InputError
from hydroml.journal import cause_of, unheard
from hydroml.learners.detection.novelty import Healthy
from hydroml.learners.sequence.networks import Pieces
from hydroml.selection.candidates import Task
from hydroml.selection.parallel import single_threaded
from hydroml.selection.registry import as_candidate

ROWS, INPUTS, STEPS = 300, 2, 24
Exercise = tuple[Callable[[Any], Any], Callable[[Any], Array]]  # how to fit an estimator, and how to ask it


@contextmanager
def checking(name: object, step: str) -> Iterator[None]:
    """Any error inside it fails the check."""
    try:
        yield
    except Exception as error:
        if isinstance(error, HydromlError) and error.code == "E319":
            raise
        raise InputError("check_failed", name=name, cause=f"{step}: {cause_of(error)}") from error


def require(condition: object, name: object, cause: str) -> None:
    if not condition:
        raise InputError("check_failed", name=name, cause=cause)


def _regression(random: np.random.Generator) -> Exercise:
    x = random.uniform(-1, 1, (ROWS, INPUTS))
    y = 3 + np.sin(2 * x[:, 0]) + x[:, 1] ** 2 + random.normal(0, 0.05, ROWS)
    return lambda model: model.fit(x, y, np.arange(ROWS) % 10), lambda model: model.predict(0.9 * x)


def _detection(random: np.random.Generator) -> Exercise:
    healthy = Healthy(random.normal(size=(ROWS, INPUTS)), np.zeros(ROWS, dtype=np.intp), np.zeros(INPUTS))
    return lambda model: model.fit(healthy), lambda model: model.scores(1.5 * healthy.rows)


def _sequences(random: np.random.Generator) -> Exercise:
    x = random.normal(0, 0.3, (ROWS // 6, STEPS, INPUTS)).cumsum(axis=1)
    pieces = Pieces(x, 1 / (1 + np.exp(-x[..., 0])), np.ones(x.shape[:2], dtype=bool))
    return lambda model: model.fit(pieces, pieces), lambda model: model.network_.from_rest(
        torch.from_numpy(x)
    ).numpy()


def check_candidate(candidate: Any, task: str | None = None) -> None:
    """Raises an `InputError` that names the cause if a model of your own could not win a study.

    The model is fitted twice on simulated rows. It must give finite answers, the same ones for the same seed,
    and the same again from ONNX.

    Parameters
    ----------
    candidate
        A scikit-learn estimator, or a `LightningCandidate`.
    task
        `"regressor"`, `"detector"` or `"sequence model"`. By default, the first of these that the model can
        be.

    Examples
    --------
    >>> hydroml.check_candidate(HistGradientBoostingRegressor())
    """
    name, exercises = (
        " ".join(repr(candidate).split())[:80],
        dict(zip(Task, (_regression, _detection, _sequences), strict=True)),
    )
    fitting = {
        own: found for own in Task if task in (None, own) and (found := as_candidate(name, candidate, own))
    }
    require(fitting, name, f'it is no "{task}"; a task is "regressor", "detector" or "sequence model"')
    chosen, entry = next(iter(fitting.items()))
    fit, ask = exercises[chosen](np.random.default_rng(0))
    with single_threaded(), unheard():
        with checking(name, "it cannot be fitted"):
            model, again = fit(entry.build(0)), fit(entry.build(0))
        with checking(name, "it cannot answer"):
            answers = ask(model)
        require(np.isfinite(answers).all(), name, "its answers are not finite")
        require(np.allclose(answers, ask(again), 1e-5), name, "two fits with one seed give different answers")
        with checking(name, "it cannot be exported to ONNX"):
            model.to_torch()
