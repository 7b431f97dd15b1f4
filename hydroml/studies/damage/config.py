"""The study file of `damage`."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from hydroml.intake.spec import Column, Hint, Hints, Section, Sources, listed, quantity_in
from hydroml.selection.candidates import Candidate, Task
from hydroml.studies.contract import Config, Quantities, check_distinct
from hydroml.studies.surfaces.candidates import LEARNERS
from hydroml.studies.waveforms.spec import Signals

EXPONENT = 1.85  # ADI = (age / life) ** EXPONENT
CONSTANT, AGE, LEVEL = BASELINES = "constant", "age", "overall-level"
NETWORK, ENSEMBLE, TREES, CNN = "network", "network-ensemble", "extra-trees", "cnn"
OUTPUTS = tuple(f"{name}{end}" for name in ("adi", "remaining_life") for end in ("", "_low", "_high"))
RESERVED = (*OUTPUTS, *"machine time failure start point file age life adi_smoothed in_domain".split())

Sizes = Annotated[
    tuple[Annotated[int, Field(ge=1, le=64)], ...], BeforeValidator(listed), Field(min_length=1)
]


class DamageNetworkOptions(Section):
    indicators: Literal["kept", "all"] = "kept"
    logarithm: bool = False
    neurons: Sizes = (2, 5, 10)


class DamageEnsembleOptions(Section):
    indicators: Literal["kept", "all"] = "all"
    neurons: Annotated[int, Field(ge=1, le=64)] = 4
    members: Annotated[int, Field(ge=1, le=100)] = 5


class TreeOptions(Section):
    indicators: Literal["kept", "all"] = "all"
    trees: Annotated[int, Field(ge=1, le=2000)] = 200
    leaf: Annotated[int, Field(ge=1)] | None = None


class CnnOptions(Section):
    filters: Annotated[int, Field(ge=1, le=64)] = 8
    epochs: Annotated[int, Field(ge=1, le=10_000)] = 20


class Headers(Section):
    """What the table calls its columns."""

    hints = Hints(
        machine=Hint("Machine", "One name for each life."),
        time=Hint("Date or age"),
        failure=Hint("Date or age at failure", "Empty while the machine still runs."),
        start=Hint("Start of the life", "Optional."),
        point=Hint("Measuring point", "Optional: the load or the place of the measurement."),
        file=Hint("File of the recording", "Only for recordings and stored spectra."),
    )

    machine: Column = Column(column="machine")
    time: Column = Column(column="time")
    failure: Column = Column(column="failure")
    start: Column = Column(column="start")
    point: Column = Column(column="point")
    file: Column = Column(column="file")

    @property
    def titles(self) -> list[str]:
        return [column.column for _, column in self]


class FactorOptions(Section):
    hints = Hints(
        count=Hint("Number of factors"),
        shortest_loading=Hint("Shortest loading vector to keep"),
    )

    count: Annotated[int, Field(ge=1)] | None = None
    shortest_loading: Annotated[float, Field(ge=0, lt=1)] = 0.5


class Comparison(Section):
    """The paper's comparison of indicator sets, within one life."""

    machine: str | None = None
    trials: Annotated[int, Field(ge=0, le=1000)] = 50
    samples: Annotated[int, Field(ge=8, le=200)] = 33
    neurons: Sizes = (2, 5, 10)


class DamageConfig(Config, Signals):
    hints = Hints(
        Hint("how far a runner or a bearing is along its life"),
        data=Hint("Table", "One row for each measurement of each machine."),
        columns=Hint(first=True),
        inputs=Hint(
            "Indicators",
            "If the table holds them. For recordings, leave this empty and name the channels.",
            first=True,
        ),
        channels=Hint(first=True),
        window=Hint("Length of the waveform", "By default, that of the shortest recording."),
        factors=Hint("Factor analysis"),
        comparison=Hint("Comparison of indicator sets"),
    )
    task = Task.REGRESSOR
    offered = {  # noqa: RUF012
        CONSTANT: Candidate.of_baseline(f"{LEARNERS}.linear:Constant"),
        AGE: Candidate.of_baseline(f"{LEARNERS}.linear:Constant"),
        LEVEL: Candidate.of_baseline(f"{LEARNERS}.linear:RisingCurve", logarithm=False),
        NETWORK: Candidate(
            f"{LEARNERS}.network:Network",
            DamageNetworkOptions,
            {"starts": 1, "folds": 3, "steps": 40, "patience": 6},
        ),
        ENSEMBLE: Candidate(
            f"{LEARNERS}.network:Network", DamageEnsembleOptions, {"starts": 1, "bayesian": True, "steps": 40}
        ),
        TREES: Candidate(f"{LEARNERS}.trees:RandomisedTrees", TreeOptions),
        CNN: Candidate(f"{LEARNERS}.convolution:ConvolutionalNetwork", CnnOptions, serial=True),
    }

    data: Sources
    columns: Headers = Headers()
    window: Annotated[PositiveFloat, quantity_in("s")] | None = None
    inputs: Quantities = Field(default_factory=dict)
    factors: FactorOptions = FactorOptions()
    comparison: Comparison = Comparison()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_distinct([*self.inputs, *RESERVED])
        if self.inputs and self.channels:
            raise ValueError("give `channels` for recordings and spectra, or `inputs` for a table, not both")
        if not self.candidates.keys() - BASELINES:
            raise ValueError("a baseline is never exported; name another candidate too")
        return self
