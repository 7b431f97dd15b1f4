"""Takes up a job whose worker was lost, so that its study is registered exactly once."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from mlflow import MlflowClient
from mlflow.entities import Run
from mlflow.entities.model_registry import ModelVersion

from hydroml.errors import message
from hydroml.journal import capture_notes, note
from hydroml.lifecycle.fleet.jobs import Job
from hydroml.lifecycle.result import RECORD_FILE, RunResult
from hydroml.lifecycle.retrain import RetrainResult, as_stored
from hydroml.lifecycle.run import linked, run
from hydroml.lifecycle.tracking import champions, registry
from hydroml.lifecycle.tracking.fingerprint import fingerprint
from hydroml.lifecycle.tracking.runs import PARENT_TAG, ROLE_TAG
from hydroml.lifecycle.tracking.store import open_store
from hydroml.lifecycle.workspace import Workspace


class StartMark(NamedTuple):
    """How far a model's history went before a job's first attempt."""

    version: int
    started: int  # its latest run, in the store's milliseconds


def _runs(client: MlflowClient, name: str, condition: str, most: int = 1000) -> list[Run]:
    """Latest first."""
    experiment = client.get_experiment_by_name(name)
    return (
        list(client.search_runs([experiment.experiment_id], condition, max_results=most))
        if experiment
        else []
    )


def mark_of(name: str, workspace: Workspace) -> StartMark:
    with open_store(workspace, name) as client:
        latest = _runs(client, name, f"tags.`{ROLE_TAG}` = 'study'", 1)
        return StartMark(
            max(registry.versions(client, name), default=0), latest[0].info.start_time if latest else 0
        )


def _abandon(client: MlflowClient, name: str, lost: Run) -> None:
    """A run that registered no model. It may have registered a companion, which comes first."""
    for companion in client.search_model_versions(f"run_id = '{lost.info.run_id}'"):
        client.delete_model_version(companion.name, companion.version)
    for child in _runs(client, name, f"tags.`{PARENT_TAG}` = '{lost.info.run_id}'"):
        client.set_terminated(child.info.run_id, "KILLED")
    client.set_terminated(lost.info.run_id, "KILLED")


def _salvage(
    client: MlflowClient, name: str, mark: StartMark, digest: str, inputs: str
) -> ModelVersion | None:
    """The version that an earlier attempt registered, if any. Its other runs are closed."""
    since = [entry for number, entry in registry.versions(client, name).items() if number > mark.version]
    condition = f"tags.`{ROLE_TAG}` = 'study' and tags.`hydroml.data_digest` = '{digest}'"
    for attempt in _runs(client, name, f"{condition} and attributes.start_time > {mark.started}"):
        if all(entry.run_id != attempt.info.run_id for entry in since):
            _abandon(client, name, attempt)
    return next((entry for entry in since if entry.tags.get(registry.FINGERPRINT_TAG) == inputs), None)


def _as_decided(client: MlflowClient, result: RetrainResult) -> RetrainResult:
    """`retrain` found nothing left to do, but its caller has yet to hear what the lost worker decided."""
    folder = RECORD_FILE.partition("/")[0]
    if any(item.path == f"{folder}/decision.json" for item in client.list_artifacts(result.run_id, folder)):
        with tempfile.TemporaryDirectory() as scratch:
            file = client.download_artifacts(result.run_id, f"{folder}/decision.json", scratch)
            gate = json.loads(Path(file).read_text(encoding="utf-8"))
        return replace(result, unchanged=False, promoted=gate["promoted"], reason=gate["reason"], gate=gate)
    # Only a first version is champion before the gate has seen it.
    return replace(result, unchanged=False, promoted=True, reason=message("gate_first").text)


def resume(job: Job, workspace: Workspace, mark: StartMark) -> RunResult:
    with capture_notes() as remarks:
        opened = job.open()
        data = opened.study.load(opened.config)
        opened, name = linked(opened, workspace), opened.config.name
        with open_store(workspace, name) as client:
            entry = _salvage(client, name, mark, data.digest(), fingerprint(opened, data))
            if entry:
                note("study_recovered", version=entry.version)
                client.set_terminated(str(entry.run_id))
            else:
                note("study_repeated")
            if entry and job.task is run:
                if registry.aliases(client, name).get(registry.CHAMPION) != int(entry.version):
                    champions.nominate(client, workspace, name, int(entry.version))
                champions.reconcile(client, workspace, name)
                return replace(as_stored(client, workspace, opened, entry), notes=list(map(str, remarks)))
    # `retrain` itself goes on from a version that the gate has not seen.
    result = job.perform(workspace.root)
    if entry and isinstance(result, RetrainResult) and result.unchanged:
        with open_store(workspace, name) as client:
            result = _as_decided(client, result)
    return replace(result, notes=list(dict.fromkeys([*map(str, remarks), *result.notes])))
