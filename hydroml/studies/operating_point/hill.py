"""The prototype's hill chart, with its zones and the unit's track."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydroml.arrays import Array
from hydroml.report import charts
from hydroml.report.parts import Plot, labelled
from hydroml.studies.operating_point.candidates import on_rows
from hydroml.studies.operating_point.data import Prototype
from hydroml.studies.operating_point.model import PrototypeChart
from hydroml.studies.operating_point.track import LONGEST_SHOWN, MOST_DRAWN, Track

STEPS = 110
ZONE_COLOURS = ("#1a7f37", "#e66101", "#c51b7d", "#542788", "#8c510a")
TITLES = {
    "n_ed": "speed factor n_ED",
    "q_ed": "discharge factor Q_ED",
    "head": "net head",
    "gross_head": "gross head",
    "power": "active power",
}


def title(data: Prototype, name: str) -> str:
    unit = data.units[name]
    return labelled(TITLES.get(name, name), unit and unit.replace("^3", "³"))


@dataclass(frozen=True)
class Hill:
    data: Prototype
    state: Mapping[str, Array]  # on a grid of opening and power, which bends in any other plane
    depth: Array
    zones: Mapping[str, Array]  # the depth in each
    best: Mapping[str, float]
    track: Track | None

    @classmethod
    def of(
        cls, chart: PrototypeChart, data: Prototype, best: Mapping[str, float], track: Track | None
    ) -> Self:
        state, depth = chart.grid(STEPS, STEPS)
        zones = {}
        if chart.zones:
            depths = on_rows(chart.zones, np.column_stack([values.ravel() for values in state.values()]))
            zones = dict(zip(chart.zones.names, depths.T.reshape(-1, *depth.shape), strict=True))
        return cls(data, state, depth, zones, best, track)

    def empty_zones(self) -> list[str]:
        return [name for name, depth in self.zones.items() if not (np.minimum(depth, self.depth) >= 0).any()]

    def plots(self) -> list[Plot]:
        return [
            Plot(
                "hill-chart",
                "The prototype's hill chart, drawn only where the model test has data.",
                partial(self._draw, "n_ed", "q_ed", "power"),
                (9.0, 7.4),
            ),
            Plot(
                "operating-chart",
                "The same chart over net head and active power, as the control room sees it.",
                partial(self._draw, "head", "power", "discharge"),
                (9.0, 7.4),
                leads=True,
            ),
        ]

    def _draw(self, x: str, y: str, third: str, figure: Figure) -> None:
        axes, inside = figure.subplots(), self.depth >= 0
        mesh = charts.PlotGrid(self.state[x], self.state[y], self.depth)
        # Well outside the region the grid may fold back over it.
        efficiency = np.where(self.depth > -0.06, 100 * self.state["efficiency"], np.nan)
        charts.iso_lines(axes, mesh, efficiency, charts.hill_levels(efficiency[inside]), filled=True)
        axes.plot([], [], color=charts.INK, linewidth=0.7, label="efficiency [%]")
        lines = {title(self.data, name): self.state[name] for name in ("opening", third)}
        charts.overlaid_lines(axes, mesh, lines)
        self._zones(axes, mesh)
        charts.measured_points(axes, self.data.matrix([x, y]), "model test")
        self._track(axes, x, y)
        best = self.best
        label = f"best: {100 * best['efficiency']:.2f} % at {best['power']:.4g} MW, {best['head']:.4g} m"
        charts.best_marker(axes, best[x], best[y], label)
        for name, limit in (x, axes.set_xlim), (y, axes.set_ylim):
            values = self.state[name][inside]
            limit(values.min() - 0.03 * np.ptp(values), values.max() + 0.03 * np.ptp(values))
        axes.set(xlabel=title(self.data, x), ylabel=title(self.data, y))
        charts.legend_below(figure, axes)

    def _zones(self, axes: Axes, mesh: charts.PlotGrid) -> None:
        empty = self.empty_zones()
        for (name, depth), colour in zip(self.zones.items(), cycle(ZONE_COLOURS)):
            if name not in empty:
                outline = charts.PlotGrid(mesh.x, mesh.y, np.minimum(depth, self.depth)).outline(axes)
                outline.set(edgecolor=colour, linewidth=2, label=f"zone {name}", zorder=3)
                axes.add_patch(outline)

    def _track(self, axes: Axes, x: str, y: str) -> None:
        if not self.track or not self.track.rows["in_domain"].any():
            return
        across, up = self.track.inside(x), self.track.inside(y)
        few, step = len(across) <= LONGEST_SHOWN, len(across) // MOST_DRAWN + 1
        axes.plot(
            across[::step],
            up[::step],
            "o-" if few else ".",
            color=charts.RED,
            markerfacecolor="white" if few else charts.RED,
            markersize=4.5 if few else 2,
            linewidth=1,
            rasterized=not few,
            label="the unit's track",
            zorder=4,
        )
