"""Tells what is wrong with a form in the words of its fields, and not of the study file's keys."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hydroml.app.file_preview import own_table
from hydroml.app.slots import LISTS, NAMED, Form, Mistyped, Place, Slot
from hydroml.app.uploads import plain_name
from hydroml.errors import Message, message
from hydroml.extension import Draft, Key

# Cures that say what to write in a study file.
STATED_UNIT = re.compile(r'\{column: "(?P<column>.*)", unit: "(?P<unit>.*)"\}')
CLOSEST_COLUMN = re.compile(r'write "(?P<column>.*)" for `')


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


def _titles(key: Key, prefix: str = "") -> Iterator[tuple[str, str]]:
    """Each key's name with its field's title: first by its dotted name, and then by its own."""
    keys = key.item.keys if key.item else key.keys if key.kind == "section" else {}
    for name, own in keys.items():
        yield prefix + name, own.title
    for name, own in keys.items():
        yield from _titles(own, f"{prefix}{name}.")
        yield from _titles(own) if not prefix else ()


def _reworded(text: str, *sections: Key) -> str:
    titles = dict(reversed([pair for section in sections for pair in _titles(section) if pair[1]]))
    return re.sub(
        r"`([\w.]+)`", lambda found: f'"{titles[found[1]]}"' if found[1] in titles else found[0], text
    )


def review(form: Form, found: Mapping[Place, str | None]) -> list[Message]:
    """The faults that were `found`, and all that was mistyped. Each is also left for its field to show."""
    root, causes, missing = form.root, {}, []
    for place, cause in [*found.items(), *_mistyped(form.settings)]:
        slot = _located(root, place)
        if cause is None:
            missing += _needed(slot)
        else:
            cause = re.sub(r"^(Input|Value) should", "it should", _reworded(cause, slot.key, form.key))
            causes[slot.place] = slot, cause
    form.faults = {place: cause for place, (_, cause) in causes.items()} | form.refused
    said = [message("field_wrong", field=slot.trail, cause=cause) for slot, cause in causes.values()]
    if trails := [slot.trail for slot in missing if slot.place not in causes]:
        said.append(message("fields_missing", fields="; ".join(trails)))
    return said


def in_form_words(remark: Message, study: Key) -> Message:
    """For what a run or a check says of the study file that the form wrote."""
    if found := STATED_UNIT.search(remark.cure):
        return replace(remark, cure=message("unit_in_form", **found.groupdict()).text)
    if found := CLOSEST_COLUMN.search(remark.cure):
        return replace(remark, cure=message("column_in_form", **found.groupdict()).text)
    return replace(remark, text=_reworded(remark.text, study), cure=_reworded(remark.cure, study))
