"""The keys of the study file."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from hydroml.arrays import Array
from hydroml.errors import quoted
from hydroml.intake.spec import Column, Condition, Hint, Hints, Section, Sources, lowered, quantity_in
from hydroml.intake.units import FRACTION
from hydroml.physics import water
from hydroml.studies.contract import QuantityName
from hydroml.studies.surfaces.candidates import SurfaceConfig


def _within(low: float, high: float) -> AfterValidator:
    def check(value: float) -> float:
        if not low <= value <= high:
            raise ValueError(f'give a fraction from {low:g} to {high:g}, or add the sign, as in "{high:.0%}"')
        return value

    return AfterValidator(check)


Diameter = Annotated[float, quantity_in("m"), Field(ge=0.01, le=30)]
Power = Annotated[float, quantity_in("MW"), Field(ge=0)]
Efficiency = Annotated[float, quantity_in(FRACTION), _within(0.1, 1)]
Share = Annotated[float, quantity_in(FRACTION), _within(0, 0.1)]
FORMS = (
    {"n_ed", "q_ed", "efficiency"},
    {"n11", "q11", "efficiency"},
    {"speed", "head", "discharge", "torque"},
    {"speed", "head", "discharge", "efficiency"},
)


class ModelTestColumns(Section):
    opening: Column
    n_ed: Column | None = None
    q_ed: Column | None = None
    n11: Column | None = None
    q11: Column | None = None
    speed: Column | None = None
    head: Column | None = None
    discharge: Column | None = None
    torque: Column | None = None
    efficiency: Column | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if {name for name, column in self if column} - {"opening"} not in FORMS:
            raise ValueError(
                "beside opening, name either n_ed, q_ed and efficiency; or n11, q11 and efficiency; "
                "or speed, head, discharge and one of torque and efficiency"
            )
        return self


class Place(Section):
    """Gravity and water. A value that is given comes before one that can be worked out."""

    hints = Hints(
        temperature=Hint("Water temperature", example="10"),
        latitude=Hint(example="46.5"),
    )

    gravity: Annotated[float, quantity_in("m/s^2"), Field(ge=9.7, le=10)] | None = None
    latitude: Annotated[float, quantity_in("deg"), Field(ge=-90, le=90)] | None = None
    altitude: Annotated[float, quantity_in("m"), Field(ge=-2000, le=6000)] | None = None
    density: Annotated[float, quantity_in("kg/m^3"), Field(ge=950, le=1200)] | None = None
    temperature: Annotated[float, quantity_in("degC"), Field(ge=0, le=40)] | None = None

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if self.altitude is not None and self.latitude is None and self.gravity is None:
            raise ValueError("the altitude gives no gravity without the latitude")
        return self

    def local_gravity(self, otherwise: float = water.GRAVITY) -> float:
        found = otherwise if self.latitude is None else water.gravity(self.latitude, self.altitude or 0.0)
        return self.gravity or found

    def water_density(self, otherwise: float = water.DENSITY) -> float:
        return self.density or (otherwise if self.temperature is None else water.density(self.temperature))


class Rig(Place):
    hints = Hints(
        diameter=Hint("Diameter of the model runner", example="0.35", first=True),
    )

    diameter: Diameter | None = None


class Machine(Place):
    hints = Hints(
        diameter=Hint("Runner diameter", "The same reference diameter as in the model test.", "4"),
        speed=Hint(example="150"),
        generator_efficiency=Hint(
            "Generator efficiency",
            "One value, or one for each power: {20 MW: 0.96, 90 MW: 0.985}",
            "0.985",
            first=True,
        ),
        loss_coefficient=Hint(
            "Head loss, in velocity heads", "Gross less net head, at the reference diameter."
        ),
        step_up=Hint("Step-up of the efficiency", "It is added to the model's efficiency.", "1.2 %"),
    )

    diameter: Diameter
    speed: Annotated[float, quantity_in("rpm"), Field(ge=10, le=10_000)]
    generator_efficiency: list[tuple[Power, Efficiency]] = Field([(0.0, 1.0)], min_length=1, max_length=200)
    bearing_loss: Power = 0.0
    loss_coefficient: Annotated[float, Field(ge=0, le=1e4)] = 0.0
    step_up: Annotated[float, quantity_in(FRACTION), _within(-0.1, 0.1)] = 0.0

    @field_validator("generator_efficiency", mode="before")
    @classmethod
    def _as_pairs(cls, value: Any) -> Any:
        if isinstance(value, dict):
            return list(value.items())
        return value if isinstance(value, list | tuple) else [(0.0, value)]

    @field_validator("generator_efficiency")
    @classmethod
    def _rising(cls, pairs: list[tuple[float, float]]) -> list[tuple[float, float]]:
        if any(p == q or p / eta >= q / zeta for (p, eta), (q, zeta) in pairwise(sorted(pairs))):
            raise ValueError("give each active power once, and let a higher one need more power at the shaft")
        return sorted(pairs)

    def generator_curve(self) -> tuple[Array, Array]:
        """Active powers in MW, and the efficiency at each. A constant becomes a level curve."""
        last, efficiency = self.generator_efficiency[-1]
        powers, efficiencies = np.array([*self.generator_efficiency, (2 * last + 1, efficiency)]).T
        return powers, efficiencies


class StrokeColumns(Section):
    stroke: Column = Column(column="stroke")
    opening: Column = Column(column="opening")


class Stroke(Section):
    shorthand = "data"
    hints = Hints(
        data=Hint("Table of stroke and opening"),
        columns=Hint(first=True),
        degree=Hint("Degree of the polynomial"),
    )

    data: Sources
    columns: StrokeColumns = StrokeColumns()
    degree: Annotated[int, Field(ge=1, le=6)] | None = None


class SiteColumns(Section):
    """One that is left out is looked for under its own name."""

    opening: Column | None = None
    stroke: Column | None = None
    power: Column | None = None
    gross_head: Column | None = None


class Site(Section):
    shorthand = "data"
    hints = Hints(
        data=Hint("Table of the measurements"),
        columns=Hint(first=True, usual=("opening power gross_head", "opening power")),
    )

    data: Sources
    columns: SiteColumns = SiteColumns()
    filters: dict[str, Condition] = Field(default_factory=dict)


Axis = Annotated[
    Literal["n_ed", "q_ed", "n11", "q11", "opening", "power", "head", "gross_head", "discharge"],
    BeforeValidator(lowered),
]


def _crosses_itself(corners: Array) -> bool:
    start, step = corners, np.roll(corners, -1, axis=0) - corners
    offset = start[None] - start[:, None]
    side = step[:, None, 0] * offset[..., 1] - step[:, None, 1] * offset[..., 0]  # of corner j, from edge i
    straddles = side * np.roll(side, -1, axis=1) < 0
    return bool((straddles & straddles.T).any())


class Zone(Section):
    shorthand = "corners"
    hints = Hints(
        corners=Hint("Corners", "In order round the zone.", "[[64, 36], [64, 72], [88, 92], [88, 52]]"),
        axes=Hint("Axes of the corners", first=True),
        avoid=Hint("To be avoided"),
    )

    corners: Annotated[list[tuple[float, float]], Field(max_length=500)]
    axes: tuple[Axis, Axis] = ("n_ed", "q_ed")
    avoid: bool | None = None  # by default, as its name suggests

    @field_validator("corners")
    @classmethod
    def _a_polygon(cls, corners: list[tuple[float, float]]) -> list[tuple[float, float]]:
        corners = [a for a, b in zip(corners, corners[1:] + corners[:1], strict=True) if a != b]
        points = np.array(corners).clip(-1e9, 1e9)
        if len(corners) < 3 or np.linalg.matrix_rank(points - points[0]) < 2:
            raise ValueError("a zone needs three or more corners that are not on one line")
        if _crosses_itself(points):
            raise ValueError("its outline crosses itself; list the corners in order round the zone")
        return corners

    @field_validator("axes")
    @classmethod
    def _a_plane(cls, axes: tuple[str, str]) -> tuple[str, str]:
        if any(set(axes) <= same for same in ({axes[0]}, {"n_ed", "n11", "head"}, {"q_ed", "q11"})):
            raise ValueError(f"{quoted(axes)} measure the same thing, and span no plane")
        return axes


class Uncertainty(Section):
    """The defaults are those of the paper's section 6."""

    hints = Hints(
        direct_discharge=Hint("Discharge in a field test"),
        direct_efficiency=Hint("Efficiency in a field test"),
    )

    model_discharge: Share = 0.001  # of the highest tested
    model_efficiency: Share = 0.002
    power: Share = 0.007  # of full power
    opening: Annotated[float, Field(ge=0)] | None = None  # in the opening's unit
    direct_discharge: Share = 0.017
    direct_efficiency: Share = 0.02


class OperatingPointConfig(SurfaceConfig):
    hints = Hints(
        Hint("discharge, efficiency and head from the opening and the power"),
        data=Hint("Table", "The points of the model test."),
        columns=Hint(
            "Columns of the model test",
            "Beside the opening, pick n11, Q11 and efficiency; or nED, QED and efficiency; "
            "or speed, head, discharge, and torque or efficiency.",
            usual=(
                "n_ed q_ed efficiency",
                "n11 q11 efficiency",
                "speed head discharge torque",
                "speed head discharge efficiency",
            ),
        ),
        curves=Hint(usual=("opening",)),
        rig=Hint("Test rig", "Needed if the model test gives speed, head and discharge."),
        machine=Hint("The machine"),
        stroke=Hint("Servomotor stroke in place of the opening"),
        zones=Hint("Zones", "Each zone is a polygon on the chart.", "rated"),
        site=Hint("Measurements from the plant"),
        uncertainty=Hint("Sources of uncertainty"),
    )

    data: Sources
    columns: ModelTestColumns
    curves: str | None = None
    rig: Rig = Rig()
    machine: Machine
    stroke: Stroke | None = None
    zones: dict[QuantityName, Zone] = Field(default_factory=dict, max_length=50)
    site: Site | None = None
    uncertainty: Uncertainty = Uncertainty()

    @property
    def control(self) -> str:
        """The model's first input."""
        return "stroke" if self.stroke else "opening"

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.columns.speed and self.rig.diameter is None:
            raise ValueError("raw test data needs the model runner's diameter, as `rig.diameter`")
        if self.site and self.site.columns.stroke and not self.stroke:
            raise ValueError("`site.columns.stroke` needs the calibration under `stroke`")
        if self.site and self.site.columns.opening and self.stroke:
            raise ValueError(
                "with a `stroke` calibration, `site.columns` names the stroke and not the opening"
            )
        return self
