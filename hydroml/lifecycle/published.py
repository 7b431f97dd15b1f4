"""The champion as it stands in models/. Reading it needs neither torch nor MLflow."""

from pathlib import Path
from typing import Any

from hydroml.errors import InputError
from hydroml.journal import note
from hydroml.lifecycle.workspace import Workspace
from hydroml.studies import get_study, study_names
from hydroml.studies.contract import Study
from hydroml_serve.models import layout
from hydroml_serve.models.card import ModelError
from hydroml_serve.models.model import Model


def study_of(model: Model) -> Study[Any, Any] | None:
    """None for an ONNX file from elsewhere, or of a study that is not installed."""
    return get_study(model.card.study) if model.card.study in study_names() else None


def load_champion(name: str, workspace: Workspace) -> tuple[Model, Path]:
    """The version that the champion file names, or without that file the highest that loads."""
    if name not in layout.names(workspace.models):
        raise workspace.no_model(name)
    folder = workspace.models / name
    named, present = layout.champion(folder), layout.versions(folder)
    if named is not None and named not in present:
        raise InputError("bad_champion", file=folder / layout.CHAMPION_FILE, version=named, name=name)
    chosen = (
        layout.registry_champions(workspace.models).get(name)
        if workspace.tracking_uri == workspace.own_uri
        else None
    )
    if named and chosen and chosen != named:
        note("alias_moved", name=name, registry=chosen, version=named)
    *others, last = [named] if named else layout.preferred(folder, None) or present
    for version in others:
        path = folder / version / layout.MODEL_FILE
        try:
            return Model(path), path
        except ModelError as error:
            note("version_skipped", file=path, cause=error)
    path = folder / last / layout.MODEL_FILE
    try:
        return Model(path), path
    except ModelError as error:
        raise InputError("bad_model", file=path, cause=error, name=name, version=last) from None
