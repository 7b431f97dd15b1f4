"""Versions and their aliases. The registry is the record; models/ follows it."""

import json
import shutil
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

from hydroml.errors import InputError, quoted
from hydroml.journal import note
from hydroml.lifecycle.tracking.runs import PARENT_TAG, ROLE_TAG
from hydroml.lifecycle.tracking.store import STUDY_TAG, open_store
from hydroml.lifecycle.workspace import PathLike, Workspace, write_atomically
from hydroml_serve.models import layout
from hydroml_serve.models.card import ModelError
from hydroml_serve.models.model import Model

CHAMPION, CHALLENGER = "champion", "challenger"
COMPANIONS_TAG = "hydroml.companions"  # on a version: each companion's name and version
OWNER_TAG = "hydroml.companion_of"
PREVIOUS_TAG = "hydroml.earlier_champions"  # on a version: the way back from it, oldest first
INTERFACE_TAG = "hydroml.interface"  # on a version: the names and units of its tensors
FINGERPRINT_TAG = "hydroml.fingerprint"  # on a version: the digest of its data and settings
DECISION_TAG = "hydroml.decision"  # on a version that the gate has seen, or that was rolled back
RECORD_FILE = "gate/evidence.npz"  # among a run's artifacts


def find(client: MlflowClient, name: str) -> RegisteredModel | None:
    try:
        return client.get_registered_model(name)
    except MlflowException as error:
        if error.error_code in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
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


def nominate(client: MlflowClient, workspace: Workspace, name: str, version: int) -> str:
    """A model's first version becomes champion, and later ones challenger. Returns the alias."""
    champion = aliases(client, name).get(CHAMPION)
    if champion is None:
        set_champion(client, workspace, name, version)
        return CHAMPION
    for model, number in family(client, name, version).items():
        client.set_registered_model_alias(model, CHALLENGER, str(number))
    reconcile(client, workspace, name)
    return CHALLENGER


def published(client: MlflowClient, workspace: Workspace, name: str, version: int) -> bool:
    """Whether models/ serves this version, and not a damaged file or another registry's of that number."""
    run_id = client.get_model_version(name, str(version)).run_id
    try:
        return all(
            layout.champion(workspace.models / model) == str(number)
            and Model(workspace.models / model / str(number) / layout.MODEL_FILE).card.run_id == run_id
            for model, number in family(client, name, version).items()
        )
    except ModelError:
        return False


def reconcile(client: MlflowClient, workspace: Workspace, name: str) -> None:
    """Puts the companions' aliases and models/ in step with the champion, after a job that was cut short."""
    experiment = client.get_experiment_by_name(name)
    # In the workspace's own store, a run is open only while its job holds the lock that this one now has.
    if experiment and workspace.tracking_uri == workspace.own_uri:
        made = {entry.run_id for entry in versions(client, name).values()}
        dead = f"attributes.status = 'RUNNING' and tags.`{ROLE_TAG}` LIKE '%'"
        for run in client.search_runs([experiment.experiment_id], dead):
            client.set_terminated(run.info.run_id, "FINISHED" if run.info.run_id in made else "KILLED")
    if (champion := aliases(client, name).get(CHAMPION)) is None:
        return
    members = family(client, name, champion).items()
    agreed = all(aliases(client, model).get(CHAMPION) == number for model, number in members)
    agreed &= aliases(client, name).get(CHALLENGER) != champion
    if not (agreed and published(client, workspace, name, champion)):
        set_champion(client, workspace, name, champion)
        note("republished", name=name, version=champion, folder=workspace.models)


def model_file(client: MlflowClient, name: str, version: int) -> bytes:
    """The version's ONNX file, known to load."""
    entry = client.get_model_version(name, str(version))
    with tempfile.TemporaryDirectory() as folder:
        try:
            path = f"{str(entry.source).rpartition('/')[2]}/{layout.MODEL_FILE}"
            content = Path(client.download_artifacts(str(entry.run_id), path, folder)).read_bytes()
            Model(content)
        except (MlflowException, FileNotFoundError, ModelError) as error:
            raise InputError(
                "lost_version", name=name, version=version, source=entry.source, cause=error
            ) from None
    return content


def set_champion(client: MlflowClient, workspace: Workspace, name: str, version: int) -> None:
    """Fetches every file before it changes anything, and moves the pointer that servers follow last."""
    members = _fetch(client, workspace, name, version)
    for model, number in members.items():
        client.set_registered_model_alias(model, CHAMPION, str(number))
    _point(workspace, members)
    for model, number in members.items():
        if aliases(client, model).get(CHALLENGER) == number:
            client.delete_registered_model_alias(model, CHALLENGER)


def publish(client: MlflowClient, workspace: Workspace, name: str, version: int) -> None:
    """Changes models/ alone."""
    _point(workspace, _fetch(client, workspace, name, version))


def _fetch(client: MlflowClient, workspace: Workspace, name: str, version: int) -> dict[str, int]:
    """Puts a version and its companions in models/, but not yet in service."""
    members = family(client, name, version)
    if odd := [model for model in members if model.startswith(".") or set(model) & set("/\\:")]:
        raise InputError("unsafe_name", name=odd[0])
    files = {model: model_file(client, model, number) for model, number in members.items()}
    for model, number in members.items():
        folder = workspace.models / model
        for left_over in folder.glob(".*.tmp"):
            left_over.unlink()
        # Without the file the highest version is served, and the new one would go into service too early.
        if layout.champion(folder) is None and (present := layout.versions(folder)):
            write_atomically(folder / layout.CHAMPION_FILE, f"{present[0]}\n".encode())
        _place(folder / str(number), files[model])
    return members


def _point(workspace: Workspace, members: Mapping[str, int]) -> None:
    for model, number in members.items():
        write_atomically(workspace.models / model / layout.CHAMPION_FILE, f"{number}\n".encode())


def _place(folder: Path, content: bytes) -> None:
    file = folder / layout.MODEL_FILE
    if not folder.exists():
        staging = folder.with_name(f".{folder.name}")
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir(parents=True)
        write_atomically(staging / layout.MODEL_FILE, content)
        staging.rename(folder)
    elif not file.is_file() or file.read_bytes() != content:
        write_atomically(file, content)


@contextmanager
def opened(name: str, folder: PathLike | None) -> Iterator[tuple[MlflowClient, Workspace]]:
    """The store, known to hold `name` as a model or an experiment. Looking creates no workspace."""
    workspace = Workspace.at(folder)
    if workspace.tracking_uri == workspace.own_uri and not workspace.database.exists():
        raise workspace.no_model(name, [])
    with open_store(workspace) as client:
        model = find(client, name)
        if model and OWNER_TAG in model.tags:
            raise InputError("is_companion", name=name, owner=model.tags[OWNER_TAG])
        if not model and not (name and client.get_experiment_by_name(name)):
            raise workspace.no_model(name, [other.name for other in registered(client)])
        yield client, workspace


def succeed(client: MlflowClient, workspace: Workspace, name: str, version: int) -> None:
    """Crowns a version, and remembers the way back."""
    champion = aliases(client, name).get(CHAMPION)
    if champion is not None and champion != version:
        earlier = json.loads(client.get_model_version(name, str(champion)).tags.get(PREVIOUS_TAG, "[]"))
        client.set_model_version_tag(
            name, str(version), PREVIOUS_TAG, json.dumps([*earlier, champion][-100:])
        )
    set_champion(client, workspace, name, version)


def promote(name: str, version: int | None = None, *, workspace: PathLike | None = None) -> int:
    """Makes a version champion, by default the challenger, and publishes it to models/. Returns it."""
    with opened(name, workspace) as (client, place):
        marked, known = aliases(client, name), versions(client, name)
        chosen = marked.get(CHALLENGER) if version is None else int(version)
        if chosen is None:
            raise InputError("no_challenger", name=name, versions=quoted(known))
        if chosen not in known:
            raise InputError("no_version", name=name, version=chosen, versions=quoted(known))
        serving = known.get(marked.get(CHAMPION, 0), known[chosen])
        if serving.tags.get(INTERFACE_TAG) != known[chosen].tags.get(INTERFACE_TAG):
            note(
                "interface_changed",
                name=name,
                old=serving.tags.get(INTERFACE_TAG),
                new=known[chosen].tags.get(INTERFACE_TAG),
            )
        succeed(client, place, name, chosen)
    return chosen


def rollback(name: str, *, workspace: PathLike | None = None) -> int:
    """Undoes the last promotion; again, the one before. Returns the version now in service."""
    with opened(name, workspace) as (client, place):
        champion, known = aliases(client, name).get(CHAMPION), versions(client, name)
        earlier = json.loads(known[champion].tags.get(PREVIOUS_TAG, "[]")) if champion else []
        earlier = [version for version in earlier if version in known]
        if not earlier:
            raise InputError("no_way_back", name=name, versions=quoted(known))
        version: int = earlier.pop()
        client.set_model_version_tag(name, str(version), PREVIOUS_TAG, json.dumps(earlier))
        # Or the next `retrain` might put it straight back.
        client.set_model_version_tag(name, str(champion), DECISION_TAG, "rolled back")
        set_champion(client, place, name, version)
    return version


def leaderboard(client: MlflowClient, run: Run) -> dict[str, dict[str, float]]:
    children = client.search_runs([run.info.experiment_id], f"tags.`{PARENT_TAG}` = '{run.info.run_id}'")
    children.sort(key=lambda child: int(child.data.tags.get("hydroml.rank", 0)))
    return {
        child.info.run_name: {k: v for k, v in child.data.metrics.items() if k[:6] != "curve."}
        for child in children
    }


def compare(name: str, *, workspace: PathLike | None = None) -> dict[str, Any]:
    """The latest run's leaderboard, best first, and every version with its aliases."""
    with opened(name, workspace) as (client, _):
        experiment = client.get_experiment_by_name(name)
        within = [experiment.experiment_id] if experiment else []
        latest = client.search_runs(
            within, f"tags.`{ROLE_TAG}` = 'study' and attributes.status = 'FINISHED'", max_results=1
        )
        if not latest:
            raise InputError("no_runs", name=name)
        run, marked = latest[0], aliases(client, name)
        return {
            "name": name,
            "run_id": run.info.run_id,
            "metric": run.data.tags["hydroml.metric"],
            "winner": run.data.tags.get("hydroml.winner"),
            "candidates": leaderboard(client, run),
            "versions": [
                {
                    "version": number,
                    "aliases": sorted(alias for alias in marked if marked[alias] == number),
                    "winner": entry.tags.get("hydroml.winner"),
                    "score": json.loads(entry.tags.get("hydroml.score", "null")),
                    "data_digest": entry.tags.get("hydroml.data_digest"),
                    "decision": entry.tags.get(DECISION_TAG),
                    "run_id": entry.run_id,
                    "created": datetime.fromtimestamp(entry.creation_timestamp // 1000, UTC).isoformat(),
                }
                for number, entry in versions(client, name).items()
            ],
        }
