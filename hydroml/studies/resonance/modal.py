"""A circuit's modes and forced response at one steady flow. For a circuit alone, that is the whole study."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from matplotlib.figure import Figure

from hydroml.arrays import Array
from hydroml.errors import InputError, message
from hydroml.journal import note
from hydroml.physics.acoustics import Acoustics, Flow, Mode
from hydroml.physics.circuit import ClosedEnd, Pipe, SurgeTank, Turbine, elements_of
from hydroml.report import charts
from hydroml.report.parts import Listing, Plot
from hydroml.selection.leaderboard import Leaderboard
from hydroml.studies.contract import Outcome
from hydroml.studies.resonance.config import ResonanceConfig
from hydroml.studies.resonance.mesh import acoustics_of

SHAPES_DRAWN, CURVES_DRAWN = 6, 8


@dataclass(frozen=True)
class Modal:
    acoustics: Acoustics
    modes: list[Mode]
    source: str
    frequencies: Array
    response: dict[str, Array]  # the amplitude of the head in the middle of each element that stores water

    @classmethod
    def of(cls, config: ResonanceConfig, acoustics: Acoustics, flow: Flow) -> Self:
        modes, top = acoustics.modes(flow), acoustics.mesh.frequency
        if not modes:
            raise InputError("no_modes", name=config.name, frequency=top)
        swinging = [mode for mode in modes if mode.frequency]
        # A grid alone would step over a sharp peak. An undamped one is infinite, so its flanks stand for it.
        flanks = [
            m.frequency * (1 + k * max(abs(m.damping), 0.004) / 2) for m in swinging for k in (-3, -1, 1, 3)
        ]
        lowest = min([top / 10, *(mode.frequency / 3 for mode in swinging)])
        frequencies = np.unique([*np.geomspace(lowest, top, 120), *np.linspace(top / 10, top, 150), *flanks])
        frequencies = frequencies[(frequencies > 0) & (frequencies <= top)]
        source = config.source or _likely_source(config)
        heads = np.abs(acoustics.response(flow, source, frequencies))
        stores = [part.name for part in elements_of(config.line) if isinstance(part, Pipe | SurgeTank)]
        nodes = {name: acoustics.mesh.places[name].nodes for name in stores}
        return cls(
            acoustics, modes, source, frequencies, {n: heads[:, at[len(at) // 2]] for n, at in nodes.items()}
        )

    def records(self) -> list[dict[str, Any]]:
        places = self.acoustics.mesh.places
        return [
            {
                "frequency": mode.frequency,
                "damping": mode.damping,
                "period": 1 / mode.frequency if mode.frequency else None,
                "decay_rate": mode.damping * abs(mode.s),
                "stable": mode.damping >= 0,
                "element": max(self.response, key=lambda name: mode.energy[places[name].nodes].sum()),
            }
            for mode in self.modes
        ]

    def listings(self) -> list[Listing]:
        records, places = self.records(), self.acoustics.mesh.places
        units = {"frequency": " [Hz]", "period": " [s]", "decay_rate": " [1/s]"}
        nodes = np.concatenate([places[name].nodes for name in self.response])
        shapes: dict[str, Any] = {
            "element": [name for name in self.response for _ in places[name].nodes],
            "distance [m]": np.concatenate([places[name].distance for name in self.response]).tolist(),
        }
        for k, mode in enumerate(self.modes, 1):
            shapes[f"mode {k} amplitude"] = np.abs(mode.heads[nodes]).tolist()
            shapes[f"mode {k} phase [deg]"] = np.angle(mode.heads[nodes], deg=True).tolist()
        response = {"frequency [Hz]": self.frequencies} | {f"{n} [m]": v for n, v in self.response.items()}
        return [
            Listing(
                "modes",
                "The modes. Damping is a ratio to critical; the element holds most of the potential energy.",
                {key + units.get(key, ""): [record[key] for record in records] for key in records[0]},
            ),
            Listing("mode-shapes", "The head along the circuit in each mode.", shapes, shown=False),
            Listing(
                "forced-response",
                "Head amplitudes.",
                {k: v.tolist() for k, v in response.items()},
                shown=False,
            ),
        ]

    def plots(self, where: str = "") -> list[Plot]:
        drive = (
            "1 m³/s of discharge" if self.acoustics.mesh.places[self.source].link is None else "1 m of head"
        )
        rows = min(len(self.modes), SHAPES_DRAWN)
        return [
            Plot(
                "mode-shapes",
                f"The head in the slowest modes{where}: its envelope, and its value at one instant.",
                partial(_shapes, self),
                (8.0, 1.3 + 1.05 * rows),
            ),
            Plot(
                "forced-response",
                f"The head in the middle of each element{where}, for {drive} at {self.source}.",
                partial(_response, self),
                (8.0, 4.4),
            ),
        ]


def _likely_source(config: ResonanceConfig) -> str:
    """A draft tube, or else whatever would shut the flow off."""
    parts = list(elements_of(config.line))
    tubes = [part for part in parts if isinstance(part, Pipe) and part.outlet_area]
    return (tubes + [p for kind in (Turbine, ClosedEnd, Pipe) for p in parts if isinstance(p, kind)])[0].name


def _shapes(modal: Modal, figure: Figure) -> None:
    """Every element is given the same width, since a tunnel would leave a draft tube no room."""
    modes, places = modal.modes[:SHAPES_DRAWN], modal.acoustics.mesh.places
    rows = figure.subplots(len(modes), sharex=True, squeeze=False)[:, 0]
    for axes, mode in zip(rows, modes, strict=True):
        colour = charts.RED if mode.damping < 0 else charts.BLUE
        for k, name in enumerate(modal.response):
            heads = mode.heads[places[name].nodes]
            x = k + (np.arange(len(heads)) + 0.5) / len(heads)
            axes.fill_between(x, -np.abs(heads), np.abs(heads), color=colour, alpha=0.12, linewidth=0)
            axes.plot(x, heads.real, "o" if len(x) == 1 else "-", color=colour, markersize=5)
        title = f"{mode.frequency:.4g} Hz, damping {100 * mode.damping:.2g} %" + ", unstable" * (
            mode.damping < 0
        )
        axes.set_title(title, loc="left", fontsize=9, pad=2)
        axes.set(ylim=(-1.2, 1.2), yticks=[-1, 0, 1], xlim=(0, len(modal.response)))
        axes.vlines(range(1, len(modal.response)), -1.2, 1.2, charts.GREY, linewidth=0.5)
        axes.grid(axis="x", visible=False)
    rows[-1].set_xticks(np.arange(len(modal.response)) + 0.5, list(modal.response))
    rows[-1].tick_params(axis="x", labelrotation=90 * (len(modal.response) > 7))
    figure.supylabel("head, relative to its largest", fontsize=9.5)


def _response(modal: Modal, figure: Figure) -> None:
    axes = figure.subplots()
    strongest = sorted(modal.response, key=lambda name: -np.median(modal.response[name]))[:CURVES_DRAWN]
    for name in (name for name in modal.response if name in strongest):
        axes.loglog(modal.frequencies, modal.response[name], linewidth=1.1, label=f" {name}")
    top = max(values.max() for values in modal.response.values())
    axes.set(
        xlabel="frequency [Hz]",
        ylabel="head amplitude [m]",
        ylim=(max(axes.get_ylim()[0], 1e-5 * top), 2 * top),
    )
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    charts.legend_below(figure, axes, 4)


def warn_if_unstable(modes: list[Mode], where: str = "") -> list[str]:
    """Returns the warning as a finding too, since it is part of the answer."""
    if not (growing := [mode for mode in modes if mode.damping < 0]):
        return []
    worst = max(growing, key=lambda mode: mode.s.real)
    doubling = math.log(2) / worst.s.real
    fields = {"count": len(growing), "where": where, "frequency": worst.frequency, "doubling": doubling}
    note("unstable_mode", **fields)
    return [message("unstable_mode", **fields).text]


def circuit_outcome(config: ResonanceConfig) -> Outcome:
    # Each 1 / (2 × travel time) of frequency holds about one mode, so this gives some ten.
    travel = sum(
        p.length / (p.wave_speed or math.inf) for p in elements_of(config.line) if isinstance(p, Pipe)
    )
    acoustics = acoustics_of(config.line, config.max_frequency or 5.2 / travel)
    modal = Modal.of(config, acoustics, Flow(config.discharge))
    records, mesh = modal.records(), acoustics.mesh
    findings = warn_if_unstable(modal.modes)
    slowest = next((record for record in records if record["frequency"]), None)
    if slowest:
        findings.append(message("slowest_mode", count=len(records), top=mesh.frequency, **slowest).text)
    return Outcome(
        leaderboard=Leaderboard("lowest_frequency"),
        models=[],
        results={"modes": records, "stable": all(r["stable"] for r in records), "elements": mesh.cells},
        findings=findings,
        plots=modal.plots(),
        listings=modal.listings(),
        metrics={"lowest_frequency": (slowest or records[0])["frequency"]},
    )
