"""What a study supplies, and what it hands back. Importing this costs no torch."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Generic, Literal, TypeVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr, ValidationInfo, field_validator

from hydroml.arrays import Mask
from hydroml.errors import quoted
from hydroml.intake.dataset import Dataset
from hydroml.intake.spec import Column, Condition, Section, Source, by_header
from hydroml.report.parts import Listing, Plot
from hydroml.report.visits import Trend
from hydroml.selection.candidates import Candidate, Task
from hydroml.selection.leaderboard import Leaderboard
from hydroml.selection.registry import choose, lineup
from hydroml.selection.search_space import SearchSpace, search_spaces
from hydroml_serve.models.card import ModelCard, PortCard
from hydroml_serve.models.tables.cells import as_text
from hydroml_serve.models.tables.columns import subject
from hydroml_serve.models.tables.status import CERTAIN, QUALITY

if TYPE_CHECKING:
    from pandas import DataFrame
    from torch import nn

    from hydroml.selection.importance import Importance
    from hydroml.studies.evaluation import Evaluation, StoredRun
    from hydroml.studies.model_rows import ModelRows
    from hydroml.studies.out_of_fold import Foresight, OutOfFoldRecord, Scorer, Version
    from hydroml.studies.query import Query
    from hydroml_serve.models.model import Model as Published

RESERVED_ON_WINDOWS = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def _model_name(name: str) -> str:
    if (
        not re.fullmatch(r"\w([\w .-]{0,98}[\w-])?", name)
        or ".." in name
        or RESERVED_ON_WINDOWS.fullmatch(name)
    ):
        raise ValueError(
            "a model's name becomes a folder and part of an address: use letters, digits, - and _"
        )
    return name


def _quantity_name(name: str) -> str:
    if not 0 < len(name) <= 100 or not name.isprintable():
        raise ValueError("a name has 1 to 100 printable characters")
    return name


QuantityName = Annotated[str, AfterValidator(_quantity_name)]
# Each name with its column. In a list, the headers are the names.
Quantities = Annotated[dict[QuantityName, Column], BeforeValidator(by_header)]


def check_distinct(names: Sequence[str]) -> None:
    """For a config's validator, with the names of every tensor that the model would have."""
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise ValueError(f"the model would have two tensors named {quoted(twice)}")


def _spaces(search: Mapping[str, Any], competing: Mapping[str, Candidate]) -> dict[str, SearchSpace]:
    return search_spaces(search, {name: own.checked for name, own in competing.items()})


class Config(Section):
    """The keys that every study takes."""

    # The study's candidates, simplest first, and what a user's own must be able to do.
    offered: ClassVar[Mapping[str, Candidate]] = {}
    task: ClassVar[Task | None] = None

    study: str
    name: Annotated[str, AfterValidator(_model_name)]
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    # What `retrain` asks of a challenger. By default, no-worse where the new groups are few, and else better.
    gate: Literal["better", "no-worse"] | None = None
    filters: dict[str, Condition] = Field(default_factory=dict)
    candidates: dict[str, dict[str, Any]] = Field(default=None, validate_default=True)
    search: dict[str, Any] | None = None  # the budget, and for each candidate the options to tune

    _lineup: dict[str, Candidate] = PrivateAttr(default_factory=dict)

    @field_validator("candidates", mode="before")
    @classmethod
    def _known_candidates(cls, value: Any, info: ValidationInfo) -> Any:
        return choose(cls.offered, cls.task, (info.context or {}).get("defined", {}), value)

    @field_validator("search")
    @classmethod
    def _known_options(cls, value: Any, info: ValidationInfo) -> Any:
        if value is not None and (chosen := info.data.get("candidates")) is not None:
            _spaces(value, lineup(cls.offered, cls.task, (info.context or {}).get("defined", {}), chosen))
        return value

    def model_post_init(self, context: Any, /) -> None:
        found = lineup(self.offered, self.task, (context or {}).get("defined", {}), self.candidates)
        spaces = {} if self.search is None else _spaces(self.search, found)
        self._lineup = {name: replace(own, search=spaces.get(name)) for name, own in found.items()}

    def _titles(self) -> set[str]:
        groups = [value.values() if isinstance(value, dict) else [value] for _, value in self]
        return {own.column for group in groups for own in group if isinstance(own, Column)}

    def remembered_reading(self) -> dict[str, Any]:
        """For the model's card, once the data has been read: how to read a later file alike."""
        sources, time = getattr(self, "data", None), getattr(self, "time", None)
        source = sources[0] if isinstance(sources, list) and sources else sources
        known = source.remembered() if isinstance(source, Source) else {}
        # A filter that keeps the good values of a quality column says which those are.
        for title, kept in self.filters.items():
            if not isinstance(kept, tuple) and (
                subject(title, CERTAIN) is not None or subject(title, QUALITY) in self._titles()
            ):
                own = known.setdefault("quality", {})
                own["columns"] = [*own.get("columns", ()), title]
                own["good"] = [*own.get("good", ()), as_text(kept)]
        known["sample_rate"] = getattr(self, "sample_rate", None)
        known |= {"time": time.column, "time_unit": time.unit} if isinstance(time, Column) else {}
        return {key: value for key, value in known.items() if value or value == 0}

    @property
    def lineup(self) -> dict[str, Candidate]:
        """The chosen candidates with their options, and the baselines, simplest first."""
        return self._lineup


@dataclass(frozen=True)
class Port:
    """One input or output tensor of a model."""

    name: str
    unit: str | None = None
    column: Column | None = None  # where the study's own table had it
    range: tuple[float, float] | None = None
    default: np.ndarray | float | None = None  # of one row; it makes an input optional
    needs: str | None = None  # the optional input without which this output is not given

    @classmethod
    def of(cls, data: Dataset, name: str) -> "Port":
        values = data.values[name]
        return cls(name, data.units[name], data.columns.get(name), (float(values.min()), float(values.max())))

    def card(self) -> PortCard:
        column, column_unit = (self.column.column, self.column.unit) if self.column else (None, None)
        return PortCard(
            self.name, self.unit, self.range, column, column_unit, self.default is not None, self.needs
        )


def interval_ports(port: Port) -> list[Port]:
    """A quantity and the ends of its 95 % interval."""
    return [port, *(Port(f"{port.name}_{end}", port.unit, needs=port.needs) for end in ("low", "high"))]


@dataclass(frozen=True)
class ModelSpec:
    """What becomes one ONNX file. `module` takes one tensor per input, and returns one per output.

    No row may depend on another, since a batch is cut into pieces at will. The first input is required.
    """

    module: "nn.Module"
    inputs: Sequence[Port]
    outputs: Sequence[Port]
    examples: Sequence[np.ndarray]  # real rows of each input
    reference: Callable[..., Sequence[np.ndarray]]  # the same function, from the fitted estimators
    suffix: str = ""  # a companion's, such as "-setpoint"
    card: Mapping[str, Any] = field(default_factory=dict)  # more plain JSON for the file's metadata
    tolerance: float = 1e-6  # between `reference` and the file, as a share of each output's range

    def carded(self, card: ModelCard) -> ModelCard:
        """`card`, with this model's inputs, outputs and own entries."""
        inputs, outputs = ([port.card() for port in side] for side in (self.inputs, self.outputs))
        return replace(card, inputs=inputs, outputs=outputs, extras={**card.extras, **self.card})


@dataclass(frozen=True)
class Outcome:
    leaderboard: Leaderboard
    models: Sequence[ModelSpec]  # the main one first; none for a diagnosis
    results: Mapping[str, Any]  # plain JSON
    findings: Sequence[str]  # for the terminal and the report; `Findings` sets the statistics apart
    plots: Sequence[Plot]  # the main one first
    listings: Sequence[Listing] = ()
    metrics: Mapping[str, float] = field(default_factory=dict)  # beside the winner's
    trends: Sequence[Trend] = ()  # plotted with those of the earlier runs under this name
    as_of: float | None = None  # for the trends: the end of the data in seconds from 1970, if it has dates
    record: "OutOfFoldRecord | None" = None  # with every model: what the gate of `retrain` compares it by
    importance: Sequence["Importance"] | None = None  # by default, that for each selection's winner

    @property
    def winner(self) -> str | None:
        return self.leaderboard.winner


@dataclass(frozen=True)
class Event:
    """A stretch of time in which something was wrong, or in which the model could not tell."""

    start: str | float  # ISO 8601, or the number that the data has for a time
    end: str | float
    indicator: str
    level: str
    peak: float | None


C = TypeVar("C", bound=Config)
D = TypeVar("D", bound=Dataset)


@dataclass(frozen=True)
class Study(Generic[C, D]):
    config: type[C]
    load: Callable[[C], D]  # reads and checks the data, without torch
    fit: Callable[[C, D], Outcome]
    write_sample: Callable[[Path], None]  # simulated data for the starter file, into a folder
    # Both see the published file alone. By default, a table's rows are the model's rows.
    predict: Callable[["Query"], "DataFrame"] | None = None
    monitor: Callable[["Query"], Sequence[Event]] | None = None
    # For a study that builds on registered models: its config, given a way to each champion by name.
    link: Callable[[C, Callable[[str], "Published"]], C] | None = None
    # For the gate. By default, the model's outputs are compared with the cases of the same names.
    scorer: "Scorer | None" = None
    # For the gate too: what a version would have said of the failures among some rows.
    foresight: Callable[["Version", "OutOfFoldRecord", Mask], Sequence["Foresight"]] | None = None
    # For each other study in the same demo, the overrides by which the starter builds on its model.
    in_demo: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    starter: Path | None = None  # the study file that `init` copies; a built-in study has it in configs/
    # By default, `evaluate` compares each output that has an interval with the column of its name.
    evaluate: Callable[["Query", "StoredRun | None"], "Evaluation"] | None = None
    # For `explain`, where a table's rows are not the model's rows.
    model_rows: Callable[["Query"], Iterable["ModelRows"]] | None = None
