"""Lays out the form of any study from its keys: the needed fields first, and the rest folded away."""

from collections.abc import Iterable
from functools import partial
from itertools import groupby

import streamlit as st

from hydroml.app import column_fields, fields, plain_text
from hydroml.app.faults import draft_of
from hydroml.app.file_preview import preview, table_for
from hydroml.app.form_words import READING_FOLD
from hydroml.app.plain_text import literal
from hydroml.app.slots import Form, Slot

HEADERS = "(headers)"
# These take a block of their own, and the others share a row.
BLOCKS = "table", "columns", "filters", "candidates", "section", "entries", "items"
FEW = 3  # further fields of a section that are not worth a fold


def show(form: Form) -> None:
    """All but the study and the name. A key that the study does not know is shown too, to be removed."""
    root = form.root
    slots = [root.child(name) for name in {**form.key.keys, **form.settings} if name not in ("study", "name")]
    last = "filters", "candidates", "search", "gate", "seed"
    _fields(sorted(slots, key=lambda slot: (slot.key.kind != "table", slot.step in last)), root)


def _is_block(slot: Slot) -> bool:
    is_large = slot.key.kind in BLOCKS or (slot.key.kind == "list" and bool(slot.key.among))
    # A section in a short form, such as one number, is a single field.
    return is_large and (slot.fits or slot.key.kind != "section" or not slot.key.first)


def _fields(slots: list[Slot], section: Slot) -> None:
    first = [own for own in slots if own.key.first]
    folded = [own for own in slots if not own.key.first and _is_block(own)]
    more = [own for own in slots if not own.key.first and not _is_block(own)]
    if section.parent and (len(more) <= FEW or all(own.key.kind == "column" for own in slots)):
        first, more = [own for own in slots if own not in folded], []
    for are_blocks, group in groupby(first, _is_block):
        if not are_blocks:
            show_row(group)
            continue
        for slot in group:
            if slot.key.kind in ("section", "entries", "items"):
                plain_text.heading(slot.title, slot.key.help)
            _block(slot)
    if not section.parent:
        plain_text.heading("Optional", "A tick marks the parts that hold a setting.")
    for slot in folded:
        with fold(slot.title, slot, [slot]):
            if slot.key.help and slot.key.kind not in ("candidates", "filters", "columns"):
                st.caption(slot.key.help)
            _block(slot)
    if more:
        with fold("More settings", section, more):
            show_row(more)


def fold(title: str, slot: Slot, inside: list[Slot]) -> st.delta_generator.DeltaGenerator:
    faulty = any(place[: len(own.place)] == own.place for own in inside for place in slot.form.faults)
    is_set = any(own.value not in (None, own.key.default) for own in inside)
    icon = ":material/error:" if faulty else ":material/check:" if is_set else ":material/chevron_right:"
    return st.expander(literal(title), icon=icon, key=f"fold.{slot.form.key.name}.{slot.place}.{title}")


def show_row(slots: Iterable[Slot]) -> None:
    if not (slots := list(slots)):
        return
    with fields.row():
        for slot in slots:
            kind = slot.key.kind if slot.fits else "yaml"
            if kind == "column":
                column_fields.column(slot)
            elif kind == "text" and slot.key.among == HEADERS:
                column_fields.header(slot)
            elif kind == "choice":
                fields.choice(slot, slot.key.choices)
            elif kind == "pair":
                fields.pair(slot)
            else:
                fields.typed(slot)


def _block(slot: Slot) -> None:
    draw = {
        "table": _table,
        "columns": column_fields.columns,
        "filters": column_fields.filters,
        "candidates": _candidates,
        "section": _section,
        "entries": _entries,
        "items": _items,
        "list": _picked_list,
    }
    (draw.get(slot.key.kind, fields.typed) if slot.fits else fields.typed)(slot)


def _section(slot: Slot, without: str | None = None) -> None:
    _fields([own for own in slot.children() if own.step != without], slot)
    if cause := slot.form.faults.get(slot.place):
        plain_text.fault(cause)


def _table(slot: Slot) -> None:
    column_fields.table(slot)
    if slot.value is None:
        return
    is_new = len(slot.place) == 1 and not slot.form.origin
    with st.expander("How it was read", is_new, key=f"read.{slot.form.key.name}.{slot.place}"):
        preview(slot).show()
        if slot.fits:
            options = [own for own in slot.children() if own.step not in ("file", "sheet")]
            with fold(READING_FOLD, slot, options):
                show_row(options)


def _offered(slot: Slot) -> list[str]:
    return draft_of(slot.form).offers(slot.key.among, str(slot.place[0]))


def _picked_list(slot: Slot) -> None:
    value = slot.key.default if slot.value is None else slot.value
    chosen = [str(own) for own in (value if isinstance(value, list | tuple) else filter(None, [value]))]
    fields.several(slot, _offered(slot), chosen, lambda picked: slot.put(picked or None))


def _keep(slot: Slot, picked: list[str]) -> None:
    slot.put_parts({name: slot.parts.get(name) or {} for name in picked})


def _candidates(slot: Slot) -> None:
    fields.several(slot, list(slot.key.keys), list(slot.parts), partial(_keep, slot))
    for own in map(slot.child, slot.parts):
        if own.key.keys or own.value:
            with fold(f"Options of {own.step}", own, [own] if own.value else []):
                show_row(own.children() if own.key.keys and own.fits else [own])


def _entries(slot: Slot) -> None:
    """Their names are headers, names from another key, or typed by the user."""
    among, names = slot.key.among, list(slot.parts)
    if among == HEADERS:
        found = table_for(slot)
        spelled = {found.header(name): name for name in names}

        def change(picked: list[str]) -> None:
            _keep(slot, [spelled.get(own, own) for own in picked])

        fields.several(slot, found.headers("number"), list(spelled), change, "Their columns")
    elif among:
        names = list(dict.fromkeys([*_offered(slot), *names]))
    else:
        label = "Names: type each, and press Enter" + (
            f". Such as {slot.key.example}" * bool(slot.key.example)
        )
        fields.several(slot, slot.key.choices, names, partial(_keep, slot), label)
    for own in map(slot.child, names):
        if among == HEADERS:  # these may be many
            with fold(own.title, own, [own] if own.value else []):
                _block(own)
        else:
            with st.container(border=True):
                plain_text.heading(own.title)
                _block(own)


def _items(slot: Slot) -> None:
    assert slot.key.item
    item, name = slot.key.item, f"{slot.form.key.name}.{slot.place}"
    tag = item.shorthand if item.kind == "variants" else None
    for own in map(slot.child, range(len(slot.parts))):
        known = own.value if isinstance(own.value, dict) else {}
        title = ", ".join([own.title, *(str(known[key]) for key in (tag, "name") if key in known)])
        with st.container(border=True):
            with st.container(horizontal=True, vertical_alignment="bottom"):
                plain_text.heading(title)
                if own.step and st.button("Move up", key=f"up.{name}.{own.step}", type="tertiary"):
                    parts, at = slot.parts, int(own.step)
                    _rearrange(slot, [*parts[: at - 1], parts[at], parts[at - 1], *parts[at + 1 :]])
                if st.button("Remove", key=f"remove.{name}.{own.step}", type="tertiary"):
                    _rearrange(slot, [part for at, part in enumerate(slot.parts) if at != own.step])
            _section(own, tag) if own.key.kind == "section" and own.fits else fields.typed(own)
    if cause := slot.form.faults.get(slot.place):
        plain_text.fault(cause)
    with fields.row():
        for kind in item.keys if tag else [""]:
            if st.button(
                literal(f"Add: {kind.replace('_', ' ')}" if kind else f"Add to {slot.title}"),
                key=f"add.{name}.{kind}",
            ):
                _rearrange(slot, [*slot.parts, {tag: kind} if tag else {}])


def _rearrange(slot: Slot, items: list[object]) -> None:
    slot.put_parts(items)
    slot.form.edited = True
    st.rerun()
