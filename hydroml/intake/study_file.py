"""Study files: YAML with limits, overrides from the command line, and errors that name the key."""

import difflib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, ValidationError

from hydroml.errors import InputError, quoted
from hydroml.intake import limits
from hydroml.intake.text import decode

Config = TypeVar("Config", bound=BaseModel)
PASTED = str.maketrans({"\u00a0": " ", "\u200b": None, "“": '"', "”": '"'})


class _Loader(yaml.SafeLoader):
    """Plain values as in YAML 1.2: `no`, `010` and `10:30` stay text, and `1e-3` is a number."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                key.tag = "tag:yaml.org,2002:str"
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f'"{key.value}" is given twice', problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)


for _tag, _pattern in {
    "null": "~|null|Null|NULL|",
    "bool": "true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9]\d{0,30})",
    "float": r"[-+]?((\d+\.\d*|\.\d+)([eE][-+]?\d+)?|\d+[eE][-+]?\d+)",
    "merge": "<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$"), None)


class _Dumper(yaml.SafeDumper):
    """Quotes a header such as 1e3, which `_Loader` would read as a number."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


_Dumper.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?$"), None)


def to_yaml(settings: Mapping[str, Any]) -> str:
    return yaml.dump(settings, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None)


def _check_size(text: str, origin: object) -> None:
    """Counts the values with every alias written out, without writing any out."""
    sizes: dict[str | None, int] = {}
    open_nodes: list[tuple[str | None, int]] = []
    count = 0
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.AliasEvent):
            # An alias of a collection that is still open would go on for ever.
            endless = any(anchor == event.anchor for anchor, _ in open_nodes)
            count += limits.STUDY_VALUES + 1 if endless else sizes.get(event.anchor, 1)
        elif isinstance(event, yaml.CollectionStartEvent):
            open_nodes.append((event.anchor, count))
            count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = open_nodes.pop()
            sizes[anchor] = count - before
        elif isinstance(event, yaml.ScalarEvent):
            sizes[event.anchor] = 1 + len(event.value) // 100
            count += sizes[event.anchor]
        if count > limits.STUDY_VALUES or len(open_nodes) > limits.STUDY_DEPTH:
            raise InputError(
                "study_too_large", file=origin, values=limits.STUDY_VALUES, depth=limits.STUDY_DEPTH
            )


def parse_yaml(text: str, origin: object) -> Any:
    try:
        _check_size(text, origin)
        return yaml.load(text, _Loader)
    except (yaml.YAMLError, ValueError, LookupError, AttributeError) as error:  # the last three: a bad !!tag
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or str(error).partition("\n")[0]
        raise InputError("bad_yaml", file=origin, line=mark.line + 1 if mark else 1, cause=cause) from None


def read_settings(path: Path) -> dict[str, Any]:
    text = decode(limits.read_bytes(path, limits.STUDY_BYTES), path).translate(PASTED)
    settings = parse_yaml(
        text.expandtabs(4) if re.search(r"^ *\t|:\t|\t(#|$)", text, re.MULTILINE) else text, path
    )
    if not isinstance(settings, dict):
        raise InputError("not_a_study", file=path)
    return settings


def overridden(settings: Any, key: str, value: Any, parent: str = "") -> Any:
    """A copy with the dotted `key` set. A number in the key picks from a list."""
    name, _, rest = key.partition(".")
    if isinstance(settings, list):
        if not name.isdecimal() or int(name) >= len(settings):
            raise InputError("bad_override", setting=f"{parent}.{key}")
        changed, at = list(settings), int(name)
        changed[at] = overridden(settings[at], rest, value, parent) if rest else value
        return changed
    if not isinstance(settings, Mapping):
        # The short form of a source or a column.
        settings = {} if settings is None else {"file" if parent == "data" else "column": settings}
    return {**settings, name: overridden(settings.get(name), rest, value, name) if rest else value}


def validated(kind: type[Config], settings: Mapping[str, Any], path: Path, **context: Any) -> Config:
    """Paths in the settings are taken from the folder of `path`. Validators can read the `context`."""
    try:
        given = {key: value for key, value in settings.items() if value is not None}
        return kind.model_validate(given, context={"folder": path.parent, **context})
    except ValidationError as failure:
        # A misspelt key is also a missing one, and the spelling is the better clue.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    place = [part for part in error["loc"] if part != "[key]"]
    key = _as_written(settings, place)
    if error["type"] == "extra_forbidden":
        known = _keys(kind, place[:-1])
        close = difflib.get_close_matches(str(place[-1]).lower(), known, 1)
        raise InputError("unknown_key", file=path, key=key, keys=quoted(close or known, 30))
    if error["type"] == "missing":
        raise InputError("missing_key", file=path, key=key)
    cause = error["msg"].removeprefix("Value error, ")
    raise InputError("bad_value", file=path, key=key or "study", cause=cause[0].lower() + cause[1:])


def _as_written(settings: Any, place: list[int | str]) -> str:
    """The dotted key, without the list that a single value was wrapped in."""
    parts = []
    for part in place:
        if isinstance(settings, Mapping) and isinstance(part, str):
            settings = settings.get(part)
        elif isinstance(settings, list) and isinstance(part, int) and part < len(settings):
            settings = settings[part]
        elif isinstance(part, int):
            continue
        parts.append(str(part))
    return ".".join(parts)


def _keys(kind: Any, place: list[int | str]) -> list[str]:
    """The keys allowed at a place in the file."""
    if not (isinstance(kind, type) and issubclass(kind, BaseModel)):
        return [key for inner in get_args(kind) for key in _keys(inner, place)]
    for k, part in enumerate(place):
        if part in kind.model_fields:
            return _keys(kind.model_fields[str(part)].annotation, place[k + 1 :])
    return list(kind.model_fields)
