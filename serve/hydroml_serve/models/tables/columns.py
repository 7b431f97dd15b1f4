"""Named columns: their titles, their units, and the way to find one."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np

from hydroml_serve.errors import listed
from hydroml_serve.models import units
from hydroml_serve.models.tables.cells import as_text, folded, split_unit
from hydroml_serve.models.tables.faults import TableError

VALUE = r"_?(?:var|tag|real|num(?:eric)?)?[ _]?(?:value|val|wert|messwert|valeur|valor|verdi) ?y?"
UNIT = r"(?:eng(?:ineering)?\.? ?)?(?:units?|uom|einheit|unité|unidade?|enhet)"
TIME = r"(?:date ?/? ?)?time ?(?:stamp|string)?|zeit(?:stempel)?|ts|date|datum"
REMARK = re.compile(r"[^\W_]{5,}|[^\W_]+( [^\W_]+)+|[A-Z]+\d+|\d+|[XYZ]|N?DE|avg|mean|max|net|raw|top|left")


@dataclass(frozen=True)
class Field:
    title: str
    cells: Sequence[object]
    unit: str | None = None
    aliases: tuple[str, ...] = ()  # the title without its unit, or under its group's heading
    unnamed: bool = False  # the title is the column's letter
    bad: np.ndarray | None = None  # the rows in which a quality column marks the value
    utc: bool = False  # the cells are datetime64 in UTC, not on a local clock

    @property
    def remark(self) -> str | None:
        """What stands in round brackets, if it is neither a known unit nor the column's tag."""
        text = None if self.unit or not self.title.endswith(")") else split_unit(self.title)[1]
        return None if text in self.aliases else text

    @property
    def unread(self) -> str | None:
        """The remark, if it may well be a unit that is not known."""
        if not (text := self.remark):
            return None
        has_unit = any(len(word) > 2 and units.is_unit(word) for word in text.split())
        return text if has_unit or not REMARK.fullmatch(text) else None


def titled(
    title: str,
    cells: Sequence[object],
    unit: str = "",
    group: str = "",
    is_unit: Callable[[str], bool] = units.is_unit,
) -> Field:
    name, bracketed = split_unit(title)
    aliases = [name] * (name != title) + [f"{group} {title}"] * bool(group)
    # Round brackets often hold a remark, such as "(upstream)", or a tag, as in "Value (G1.Power)".
    if bracketed and title.endswith(")") and not is_unit(bracketed):
        bracketed = None
    if (tag := subject(name if bracketed else title, VALUE)) and tag != name:
        aliases.insert(0, tag)
    return Field(title, cells, unit or bracketed, tuple(aliases))


def subject(title: str, word: str) -> str | None:
    """Of "Power Status" or "Status (Power)" it is "Power", and of a bare "Status" it is empty."""
    return _subject(title, word) if len(title) <= 200 else None


@lru_cache(4096)
def _subject(title: str, word: str) -> str | None:
    found = next(filter(None, (form.fullmatch(title) for form in _forms(word))), None)
    return found[1].strip() if found else None


@cache
def _forms(word: str) -> list[re.Pattern[str]]:
    forms = rf"(?:{word})(?:\.\d+)?()", rf"(?:{word}) ?[(\[](.+)[)\]]", rf"(.+?)[ _.:/-]+\(?(?:{word})\)?"
    return [re.compile(form, re.IGNORECASE) for form in forms]


def find(fields: Sequence[Field], name: str) -> Field | None:
    """The field of that exact title, or else the only one that differs in case, spacing or unit."""
    loose = folded(name)
    for same in (
        lambda f: name == f.title,
        lambda f: name in f.aliases,
        lambda f: loose in map(folded, (f.title, *f.aliases)),
    ):
        found = list(filter(same, fields))
        if any(list(other.cells) != list(found[0].cells) for other in found[1:]):
            names = listed(f.aliases[-1] if f.aliases else f.title for f in found)
            raise TableError("column_twice", column=name, columns=names)
        if found:
            return found[0]
    return None


def belongs_to(field: Field, name: str) -> bool:
    return bool({folded(name), folded(split_unit(name)[0])} & set(map(folded, (field.title, *field.aliases))))


def with_units(fields: Sequence[Field], spellings: Mapping[str, str]) -> list[Field]:
    """Gives each column the unit that the column after it holds, and applies the user's `spellings`."""
    result = list(fields)
    titles = Counter(field.title for field in fields)
    for at, field in enumerate(fields[1:], 1):
        owner, before = subject(field.title, UNIT), fields[at - 1]
        if owner and owner == before.unit == subject(before.title, VALUE):  # a tag that reads as a unit
            before = result[at - 1] = replace(before, unit=None, aliases=(owner,))
        if owner is None or before.unit:
            continue
        written = [spellings.get(text, text) for text in map(as_text, field.cells)]
        given = set(written) - {""}
        # A lone "Unit" may well be the generating unit.
        bare = titles[field.title] > 1 or subject(before.title, VALUE) is not None
        # Where each row names its tag, the unit is that tag's.
        if not owner and len(given) > 1 and subject(before.title, VALUE) == "" and titles[field.title] == 1:
            continue
        if not given or any(text.isdigit() for text in given - {"1"}):
            continue
        if belongs_to(before, owner) if owner else bare and any(map(units.is_unit, given - {"1"})):
            first = next(filter(None, written))
            cells = [
                cell if unit in ("", first) else f"{as_text(cell)} {unit}"
                for cell, unit in zip(before.cells, written, strict=True)
            ]
            result[at - 1] = replace(before, cells=cells if len(given) > 1 else before.cells, unit=first)
    if not spellings:
        return result
    return [replace(f, unit=spellings.get(f.unit or f.remark or "", f.unit)) for f in result]


def time_groups(fields: Sequence[Field]) -> list[tuple[Field, list[Field]]]:
    """Where each tag has a time column of its own: that column, and the tag's other columns. Else empty."""
    return _times_first(fields) or _times_first(fields[::-1])[::-1]


def _times_first(fields: Sequence[Field]) -> list[tuple[Field, list[Field]]]:
    owners = {at: name for at, f in enumerate(fields) if (name := subject(f.title, TIME)) is not None}
    starts = [at for at in owners if at + 1 not in owners and at + 1 < len(fields)]
    groups, stems = [], Counter(f.title.split(".")[0] for f in fields)
    for at, end in zip(starts, [*starts[1:], len(fields)], strict=False):
        same_title = stems[fields[at].title.split(".")[0]] > 1
        if not (belongs_to(fields[at + 1], owners[at]) if owners[at] else same_title):
            return []
        groups.append((fields[at], [fields[k] for k in range(at + 1, end) if k not in owners]))
    return groups if len(groups) > 1 else []
