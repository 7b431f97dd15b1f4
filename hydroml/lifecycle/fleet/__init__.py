"""Many studies at once, on this machine's cores or on a Dask cluster."""

import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from hydroml.journal import Watcher, raising
from hydroml.lifecycle.fleet.executor import carry_out
from hydroml.lifecycle.fleet.jobs import Failure, planned
from hydroml.lifecycle.result import RunResult
from hydroml.lifecycle.retrain import retrain as retrain_one
from hydroml.lifecycle.run import run
from hydroml.lifecycle.workspace import PathLike, Workspace

__all__ = ["Failure", "run_many"]


def _each(files: Iterable[PathLike] | PathLike) -> Iterable[PathLike]:
    return [files] if isinstance(files, str | os.PathLike) else files


def run_many(
    files: Iterable[PathLike] | PathLike,
    *,
    retrain: bool = False,
    healthy: bool = False,
    candidates: Mapping[str, Any] | None = None,
    plugins: Iterable[PathLike] = (),
    raise_errors: bool = False,
    overrides: Mapping[str, Any] | None = None,
    workspace: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Watcher | None = None,
    on_result: Callable[[RunResult | Failure], None] | None = None,
) -> list[RunResult | Failure]:
    """Runs or retrains many studies side by side. One that fails stops no other.

    Parameters
    ----------
    files
        Study files. One with `for_each` holds several studies.
    retrain
        Call `retrain` for each study, in place of `run`.
    healthy
        Says that the new data shows a healthy machine, even where the champion raises events.
    candidates
        Models of your own by name. They are sent to each worker.
    plugins
        Python files with a mapping `CANDIDATES`. Each worker reads them itself.
    raise_errors
        Raise a candidate's error. By default it is left out with a warning.
    overrides
        Keys of the study file to set, such as `{"data.file": "unit2.csv"}`.
    workspace
        The folder with `mlflow.db` and `models/`. By default `HYDROML_WORKSPACE`, or the current folder.
    workers
        The number of local processes, by default one for each core. A single study stays in this process.
    scheduler
        The address of a Dask scheduler, to use in place of local processes.
    progress
        A function that is called with a stage's name, its steps done and its steps in all.
    on_result
        A function that is called with each result, as soon as those before it are known.

    Returns
    -------
    A `RunResult` or a `Failure` for each study, in the order of the studies.

    Examples
    --------
    >>> hydroml.run_many(["fleet.yaml"], retrain=True, workers=4)
    """
    task = partial(retrain_one, healthy=healthy) if retrain else run
    models = {"candidates": candidates, "plugins": [Path(file).absolute() for file in _each(plugins)]}
    with raising(raise_errors):
        plan = list(planned(_each(files), overrides, task, models))
    return carry_out(
        plan,
        Workspace.at(workspace),
        workers=workers,
        scheduler=scheduler,
        progress=progress,
        on_result=on_result,
    )
