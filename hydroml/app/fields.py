"""The fields for one value: a text, a number, a choice, a list or a range. Numbers are typed as text.

A browser's own number field drops a decimal comma, so that 0,5 would become 5.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import streamlit as st

from hydroml.app import plain_text
from hydroml.app.plain_text import literal, with_unit
from hydroml.app.slots import Mistyped, Slot

WIDTH = 250  # px. A row of fields wraps where the page is narrow
LONGEST_LINE = 28  # signs; longer YAML gets a box of several lines


def row() -> Any:
    return st.container(horizontal=True)


@contextmanager
def box(slot: Slot, width: Any = WIDTH) -> Iterator[None]:
    """Room for a field, with its fault below it."""
    with st.container(width=width, gap="xsmall"):
        yield
        if cause := slot.form.faults.get(slot.place):
            plain_text.fault(cause)


def _placeholder(slot: Slot) -> str:
    key = slot.key
    if key.example:
        return f"such as {key.example}"
    if isinstance(key.default, str | int | float) or (key.kind == "list" and key.default):
        return f"by default {plain_text.cell(key.default, 6)}"
    return "needed" if key.required else ""


def typed(slot: Slot, label: str | None = None, placeholder: str | None = None) -> None:
    """For any value. One that its usual field cannot show is edited as YAML."""
    key = (
        slot.key
        if slot.fits and slot.key.kind in ("text", "number", "value", "list")
        else replace(slot.key, kind="yaml")
    )

    def change(text: str) -> None:
        try:
            slot.put(key.parse(text))
        except ValueError as error:
            slot.put(Mistyped(text, str(error)))

    shown = slot.value.text if isinstance(slot.value, Mistyped) else key.text(slot.value)
    is_long = key.kind == "yaml" and ("\n" in shown or max(len(shown), len(key.example)) > LONGEST_LINE)
    with box(slot, "stretch" if is_long else WIDTH):
        widget: Any = st.text_area if is_long else st.text_input
        widget(
            literal(label or with_unit(slot.title, key.unit)),
            key=slot.bind(widget.__name__, shown, change),
            help=key.help or None,
            placeholder=_placeholder(slot) if placeholder is None else placeholder,
            **({"height": "content"} if is_long else {}),
        )


def choice(slot: Slot, choices: Sequence[Any], label: str | None = None) -> None:
    known = [*choices, *([] if slot.value is None or slot.value in choices else [slot.value])]
    options = {plain_text.cell(own): own for own in known}
    shown = plain_text.cell(slot.value) or None
    with box(slot):
        st.selectbox(
            literal(label or slot.title),
            list(options),
            None,
            key=slot.bind("choice", shown, lambda picked: slot.put(options.get(picked))),
            help=slot.key.help or None,
            placeholder=_placeholder(slot) or "automatic",
        )


def several(slot: Slot, options: Sequence[str], chosen: Sequence[str], change: Any, label: str = "") -> None:
    """The user may also type what is not among the options."""
    with box(slot, "stretch"):
        st.multiselect(
            literal(label or slot.title),
            list(dict.fromkeys([*options, *chosen])),
            key=slot.bind("several", list(dict.fromkeys(chosen)), change),
            help=slot.key.help or None,
            placeholder="needed" if slot.key.required else "none",
            accept_new_options=True,
            select_all=False,
        )


def pair(slot: Slot, placeholders: Sequence[str] = ()) -> None:
    defaults = slot.key.default or (None, None)
    with box(slot, "content"), row():
        for end, default in enumerate(defaults):
            own = slot.child(end)
            own = replace(
                own, key=replace(own.key, default=default, help=slot.key.help, example=slot.key.example)
            )
            if own.key.kind == "choice":
                choice(own, own.key.choices, f"{slot.title}: {('first', 'second')[end]}")
            else:
                label = with_unit(f"{slot.title}: {own.title}", slot.key.unit)
                typed(own, label, placeholders[end] if placeholders else None)
