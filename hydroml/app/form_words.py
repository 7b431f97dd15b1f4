"""Rewords what a message says of a study file or of a command, for a user who has only the form."""

import re
from collections.abc import Iterator

from hydroml.errors import message
from hydroml.extension import Key

READING_FOLD = "Read it another way"
# Cures that say what to write in a study file.
STATED_UNIT = re.compile(r'\{column: "(?P<column>.*)", unit: "(?P<unit>.*)"\}')
CLOSEST_COLUMN = re.compile(r'write "(?P<column>.*)" for `')
TABLE_OPTIONS = re.compile(r"data: \{file: \.\.\., (.*?)\}(?:, or [\w :]*--set .*|(?=[.,] |$))")
OPTION = re.compile(r'(\w+): (\{.*\}|\[.*\]|".*"|[^,]+)')


def _titles(key: Key, prefix: str = "") -> Iterator[tuple[str, str]]:
    """Each key's name with its field's title: first by its dotted name, and then by its own."""
    keys = key.item.keys if key.item else key.keys if key.kind in ("section", "table") else {}
    for name, own in keys.items():
        yield prefix + name, own.title
    for name, own in keys.items():
        yield from _titles(own, f"{prefix}{name}.")
        yield from _titles(own) if not prefix else ()


def with_titles(text: str, *sections: Key) -> str:
    """Each key in backticks becomes the title of its field. The first section that has the key counts."""
    titles = dict(reversed([pair for section in sections for pair in _titles(section) if pair[1]]))
    return re.sub(
        r"`([\w.]+)`", lambda found: f'"{titles[found[1]]}"' if found[1] in titles else found[0], text
    )


def _setting(field: Key, value: str) -> str:
    if value.strip("[]") == "...":
        return message("fill_in_field", field=field.title).text
    if field.kind == "text":  # which takes no quotes, and two columns as A + B
        value = value[1:-1].replace(", ", " + ") if value[0] == "[" else value.strip('"')
    return message("set_field", field=field.title, value=value).text


def of_table(remark: object, table: Key, *sections: Key) -> str:
    """For what is said about the reading of a table."""

    def in_fields(found: re.Match[str]) -> str:
        options = dict(OPTION.findall(found[1]))
        steps = ", ".join(_setting(table[name], value) for name, value in options.items())
        return steps if "sheet" in options else message("under_fold", fold=READING_FOLD, steps=steps).text

    return with_titles(TABLE_OPTIONS.sub(in_fields, str(remark)), *sections, table)


def of_study(remark: object, study: Key) -> str:
    """For what a run or a check says of the study file that the form wrote."""
    text, _, cure = str(remark).rpartition("\n")
    for pattern, entry in (STATED_UNIT, "unit_in_form"), (CLOSEST_COLUMN, "column_in_form"):
        if text and (found := pattern.search(cure)):
            return f"{text}\n{cure.removesuffix(cure.lstrip())}{message(entry, **found.groupdict()).text}"
    table = next((key for key in study.keys.values() if key.kind == "table"), None)
    return of_table(remark, table, study) if table else with_titles(str(remark), study)
