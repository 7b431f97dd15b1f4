"""Stores what a study found: logs its runs and registers a version."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Run

import hydroml
from hydroml.errors import Message
from hydroml.intake.dataset import Dataset
from hydroml.journal import progress
from hydroml.lifecycle.export.onnx_file import stamp
from hydroml.lifecycle.result import OUT_OF_FOLD_TABLE, REPORT
from hydroml.lifecycle.staging import StagedRun, visit_of
from hydroml.lifecycle.tracking import artifacts, champions, registry, runs
from hydroml.lifecycle.tracking.fingerprint import fingerprint
from hydroml.lifecycle.tracking.local_copy import local_report
from hydroml.lifecycle.tracking.store import STUDY_TAG, experiment_for, open_store
from hydroml.lifecycle.workspace import Workspace
from hydroml.report.parts import labelled
from hydroml.selection.leaderboard import CandidateResult
from hydroml.studies.study_file import StudyFile
from hydroml_serve.models.card import ModelCard
from hydroml_serve.models.tables.reading import CARD_KEY

MOST_TRIALS = 100  # that become runs, since each takes a twentieth of a second
WINNER_COLOUR = "#000000"  # MLflow gives the other runs bright colours, at random


@dataclass(frozen=True)
class Stored:
    run_id: str
    report: Path
    version: int | None
    alias: str | None


class Recorder:
    def __init__(self, opened: StudyFile, data: Dataset, files: StagedRun, workspace: Workspace) -> None:
        self.opened, self.data, self.workspace = opened, data, workspace
        self.files, outcome = files, files.outcome
        self.outcome = outcome
        self.config, self.digest = opened.config, data.digest()
        self.leaderboard = outcome.leaderboard
        winner = next((own for own in self.leaderboard.candidates if own.name == outcome.winner), None)
        # A time is no property of the model, and would make two equal models differ.
        self.metrics = {k: v for k, v in (winner.metrics if winner else {}).items() if k != "seconds"} | dict(
            outcome.metrics
        )
        self.tags = {
            STUDY_TAG: self.config.study,
            "hydroml.version": hydroml.__version__,
            "hydroml.data_digest": self.digest,
            "hydroml.metric": self.leaderboard.metric,
        } | ({"hydroml.winner": outcome.winner} if outcome.winner else {})

    def store(self, remarks: Sequence[Message]) -> Stored:
        """The alias moves only when the run is whole."""
        name, study, folder = self.config.name, self.config.study, self.files.folder / "run"
        # A study without a model has its name checked too: its runs would hide those of a model of that name.
        owners = {name: None} | {name + own.suffix: name for own in self.outcome.models if own.suffix}
        progress("Recording", 0, 1)
        with open_store(self.workspace, *owners) as client:
            for model, owner in owners.items():
                registry.check_name(client, model, study, owner)
            experiment = experiment_for(client, self.workspace, name, study)
            with runs.tracked(client, experiment, name, self._run_tags()) as run:
                self._log(client, run)
                folders, pictures = self._save_models(run, folder), self.files.pictures
                origin = self._provenance(run)
                artifacts.write_report(self.opened, self.outcome, pictures, remarks, origin, folder / REPORT)
                runs.log_files(client, run, folder)
                version = (
                    registry.register(client, run, name, folders, self._version_tags()) if folders else None
                )
            alias = champions.nominate(client, self.workspace, name, version) if version else None
            kept = local_report(client, self.workspace, name, run.info.run_id)
        progress("Recording", 1, 1)
        return Stored(run.info.run_id, kept, version, alias)

    def _run_tags(self) -> dict[str, str]:
        tags = self.tags | {runs.ROLE_TAG: "study", "mlflow.source.name": self.opened.path.name}
        tags[runs.NOTE_TAG] = "\n\n".join(self.outcome.findings)[: runs.LONGEST_TAG]
        if (self.files.folder / "run" / OUT_OF_FOLD_TABLE).exists():
            tags[runs.TABLES_TAG] = json.dumps([{"path": OUT_OF_FOLD_TABLE, "type": "table"}])
        return tags | runs.trend_tags(visit_of(self.outcome))

    def _log(self, client: MlflowClient, run: Run) -> None:
        seed = {"seed": self.config.seed}
        trends = {f"trend.{trend.name}": trend.value for trend in self.outcome.trends}
        runs.log_values(client, run, self.opened.settings | seed, self.metrics | trends)
        copy = next((self.files.folder / "run").glob("data.*"), None)
        data = (
            runs.logged_data(self.data, self.digest, f"{run.info.artifact_uri}/{copy.name}") if copy else []
        )
        client.log_inputs(run.info.run_id, data)
        for rank, candidate in enumerate(self.leaderboard.candidates, 1):
            role = self.leaderboard.role(candidate).replace("failed", "candidate")  # its status says that
            tags = {runs.PARENT_TAG: run.info.run_id, runs.ROLE_TAG: role, "hydroml.rank": str(rank)}
            tags |= {"hydroml.warning": candidate.warning} if candidate.warning else {}
            tags |= {runs.COLOUR_TAG: WINNER_COLOUR} if role == "winner" else {}
            seconds = candidate.metrics.get("seconds")
            with runs.tracked(client, run.info.experiment_id, candidate.name, tags, seconds) as child:
                curves = {f"curve.{name}": curve for name, curve in candidate.curves.items()}
                runs.log_values(client, child, {**candidate.parameters, **seed}, candidate.metrics, curves)
                client.log_inputs(child.info.run_id, data)
                runs.log_files(client, child, artifacts.candidate_folder(self.files.folder, rank))
            if not candidate.metrics:
                client.set_terminated(child.info.run_id, "FAILED")
            self._log_trials(client, child, candidate)

    def _log_trials(self, client: MlflowClient, parent: Run, candidate: CandidateResult) -> None:
        tags = {runs.PARENT_TAG: parent.info.run_id, runs.ROLE_TAG: "trial"}
        ranked = sorted(
            enumerate(candidate.trials, 1), key=lambda own: (math.isnan(own[1].loss), own[1].loss)
        )
        for number, trial in sorted(ranked[:MOST_TRIALS], key=lambda own: own[0]):
            name = f"{candidate.name} trial {number}"
            with runs.tracked(client, parent.info.experiment_id, name, tags, trial.seconds) as run:
                runs.log_values(client, run, trial.settings, {"inner_loss": trial.loss})
            if math.isnan(trial.loss):
                client.set_terminated(run.info.run_id, "FAILED")

    def _save_models(self, run: Run, folder: Path) -> dict[str, str]:
        folders = {}
        for model, proto in zip(self.outcome.models, self.files.protos, strict=True):
            name = self.config.name + model.suffix
            card = ModelCard(
                name=name,
                study=self.config.study,
                winner=self.outcome.winner or "",
                metric=self.leaderboard.metric,
                metrics=self.metrics,
                results=self.outcome.results,
                run_id=run.info.run_id,
                data_digest=self.digest,
                seed=self.config.seed,
                extras={CARD_KEY: self.config.remembered_reading()},
            )
            stamp(proto, model.carded(card))
            folders[name] = f"model{model.suffix}"
            runs.save_model(proto, folder / folders[name])
        return folders

    def _version_tags(self) -> dict[str, str]:
        main = self.outcome.models[0]
        sides = [
            ", ".join(sorted(labelled(port.name, port.unit) for port in side))
            for side in (main.inputs, main.outputs)
        ]
        score = json.dumps(self.metrics.get(self.leaderboard.metric))
        return self.tags | {
            registry.INTERFACE_TAG: " -> ".join(sides)[:5000],
            registry.FINGERPRINT_TAG: fingerprint(self.opened, self.data),
            "hydroml.score": score,
        }

    def _provenance(self, run: Run) -> dict[str, Any]:
        return {
            "Data": [file.name for file in self.data.files],
            "Rows used": len(self.data),
            "Data digest": self.digest,
            "MLflow run": run.info.run_id,
            "Made": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC by hydroml {hydroml.__version__}",
        }
