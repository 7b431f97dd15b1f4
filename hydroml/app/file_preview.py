"""Reads a form's table as the study will, and shows what came of it."""

import re
from contextvars import Context
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import streamlit as st

import hydroml
from hydroml.app import plain_text
from hydroml.app.slots import Mistyped, Slot
from hydroml.app.study_files import matches

PREVIEW_ROWS = 50


def without_unit(header: str) -> str:
    return re.sub(r"(?<=\S)\s*(\[[^\[\]]*\]|\([^()]*\))$", "", header)


def squeezed(header: str) -> str:
    return re.sub(r"[\s_]", "", header.casefold())


@dataclass(frozen=True)
class TablePreview:
    found: dict[str, Any]  # what `check` gave; only `notes` if the file could not be read

    @property
    def columns(self) -> dict[str, dict[str, Any]]:
        return {column["name"]: column for column in self.found.get("columns", ())}

    @property
    def layout(self) -> str:
        return str(self.found.get("layout", "long"))

    def headers(self, *kinds: str) -> list[str]:
        return [header for header, column in self.columns.items() if not kinds or column["kind"] in kinds]

    def header(self, given: object) -> str:
        """As the file spells it. A study file may leave out the unit, and use another case."""
        name = str(given)
        alike = [own for own in self.columns if squeezed(name) in map(squeezed, (own, without_unit(own)))]
        return alike[0] if len(alike) == 1 else name

    def show(self) -> None:
        left, right = st.columns(2)
        if "kind" in self.found:
            with left:
                plain_text.checked(self.found)
        if rows := self.found.get("first_rows"):
            with right:
                st.text("The first rows")
                plain_text.table(
                    ["row", *self.columns], rows, digits=12, height=min(len(self.columns), 12) + 1
                )


# `changed` is there for the cache alone.
@st.cache_data(show_spinner="Reading", max_entries=50)
def _checked(file: Path, changed: int, options: dict[str, Any]) -> dict[str, Any]:
    try:
        # In a context of its own, so that its notes are not also taken for those of the caller.
        return Context().run(hydroml.check, file, overrides=options, preview=PREVIEW_ROWS)
    except hydroml.InputError as error:
        return {"notes": [str(error)]}


def read_table(file: Path, options: dict[str, Any]) -> TablePreview:
    return TablePreview(_checked(file, file.stat().st_mtime_ns if file.exists() else 0, options))


def preview(table: Slot) -> TablePreview:
    """Of several files, the first is read."""
    value = table.value[0] if isinstance(table.value, list) and table.value else table.value
    given = value if isinstance(value, dict) else {"file": value}
    options = {key: own for key, own in given.items() if own is not None and not isinstance(own, Mistyped)}
    if not (name := str(options.pop("file", ""))):
        return TablePreview({"notes": []})
    return read_table(next(iter(matches(table.form.folder, name)), table.form.folder / name), options)


def own_table(section: Slot) -> Slot | None:
    keys = section.key.keys if section.key.kind == "section" else {}
    return next((section.child(name) for name, key in keys.items() if key.kind == "table"), None)


def table_for(slot: Slot) -> TablePreview:
    """The table whose columns a field picks from: that of the nearest section that has one."""
    table = next(filter(None, map(own_table, slot.line())), None)
    return preview(table) if table else TablePreview({"notes": []})
