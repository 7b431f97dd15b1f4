"""The keys of a study file that say where the data is and how to read it."""

import re
import zoneinfo
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PrivateAttr,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from hydroml.errors import quoted
from hydroml.intake import units
from hydroml_serve.models.tables.status import Quality

FRAME = "(data frame)"  # as the name of a file
DATE_AND_TIME = " + "  # between the titles of two columns that are read as one
# These say what the values mean, and so hold for any later file. The other keys describe one way of saving.
ALWAYS_ALIKE = "missing", "states", "quality", "spellings", "timezone"
NUMBER_WITH_UNIT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)")


HEADERS = "(headers)"  # as a hint's `among`


@dataclass(frozen=True)
class Hint:
    """How a form asks for one key. Its type, unit and default come from the field itself."""

    title: str = ""
    help: str = ""
    example: str = ""
    first: bool | None = None  # shown with the required keys, and not folded away
    # Where its value, or the names of its entries, are picked from: HEADERS, or an attribute of the config.
    among: str = ""
    # Sets of quantities. An empty form starts with the first set that the table has columns for.
    usual: tuple[str, ...] = ()


class Hints(dict[str, Hint]):
    """A hint for each key of a section. A study's own, whose title is its question, is kept under ""."""

    def __init__(self, study: Hint | None = None, /, **keys: Hint) -> None:
        super().__init__(keys | ({"": study} if study else {}))


class Section(BaseModel):
    """A mapping in a study file. A bare value in its place is taken as the key named by `shorthand`."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False)
    shorthand: ClassVar[str | None] = None
    hints: ClassVar[Hints] = Hints()  # a subclass adds to those of its bases

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, value: Any) -> Any:
        return {cls.shorthand: value} if cls.shorthand and not isinstance(value, dict | BaseModel) else value

    @classmethod
    def checked(cls, options: Any, owner: str) -> dict[str, Any]:
        """The options that were given, for a section whose kind depends on the key that it stands under."""
        try:
            return cls.model_validate(options).model_dump(exclude_unset=True)
        except ValidationError as failure:
            error = failure.errors()[0]
        place = ".".join(map(str, [owner, *error["loc"]]))
        if error["type"] in ("extra_forbidden", "model_type"):
            raise ValueError(f"{place} is not an option; {owner} takes {quoted(cls.model_fields) or 'none'}")
        raise ValueError(f"{place}: {error['msg'].lower()}")


def lowered(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def by_header(value: Any) -> Any:
    """Columns that are given as a list keep their headers for names."""
    return {str(header): header for header in value} if isinstance(value, list) else value


def portable(path: object) -> str:
    """A path that was written on Windows should work elsewhere too."""
    return str(path).replace("\\", "/")


def _beside_study(path: Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder", Path())
    path = Path(path).expanduser() if str(path).startswith("~/") else path
    return path if path.name == FRAME else folder / portable(path)


@dataclass(frozen=True)
class InUnit:
    """Reads a number that may be written with a unit, such as "150 rpm". A bare number is in `unit`."""

    unit: str

    def __call__(self, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        found = NUMBER_WITH_UNIT.fullmatch(value.strip())
        if not found:
            raise ValueError(f'write a number with its unit, such as "2.5 {self.unit}"')
        return float(units.convert(np.array(float(found[1])), found[2] or self.unit, self.unit))


def quantity_in(unit: str) -> BeforeValidator:
    return BeforeValidator(InUnit(unit))


FilePath = Annotated[Path, AfterValidator(_beside_study)]


def _zone(name: str) -> str:
    try:
        return zoneinfo.ZoneInfo(name).key
    except (LookupError, ValueError, OSError):
        raise ValueError("name a time zone such as Europe/Oslo or UTC") from None


def _words(value: Any) -> Any:
    return [str(word) if isinstance(word, bool) else word for word in listed(value)]


Words = Annotated[list[str], BeforeValidator(_words)]
Duration = Annotated[PositiveFloat, quantity_in("s")]


class QualityKeys(Section):
    """Also a column or a bad word, a list of these, a quality column for each column, or false for none."""

    columns: Words = []
    of: dict[str, str] = {}
    good: Words = []
    bad: Words = []
    named: Words = []
    ignore: bool = False

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, value: Any) -> Any:
        if isinstance(value, bool):
            return {"ignore": not value}
        if not isinstance(value, dict):
            return value if isinstance(value, BaseModel) else {"named": value}
        value = {{"column": "columns", "words": "bad"}.get(key, key): own for key, own in value.items()}
        pairs = {key: value.pop(key) for key in list(value) if key not in cls.model_fields}
        return value | ({"of": pairs} if pairs else {})


def _two_titles(value: Any) -> Any:
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    return DATE_AND_TIME.join(map(str, value)) if is_pair else value


def _text_keys(value: Any) -> Any:
    return {str(word): number for word, number in value.items()} if isinstance(value, dict) else value


class Source(Section):
    shorthand = "file"
    hints = Hints(
        sheet=Hint("Sheet"),
        layout=Hint("Layout", "long: a column for each quantity. tags: a row for each tag and time."),
        missing=Hint("Numbers that mark a missing value", example="-9999"),
        rows=Hint("Rows to use", "Counted from 0, without the header. The last one is left out."),
        header=Hint("Row of the header", "As an editor counts it. 0 if there is no header."),
        decimal=Hint("Decimal mark"),
        time_format=Hint("Format of the dates", example="%d/%m/%Y %H:%M"),
        timezone=Hint("Time zone", example="Europe/Oslo"),
        tag=Hint("Column of the tags", "For the layout tags."),
        value=Hint("Column of the values", "For the layout tags."),
        every=Hint("Common time step", example="10 min"),
        hold=Hint("Time for which a value stays valid", example="1 h"),
        quality=Hint("Marks of bad values"),
        states=Hint("Words and their numbers", example="{Open: 1, Closed: 0}"),
        spellings=Hint("Spellings of units", example="{cumec: m^3/s}"),
    )

    file: FilePath  # or a pattern with * and ?
    sheet: str | None = None
    layout: Annotated[Literal["long", "grid", "contours", "tags"], BeforeValidator(lowered)] = "long"
    missing: Annotated[list[float], BeforeValidator(listed)] = []
    rows: tuple[NonNegativeInt, NonNegativeInt | None] | None = None  # data rows from 0, the end excluded
    header: NonNegativeInt | None = None  # the header's row as an editor counts it; 0 for none
    decimal: Literal[".", ","] | None = None
    delimiter: Annotated[str, Field(pattern=r'^[^\r\n"]$')] | None = None
    encoding: str | None = None
    time_format: str | None = None  # as strftime writes it
    timezone: Annotated[str, AfterValidator(_zone)] | None = None
    tag: Annotated[str | None, BeforeValidator(_two_titles)] = (
        None  # with `layout: tags`, the column that names each row's tag
    )
    value: str | None = None  # and the column of its value
    every: Duration | None = None  # the step of the common time base
    hold: Duration | None = None  # how long a value stays valid
    quality: QualityKeys | None = None
    states: Annotated[dict[str, float], BeforeValidator(_text_keys)] = {}
    spellings: dict[str, str] = {}  # a unit as the file writes it, and the unit that it means
    _frame: Any = PrivateAttr(None)
    # A copy for each file of a pattern shares these with the source that it came from.
    _usual: dict[str, Any] = PrivateAttr(default_factory=dict)
    _learnt: dict[str, Any] = PrivateAttr(default_factory=dict)

    def model_post_init(self, context: Any, /) -> None:
        if self.file.name == FRAME:
            self._frame = (context or {}).get("frame")

    @property
    def frame(self) -> Any:
        """The data frame that stands in the file's place, or None."""
        return self._frame

    @property
    def usual(self) -> dict[str, Any]:
        """How a model's training files were read. It settles only what this file leaves open."""
        return self._usual

    @property
    def quality_rule(self) -> Quality:
        return Quality(**self.quality.model_dump()) if self.quality else Quality()

    def like(self, usual: Mapping[str, Any]) -> "Source":
        """With what a model remembers of its training files, wherever the user states nothing."""
        unset = {
            key: value
            for key, value in usual.items()
            if value is not None and key not in self.model_fields_set
        }
        own = {key: unset[key] for key in ALWAYS_ALIKE if key in unset}
        checked = Source.model_validate({"file": FRAME, **own})
        source = self.model_copy(update={key: getattr(checked, key) for key in own})
        source._usual = unset
        return source

    def learn(self, **shown: Any) -> None:
        """Keeps what the file has shown of itself, such as its decimal mark."""
        self._learnt.update(shown)

    def learn_remark(self, remark: str) -> None:
        self._learnt["remarks"] = sorted({*self._learnt.get("remarks", ()), remark})

    def learn_quality(self, column: str, good: list[str]) -> None:
        known = self._learnt.setdefault("quality", {"columns": [], "good": []})
        known.update(columns=sorted({*known["columns"], column}), good=sorted({*known["good"], *good}))

    def remembered(self) -> dict[str, Any]:
        """For a model's card: the stated keys, and what the file has shown."""
        if self.layout not in ("long", "tags"):
            return {}
        stated = self.model_dump(mode="json", exclude={"file", "rows"}, exclude_defaults=True)
        learnt = self._learnt.get("quality", {})
        quality = {} if stated.get("quality", {}).keys() & {"bad", "ignore"} else learnt
        quality = quality | stated.get("quality", {})
        return self._learnt | stated | {"quality": quality}


class Column(Section):
    """A column of the user's table. In a study file, a bare header will do for it.

    Parameters
    ----------
    column
        Its header.
    unit
        The unit of its numbers, where the header states none.

    Examples
    --------
    >>> Column(column="Power", unit="kW")
    """

    shorthand = "column"

    column: Annotated[str, Field(min_length=1), BeforeValidator(_two_titles)]
    unit: str | None = None


def _condition(value: Any) -> Any:
    if isinstance(value, list | tuple):
        if len(value) != 2 or not all(end is None or isinstance(end, int | float) for end in value):
            raise ValueError("a range is [lowest, highest], with null for an open end")
        if None not in value and value[0] > value[1]:
            raise ValueError("the lower end of a range comes first")
    elif isinstance(value, bool):
        return str(value)
    elif not isinstance(value, int | float | str):
        raise ValueError("give a range [lowest, highest] or one value")
    return value


Sources = Annotated[list[Source], BeforeValidator(listed), Field(min_length=1)]
Condition = Annotated[tuple[float | None, float | None] | float | str, BeforeValidator(_condition)]
