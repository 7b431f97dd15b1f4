"""The study file of `states`."""

from typing import Annotated, Any, Self

from pydantic import Field, ModelWrapValidatorHandler, NonNegativeFloat, PositiveFloat, model_validator

from hydroml.errors import quoted
from hydroml.intake.spec import Column, Hint, Hints, Section, Sources
from hydroml.selection.candidates import Candidate, Task
from hydroml.selection.search_space import SearchRange
from hydroml.studies.contract import Config, Quantities, check_distinct
from hydroml.studies.logs import TIME
from hydroml_serve.monitoring.rule import HISTORY

BASELINE, MOVING_MEAN = "fixed-limits", "moving-mean"
DETECTORS = "hydroml.learners.detection"
OUTPUTS = ("state", "components", "novelty", "alarm", "contributions", "in_domain")


class T2QOptions(Section):
    components: Annotated[int, Field(ge=1)] | None = None


class AutoencoderOptions(Section):
    bottleneck: Annotated[int, Field(ge=1)] | None = None
    neurons: Annotated[int, Field(ge=2, le=512)] = 16
    epochs: Annotated[int, Field(ge=1, le=10_000)] = 40


class MovingMeanOptions(Section):
    window: Annotated[int, Field(ge=2, le=200)] = 10


class ForecasterOptions(Section):
    window: Annotated[int, Field(ge=6, le=200)] = 20
    ridge: PositiveFloat = 1e-3


class ConvolutionalOptions(Section):
    window: Annotated[int, Field(ge=4, le=200)] = 20
    bottleneck: Annotated[int, Field(ge=1, le=512)] | None = None
    filters: Annotated[int, Field(ge=2, le=512)] = 16
    epochs: Annotated[int, Field(ge=1, le=10_000)] = 30


def _longest_window(candidate: Candidate) -> int:
    if not candidate.built_in:
        return 1
    tried = candidate.search.options.get("window", ()) if candidate.search else ()
    longest = [tried.high] if isinstance(tried, SearchRange) else tried
    return int(max([candidate.settings.get("window", 1), *longest]))


class MapShape(Section):
    columns: Annotated[int, Field(ge=2, le=40)] = 10
    rows: Annotated[int, Field(ge=2, le=40)] = 10
    radius: Annotated[float, Field(ge=1)] = 3.0


class StatesConfig(Config):
    hints = Hints(
        Hint("the machine's usual states, and an alarm for a row that fits none"),
        data=Hint("Table", "Rows of healthy running, in every state that should count as normal."),
        inputs=Hint("Indicators", "Two or more, such as the power, vibration levels and temperatures."),
        false_alarm_rate=Hint("False alarm rate", "The share of the healthy rows that are in alarm."),
        persistence=Hint(
            "Alarms that start an event", "With 5, an event starts when 5 of the last 9 rows are in alarm."
        ),
        drift=Hint("Tolerance for drift", "For each input, in its own unit.", "{water: 15}"),
        states=Hint("Number of states"),
        components=Hint("Number of principal components"),
        map=Hint("Self-organising map"),
    )
    task = Task.DETECTOR
    offered = {  # noqa: RUF012
        BASELINE: Candidate.of_baseline(f"{DETECTORS}.novelty:LimitsLearner", by_state=False),
        "state-limits": Candidate(f"{DETECTORS}.novelty:LimitsLearner"),
        "t2-q": Candidate(f"{DETECTORS}.novelty:T2AndQLearner", T2QOptions),
        "som": Candidate(f"{DETECTORS}.novelty:MapLearner"),
        MOVING_MEAN: Candidate(f"{DETECTORS}.windowed:MovingMean", MovingMeanOptions),
        "forecaster": Candidate(f"{DETECTORS}.windowed:Forecaster", ForecasterOptions, by_default=False),
        "autoencoder": Candidate(f"{DETECTORS}.autoencoder:Autoencoder", AutoencoderOptions, serial=True),
        "conv-autoencoder": Candidate(
            f"{DETECTORS}.autoencoder:ConvolutionalAutoencoder",
            ConvolutionalOptions,
            by_default=False,
            serial=True,
        ),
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

    @property
    def longest_window(self) -> int:
        """In rows, of any candidate and any setting that a search may give it."""
        return max(map(_longest_window, self._lineup.values()))

    @model_validator(mode="wrap")
    @classmethod
    def _windows_need_an_order(cls, given: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        """The rows of a table without times may be unrelated, so there a window must be asked for."""
        config = handler(given)
        by_default = isinstance(given, dict) and given.get("candidates") is None
        if by_default and config.time is None and not config._lineup[MOVING_MEAN].search:
            del config.candidates[MOVING_MEAN], config._lineup[MOVING_MEAN]
        return config

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_distinct([*self.inputs, *OUTPUTS, TIME, *[HISTORY] * (self.longest_window > 1)])
        if unknown := [name for name in self.drift if name not in self.inputs]:
            raise ValueError(f"drift names {quoted(unknown)}, but the inputs are {quoted(self.inputs)}")
        if (self.components or 0) > len(self.inputs):
            raise ValueError(f"{len(self.inputs)} inputs have at most as many components")
        if list(self.candidates) == [BASELINE]:
            raise ValueError(f"the baseline {BASELINE} is never exported; name another candidate too")
        return self
