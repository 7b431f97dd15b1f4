"""From a study file to a registered model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from hydroml.errors import Message
from hydroml.intake.dataset import Dataset
from hydroml.journal import Watcher, capture_notes, raising
from hydroml.lifecycle.imports import create_store_meanwhile, start_learners, start_store
from hydroml.lifecycle.published import load_champion
from hydroml.lifecycle.result import RunResult
from hydroml.lifecycle.samples import with_sample_notice
from hydroml.lifecycle.workspace import PathLike, Workspace
from hydroml.studies.contract import Outcome
from hydroml.studies.study_file import Settings, StudyFile, open_study
from hydroml_serve.models.model import Model


def run(
    file: Settings,
    *,
    data: Any = None,
    candidates: Mapping[str, Any] | None = None,
    plugins: Iterable[PathLike] = (),
    raise_errors: bool = False,
    overrides: Mapping[str, Any] | None = None,
    workspace: PathLike | None = None,
    progress: Watcher | None = None,
) -> RunResult:
    """Compares a study's candidates, and registers the winner.

    A model's first version becomes champion, and each later one challenger. The study's key `candidates`
    chooses among the built-in candidates and your own. By default it takes all.

    Parameters
    ----------
    file
        A study file, or a mapping of its keys.
    data
        A data frame or a file, in place of the study's own data.
    candidates
        Models of your own by name: scikit-learn estimators, or `LightningCandidate`s.
    plugins
        Python files. Each defines models of your own in a mapping `CANDIDATES`.
    raise_errors
        Raise a candidate's error. By default it is left out with a warning.
    overrides
        Keys of the study file to set, such as `{"data.file": "unit2.csv"}`.
    workspace
        The folder with `mlflow.db` and `models/`. By default `HYDROML_WORKSPACE`, or the current folder.
    progress
        A function that is called with a stage's name, its steps done and its steps in all.

    Returns
    -------
    A `RunResult`.

    Examples
    --------
    >>> result = hydroml.run("unit1.yaml", candidates={"boosting": HistGradientBoostingRegressor()})
    >>> result.leaderboard
    """
    place = Workspace.at(workspace)
    with capture_notes(progress) as remarks, raising(raise_errors):
        opened = open_study(file, overrides, data=data, candidates=candidates, plugins=plugins)
        rows = opened.study.load(opened.config)
        opened = linked(opened, place)
        # Only now, so that a fault in the input is told without waiting for torch and MLflow.
        create_store_meanwhile(place)
        check_champion(opened.config.name, place)
        return fitted(opened, rows, place, remarks)


def check_champion(name: str, workspace: Workspace) -> None:
    """Before the fit, since a champion that the registry does not know would be replaced unseen."""
    if (workspace.models / name).exists():
        start_store(workspace)
        from hydroml.lifecycle.tracking import champions
        from hydroml.lifecycle.tracking.store import open_store

        with open_store(workspace, name) as client:
            champions.served_version(client, workspace, name)


def linked(opened: StudyFile, workspace: Workspace) -> StudyFile:
    """With the champions that the study builds on."""
    if not opened.study.link:
        return opened
    used = {}

    def champion(name: str) -> Model:
        model = load_champion(name, workspace)[0]
        used[name] = model.card.run_id
        return model

    return replace(opened, config=opened.study.link(opened.config, champion), links=tuple(used.values()))


def fitted(opened: StudyFile, data: Dataset, workspace: Workspace, remarks: Sequence[Message]) -> RunResult:
    start_learners()
    return recorded(opened, data, opened.study.fit(opened.config, data), workspace, remarks)


def recorded(
    opened: StudyFile, data: Dataset, outcome: Outcome, workspace: Workspace, remarks: Sequence[Message]
) -> RunResult:
    from hydroml.lifecycle.staging import staged

    config, outcome = opened.config, with_sample_notice(outcome, opened.config, data)
    with staged(opened, data, outcome, workspace) as files:
        from hydroml.lifecycle.tracking.recorder import Recorder

        stored = Recorder(opened, data, files, workspace).store(remarks)
    return RunResult(
        name=config.name,
        study=config.study,
        version=stored.version,
        run_id=stored.run_id,
        report=stored.report,
        metric=outcome.leaderboard.metric,
        winner=outcome.winner,
        candidates={own.name: dict(own.metrics) for own in outcome.leaderboard.candidates if own.metrics},
        results=dict(outcome.results),
        alias=stored.alias,
        findings=list(outcome.findings),
        notes=[str(remark) for remark in remarks],
    )
