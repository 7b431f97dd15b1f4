"""The model card: what an ONNX file that hydroml made says about itself, in its metadata."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

import orjson

# The newest layout of the metadata that this release can read.
FORMAT_VERSION = 1
PREFIX = "hydroml."


class ModelError(Exception):
    """The file cannot be served."""


class NewerFormat(ModelError):
    pass


@dataclass(frozen=True, slots=True)
class PortCard:
    """One input or output of a model."""

    name: str
    unit: str | None = None
    range: tuple[float, float] | None = None  # of the training data
    column: str | None = None  # its header in the study's table
    column_unit: str | None = None  # the unit that the study's table had it in
    optional: bool = False
    needs: str | None = None  # the optional input without which this output is not given

    @property
    def header(self) -> str:
        return self.column or self.name

    @property
    def ends(self) -> tuple[float, float]:
        """The range, or open ends where none is known."""
        return self.range or (-math.inf, math.inf)

    @classmethod
    def from_json(cls, entry: Mapping[str, Any]) -> Self:
        known = {own.name: entry[own.name] for own in fields(cls) if own.name in entry}
        known["range"] = tuple(entry["range"]) if entry.get("range") else None
        return cls(**known)

    def to_json(self) -> dict[str, Any]:
        return (
            {"name": self.name, "unit": self.unit, "range": self.range and list(self.range)}
            | ({"column": self.column, "column_unit": self.column_unit} if self.column else {})
            | ({"optional": True} if self.optional else {})
            | ({"needs": self.needs} if self.needs else {})
        )


@dataclass(frozen=True, slots=True)
class ModelCard:
    """The card of an ONNX file from elsewhere is empty, and false."""

    name: str = ""
    study: str = ""
    winner: str = ""
    metric: str = ""
    metrics: Mapping[str, float] = field(default_factory=dict)
    results: Mapping[str, Any] = field(default_factory=dict)
    run_id: str = ""
    data_digest: str = ""
    seed: int = 0
    inputs: Sequence[PortCard] = ()
    outputs: Sequence[PortCard] = ()
    extras: Mapping[str, Any] = field(default_factory=dict)  # the study's own entries, as plain JSON
    format_version: int = FORMAT_VERSION  # 0 for a file from elsewhere

    def __bool__(self) -> bool:
        return self.format_version > 0

    @property
    def ports(self) -> dict[str, PortCard]:
        return {port.name: port for port in (*self.inputs, *self.outputs)}

    @classmethod
    def from_json(cls, entries: Mapping[str, Any]) -> Self:
        own = {key: value for key, value in entries.items() if key in _FIELDS}
        for side in "inputs", "outputs":
            own[side] = tuple(map(PortCard.from_json, own.get(side, ())))
        return cls(**own, extras={key: value for key, value in entries.items() if key not in _FIELDS})

    def to_json(self) -> dict[str, Any]:
        """Flat, as it is stored. The format version comes last, so a file that is cut short lacks it."""
        if not self:
            return {}
        ports = {side: [port.to_json() for port in getattr(self, side)] for side in ("inputs", "outputs")}
        return {**self.extras, **{key: getattr(self, key) for key in _FIELDS}} | ports

    @classmethod
    def from_metadata(cls, metadata: Mapping[str, str]) -> Self:
        own = {key.removeprefix(PREFIX): value for key, value in metadata.items() if key.startswith(PREFIX)}
        if not own:
            return cls(format_version=0)
        if (version := own.get("format_version")) is None:
            raise ModelError("its hydroml metadata is cut short")
        if not version.isdecimal() or int(version) > FORMAT_VERSION:
            raise NewerFormat(
                f"its format version is {version[:20]}, and this release reads up to {FORMAT_VERSION}; "
                "upgrade hydroml"
            )
        try:
            return cls.from_json({key: orjson.loads(own[key]) for key in sorted(own)})
        except orjson.JSONDecodeError:
            raise ModelError("its hydroml metadata is not JSON") from None
        except (TypeError, AttributeError):
            raise ModelError("its hydroml metadata does not describe its inputs and outputs") from None

    def to_metadata(self) -> dict[str, str]:
        """Each entry of the card is one entry of the ONNX metadata, as JSON."""
        return {
            PREFIX + key: orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode()
            for key, value in self.to_json().items()
        }


_FIELDS = tuple(own.name for own in fields(ModelCard) if own.name != "extras")
