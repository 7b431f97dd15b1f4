"""The version that NAME, NAME@challenger or NAME@3 stands for. A champion is read without MLflow."""

from dataclasses import dataclass
from pathlib import Path

from hydroml.errors import InputError, quoted
from hydroml.lifecycle.published import load_champion
from hydroml.lifecycle.workspace import Workspace, write_atomically
from hydroml_serve.models import layout
from hydroml_serve.models.card import ModelError
from hydroml_serve.models.model import Model


@dataclass(frozen=True)
class LoadedVersion:
    name: str
    number: int
    model: Model
    path: Path

    def __str__(self) -> str:
        return f"{self.name}@{self.number}"


def has_registry(workspace: Workspace) -> bool:
    """A plant's server may have only models/."""
    return workspace.tracking_uri != workspace.own_uri or workspace.database.exists()


def load_version(reference: str, workspace: Workspace) -> LoadedVersion:
    """Changes neither the registry nor what is served."""
    reference = str(reference)  # a path is then refused as an unknown name
    name, at, chosen = reference.rpartition("@")
    # A model from elsewhere may have the sign in its folder's name.
    if not at or reference in layout.names(workspace.models):
        name, chosen = reference, "champion"
    if chosen == "champion":
        model, path = load_champion(name, workspace)
        return LoadedVersion(name, int(path.parent.name), model, path)
    number, path = (_registered if has_registry(workspace) else _published)(name, chosen, workspace)
    try:
        return LoadedVersion(name, number, Model(path), path)
    except ModelError as error:
        raise InputError("lost_version", name=name, version=number, source=path, cause=error) from None


def _published(name: str, chosen: str, workspace: Workspace) -> tuple[int, Path]:
    if name not in layout.names(workspace.models):
        raise workspace.no_model(name)
    if chosen not in (present := layout.versions(workspace.models / name)):
        raise InputError("no_version", name=name, version=f'"{chosen}"', versions=quoted(present[::-1]))
    return int(chosen), workspace.models / name / chosen / layout.MODEL_FILE


def _registered(name: str, chosen: str, workspace: Workspace) -> tuple[int, Path]:
    from hydroml.lifecycle.tracking import registry
    from hydroml.lifecycle.tracking.store import open_store

    with open_store(workspace) as client:
        if not (entry := registry.find(client, name)):
            if name in layout.names(workspace.models):
                return _published(name, chosen, workspace)
            raise workspace.no_model(name, [other.name for other in registry.registered(client)])
        known, marked = registry.versions(client, name), registry.aliases(client, name)
        number = int(chosen) if layout.VERSION.fullmatch(chosen) else marked.get(chosen)
        if number is None and chosen == registry.CHALLENGER:
            raise InputError("no_challenger", name=name, versions=quoted(known))
        if number is None or number not in known:
            choices = quoted([*marked, *reversed(known)])
            raise InputError("no_version", name=name, version=f'"{chosen}"', versions=choices)
        version = known[number]
        run = workspace.artifacts / entry.tags.get(registry.OWNER_TAG, name) / str(version.run_id)
        path = run / "artifacts" / str(version.source).rpartition("/")[2] / layout.MODEL_FILE
        if not path.resolve().is_relative_to(workspace.artifacts.resolve()):
            raise InputError("unsafe_name", name=name)
        if not path.exists():  # a tracking server keeps it
            content = registry.model_file(client, name, number)
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, content)
    return number, path
