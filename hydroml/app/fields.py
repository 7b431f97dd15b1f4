"""The groups of fields that the forms are made of. Each returns its part of a study file."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import streamlit as st

from hydroml.app import file_preview
from hydroml.app.plain_text import literal
from hydroml.errors import InputError
from hydroml.intake.study_file import parse_yaml
from hydroml.report.parts import shown, slug
from hydroml.studies.contract import Config
from hydroml_serve.models.tables.cells import as_text, folded, split_unit

# Headers that commonly stand for a quantity. They only fill in a first choice.
USUAL_HEADERS = {
    "head": "h hp hn nethead",
    "discharge": "q qp flow",
    "efficiency": "eta η etap etah eff",
    "opening": "a0 alpha α wgo gvo guidevaneopening",
    "blade": "beta β ba bladeangle",
    "speed": "n",
    "torque": "t",
    "power": "p activepower",
}


def stands_for(header: str, quantity: str) -> bool:
    return folded(split_unit(header)[0]) in (folded(quantity), *USUAL_HEADERS.get(quantity, "").split())


def given(values: Mapping[str, Any]) -> dict[str, Any]:
    """Without the fields that were left empty."""
    return {key: value for key, value in values.items() if value not in (None, "", [], {})}


def keys_in(text: str, field: str) -> dict[str, Any]:
    found = parse_yaml(text, field) or {}
    if not isinstance(found, dict):
        raise InputError("not_keys", field=field)
    return found


@dataclass(frozen=True)
class Form:
    sheet: file_preview.TablePreview
    others: Sequence[Path]  # the files that came with it
    name: str

    def key(self, *parts: str) -> str:
        """The user's choices carry over to another file with the same headers."""
        headers = hashlib.sha256(repr(self.sheet.headers()).encode()).hexdigest()[:8]
        return ".".join([self.name, headers, *parts])

    def guess(self, quantity: str) -> str | None:
        return next((header for header in self.sheet.headers("number") if stands_for(header, quantity)), None)

    def _is_efficiency(self, header: str) -> bool:
        """The numbers of a grid or of contours have no header, but a share is most likely one."""
        column = self.sheet.columns[header]
        unnamed = self.sheet.layout != "long" and header == "value"
        return stands_for(header, "efficiency") or (unnamed and (column["unit"] == "%" or column["max"] <= 1))

    def pick(self, label: str, first: str | None = None, *kinds: str, hint: str | None = None) -> str | None:
        headers = self.sheet.headers(*kinds)
        # Set through the state: a box that has an `index` cannot be cleared.
        st.session_state.setdefault(self.key(label), first)
        return st.selectbox(label, headers, None, key=self.key(label), help=hint, placeholder="none")

    def _with_unit(self, header: str, label: str) -> str | dict[str, str]:
        unit = st.text_input(
            literal(f"Unit of {label}"),
            placeholder=self.sheet.columns[header]["unit"] or "not stated in the file",
            key=self.key("unit", label, header),
        ).strip()
        return {"column": header, "unit": unit} if unit else header

    def columns(self, quantities: Sequence[str]) -> dict[str, Any]:
        """For quantities whose names the study fixes."""
        chosen = {}
        for quantity, cell in zip(quantities, st.columns(len(quantities)), strict=True):
            with cell:
                if header := self.pick(f"Column of {quantity}", self.guess(quantity), "number"):
                    chosen[quantity] = self._with_unit(header, quantity)
        return chosen

    def named(self, label: str, first: Iterable[str | None], most: int) -> dict[str, Any]:
        """For quantities that the user names."""
        headers = st.multiselect(
            label,
            self.sheet.headers("number"),
            list(dict.fromkeys(filter(None, first))),
            max_selections=most,
            key=self.key(label),
            select_all=False,
        )
        chosen: dict[str, Any] = {}
        for header in headers:
            plain = slug(split_unit(header)[0]).strip("_").lower() or header
            usual = "efficiency" if self._is_efficiency(header) else plain
            left, right = st.columns(2, vertical_alignment="bottom")
            typed = left.text_input(
                literal(f"Name of {header} in the model"), usual, key=self.key(label, "name", header)
            )
            with right:
                column = self._with_unit(header, header)
            if (name := typed.strip() or usual) in chosen:
                raise InputError("name_twice_in_form", name=name)
            chosen[name] = column
        return chosen

    def texts(self, fields: Mapping[str, tuple[str, str]]) -> dict[str, Any]:
        """Each key with its label and an example. A value may carry its unit."""
        values = {}
        for k, (name, (label, example)) in enumerate(fields.items()):
            if k % 4 == 0:
                cells = st.columns(4, vertical_alignment="bottom")
            text = cells[k % 4].text_input(label, placeholder=example, key=self.key(label))
            values[name] = parse_yaml(text, label)
        return given(values)

    def second(self, label: str) -> "Form | None":
        """The form of one more table, which may be another sheet of the same workbook."""
        name = st.selectbox(
            label, [file.name for file in self.others], None, placeholder="none", key=self.key(label)
        )
        file = next((file for file in self.others if file.name == name), None)
        sheet = file_preview.read(file, self.key(label)) if file else None
        return Form(sheet, (), self.key(label)) if sheet else None

    def filters(self) -> dict[str, Any]:
        conditions: dict[str, Any] = {}
        headers = self.sheet.headers("number", "text")
        for header in st.multiselect(
            "Keep only some rows, by", headers, key=self.key("filters"), select_all=False
        ):
            column = self.sheet.columns[header]
            if column["kind"] == "text":
                conditions[header] = st.text_input(literal(f"{header} is"), key=self.key("is", header))
                continue
            ends = [
                cell.number_input(
                    literal(f"{header} {word}"),
                    value=None,
                    format="%g",
                    placeholder=shown(column[end]),
                    key=self.key(end, header),
                )
                for cell, end, word in zip(st.columns(2), ("min", "max"), ("from", "to"), strict=True)
            ]
            conditions[header] = ends if ends != [None, None] else None
        return given(conditions)

    def candidates(self, config: type[Config]) -> list[str] | dict[str, Any]:
        chosen = {}
        for k, (name, candidate) in enumerate(config.offered.items()):
            if k % 4 == 0:
                cells = st.columns(4)
            with cells[k % 4]:
                if not st.checkbox(name, candidate.by_default, key=self.key("candidate", name)):
                    continue
                text = ""
                if candidate.options.model_fields:
                    text = st.text_input(
                        f"Options of {name}",
                        placeholder=", ".join(f"{option}: …" for option in candidate.options.model_fields),
                        label_visibility="collapsed",
                        key=self.key("options", name),
                    )
            chosen[name] = keys_in(f"{{{as_text(text)}}}", f"Options of {name}")
        return chosen if any(chosen.values()) else list(chosen)
