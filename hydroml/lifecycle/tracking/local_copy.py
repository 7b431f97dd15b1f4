"""The files of a run that its result reads, in the workspace even if the store is on another machine."""

from pathlib import Path

from mlflow import MlflowClient

from hydroml.lifecycle.result import LEADERBOARD, OUT_OF_FOLD, REPORT
from hydroml.lifecycle.workspace import Workspace


def local_report(client: MlflowClient, workspace: Workspace, name: str, run_id: str) -> Path:
    """The report's path. The leaderboard and the out-of-fold predictions lie beside it."""
    report = workspace.artifacts / name / run_id / "artifacts" / REPORT
    if not report.exists():
        report.parent.mkdir(parents=True, exist_ok=True)
        stored = {item.path for item in client.list_artifacts(run_id)}
        for file in filter(stored.__contains__, (LEADERBOARD, OUT_OF_FOLD, REPORT)):
            client.download_artifacts(run_id, file, str(report.parent))
    return report
