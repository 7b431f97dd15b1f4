"""The registry's versions, their aliases and their files."""

import json
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Run
from mlflow.entities.model_registry import ModelVersion, RegisteredModel
from mlflow.exceptions import MlflowException

from hydroml.errors import InputError
from hydroml.journal import note
from hydroml.lifecycle.tracking.runs import PARENT_TAG, ROLE_TAG, local_path
from hydroml.lifecycle.tracking.store import STUDY_TAG, open_store
from hydroml.lifecycle.workspace import PathLike, Workspace
from hydroml_serve.models import layout
from hydroml_serve.models.card import ModelError
from hydroml_serve.models.model import Model

CHAMPION, CHALLENGER = "champion", "challenger"
COMPANIONS_TAG = "hydroml.companions"  # on a version: each companion's name and version
OWNER_TAG = "hydroml.companion_of"
ADOPTED_TAG = "hydroml.adopted_from"  # on a version: the lost run that made its file
INTERFACE_TAG = "hydroml.interface"  # on a version: the names and units of its tensors
FINGERPRINT_TAG = "hydroml.fingerprint"  # on a version: the digest of its data and settings
DECISION_TAG = "hydroml.decision"  # on a version that the gate has seen, or that was rolled back
SCORED_TAG = "hydroml.scored_version"  # on the run of an evaluation
ROLLED_BACK = "rolled back"


def find(client: MlflowClient, name: str) -> RegisteredModel | None:
    try:
        return client.get_registered_model(name)
    except MlflowException as error:
        if error.error_code in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
            return None
        raise


def find_run(client: MlflowClient, run_id: str) -> Run | None:
    try:
        return client.get_run(run_id)
    except MlflowException as error:
        if error.error_code == "RESOURCE_DOES_NOT_EXIST":
            return None
        raise


def registered(client: MlflowClient) -> list[RegisteredModel]:
    found = list(page := client.search_registered_models(max_results=1000))
    while page.token:
        found += (page := client.search_registered_models(max_results=1000, page_token=page.token))
    return found


def aliases(client: MlflowClient, name: str) -> dict[str, int]:
    """From the registered model: on SQL stores a search of versions gives none."""
    model = find(client, name)
    return {alias: int(version) for alias, version in model.aliases.items()} if model else {}


def versions(client: MlflowClient, name: str) -> dict[int, ModelVersion]:
    found = client.search_model_versions(f"name = '{name}'")
    return {
        int(version.version): version for version in sorted(found, key=lambda version: int(version.version))
    }


def made_by(entry: ModelVersion) -> str:
    """The run that the card in its file names."""
    return str(entry.tags.get(ADOPTED_TAG, entry.run_id))


def check_name(client: MlflowClient, name: str, study: str, owner: str | None = None) -> None:
    """A name belongs to one study, or its callers would meet another model under it."""
    if (model := find(client, name)) and (model.tags.get(STUDY_TAG), model.tags.get(OWNER_TAG)) != (
        study,
        owner,
    ):
        raise InputError("name_taken", name=name, study=model.tags.get(STUDY_TAG, "another program"))


def register(
    client: MlflowClient, run: Run, name: str, folders: Mapping[str, str], tags: Mapping[str, str]
) -> int:
    """`folders` gives the run's artifact folder for the model `name`, and for each of its companions."""

    def add(model: str, own: Mapping[str, str], more: Mapping[str, str]) -> int:
        if not find(client, model):
            client.create_registered_model(model, {STUDY_TAG: tags[STUDY_TAG], **own})
        source = f"{run.info.artifact_uri}/{folders[model]}"
        return int(client.create_model_version(model, source, run.info.run_id, {**tags, **more}).version)

    companions = {model: add(model, {OWNER_TAG: name}, {}) for model in folders if model != name}
    return add(name, {}, {COMPANIONS_TAG: json.dumps(companions)})


def family(client: MlflowClient, name: str, version: int) -> dict[str, int]:
    """The companions first, so that the main model's alias marks the end of a change."""
    return json.loads(client.get_model_version(name, str(version)).tags.get(COMPANIONS_TAG, "{}")) | {
        name: version
    }


def model_file(client: MlflowClient, name: str, version: int) -> bytes:
    """The version's ONNX file, known to load."""
    entry = client.get_model_version(name, str(version))
    with tempfile.TemporaryDirectory() as folder:
        try:
            path = f"{str(entry.source).rpartition('/')[2]}/{layout.MODEL_FILE}"
            here = local_path(f"{entry.source}/{layout.MODEL_FILE}")
            content = (here or Path(client.download_artifacts(str(entry.run_id), path, folder))).read_bytes()
            Model(content)
        except (MlflowException, FileNotFoundError, ModelError) as error:
            raise InputError(
                "lost_version", name=name, version=version, source=entry.source, cause=error
            ) from None
    return content


def stored_file(client: MlflowClient, run_id: str, path: str) -> bytes | None:
    """One of a run's files, or None if it has no such file."""
    if all(item.path != path for item in client.list_artifacts(run_id, path.rpartition("/")[0] or None)):
        return None
    with tempfile.TemporaryDirectory() as folder:
        return Path(client.download_artifacts(run_id, path, folder)).read_bytes()


@contextmanager
def opened(name: str, folder: PathLike | None) -> Iterator[tuple[MlflowClient, Workspace]]:
    """The store, known to hold `name` as a model or an experiment. Looking creates no workspace."""
    workspace = Workspace.at(folder)
    if workspace.tracking_uri == workspace.own_uri and not workspace.database.exists():
        raise workspace.no_model(name, [])
    with open_store(workspace, name) as client:
        model = find(client, name)
        if model and OWNER_TAG in model.tags:
            raise InputError("is_companion", name=name, owner=model.tags[OWNER_TAG])
        if not model and not (name and client.get_experiment_by_name(name)):
            raise workspace.no_model(name, [other.name for other in registered(client)])
        yield client, workspace


def leaderboard(client: MlflowClient, run: Run) -> dict[str, dict[str, float]]:
    children = client.search_runs([run.info.experiment_id], f"tags.`{PARENT_TAG}` = '{run.info.run_id}'")
    children.sort(key=lambda child: int(child.data.tags.get("hydroml.rank", 0)))
    return {
        child.info.run_name: {k: v for k, v in child.data.metrics.items() if k[:6] != "curve."}
        for child in children
    }


def moment(milliseconds: int) -> str:
    return datetime.fromtimestamp(milliseconds // 1000, UTC).isoformat()


def described_versions(client: MlflowClient, name: str) -> list[dict[str, Any]]:
    marked = aliases(client, name)
    return [
        {
            "version": number,
            "aliases": sorted(alias for alias in marked if marked[alias] == number),
            "winner": entry.tags.get("hydroml.winner"),
            "score": json.loads(entry.tags.get("hydroml.score", "null")),
            "data_digest": entry.tags.get("hydroml.data_digest"),
            "decision": entry.tags.get(DECISION_TAG),
            "run_id": entry.run_id,
            "created": moment(entry.creation_timestamp),
        }
        for number, entry in versions(client, name).items()
    ]


def compare(name: str, *, workspace: PathLike | None = None) -> dict[str, Any]:
    """Gives the leaderboard of a model's latest run, and all its versions.

    Parameters
    ----------
    name
        The model's name.
    workspace
        The folder with `mlflow.db` and `models/`. By default `HYDROML_WORKSPACE`, or the current folder.

    Returns
    -------
    A mapping with `name`, `run_id`, `metric`, `winner`, `candidates` (best first) and `versions`.

    Examples
    --------
    >>> hydroml.compare("unit1")["candidates"]
    """
    with opened(name, workspace) as (client, place):
        experiment = client.get_experiment_by_name(name)
        within = [experiment.experiment_id] if experiment else []
        latest = client.search_runs(
            within, f"tags.`{ROLE_TAG}` = 'study' and attributes.status = 'FINISHED'", max_results=1
        )
        if not latest:
            raise InputError("no_runs", name=name)
        run, marked = latest[0], aliases(client, name)
        if CHAMPION in marked and (served := layout.champion(place.models / name)) not in (
            None,
            str(marked[CHAMPION]),
        ):
            note("alias_moved", name=name, registry=marked[CHAMPION], version=served)
        return {
            "name": name,
            "run_id": run.info.run_id,
            "metric": run.data.tags["hydroml.metric"],
            "winner": run.data.tags.get("hydroml.winner"),
            "candidates": leaderboard(client, run),
            "versions": described_versions(client, name),
        }
