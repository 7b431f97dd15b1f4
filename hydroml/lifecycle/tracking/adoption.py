"""Enters a published champion in a registry that does not know it, as after the loss of mlflow.db."""

import json
import shutil
import tempfile
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import Run

from hydroml.errors import InputError
from hydroml.lifecycle import model_folder
from hydroml.lifecycle.tracking import champions, registry, runs
from hydroml.lifecycle.tracking.store import STUDY_TAG, experiment_for, open_store
from hydroml.lifecycle.workspace import PathLike, Workspace
from hydroml_serve.models import layout
from hydroml_serve.models.card import ModelCard


def _family(workspace: Workspace, name: str, card: ModelCard) -> dict[str, Path]:
    """The served folder of the model, and of each companion that the same run made."""
    related = [own for own in layout.names(workspace.models) if own == name or own.startswith(f"{name}-")]
    folders = {own: workspace.models / own / str(model_folder.served(workspace, own)) for own in related}
    cards = {own: model_folder.card_of(folder) for own, folder in folders.items()}
    return {own: folders[own] for own, found in cards.items() if found and found.run_id == card.run_id}


def _skip_numbers(client: MlflowClient, run: Run, model: str, folder: Path, tags: dict[str, str]) -> None:
    """So that the highest version keeps its number, and no later one takes a published number."""
    highest = int(layout.versions(folder.parent)[0])
    wanted = highest + (highest != int(folder.name))
    if not registry.find(client, model):
        client.create_registered_model(model, tags)
    last = max(registry.versions(client, model), default=0)
    while last < wanted - 1:  # MLflow counts on from a deleted version
        last = int(client.create_model_version(model, run.info.artifact_uri, run.info.run_id).version)
        client.delete_model_version(model, str(last))


def adopt(name: str, *, workspace: PathLike | None = None) -> int:
    """Enters the model that `models/` serves in the registry, as its champion.

    Use it when the registry was lost, or restored from an older backup. If the files of the model's run are
    still in `artifacts/`, the next `retrain` compares with it as usual.

    Parameters
    ----------
    name
        The model's name.
    workspace
        The folder with `mlflow.db` and `models/`. By default `HYDROML_WORKSPACE`, or the current folder.

    Returns
    -------
    The champion's version.

    Examples
    --------
    >>> hydroml.adopt("unit1")
    """
    place = Workspace.at(workspace)
    if (served := model_folder.served(place, name)) is None:
        raise place.no_model(name)
    if not (card := model_folder.card_of(place.models / name / str(served))) or card.name != name:
        raise InputError("cannot_adopt", name=name, folder=place.models / name / str(served))
    if owner := layout.owner(place.models / name)[0]:
        raise InputError("is_companion", name=name, owner=owner)
    with open_store(place, name) as client, tempfile.TemporaryDirectory() as scratch:
        registry.check_name(client, name, card.study)
        known = registry.versions(client, name)
        version = next(
            (number for number, entry in known.items() if registry.made_by(entry) == card.run_id), None
        )
        if version is None:
            version = _register(client, place, card, Path(scratch))
        champions.set_champion(
            client, place, name, version, registry.aliases(client, name).get(registry.CHAMPION)
        )
    return version


def _register(client: MlflowClient, workspace: Workspace, card: ModelCard, staging: Path) -> int:
    name, family = card.name, _family(workspace, card.name, card)
    if (files := workspace.artifacts / name / card.run_id / "artifacts").is_dir():
        shutil.copytree(files, staging, dirs_exist_ok=True)
    folders = {model: f"model{model.removeprefix(name)}" for model in family}
    for model, folder in family.items():
        (staging / folders[model]).mkdir(exist_ok=True)
        shutil.copyfile(folder / layout.MODEL_FILE, staging / folders[model] / layout.MODEL_FILE)
    tags = {STUDY_TAG: card.study, "hydroml.metric": card.metric, "hydroml.winner": card.winner}
    tags |= {"hydroml.data_digest": card.data_digest, registry.ADOPTED_TAG: card.run_id}
    experiment = experiment_for(client, workspace, name, card.study)
    with runs.tracked(client, experiment, name, tags | {runs.ROLE_TAG: "study"}) as run:
        runs.log_values(client, run, {}, card.metrics)
        runs.log_files(client, run, staging)
        for model, folder in family.items():
            own = {STUDY_TAG: card.study} | ({registry.OWNER_TAG: name} if model != name else {})
            _skip_numbers(client, run, model, folder, own)
        tags |= {
            "hydroml.score": json.dumps(card.metrics.get(card.metric)),
            registry.FINGERPRINT_TAG: "unknown",
        }
        return registry.register(client, run, name, folders, tags)
