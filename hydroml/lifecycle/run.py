"""From a study file to a registered model."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import orjson

from hydroml.errors import Message
from hydroml.intake.dataset import Dataset
from hydroml.journal import Watcher, capture_notes
from hydroml.lifecycle.imports import start_learners, start_store
from hydroml.lifecycle.published import load_champion
from hydroml.lifecycle.workspace import PathLike, Workspace
from hydroml.studies.contract import Outcome
from hydroml.studies.study_file import StudyFile, open_study


@dataclass(frozen=True)
class RunResult:
    """What a run found, and where it was stored."""

    name: str
    study: str
    version: int | None  # None for a study that makes no model
    run_id: str
    report: Path
    metric: str
    winner: str | None
    candidates: dict[str, dict[str, float]]  # the metrics of each, best first
    results: dict[str, Any]
    alias: str | None  # "champion" or "challenger"
    findings: list[str]
    notes: list[str]  # every repair, dropped row and warning

    def to_json(self) -> str:
        """What `hydroml run --json` prints."""
        return orjson.dumps(asdict(self), default=str, option=orjson.OPT_SERIALIZE_NUMPY).decode()


def run(
    file: PathLike,
    *,
    overrides: Mapping[str, Any] | None = None,
    workspace: PathLike | None = None,
    progress: Watcher | None = None,
) -> RunResult:
    """Compares a study's candidates and registers the winner.

    `overrides` sets keys of the study file, such as {"data.file": "unit2.csv"}. `progress` is called with a
    stage's name, its steps done and its steps in all.
    """
    place = Workspace.at(workspace)
    with capture_notes(progress) as remarks:
        opened = open_study(Path(file), overrides)
        data = opened.study.load(opened.config)
        opened = linked(opened, place)
        # Only now, so that a fault in the input is told without waiting for torch and MLflow.
        start_store(place)
        return fitted(opened, data, place, remarks)


def linked(opened: StudyFile, workspace: Workspace) -> StudyFile:
    """With the champions that the study builds on."""
    if not opened.study.link:
        return opened
    config = opened.study.link(opened.config, lambda name: load_champion(name, workspace)[0])
    return replace(opened, config=config)


def fitted(opened: StudyFile, data: Dataset, workspace: Workspace, remarks: Sequence[Message]) -> RunResult:
    start_learners()
    return recorded(opened, data, opened.study.fit(opened.config, data), workspace, remarks)


def recorded(
    opened: StudyFile, data: Dataset, outcome: Outcome, workspace: Workspace, remarks: Sequence[Message]
) -> RunResult:
    from hydroml.lifecycle.tracking.recorder import Recorder

    config, stored = opened.config, Recorder(opened, data, outcome, workspace).store(remarks)
    return RunResult(
        name=config.name,
        study=config.study,
        version=stored.version,
        run_id=stored.run_id,
        report=stored.report,
        metric=outcome.metric,
        winner=outcome.winner,
        candidates={trial.name: dict(trial.metrics) for trial in outcome.trials if trial.metrics},
        results=dict(outcome.results),
        alias=stored.alias,
        findings=list(outcome.findings),
        notes=[str(remark) for remark in remarks],
    )
