"""The study file of `normal-behaviour`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, Self

import pandas as pd
from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from hydroml.errors import InputError, quoted
from hydroml.intake.spec import Column, Hint, Hints, Section, Sources
from hydroml.selection.candidates import Candidate, Task
from hydroml.studies.contract import Config, Quantities, check_distinct
from hydroml.studies.logs import TIME
from hydroml_serve.models.card import ModelCard
from hydroml_serve.models.model import Model
from hydroml_serve.monitoring.rule import ELAPSED, HISTORY
from hydroml_serve.monitoring.rules.residuals import UNSURE

LEARNERS, TRANSFER = (
    "hydroml.learners.sequence.dynamic_learners",
    "hydroml.learners.sequence.transfer:FromParent",
)
MEMORYLESS, LAGGED, FROM_PARENT = "linear", "lags-linear", ("adapted", "fine-tuned")
Epochs = Annotated[int, Field(ge=1, le=10_000)] | None
Hours = Annotated[float, Field(ge=1e-4, le=1000)]
Size = Annotated[int, Field(ge=2, le=256)] | None


class BoostingOptions(Section):
    trees: Annotated[int, Field(ge=1, le=2000)] | None = None


class TuningOptions(Section):
    epochs: Epochs = None


class SequenceOptions(TuningOptions):
    neurons: Size = None


class ScanOptions(SequenceOptions):
    states: Size = None


class UpperLimits(Section):
    alarm: float | None = None
    trip: float | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.alarm is not None and self.trip is not None and self.trip <= self.alarm:
            raise ValueError("these are upper limits, so `trip` must be above `alarm`")
        return self


def _moment(value: Any) -> Any:
    if value is None or isinstance(value, int | float):
        return value
    try:
        return (
            pd.to_datetime(str(value), format="ISO8601").isoformat() if str(value).strip() else float("nan")
        )
    except ValueError:
        raise ValueError("write a date such as 2025-10-01, or 2025-10-01 06:00") from None


Moment = Annotated[float | str | None, BeforeValidator(_moment)]


def _network(learner: str, options: type[Section], **settings: Any) -> Candidate:
    return Candidate(f"{LEARNERS}:{learner}", options, settings, serial=True)


class NormalBehaviourConfig(Config):
    hints = Hints(
        Hint("what each temperature should be, given the last hours of operation"),
        data=Hint("Table", "A log of the healthy machine, with its starts and stops."),
        inputs=Hint(
            "Inputs",
            "What a fault cannot change, such as power, speed and the cooling water.",
            usual=("power speed", "power"),
        ),
        outputs=Hint("Outputs", "The temperatures or pressures to watch."),
        healthy=Hint("Healthy period", "By default, the whole log.", "2025-06-30"),
        false_warnings=Hint("False warnings in a month"),
        limits=Hint("Fixed limits", "In each output's unit.", among="outputs"),
        lags=Hint("Time constants, in hours"),
        start_from=Hint("Model to start from", "That champion is adapted to this unit's data."),
    )
    task = Task.REGRESSOR
    offered = {  # noqa: RUF012
        "adapted": Candidate(TRANSFER, TuningOptions, serial=True),
        "fine-tuned": Candidate(TRANSFER, TuningOptions, {"everything": True}, serial=True),
        MEMORYLESS: Candidate(f"{LEARNERS}:LinearLags", settings={"lags": ()}, baseline=True),
        LAGGED: Candidate(f"{LEARNERS}:LinearLags", baseline=True),
        "thermal": _network("ScanNetwork", ScanOptions, kind="thermal"),
        "lags-trees": Candidate("hydroml.learners.adapters.lagged:BoostedLags", BoostingOptions),
        "state-space": _network("ScanNetwork", ScanOptions, kind="state-space", states=16),
        "tcn": _network("NetworkLags", SequenceOptions, kind="tcn"),
        "gru": _network("NetworkLags", SequenceOptions, kind="gru"),
    }

    data: Sources
    time: Column
    healthy: tuple[Moment, Moment] = (None, None)
    inputs: Quantities = Field(min_length=1, max_length=50)
    outputs: Quantities = Field(min_length=1, max_length=50)
    false_warnings: Annotated[float, Field(gt=0, le=100)] = 1.0  # in a month
    limits: dict[str, UpperLimits] = Field(default_factory=dict)
    lags: tuple[Hours, ...] = Field((0.25, 1.0, 4.0, 12.0), min_length=1, max_length=8)
    start_from: Annotated[str, Field(min_length=1)] | None = None

    _parent: ModelCard | None = PrivateAttr(None)

    @property
    def parent(self) -> ModelCard | None:
        """The card of the champion that `start_from` names, once the study is linked."""
        return self._parent

    @property
    def lineup(self) -> dict[str, Candidate]:
        """With `start_from`, one candidate at least starts from there."""
        own = {name: one for name, one in self._lineup.items() if self.start_from or name not in FROM_PARENT}
        if self.start_from and own.keys().isdisjoint(FROM_PARENT):
            own["adapted"] = replace(self.offered["adapted"], name="adapted")
        order = [name for name in {**self.offered, **own} if name in own]
        return {name: own[name] for name in order}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        ends = [f"{name}_{end}" for name in self.outputs for end in ("low", "high")]
        check_distinct([*self.inputs, *self.outputs, *ends, ELAPSED, HISTORY, UNSURE, "in_domain", TIME])
        if unknown := [name for name in self.limits if name not in self.outputs]:
            raise ValueError(
                f"`limits` names {quoted(unknown)}, but the `outputs` are {quoted(self.outputs)}"
            )
        if both := {own.column for own in self.inputs.values()} & {
            own.column for own in self.outputs.values()
        }:
            raise ValueError(f"{quoted(sorted(both))} is an input too, so the model would follow its faults")
        if not self.start_from and set(self.candidates) <= set(FROM_PARENT):
            raise ValueError(f"{quoted(self.candidates)} needs `start_from`")
        return self


def link(config: NormalBehaviourConfig, champion: Callable[[str], Model]) -> NormalBehaviourConfig:
    if not config.start_from:
        return config
    card = champion(config.start_from).card
    if "start" not in card.extras:
        raise InputError("parent_other_study", name=config.start_from, study=card.study)
    for side in "inputs", "outputs":
        if set(theirs := card.extras["start"][side]) != set(ours := getattr(config, side)):
            raise InputError(
                "parent_differs", name=config.start_from, side=side, theirs=quoted(theirs), ours=quoted(ours)
            )
    # The weights have the champion's order.
    ordered = {
        side: {name: getattr(config, side)[name] for name in card.extras["start"][side]}
        for side in ("inputs", "outputs")
    }
    linked = config.model_copy(update=ordered)
    linked._parent = card
    return linked
