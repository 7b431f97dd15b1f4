"""What an earlier run has left in a workspace, for a front end to show. Importing this costs no MLflow."""

import json
from dataclasses import dataclass
from pathlib import Path

from hydroml.errors import InputError
from hydroml.lifecycle.result import REPORT
from hydroml.lifecycle.stored_model import StoredModel
from hydroml.lifecycle.workspace import PathLike, Workspace
from hydroml_serve.models import layout


@dataclass(frozen=True)
class FinishedRun:
    """One run of a study, with its files on this machine. `FinishedRun.open` finds it.

    Parameters
    ----------
    folder
        The folder of its files. It holds the study file as `study.yaml`.
    report
        Its HTML report.
    metric
        The name of the score that ranks the candidates.
    findings
        The answer in sentences. A run of release 0.1.0 has these, and the notes, only in its report.
    notes
        Its notes and warnings.
    plots
        Each PNG file with its caption, the main one first.
    tables
        The files of its tables.
    models
        Each `StoredModel` by name, the main one first. A diagnosis has none.
    candidates
        The metrics of each, best first.
    roles
        For each candidate: `"winner"`, `"baseline"` or `"candidate"`.
    candidate_plots
        Each candidate's PNG files.

    Examples
    --------
    >>> run = FinishedRun.open("unit1", hydroml.list_runs("unit1").run_id.iloc[0])
    >>> run.findings, list(run.plots)
    """

    folder: Path
    report: Path
    metric: str
    findings: list[str]
    notes: list[str]
    plots: dict[Path, str]
    tables: list[Path]
    models: dict[str, StoredModel]
    candidates: dict[str, dict[str, float]]
    roles: dict[str, str]
    candidate_plots: dict[str, list[Path]]

    @staticmethod
    def open(name: str, run_id: str, *, workspace: PathLike | None = None) -> "FinishedRun":
        """Files that a tracking server keeps are first copied into the workspace."""
        from hydroml.lifecycle.tracking import registry
        from hydroml.lifecycle.tracking.artifacts import SUMMARY
        from hydroml.lifecycle.tracking.runs import PARENT_TAG, ROLE_TAG

        with registry.opened(name, workspace) as (client, place):
            if not (run := registry.find_run(client, run_id)):
                raise InputError("no_such_run", run_id=run_id, folder=place.root)
            children = client.search_runs([run.info.experiment_id], f"tags.`{PARENT_TAG}` = '{run_id}'")
            for own in run, *children:
                folder = _folder(place, name, own.info.run_id)
                if not own.info.artifact_uri.startswith("file:") and not _pictures(folder):
                    folder.mkdir(parents=True, exist_ok=True)
                    client.download_artifacts(own.info.run_id, "", str(folder))
            made = [number for number, own in registry.versions(client, name).items() if own.run_id == run_id]
            family = registry.family(client, name, made[0]) if made else {}
            candidates = registry.leaderboard(client, run)
        folder = _folder(place, name, run_id)
        if (folder / SUMMARY).exists():
            summary = json.loads((folder / SUMMARY).read_bytes())
            plots = {folder / plot["file"]: plot["caption"] for plot in summary["plots"]}
        else:
            summary, plots = {}, {file: file.stem for file in sorted(folder.glob("plots/*.png"))}
        files = {own: folder / f"model{own.removeprefix(name)}" / layout.MODEL_FILE for own in sorted(family)}
        pictures = {own.info.run_name: _pictures(_folder(place, name, own.info.run_id)) for own in children}
        return FinishedRun(
            folder,
            folder / REPORT,
            run.data.tags.get("hydroml.metric", ""),
            summary.get("findings", []),
            summary.get("notes", []),
            {file: caption for file, caption in plots.items() if file.exists()},
            sorted(folder.glob("tables/*")),
            {own: StoredModel(own, family[own], file) for own, file in files.items() if file.exists()},
            candidates,
            {own.info.run_name: own.data.tags[ROLE_TAG] for own in children},
            {own: pictures[own] for own in candidates if pictures[own]},
        )


def _pictures(folder: Path) -> list[Path]:
    """A candidate's lie at the top of its folder, or under plots/ in an older run."""
    return sorted(folder.glob("*.png")) or sorted(folder.glob("plots/*.png"))


def _folder(workspace: Workspace, name: str, run_id: str) -> Path:
    return workspace.artifacts / name / run_id / "artifacts"
