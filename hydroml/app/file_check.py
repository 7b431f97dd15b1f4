"""Checks a new file against a version: its predictions, its scores, and its events over time."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import streamlit as st

import hydroml
from hydroml.app import downloads, form_words, forms, plain_text, sources, uploads
from hydroml.app.explorer import SHARES, labels_of
from hydroml.app.faults import review
from hydroml.app.file_preview import read_table
from hydroml.app.slots import Form
from hydroml.errors import Message
from hydroml.extension import Key, StoredModel
from hydroml.journal import capture_notes

UNKNOWN, HEALTHY, FAULTY = "Not known", "The machine was healthy", "Faults in these periods"
SCORES = {
    "rmse": "RMS error",
    "r2": "R²",
    "bias": "Mean error",
    "max_error": "Largest error",
    "coverage": "Share inside the 95 % interval",
    "in_domain": "Share inside the valid region",
    "rows": "Rows scored",
    "trained_rows": "Rows that it was trained on",
    "rmse_difference": "RMS error less the champion's",
    "rmse_difference_low": "… lower end of its 95 % interval",
    "rmse_difference_high": "… upper end of its 95 % interval",
    "faults": "Known faults",
    "faults_found": "Faults found",
    "delay": "Mean delay, in seconds if the times are dates",
    "false_alarms": "False alarms",
    "events": "Events",
}


@dataclass
class FileCheck:
    answers: pd.DataFrame | None = None
    events: pd.DataFrame | None = None
    scores: list[pd.DataFrame] = field(default_factory=list)
    unscored: str = ""  # why the rows have no scores, which is no fault of a file that is only to be answered
    plot: bytes | None = None
    remarks: list[Message] = field(default_factory=list)

    @contextmanager
    def step(self) -> Iterator[None]:
        """One that fails leaves the others their results."""
        with capture_notes() as said:
            try:
                yield
            except hydroml.InputError as error:
                said.append(error.message)
        self.remarks += [own for own in said if own not in self.remarks]


def _checked(
    model: StoredModel, rivals: list[str], file: Path, reading: dict[str, Any], faults: Any
) -> FileCheck:
    found, name = FileCheck(), str(model)
    with found.step():
        found.answers = hydroml.predict(name, file, reading=reading)
    refusals = list(found.remarks)
    if model.has_events and found.answers is not None:
        with found.step():
            found.events = hydroml.monitor(name, file, reading=reading)

    def score(periods: Any) -> None:
        scores = hydroml.evaluate([*rivals, name], file, faults=periods, reading=reading)
        found.scores.append(scores.drop(columns="run_id"))

    with found.step():
        try:
            score(None)
        except hydroml.InputError as error:
            found.unscored = error.message.text
    if faults is not None:
        with found.step():
            score(faults)
    if found.answers is None:
        # Some files, such as an index of runs, can only be scored.
        found.remarks = [own for own in found.remarks if not (found.scores and own in refusals)]
        return found
    with found.step():
        found.plot = model.plot_over_time(file, reading, found.answers, found.events)
    if "time" not in found.answers and (dates := read_table(file, reading).headers("time")):
        with found.step(), suppress(hydroml.InputError):  # a model may answer for windows, and not for rows
            found.answers = hydroml.predict(name, file, keep=dates, reading=reading)
    return found


def show(models: Mapping[str, StoredModel], champion: int | None) -> None:
    st.caption("Apply this version to another file. Nothing is trained, and the champion does not change.")
    model = models[st.selectbox("Model", list(models))] if len(models) > 1 else next(iter(models.values()))
    if not (source := sources.choose("check")) or not (names := uploads.tables_in(source.path)):
        return
    file = source.path / st.selectbox("File", names)
    reading, said = _reading(source.path)
    rivals = []
    is_rival = champion and champion != next(iter(models.values())).version
    if is_rival and st.checkbox(f"Also score the champion, version {champion}", True):
        rivals = [model.name]
    faults = _known_faults() if model.has_events else None
    plain_text.remarks(said)
    question = model.file, rivals, champion, file, file.stat().st_mtime_ns, reading, faults
    if st.button("Check the file", type="primary") and not said:
        with st.spinner("Checking"):
            st.session_state["checked"] = question, _checked(model, rivals, file, reading, faults)
    asked, found = st.session_state.get("checked", (None, None))
    if asked == question:
        _show(found, model, f"{downloads.stem_of(model)}-{uploads.plain_name(file.stem)}")


def _table_options() -> Key:
    table = next(
        key for study in sources.studies().values() for key in study.keys.values() if key.kind == "table"
    )
    return Key("(reading)", "section", keys={name: own for name, own in table.keys.items() if name != "file"})


def _reading(folder: Path) -> tuple[dict[str, Any], list[Message]]:
    """Options that are left empty are as in the model's training files."""
    form = st.session_state.setdefault("reading", Form(_table_options(), {}, folder))
    form.take_edits()
    said = review(form, {})
    with forms.fold(form_words.READING_FOLD, form.root, form.root.children()):
        forms.show_row(form.root.children())
    return form.settings, said


def _known_faults() -> list[tuple[str, ...]] | None:
    known = st.radio("To score the alarm: what really happened?", [UNKNOWN, HEALTHY, FAULTY], horizontal=True)
    if known != FAULTY:
        return [] if known == HEALTHY else None
    text = st.text_area(
        "The start and the end of each fault, one on each line",
        placeholder="2025-03-01 06:00; 2025-03-02 18:00",
    )
    return [tuple(line.split(";")) for line in text.splitlines() if line.strip()] or None


def _csv(frame: pd.DataFrame) -> bytes:
    """An apostrophe keeps a spreadsheet from taking a user's text for a formula."""

    def safe(cell: Any) -> Any:
        return re.sub(r"^(?=\s*[=+\-@])", "'", cell) if isinstance(cell, str) else cell

    texts = {name: frame[name].map(safe) for name in frame if frame[name].dtype.kind == "O"}
    return str(frame.assign(**texts).rename(columns=safe).to_csv(index=False)).encode()


def _score_title(key: str) -> str:
    metric, _, output = key.partition(".")
    return SCORES.get(metric, metric.replace("_", " ")) + f" ({output})" * bool(output)


def _show(found: FileCheck, model: StoredModel, stem: str) -> None:
    remarks = [form_words.of_table(own, _table_options()) for own in found.remarks]
    plain_text.warnings_first(remarks, "Notes on the file")
    if found.plot:
        st.image(found.plot, width="stretch", output_format="PNG")
        downloads.button("Download the plot", found.plot, f"{stem}-over-time.png")
    if found.events is not None:
        plain_text.heading("Events", "" if len(found.events) else "There are none.")
        if len(found.events):
            plain_text.frame(found.events)
        downloads.button("Download the events", _csv(found.events), f"{stem}-events.csv")
    if found.answers is None and not found.scores:
        return
    plain_text.heading("Scores")
    if not found.scores:
        plain_text.remarks([f"There are none. {found.unscored}"])
    else:
        scores = pd.concat(found.scores, axis=1)
        scores = scores.loc[:, ~scores.columns.duplicated()]
        # With several outputs, each has its own figures, and the plain names repeat those of the first.
        each = {key.partition(".")[0] for key in scores if "." in key}
        keys = [key for key in scores if key not in ("model", "version", *each)]
        header = ["", *(f"version {number}" for number in scores["version"])]
        rows = [[_score_title(key), *scores[key].tolist()] for key in keys]
        plain_text.table(header, rows, 3, height=len(rows) + 2)
        downloads.button("Download the scores", _csv(scores), f"{stem}-scores.csv")
    if found.answers is not None:
        plain_text.heading("Predictions")
        shares = {f"{SHARES}_{k}": f"share of {name}" for k, name in enumerate(model.ranges, 1)}
        plain_text.frame(found.answers.rename(columns=labels_of(model) | shares))
        downloads.button("Download the predictions", _csv(found.answers), f"{stem}-predictions.csv")
