"""What a form holds: the settings of a study file, and the tie between each of them and its field.

The settings are the only record. A field shows its part of them, and changes that part only when the user
edits it. So a study file keeps every key that was not touched, and a field that is not drawn loses nothing.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import streamlit as st

from hydroml.extension import Key

Place = tuple[str | int, ...]  # the keys that lead to a value
# Those with keys of their own, those whose names the user gives, and those that are lists.
SECTIONS, NAMED, LISTS = ("section", "table", "column"), ("entries", "columns", "filters"), ("items", "pair")
PARTS_OF_COLUMN = {
    "column": Key("column", "text"),
    "unit": Key("unit", "text", "Unit"),
}


@dataclass(frozen=True)
class Mistyped:
    """Stands among the settings for a text that could not be read, until the user corrects it."""

    text: str
    cause: str


@dataclass
class Form:
    key: Key  # of the study
    settings: dict[str, Any]
    folder: Path  # where its paths start
    origin: str = ""  # the study file that filled it
    edited: bool = False
    guesses: dict[Place, "tuple[Slot, Any]"] = field(default_factory=dict)
    faults: dict[Place, str] = field(default_factory=dict)
    refused: dict[Place, str] = field(default_factory=dict)  # why the last edit was not taken
    _fields: dict[str, tuple[Any, Callable[[Any], None]]] = field(default_factory=dict)

    @property
    def root(self) -> "Slot":
        return Slot(self, self.key)

    def bind(self, name: str, shown: Any, change: Callable[[Any], None]) -> str:
        """The key for a widget that is to show `shown`. `change` will be called with what the user enters."""
        key = f"form.{self.key.name}.{name}"
        # Only where it differs, or the browser would drop what is being typed there.
        if key not in st.session_state or st.session_state[key] != shown:
            st.session_state[key] = shown
        self._fields[key] = shown, change
        return key

    def take_edits(self) -> bool:
        """Call it before the form is drawn. A widget's callback is lost if a click cuts its pass short."""
        changed, self.refused = False, {}
        for key, (shown, change) in list(self._fields.items()):
            if (entered := st.session_state.get(key, shown)) != shown:
                self._fields[key] = entered, change
                self.edited = changed = True
                change(entered)
        return changed


@dataclass(frozen=True, eq=False)
class Slot:
    """The place of one key in a form's settings."""

    form: Form
    key: Key
    parent: "Slot | None" = None
    step: str | int = ""

    @property
    def place(self) -> Place:
        return (*self.parent.place, self.step) if self.parent else ()

    def line(self) -> Iterator["Slot"]:
        """Itself, and then each slot above it."""
        yield self
        yield from self.parent.line() if self.parent else ()

    @property
    def value(self) -> Any:
        if not self.parent:
            return self.form.settings
        parts = self.parent.parts
        return parts.get(self.step) if isinstance(parts, dict) else dict(enumerate(parts)).get(int(self.step))

    @property
    def _shorthand(self) -> str | None:
        return "column" if self.key.kind == "column" else self.key.shorthand

    @property
    def parts(self) -> Any:
        """A copy of the value in its long form: a list or a mapping."""
        value, kind = self.value, self.key.kind
        if kind in LISTS:
            empty = [None, None] if kind == "pair" else []
            return (
                list(value)
                if isinstance(value, list | tuple)
                else [value]
                if isinstance(value, dict)
                else empty
            )
        if isinstance(value, dict):
            return dict(value)
        if kind == "candidates":
            usual = [name for name, own in self.key.keys.items() if own.default]
            names = usual if value is None else value if isinstance(value, list) else [value]
            return {str(name): None for name in names}
        if kind == "columns" and isinstance(value, list):
            return {str(header): header for header in value}
        return {self._shorthand: value} if self._shorthand and value is not None else {}

    def _short_form(self, parts: Any) -> Any:
        if isinstance(parts, list):
            return parts if any(part is not None for part in parts) else None
        if self.key.kind == "candidates" and not any(parts.values()):
            return list(parts)
        if list(parts) == [self._shorthand] and not isinstance(parts[self._shorthand], dict):
            return parts[self._shorthand]
        return parts or None

    def put_parts(self, parts: Any) -> None:
        self.put(self._short_form(parts))

    def put(self, value: Any) -> None:
        """None removes the key. An entry that the user added stays, though it is empty."""
        if not self.parent:
            self.form.settings = value or {}
            return
        parts, whole = self.parent.parts, self.parent.key
        if value is None and (
            whole.kind in ("items", "candidates") or (whole.kind == "entries" and not whole.among)
        ):
            value = {}
        if value is None and isinstance(parts, dict) and whole.kind != "filters":
            parts.pop(self.step, None)
        else:
            parts[self.step] = value
        self.parent.put_parts(parts)

    def child(self, step: str | int) -> "Slot":
        """A key that the study does not know is edited as YAML."""
        key, kind = self.key, self.key.kind
        if kind in ("columns", "filters"):
            own = Key(str(step), "column" if kind == "columns" else "value", str(step))
        elif key.item:
            own = key.item
            if own.kind == "variants":
                tag = Slot(self.form, Key("", "section"), self, step).parts.get(own.shorthand)
                own = own.keys.get(str(tag), Key("", "yaml"))
        else:
            own = (PARTS_OF_COLUMN if kind == "column" else key.keys).get(
                str(step), Key(str(step), "yaml", str(step))
            )
        return Slot(self.form, own, self, step)

    def children(self) -> list["Slot"]:
        return [self.child(name) for name in self.key.keys]

    def bind(self, widget: str, shown: Any, change: Callable[[Any], None] | None = None) -> str:
        return self.form.bind(f"{widget}.{self.place}", shown, change or self.put)

    @property
    def fits(self) -> bool:
        """Whether its usual field can show the value. Many keys also have other forms, which YAML shows."""
        value, kind = self.value, self.key.kind
        plain = str | int | float | Mistyped | None
        if value is None or kind == "yaml" or not self.parent:
            return True
        if kind in SECTIONS:
            known = PARTS_OF_COLUMN if kind == "column" else self.key.keys
            if isinstance(value, Mistyped) or not (parts := self.parts) or parts.keys() - known.keys():
                return value == {}
            return kind == "section" or isinstance(parts.get(self._shorthand), plain)
        if kind in ("list", "pair") and isinstance(value, list | tuple):
            return all(isinstance(item, plain) for item in value) and (kind == "list" or len(value) == 2)
        if kind == "items":
            return bool(self.parts) and all(isinstance(item, dict | list | Mistyped) for item in self.parts)
        if kind in (*NAMED, "candidates"):
            return not isinstance(value, Mistyped) and (bool(self.parts) or value in ({}, []))
        return kind != "pair" and isinstance(value, plain)

    @property
    def title(self) -> str:
        """What its field, its entry or its item is called."""
        whole = self.parent.key.kind if self.parent else ""
        if whole in LISTS:
            return ("from", "to")[int(self.step)] if whole == "pair" else f"No. {int(self.step) + 1}"
        return str(self.step) if whole == "entries" else self.key.title

    @property
    def trail(self) -> str:
        """The way to its field, such as "The machine › Runner diameter"."""
        return " › ".join(own.title for own in reversed([*self.line()][:-1]) if own.title) or "The form"
