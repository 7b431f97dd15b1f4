"""Applies the gate to a registered version, records the decision in MLflow, and acts on it."""

import json
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

from mlflow import MlflowClient
from mlflow.entities.model_registry import ModelVersion
from mlflow.exceptions import MlflowException

from hydroml.arrays import Mask
from hydroml.errors import message
from hydroml.lifecycle.gate.rule import Decision, decide
from hydroml.lifecycle.result import RECORD_FILE
from hydroml.lifecycle.tracking import champions, registry, runs
from hydroml.lifecycle.tracking.local_copy import local_report
from hydroml.lifecycle.workspace import Workspace, write_atomically
from hydroml.report.page import with_decision
from hydroml.report.parts import after_number, shown
from hydroml.report.tables import save_csv
from hydroml.studies.out_of_fold import Foresight, OutOfFoldRecord, Version
from hydroml.studies.study_file import StudyFile
from hydroml_serve.models.model import Model

PROMOTED, REFUSED = "promoted", "refused"
REASON_TAG = "hydroml.reason"
HEALTHY_TAG = "hydroml.healthy"  # on a version: the user has called its rows healthy


def _record(client: MlflowClient, entry: ModelVersion) -> OutOfFoldRecord | None:
    if registry.FINGERPRINT_TAG not in entry.tags:
        return None
    with tempfile.TemporaryDirectory() as folder:
        try:
            file = client.download_artifacts(str(entry.run_id), RECORD_FILE, folder)
            return OutOfFoldRecord.from_bytes(Path(file).read_bytes())
        except (FileNotFoundError, BadZipFile, ValueError, EOFError):
            return None
        except MlflowException:
            # A server that is down must fail the job, and not refuse the version for good.
            listed = client.list_artifacts(str(entry.run_id), RECORD_FILE.partition("/")[0])
            if any(item.path == RECORD_FILE for item in listed):
                raise
            return None


def _version(client: MlflowClient, entry: ModelVersion) -> Version | None:
    if (record := _record(client, entry)) is None:
        return None
    models = {
        model.removeprefix(entry.name): Model(registry.model_file(client, model, number))
        for model, number in registry.family(client, entry.name, int(entry.version)).items()
    }
    return Version(models, record)


def _vouched(client: MlflowClient, known: dict[int, ModelVersion], rows: OutOfFoldRecord) -> Mask | bool:
    """The rows that an earlier --healthy covered. They stay healthy even if that version was refused."""
    latest = next((entry for entry in reversed(known.values()) if HEALTHY_TAG in entry.tags), None)
    record = _record(client, latest) if latest else None
    return record is not None and rows.rows_in(record) >= 0


def _verdict(client: MlflowClient, opened: StudyFile, version: int, rival: int) -> Decision:
    if rival == version:
        return Decision(True, message("gate_first"))
    known = registry.versions(client, opened.config.name)
    champion, challenger = _version(client, known[rival]), _version(client, known[version])
    if not (champion and challenger):
        return Decision(False, message("gate_no_evidence", version=version if champion else rival))
    return decide(
        opened.study, champion, challenger, _vouched(client, known, challenger.record), opened.config.gate
    )


def settle(
    client: MlflowClient, workspace: Workspace, opened: StudyFile, version: int, healthy: bool
) -> dict[str, Any]:
    """Decides on `version`, and returns the decision as plain JSON. If interrupted, it is safe to repeat."""
    name = opened.config.name
    if healthy:
        client.set_model_version_tag(name, str(version), HEALTHY_TAG, "true")
    champion = None
    # A job in another workspace does not share this model's lock, and may have promoted meanwhile.
    while champion != (champion := registry.aliases(client, name)[registry.CHAMPION]):
        verdict = _verdict(client, opened, version, champion)
    decision = asdict(verdict) | {"reason": verdict.reason.text, "advice": verdict.reason.cure}
    decision |= {"code": verdict.reason.code, "champion": champion}
    decision["foresight"] = [_foresight_text(failure) for failure in verdict.failures]
    word = PROMOTED if verdict.promoted else REFUSED
    run_id = str(client.get_model_version(name, str(version)).run_id)
    _log_decision(client, run_id, word, decision)
    if (report := local_report(client, workspace, name, run_id)).exists():
        headline = message("gate_in_report", version=version, word=word, reason=verdict.reason.text).text
        sentences = [headline, verdict.reason.cure, *decision["foresight"]]
        write_atomically(report, with_decision(report.read_text(encoding="utf-8"), sentences).encode())
        if not client.get_run(run_id).info.artifact_uri.startswith(report.parent.as_uri()):
            client.log_artifact(run_id, str(report))
    if verdict.promoted and champion != version:
        champions.set_champion(client, workspace, name, version, champion)
    client.set_model_version_tag(name, str(version), REASON_TAG, verdict.reason.text[:5000])
    client.set_model_version_tag(name, str(version), registry.DECISION_TAG, word)
    return decision


def _foresight_text(failure: Foresight) -> str:
    if failure.lead is None:
        return message("champion_missed", failure=failure.failure).text
    return message(
        "champion_warned",
        failure=failure.failure,
        lead=shown(failure.lead, 3),
        unit=after_number(failure.unit),
    ).text


def _log_decision(client: MlflowClient, run_id: str, word: str, decision: dict[str, Any]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        text = json.dumps(decision, indent=1, ensure_ascii=False)
        Path(folder, "decision.json").write_text(text, encoding="utf-8")
        for key in "figures", "drift", "events":
            if records := decision[key]:
                columns = {title: [record[title] for record in records] for title in records[0]}
                save_csv(columns, Path(folder, f"{key}.csv"))
        client.log_artifacts(run_id, folder, RECORD_FILE.partition("/")[0])
    metrics = {f"gate.{key}_rows": count for key, count in decision["rows"].items()}
    for own in decision["figures"]:
        metrics |= {
            f"gate.{own['data']}.{own['quantity']}.{k}": own[k] for k in ("champion", "challenger", "p")
        }
    metrics |= {f"drift.{own['column']}": own["distance"] for own in decision["drift"]}
    runs.log_values(client, client.get_run(run_id), {}, metrics | {"gate.promoted": word == PROMOTED})
    client.set_tag(run_id, registry.DECISION_TAG, word)
    client.set_tag(run_id, REASON_TAG, decision["reason"][:5000])
