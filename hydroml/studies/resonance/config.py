"""The keys of a resonance study."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from hydroml.arrays import Numeric
from hydroml.errors import quoted
from hydroml.intake.spec import Column, Hint, Hints, Section, Sources, quantity_in
from hydroml.physics import rope
from hydroml.physics.circuit import Line, Turbine, cavitating, elements_of, is_open
from hydroml.physics.mesh import Mesh
from hydroml.studies.resonance.elements import Circuit, Length, built
from hydroml.studies.surfaces.candidates import SurfaceConfig

Regime = Literal["part_load", "full_load"]
Frequency = Annotated[float, Field(ge=1e-6, le=1e7), quantity_in("Hz")]
Pressure = Annotated[float, Field(gt=0, le=1e8), quantity_in("Pa")]
Fraction = Annotated[float, Field(gt=0, le=1), quantity_in("1")]
Factor = Annotated[float, Field(gt=0, lt=3)]  # n_ED or Q_ED
Thoma = Annotated[float, Field(gt=0, lt=10)]
Measured = Literal["recording", "rope_frequency", "eigenfrequency"]


def _rising(band: tuple[float, float]) -> tuple[float, float]:
    if not 0.02 <= band[0] < band[1] <= 2:
        raise ValueError("give [lowest, highest] between 0.02 and 2 times the runner's frequency")
    return band


def _by_load(value: Any) -> Any:
    return value if isinstance(value, dict) else {1: value}


class NoSwirl(Section):
    shorthand = "q_ed"

    q_ed: Factor
    n_ed: Factor | None = None

    @property
    def terms(self) -> tuple[float, float]:
        """Q_ED0 = first + second × n_ED. The outlet's velocity triangle keeps its shape at any speed."""
        return (0.0, self.q_ed / self.n_ed) if self.n_ed else (self.q_ed, 0.0)

    def at(self, n_ed: Numeric) -> Numeric:
        return self.terms[0] + self.terms[1] * n_ed

    def swirl(self, n_ed: Numeric, q_ed: Numeric) -> Numeric:
        return rope.swirl_number(n_ed, q_ed, self.at(n_ed))

    def discharge_factor(self, n_ed: Numeric, swirl: Numeric) -> Numeric:
        return rope.discharge_factor_at(swirl, n_ed, self.at(n_ed))


class PowerLaw(Section):
    factor: NonNegativeFloat
    exponent: Annotated[float, Field(ge=-10, le=10)] = 0.0


class Sensors(Section):
    hints = Hints(
        sensors=Hint("Sensors", "In their order round the cone.", "p1; p2; p3; p4"),
        search=Hint("Search range", "For the first eigenfrequency, in multiples of the runner's."),
    )

    sensors: Annotated[list[str], Field(min_length=3, max_length=16)] | None = None
    sample_rate: Frequency | None = None
    search: Annotated[tuple[float, float], AfterValidator(_rising)] = (0.1, 1.2)


class RigSection(Sensors):
    diameter: Length
    thoma: Thoma
    circuit: Circuit
    viscosity_law: dict[Regime, PowerLaw] = Field(default_factory=dict)


class SiteSection(Sensors):
    shorthand = "data"

    data: Sources
    columns: dict[Literal["power", Measured], Column] = Field(default_factory=dict)


class HillChart(Section):
    shorthand = "data"

    data: Sources
    columns: dict[Literal["n_ed", "q_ed", "efficiency"], Column] = Field(default_factory=dict)


class PrototypeSection(Section):
    diameter: Length
    speed: Annotated[PositiveFloat, quantity_in("rpm")]
    head: Length
    rated_power: Annotated[PositiveFloat, quantity_in("MW")]
    thoma: Thoma
    hill_chart: HillChart | None = None
    efficiency: Fraction | None = None
    generator_efficiency: Fraction = 1.0
    cone_pressure: (
        Annotated[
            dict[Annotated[float, Field(ge=0, le=2)], Pressure],
            Field(min_length=1),
            BeforeValidator(_by_load),
        ]
        | None
    ) = None

    @property
    def frequency(self) -> float:
        return self.speed / 60

    @model_validator(mode="after")
    def _one_efficiency(self) -> Self:
        if (self.hill_chart is None) == (self.efficiency is None):
            raise ValueError("give either a hill_chart or one efficiency, to turn discharge into load")
        return self


class ResonanceConfig(SurfaceConfig):
    hints = Hints(
        Hint("the load at which the vortex rope meets an eigenfrequency"),
        data=Hint("Table", "The rig's tests. Without them, the study gives only the circuit's modes."),
        circuit=Hint("Circuit", "From upstream to downstream."),
        discharge=Hint("Discharge", "Only without a rig's tests."),
        max_frequency=Hint("Highest frequency"),
        source=Hint("Place of the excitation"),
        columns=Hint("Columns of the tests", "Only where a header differs from the name."),
        no_swirl=Hint("Point without swirl"),
        rig=Hint("Test rig"),
        site=Hint("Measurements from the plant"),
        margin=Hint("Margin between the frequencies", example="10 %"),
    )

    circuit: Circuit
    discharge: Annotated[float, Field(ge=0, le=1e6), quantity_in("m^3/s")] = 0.0
    max_frequency: Frequency | None = None
    source: str | None = None

    data: Sources | None = None
    columns: dict[Literal["n_ed", "q_ed", "head", "cone_pressure", "damping", Measured], Column] = Field(
        default_factory=dict
    )
    no_swirl: NoSwirl | None = None
    vapour_pressure: Pressure = rope.VAPOUR_PRESSURE
    rig: RigSection | None = None
    prototype: PrototypeSection | None = None
    site: SiteSection | None = None
    margin: Annotated[float, Field(ge=0, lt=1), quantity_in("1")] = 0.1

    @cached_property
    def line(self) -> Line:
        return built(self.circuit)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        needed = {key: getattr(self, key) for key in ("data", "rig", "prototype", "no_swirl")}
        if any(needed.values()) or self.site:
            if missing := [key for key, value in needed.items() if not value]:
                raise ValueError(f"a prediction from a rig's tests also needs {quoted(missing)}")
            if "discharge" in self.model_fields_set:
                raise ValueError("with a rig's tests the discharge follows the load: leave `discharge` out")
            _check_machine(self.line, "circuit")
            _check_machine(built(self.rig.circuit if self.rig else []), "rig.circuit")
        else:
            _check_alone(self.line, self.discharge)
        # Meshing also tells of a turbine that no water reaches.
        places = Mesh.of(self.line, 0).places
        if self.source is not None and self.source not in places:
            raise ValueError(f"the source is none of {quoted(places)}")
        return self


def _check_machine(line: Line, key: str) -> None:
    if not cavitating(line):
        raise ValueError(
            f"`{key}` needs a draft_tube with no wave_speed or compliance, for the tests to supply"
        )
    if not Mesh.of(line, 0).places[cavitating(line)[0].name].share:
        raise ValueError(f"no water can pass the draft_tube of `{key}`, from reservoir to reservoir")


def _check_alone(line: Line, discharge: float) -> None:
    if tubes := cavitating(line):
        raise ValueError(
            f'"{tubes[0].name}" needs a wave_speed or a compliance, or a rig\'s tests to supply them'
        )
    if discharge and not is_open(line):
        raise ValueError("no discharge can pass a closed_end: make it 0, or end in a reservoir")
    for part in elements_of(line):
        if isinstance(part, Turbine) and part.resistance is None and not (part.head and discharge):
            raise ValueError(f'"{part.name}" needs a resistance, or a head and a `discharge` above 0')
