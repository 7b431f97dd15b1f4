"""What a workspace holds, as data frames: its models, and the versions and runs of each."""

import pandas as pd
from mlflow.entities import Run

from hydroml.lifecycle.tracking import registry
from hydroml.lifecycle.tracking.runs import ROLE_TAG
from hydroml.lifecycle.tracking.store import STUDY_TAG, open_store
from hydroml.lifecycle.versions import has_registry
from hydroml.lifecycle.workspace import PathLike, Workspace
from hydroml.report.parts import slug


def _frame(rows: list[dict[str, object]], columns: list[str], whole: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(whole, "Int64"))


def list_models(*, workspace: PathLike | None = None) -> pd.DataFrame:
    """A row for each registered model, by name: name, study, champion, challenger and companion_of.

    `champion` and `challenger` are version numbers. Looking creates no workspace.

    >>> hydroml.list_models(workspace="plant")
    """
    place, rows = Workspace.at(workspace), []
    if has_registry(place):
        with open_store(place) as client:
            rows = [
                {"name": own.name, "study": own.tags.get(STUDY_TAG)}
                | {"companion_of": own.tags.get(registry.OWNER_TAG)}
                | registry.aliases(client, own.name)
                for own in sorted(registry.registered(client), key=lambda own: own.name)
            ]
    aliases = [registry.CHAMPION, registry.CHALLENGER]
    return _frame(rows, ["name", "study", *aliases, "companion_of"], aliases)


def list_versions(name: str, *, workspace: PathLike | None = None) -> pd.DataFrame:
    """A row for each version of the model `name`, oldest first.

    The columns are version, aliases, winner, score, data_digest, decision, run_id and created.

    >>> hydroml.list_versions("unit1")
    """
    with registry.opened(name, workspace) as (client, _):
        rows = registry.described_versions(client, name)
    columns = ["version", "aliases", "winner", "score", "data_digest", "decision", "run_id", "created"]
    return _frame(rows, columns, ["version"])


def list_runs(name: str, *, workspace: PathLike | None = None) -> pd.DataFrame:
    """A row for each study and each evaluation under `name`, oldest first.

    The columns are run_id, kind, status, version, winner, metric, score and created. `kind` is "study" or
    "evaluation", and `version` is the one that the run made or scored.

    >>> hydroml.list_runs("unit1")
    """
    with registry.opened(name, workspace) as (client, _):
        experiment, found = client.get_experiment_by_name(name), list[Run]()
        made = {entry.run_id: number for number, entry in registry.versions(client, name).items()}
        for kind in ("study", "evaluation") if experiment else ():
            token = None
            while True:
                within = [experiment.experiment_id] if experiment else []
                found += (
                    page := client.search_runs(within, f"tags.`{ROLE_TAG}` = '{kind}'", page_token=token)
                )
                if not (token := page.token):
                    break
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
