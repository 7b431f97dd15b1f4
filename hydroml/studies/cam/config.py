"""The keys of the study file."""

from dataclasses import replace
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, PositiveInt, model_validator

from hydroml.errors import quoted
from hydroml.intake.spec import Column, Condition, Hint, Hints, Section, Sources, listed, quantity_in
from hydroml.physics.water import DENSITY, GRAVITY
from hydroml.studies.surfaces.candidates import OFFERED, SurfaceConfig

Head = Annotated[float, quantity_in("m"), Field(gt=0)]
HeadLevels = Annotated[tuple[Head, ...], BeforeValidator(listed), Field(max_length=50)]


class Columns(Section):
    hints = Hints(
        blade=Hint("Blade angle"),
    )

    head: Column
    blade: Column
    opening: Column
    discharge: Column
    efficiency: Column

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        headers = [column.column for _, column in self]
        if twice := sorted({header for header in headers if headers.count(header) > 1}):
            raise ValueError(f"the column {quoted(twice)} is named for two quantities")
        return self


class WeightColumns(Section):
    head: Column | None = None
    discharge: Column | None = None
    weight: Column | None = None


class Weights(Section):
    shorthand = "data"
    hints = Hints(
        data=Hint(
            "Table of the time at each head and discharge",
            "In a grid, the discharge runs across and the head down.",
        ),
        columns=Hint(first=True, usual=("head discharge weight",)),
        machines=Hint("Number of identical units"),
        availability=Hint("Availability", "The share of the year that each unit runs.", "70 %"),
    )

    data: Sources
    columns: WeightColumns = WeightColumns()
    machines: PositiveInt = 1
    availability: Annotated[float, quantity_in("1"), Field(gt=0, le=1)] = 1.0


class OtherRunner(Section):
    shorthand = "data"
    hints = Hints(
        data=Hint("Table of the other runner's test"),
        columns=Hint("Columns", "Only if its headers differ from those of the first table."),
    )

    data: Sources
    columns: Columns | None = None
    head_levels: HeadLevels = ()
    filters: dict[str, Condition] | None = None


class CamConfig(SurfaceConfig):
    hints = Hints(
        Hint("the best blade angle and opening of a Kaplan or bulb turbine"),
        data=Hint("Table", "Test points, with three or more blade angles at each head."),
        head_levels=Hint("Head levels", "By default they are found from the heads.", "20; 23; 26"),
        weights=Hint("Weighted efficiency and yearly energy"),
        compared_with=Hint("Another runner to compare with"),
    )
    # A level has a few dozen points, on which the networks take long and gain nothing.
    offered = {name: replace(own, by_default="network" not in name) for name, own in OFFERED.items()}  # noqa: RUF012

    data: Sources
    columns: Columns
    head_levels: HeadLevels = ()
    density: Annotated[float, quantity_in("kg/m^3"), Field(ge=900, le=1100)] = DENSITY
    gravity: Annotated[float, quantity_in("m/s^2"), Field(ge=9.7, le=9.9)] = GRAVITY
    weights: Weights | None = None
    compared_with: OtherRunner | None = None
