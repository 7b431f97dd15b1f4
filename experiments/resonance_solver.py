"""The circuit solver against closed forms and transfer matrices, and against a real plant's surge."""

from collections.abc import Iterator
from math import pi

import numpy as np
import pandas as pd
from common import DATA, print_markdown

from hydroml.physics.acoustics import Acoustics, Flow, Mode
from hydroml.physics.circuit import Branches, ClosedEnd, Line, Loss, Pipe, Reservoir, SurgeTank, Turbine
from hydroml.physics.mesh import Mesh
from hydroml.physics.rope import swirl_number
from hydroml.signals.spectra import amplitude_spectrum
from hydroml.simulate.transfer_matrix import eigenvalue_near
from hydroml.studies.study_file import open_study

# n_ED, Q_ED and S of the nine site tests in Table 1 of the method's paper.
TABLE_1 = [
    [0.2787, 0.2763, 0.2763, 0.2764, 0.2765, 0.2764, 0.2763, 0.2763, 0.2759],
    [0.2533, 0.1632, 0.1556, 0.1439, 0.1406, 0.1361, 0.1302, 0.1237, 0.1188],
    [-0.09, 0.64, 0.75, 0.92, 0.98, 1.06, 1.17, 1.31, 1.42],
]


def modes(line: Line, top: float, flow: Flow | None = None) -> list[Mode]:
    return Acoustics(Mesh.of(line, top)).modes(flow or Flow())


def unit(name: str, length: float, wave_speed: float) -> Line:
    tube = Pipe(f"tube {name}", 20, 12, wave_speed, 0.01, 3e4, 38, True, True)
    return [Pipe(name, length, 12, 1150, 0.012), Turbine(f"runner {name}", 130), tube, Reservoir()]


def errors() -> Iterator[list[object]]:
    def row(name: str, found: list[float] | list[complex], exact: np.ndarray) -> list[object]:
        return [name, len(found), float(100 * np.abs(np.array(found) / exact - 1).max())]

    k, pipe = np.arange(1, 11), Pipe("pipe", 600, 1, 1200)
    yield row("Open pipe, k a / 2l", [m.frequency for m in modes([Reservoir(), pipe, Reservoir()], 10.01)], k)
    closed = modes([Reservoir(), pipe, ClosedEnd()], 9.51)
    yield row("Closed pipe, (2k − 1) a / 4l", [m.frequency for m in closed], k - 0.5)
    viscous = modes([Reservoir(), Pipe("pipe", 600, 1, 1200, 0, 1e6), Reservoir()], 10.01)
    yield row("Decay, μ (kπ / l)² / 2ρ", [-m.s.real for m in viscous], 1e6 * (k * pi / 600) ** 2 / 2000)
    lines = [unit("one", 150, 45), unit("two", 210, 60), [Pipe("stopped", 120, 12, 1150), ClosedEnd()]]
    plant = [
        Reservoir(),
        Pipe("tunnel", 1500, 40, 1200, 0.02),
        SurgeTank("tank", 50, 60, 30),
        Loss("valve", 1e-5),
    ]
    plant += [Pipe("shaft", 200, 25, 1200, 0.012), Branches("units", lines, [0.45, 0.55, 0])]
    found = [mode.s for mode in modes(plant, 3, Flow(170))]
    exact = np.array([eigenvalue_near(s, plant, Flow(170)) for s in found])
    yield row("Three branches, complex eigenvalues by transfer matrices", found, exact)


def trollheim() -> list[object]:
    study = open_study(DATA / "trollheim" / "resonance.yaml")
    computed = study.study.fit(study.config, study.study.load(study.config)).results["modes"][0]["period"]
    log = pd.read_csv(DATA / "trollheim" / "log.csv")
    # From when the guide vanes have shut. A row is one second.
    pressure = log["inlet_bar"].to_numpy()[np.flatnonzero(log["servo_pct"] > 0)[-1] + 1 :]
    power = amplitude_spectrum(pressure) ** 2
    lines = power.argmax() + np.arange(-2, 3)
    measured = len(pressure) / np.average(lines, weights=power[lines])
    return [computed, float(measured), float(100 * (computed / measured - 1))]


if __name__ == "__main__":
    print_markdown(["Case", "Modes", "Largest error, %"], errors(), 2)
    n_ed, q_ed, swirl = np.array(TABLE_1)
    print(
        f"\nTable 1, largest difference in S: {np.abs(swirl_number(n_ed, q_ed, 0.2357) - swirl).max():.3f}\n"
    )
    print_markdown(["Trollheim: computed period, s", "Measured, s", "Difference, %"], [trollheim()])
