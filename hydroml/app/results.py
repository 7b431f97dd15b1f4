"""The second tab: what a run found, with its plots, candidates and tables."""

import csv
import re
from itertools import islice
from typing import Any

import pandas as pd
import streamlit as st

import hydroml
from hydroml.app import downloads, explorer, file_check, plain_text, uploads, versions
from hydroml.app.downloads import ShownRun
from hydroml.extension import FinishedRun

_stored = st.cache_resource(show_spinner=False, max_entries=10)(FinishedRun.open)


def show() -> None:
    with st.spinner("Opening the workspace"):
        models = hydroml.list_models(diagnoses=True)
    if not (names := models.name[models.companion_of.isna()].tolist()):
        st.info("Nothing has been run in this workspace yet.")
        return
    left, right = st.columns(2)
    name = left.selectbox("Model or diagnosis", names, key="results.name")
    known = _records(hydroml.list_versions(name))
    with right:
        entry = _choose_run(name, known)
    run = _stored(name, entry["run_id"], workspace=uploads.workspace())
    label = f"v{entry['version']}" if entry["version"] else re.sub("[T:]", "-", entry["created"][:19])
    shown = ShownRun(run, entry["run_id"], f"{name}-{label}")
    if entry["version"]:
        versions.show_standing(name, entry, known)
    with st.container():
        plain_text.findings(run.findings or ["This run's findings are in its report, under Downloads."])
        plain_text.warnings_first(run.notes, "Notes of the run")
    parts = {
        "Plots": (run.plots, lambda: _plots(shown)),
        "Explore": (run.models, lambda: explorer.show(run.models)),
        "Check a file": (run.models, lambda: file_check.show(run.models, versions.champion(known))),
        "Candidates": (run.candidates, lambda: _candidates(run)),
        "Tables": (run.tables, lambda: _tables(shown)),
        "Versions": (known, lambda: versions.show(name, known, run.metric)),
        "Downloads": (True, lambda: downloads.show(shown)),
    }
    offered = {title: part for title, (present, part) in parts.items() if present}
    tabs = st.tabs(list(offered), key=f"part.{len(offered)}", on_change="rerun")
    for tab, part in zip(tabs, offered.values(), strict=True):
        if tab.open:
            with tab, plain_text.errors():
                part()


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """The newest first, with None for what is missing."""
    return list(frame.astype(object).where(frame.notna(), None).to_dict("records"))[::-1]


def _choose_run(name: str, known: list[dict[str, Any]]) -> dict[str, Any]:
    """At first the champion or the latest diagnosis, unless the user's own run has just ended."""
    diagnoses: list[dict[str, Any]] = [
        own | {"aliases": []}
        for own in _records(hydroml.list_runs(name))
        if (own["kind"], own["status"], own["version"]) == ("study", "finished", None)
    ]
    if not (entries := {own["run_id"]: own for own in known + diagnoses}):
        raise hydroml.InputError("no_runs", name=name)

    def title(run_id: str) -> str:
        own = entries[run_id]
        made = own["created"][:19].replace("T", " ") + " UTC"
        return ", ".join(
            [str(own["version"]), *own["aliases"], made] if own["version"] else [made, run_id[:6]]
        )

    # Under a new key after each run and each change of champion, which also change the titles.
    key = f"run.{name}.{len(entries)}.{versions.champion(known)}"
    if (wanted := st.session_state.pop("wanted", None)) in entries:
        st.session_state[key] = wanted
    first = next((run_id for run_id, own in entries.items() if "champion" in own["aliases"]), None)
    st.session_state.setdefault(key, first or next(iter(entries)))
    return entries[st.selectbox("Version" if known else "Run", list(entries), format_func=title, key=key)]


def _plots(shown: ShownRun) -> None:
    for k, (png, caption) in enumerate(shown.run.plots.items()):
        if k % 2 == 0:
            cells = st.columns(2, gap="large")
        with cells[k % 2]:
            st.image(png, width="stretch", output_format="PNG")
            st.text(caption)
            with st.container(horizontal=True):
                for file in sorted(png.parent.glob(f"{png.stem}.*")):
                    downloads.button(file.suffix[1:].upper(), file, f"{shown.stem}-{file.name}")


def _candidates(run: FinishedRun) -> None:
    st.caption("Best first. A model's candidates are scored on data that each was not fitted on.")
    rows = []
    for name, metrics in run.candidates.items():
        keys = sorted(metrics, key=lambda key: (key != run.metric, key == "seconds", key))
        role = run.roles[name].replace("candidate", "") if metrics else "failed"
        rows.append({"candidate": name, "": role} | {key: metrics[key] for key in keys})
    plain_text.records(rows, 3)
    names = list(run.candidate_plots)
    for k, (label, cell) in enumerate(zip(("Look at", "Beside")[: len(names)], st.columns(2), strict=False)):
        for plot in run.candidate_plots[cell.selectbox(label, names, k)]:
            cell.image(plot, width="stretch")


def _tables(shown: ShownRun) -> None:
    tables = {file.stem: file for file in shown.run.tables}
    file = tables[st.selectbox("Table of results", list(tables))]
    if file.suffix == ".csv":
        with file.open(encoding="utf-8", newline="") as stream:
            header, *rows = (
                [*map(_value, row)] for row in islice(csv.reader(stream), plain_text.SHOWN_ROWS + 2)
            )
        plain_text.frame(pd.DataFrame(rows, columns=header, dtype=object))
    downloads.button("Download the table", file, f"{shown.stem}-{file.name}")


def _value(cell: str) -> str | float:
    """In the file, an apostrophe keeps a spreadsheet from taking a text such as +40 % for a formula."""
    try:
        return float(cell)
    except ValueError:
        return {"true": "yes", "false": "no"}.get(cell) or re.sub(r"^'(?=\s*[=+\-@\t\r])", "", cell)
