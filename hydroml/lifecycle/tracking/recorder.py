"""Stores what a study found: exports its models, logs its runs and registers a version."""

import json
import math
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Run
from onnx import ModelProto

import hydroml
from hydroml.errors import Message
from hydroml.intake.dataset import Dataset
from hydroml.journal import progress
from hydroml.lifecycle.export.onnx_file import stamp, to_onnx
from hydroml.lifecycle.result import REPORT
from hydroml.lifecycle.tracking import artifacts, champions, inputs, registry, runs
from hydroml.lifecycle.tracking.fingerprint import fingerprint
from hydroml.lifecycle.tracking.local_copy import local_report
from hydroml.lifecycle.tracking.store import STUDY_TAG, experiment_for, open_store
from hydroml.lifecycle.workspace import Workspace
from hydroml.report.parts import labelled
from hydroml.report.trends import over_runs
from hydroml.report.visits import Visit
from hydroml.selection.leaderboard import CandidateResult
from hydroml.studies.contract import Outcome
from hydroml.studies.study_file import StudyFile
from hydroml_serve.models.card import ModelCard
from hydroml_serve.models.tables.reading import CARD_KEY

MOST_TRIALS = 100  # that become runs, since the store is locked meanwhile


@dataclass(frozen=True)
class Stored:
    run_id: str
    report: Path
    version: int | None
    alias: str | None


class Recorder:
    def __init__(self, opened: StudyFile, data: Dataset, outcome: Outcome, workspace: Workspace) -> None:
        self.opened, self.data, self.workspace = opened, data, workspace
        self.outcome = artifacts.with_importance(outcome, data.units)
        self.config, self.digest = opened.config, data.digest()
        self.leaderboard = outcome.leaderboard
        winner = next((own for own in self.leaderboard.candidates if own.name == outcome.winner), None)
        # A time is no property of the model, and would make two equal models differ.
        self.metrics = {k: v for k, v in (winner.metrics if winner else {}).items() if k != "seconds"} | dict(
            outcome.metrics
        )
        self.visit = Visit(outcome.as_of, {trend.name: trend for trend in outcome.trends})
        self.tags = {
            STUDY_TAG: self.config.study,
            "hydroml.version": hydroml.__version__,
            "hydroml.data_digest": self.digest,
            "hydroml.metric": self.leaderboard.metric,
        } | ({"hydroml.winner": outcome.winner} if outcome.winner else {})

    def store(self, remarks: Sequence[Message]) -> Stored:
        """All slow work comes before the store is locked, and the alias moves only when the run is whole."""
        name = self.config.name
        protos = []
        for done, model in enumerate(self.outcome.models):
            progress("Exporting", done, len(self.outcome.models))
            protos.append(to_onnx(model, name + model.suffix))
            progress("Exporting", done + 1, len(self.outcome.models))
        if self.outcome.trends:
            self._add_trends()
        with tempfile.TemporaryDirectory() as folder:
            staging = Path(folder)
            pictures = artifacts.stage(self.opened, self.data, self.outcome, staging)
            # A diagnosis that was fed sample by sample has nothing to be repeated from.
            if self.outcome.models or len(self.data):
                inputs.save_inputs(self.opened, self.data, staging / "run")
            if self.outcome.record:
                (kept := staging / "run" / registry.RECORD_FILE).parent.mkdir()
                kept.write_bytes(self.outcome.record.to_bytes())
            progress("Recording", 0, 1)
            with open_store(self.workspace) as client:
                for model in self.outcome.models:
                    registry.check_name(
                        client, name + model.suffix, self.config.study, name if model.suffix else None
                    )
                if not self.outcome.models:  # its runs would hide those of a model of the same name
                    registry.check_name(client, name, self.config.study)
                experiment = experiment_for(client, self.workspace, name, self.config.study)
                tags = self.tags | {runs.ROLE_TAG: "study", "mlflow.source.name": self.opened.path.name}
                with runs.tracked(client, experiment, name, tags | runs.trend_tags(self.visit)) as run:
                    self._log(client, run, staging)
                    folders = self._save_models(run, protos, staging / "run")
                    report = staging / "run" / REPORT
                    artifacts.write_report(
                        self.opened, self.outcome, pictures, remarks, self._provenance(run), report
                    )
                    client.log_artifacts(run.info.run_id, str(staging / "run"))
                    version = (
                        registry.register(client, run, name, folders, self._version_tags())
                        if folders
                        else None
                    )
                alias = champions.nominate(client, self.workspace, name, version) if version else None
                kept = local_report(client, self.workspace, name, run.info.run_id)
            progress("Recording", 1, 1)
            return Stored(run.info.run_id, kept, version, alias)

    def _add_trends(self) -> None:
        with open_store(self.workspace) as client:
            visits = [*runs.earlier_visits(client, self.config.name), self.visit]
        if len(visits) > 1:
            plot, listing = over_runs(visits)
            outcome = self.outcome
            self.outcome = replace(
                outcome, plots=[*outcome.plots, plot], listings=[*outcome.listings, listing]
            )

    def _log(self, client: MlflowClient, run: Run, staging: Path) -> None:
        seed = {"seed": self.config.seed}
        trends = {f"trend.{trend.name}": trend.value for trend in self.outcome.trends}
        runs.log_values(client, run, self.opened.settings | seed, self.metrics | trends)
        runs.log_data(client, run, self.data, self.digest)
        for rank, candidate in enumerate(self.leaderboard.candidates, 1):
            role = self.leaderboard.role(candidate).replace("failed", "candidate")  # its status says that
            tags = {runs.PARENT_TAG: run.info.run_id, runs.ROLE_TAG: role, "hydroml.rank": str(rank)}
            tags |= {"hydroml.warning": candidate.warning} if candidate.warning else {}
            with runs.tracked(
                client, run.info.experiment_id, candidate.name, tags, candidate.metrics.get("seconds")
            ) as child:
                runs.log_values(client, child, {**candidate.parameters, **seed}, candidate.metrics)
                runs.log_data(client, child, self.data, self.digest)
                runs.log_curves(
                    client, child, {f"curve.{name}": curve for name, curve in candidate.curves.items()}
                )
                if candidate.plots or candidate.files:
                    folder = artifacts.candidate_folder(staging, rank)
                    # MLflow's Compare page looks for common files at the top level only.
                    for picture in folder.glob("plots/*.png"):
                        shutil.copy(picture, folder)
                    client.log_artifacts(child.info.run_id, str(folder))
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

    def _save_models(self, run: Run, protos: Sequence[ModelProto], folder: Path) -> dict[str, str]:
        folders = {}
        for model, proto in zip(self.outcome.models, protos, strict=True):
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
