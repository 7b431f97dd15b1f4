"""The keys of each study's file, as a form needs to know them. They are derived from the study's config."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from hydroml.errors import InputError
from hydroml.intake.spec import HEADERS, Column, Hint, InUnit, QualityKeys, Source
from hydroml.intake.study_file import parse_yaml, to_yaml
from hydroml.intake.typed_values import typed_items, typed_number, typed_value
from hydroml.studies import get_study, study_names

# For keys that mean the same in every study. A config's own hints come before them.
COMMON_HINTS = {
    "data": Hint("Table", first=True),
    "time": Hint("Time", first=True),
    "curves": Hint(
        "Curves",
        "Rows with the same value in this column are one curve. They are held out together.",
        first=True,
        among=HEADERS,
        usual=("contour",),
    ),
    "filters": Hint("Filters", "Keep only the rows inside these ranges, in the file's own units."),
    "candidates": Hint("Candidates", "The kinds of model that compete. The baselines always take part."),
    "search": Hint(
        "Search for the best options", example="{trials: 30, hermite: {degree: {low: 2, high: 8}}}"
    ),
    "gate": Hint("Rule for retraining", "What `hydroml retrain` asks of a new version."),
    "seed": Hint("Random seed"),
    "thoma": Hint("Thoma number"),
    "n11": Hint("n11"),
    "q11": Hint("Q11"),
    "n_ed": Hint("nED"),
    "q_ed": Hint("QED"),
}
Kind = Literal[
    "text", "number", "value", "choice", "list", "pair", "yaml",
    "table", "column", "columns", "filters", "candidates",
    "section", "variants", "entries", "items",
]  # fmt: skip


@dataclass(frozen=True)
class Key:
    """One key of a study file: what to call it in a form, and what it takes.

    `Key.of_studies()` gives each study as a key, whose `keys` are those of its study file.

    Parameters
    ----------
    name
        Its name in the study file.
    kind
        `text`, `number`, `value` (a number, a date or a word) or `choice`. `list` or `pair`, of values like
        `item`. `table`, `column`, `columns`, `filters` or `candidates`. `section`, with `keys` of its own, or
        `variants`, for one of the sections in `keys`. `entries` (a mapping) or `items` (a list), of sections
        like `item`. `yaml`, for anything without a simpler form.
    title
        Its label.
    help
        A sentence that explains it.
    example
        A value to show in an empty field.
    required
        The study file must have it.
    first
        It belongs before the keys that are folded away.
    default
        Its value if it is left out.
    unit
        That of a number which is typed without one.
    choices
        The values of a `choice`.
    keys
        Those of a section.
    item
        What a collection holds.
    shorthand
        The key of a section that a bare value stands for. For `variants`, the key that tells them apart.
    among
        Where its choices come from: `"(headers)"`, or what to pass to `Draft.offers`.
    usual
        Sets of quantities to look for among the headers.

    Examples
    --------
    >>> Key.of_studies()["cam"]["head_levels"].parse("21,9; 23,2")
    """

    name: str
    kind: Kind
    title: str = ""
    help: str = ""
    example: str = ""
    required: bool = False
    first: bool = False
    default: Any = None
    unit: str | None = None
    choices: tuple[Any, ...] = ()
    keys: Mapping[str, "Key"] = field(default_factory=dict)
    item: "Key | None" = None
    shorthand: str | None = None
    among: str = ""
    usual: tuple[str, ...] = ()

    @staticmethod
    def of_studies() -> dict[str, "Key"]:
        """Each built-in or installed study as a section, whose title is the question that it answers."""
        found = {}
        for name in study_names():
            try:
                config = get_study(name).config
            except InputError:  # a broken plug-in, which tells of its fault when it is used
                continue
            keys = dict(_section(name, config, ()).keys)
            offered = {
                own: replace(_section(own, one.options, ()), title=own, default=one.by_default)
                for own, one in config.offered.items()
            }
            keys["candidates"] = replace(keys["candidates"], kind="candidates", keys=offered)
            if not offered:
                del keys["candidates"], keys["search"], keys["gate"]
            found[name] = _hinted(Key(name, "section", keys=keys), _hint(config, ""))
        return found

    def __getitem__(self, name: str) -> "Key":
        return self.keys[name]

    def parse(self, text: str) -> Any:
        """What was typed, as a study file holds it, or None for nothing. Raises ValueError."""
        if not (text := text.strip()):
            return None
        if self.kind == "list" and self.item:
            return [self.item.parse(item) for item in typed_items(text)]
        if self.kind in ("text", "choice", "number"):
            return typed_number(text) if self.kind == "number" else text
        if (single := typed_value(text)) != text or self.kind == "value":
            return single
        try:
            return parse_yaml(text, "")
        except InputError as error:
            raise ValueError(error.message.text.removeprefix(": ").rstrip(".")) from None

    def text(self, value: Any) -> str:
        """The reverse of `parse`."""
        if value is None:
            return ""
        if self.kind == "list":
            return "; ".join(map(str, value if isinstance(value, list | tuple) else [value]))
        if self.kind in ("text", "number", "value"):
            return str(value)
        return to_yaml(value).removesuffix("...\n").strip()


def _hint(section: type, name: str) -> Hint:
    """The most specific class has the last word on each part of a hint."""
    stated = [vars(base).get("hints", {}).get(name) for base in reversed(section.__mro__)]
    hint = COMMON_HINTS.get(name, Hint())
    for own in filter(None, stated):
        hint = replace(hint, **_stated(own))
    return hint


def _stated(hint: Hint) -> dict[str, Any]:
    return {own.name: value for own in fields(hint) if (value := getattr(hint, own.name)) != own.default}


def _hinted(key: Key, hint: Hint) -> Key:
    return replace(key, **_stated(hint))


def _title(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _section(name: str, model: type[BaseModel], within: tuple[type, ...]) -> Key:
    keys = {}
    for own, info in model.model_fields.items():
        key = _hinted(_key(own, info.rebuild_annotation(), (*within, model)), _hint(model, own))
        default = None if info.is_required() else info.get_default(call_default_factory=True)
        keys[own] = replace(
            key,
            title=info.title or key.title or _title(own),
            help=info.description or key.help,
            required=info.is_required(),
            first=key.first or info.is_required(),
            default=default.column if isinstance(default, Column) else default,
            kind="filters" if own == "filters" else key.kind,
        )
    return Key(name, "section", keys=keys, shorthand=getattr(model, "shorthand", None))


def _alternatives(annotation: Any, notes: list[Any]) -> Iterator[Any]:
    """The types of a union, without None. Whatever `Annotated` says of them is added to `notes`."""
    if get_origin(annotation) is Annotated:
        notes += annotation.__metadata__
        yield from _alternatives(annotation.__origin__, notes)
    elif get_origin(annotation) in (Union, UnionType):
        for own in get_args(annotation):
            yield from _alternatives(own, notes)
    elif annotation is not NoneType:
        yield annotation


def _is_model(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, BaseModel)


def _key(name: str, annotation: Any, within: tuple[type, ...]) -> Key:
    """`within` are the sections above it. One that holds itself is left to YAML the second time."""
    notes: list[Any] = []
    kinds = list(_alternatives(annotation, notes))
    kind = kinds[0]
    if all(get_origin(own) is Literal for own in kinds):
        return Key(name, "choice", choices=tuple(choice for own in kinds for choice in get_args(own)))
    if len(kinds) > 1:
        tag = next(
            (own.discriminator for own in notes if isinstance(own, FieldInfo) and own.discriminator), None
        )
        if isinstance(tag, str) and not set(kinds) & set(within):
            names = [get_args(own.model_fields[tag].annotation)[0] for own in kinds]
            variants = {own: _section(own, one, within) for own, one in zip(names, kinds, strict=True)}
            return Key(name, "variants", keys=variants, shorthand=tag)
        return Key(name, "value" if set(kinds) <= {str, int, float} else "yaml")
    if kind is bool:
        return Key(name, "choice", choices=(True, False))
    if kind in (int, float):
        units = [own.func.unit for own in notes if isinstance(getattr(own, "func", None), InUnit)]
        return Key(name, "number", unit=next((unit for unit in units if unit != "1"), None))
    if kind in (str, Path, Column):
        return Key(name, "column" if kind is Column else "text")
    if _is_model(kind) and kind not in (*within, QualityKeys):
        return replace(_section(name, kind, within), kind="table" if kind is Source else "section")
    return _collection(name, get_origin(kind), get_args(kind), within)


def _collection(name: str, origin: Any, parts: tuple[Any, ...], within: tuple[type, ...]) -> Key:
    if origin is dict:
        names, item = (_key(name, part, within) for part in parts)
        if item.kind == "column" and names.choices:
            columns = {
                own: _hinted(Key(own, "column", _title(own), default=own), _hint(object, own))
                for own in names.choices
            }
            return Key(name, "section", keys=columns)
        if item.kind == "column":
            return Key(name, "columns")
        if item.kind == "section":
            return Key(name, "entries", item=item, choices=names.choices)
    elif origin in (list, tuple):
        item, is_open = _key(name, parts[0], within), origin is list or parts[-1] is Ellipsis
        if item.kind == "table":
            return item
        if is_open and item.kind in ("section", "variants"):
            return Key(name, "items", item=item)
        if item.kind in ("text", "number", "value", "choice") and (is_open or len(parts) == 2):
            return Key(name, "list" if is_open else "pair", item=item, unit=item.unit)
    return Key(name, "yaml")
