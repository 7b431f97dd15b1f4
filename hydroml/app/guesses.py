"""A first choice of columns for a form, from the headers of its table."""

from typing import Any

from hydroml.app.file_preview import TablePreview, own_table, preview, squeezed, without_unit
from hydroml.app.slots import Slot
from hydroml.app.uploads import plain_name

# Headers that commonly stand for a quantity.
USUAL_HEADERS = {
    "head": "h hp hn nethead",
    "gross_head": "head",
    "discharge": "q qp flow",
    "efficiency": "eta η etap etah eff",
    "opening": "a0 alpha α wgo gvo guidevaneopening",
    "blade": "beta β ba bladeangle",
    "speed": "n",
    "torque": "t",
    "power": "p activepower",
}


def _stands_for(header: str, quantity: str) -> bool:
    return squeezed(without_unit(header)) in (squeezed(quantity), *USUAL_HEADERS.get(quantity, "").split())


def _guess(table: TablePreview, quantity: str) -> str | None:
    if quantity == "contour":
        return "value" if table.layout == "contours" else None
    dates = table.headers("time") if quantity == "time" else []
    alike = [own for own in table.headers("number") if _stands_for(own, quantity)]
    return next(iter(dates + alike), None)


def _usual(table: TablePreview, sets: tuple[str, ...]) -> list[str]:
    """The first set of quantities that the table has a column for each of."""
    return next((own.split() for own in sets if all(_guess(table, name) for name in own.split())), [])


def name_for(header: str, table: TablePreview) -> str:
    """A column's name in the model. The numbers of a chart have no header, but a share is an efficiency."""
    column = table.columns.get(header)
    is_share = (
        column
        and table.layout != "long"
        and header == "value"
        and (column["unit"] == "%" or column["max"] <= 1)
    )
    if is_share or _stands_for(header, "efficiency"):
        return "efficiency"
    return plain_name(without_unit(header)).lower() or header


def choose_table(table: Slot, name: str | None) -> None:
    """Sets a section's table, and guesses its empty columns anew. What the user chose stays."""
    assert table.parent
    section, guesses = table.parent, table.form.guesses
    is_described = bool(table.form.origin and table.value)  # by a study file, to which nothing is added
    for place, (slot, value) in list(guesses.items()):
        if slot.value == value and next(filter(own_table, slot.line())).place == section.place:
            slot.put(None)
            del guesses[place]
    if name is None:
        table.put(None)
        return
    table.put_parts(table.parts | {"file": name})
    if "sheet" in table.parts and not preview(table).columns:  # it belonged to the last file
        table.child("sheet").put(None)
    if is_described:
        return
    found = preview(table)
    if found.layout != "long" and "layout" not in table.parts:
        _offer(table.child("layout"), found.layout)
    if len(sheets := found.found.get("sheets", ())) > 1 and "sheet" not in table.parts:
        _offer(table.child("sheet"), sheets[0])
    _fill(section, found)


def _offer(slot: Slot, value: Any) -> None:
    """A guess that the user has removed is not made again."""
    if value and slot.value is None and slot.place not in slot.form.guesses:
        slot.put(value)
        slot.form.guesses[slot.place] = slot, value


def _fill(section: Slot, table: TablePreview) -> None:
    keys = section.key.keys
    is_chosen = any(section.child(name).value for own in section.key.usual for name in own.split())
    wanted = [] if is_chosen else _usual(table, section.key.usual)
    for name, key in keys.items():
        slot, usual = section.child(name), [str(_guess(table, own)) for own in _usual(table, key.usual)]
        if key.kind == "column" and (key.required or name in wanted or (name == "time" and key.first)):
            _offer(slot, _guess(table, name))
        elif key.kind == "columns":
            _offer(slot, {name_for(header, table): header for header in usual})
        elif key.kind == "text" and usual:
            _offer(slot, usual[0])
        elif key.kind == "section" and key.first and slot.fits and not own_table(slot):
            _fill(slot, table)
