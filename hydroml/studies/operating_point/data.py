"""Reads the model test and transposes it to the prototype; reads the site's measurements."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from hydroml.arrays import Array
from hydroml.errors import InputError
from hydroml.intake import units
from hydroml.intake.dataset import Dataset, Want, converted, read_dataset
from hydroml.intake.spec import Column
from hydroml.journal import note
from hydroml.physics import generator, similitude, water
from hydroml.report.parts import shown
from hydroml.studies.operating_point.calibration import Calibration
from hydroml.studies.operating_point.config import Machine, OperatingPointConfig
from hydroml.studies.surfaces.checks import check_points
from hydroml.studies.surfaces.faulty_points import without_faulty_points

CURVE = "(curve)"
INPUTS = ("opening", "power")
# What is found from the inputs. The first four have intervals.
QUANTITIES = ("discharge", "efficiency", "head", "gross_head", "n_ed", "q_ed")
WITH_INTERVAL = QUANTITIES[:4]
UNITS = {"power": "MW", "discharge": "m^3/s", "head": "m", "gross_head": "m"} | dict.fromkeys(
    ["efficiency", "n_ed", "q_ed"], units.FRACTION
)
RIG_UNITS = {
    "speed": "rpm",
    "head": "m",
    "discharge": "m^3/s",
    "torque": "N*m",
    "efficiency": units.FRACTION,
}
# Wide enough for any reaction turbine, and too narrow for rpm in place of rev/s, or l/s in place of m³/s.
PLAUSIBLE = {"n_ed": (0.05, 2.5), "q_ed": (0.003, 2.0), "efficiency": (0.2, 1.0)}
FEWEST_LEVELS = 3


@dataclass(frozen=True)
class Prototype(Dataset):
    """Each point of the model test as the full-size unit would run it, at its fixed speed."""

    calibration: Calibration | None = None
    site: Dataset | None = None

    def digest(self) -> str:
        more = [part.digest() for part in (self.calibration and self.calibration.data, self.site) if part]
        return hashlib.sha256("".join([super().digest(), *more]).encode()).hexdigest()


def load(config: OperatingPointConfig) -> Prototype:
    columns = {name: column for name, column in config.columns if column}
    wants = {name: Want(column, RIG_UNITS.get(name)) for name, column in columns.items()}
    if config.curves:
        named = config.curves in columns and config.curves not in (c.column for c in columns.values())
        wants[CURVE] = Want(columns[config.curves] if named else Column(column=config.curves), kind="label")
    test = read_dataset(config.data, wants, config.filters).distinct()
    _note_assumptions(config)
    with np.errstate(all="ignore"):  # a point outside the turbine quadrant gives NaN, and is left out
        factors = _factors(config, test)
        _check_plausible(test.label, factors)
        values = _transposed(config.machine, **factors)
    kept = {name: test.values[name] for name in ("opening", CURVE) if name in test.values}
    data = Prototype(
        kept | values,
        {name: test.units[name] for name in kept} | UNITS,
        {name: test.columns[name] for name in kept},
        test.files,
        test.label,
        rows=test.rows,
    )
    data = _generating(data)
    data = without_faulty_points(data, ["opening", "n_ed"], ["q_ed", "efficiency"])
    _check_chart(data)
    data = replace(data, calibration=_calibration(config, data))
    site = _site(config, data)
    more = [
        file for part in (data.calibration and data.calibration.data, site) if part for file in part.files
    ]
    return replace(data, site=site, files=data.files + more)


def _note_assumptions(config: OperatingPointConfig) -> None:
    machine, rig = config.machine, config.rig
    defaults = {
        "gravity": (water.GRAVITY, "latitude"),
        "density": (water.DENSITY, "temperature"),
        "generator_efficiency": (1.0, ""),
        "bearing_loss": (0.0, ""),
        "loss_coefficient": (0.0, ""),
    }
    given = {name for name in machine.model_fields_set if getattr(machine, name) is not None}
    if assumed := {name: value for name, (value, other) in defaults.items() if not {name, other} & given}:
        note("machine_assumed", values=shown(assumed))
    if config.columns.torque and rig.density is None and rig.temperature is None:
        note("rig_water_assumed", density=machine.water_density())


def _unit_quantity(test: Dataset, name: str, unit: str) -> Array:
    """Q11 in l/s is converted. A unit with a root of a metre in it is the usual one, written in full."""
    with suppress(InputError):
        return converted(
            test.values[name], test.units[name] or unit, unit, test.label, test.columns[name].column
        )
    return test.values[name]


def _factors(config: OperatingPointConfig, test: Dataset) -> dict[str, Array]:
    values, rig = test.values, config.rig
    gravity = rig.local_gravity(config.machine.local_gravity())
    efficiency = values.get("efficiency")
    if "n_ed" in values:
        n_ed, q_ed = values["n_ed"], values["q_ed"]
    elif "n11" in values:
        n11, q11 = _unit_quantity(test, "n11", "rpm"), _unit_quantity(test, "q11", "m^3/s")
        n_ed, q_ed = similitude.from_unit_quantities(n11, q11, gravity)
    else:
        assert rig.diameter is not None
        speed, head, discharge = values["speed"] / 60, values["head"], values["discharge"]
        n_ed = similitude.speed_factor(speed, rig.diameter, gravity * head)
        q_ed = similitude.discharge_factor(discharge, rig.diameter, gravity * head)
        if efficiency is None:
            density = rig.water_density(config.machine.water_density())
            shaft = 2 * np.pi * speed * values["torque"]
            efficiency = shaft / water.hydraulic_power(head, discharge, density, gravity)
    assert efficiency is not None
    return {"n_ed": n_ed, "q_ed": q_ed, "efficiency": efficiency}


def _check_plausible(label: str, factors: dict[str, Array]) -> None:
    turbining = np.all([np.isfinite(values) & (values > 0) for values in factors.values()], axis=0)
    if not turbining.any():
        raise InputError("never_turbining", file=label)
    for name, (low, high) in PLAUSIBLE.items():
        if not low <= (usual := np.median(factors[name][turbining])) <= high:
            raise InputError("implausible_factor", file=label, name=name, value=usual, low=low, high=high)


def _transposed(machine: Machine, n_ed: Array, q_ed: Array, efficiency: Array) -> dict[str, Array]:
    gravity, diameter = machine.local_gravity(), machine.diameter
    energy = similitude.energy_at(n_ed, machine.speed / 60, diameter)
    head, discharge = energy / gravity, similitude.discharge_at(q_ed, diameter, energy)
    efficiency = np.where(efficiency > 0, efficiency + machine.step_up, efficiency)
    shaft = efficiency * water.hydraulic_power(head, discharge, machine.water_density(), gravity) / 1e6
    return {
        "power": generator.active_power(shaft, *machine.generator_curve(), machine.bearing_loss),
        "discharge": discharge,
        "efficiency": efficiency,
        "head": head,
        "gross_head": head + water.head_loss(discharge, machine.loss_coefficient, diameter, gravity),
        "n_ed": n_ed,
        "q_ed": q_ed,
    }


def _generating(data: Prototype) -> Prototype:
    """Leaves out the pump and brake quadrants, runaway, and the locked rotor."""
    values = data.matrix(["power", *QUANTITIES])
    sound = (np.isfinite(values) & (values > 0)).all(axis=1) & (data.values["efficiency"] <= 1)
    if not sound.any():
        raise InputError("never_generating", file=data.label)
    if not sound.all():
        note("not_generating", file=data.label, count=int((~sound).sum()), total=len(sound))
    return data.take(sound)


def _levels(values: Array) -> int:
    """Counted coarsely, since a measured value scatters around the one that was set."""
    return len(np.unique(np.round(20 * (values - values.min()) / np.ptp(values))))


def _check_chart(data: Prototype) -> None:
    check_points(data, INPUTS, ["n_ed", "q_ed", "efficiency"])
    if (count := _levels(data.values["opening"])) < FEWEST_LEVELS:
        raise InputError("few_openings", file=data.label, count=count, needed=FEWEST_LEVELS)
    n_ed = data.values["n_ed"]
    if _levels(n_ed) < FEWEST_LEVELS or np.ptp(n_ed) < 0.01 * n_ed.mean():
        raise InputError("few_heads", file=data.label, needed=FEWEST_LEVELS)
    if not 1 <= (head := np.median(data.values["head"])) <= 1500:
        note("implausible_head", head=head)


def _calibration(config: OperatingPointConfig, data: Prototype) -> Calibration | None:
    unit = data.units["opening"]
    if not config.stroke:
        with suppress(ValueError):
            units.convert(np.ones(1), unit or units.FRACTION, "m")
            note("opening_is_length", unit=unit)
        return None
    columns = config.stroke.columns
    wants = {"stroke": Want(columns.stroke), "opening": Want(columns.opening, unit)}
    measured = read_dataset(config.stroke.data, wants, {}).without_repeats()
    ours, theirs = measured.values["opening"], data.values["opening"]
    calibration = Calibration.fitted(measured, config.stroke.degree)
    shared = min(ours.max(), theirs.max()) - max(ours.min(), theirs.min())
    if shared < 0.1 * max(np.ptp(ours), np.ptp(theirs)):
        ranges = {"low": ours.min(), "high": ours.max(), "first": theirs.min(), "last": theirs.max()}
        raise InputError("stroke_elsewhere", file=measured.label, **ranges)
    return calibration


def _site(config: OperatingPointConfig, data: Prototype) -> Dataset | None:
    if not config.site:
        return None
    control, columns = config.control, config.site.columns
    unit = (data.calibration.data if data.calibration else data).units[control]
    wants = {
        control: Want(getattr(columns, control) or Column(column=control), unit),
        "power": Want(columns.power or Column(column="power"), "MW"),
        "gross_head": Want(
            columns.gross_head or Column(column="gross_head"),
            "m",
            gaps=True,
            sparse=True,
            optional=not columns.gross_head,
        ),
    }
    return read_dataset(config.site.data, wants, config.site.filters).without_repeats()
