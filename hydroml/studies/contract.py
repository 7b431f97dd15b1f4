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
    """The keys that every study takes. A study's own keys are the fields of a subclass.

    Parameters
    ----------
    study
        The kind of study.
    name
        The model's name.
    seed
        Of every random choice.
    gate
        What `retrain` asks of a challenger: `"better"` or `"no-worse"`.
    filters
        The rows to keep, by the value or the range of a column.
    candidates
        The candidates that compete, with their options.
    search
        The budget of a search, and the options to tune.

    Examples
    --------
    >>> class RackConfig(Config):
    ...     data: Sources
    ...     loss: Column
    """

    # The study's candidates, simplest first, and what a user's own must be able to do.
    offered: ClassVar[Mapping[str, Candidate]] = {}
    task: ClassVar[Task | None] = None

    study: str
    name: Annotated[str, AfterValidator(_model_name)]
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    gate: Literal["better", "no-worse"] | None = None
    filters: dict[str, Condition] = Field(default_factory=dict)
    candidates: dict[str, dict[str, Any]] = Field(default=None, validate_default=True)
    search: dict[str, Any] | None = None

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
    """What a study's `fit` hands back.

    Parameters
    ----------
    leaderboard
        How the candidates did.
    models
        What becomes an ONNX file, the main model first. A diagnosis has none.
    results
        The answer, as plain JSON.
    findings
        The answer in sentences, for the terminal and the report.
    plots
        The pictures, the main one first.
    listings
        Tables for the report.
    metrics
        Metrics beside the winner's.
    trends
        Values that are plotted with those of earlier runs under this name.
    as_of
        For the trends: the end of the data in seconds from 1970, if it has dates.
    record
        Each row's error while it was held out. The gate of `retrain` needs it for every model.
    importance
        Which inputs matter. By default it is found from the leaderboard.

    Examples
    --------
    >>> Outcome(fitted.leaderboard(), [fitted.model()], {}, fitted.findings(), [], record=fitted.record())
    """

    leaderboard: Leaderboard
    models: Sequence[ModelSpec]
    results: Mapping[str, Any]
    findings: Sequence[str]
    plots: Sequence[Plot]
    listings: Sequence[Listing] = ()
    metrics: Mapping[str, float] = field(default_factory=dict)
    trends: Sequence[Trend] = ()
    as_of: float | None = None
    record: "OutOfFoldRecord | None" = None
    importance: Sequence["Importance"] | None = None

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
    """One kind of study. A package offers it through the entry point `hydroml.studies`.

    Parameters
    ----------
    config
        The class of its study file.
    load
        Reads and checks the data. It imports no torch.
    fit
        Compares the candidates, and gives an `Outcome`.
    write_sample
        Writes simulated data for the starter file into a folder.
    predict
        Answers from the published file alone. By default, a table's rows are the model's rows.
    monitor
        Finds events, from the published file alone.
    link
        For a study that builds on registered models: completes its config, given a way to each champion by
        name.
    scorer
        For the gate: a version's errors on other rows. By default, each output is compared with the column of
        its name.
    foresight
        For the gate: whether a version would have warned of the failures among some rows.
    in_demo
        For each other study in the same demo, the overrides by which the starter builds on its model.
    starter
        The study file that `init` copies.
    evaluate
        Scores a version on labelled data. By default, each output with an interval is compared with the
        column of its name.
    model_rows
        For `explain`: the model's inputs, where a table's rows are not the model's rows.

    Examples
    --------
    >>> STUDY = Study(RackConfig, load, fit, write_sample, starter=Path("rack-loss.yaml"))
    """

    config: type[C]
    load: Callable[[C], D]
    fit: Callable[[C, D], Outcome]
    write_sample: Callable[[Path], None]
    predict: Callable[["Query"], "DataFrame"] | None = None
    monitor: Callable[["Query"], Sequence[Event]] | None = None
    link: Callable[[C, Callable[[str], "Published"]], C] | None = None
    scorer: "Scorer | None" = None
    foresight: Callable[["Version", "OutOfFoldRecord", Mask], Sequence["Foresight"]] | None = None
    in_demo: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    starter: Path | None = None
    evaluate: Callable[["Query", "StoredRun | None"], "Evaluation"] | None = None
    model_rows: Callable[["Query"], Iterable["ModelRows"]] | None = None
