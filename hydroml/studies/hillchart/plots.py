"""The hill chart as a turbine engineer draws it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydroml.arrays import Array
from hydroml.report import charts
from hydroml.report.parts import Plot, labelled
from hydroml.studies.hillchart.model import Chart
from hydroml.studies.surfaces.plots import diagnostics, residual_plot
from hydroml.studies.surfaces.surface import Surface

# A slice shows the measured points within this share of each other input's range.
NEAR = 0.06


def _factor(surface: Surface) -> float:
    return surface.to_per_cent or 1


@dataclass(frozen=True)
class ChartPlots:
    chart: Chart
    inputs: Sequence[str]
    units: Mapping[str, str | None]

    def of_study(self) -> list[Plot]:
        main = self.chart.main
        surfaces = [main, *(surface for surface in self.chart.surfaces if surface is not main)]
        checks = [plot for s in surfaces for plot in diagnostics(s, self._label(s.name), self._axes())]
        hills = [self._hill(surface, surface.winner) for surface in surfaces]
        if len(surfaces) > 1 and len(self.inputs) > 1:
            others = surfaces[1 : 1 + len(charts.OVERLAYS)]
            caption = f"The chart of {main.name}, with the iso-lines of {', '.join(s.name for s in others)}."
            draw = partial(self._draw, main, main.winner, others)
            hills.insert(1, Plot("iso-lines", caption, draw, hills[0].size, leads=True))
        return hills + checks

    def of_candidate(self, name: str) -> list[Plot]:
        main = self.chart.main
        return [self._hill(main, name), residual_plot(main, name, self._label(main.name), self._axes())]

    def _label(self, name: str) -> str:
        return labelled(name, self.units[name])

    def _title(self, surface: Surface) -> str:
        """A chart shows an efficiency in per cent, as the report's sentences do."""
        return labelled(surface.name, "%") if surface.to_per_cent else self._label(surface.name)

    def _axes(self) -> list[str]:
        return [self._label(name) for name in self.inputs]

    def _hill(self, surface: Surface, candidate: str) -> Plot:
        count = len(self.inputs)
        caption = (
            f"The chart of {surface.name}, by the method {candidate}. It is drawn only where there is data."
        )
        caption += " Each slice passes through the best point, and shows the points near it." * (count > 2)
        size = {3: (12.0, 4.4), 4: (12.0, 8.0)}.get(count, (8.0, 6.0))
        return Plot(f"chart-{surface.name}", caption, partial(self._draw, surface, candidate, []), size)

    def _draw(self, surface: Surface, candidate: str, others: Sequence[Surface], figure: Figure) -> None:
        pairs = list(combinations(range(len(self.inputs)), 2))
        panels = figure.subplots(1 + (len(pairs) > 3), min(max(len(pairs), 1), 3), squeeze=False).ravel()
        if not pairs:
            self._curve(panels[0], surface, candidate)
        for axes, pair in zip(panels, pairs, strict=False):
            self._slice(axes, surface, candidate, others, list(pair))
        figure.suptitle(f"{self._title(surface)}: {candidate}")
        charts.legend_below(figure, panels[0], 2 if others else 3)

    def _mark_best(self, axes: Axes, surface: Surface, candidate: str, x: float, y: float) -> None:
        if candidate == surface.winner:
            main, best = self.chart.main, self.chart.best
            place = ", ".join(f"{name} {value:.4g}" for name, value in zip(self.inputs, best, strict=True))
            top = f"{_factor(main) * main.predict(best[None])[0]:.4g}" + " %" * bool(main.to_per_cent)
            charts.best_marker(axes, x, y, f"best {main.name}: {top} at {place}")

    def _curve(self, axes: Axes, surface: Surface, candidate: str) -> None:
        points, learner = surface.problem.points, surface.fits[candidate].model
        line = np.linspace(points.min(), points.max(), 400)[:, None]
        factor, best = _factor(surface), self.chart.best
        value = np.where(self.chart.region.contains(line), factor * learner.predict(line), np.nan)
        if candidate == surface.winner:
            half = factor * surface.half_width(line)
            axes.fill_between(
                line[:, 0],
                value - half,
                value + half,
                color=charts.BLUE,
                alpha=0.2,
                linewidth=0,
                label="95 % interval",
            )
        axes.plot(line, value, color=charts.BLUE)
        charts.measured_points(axes, np.column_stack([points, factor * surface.problem.measured]))
        self._mark_best(axes, surface, candidate, best[0], factor * learner.predict(best[None])[0])
        axes.set(xlabel=self._axes()[0], ylabel=self._title(surface))

    def _slice(
        self, axes: Axes, surface: Surface, candidate: str, others: Sequence[Surface], pair: list[int]
    ) -> None:
        points, best = surface.problem.points, self.chart.best

        def through_best(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
            def on_plane(plane: Array) -> Array:
                full = np.tile(best, (len(plane), 1))
                full[:, pair] = plane
                return function(full)

            return on_plane

        mesh = charts.PlotGrid.over(
            points[:, pair], through_best(self.chart.region.depth), 100 if len(best) == 2 else 60
        )
        values = _factor(surface) * mesh.evaluate(through_best(surface.fits[candidate].model.predict))
        inside = values[mesh.depth >= 0]
        is_hill = (
            surface is self.chart.main and not self.chart.best_on_edge
        ) or surface.name.lower() == "efficiency"
        charts.iso_lines(
            axes, mesh, values, charts.hill_levels(inside) if is_hill and inside.size else None, filled=True
        )
        if others:
            axes.plot([], [], color=charts.INK, linewidth=0.7, label=self._title(surface))
            lines = {
                self._title(own): _factor(own) * mesh.evaluate(through_best(own.predict)) for own in others
            }
            charts.overlaid_lines(axes, mesh, lines)
        offsets = np.delete(np.abs(points - best) / np.ptp(points, axis=0), pair, axis=1)
        charts.measured_points(axes, points[(offsets < NEAR).all(axis=1)][:, pair])
        self._mark_best(axes, surface, candidate, *best[pair])
        axes.set(xlabel=self._axes()[pair[0]], ylabel=self._axes()[pair[1]])
