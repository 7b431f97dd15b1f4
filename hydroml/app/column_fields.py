"""The fields that choose a table, or pick from its columns."""

from dataclasses import replace
from functools import partial
from typing import Any

import streamlit as st

from hydroml.app import fields, form_words, plain_text, uploads
from hydroml.app.file_preview import TablePreview, preview, table_for, without_unit
from hydroml.app.guesses import choose_table, name_for
from hydroml.app.plain_text import literal
from hydroml.app.slots import Mistyped, Slot
from hydroml.errors import message
from hydroml.extension import Key


def _pick(slot: Slot, options: list[str], shown: str | None, change: Any) -> None:
    default = slot.key.default if isinstance(slot.key.default, str) else None
    with fields.box(slot):
        st.selectbox(
            literal(slot.title),
            list(dict.fromkeys([*options, *filter(None, [shown])])),
            None,
            key=slot.bind("pick", shown, change),
            help=slot.key.help or None,
            placeholder=f'by default "{default}"' if default else "needed" if slot.key.required else "none",
            accept_new_options=True,
        )


def table(slot: Slot) -> None:
    """A pattern such as logs/*.csv may be typed in place of a file."""
    found = preview(slot)
    with fields.row():
        if slot.fits:
            name = slot.parts.get("file")
            _pick(slot, uploads.tables_in(slot.form.folder), name and str(name), partial(choose_table, slot))
            if len(sheets := found.found.get("sheets", ())) > 1 or "sheet" in slot.parts:
                sheet = slot.child("sheet")
                _pick(sheet, sorted(sheets), sheet.value and str(sheet.value), partial(_choose_sheet, slot))
        else:
            fields.typed(slot)
    plain_text.remarks(form_words.of_table(own, slot.key) for own in found.found["notes"])


def _choose_sheet(slot: Slot, sheet: str | None) -> None:
    slot.child("sheet").put(sheet)
    choose_table(slot, slot.parts.get("file"))


def header(slot: Slot) -> None:
    found = table_for(slot)
    _pick(slot, found.headers(), slot.value and found.header(slot.value), slot.put)


def _unit(slot: Slot, found: TablePreview, label: str) -> None:
    column = found.columns.get(found.header(slot.parts.get("column")), {})
    if column.get("kind", "number") == "number" or "unit" in slot.parts:
        stated = column.get("unit")
        fields.typed(
            slot.child("unit"), label, f"{stated}, as in the file" if stated else "not stated in the file"
        )


def column(slot: Slot) -> None:
    def change(picked: str | None) -> None:
        slot.put_parts(slot.parts | {"column": picked} if picked else {})

    found, given = table_for(slot), slot.parts.get("column")
    with st.container(width=fields.WIDTH, gap="xsmall"):
        _pick(slot, found.headers(), given and found.header(given), change)
        if given:
            _unit(slot, found, f"Unit of {slot.title}")


def columns(slot: Slot) -> None:
    """Each with a name in the model, and a unit."""
    found = table_for(slot)
    entries = [slot.child(name) for name in slot.parts]
    headers = {own.step: found.header(own.parts.get("column")) for own in entries}

    def change(picked: list[str]) -> None:
        parts = {name: own for name, own in slot.parts.items() if headers.get(name) in picked}
        for own in picked:
            if own not in headers.values():
                parts[own if (name := name_for(own, found)) in parts else name] = own
        slot.put_parts(parts)

    def rename(old: str, typed: str) -> None:
        if (new := typed.strip() or old) != old and new in slot.parts:
            slot.form.refused[slot.place] = str(message("name_twice_in_form", name=new)).rstrip(".")
            return
        slot.put_parts({new if name == old else name: own for name, own in slot.parts.items()})

    fields.several(slot, found.headers("number"), list(headers.values()), change)
    with fields.row():
        for at, own in enumerate(entries):
            with st.container(width=fields.WIDTH, gap="xsmall"):
                plain = without_unit(headers[own.step])
                key = slot.bind(f"name {at}", own.step, partial(rename, str(own.step)))
                st.text_input(literal(f"Name for {plain}"), key=key)
                if own.fits:
                    _unit(own, found, f"Unit of {plain}")
                else:
                    fields.typed(own)


def filters(slot: Slot) -> None:
    found = table_for(slot)
    headers = {name: found.header(name) for name in slot.parts}

    def change(picked: list[str]) -> None:
        kept = {name: own for name, own in slot.parts.items() if headers.get(name) in picked}
        slot.put_parts(kept | {own: None for own in picked if own not in headers.values()})

    label = "Keep only some rows, by"
    fields.several(slot, found.headers("number", "text"), list(headers.values()), change, label)
    for name, title in headers.items():
        own, about = slot.child(name), found.columns.get(title, {})
        if isinstance(own.value, list) or (own.value is None and about.get("kind") != "text"):
            own = replace(own, key=Key(name, "pair", title, item=Key("", "number")))
            ends = [plain_text.cell(about.get(end)) for end in ("min", "max")]
            fields.pair(own, ends) if own.fits else fields.typed(own)
        else:
            is_text = about.get("kind") == "text" and not isinstance(own.value, Mistyped)
            fields.typed(replace(own, key=Key(name, "text" if is_text else "value")), f"{title} is")
