"""The first tab: from files, or from a saved study file, to a filled form."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import streamlit as st

from hydroml.app import faults, fields, forms, plain_text, running, uploads
from hydroml.app.file_preview import own_table
from hydroml.app.guesses import choose_table
from hydroml.app.slots import Form
from hydroml.app.sources import SAMPLE, DataFolder, studies
from hydroml.app.study_files import matches, with_uploaded_data
from hydroml.errors import InputError, Message
from hydroml.extension import Draft
from hydroml.journal import capture_notes, note

WELCOME = """
1. **Upload** a workbook or a CSV file, or take a simulated sample. A saved study file fills the form.
2. Choose the **study**, and pick its columns.
3. **Run** it. Under **Results** you can then explore the model, check new files against it, and download it.
"""


@dataclass
class Editor:
    """One browser tab's forms. Each study keeps its own, whatever data is chosen."""

    forms: dict[str, Form] = field(default_factory=dict)
    study: str = ""
    source: DataFolder | None = None
    seen: set[bytes] = field(default_factory=set)  # the study files in that folder
    members: dict[str, Draft] = field(default_factory=dict)  # of the study file that was opened last
    notes: list[Message] = field(default_factory=list)  # on the last change of data

    def take_edits(self) -> None:
        if self.study in self.forms and self.forms[self.study].take_edits():
            self.notes = []

    def show(self, source: DataFolder | None) -> None:
        if not source:
            st.markdown(WELCOME)
            if any(form.edited for form in self.forms.values()):
                st.info("Your form is kept. It comes back when you have chosen the data.")
            running.show_progress()
            return
        with capture_notes() as notes:
            try:
                self._choose(source)
            except InputError as error:
                notes.append(error.message)
            form = self._form(source.path)
        if notes:
            self.notes = notes
        plain_text.remarks(self.notes)
        said = faults.review(form, faults.draft_of(form).faults())
        with st.container(), plain_text.errors():
            forms.show(form)
        plain_text.heading("Run")
        name = form.root.child("name")
        fields.typed(name, "Name", faults.usual_name(form))
        running.show_buttons(form, said, source)

    def _choose(self, source: DataFolder) -> None:
        """Draws the boxes for the study and the study file, and acts on whatever has changed."""
        files = {file.name: file for file in uploads.files_in(source.path) if uploads.is_study_file(file)}
        state = st.session_state
        picked, member = state.pop("study.opened", None), state.pop("study.member", None)
        try:
            if source != self.source:
                self._arrive(source, list(files.values()))
            elif picked in files:
                self._open(files[picked])
            elif member in self.members:
                self._fill(self.members[member], self.forms[self.study].origin)
            elif "study" in state:
                self.study = state["study"]
        finally:
            self.study = state["study"] = self.study or next(iter(studies()))
            self._boxes(list(files))

    def _boxes(self, files: list[str]) -> None:
        known = studies()
        left, right = st.columns([2, 1], vertical_alignment="bottom") if files else (st.container(), None)
        left.selectbox(
            "Study",
            list(known),
            format_func=lambda own: ": ".join(filter(None, [own, known[own].title])),
            key="study",
        )
        origin = self.forms[self.study].origin if self.study in self.forms else ""
        if right:
            # Each box is emptied once it has acted, so that the same choice can be made again.
            st.session_state.update({"study.opened": None, "study.member": None})
            filled = f"filled from {origin}" if origin else "choose one"
            right.selectbox(
                "Fill the form from a study file", files, None, key="study.opened", placeholder=filled
            )
            if len(self.members) > 1 and origin:
                name = str(self.forms[self.study].settings.get("name"))
                right.selectbox(
                    "Member of its fleet", list(self.members), None, key="study.member", placeholder=name
                )

    def _arrive(self, source: DataFolder, files: list[Path]) -> None:
        """A new study file fills the form. Unless it was uploaded, it replaces nothing that was typed."""
        new = [file for file in files if file.read_bytes() not in self.seen or not source.uploaded]
        self.source, self.seen, self.notes = source, {file.read_bytes() for file in files}, []
        if not new:
            return
        if source.way == SAMPLE:
            self.study = new[0].stem
        if source.uploaded:
            self._open(new[0])
        elif not (self.study in self.forms and self.forms[self.study].edited):
            for file in new:
                with suppress(InputError):  # such as a plant file
                    self._open(file)
                    break

    def _open(self, file: Path) -> None:
        self.members = Draft.read(file)
        self._fill(next(iter(self.members.values())), file.name)

    def _fill(self, draft: Draft, origin: str) -> None:
        if draft.folder.is_relative_to(uploads.home()) or uploads.home().as_posix() in draft.text():
            draft = with_uploaded_data(draft)
        self.study, self.notes = draft.settings["study"], []
        self.forms[self.study] = Form(studies()[self.study], dict(draft.settings), draft.folder, origin)

    def _form(self, folder: Path) -> Form:
        if self.study not in self.forms:
            self.forms[self.study] = form = Form(studies()[self.study], {"study": self.study}, folder)
            if (table := own_table(form.root)) and (names := uploads.tables_in(folder)):
                choose_table(table, names[0])
        elif (form := self.forms[self.study]).folder != folder:
            _move(form, folder, bool(self.source and self.source.uploaded))
        return form


def _move(form: Form, folder: Path, uploaded: bool) -> None:
    """Keeps the settings, and finds the form's table among the files of another folder."""
    before, form.folder = uploads.tables_in(form.folder) if form.folder.exists() else [], folder
    if uploaded:
        form.settings = dict(with_uploaded_data(Draft(form.settings, folder)).settings)
    table, names = own_table(form.root), uploads.tables_in(folder)
    if not (table and table.fits and names):
        return
    old = str(table.parts.get("file") or "")
    # Such as "points (1).csv" or "points-corrected.csv", beside "points.csv".
    alike = re.compile(re.escape(Path(old).stem) + r"[\W_]", re.IGNORECASE)
    added = [name for name in names if name not in before and name not in str(form.settings)]
    corrected = [name for name in added if uploaded and old in before and alike.match(name)]
    # A study file's table may still be uploaded after the others.
    is_awaited = form.origin and old and old not in before
    if corrected or not (is_awaited or (old and matches(folder, old))):
        choose_table(table, new := (corrected or added or names)[0])
        if old:
            note("table_changed", old=old, new=new)
    elif not form.origin:
        choose_table(table, old)
