"""Sets values in a study file and leaves every other character, comments included, as it is."""

import json
import re
from collections.abc import Mapping

import yaml

from hydroml.errors import InputError
from hydroml.intake.study_file import parse_yaml


def with_entries(text: str, section: str, values: Mapping[str, float]) -> str | None:
    """The text with these entries in a top-level mapping, or None if that cannot be done safely."""
    try:
        before, edited = parse_yaml(text, section), text
        for key, value in values.items():
            edited = _with_entry(edited, section, key, repr(value))
        expected = before | {section: {**(before.get(section) or {}), **values}}
        return edited if parse_yaml(edited, section) == expected else None
    except (yaml.YAMLError, InputError):
        return None


def _with_entry(text: str, section: str, key: str, value: str) -> str:
    newline = "\r\n" if "\r\n" in text else "\n"
    root = yaml.compose(text, yaml.SafeLoader)
    assert isinstance(root, yaml.MappingNode)
    is_plain = re.fullmatch(r"[^\W\d][\w.-]*", key)
    entry = f"{key if is_plain else json.dumps(key, ensure_ascii=False)}: {value}"

    def spliced(start: int, end: int, insert: str) -> str:
        return text[:start] + insert + text[end:]

    def below(at: int, line: str) -> str:
        end = found.start() + at if (found := re.search(r"\r?\n", text[at:])) else len(text)
        return spliced(end, end, newline + line)

    title, node = next(((k, v) for k, v in root.value if k.value == section), (None, None))
    indent = " " * root.value[0][0].start_mark.column
    if title is None or node is None:
        if root.flow_style:
            return spliced(root.start_mark.index + 1, root.start_mark.index + 1, f"{section}: {{{entry}}}, ")
        ending = "" if text.endswith("\n") else newline
        return f"{text}{ending}{newline}{indent}{section}:{newline}{indent}  {entry}{newline}"
    if not isinstance(node, yaml.MappingNode):  # null, or nothing at all
        if node.value:
            return spliced(node.start_mark.index, node.end_mark.index, f"{{{entry}}}")
        return below(title.end_mark.index, f"{indent}  {entry}")
    for name, old in node.value:
        if name.value == key:
            return spliced(old.start_mark.index, old.end_mark.index, value)
    if node.flow_style:
        return spliced(node.start_mark.index + 1, node.start_mark.index + 1, entry + ", " * bool(node.value))
    name, last = node.value[-1]
    return below(last.end_mark.index, " " * name.start_mark.column + entry)
