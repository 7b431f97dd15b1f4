"""Lets the user choose a folder of data: uploads, a folder in the workspace, or a simulated sample."""

from dataclasses import dataclass
from pathlib import Path

import streamlit as st

import hydroml
from hydroml.app import plain_text, uploads
from hydroml.extension import Key
from hydroml.journal import capture_notes

UPLOAD, UPLOAD_FOLDER, WORKSPACE, SAMPLE = WAYS = (
    "Upload",
    "Upload a folder",
    "In the workspace",
    "Simulated sample",
)

studies = st.cache_resource(show_spinner="Loading the studies")(Key.of_studies)


@dataclass(frozen=True)
class DataFolder:
    path: Path
    way: str

    @property
    def uploaded(self) -> bool:
        return self.way in (UPLOAD, UPLOAD_FOLDER)


def choose(key: str) -> DataFolder | None:
    way = st.radio("Data", WAYS, horizontal=True, key=f"{key}.way")
    with st.container(), plain_text.errors():
        if way == WORKSPACE:
            root = uploads.workspace()
            names = [folder.relative_to(root).as_posix() for folder in uploads.folders_with_data()]
            name = st.selectbox("Folder", names, None, key=f"{key}.folder")
            folder = root / name if name else None
        elif way == SAMPLE:
            folder = _sample(st.selectbox("Sample", list(studies()), None, key=f"{key}.sample"))
        else:
            folder = _uploaded(f"{key}.{way}", nested=way == UPLOAD_FOLDER)
        return DataFolder(folder, way) if folder else None
    return None


def _uploaded(key: str, nested: bool) -> Path | None:
    files = st.file_uploader(
        "A folder, with its subfolders" if nested else "Tables, recordings and study files",
        accept_multiple_files="directory" if nested else True,
        key=key,
    )
    if not files:
        return None
    identity = [file.file_id for file in files]
    if st.session_state.get(f"{key}.stored", [None])[0] != identity:
        with capture_notes() as notes:
            folder = uploads.store([(file.name, file.getvalue()) for file in files], nested=nested)
        st.session_state[f"{key}.stored"] = identity, folder, notes
    _, folder, notes = st.session_state[f"{key}.stored"]
    plain_text.remarks(notes)
    return folder


def _sample(study: str | None) -> Path | None:
    if not study:
        return None
    folder = uploads.home() / "data" / f"sample-{study}"
    if not (folder / f"{study}.yaml").exists():
        with st.spinner("Simulating"):
            hydroml.init(study, folder)
    return folder
