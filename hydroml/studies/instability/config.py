"""The study file of `instability`."""

from typing import Annotated, Self

from pydantic import Field, PositiveFloat, model_validator

from hydroml.intake.spec import Column, Hint, Hints, Section, Sources, quantity_in
from hydroml.selection.candidates import Candidate, Task
from hydroml.studies.contract import Config, Quantities, check_distinct
from hydroml.studies.waveforms.spec import Signals

LEVEL, SLOWING = BASELINES = "level", "variance-autocorrelation"
OUTPUTS = {"aui": None, "eti": "%", "time_to_onset": "s", "alarm": None, "history": None, "in_domain": None}
MOST_HOPS = 100_000
RESERVED = ("run", "time", "onset", *OUTPUTS)
OWN, DEEP = "hydroml.studies.instability.candidates", "hydroml.learners.sequence.networks:SequenceLearner"

Seconds = Annotated[PositiveFloat, quantity_in("s")]
Neurons = Annotated[int, Field(ge=1, le=128)]


class SurgeNetworkOptions(Section):
    neurons: Neurons = 30


class SurgeEnsembleOptions(Section):
    neurons: Neurons = 4
    members: Annotated[int, Field(ge=1, le=100)] = 8


class DeepOptions(Section):
    neurons: Neurons = 12
    epochs: Annotated[int, Field(ge=1, le=10_000)] = 40


class Power(Section):
    """Where to find an onset that the index does not give."""

    shorthand = "channel"
    hints = Hints(
        swing=Hint("Swing", "Peak to peak, as a share of the power."),
        rated=Hint("Rated power"),
    )

    channel: Annotated[str, Field(min_length=1)]
    swing: Annotated[float, Field(gt=0, lt=1)] = 0.03  # peak to peak, as a share of the power
    rated: PositiveFloat | None = None  # in the channel's unit; by default, each window's own mean


class InstabilityConfig(Config, Signals):
    hints = Hints(
        Hint("a warning before the power swings at overload"),
        data=Hint("Table", "An index of runs, with the columns file and onset."),
        window=Hint("Length of a window"),
        hop=Hint("Time between answers"),
        horizon=Hint("Horizon", "The index rises from 0 to 1 over this time before the onset."),
        power=Hint("Finding the onset in the power", "For runs whose onset is not in the index."),
        threshold=Hint("Threshold of the alarm", "By default it is calibrated on held-out runs."),
        hysteresis=Hint("Hysteresis", "The alarm ends this share below its threshold."),
        channels=Hint(first=True),
        time=Hint("Time, in tables of indicators", first=False),
        inputs=Hint("Indicators", "For runs that are tables. Type their headers."),
    )
    task = Task.SEQUENCE
    offered = {  # noqa: RUF012
        LEVEL: Candidate(f"{OWN}:BestLevel", baseline=True),
        SLOWING: Candidate.of_baseline(f"{OWN}:CriticalSlowing"),
        "network": Candidate(f"{OWN}:PublishedNetwork", SurgeNetworkOptions),
        "network-ensemble": Candidate(f"{OWN}:Ensemble", SurgeEnsembleOptions),
        "tcn": Candidate(DEEP, DeepOptions, {"kind": "tcn"}, serial=True),
        "gru": Candidate(DEEP, DeepOptions, {"kind": "gru"}, serial=True),
    }

    data: Sources
    window: Seconds = 4.0
    hop: Seconds = 0.25
    horizon: Seconds = 100.0
    power: Power | None = None
    threshold: Annotated[float, Field(gt=0, lt=1)] | None = None
    hysteresis: Annotated[float, Field(ge=0, lt=1)] = 0.5
    # For runs that are tables of indicators.
    time: Column | None = None
    inputs: Quantities = Field(default_factory=dict)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_distinct([*self.inputs, *RESERVED])
        if self.hop < self.horizon / MOST_HOPS:
            raise ValueError(
                f"a `hop` of {self.hop:g} s gives more than {MOST_HOPS:,} windows in one `horizon`; "
                f"choose a longer one, such as {self.window / 16:g} s"
            )
        if self.inputs and self.channels:
            raise ValueError("give `channels` for recordings or `inputs` for tables of indicators, not both")
        return self
