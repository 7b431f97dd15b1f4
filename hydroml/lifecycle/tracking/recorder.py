"""Stores what a study found: logs its runs and registers a version."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import DatasetInput, Run

import hydroml
from hydroml.errors import Message
from hydroml.intake.dataset import Dataset
from hydroml.journal import progress
from hydroml.lifecycle.export.onnx_file import stamp
from hydroml.lifecycle.result import OUT_OF_FOLD_TABLE, REPORT
from hydroml.lifecycle.staging import StagedRun, visit_of
from hydroml.lifecycle.tracking import artifacts, champions, registry, runs
from hydroml.lifecycle.tracking.bulk_insert import insert_tree
from hydroml.lifecycle.tracking.fingerprint import fingerprint
from hydroml.lifecycle.tracking.local_copy import local_report
from hydroml.lifecycle.tracking.run_tree import ChildRun, RunContent, log_tree
from hydroml.lifecycle.tracking.store import STUDY_TAG, experiment_for, open_store
from hydroml.lifecycle.workspace import Workspace
from hydroml.report.parts import labelled
from hydroml.selection.leaderboard import CandidateResult
from hydroml.studies.study_file import StudyFile
from hydroml_serve.models.card import ModelCard
from hydroml_serve.models.tables.reading import CARD_KEY

MOST_TRIALS = 100  # that become runs; more would crowd MLflow's pages
WINNER_COLOUR = "#000000"  # MLflow gives the other runs bright colours, at random


@dataclass(frozen=True)
class Stored:
    run_id: str
    report: Path
    version: int | None
    alias: str | None


def _trials(candidate: CandidateResult) -> list[ChildRun]:
    """The best of them, in the order in which they were tried."""
    ranked = sorted(enumerate(candidate.trials, 1), key=lambda own: (math.isnan(own[1].loss), own[1].loss))
    return [
        ChildRun(
            f"{candidate.name} trial {number}",
            {runs.ROLE_TAG: "trial"},
            trial.seconds,
            "FAILED" if math.isnan(trial.loss) else "FINISHED",
            RunContent(runs.as_parameters(trial.settings), runs.as_metrics({"inner_loss": trial.loss})),
        )
        for number, trial in sorted(ranked[:MOST_TRIALS], key=lambda own: own[0])
    ]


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
        trends = {f"trend.{trend.name}": trend.value for trend in self.outcome.trends}
        copy = next((self.files.folder / "run").glob("data.*"), None)
        data = (
            runs.logged_data(self.data, self.digest, f"{run.info.artifact_uri}/{copy.name}") if copy else []
        )
        content = RunContent(
            runs.as_parameters(self.opened.settings | {"seed": self.config.seed}),
            runs.as_metrics(self.metrics | trends),
            data,
            [self._candidate(rank, own, data) for rank, own in enumerate(self.leaderboard.candidates, 1)],
        )
        if not insert_tree(self.workspace, run, content):
            log_tree(client, run, content)

    def _candidate(self, rank: int, candidate: CandidateResult, data: Sequence[DatasetInput]) -> ChildRun:
        role = self.leaderboard.role(candidate).replace("failed", "candidate")  # its status says that
        tags = {runs.ROLE_TAG: role, "hydroml.rank": str(rank)}
        tags |= {"hydroml.warning": candidate.warning} if candidate.warning else {}
        tags |= {runs.COLOUR_TAG: WINNER_COLOUR} if role == "winner" else {}
        curves = {f"curve.{name}": curve for name, curve in candidate.curves.items()}
        content = RunContent(
            runs.as_parameters({**candidate.parameters, "seed": self.config.seed}),
            runs.as_metrics({**candidate.metrics, **curves}),
            data,
            _trials(candidate),
        )
        seconds, status = candidate.metrics.get("seconds", 0), "FINISHED" if candidate.metrics else "FAILED"
        files = artifacts.candidate_folder(self.files.folder, rank)
        return ChildRun(candidate.name, tags, seconds, status, content, files)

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
