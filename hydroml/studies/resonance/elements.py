"""A circuit as a study file writes it."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeFloat, model_validator

from hydroml.errors import quoted
from hydroml.intake.spec import Hint, Hints, Section, lowered, quantity_in
from hydroml.physics import circuit
from hydroml.physics.water import GRAVITY
from hydroml.studies.contract import QuantityName

Length = Annotated[float, Field(ge=1e-3, le=1e6), quantity_in("m")]
Area = Annotated[float, Field(ge=1e-6, le=1e9), quantity_in("m^2")]
WaveSpeed = Annotated[float, Field(ge=0.1, le=1e4), quantity_in("m/s")]


class _Element(Section):
    kind: str
    name: QuantityName | None = None


class _Sized(_Element):
    hints = Hints(name=Hint(first=True), diameter=Hint("Diameter", "Or give its area.", first=True))

    diameter: Length | None = None
    area: Area | None = None

    @property
    def section(self) -> float:
        return self.area or math.pi * (self.diameter or 0) ** 2 / 4

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if (self.diameter is None) == (self.area is None):
            raise ValueError("give either its diameter or its area")
        return self


class _Conduit(_Sized):
    length: Length
    friction: Annotated[float, Field(ge=0, le=10)] = 0.0
    bulk_viscosity: Annotated[float, Field(ge=0, le=1e12), quantity_in("Pa*s")] = 0.0


class ReservoirSection(_Element):
    kind: Literal["reservoir"]

    def element(self, name: str) -> circuit.Element:
        return circuit.Reservoir(name)


class ClosedEndSection(_Element):
    kind: Literal["closed_end"]

    def element(self, name: str) -> circuit.Element:
        return circuit.ClosedEnd(name)


class PipeSection(_Conduit):
    kind: Literal["pipe"]
    wave_speed: WaveSpeed

    def element(self, name: str) -> circuit.Element:
        return circuit.Pipe(
            name, self.length, self.section, self.wave_speed, self.friction, self.bulk_viscosity
        )


class DraftTube(_Conduit):
    kind: Literal["draft_tube"]
    outlet_diameter: Length | None = None
    outlet_area: Area | None = None
    wave_speed: WaveSpeed | None = None
    compliance: Area | None = None  # −∂V/∂h of all the vapour in it
    divergence: bool = True
    convection: bool = True

    @model_validator(mode="after")
    def _said_once(self) -> Self:
        if self.outlet_diameter and self.outlet_area:
            raise ValueError("give either its outlet_diameter or its outlet_area")
        if self.wave_speed and self.compliance:
            raise ValueError("give either its wave_speed or its compliance, since one sets the other")
        if self.bulk_viscosity and not (self.wave_speed or self.compliance):
            raise ValueError("a bulk_viscosity needs a wave_speed or a compliance; a rig's tests supply both")
        return self

    def element(self, name: str) -> circuit.Element:
        inlet = self.section
        outlet = self.outlet_area or math.pi * (self.outlet_diameter or 0) ** 2 / 4 or inlet
        volume = self.length * (inlet + math.sqrt(inlet * outlet) + outlet) / 3
        speed = math.sqrt(GRAVITY * volume / self.compliance) if self.compliance else self.wave_speed
        terms = self.friction, self.bulk_viscosity, outlet, self.divergence, self.convection
        return circuit.Pipe(name, self.length, inlet, speed, *terms)


class LossSection(_Sized):
    kind: Literal["loss"]
    coefficient: Annotated[float, Field(ge=0, le=1e9)]  # velocity heads

    def element(self, name: str) -> circuit.Element:
        return circuit.Loss(name, self.coefficient / (2 * GRAVITY * self.section**2))


class TurbineSection(_Element):
    kind: Literal["turbine"]
    head: Length | None = None
    resistance: Annotated[float, Field(ge=-1e9, le=1e9), quantity_in("s/m^2")] | None = None

    def element(self, name: str) -> circuit.Element:
        return circuit.Turbine(name, self.head, self.resistance)


def _slope(angle: float) -> float:
    if not 0.01 <= angle <= math.pi / 2 + 1e-3:
        raise ValueError('write the angle above the horizontal with its unit, such as "60 deg"')
    return angle


class SurgeTankSection(_Sized):
    kind: Literal["surge_tank"]
    water_length: Annotated[float, Field(ge=0, le=1e6), quantity_in("m")] = 0.0
    slope: Annotated[float, quantity_in("rad"), AfterValidator(_slope)] = math.pi / 2

    def element(self, name: str) -> circuit.Element:
        return circuit.SurgeTank(name, self.section, self.section / math.sin(self.slope), self.water_length)


class BranchesSection(_Element):
    kind: Literal["branches"]
    lines: Annotated[list["Parts"], Field(min_length=2, max_length=50)]
    shares: list[NonNegativeFloat] | None = None

    @model_validator(mode="after")
    def _a_share_each(self) -> Self:
        if self.shares is not None and (len(self.shares) != len(self.lines) or not any(self.shares)):
            raise ValueError("give one share of the discharge for each line, and not all of them 0")
        return self


def _any_spelling(value: Any) -> Any:
    kind = value.get("kind") if isinstance(value, dict) else None
    return (
        value | {"kind": lowered(kind).replace("-", "_").replace(" ", "_")}
        if isinstance(kind, str)
        else value
    )


Part = (
    ReservoirSection
    | ClosedEndSection
    | PipeSection
    | DraftTube
    | LossSection
    | TurbineSection
    | SurgeTankSection
    | BranchesSection
)
Parts = Annotated[
    list[Annotated[Part, Field(discriminator="kind"), BeforeValidator(_any_spelling)]],
    Field(min_length=1, max_length=1000),
]
BranchesSection.model_rebuild()


def built(parts: Sequence[Part]) -> circuit.Line:
    """An element with no name is called by its kind, and numbered from the second on."""
    seen: Counter[str] = Counter()

    def element(part: Part) -> circuit.Element:
        seen[part.kind] += not part.name
        name = part.name or part.kind + (str(seen[part.kind]) if seen[part.kind] > 1 else "")
        if isinstance(part, BranchesSection):
            return circuit.Branches(name, [list(map(element, line)) for line in part.lines], part.shares)
        return part.element(name)

    return list(map(element, parts))


def _joined(parts: list[Part]) -> list[Part]:
    line = built(parts)
    circuit.check_circuit(line)
    names = Counter(element.name for element in circuit.elements_of(line))
    if twice := [name for name, count in names.items() if count > 1]:
        raise ValueError(f"two elements are named {quoted(twice)}")
    return parts


Circuit = Annotated[Parts, AfterValidator(_joined)]
