"""The buttons below a form, and the progress and the end of its run."""

import base64
import json
import time
from dataclasses import dataclass
from pathlib import Path

import streamlit as st

import hydroml
from hydroml.app import form_words, plain_text, study_files, uploads
from hydroml.app.faults import draft_of
from hydroml.app.jobs import BackgroundRun
from hydroml.app.slots import Form
from hydroml.app.sources import UPLOAD, DataFolder
from hydroml.errors import Message, message, quoted
from hydroml.extension import Draft, Key
from hydroml.journal import capture_notes


@dataclass
class Watched:
    """A run that this browser tab has seen going on. Only such a tab shows how it ended."""

    job: BackgroundRun
    study: Key | None = None  # with the draft, if the run was started in this tab
    draft: Draft | None = None
    ended: bool = False

    def failure(self) -> list[Message | str]:
        if not self.ended or self.job.run_id:
            return []
        remarks = [form_words.of_study(own, self.study) if self.study else own for own in self.job.remarks]
        return [*[message("run_failed", name=self.job.name)] * (not self.job.stopping), *remarks]


def show_buttons(form: Form, said: list[Message], source: DataFolder) -> None:
    """The buttons are always there, since the click on one may itself bring the last value that was typed."""
    draft = draft_of(form)
    with st.container():
        plain_text.remarks(said or _about_files(draft, source))
    with st.container(horizontal=True):
        run = st.button(
            "Run", type="primary", disabled=bool(BackgroundRun.latest and BackgroundRun.latest.running)
        )
        check, save = st.button("Check the data"), st.button("Save the study file")
    with st.container(), plain_text.errors():
        if said and (run or check or save):
            plain_text.remarks([message("form_incomplete")])
        elif check:
            _check(draft, form.key)
        elif save:
            _download(study_files.save(draft), f"{draft.settings['name']}.yaml")
        elif not said and (run or st.session_state.get("asked", [None])[0] == draft):
            _start(draft, form.key, run)
    with st.container():
        if (watched := show_progress()) and watched.draft == draft:
            plain_text.remarks(watched.failure())
    if not said:
        with st.expander("The study file that the form writes"):
            st.code(draft.anchored().text(), "yaml", wrap_lines=True)


def _about_files(draft: Draft, source: DataFolder) -> list[Message]:
    """Warns where the data that would be read may not be the data that the user has in mind."""
    used = [file for own in draft.files() for file in study_files.matches(draft.folder, str(own))]
    names = uploads.tables_in(draft.folder)
    outside = [file for file in used if not file.is_relative_to(draft.folder)]
    said = [
        message("data_elsewhere", path=file) for file in outside if source.uploaded or file.name in names
    ][:3]
    # Only tables count, since a table may in turn name recordings.
    unused = [
        own
        for own in names
        if draft.folder / own not in used and Path(own).suffix.lower() in uploads.SUFFIXES
    ]
    return said + [message("files_unused", names=quoted(unused))] * bool(unused and source.way == UPLOAD)


def _check(draft: Draft, study: Key) -> None:
    with st.spinner("Reading"), capture_notes() as notes:
        try:
            found = hydroml.check(study_files.save(draft))
            st.success(message("data_is_usable").text)
            plain_text.checked(found)
        except hydroml.InputError as error:
            notes.append(error.message)
    plain_text.remarks(form_words.of_study(own, study) for own in notes)


def _download(file: Path, name: str) -> None:
    """A download button would hand out the file as it was before the click, without the field just typed."""
    address = "data:text/yaml;base64," + base64.b64encode(file.read_bytes()).decode()
    link = json.dumps(
        {"href": address, "download": name, "id": time.time_ns()}
    )  # the id makes each click new
    script = f"<script>Object.assign(document.createElement('a'), {link}).click()</script>"
    st.html(script, unsafe_allow_javascript=True)


def _start(draft: Draft, study: Key, pressed: bool) -> None:
    """It asks first if the name is taken, unless this tab has just run the same files under it."""
    name, state = str(draft.settings["name"]), st.session_state
    if pressed:
        with st.spinner("Opening the workspace"):
            models = hydroml.list_models(diagnoses=True)
        same = models[models.name == name]
        for other in same.study[(same.study != study.name) | same.companion_of.notna()]:
            plain_text.remarks([form_words.of_study(message("name_taken", name=name, study=other), study)])
            return
        is_known = state.get("confirmed") == (name, draft.files())
        state["asked"] = draft, [message("name_in_use", name=name)] * (len(same) and not is_known)
    if warnings := state["asked"][1]:
        plain_text.remarks(warnings)
        if not st.button(plain_text.literal(f"Add the run to {name}")):
            return
    state.update(asked=[None], confirmed=(name, draft.files()))
    state["watched"] = Watched(BackgroundRun(name, study_files.save(draft)), study, draft)
    st.rerun()


def show_progress() -> Watched | None:
    watched: Watched | None = st.session_state.get("watched")
    latest = BackgroundRun.latest
    if latest and latest.running and not (watched and watched.job is latest):
        watched = st.session_state["watched"] = Watched(latest)
    if watched and not watched.ended:
        _progress(watched)
    return watched


def show_in_results() -> None:
    with st.container():
        if (watched := show_progress()) and (failure := watched.failure()):
            plain_text.remarks(failure)
            st.button("Dismiss", on_click=lambda: st.session_state.pop("watched", None))


@st.fragment(run_every=1)
def _progress(watched: Watched) -> None:
    job = watched.job
    if not job.running:
        st.session_state["finished"] = job if job.run_id else None
        watched.ended = True
        st.rerun()
    stage, done, total = job.progress
    st.progress(min(done / max(total, 1), 1.0))
    st.text(f"{job.name}: {stage}, {done} of {total}. {time.monotonic() - job.began:.0f} s")
    st.button("Stop", on_click=job.stop, disabled=job.stopping)
