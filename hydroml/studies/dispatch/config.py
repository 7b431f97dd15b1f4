"""The study file of `dispatch`."""

from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PrivateAttr,
    model_validator,
)

from hydroml.errors import quoted
from hydroml.intake.spec import Column, Hint, Hints, Section, Sources, quantity_in
from hydroml.selection.candidates import Task
from hydroml.studies.contract import Config, QuantityName, check_distinct
from hydroml.studies.surfaces.candidates import OFFERED

MOST_UNITS = 12


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("give the lower value first")
    return pair


Megawatts = Annotated[NonNegativeFloat, quantity_in("MW")]
Metres = Annotated[PositiveFloat, quantity_in("m")]
Loads = Annotated[tuple[Megawatts, Megawatts], AfterValidator(_rising)]
Energy = Annotated[NonNegativeFloat, quantity_in("MWh")]


class Avoided(Section):
    """Loads in MW, or the zones of a registered model."""

    shorthand = "power"
    hints = Hints(
        power=Hint(first=True),
        model=Hint(
            "Or the zones of a model",
            "A registered vibration map, resonance or operating-point model.",
            first=True,
        ),
        zones=Hint("Names of those zones"),
    )

    power: Loads | None = None
    model: str | None = None
    zones: list[str] | None = None  # of the model; by default those that it says to avoid

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.power is None) == (self.model is None):
            raise ValueError("give a zone's lowest and highest `power` in MW, or else a `model`")
        return self


def _zones(value: Any) -> Any:
    """One zone may stand alone."""
    is_pair = isinstance(value, list | tuple) and value and not isinstance(value[0], list | tuple | dict)
    return [value] if is_pair or isinstance(value, dict) else value


class PlantUnit(Section):
    hints = Hints(
        discharge=Hint(first=True),
        power=Hint(first=True),
        opening=Hint("Opening", "Only to turn a zone of openings into MW."),
        available=Hint("Availability", "A column that is 0 while the unit could not have run."),
        avoid=Hint("Zones to avoid"),
        range=Hint("Range of the power", "By default, what the data covers."),
        start_cost=Hint("Cost of a start"),
        model=Hint(
            "Model of its curve",
            "A registered hill chart, operating-point or cam model, in place of the log.",
        ),
    )

    discharge: Column | None = None
    power: Column | None = None
    opening: Column | None = None  # only to turn a zone of openings into MW
    available: Column | None = None  # 0 while the unit could not have run
    avoid: Annotated[list[Avoided], BeforeValidator(_zones), Field(max_length=10)] = Field(
        default_factory=list
    )
    range: Loads | None = None
    start_cost: Energy | None = None
    model: str | None = None
    # For a chart in unit quantities or IEC factors.
    diameter: Metres | None = None
    speed: Annotated[PositiveFloat, quantity_in("rpm")] | None = None
    generator_efficiency: Annotated[float, quantity_in("1"), Field(gt=0.5, le=1)] = 1.0

    @model_validator(mode="after")
    def _has_a_curve(self) -> Self:
        if not self.model and not (self.discharge and self.power):
            raise ValueError("name the unit's columns `discharge` and `power`, or a registered `model`")
        return self


class SharedConduit(Section):
    hints = Hints(
        loss=Hint("Loss coefficient [s²/m⁵]", "k in ΔH = kQ²."),
        units=Hint("Units that share it", among="units"),
    )

    loss: NonNegativeFloat  # k in ΔH = kQ², in s²/m⁵
    units: list[str] = Field(min_length=1)
    name: str | None = None


class DispatchConfig(Config):
    hints = Hints(
        Hint(
            "how to share the load among the units, with the least water",
            usual=("gross_head", "headwater tailwater"),
        ),
        data=Hint("Table", "The plant's log."),
        gross_head=Hint("Gross head", "Or pick the headwater and the tailwater.", first=True),
        headwater=Hint("Headwater level", first=True),
        tailwater=Hint("Tailwater level", first=True),
        units=Hint("Generating units", example="U1"),
        penstocks=Hint("Penstocks", "Conduits that one or more units share."),
        heads=Hint("Range of the gross head"),
        start_cost=Hint("Cost of a start", "No unit is started or stopped for a smaller gain."),
        duration=Hint("Time for which a set-point holds"),
    )
    task = Task.REGRESSOR
    offered = {name: replace(own, by_default="network" not in name) for name, own in OFFERED.items()}  # noqa: RUF012

    data: Sources | None = None
    time: Column | None = None
    gross_head: Column | None = None
    headwater: Column | None = None
    tailwater: Column | None = None
    units: dict[QuantityName, PlantUnit] = Field(min_length=1, max_length=MOST_UNITS)
    penstocks: list[SharedConduit] = Field(default_factory=list, max_length=2 * MOST_UNITS)
    heads: Annotated[tuple[Metres, Metres], AfterValidator(_rising)] | None = None  # gross
    start_cost: Energy = 0.0
    duration: Annotated[PositiveFloat, quantity_in("h")] = 1.0  # for which a set-point usually holds

    # By unit, from `link`.
    _charts: dict[str, Any] = PrivateAttr(default_factory=dict)
    _zones: dict[str, Any] = PrivateAttr(default_factory=dict)

    def penstocks_of(self, unit: str) -> list[SharedConduit]:
        return [own for own in self.penstocks if unit in own.units and own.loss]

    @property
    def learned(self) -> list[str]:
        return [name for name, unit in self.units.items() if not unit.model]

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.learned and not self.data:
            raise ValueError(f"name a log under `data`, from which to learn {quoted(self.learned)}")
        if self.data and (
            bool(self.gross_head) == bool(self.headwater) or (self.headwater and not self.tailwater)
        ):
            raise ValueError("name either the column `gross_head`, or both `headwater` and `tailwater`")
        for own in self.penstocks:
            if unknown := set(own.units) - set(self.units):
                raise ValueError(
                    f"a penstock names {quoted(sorted(unknown))}; the units are {quoted(self.units)}"
                )
            unlogged = [
                name for name in own.units if not (self.units[name].discharge or self.units[name].power)
            ]
            if unlogged and set(own.units) & set(self.learned):
                raise ValueError(
                    f"{quoted(unlogged)} shares a penstock with a learned unit, so name its `power`"
                )
        columns = [c.column for unit in self.units.values() for c in (unit.discharge, unit.power) if c]
        if twice := sorted({title for title in columns if columns.count(title) > 1}):
            raise ValueError(f"the column {quoted(twice)} is named twice")
        check_distinct(["discharge_now", *(f"discharge_{name}" for name in self.units)])
        return self
