"""A made-up Francis unit with a vortex rope, and its model on a test rig, as in configs/resonance.yaml.

The truth comes from transfer matrices, not from the solver that the study uses.
"""

from dataclasses import dataclass
from math import pi, tau
from pathlib import Path

import numpy as np
import soundfile
from scipy.optimize import brentq

from hydroml.arrays import Array, Numeric
from hydroml.physics import rope, similitude
from hydroml.physics.acoustics import Flow
from hydroml.physics.circuit import Line, Loss, Pipe, Reservoir, SurgeTank, Turbine
from hydroml.physics.water import DENSITY, GRAVITY, hydraulic_power
from hydroml.report.tables import save_csv
from hydroml.simulate.transfer_matrix import across, eigenvalue_near

N_ED, Q_ED_NO_SWIRL, THOMA = 0.28, 0.23, 0.12
HEAD, SPEED, RATED_POWER, GENERATOR = 130.0, 2.5, 160.0, 0.985  # m, rev/s, MW
RIG_HEAD, SAMPLE_RATE = 25.0, 80


def _area(diameter: float) -> float:
    return pi * diameter**2 / 4


def _draft_tube(length: float, inlet: float, outlet: float) -> Pipe:
    return Pipe("draft tube", length, _area(inlet), None, 0.01, 0, _area(outlet), True, True)


def laws(swirl: float) -> tuple[float, float, float]:
    """The Strouhal number, Π and M″."""
    if swirl > 0:
        return 0.27 + 0.33 * swirl, 30 * swirl**-1.3, 0.45 * swirl**-1.1
    return np.nan, 8 * (-swirl) ** -0.8, 0.2 * (-swirl) ** -0.7


def no_swirl(n_ed: Numeric) -> Numeric:
    return Q_ED_NO_SWIRL * n_ed / N_ED


def efficiency(n_ed: Numeric, q_ed: Numeric) -> Numeric:
    speed, flow = n_ed / N_ED - 1, q_ed / 0.215 - 1
    return 0.94 - 0.9 * speed**2 - 0.36 * (flow - 0.6 * speed) ** 2


@dataclass(frozen=True)
class Point:
    """A machine at one operating point."""

    flow: Flow
    speed: float
    cone_pressure: float
    rope_frequency: float
    s: complex  # the first eigenvalue


@dataclass(frozen=True)
class RopeMachine:
    diameter: float
    circuit: Line

    def at(self, n_ed: float, q_ed: float, head: float, scatter: Array | float = 1.0) -> Point:
        """`scatter` multiplies the three laws."""
        energy = GRAVITY * head
        discharge = similitude.discharge_at(q_ed, self.diameter, energy)
        pressure = DENSITY * energy * (THOMA - 0.4 * (4 * q_ed / pi) ** 2)
        strouhal, wave, viscosity = np.array(laws(rope.swirl_number(n_ed, q_ed, no_swirl(n_ed)))) * scatter
        speed = rope.wave_speed_at(wave, pressure)
        s = 1j * tau * speed / (25 * self.diameter)
        for _ in range(4):
            flow = Flow(discharge, head, speed, rope.bulk_viscosity_at(viscosity, s.imag / tau, pressure))
            s = eigenvalue_near(s, self.circuit, flow)
        return Point(
            flow,
            n_ed * energy**0.5 / self.diameter,
            pressure + rope.VAPOUR_PRESSURE,
            strouhal * discharge / self.diameter**3,
            s,
        )

    def cone_response(self, frequency: Array, flow: Flow) -> np.ndarray:
        """The head under the runner, for each metre that drives the draft tube from its outlet."""
        s = 1j * tau * frequency
        swing = cone = (0 * s, 1 + 0 * s)
        for part in self.circuit:
            swing = across(part, swing, s, flow)
            cone = swing if isinstance(part, Turbine) else cone
        return cone[0] / swing[0]


RIG = RopeMachine(
    0.35,
    [
        Reservoir(),
        Loss("pump", 60 / (2 * GRAVITY * _area(0.5) ** 2)),
        Pipe("supply", 18, _area(0.5), 1100, 0.015),
        Turbine("runner"),
        _draft_tube(1.75, 0.35, 0.6125),
        Pipe("outlet", 0.6, _area(0.6125), 1000),
        Reservoir(),
    ],
)
PROTOTYPE = RopeMachine(
    4.0,
    [
        Reservoir(),
        Pipe("headrace", 550, _area(7), 1200, 0.02),
        SurgeTank("surge tank", _area(12), _area(12), 25),
        Pipe("penstock", 170, _area(5), 1200, 0.012),
        Turbine("runner"),
        _draft_tube(20, 4, 7),
        Pipe("tailrace", 15, _area(7), 1000),
        Reservoir(),
    ],
)
PLANT_N_ED = similitude.speed_factor(SPEED, PROTOTYPE.diameter, GRAVITY * HEAD)


def power(q_ed: float) -> float:
    """Of the prototype's generator, in MW."""
    discharge = similitude.discharge_at(q_ed, PROTOTYPE.diameter, GRAVITY * HEAD)
    return hydraulic_power(HEAD, discharge) * efficiency(PLANT_N_ED, q_ed) * GENERATOR / 1e6


def resonant_load() -> float:
    """As a fraction of the rated power."""

    def gap(q_ed: float) -> float:
        point = PROTOTYPE.at(PLANT_N_ED, q_ed, HEAD)
        return point.s.imag / tau - point.rope_frequency

    return power(brentq(gap, 0.11, 0.17, xtol=1e-7)) / RATED_POWER


def recording(point: Point, seconds: float, random: np.random.Generator) -> Array:
    """The four sensors of the rig's cone, [4, samples] in kPa."""
    count = round(seconds * SAMPLE_RATE)
    time, frequency = np.arange(count) / SAMPLE_RATE, np.fft.rfftfreq(count, 1 / SAMPLE_RATE)
    drive, convective = random.normal(0, 0.35, count), np.zeros((4, count))
    if np.isfinite(point.rope_frequency):
        # The rope's frequency wanders by 1 %, over a second or so.
        wander = np.fft.irfft(np.fft.rfft(random.normal(size=count)) / (1 + 1j * tau * frequency), count)
        phase = tau * point.rope_frequency * (time + 0.01 * np.cumsum(wander / wander.std()) / SAMPLE_RATE)
        seen = phase - np.arange(4)[:, None] * pi / 2
        drive, convective = drive + 0.4 * np.cos(phase), 3 * np.cos(seen) + 0.8 * np.cos(2 * seen + 1)
    response = RIG.cone_response(np.maximum(frequency, 1e-3), point.flow)
    synchronous = np.fft.irfft(np.fft.rfft(drive) * response, count) + 0.2 * np.sin(tau * point.speed * time)
    gains = random.normal(1, 0.02, (4, 1))
    return point.cone_pressure / 1000 + gains * (synchronous + convective) + random.normal(0, 0.5, (4, count))


def write_rig_tests(folder: Path, seed: int = 0, seconds: float = 60) -> None:
    """tests.csv and its recordings. Each test strays from the laws, by 1.5 % in St and 5 % in Π and M″."""
    random, rows = np.random.default_rng(seed), []
    (folder / "rig").mkdir(exist_ok=True)
    swirls = np.concatenate([np.linspace(0.55, 1.5, 24), np.linspace(-0.06, -0.2, 8)])
    for k, swirl in enumerate(swirls):
        n_ed = (0.268, 0.288, 0.275, 0.3)[k % 4]
        q_ed = round(rope.discharge_factor_at(swirl, n_ed, no_swirl(n_ed)), 5)
        point = RIG.at(n_ed, q_ed, RIG_HEAD, np.exp(random.normal(0, [0.015, 0.05, 0.05])))
        name = f"rig/test{k + 1:02}.wav"
        soundfile.write(folder / name, recording(point, seconds, random).T, SAMPLE_RATE, "FLOAT")
        rows.append(
            (n_ed, q_ed, RIG_HEAD, round(point.cone_pressure / 1000 + random.normal(0, 0.1), 2), name)
        )
    titles = "n_ed", "q_ed", "head [m]", "cone_pressure [kPa]", "recording"
    save_csv(dict(zip(titles, zip(*rows, strict=True), strict=True)), folder / "tests.csv")


def write_plant(folder: Path) -> None:
    """hill.csv, and site.csv with frequencies measured to 1.5 %."""
    random = np.random.default_rng(0)
    n_ed, q_ed = (
        axis.ravel() for axis in np.meshgrid(np.linspace(0.25, 0.32, 8), np.linspace(0.1, 0.29, 14))
    )
    hill = {"n_ed": n_ed, "q_ed": q_ed, "efficiency": efficiency(n_ed, q_ed)}
    save_csv({title: values.round(5) for title, values in hill.items()}, folder / "hill.csv")
    openings = [0.12, 0.128, 0.136, 0.144, 0.152, 0.16, 0.255]
    points = [PROTOTYPE.at(PLANT_N_ED, q, HEAD) for q in openings]
    measured = np.array([(p.rope_frequency, p.s.imag / tau) for p in points]) * random.normal(
        1, 0.015, (7, 2)
    )
    site = {
        "power [MW]": [round(power(q), 1) for q in openings],
        "rope_frequency [Hz]": measured[:, 0].round(3),
        "eigenfrequency [Hz]": measured[:, 1].round(3),
    }
    save_csv(site, folder / "site.csv")
