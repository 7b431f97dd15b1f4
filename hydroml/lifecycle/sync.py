"""Fills a plant's models/ with the champions of a registry elsewhere, which it only reads."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from hydroml.errors import InputError, quoted
from hydroml.lifecycle.tracking import champions
from hydroml.lifecycle.tracking import registry as models
from hydroml.lifecycle.tracking.store import STUDY_TAG, open_store, without_password
from hydroml.lifecycle.workspace import PathLike, Workspace
from hydroml_serve.models import layout

SCHEMES = ("http", "databricks", "sqlite", "postgresql", "mysql", "mssql")


def sync(
    names: Sequence[str] | str = (), *, registry: str | None = None, workspace: PathLike | None = None
) -> list[dict[str, Any]]:
    """Fills `models/` with the champions of a registry, and their companions.

    Parameters
    ----------
    names
        The models. By default, all.
    registry
        An MLflow address. By default `MLFLOW_TRACKING_URI`, or else the workspace's own store.
    workspace
        The folder with `mlflow.db` and `models/`. By default `HYDROML_WORKSPACE`, or the current folder.

    Returns
    -------
    For each model: its `name`, its `version`, the version `before`, whether it `changed`, and any `error`
    that left it as it was.

    Examples
    --------
    >>> hydroml.sync(["unit1"], registry="http://mlflow.example:5000")
    """
    place = replace(Workspace.at(workspace), registry=registry)
    uri = place.tracking_uri
    # MLflow would make an empty store at a mistyped path.
    if not uri.startswith(SCHEMES) or (uri.startswith("sqlite:///") and not Path(uri[10:]).is_file()):
        raise InputError("no_registry", uri=without_password(uri))
    # By default it tries a dead server for minutes. The next sync will try again.
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "3")
    with open_store(place) as client:
        in_service = {
            model.name: int(model.aliases[models.CHAMPION])
            for model in models.registered(client)
            if STUDY_TAG in model.tags
            and models.OWNER_TAG not in model.tags
            and models.CHAMPION in model.aliases
        }
        wanted = [names] if isinstance(names, str) else list(names)
        if unknown := [name for name in wanted if name not in in_service]:
            known = quoted(in_service) or "none"
            raise InputError("not_in_registry", uri=without_password(uri), name=unknown[0], names=known)
        found = []
        for name in wanted or in_service:
            before, changed, failure = layout.champion(place.models / name), False, None
            try:
                with place.model_lock(name):
                    # A job in this workspace may have changed it since.
                    in_service[name] = models.aliases(client, name).get(models.CHAMPION, in_service[name])
                    if not champions.is_published(client, place, name, in_service[name]):
                        champions.publish(client, place, name, in_service[name])
                        changed = True
            except InputError as error:  # one lost file must not hold back the other models
                failure = str(error)
            previous = int(before) if before and layout.VERSION.fullmatch(before) else None
            found.append(
                {"name": name, "version": in_service[name], "before": previous, "changed": changed}
                | {"error": failure}
            )
    return found
