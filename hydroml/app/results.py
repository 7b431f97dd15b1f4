"""The second tab: what a run found, its candidates, the versions, and the files to take away."""

import csv
import tempfile
from itertools import islice
from pathlib import Path
from typing import Any

import streamlit as st

import hydroml
from hydroml.app import drafts, explorer, plain_text
from hydroml.journal import capture_notes
from hydroml.lifecycle.export.forms import KINDS
from hydroml.lifecycle.tracking.history import StoredRun, stored_run, studied
from hydroml.lifecycle.workspace import Workspace

SHOWN_ROWS = 300
EXPORTS = [
    ("vba", ".bas", "Macro for Excel"),
    ("table", ".xlsx", "Cam table as a workbook"),
    ("table", ".csv", "Cam table as CSV"),
]
_stored = st.cache_resource(show_spinner=False, max_entries=10)(stored_run)


def show(workspace: Workspace) -> None:
    if not (names := studied(workspace)):
        st.info("Nothing has been run in this workspace yet.")
        return
    left, right = st.columns(2)
    name = left.selectbox("Model or diagnosis", names, key="results.name")
    with st.spinner("Opening the workspace"):
        found = hydroml.compare(name, workspace=workspace.root)
    versions = {entry["version"]: entry for entry in reversed(found["versions"])}
    chosen = None
    if versions:
        # Under a new key after each run, so that the box shows the newest version.
        chosen = versions[right.selectbox("Version", list(versions), key=f"version.{found['run_id']}")]
    run_id = (chosen or found)["run_id"]
    run = _stored(name, run_id, workspace)
    if chosen:
        _standing(name, chosen, workspace)
    plain_text.remarks(note for note in run.notes if note.startswith("W"))
    st.text("\n".join(run.findings))
    if notes := [note for note in run.notes if not note.startswith("W")]:
        with st.expander(f"Notes of the run ({len(notes)})"):
            plain_text.remarks(notes)
    parts = {
        "Plots": lambda: _plots(run),
        "Explore": lambda: explorer.show(run.models),
        "Candidates": lambda: _candidates(run, found["metric"]),
        "Tables": lambda: _tables(run),
        "Versions": lambda: _versions(found, workspace),
        "Downloads": lambda: _downloads(name, run_id, run, chosen, workspace),
    }
    if not chosen:
        del parts["Explore"], parts["Versions"]
    if not run.candidates:
        del parts["Candidates"]
    tabs = st.tabs(list(parts), key=f"part.{len(parts)}", on_change="rerun")
    for tab, part in zip(tabs, parts.values(), strict=True):
        if tab.open:
            with tab, plain_text.errors():
                part()


def _change(action: Any, *arguments: object, workspace: Workspace) -> None:
    """A button's callback, which runs before the page is drawn."""
    with capture_notes() as remarks:
        try:
            action(*arguments, workspace=workspace.root)
        except Exception as error:
            remarks.append(plain_text.told(error))
    st.session_state["changed"] = remarks


def _standing(name: str, entry: dict[str, Any], workspace: Workspace) -> None:
    role = " and ".join(entry["aliases"])
    with st.container(horizontal=True, vertical_alignment="center"):
        st.text(f"{name} version {entry['version']} is {f'the {role}' if role else 'not in service'}.")
        if "champion" not in entry["aliases"]:
            st.button(
                "Promote",
                type="primary",
                on_click=lambda: _change(hydroml.promote, name, entry["version"], workspace=workspace),
            )
    with st.container():
        plain_text.remarks(st.session_state.pop("changed", []))


def _download(label: str, file: Path, name: str | None = None) -> None:
    st.download_button(label, file.read_bytes, name or file.name, key=f"get.{file}", on_click="ignore")


def _plots(run: StoredRun) -> None:
    for k, picture in enumerate(run.pictures):
        if k % 2 == 0:
            cells = st.columns(2, gap="large")
        with cells[k % 2]:
            st.image(picture.png, width="stretch", output_format="PNG")
            st.text(picture.caption)
            with st.container(horizontal=True):
                for file in picture.files:
                    _download(file.suffix[1:].upper(), file)


def _candidates(run: StoredRun, metric: str) -> None:
    st.caption("Best first. A model's candidates are scored on data that each was not fitted on.")
    rows = []
    for name, metrics in run.candidates.items():
        keys = sorted(metrics, key=lambda key: (key != metric, key == "seconds", key))
        role = run.roles[name].replace("candidate", "") if metrics else "failed"
        rows.append({"candidate": name, "": role} | {key: metrics[key] for key in keys})
    plain_text.records(rows, 3)
    names = list(run.candidate_plots)
    for k, (label, cell) in enumerate(zip(("Look at", "Beside")[: len(names)], st.columns(2), strict=False)):
        for plot in run.candidate_plots[cell.selectbox(label, names, k)]:
            cell.image(plot, width="stretch")


def _tables(run: StoredRun) -> None:
    tables = {file.stem: file for file in run.tables}
    if not (name := st.selectbox("Table of results", list(tables))):
        return
    if tables[name].suffix == ".csv":
        with tables[name].open(encoding="utf-8", newline="") as stream:
            header, *rows = islice(csv.reader(stream), SHOWN_ROWS + 2)
        plain_text.table(header, ([_number(cell) for cell in row] for row in rows[:SHOWN_ROWS]))
        if len(rows) > SHOWN_ROWS:
            st.caption(f"These are the first {SHOWN_ROWS} rows.")
    _download("Download the table", tables[name])


def _number(cell: str) -> str | float:
    try:
        return float(cell)
    except ValueError:
        return cell


def _versions(found: dict[str, Any], workspace: Workspace) -> None:
    rows = [
        {
            "version": entry["version"],
            "alias": ", ".join(entry["aliases"]),
            "winner": entry["winner"],
            found["metric"]: entry["score"],
            "data": (entry["data_digest"] or "")[:8],
            "made (UTC)": entry["created"][:16].replace("T", " "),
        }
        for entry in reversed(found["versions"])
    ]
    plain_text.records(rows, 3)
    st.caption("Two scores can be compared only where the data is the same.")
    st.button(
        "Undo the last promotion",
        on_click=lambda: _change(hydroml.rollback, found["name"], workspace=workspace),
    )


# `run_id` is there for the cache alone: it is that of the champion.
@st.cache_data(show_spinner="Exporting", max_entries=30)
def _export(name: str, run_id: str, kind: str, suffix: str, root: Path) -> tuple[bytes, list[str]]:
    with tempfile.TemporaryDirectory() as folder, capture_notes() as remarks:
        file = hydroml.export(name, kind, output=Path(folder) / f"export{suffix}", workspace=root)
        return file.read_bytes(), list(map(str, remarks))


def _downloads(
    name: str, run_id: str, run: StoredRun, entry: dict[str, Any] | None, workspace: Workspace
) -> None:
    own = drafts.study_file_of(run_id, workspace)
    with st.container(horizontal=True):
        if run.report.exists():
            _download("Report", run.report, f"{name}.html")
        if (study_file := own if own.exists() else run.folder / "study.yaml").exists():
            _download("Study file", study_file, f"{name}.yaml")
        if own.exists() and (folder := drafts.uploads_of(own, workspace)):
            label = "Study file with its data, for another machine"
            st.download_button(label, lambda: drafts.bundle(own, folder), f"{name}.zip", on_click="ignore")
    if own.exists():
        st.code(f'hydroml run "{name}.yaml" --workspace "{workspace.root}"', None, wrap_lines=True)
    else:
        st.caption(
            "This run was not started here, so its study file belongs in the folder that it came from."
        )
    in_service = entry and "champion" in entry["aliases"]
    for model, file in run.models.items():
        st.text(model)
        card, remarks = explorer.loaded(file).card, []
        offered = [export for export in EXPORTS if KINDS[export[0]][0] in card.extras]
        with st.container(horizontal=True):
            _download("ONNX file", file, f"{model}.onnx")
            for kind, suffix, label in offered if in_service else ():
                content, notes = _export(model, run_id, kind, suffix, workspace.root)
                st.download_button(label, content, model + suffix, key=model + suffix, on_click="ignore")
                remarks += notes
        plain_text.remarks(remarks)
        if card.study == "hillchart" and not offered:
            st.caption("A macro for Excel needs a polynomial among the candidates, such as hermite.")
        if offered and not in_service:
            st.caption("Macros and cam tables are made from the champion. Promote this version to get them.")
