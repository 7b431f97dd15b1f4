"""The files to take away from a run. Each has the model's name and its version in its own name."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import streamlit as st

import hydroml
from hydroml.app import plain_text, study_files, uploads
from hydroml.extension import FinishedRun, StoredModel
from hydroml.journal import capture_notes

EXPORTS = [
    ("vba", ".bas", "Macro for Excel"),
    ("table", ".xlsx", "Lookup table as a workbook"),
    ("table", ".csv", "Lookup table as CSV"),
]


@dataclass(frozen=True)
class ShownRun:
    run: FinishedRun
    run_id: str
    stem: str  # for its downloads: such as "unit1-v3", or with its time for a diagnosis


def stem_of(model: StoredModel) -> str:
    return f"{model.name}-v{model.version}"


def button(label: str, content: Path | bytes, name: str) -> None:
    data = content.read_bytes if isinstance(content, Path) else content
    st.download_button(label, data, name, key=f"download.{name}", on_click="ignore")


# `file` is there for the cache alone.
@st.cache_data(show_spinner="Exporting", max_entries=30)
def _export(version: str, file: Path, kind: str, suffix: str) -> tuple[bytes, list[str]]:
    with tempfile.TemporaryDirectory() as folder, capture_notes() as remarks:
        made = hydroml.export(version, kind, output=Path(folder) / f"export{suffix}")
        return made.read_bytes(), list(map(str, remarks))


def show(shown: ShownRun) -> None:
    run, stem, own = shown.run, shown.stem, study_files.study_file_of(shown.run_id)
    with st.container(horizontal=True):
        if run.report.exists():
            button("Report", run.report, f"{stem}.html")
        if (study_file := own if own.exists() else run.folder / "study.yaml").exists():
            button("Study file", study_file, f"{stem}.yaml")
        if own.exists() and (folder := study_files.uploads_of(own)):
            label = "Study file with its data, for another machine"
            st.download_button(
                label, lambda: study_files.bundle(own, folder), f"{stem}.zip", on_click="ignore"
            )
    if own.exists():
        st.code(f'hydroml run "{stem}.yaml" --workspace "{uploads.workspace()}"', None, wrap_lines=True)
    else:
        st.caption("This run was not started here. Put its study file in the folder of its data.")
    for model in run.models.values():
        plain_text.heading(f"{model.name}, version {model.version}")
        remarks = []
        with st.container(horizontal=True):
            button("ONNX file", model.file, f"{stem_of(model)}.onnx")
            for kind, suffix, label in EXPORTS:
                if kind in model.exports:
                    content, notes = _export(str(model), model.file, kind, suffix)
                    button(label, content, stem_of(model) + suffix)
                    remarks += notes
        plain_text.remarks(remarks)
