"""What earlier runs have left in a workspace, for a front to show."""

import base64
import json
import re
from dataclasses import dataclass
from html import unescape
from pathlib import Path

from hydroml.lifecycle.workspace import Workspace
from hydroml_serve.models import layout


@dataclass(frozen=True)
class Picture:
    caption: str
    png: bytes
    files: list[Path]  # one for each format; none if a tracking server keeps them


@dataclass(frozen=True)
class StoredRun:
    folder: Path
    report: Path
    findings: list[str]
    notes: list[str]  # the warnings among them
    pictures: list[Picture]  # the main one first
    tables: list[Path]
    models: dict[str, Path]  # the main one first
    candidates: dict[str, dict[str, float]]  # best first
    roles: dict[str, str]  # "winner", "baseline" or "candidate"
    candidate_plots: dict[str, list[Path]]


Told = tuple[list[str], list[str], list[Picture]]  # findings, notes and pictures


def _formats(png: Path) -> list[Path]:
    return sorted(png.parent.glob(f"{png.stem}.*"))


def _from_summary(file: Path) -> Told:
    summary = json.loads(file.read_bytes())
    plots = [(plot["caption"], file.parent / plot["file"]) for plot in summary["plots"]]
    pictures = [Picture(caption, png.read_bytes(), _formats(png)) for caption, png in plots if png.exists()]
    return summary["findings"], summary["notes"], pictures


def _from_report(file: Path) -> Told:
    """For a run of release 0.1.0, and one whose other files a tracking server keeps."""
    page = file.read_text(encoding="utf-8") if file.exists() else ""
    formats = {png.read_bytes(): _formats(png) for png in file.parent.glob("plots/*.png")}
    return (
        [unescape(text) for text in re.findall("<li>([^<]*)", page.partition("</ul>")[0])],
        [unescape(code + text).strip() for code, text in re.findall("<b>([^<]*)</b>([^<]*)", page)],
        [
            Picture(unescape(caption), png := base64.b64decode(content), formats.get(png, []))
            for caption, content in re.findall('<img alt="([^"]*)" src="[^,]*,([^"]*)', page)
        ],
    )


def studied(workspace: Workspace) -> list[str]:
    """The names that have a run, the latest first. A diagnosis is among them, and a companion is not."""
    folders = {folder.parents[1] for folder in workspace.artifacts.glob("*/*/artifacts")}
    return [folder.name for folder in sorted(folders, key=lambda folder: -folder.stat().st_mtime)]


def stored_run(name: str, run_id: str, workspace: Workspace) -> StoredRun:
    from hydroml.lifecycle.result import REPORT
    from hydroml.lifecycle.tracking import registry
    from hydroml.lifecycle.tracking.artifacts import SUMMARY
    from hydroml.lifecycle.tracking.runs import PARENT_TAG, ROLE_TAG

    def folder_of(run: str) -> Path:
        return workspace.artifacts / name / run / "artifacts"

    with registry.opened(name, workspace.root) as (client, _):
        run = client.get_run(run_id)
        candidates = registry.leaderboard(client, run)
        children = client.search_runs([run.info.experiment_id], f"tags.`{PARENT_TAG}` = '{run_id}'")
    plots = {
        child.info.run_name: sorted(folder_of(child.info.run_id).glob("plots/*.png")) for child in children
    }
    folder = folder_of(run_id)
    told = _from_summary(folder / SUMMARY) if (folder / SUMMARY).exists() else _from_report(folder / REPORT)
    models = sorted(folder.glob(f"model*/{layout.MODEL_FILE}"))
    return StoredRun(
        folder,
        folder / REPORT,
        *told,
        sorted(folder.glob("tables/*")),
        {name + file.parent.name.removeprefix("model"): file for file in models},
        candidates,
        {child.info.run_name: child.data.tags[ROLE_TAG] for child in children},
        {candidate: plots[candidate] for candidate in candidates if plots[candidate]},
    )
