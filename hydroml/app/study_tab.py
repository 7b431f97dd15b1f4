"""The first tab: from files to a study file, and its run."""

import time
from pathlib import Path

import streamlit as st

import hydroml
from hydroml.app import file_preview, forms, plain_text, uploads
from hydroml.app.drafts import Draft
from hydroml.app.fields import Form, given, keys_in
from hydroml.app.jobs import BackgroundRun
from hydroml.errors import InputError
from hydroml.intake.study_file import overridden
from hydroml.intake.tables.files import is_study_file
from hydroml.journal import capture_notes
from hydroml.lifecycle.workspace import Workspace
from hydroml.report.parts import slug
from hydroml.studies import get_study, study_names
from hydroml.studies.study_file import members
from hydroml.studies.waterway.config import WaterwayConfig

FROM_FILE = "From a study file: waterway, with its hypotheses to tick, or any other study"
WELCOME = """
1. **Upload** a workbook or a CSV file on the left, or take a simulated sample.
2. See how it was read, choose the **study**, and pick its columns.
3. **Run** it. Then explore the chart, compare the candidates and download what you need under **Results**.
"""


def show(workspace: Workspace) -> None:
    folder, draft = None, None
    with st.sidebar:
        st.title("hydroml")
        st.text(f"Workspace: {workspace.root}")
        with plain_text.errors():
            folder = _folder(workspace)
    with st.container(), plain_text.errors():
        if folder:
            draft = _draft(folder)
        else:
            st.markdown(WELCOME)
    with st.container(), plain_text.errors():
        if draft:
            _actions(draft, workspace)
    # Any browser tab shows a run that is going on, but only those that saw it show how it ended.
    if BackgroundRun.latest and BackgroundRun.latest.running:
        st.session_state["job"] = BackgroundRun.latest
        st.session_state["watching"] = True
    if job := st.session_state.get("job"):
        if st.session_state["watching"]:
            _progress(job)
        else:
            plain_text.remarks(job.remarks)


def _folder(workspace: Workspace) -> Path | None:
    source = st.radio("Data", ["Upload", "Upload a folder", "In the workspace", "Simulated sample"])
    if source.startswith("Upload"):
        nested = source != "Upload"
        files = st.file_uploader(
            "A study's folder, with its subfolders" if nested else "Tables, recordings and study files",
            accept_multiple_files="directory" if nested else True,
        )
        if not files:
            return None
        identity = [file.file_id for file in files]
        if st.session_state.get("uploaded", [None])[0] != identity:
            with capture_notes() as notes:
                sent = [(file.name, file.getvalue()) for file in files]
                folder = uploads.store(sent, workspace, nested=nested)
            st.session_state["uploaded"] = identity, folder, notes
        _, folder, notes = st.session_state["uploaded"]
        plain_text.remarks(notes)
        return Path(folder)
    if source == "In the workspace":
        names = [
            folder.relative_to(workspace.root).as_posix() for folder in uploads.folders_with_data(workspace)
        ]
        name = st.selectbox("Folder", names, None, key="folder")
        return workspace.root / name if name else None
    if not (study := st.selectbox("Sample", study_names(), None)):
        return None
    folder = uploads.home(workspace) / "data" / f"sample-{study}"
    if not (folder / f"{study}.yaml").exists():
        with st.spinner("Simulating"):
            hydroml.init(study, folder)
    return folder


def _draft(folder: Path) -> Draft | None:
    files = uploads.files_in(folder)
    study_files = [file for file in files if is_study_file(file)]
    tables = [file for file in files if file not in study_files]
    choices = {f"{name}: {question}": name for name, (question, _) in forms.FORMS.items()} | {FROM_FILE: ""}
    first = len(choices) - 1 if study_files else 0
    study = choices[st.selectbox("Study", list(choices), first, key=f"study.{first}")]
    if not (tables if study else study_files):
        st.info("Add a table." if study else "Add a study file. Each simulated sample has one to start from.")
        return None
    draft = _from_form(study, tables) if study else _from_file(study_files)
    if not draft:
        return None
    with st.expander("Further keys of the study file"):
        text = st.text_area(
            "One on each line. They take the place of those above, and a dot reaches into a key.",
            placeholder="seed: 1\ndata.rows: [0, 500]",
            key=f"further.{study or draft.origin}",
        )
    settings = draft.settings
    for key, value in keys_in(text, "Further keys").items():
        settings = overridden(settings, key, value)
    return Draft(settings, draft.origin)


def _choose(label: str, files: list[Path]) -> Path:
    return files[0].with_name(st.selectbox(label, [file.name for file in files], key=label))


def _from_form(study: str, tables: list[Path]) -> Draft | None:
    st.subheader("How it was read")
    file = _choose("Table", tables)
    if not (sheet := file_preview.read(file, "table")):
        st.info("This is a recording. A study file names the recordings to measure, or an index of them.")
        return None
    form = Form(sheet, tables, study)
    st.subheader("Columns and units")
    own = forms.FORMS[study][1](form)
    st.subheader("Filters")
    filters = form.filters()
    st.subheader("Candidates")
    candidates = form.candidates(get_study(study).config)
    usual = f"{slug(file.stem).strip('_-')[:60] or 'my'}-{study}"
    name = st.text_input("Name of the model", placeholder=usual, key=form.key("name")).strip() or usual
    settings = {"study": study, "name": name, "data": sheet.data, **own, "filters": filters}
    return Draft(given(settings) | {"candidates": candidates}, file.with_name("study.yaml"))


def _from_file(study_files: list[Path]) -> Draft:
    file = _choose("Study file", study_files)
    named = {member.name: member.settings for member in members(file)}
    name = st.selectbox("Member of `for_each`", list(named)) if len(named) > 1 else next(iter(named))
    settings = named[name]
    if str(settings.get("study")).strip().lower() == "waterway":
        config = Draft(settings, file).config()
        assert isinstance(config, WaterwayConfig)
        settings.pop("candidates", None)
        settings["hypotheses"] = forms.hypotheses(config, f"{file}.{file.stat().st_mtime_ns}.{name}")
    return Draft(settings, file)


def _actions(draft: Draft, workspace: Workspace) -> None:
    try:
        text, name = draft.text(), draft.config().name
    except InputError:
        if not draft.origin.exists():
            st.info("The form above writes a study file, which cannot run until this is mended there:")
        raise
    with st.expander("The study file"):
        st.code(text, "yaml", wrap_lines=True)
    with st.container(horizontal=True):
        run = st.button(
            "Run", type="primary", disabled=bool(BackgroundRun.latest and BackgroundRun.latest.running)
        )
        check = st.button("Check the data")
        st.download_button("Save the study file", text, f"{name}.yaml", on_click="ignore")
    if check:
        with st.spinner("Reading"):
            plain_text.checked(hydroml.check(draft.save(workspace), workspace=workspace.root))
    if run:
        st.session_state.update(job=BackgroundRun(name, draft.save(workspace), workspace), watching=True)


@st.fragment(run_every=1)
def _progress(job: BackgroundRun) -> None:
    if not job.running:
        st.session_state.update(watching=False, finished=job.name if job.succeeded else None)
        st.rerun()
    stage, done, total = job.progress
    st.progress(min(done / max(total, 1), 1.0))
    st.text(f"{job.name}: {stage}, {done} of {total}. {time.monotonic() - job.began:.0f} s")
    st.button("Stop", on_click=job.stop, disabled=job.stopping)
