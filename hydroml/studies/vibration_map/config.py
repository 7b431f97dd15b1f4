"""The keys of a vibration map's study file."""

import datetime
from collections.abc import Iterable
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from hydroml.errors import quoted
from hydroml.intake.spec import HEADERS, Column, Hint, Hints, Section, Sources, listed
from hydroml.selection.candidates import Candidate, Task
from hydroml.studies.contract import Config, Quantities, check_distinct
from hydroml.studies.logs import TIME
from hydroml.studies.surfaces.candidates import LEARNERS, Count, NetworkOptions, SplineOptions
from hydroml.studies.waveforms.spec import Signals

ENDINGS = "", "_low", "_high", "_alarm", "_trip"
ENSEMBLE = Candidate(
    f"{LEARNERS}.levels:LogNetwork",
    NetworkOptions,
    {"neurons": (10,), "starts": 3, "members": 3, "bayesian": True, "steps": 48},
)


# An option that is left out keeps the learner's own default.
class TableOptions(Section):
    steps: Annotated[int, Field(ge=2, le=100)] | None = None


class LowessOptions(Section):
    neighbours: (
        Annotated[list[Annotated[int, Field(ge=6, le=1000)]], BeforeValidator(listed), Field(min_length=1)]
        | None
    ) = None


class ScatterOptions(Section):
    neurons: Count | None = None
    steps: Annotated[int, Field(ge=50, le=20_000)] | None = None


class FixedLimits(Section):
    """Fixed levels of one indicator, in its own unit."""

    hints = Hints(
        avoid=Hint("Avoid", "A region is to be avoided where the healthy level is above this."),
    )

    alarm: PositiveFloat | None = None
    trip: PositiveFloat | None = None
    avoid: PositiveFloat | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.alarm and self.trip and self.alarm > self.trip:
            raise ValueError("the alarm must not lie above the trip")
        return self


class AlarmFactors(Section):
    alarm: Annotated[float, Field(ge=1, le=1000)] = 1.9
    trip: Annotated[float, Field(ge=1, le=1000)] = 3.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.alarm > self.trip:
            raise ValueError("the alarm must not lie above the trip")
        return self


class Standstill(Section):
    hints = Hints(
        column=Hint(among=HEADERS),
    )

    column: str
    below: NonNegativeFloat


def _moment(value: Any) -> Any:
    """A date as the log's own clock shows it."""
    if isinstance(value, str | datetime.date):
        try:
            return datetime.datetime.fromisoformat(str(value)).replace(tzinfo=None).isoformat(" ")
        except ValueError:
            raise ValueError("write a date as 2025-06-30, or as 2025-06-30 14:00") from None
    return value


Moment = Annotated[float | str | None, BeforeValidator(_moment)]


class Periods(Section):
    hints = Hints(
        reference=Hint(example="2025-06-30"),
        compared=Hint(example="2025-06-30"),
    )

    reference: tuple[Moment, Moment]
    compared: tuple[Moment, Moment]


def check_names(inputs: Iterable[str], indicators: Iterable[str]) -> None:
    own = [name + end for name in indicators for end in (*ENDINGS, "_measured", "_verdict")]
    check_distinct([*inputs, "in_domain", "alarm", "trip", TIME, *own])


class VibrationMapConfig(Config, Signals):
    hints = Hints(
        Hint("healthy vibration levels, and limits that follow the operating point"),
        data=Hint("Table", "A log of the healthy machine."),
        inputs=Hint(
            "Operating conditions",
            "One to four.",
            usual=("head opening", "head power", "head discharge", "power"),
        ),
        outputs=Hint("Vibration levels", first=True),
        limits=Hint("Fixed limits", "In each level's unit.", among="outputs"),
        factors=Hint("Alarm and trip factors", "Each multiplies the upper end of the healthy level."),
        false_warning_every=Hint("Samples for each false warning"),
        standstill=Hint("Standstill", "Rows in which this column is below the value are left out."),
        periods=Hint("Two periods to compare", "The map is learned from the reference period."),
    )
    task = Task.REGRESSOR
    offered = {  # noqa: RUF012
        "linear": Candidate.of_baseline(f"{LEARNERS}.linear:LinearRegression"),
        "table": Candidate.of_baseline(f"{LEARNERS}.linear:TableInterpolation", TableOptions),
        "lowess": Candidate.of_baseline(f"{LEARNERS}.lowess:Lowess", LowessOptions),
        "thin-plate-spline": Candidate(f"{LEARNERS}.levels:LogSpline", SplineOptions, {"max_centres": 200}),
        "network": Candidate(
            f"{LEARNERS}.network:Network", NetworkOptions, {"starts": 1, "steps": 60, "patience": 6}
        ),
        "network-ensemble": ENSEMBLE,
        "scatter-network": Candidate(f"{LEARNERS}.levels:ScatterNetwork", ScatterOptions, serial=True),
    }

    data: Sources
    time: Column | None = None
    inputs: Quantities = Field(min_length=1, max_length=4)
    outputs: Quantities = Field(default_factory=dict, max_length=100)
    limits: dict[str, FixedLimits] = Field(default_factory=dict)
    factors: AlarmFactors = AlarmFactors()
    false_warning_every: Annotated[int, Field(ge=100, le=10**9)] = 50_000  # samples
    standstill: Standstill | None = None
    periods: Periods | None = None

    @property
    def measures(self) -> bool:
        """Whether some indicators come from spectra or recordings."""
        return bool(self.channels or self.bands)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if not self.outputs and not self.measures:
            raise ValueError("name the logged levels under `outputs`, or what to measure under `channels`")
        check_names(self.inputs, self.outputs)
        if both := {c.column for c in self.inputs.values()} & {c.column for c in self.outputs.values()}:
            raise ValueError(f"the column {quoted(sorted(both))} is both an input and an output")
        if not any(own.may_win for own in self.lineup.values()):
            raise ValueError("`candidates` needs more than the baselines, which cannot be exported")
        return self
