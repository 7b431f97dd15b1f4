"""The study file of `states`."""

from typing import Annotated, Self

from pydantic import Field, NonNegativeFloat, model_validator

from hydroml.errors import quoted
from hydroml.intake.spec import Column, Section, Sources
from hydroml.selection.candidates import Candidate, Task
from hydroml.studies.contract import Config, Quantities, check_distinct
from hydroml.studies.logs import TIME

BASELINE = "fixed-limits"
DETECTORS = "hydroml.learners.detection"
OUTPUTS = ("state", "components", "novelty", "alarm", "contributions", "in_domain")


class T2QOptions(Section):
    components: Annotated[int, Field(ge=1)] | None = None


class AutoencoderOptions(Section):
    bottleneck: Annotated[int, Field(ge=1)] | None = None
    neurons: Annotated[int, Field(ge=2, le=512)] = 16
    epochs: Annotated[int, Field(ge=1, le=10_000)] = 40


class MapShape(Section):
    columns: Annotated[int, Field(ge=2, le=40)] = 10
    rows: Annotated[int, Field(ge=2, le=40)] = 10
    radius: Annotated[float, Field(ge=1)] = 3.0


class StatesConfig(Config):
    task = Task.DETECTOR
    offered = {  # noqa: RUF012
        BASELINE: Candidate.of_baseline(f"{DETECTORS}.novelty:LimitsLearner", by_state=False),
        "state-limits": Candidate(f"{DETECTORS}.novelty:LimitsLearner"),
        "t2-q": Candidate(f"{DETECTORS}.novelty:T2AndQLearner", T2QOptions),
        "som": Candidate(f"{DETECTORS}.novelty:MapLearner"),
        "autoencoder": Candidate(f"{DETECTORS}.autoencoder:Autoencoder", AutoencoderOptions, serial=True),
    }

    data: Sources
    time: Column | None = None
    inputs: Quantities = Field(min_length=2, max_length=300)
    false_alarm_rate: Annotated[float, Field(gt=0, le=0.25)] = 0.03
    persistence: Annotated[int, Field(ge=1, le=100_000)] = 5
    drift: dict[str, NonNegativeFloat] = Field(default_factory=dict)
    states: Annotated[int, Field(ge=1, le=20)] | None = None
    components: Annotated[int, Field(ge=1)] | None = None
    map: MapShape = MapShape()

    @property
    def lineup(self) -> dict[str, Candidate]:
        shape = self.map.model_dump()
        return {name: own.configured(**shape) if name == "som" else own for name, own in self._lineup.items()}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_distinct([*self.inputs, *OUTPUTS, TIME])
        if unknown := [name for name in self.drift if name not in self.inputs]:
            raise ValueError(f"drift names {quoted(unknown)}, but the inputs are {quoted(self.inputs)}")
        if (self.components or 0) > len(self.inputs):
            raise ValueError(f"{len(self.inputs)} inputs have at most as many components")
        if list(self.candidates) == [BASELINE]:
            raise ValueError(f"the baseline {BASELINE} is never exported; name another candidate too")
        return self
