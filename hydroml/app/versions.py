"""A model's versions, and the buttons that put one in service or take it out again."""

from collections.abc import Callable
from typing import Any

import streamlit as st

import hydroml
from hydroml.app import plain_text
from hydroml.errors import Message, message
from hydroml.journal import capture_notes

Entry = dict[str, Any]  # a row of `list_versions`
NOT_UNDONE = "W528"  # the version was no longer the champion


def champion(known: list[Entry]) -> int | None:
    return next((own["version"] for own in known if "champion" in own["aliases"]), None)


def _change(action: Callable[[], Message | None], name: str) -> None:
    """A button's callback, which runs before the page is drawn. What it says stays until the next change."""
    said = st.session_state.setdefault("changed", {})
    with capture_notes() as remarks:
        try:
            remarks += filter(None, [action()])
        except Exception as error:
            remarks.append(plain_text.told(error))
    said[name] = remarks


def show_standing(name: str, entry: Entry, known: list[Entry]) -> None:
    def promote() -> Message:
        return message("now_champion", name=name, version=hydroml.promote(name, version))

    version, role, serving = entry["version"], " and ".join(entry["aliases"]), champion(known)
    standing = f"{name} version {version} is {f'the {role}' if role else 'not in service'}."
    with st.container(horizontal=True, vertical_alignment="center"):
        st.text(standing + f" Version {serving} is the champion." * (serving not in (None, version)))
        if version != serving:
            key = f"promote.{name}.{version}"
            st.button(
                f"Promote version {version}", type="primary", key=key, on_click=_change, args=(promote, name)
            )
    with st.container():
        plain_text.remarks(st.session_state.get("changed", {}).get(name, []))


def show(name: str, known: list[Entry], metric: str) -> None:
    rows = [
        {
            "version": entry["version"],
            "alias": ", ".join(entry["aliases"]),
            "winner": entry["winner"],
            metric: entry["score"],
            "data": (entry["data_digest"] or "")[:8],
            "decision": entry["decision"],
            "made (UTC)": entry["created"][:16].replace("T", " "),
        }
        for entry in known
    ]
    plain_text.records(rows, 3)
    st.caption('Two scores can be compared only on the same data. "Check a file" does that.')
    for entry in known:
        if "champion" in entry["aliases"] and entry["rollback_to"]:
            _undo(name, entry["version"], entry["rollback_to"])


def _undo(name: str, version: int, earlier: int) -> None:
    """The button names its version, so a second click cannot undo the promotion before it."""

    def undo() -> Message | None:
        with capture_notes() as said:
            now = hydroml.rollback(name, undo=version)
        if any(own.code == NOT_UNDONE for own in said):
            return None
        return message("promotion_undone", name=name, undone=version, version=now)

    if st.button(f"Undo the promotion of version {version}", key=f"undo.{name}.{version}"):
        st.warning(f"Take version {version} out of service, and put version {earlier} back?")
        with st.container(horizontal=True):
            key = f"confirm.{name}.{version}"
            st.button(
                f"Yes, go back to version {earlier}",
                type="primary",
                key=key,
                on_click=_change,
                args=(undo, name),
            )
            st.button("Cancel")
