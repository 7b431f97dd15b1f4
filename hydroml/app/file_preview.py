"""Lets the user say how a file is to be read, and shows what came of it."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import streamlit as st
from python_calamine import CalamineWorkbook

import hydroml
from hydroml.app import plain_text
from hydroml.errors import InputError
from hydroml.intake import limits
from hydroml.intake.historian.reading import read_samples
from hydroml.intake.tables.files import WORKBOOK, source_of
from hydroml.intake.tables.workbooks import read_workbook
from hydroml.journal import unheard
from hydroml_serve.models.tables.cells import as_text

PREVIEW_ROWS = 50
AUTOMATIC = "automatic"


@dataclass(frozen=True)
class TablePreview:
    """A table as it was read."""

    data: str | dict[str, Any]  # what a study file says under `data`
    columns: dict[str, dict[str, Any]]  # what `check` found, by header
    layout: str

    def headers(self, *kinds: str) -> list[str]:
        return [header for header, column in self.columns.items() if not kinds or column["kind"] in kinds]


# In both, `changed` is there for the cache alone.
@st.cache_data(show_spinner=False, max_entries=50)
def _sheets(file: Path, changed: int) -> list[str]:
    """First the sheet that `check` would take."""
    try:
        content = limits.read_bytes(file, limits.TABLE_BYTES)
        if not content.startswith(WORKBOOK):
            return []
        with unheard():  # this also refuses a workbook that is not safe to open
            label = read_workbook(content, source_of(file, {}), ()).label
    except InputError:  # which `check` will tell
        return []
    names = CalamineWorkbook.from_filelike(io.BytesIO(content)).sheet_names
    return sorted(names, key=lambda name: label != f"{file} [{name}]")


@st.cache_data(show_spinner="Reading", max_entries=50)
def _read(file: Path, changed: int, options: dict[str, Any]) -> tuple[dict[str, Any], list[list[object]]]:
    found = hydroml.check(file, overrides=options)
    if found["kind"] != "table":
        return found, []
    with unheard():
        table = read_samples(source_of(file, options | {"layout": found["layout"]})).only(slice(PREVIEW_ROWS))
    columns = [
        [field.title, *(cell if isinstance(cell, float) else as_text(cell) for cell in field.cells)]
        for field in table.fields
    ]
    return found, [list(row) for row in zip(["row", *map(str, table.lines)], *columns, strict=True)]


def _options(file: Path, key: str) -> dict[str, Any]:
    options: dict[str, Any] = {}
    left, right = st.columns(2, vertical_alignment="bottom")
    if len(sheets := _sheets(file, file.stat().st_mtime_ns)) > 1:
        options["sheet"] = left.selectbox("TablePreview", sheets, key=f"{key}.sheet")
    with (right if options else left).popover("Read it another way"):
        for name, label, choices in (
            ("layout", "Layout", ["long", "grid", "contours"]),
            ("decimal", "Decimal mark", [".", ","]),
        ):
            options[name] = st.selectbox(label, choices, None, placeholder=AUTOMATIC, key=f"{key}.{name}")
        options["header"] = st.number_input(
            "Row of the header", 0, value=None, placeholder=AUTOMATIC, key=f"{key}.header"
        )
        options["missing"] = st.number_input(
            "Number that marks a missing value", value=None, format="%g", key=f"{key}.missing"
        )
        for name, label, example in (
            ("time_format", "Format of the dates", "%d/%m/%Y %H:%M"),
            ("timezone", "Time zone", "Europe/Oslo"),
        ):
            options[name] = st.text_input(label, placeholder=f"such as {example}", key=f"{key}.{name}")
    return {name: value for name, value in options.items() if value not in (None, "")}


def read(file: Path, key: str) -> TablePreview | None:
    """None for a recording, which has no columns to pick."""
    options = _options(file, f"{key}.{file.name}")
    found, rows = _read(file, file.stat().st_mtime_ns, options)
    left, right = st.columns(2)
    with left:
        plain_text.checked(found | {"notes": []})
    if rows:
        with right:
            st.text("The first rows")
            plain_text.table(rows[0], rows[1:], digits=12, height=min(len(found["columns"]), 12) + 1)
    plain_text.remarks(found["notes"])
    if not rows:
        return None
    if found["layout"] != "long":
        options["layout"] = found["layout"]
    columns = {column["name"]: column for column in found["columns"]}
    return TablePreview({"file": file.name, **options} if options else file.name, columns, found["layout"])
