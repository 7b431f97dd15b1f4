"""Scores one or more versions on the same labelled data, and logs a run for each."""

import json
import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from hydroml.errors import InputError
from hydroml.journal import capture_notes, note
from hydroml.lifecycle.evaluation import plots, rows
from hydroml.lifecycle.evaluation.faults import Detection, Faults, read_faults
from hydroml.lifecycle.predict import Data
from hydroml.lifecycle.published import study_of
from hydroml.lifecycle.versions import LoadedVersion, has_registry, load_version
from hydroml.lifecycle.workspace import PathLike, Workspace
from hydroml.report.figures import save_plot
from hydroml.report.parts import Plot
from hydroml.studies.out_of_fold import OutOfFoldRecord
from hydroml.studies.query import GIVEN, Query


@dataclass(frozen=True)
class _Scores:
    metrics: dict[str, float]
    plots: Sequence[Plot]


def evaluate(
    models: str | Sequence[str],
    data: Data,
    *,
    faults: Faults | None = None,
    reading: Mapping[str, Any] | None = None,
    workspace: PathLike | None = None,
) -> pd.DataFrame:
    """Scores versions on labelled data. Returns a row for each: model, version, its metrics and run_id.

    `models` are such as "unit1", "unit1@challenger" or "unit1@3". `data` and `reading` are as for `predict`.
    An output with an interval is scored if `data` has a column for it. Each later version is compared with
    the first.

    With `faults`, the events of `monitor` are scored instead. It gives the periods with a known fault: pairs
    of start and end, or a table with those two columns. An empty list says that the machine was healthy.

    >>> hydroml.evaluate(["unit1", "unit1@challenger"], "autumn.csv")
    >>> hydroml.evaluate("unit1-states", "log.csv", faults=[("2025-03-01 06:00", "2025-03-02 18:00")])
    """
    return pd.DataFrame(
        {"model": own["model"], "version": own["version"], **own["metrics"], "run_id": own["run_id"]}
        for own in evaluations(models, data, faults, reading, workspace)
    )


def evaluations(
    models: str | Sequence[str],
    data: Data,
    faults: Faults | None,
    reading: Mapping[str, Any] | None,
    workspace: PathLike | None,
) -> list[dict[str, Any]]:
    """What `hydroml evaluate --json` prints."""
    place = Workspace.at(workspace)
    with capture_notes():
        versions = [load_version(own, place) for own in ([models] if isinstance(models, str) else models)]
        if not versions:
            raise InputError("no_models_given")
        queries = [Query(own.model, own.path, data, (), reading or {}) for own in versions]
        scores = _by_rows(versions, queries) if faults is None else _by_events(versions, queries, faults)
        found = []
        for version, query, own in zip(versions, queries, scores, strict=True):
            run_id = _log(place, version, query, own, versions[0]) if has_registry(place) else None
            if run_id is None:
                note("evaluation_not_logged", version=version)
            found.append(
                {"model": version.name, "version": version.number, "metrics": own.metrics, "run_id": run_id}
            )
    return found


def _by_rows(versions: Sequence[LoadedVersion], queries: Sequence[Query]) -> list[_Scores]:
    scored = [rows.scored_outputs(query, str(own)) for own, query in zip(versions, queries, strict=True)]
    found = []
    for version, outputs in zip(versions, scored, strict=True):
        metrics = {name: own.metrics() for name, own in outputs.items()}
        for name, own in outputs.items() if outputs is not scored[0] else ():
            difference = own.against(scored[0][name]) if name in scored[0] else {}
            if not difference:
                note("not_paired", version=version, first=versions[0], name=name)
            metrics[name] |= difference
        pictures = [plots.error_plot(str(version), name, own) for name, own in outputs.items()]
        found.append(_Scores(rows.flat_metrics(metrics), pictures))
    return found


def _by_events(versions: Sequence[LoadedVersion], queries: Sequence[Query], faults: Faults) -> list[_Scores]:
    periods, found = read_faults(faults), []
    for version, query in zip(versions, queries, strict=True):
        study = study_of(version.model)
        if not study or not study.monitor:
            raise InputError("no_events", name=version.name)
        detection = Detection.of(study.monitor(query), periods)
        found.append(_Scores(detection.metrics(), [plots.event_plot(str(version), detection)]))
    return found


def _log(
    workspace: Workspace, version: LoadedVersion, query: Query, scores: _Scores, first: LoadedVersion
) -> str | None:
    """Beside the run that made the version, and after adding `trained_rows` to the metrics."""
    from hydroml.lifecycle.tracking import registry, runs
    from hydroml.lifecycle.tracking.store import STUDY_TAG, experiment_for, open_store

    card = version.model.card
    with tempfile.TemporaryDirectory() as temporary:
        with open_store(workspace) as client:
            model = registry.find(client, version.name)
            entry = registry.versions(client, version.name).get(version.number) if model else None
            if not model or not entry or registry.made_by(entry) != card.run_id:
                return None
            kept = registry.stored_file(client, str(entry.run_id), registry.RECORD_FILE)
        trained = rows.trained_rows(query, OutOfFoldRecord.from_bytes(kept)) if kept else None
        if trained is None:
            note("training_rows_unknown", version=version)
        else:
            scores.metrics["trained_rows"] = trained
        if trained:
            note("trained_on", version=version, count=trained)
        for plot in scores.plots:
            save_plot(plot, Path(temporary))
        Path(temporary, "metrics.json").write_text(json.dumps(scores.metrics, indent=1), encoding="utf-8")
        tags = {
            runs.ROLE_TAG: "evaluation",
            STUDY_TAG: card.study,
            registry.SCORED_TAG: str(version.number),
            "hydroml.metric": "rmse" if "rmse" in scores.metrics else "faults_found",
        }
        file = str(Path(query.data).resolve()) if isinstance(query.data, str | os.PathLike) else GIVEN
        given = {"model": str(version), "data": file} | ({} if version is first else {"against": str(first)})
        with open_store(workspace) as client:
            owner = model.tags.get(registry.OWNER_TAG, version.name)
            experiment = experiment_for(client, workspace, owner, card.study)
            with runs.tracked(client, experiment, f"evaluate {version}", tags) as run:
                runs.log_values(client, run, given, scores.metrics)
                client.log_artifacts(run.info.run_id, temporary)
    return str(run.info.run_id)
