"""Tells what is wrong with a form in the words of its fields, and not of the study file's keys."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hydroml.app.file_preview import own_table
from hydroml.app.form_words import with_titles
from hydroml.app.slots import LISTS, NAMED, Form, Mistyped, Place, Slot
from hydroml.app.uploads import plain_name
from hydroml.errors import Message, message
from hydroml.extension import Draft

# The validator's words, and plainer ones.
PLAINER = {
    r"^Input should be a valid number, unable to parse.*": "type a number, without a unit",
    r"^Input should be a valid integer, .*": "type a whole number, without a unit",
    r"^(Input|Value) should": "it should",
}


def usual_name(form: Form) -> str:
    table = own_table(form.root)
    file = table.parts.get("file") if table and table.fits else None
    return f"{plain_name(Path(str(file or '')).stem)[:60] or 'my'}-{form.key.name}"


def _mistyped(value: Any, place: Place = ()) -> Iterator[tuple[Place, str]]:
    if isinstance(value, Mistyped):
        yield place, value.cause
    elif isinstance(value, dict | list):
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _mistyped(item, (*place, step))


def _readable(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _readable(item) for key, item in value.items() if not isinstance(item, Mistyped)}
    return (
        list(map(_readable, value))
        if isinstance(value, list)
        else None
        if isinstance(value, Mistyped)
        else value
    )


def draft_of(form: Form) -> Draft:
    """Without what was mistyped, and without a filter that has no bounds yet."""
    settings = _readable(form.settings)
    if isinstance(filters := settings.get("filters"), dict):
        settings["filters"] = {name: own for name, own in filters.items() if own is not None} or None
    return Draft({"study": form.key.name, "name": usual_name(form)} | settings, form.folder)


def _located(root: Slot, place: Place) -> Slot:
    """The nearest field. A validator's place also has steps that the form has not, such as a type's name."""
    slot = root
    for step in place:
        kind = slot.key.kind
        if not slot.fits or (kind == "table" and step == "file") or kind == "column":
            break
        is_step = (
            isinstance(step, int)
            if kind in LISTS
            else step in slot.key.keys or (step in slot.parts and (kind in NAMED or slot is root))
        )
        if is_step:
            slot = slot.child(step)
    return slot


def _needed(slot: Slot) -> list[Slot]:
    inner = [own for own in slot.children() if own.key.required] if slot.key.kind == "section" else []
    return [field for own in inner for field in _needed(own)] or [slot]


def review(form: Form, found: Mapping[Place, str | None]) -> list[Message]:
    """The faults that were `found`, and all that was mistyped. Each is also left for its field to show."""
    root, causes, missing = form.root, {}, []
    for place, cause in [*found.items(), *_mistyped(form.settings)]:
        slot = _located(root, place)
        if cause is None:
            missing += _needed(slot)
        else:
            for words, plainer in PLAINER.items():
                cause = re.sub(words, plainer, cause)
            causes[slot.place] = slot, with_titles(cause, slot.key, form.key)
    form.faults = {place: cause for place, (_, cause) in causes.items()} | form.refused
    said = [message("field_wrong", field=slot.trail, cause=cause) for slot, cause in causes.values()]
    if trails := [slot.trail for slot in missing if slot.place not in causes]:
        said.append(message("fields_missing", fields="; ".join(trails)))
    return said
