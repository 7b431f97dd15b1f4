"""What a workspace holds, as data frames: its models, and the versions and runs of each."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
from mlflow.entities import Run

from hydroml.lifecycle.tracking import registry
from hydroml.lifecycle.tracking.champions import PREVIOUS_TAG
from hydroml.lifecycle.tracking.runs import ROLE_TAG
from hydroml.lifecycle.tracking.store import STUDY_TAG, open_store
from hydroml.lifecycle.versions import has_registry
from hydroml.lifecycle.workspace import PathLike, Workspace
from hydroml.report.parts import slug


def _frame(rows: list[dict[str, object]], columns: list[str], whole: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(whole, "Int64"))


def _all_pages(search: Callable[..., Any]) -> list[Any]:
    found = list(page := search())
    while page.token:
        found += (page := search(page_token=page.token))
    return found


def list_models(*, diagnoses: bool = False, workspace: PathLike | None = None) -> pd.DataFrame:
    """A row for each registered model, by name: name, study, champion, challenger and companion_of.

    `champion` and `challenger` are version numbers. Looking creates no workspace.

    Parameters
    ----------
    diagnoses : bool
        Also list each name that has runs but no model, such as a waterway's diagnosis.
    workspace : path, optional
        By default HYDROML_WORKSPACE, or the current folder.

    Examples
    --------
    >>> hydroml.list_models(workspace="plant")
    """
    place, rows = Workspace.at(workspace), []
    if has_registry(place):
        with open_store(place) as client:
            rows = [
                {"name": own.name, "study": own.tags.get(STUDY_TAG)}
                | {"companion_of": own.tags.get(registry.OWNER_TAG)}
                | registry.aliases(client, own.name)
                for own in registry.registered(client)
            ]
            if diagnoses:
                models = {row["name"] for row in rows}
                found = _all_pages(
                    partial(client.search_experiments, filter_string=f"tags.`{STUDY_TAG}` LIKE '%'")
                )
                rows += [{"name": e.name, "study": e.tags[STUDY_TAG]} for e in found if e.name not in models]
    rows.sort(key=lambda row: row["name"])
    aliases = [registry.CHAMPION, registry.CHALLENGER]
    return _frame(rows, ["name", "study", *aliases, "companion_of"], aliases)


def list_versions(name: str, *, workspace: PathLike | None = None) -> pd.DataFrame:
    """A row for each version of the model `name`, oldest first.

    The columns are version, aliases, winner, score, data_digest, decision, rollback_to, run_id and created.
    `rollback_to` is the champion that this version replaced, which `rollback` would put back in service.

    Parameters
    ----------
    name : str
        The model.
    workspace : path, optional
        By default HYDROML_WORKSPACE, or the current folder.

    Examples
    --------
    >>> hydroml.list_versions("unit1")
    """
    with registry.opened(name, workspace) as (client, _):
        rows, known = registry.described_versions(client, name), registry.versions(client, name)
    for row in rows:
        earlier = json.loads(known[row["version"]].tags.get(PREVIOUS_TAG, "[]"))
        row["rollback_to"] = next((number for number in reversed(earlier) if number in known), None)
    columns = "version aliases winner score data_digest decision rollback_to run_id created".split()
    return _frame(rows, columns, ["version", "rollback_to"])


def list_runs(name: str, *, workspace: PathLike | None = None) -> pd.DataFrame:
    """A row for each study and each evaluation under `name`, oldest first.

    The columns are run_id, kind, status, version, winner, metric, score and created. `kind` is "study" or
    "evaluation", and `version` is the one that the run made or scored.

    Parameters
    ----------
    name : str
        The model or the diagnosis.
    workspace : path, optional
        By default HYDROML_WORKSPACE, or the current folder.

    Examples
    --------
    >>> hydroml.list_runs("unit1")
    """
    with registry.opened(name, workspace) as (client, _):
        experiment, found = client.get_experiment_by_name(name), list[Run]()
        made = {entry.run_id: number for number, entry in registry.versions(client, name).items()}
        if experiment:
            for kind in "study", "evaluation":
                wanted = f"tags.`{ROLE_TAG}` = '{kind}'"
                found += _all_pages(partial(client.search_runs, [experiment.experiment_id], wanted))
    rows = []
    for run in sorted(found, key=lambda run: run.info.start_time):
        tags, scored = run.data.tags, run.data.tags.get(registry.SCORED_TAG)
        rows.append(
            {
                "run_id": run.info.run_id,
                "kind": tags[ROLE_TAG],
                "status": run.info.status.lower(),
                "version": int(scored) if scored else made.get(run.info.run_id),
                "winner": tags.get("hydroml.winner"),
                "metric": tags.get("hydroml.metric"),
                "score": run.data.metrics.get(slug(tags.get("hydroml.metric", ""))),
                "created": registry.moment(run.info.start_time),
            }
        )
    columns = ["run_id", "kind", "status", "version", "winner", "metric", "score", "created"]
    return _frame(rows, columns, ["version"])
