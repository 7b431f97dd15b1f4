"""Starter files with simulated data, and the demo that runs them."""

import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import hydroml
from hydroml.errors import InputError, quoted
from hydroml.journal import Watcher
from hydroml.lifecycle.fleet.executor import carry_out
from hydroml.lifecycle.fleet.jobs import Failure, Job
from hydroml.lifecycle.result import RunResult
from hydroml.lifecycle.run import run
from hydroml.lifecycle.samples import list_sample
from hydroml.lifecycle.workspace import PathLike, Workspace
from hydroml.studies import STUDIES, get_study
from hydroml.studies.study_file import known_study


def _starter(study: str) -> Path:
    """In a wheel configs/ is inside the package; in a checkout it stands beside it."""
    if own := get_study(study).starter:
        return own
    if study not in STUDIES:
        raise InputError("no_starter", study=study)
    package = Path(hydroml.__file__).parent
    return next(
        file
        for folder in (package, package.parent)
        if (file := folder / "configs" / f"{study}.yaml").exists()
    )


def init(study: str, folder: PathLike) -> Path:
    """Writes a commented study file, and simulated data for it. It overwrites nothing.

    Parameters
    ----------
    study
        The kind of study, such as `"hillchart"`.
    folder
        Where to write them.

    Returns
    -------
    The study file's path.

    Examples
    --------
    >>> hydroml.run(hydroml.init("hillchart", "unit1"))
    """
    study, target = known_study(study, "init"), Path(folder)
    with tempfile.TemporaryDirectory() as scratch:
        made = Path(scratch)
        shutil.copyfile(_starter(study), made / f"{study}.yaml")
        get_study(study).write_sample(made)
        if present := sorted(file.name for file in made.iterdir() if (target / file.name).exists()):
            raise InputError("would_overwrite", folder=target, files=quoted(present))
        list_sample(made, study)
        try:
            target.mkdir(parents=True, exist_ok=True)
            for file in made.iterdir():
                shutil.move(file, target / file.name)
        except OSError as error:
            raise InputError("cannot_write", file=target, cause=error.strerror) from None
    return target / f"{study}.yaml"


def _run_starter(file: Path, **options: Any) -> RunResult:
    """The data is simulated in the worker too, since that takes seconds for some studies."""
    if not file.exists():
        init(file.stem, file.parent)
    return run(file, **options)


def demo(
    studies: Sequence[str] = (), *, workspace: PathLike | None = None, progress: Watcher | None = None
) -> list[RunResult | Failure]:
    """Runs studies side by side on simulated data, which it writes to `demo/` in the workspace.

    Parameters
    ----------
    studies
        Their names. By default, all built-in studies.
    workspace
        The folder with `mlflow.db` and `models/`. By default `HYDROML_WORKSPACE`, or the current folder.
    progress
        A function that is called with a stage's name, its steps done and its steps in all.

    Returns
    -------
    A `RunResult` or a `Failure` for each study.

    Examples
    --------
    >>> hydroml.demo(["hillchart", "states"])
    """
    place = Workspace.at(workspace)
    chosen = [
        known_study(study, "demo")
        for study in ([studies] if isinstance(studies, str) else studies or STUDIES)
    ]
    place.create()
    jobs = []
    for at, study in enumerate(chosen):
        earlier = [get_study(study).in_demo.get(other, {}) for other in chosen[:at]]
        links = {key: value for own in earlier for key, value in own.items()}
        jobs.append(
            Job(study, place.root / "demo" / study / f"{study}.yaml", _run_starter, links, bool(links))
        )
    return carry_out(jobs, place, progress=progress)
