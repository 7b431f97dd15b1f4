"""The keys of a waterway's study file."""

import difflib
import math
from itertools import combinations
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PositiveFloat, PrivateAttr, model_validator

from hydroml.errors import quoted
from hydroml.intake import units
from hydroml.intake.spec import (
    HEADERS,
    NUMBER_WITH_UNIT,
    Column,
    Hint,
    Hints,
    InUnit,
    Section,
    Source,
    Sources,
    listed,
    lowered,
    quantity_in,
)
from hydroml.physics.water import DENSITY, GRAVITY
from hydroml.physics.waterway import LEVELS, OUTLET
from hydroml.studies.contract import Config, QuantityName

NORMAL = "normal"
# A head is far from its zero, so its gain shows as a bias, and that of an opening as the Torricelli constant.
WITH_GAIN = "discharge", "winter_kennedy", "power"
MOST_PARAMETERS = 5  # in one hypothesis
SI = {
    "head": "m",
    "pressure": "m",
    "winter_kennedy": "m",
    "discharge": "m^3/s",
    "power": "W",
    "opening": "m^2",
}

Metres = Annotated[float, quantity_in("m")]
Loss = Annotated[float, quantity_in("s^2/m^5"), Field(ge=0)]
Fraction = Annotated[float, quantity_in("1"), Field(gt=0, le=1)]


def factor(source: str, target: str) -> float:
    """Raises ValueError if the units measure different things."""
    return float(units.convert(np.ones(1), source, target)[0])


def _ordered(ends: tuple[float | None, float | None]) -> tuple[float | None, float | None]:
    if ends[0] is not None and ends[1] is not None and ends[0] >= ends[1]:
        raise ValueError("the lower end of a range comes first")
    return ends


class Efficiency(Section):
    hints = Hints(
        constant=Hint("Constant efficiency", example="92 %", first=True),
        table=Hint("Or a table of efficiencies", first=True),
        model=Hint("Or a registered hill chart", first=True),
    )

    constant: Fraction | None = None
    table: Source | None = None
    model: str | None = None  # a registered hill chart
    discharge: Column = Column(column="discharge")  # the table's headers, or the model's names
    head: Column = Column(column="head")
    efficiency: Column = Column(column="efficiency")
    degree: Annotated[int, Field(ge=1, le=8)] | None = None
    # For a chart in unit quantities or IEC factors.
    diameter: Annotated[PositiveFloat, quantity_in("m")] | None = None
    speed: Annotated[PositiveFloat, quantity_in("rpm")] | None = None
    heads: Annotated[tuple[Metres, Metres], AfterValidator(_ordered)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _short(cls, value: Any) -> Any:
        if isinstance(value, dict):
            source = {key: value[key] for key in Source.model_fields if key in value}
            rest = {key: item for key, item in value.items() if key not in source}
            return rest | {"table": source} if "file" in source else value
        found = NUMBER_WITH_UNIT.fullmatch(str(value).strip())
        return {"constant" if found and found[2] in ("", "%") else "table": value}

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(given is not None for given in (self.constant, self.table, self.model)) != 1:
            raise ValueError("give a number, a table's file, or {model: NAME}")
        return self


class UnitSection(Section):
    hints = Hints(
        winter_kennedy=Hint("Winter-Kennedy constant", "k in ΔH = kQ² across the spiral case."),
        torricelli=Hint("Torricelli constant", "k in Q = kS√(2gH), with S the opening."),
    )

    name: QuantityName
    efficiency: Efficiency
    winter_kennedy: Annotated[PositiveFloat, quantity_in("s^2/m^5")] | None = None
    torricelli: PositiveFloat | None = None


class Inflow(Section):
    constant: Annotated[float, quantity_in("m^3/s")] = 0.0
    column: str | None = None
    unit: str = "m^3/s"

    @model_validator(mode="before")
    @classmethod
    def _short(cls, value: Any) -> Any:
        if isinstance(value, dict):
            return value
        found = NUMBER_WITH_UNIT.fullmatch(str(value).strip())
        return {"constant" if found and (not found[2] or units.is_unit(found[2])) else "column": value}

    @model_validator(mode="after")
    def _is_a_discharge(self) -> Self:
        factor(self.unit, "m^3/s")
        return self


class Tunnel(Section):
    name: QuantityName
    loss: Loss
    inflow: Inflow = Inflow()


class Trashrack(Section):
    shorthand = "loss"

    name: QuantityName = "trashrack"
    loss: Loss


class Tailrace(Trashrack):
    name: QuantityName = "tailrace"


class Penstock(Section):
    name: QuantityName
    loss: Loss
    turbines: Annotated[list[UnitSection], BeforeValidator(listed), Field(min_length=1)]


class Layout(Section):
    hints = Hints(
        headwater=Hint("Usual headwater level"),
        tailwater=Hint("Usual tailwater level"),
        tunnel=Hint("Tunnel sections", "From upstream to downstream."),
    )

    generator_efficiency: Fraction = 0.98
    gravity: Annotated[float, quantity_in("m/s^2"), Field(gt=9, lt=11)] = GRAVITY
    density: Annotated[float, quantity_in("kg/m^3"), Field(gt=900, lt=1200)] = DENSITY
    headwater: Metres | None = None
    tailwater: Metres | None = None
    tunnel: Annotated[list[Tunnel], BeforeValidator(listed)] = Field(default_factory=list)
    trashrack: Trashrack | None = None
    penstocks: Annotated[list[Penstock], BeforeValidator(listed), Field(min_length=1)]
    tailrace: Tailrace | None = None

    @property
    def turbines(self) -> list[UnitSection]:
        return [turbine for penstock in self.penstocks for turbine in penstock.turbines]

    @property
    def conduits(self) -> list[str]:
        return [part.name for part in (*self.tunnel, self.trashrack, *self.penstocks, self.tailrace) if part]

    @property
    def places(self) -> list[str]:
        return [*LEVELS, OUTLET, *self.conduits, *(turbine.name for turbine in self.turbines)]

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        places = self.places
        if twice := sorted({name for name in places if places.count(name) > 1}):
            raise ValueError(f"the name {quoted(twice)} is taken; give each part its own")
        return self


class Sensor(Section):
    hints = Hints(
        at=Hint("Place", "The name of a conduit or a turbine, or headwater, tailwater or outlet."),
        unit=Hint(first=True),
        noise=Hint("Noise", "A standard deviation, in the sensor's unit."),
        elevation=Hint("Elevation of the tap"),
    )

    measures: Annotated[
        Literal["head", "pressure", "discharge", "winter_kennedy", "opening", "power"],
        BeforeValidator(lowered),
    ]
    at: str
    unit: str | None = None
    noise: PositiveFloat
    limits: Annotated[tuple[float | None, float | None], AfterValidator(_ordered)] = (None, None)
    elevation: Metres | None = None
    area: Annotated[PositiveFloat, quantity_in("m^2")] | None = None
    diameter: Annotated[PositiveFloat, quantity_in("m")] | None = None

    @property
    def kind(self) -> str:
        return "head" if self.measures == "pressure" else self.measures

    @property
    def own_unit(self) -> str:
        return self.unit or SI[self.measures]

    @property
    def section(self) -> float | None:
        return math.pi * self.diameter**2 / 4 if self.diameter else self.area

    def scale(self, weight: float) -> float:
        """Its reading of one SI unit, with `weight` that of water in N/m³."""
        try:
            return factor(SI[self.measures], self.own_unit)
        except ValueError:
            if self.kind == "opening":
                return 1.0  # a stroke or an angle, whose size the Torricelli constant takes in
            if SI[self.measures] != "m":
                raise
        return weight * factor("Pa", self.own_unit)

    @model_validator(mode="before")
    @classmethod
    def _noise_with_unit(cls, value: Any) -> Any:
        if isinstance(value, dict) and isinstance(value.get("noise"), str):
            unit = str(value.get("unit") or SI.get(str(lowered(value.get("measures"))), "m"))
            return value | {"noise": InUnit(unit)(value["noise"])}
        return value

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.unit and self.measures in ("power", "pressure"):
            raise ValueError(f"state its unit, such as unit: {'MW' if self.kind == 'power' else 'bar'}")
        try:
            is_pressure = self.scale(1.0) != self.scale(2.0)
        except ValueError:
            raise ValueError(f'"{self.unit}" is no unit of {self.measures}') from None
        if self.kind == "head" and is_pressure and self.elevation is None:
            raise ValueError("a pressure needs the `elevation` of its tap, in m on the datum of the levels")
        if self.kind != "head" and (self.elevation or self.section):
            raise ValueError("only a head or a pressure has an elevation and a section")
        if self.area and self.diameter:
            raise ValueError("give the section at the tap as `area` or as `diameter`, not both")
        return self


class Drift(Section):
    discharge: Annotated[Fraction, Field(le=0.2)] = 0.01  # of itself, from one sample to the next
    level: Annotated[PositiveFloat, quantity_in("m")] = 0.1  # in an hour, where no gauge shows it


class WaterwayConfig(Config):
    hints = Hints(
        Hint("which loss, efficiency or sensor has changed"),
        data=Hint("Table", "A log of the sensors."),
        plant=Hint("The plant"),
        sensors=Hint("Sensors", among=HEADERS),
        hypotheses=Hint(
            "Hypotheses",
            "single: each fault alone. double: also every pair. Normal operation is always one.",
            first=True,
            among="possible_hypotheses",
        ),
        interval=Hint("Time between samples", "For a log without times."),
        normal=Hint("Calibrated normal values", example="{trashrack.loss: 0.0003}"),
        fault_sizes=Hint("Expected sizes of faults", example="{trashrack.loss: 0.002}"),
        steady_time=Hint("Time for which the readings must be steady"),
        floor=Hint("Lowest probability of a hypothesis"),
    )

    data: Sources | None = None  # a stream and the simulator need none
    time: Column | None = None
    interval: Annotated[PositiveFloat, quantity_in("s")] = 10.0  # between samples that carry no time
    plant: Layout
    sensors: dict[QuantityName, Sensor] = Field(min_length=1)
    hypotheses: Annotated[list[str], BeforeValidator(listed)] = Field(["single"], min_length=1)
    normal: dict[str, float] = Field(default_factory=dict)
    fault_sizes: dict[str, PositiveFloat] = Field(default_factory=dict)
    steady_time: Annotated[float, quantity_in("s"), Field(ge=0)] | None = None
    drift: Drift = Drift()
    floor: Annotated[float, Field(ge=1e-30, le=0.01)] = 1e-4

    _charts: dict[str, Any] = PrivateAttr(default_factory=dict)  # the registered models that it names

    @property
    def parameters(self) -> list[str]:
        turbines = self.plant.turbines
        return [
            *(f"{name}.loss" for name in self.plant.conduits),
            *(f"{turbine.name}.efficiency" for turbine in turbines),
            *(f"{turbine.name}.torricelli" for turbine in turbines if turbine.torricelli),
            *(f"{name}.gain" for name, sensor in self.sensors.items() if sensor.kind in WITH_GAIN),
            *(f"{name}.bias" for name in self.sensors),
        ]

    @property
    def possible_hypotheses(self) -> list[str]:
        return ["single", "double", *self.parameters, *map("+".join, combinations(self.parameters, 2))]

    def parameter(self, name: str) -> str:
        """The name, known to be a parameter's. Raises ValueError."""
        if name not in (known := self.parameters):
            close = difflib.get_close_matches(name, known, 3)
            raise ValueError(f'there is no parameter "{name}"; choose from {quoted(close or known, 40)}')
        return name

    def parts(self, hypothesis: str) -> list[str]:
        """The parameters of a hypothesis, whose own names may hold a plus sign. Raises ValueError."""
        parts, start, known = [], "", self.parameters
        for piece in hypothesis.split("+") if hypothesis != NORMAL else ():
            start += piece
            if start.strip() in known:
                parts.append(start.strip())
            start = "" if start.strip() in known else start + "+"
        if start:
            self.parameter(start[:-1].strip())
        if len(set(parts)) > max(MOST_PARAMETERS, len(self.plant.turbines)):
            raise ValueError(f'"{hypothesis}" has more than {MOST_PARAMETERS} parameters')
        return parts

    @model_validator(mode="before")
    @classmethod
    def _candidates_are_hypotheses(cls, value: Any) -> Any:
        if isinstance(value, dict) and "candidates" in value:
            if "hypotheses" in value:
                raise ValueError("`candidates` is another name for `hypotheses`; give one of them")
            return {"hypotheses" if key == "candidates" else key: item for key, item in value.items()}
        return value

    @model_validator(mode="after")
    def _names_exist(self) -> Self:
        turbines = {turbine.name: turbine for turbine in self.plant.turbines}
        for name, sensor in self.sensors.items():
            places = self.plant.places if sensor.kind in ("head", "discharge") else turbines
            if sensor.at not in places:
                raise ValueError(
                    f'the sensor "{name}" cannot be at "{sensor.at}"; choose from {quoted(places, 40)}'
                )
            needed = {"opening": "torricelli", "winter_kennedy": "winter_kennedy"}.get(sensor.kind)
            if needed and not getattr(turbines[sensor.at], needed):
                raise ValueError(f'the sensor "{name}" needs the `{needed}` constant of "{sensor.at}"')
        for hypothesis in set(self.hypotheses) - {"single", "double"}:
            self.parts(hypothesis)
        for name in (*self.normal, *self.fault_sizes):
            self.parameter(name)
        for name, value in self.normal.items():
            if not is_possible(name, value):
                raise ValueError(f'"{name}" cannot have the normal value {value:g}')
        return self


def is_possible(parameter: str, value: float) -> bool:
    kind = parameter.rpartition(".")[2]
    return {"loss": value >= 0, "efficiency": 0 < value <= 1, "bias": True}.get(kind, value > 0)
