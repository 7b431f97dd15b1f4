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
    """`run`, or `retrain`, for each study of the files. One that fails gives a `Failure`.

    `workers` is the number of local processes, by default one for each core; a single study stays in this
    process. `scheduler` is the address of a Dask scheduler to use instead. The results are in the order of
    the studies, and `on_result` is called with each as soon as those before it are known.

    `candidates` are sent to each worker. A worker reads the files of `plugins` itself.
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
