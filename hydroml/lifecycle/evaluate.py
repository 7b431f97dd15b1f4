"""Scores one or more versions on the same labelled data, and logs a run for each."""

import json
import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from hydroml.errors import InputError
from hydroml.journal import capture_notes, note
from hydroml.lifecycle.evaluation import plots
from hydroml.lifecycle.evaluation.faults import Detection, Faults, read_faults
from hydroml.lifecycle.evaluation.origin import Origin, origin_of
from hydroml.lifecycle.predict import Data
from hydroml.lifecycle.published import study_of
from hydroml.lifecycle.versions import LoadedVersion, load_version
from hydroml.lifecycle.workspace import PathLike, Workspace
from hydroml.report.figures import save_plot
from hydroml.report.parts import Plot
from hydroml.studies.evaluation import Evaluation, measurable, measured_outputs
from hydroml.studies.query import GIVEN, Query, predict_rows


@dataclass(frozen=True)
class _Scoring:
    """One version on the data. Its metrics and plots are filled in step by step."""

    version: LoadedVersion
    query: Query
    origin: Origin | None
    metrics: dict[str, float] = field(default_factory=dict)
    plots: list[Plot] = field(default_factory=list)

    def by_rows(self, first: "tuple[LoadedVersion, Evaluation] | None") -> Evaluation:
        study = study_of(self.version.model)
        if study and study.evaluate:
            found = study.evaluate(self.query, self.origin.run if self.origin else None)
        elif study and study.monitor and not measurable(self.query):
            raise InputError("needs_faults", name=self.version)
        else:
            found = measured_outputs(self.query, (study and study.predict) or predict_rows)
        self.metrics.update(found.metrics())
        if first:
            self.metrics.update(difference := found.against(first[1]))
            if not difference:
                note("not_paired", version=self.version, first=first[0], name=next(iter(found.outputs)))
        self.plots.extend(plots.error_plot(str(self.version), *own) for own in found.outputs.items())
        self._check_training(found)
        return found

    def by_events(self, periods: Sequence[Any]) -> None:
        study = study_of(self.version.model)
        if not study or not study.monitor:
            raise InputError("no_events", name=self.version.name)
        detection = Detection.of(study.monitor(self.query), periods)
        self.metrics.update(detection.metrics())
        self.plots.append(plots.event_plot(str(self.version), detection))
        self._check_training(None)

    def _check_training(self, found: Evaluation | None) -> None:
        if self.origin is None:
            note("evaluation_not_logged", version=self.version)
        elif (trained := self.origin.trained_rows(self.query, found)) is not None:
            self.metrics["trained_rows"] = trained
            if trained:
                note("trained_on", version=self.version, count=trained)
        elif (same := self.origin.has_read(self.query.data)) is None:
            note("training_rows_unknown", version=self.version)
        elif same:
            note("trained_on_file", version=self.version, file=self.query.data)


def evaluate(
    models: str | Sequence[str],
    data: Data,
    *,
    faults: Faults | None = None,
    reading: Mapping[str, Any] | None = None,
    workspace: PathLike | None = None,
) -> pd.DataFrame:
    """Scores one or more versions on labelled data, and logs a run for each in MLflow.

    Each version gets its study's metrics. Each later one is compared with the first on the same rows, with a
    95 % interval for the difference. A warning says if a version was trained on some of the data.

    Parameters
    ----------
    models
        One version or several, such as `"unit1"`, `"unit1@challenger"` or `"unit1@3"`.
    data
        The inputs and the measured outputs: a file, a data frame, or a mapping of columns.
    faults
        Score the events of `monitor` against these known faults: pairs of start and end, or a table with
        those two columns. An empty list says that the machine was healthy.
    reading
        How to read the file, with the keys of a study file's `data`, such as `{"sheet": "Unit 2"}`.
    workspace
        The folder with `mlflow.db` and `models/`. By default `HYDROML_WORKSPACE`, or the current folder.

    Returns
    -------
    A data frame with a row for each version: `model`, `version`, its metrics and `run_id`.

    Examples
    --------
    >>> hydroml.evaluate(["unit1", "unit1@challenger"], "autumn.csv")
    >>> hydroml.evaluate("unit1-states", "log.csv", faults=[("2025-03-01 06:00", "2025-03-02 18:00")])
    """
    found = evaluations(models, data, faults, reading, workspace)
    table = pd.DataFrame(
        {"model": own["model"], "version": own["version"], **own["metrics"]} for own in found
    )
    return table.assign(run_id=[own["run_id"] for own in found])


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
        periods, first = None if faults is None else read_faults(faults), None
        scorings = [
            _Scoring(own, Query(own.model, own.path, data, (), reading or {}), origin_of(own, place))
            for own in versions
        ]
        for own in scorings:
            if periods is None:
                found = own.by_rows(first)
                first = first or (own.version, found)
            else:
                own.by_events(periods)
        return [
            {"model": own.version.name, "version": own.version.number, "metrics": own.metrics}
            | {"run_id": own.origin and _log(place, own, own.origin, versions[0])}
            for own in scorings
        ]


def _log(workspace: Workspace, scoring: _Scoring, origin: Origin, first: LoadedVersion) -> str:
    """In the experiment of the run that made the version."""
    from hydroml.lifecycle.tracking import registry, runs
    from hydroml.lifecycle.tracking.store import STUDY_TAG, experiment_for, open_store

    version, data, metrics = scoring.version, scoring.query.data, scoring.metrics
    card = version.model.card
    tags = {
        runs.ROLE_TAG: "evaluation",
        STUDY_TAG: card.study,
        registry.SCORED_TAG: str(version.number),
        "hydroml.metric": next(key for key in (card.metric, "rmse", "faults_found") if key in metrics),
    }
    file = str(Path(data).resolve()) if isinstance(data, str | os.PathLike) else GIVEN
    given = {"model": str(version), "data": file} | ({} if version is first else {"against": str(first)})
    with tempfile.TemporaryDirectory() as folder:
        for plot in scoring.plots:
            save_plot(plot, Path(folder))
        Path(folder, "metrics.json").write_text(json.dumps(metrics, indent=1), encoding="utf-8")
        with open_store(workspace, origin.experiment) as client:
            experiment = experiment_for(client, workspace, origin.experiment, card.study)
            with runs.tracked(client, experiment, f"evaluate {version}", tags) as run:
                runs.log_values(client, run, given, metrics)
                runs.log_files(client, run, Path(folder))
    return str(run.info.run_id)
