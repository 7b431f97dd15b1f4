"""Puts text on the page as text.

Streamlit reads labels, captions, alerts and its own tables as Markdown, so whatever may hold a user's words
goes through here. The options of a select box are plain.
"""

import logging
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape
from typing import Any

import pandas as pd
import streamlit as st

from hydroml.app.uploads import home
from hydroml.errors import HydromlError, Message, message_of

SHOWN_ROWS = 300
STYLE = """<style>
[data-testid=stMainBlockContainer] { padding: 1rem clamp(1rem, 4vw, 3rem) 4rem; max-width: 1300px; }
/* Streamlit's bar holds only the sign that the page is busy. It must not cover the tabs. */
[data-testid=stHeader], [data-testid=stHeader] * { background: none; pointer-events: none !important; }
.heading { font-weight: 600; font-size: 1.1rem; margin-top: .6rem; overflow-wrap: anywhere; }
.heading small { display: block; font-weight: 400; font-size: .85rem; color: #5b6672; }
.fault { color: #d1242f; font-size: .85rem; overflow-wrap: anywhere; }
.said { white-space: pre-wrap; overflow-wrap: anywhere; font-size: .9rem; padding: .4rem .8rem;
        border-left: 4px solid #9aa5b1; background: #f4f6f8; }
.said + .said { margin-top: .3rem; }
.said.E { border-color: #d1242f; background: #fdecec; }
.said.W { border-color: #d98200; background: #fff4e0; }
.findings { margin: 0; padding-left: 1.2rem; overflow-wrap: anywhere; }
.findings code { color: inherit; background: #f4f6f8; font-size: .85em; }
.sheet { overflow: auto; }
.sheet table { border-collapse: collapse; font-size: .875rem; font-variant-numeric: tabular-nums; }
.sheet th { position: sticky; top: 0; background: #f4f6f8; }
.sheet th, .sheet td { text-align: left; white-space: pre; padding: .2rem .6rem;
                       border-bottom: 1px solid #e8ebee; }
:is(label, summary, button) [data-testid=stMarkdownContainer] code {
    font: inherit; color: inherit; background: none; padding: 0; }
</style>"""


def literal(text: str) -> str:
    """For a field's label: a code span, inside which Markdown does nothing."""
    fence = "`" * (max(map(len, re.findall("`+", text)), default=0) + 1)
    return f"{fence} {' '.join(text.split())} {fence}"


def heading(title: str, about: str = "") -> None:
    st.html(f'<div class="heading">{escape(title)}<small>{escape(about)}</small></div>')


def fault(cause: str) -> None:
    st.html(f'<div class="fault">{escape(cause[:1].upper() + cause[1:])}.</div>')


def with_unit(name: str, unit: str | None) -> str:
    return name if unit in (None, "", "1") else f"{name} [{unit}]"


def cell(value: object, digits: int = 5) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.{max(digits, len(f'{abs(value):.0f}'))}g}"
    if isinstance(value, list | tuple):
        return "; ".join(cell(item, digits) for item in value)
    return "" if value is None else str(value)


def _without_folders(text: str) -> str:
    """An upload is known by its own name, and not by the folder that the workbench gave it."""
    return re.sub(rf"{re.escape(str(home()))}[/\\]data[/\\][\w-]+[/\\]", "", text)


def remarks(said: Iterable[object]) -> None:
    """Numbered messages, each as the terminal prints it, and coloured by its letter."""
    boxes = [
        f'<div class="said {escape(text[:1])}" role="{"alert" if text[:1] == "E" else "note"}">'
        f"{escape(text)}</div>"
        for text in (_without_folders(str(own)) for own in said)
    ]
    if boxes:
        st.html("".join(boxes))


def findings(sentences: Iterable[str]) -> None:
    """A list, in which a command or a key stands out as code."""
    items = (re.sub("`([^`]+)`", r"<code>\1</code>", escape(own)) for own in sentences)
    st.html(f'<ul class="findings">{"".join(f"<li>{own}</li>" for own in items)}</ul>')


def warnings_first(said: Sequence[object], title: str) -> None:
    """Errors and warnings in sight, and the notes folded away."""
    remarks(own for own in said if not str(own).startswith("N"))
    if notes := [own for own in said if str(own).startswith("N")]:
        with st.expander(f"{title} ({len(notes)})"):
            remarks(notes)


def table(
    header: Iterable[object], rows: Iterable[Iterable[object]], digits: int = 5, height: int = 14
) -> None:
    """Beyond `height` lines it scrolls."""

    def line(tag: str, cells: Iterable[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell(own, digits))}</{tag}>" for own in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    style = f"max-height: {1.9 * max(height, 6):.1f}rem"
    st.html(f'<div class="sheet" style="{style}"><table>{line("th", header)}{body}</table></div>')


def records(rows: Sequence[Mapping[str, Any]], digits: int = 5) -> None:
    keys = list(dict.fromkeys(key for row in rows for key, value in row.items() if value is not None))
    table(keys, ([row.get(key) for key in keys] for row in rows), digits)


def frame(data: pd.DataFrame) -> None:
    """Its first rows."""
    first = data[:SHOWN_ROWS].astype(object)
    table(first.columns, first.where(first.notna(), None).itertuples(index=False))
    if len(data) > SHOWN_ROWS:
        st.caption(f"These are the first {SHOWN_ROWS} rows. The download has all of them.")


def checked(found: Mapping[str, Any]) -> None:
    """What `hydroml.check` returns, without its notes."""
    facts = [f"{key}: {found[key]}" for key in ("format", "layout", "rows") if key in found]
    st.text(",   ".join(facts))
    for value in found.values():
        if value and isinstance(value, list) and isinstance(value[0], dict):
            records(value)


def told(error: Exception) -> Message:
    if not isinstance(error, HydromlError):
        logging.getLogger("hydroml").error("The workbench met an error", exc_info=error)
    return message_of(error)


@contextmanager
def errors() -> Iterator[None]:
    """Ends its block at an error, and shows that in place of a traceback."""
    try:
        yield
    except Exception as error:
        remarks([told(error)])
