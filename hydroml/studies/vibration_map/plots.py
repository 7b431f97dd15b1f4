"""The maps as a turbine engineer reads them: curves over one input, or iso-lines over the first two."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hydroml.arrays import Array
from hydroml.intake.times.clock import stretches
from hydroml.learners.reduction.cells import evenly
from hydroml.report import charts
from hydroml.report.parts import Plot, labelled
from hydroml.studies.logs import TIME
from hydroml.studies.vibration_map.pulsation import pulsation_plots
from hydroml.studies.vibration_map.regions import Change
from hydroml.studies.vibration_map.selection import FittedMaps

Field = Callable[[Array], Array]  # of operating points
ON_A_PAGE = 6
DOTS = 1500


class MapPlots:
    def __init__(self, found: FittedMaps, thresholds: Mapping[str, float], change: Change | None) -> None:
        self.found, self.thresholds, self.change = found, thresholds, change
        self.data, self.maps = found.data, found.maps
        self.points = self.data.matrix(self.data.axes)
        self.flat = self.points.shape[1] == 1
        self.dots = evenly(len(self.points), DOTS)
        # Any further inputs follow the first two as they do in the log, so the plane runs through its rows.
        self.plane = np.linalg.lstsq(self._with_ones(self.points[:, :2]), self.points[:, 2:])[0]

    def of_study(self) -> list[Plot]:
        further = " The other inputs follow the two shown as they do in the log." * (self.points.shape[1] > 2)
        kinds = [
            (
                "healthy-levels",
                "Each indicator's healthy level over the operating range. Regions to avoid are hatched."
                + further,
                self._healthy,
            ),
            (
                "alarm-and-trip",
                "The levels that raise an alarm and a trip at each operating point.",
                self._limits,
            ),
            ("two-periods", "The maps of two periods, and the change where both have data.", self._periods),
            (
                "warning",
                "How far each level was from its map, as a running mean in standard deviations, and the "
                "limit for a warning. Grey lines separate the blocks of time that were held out in turn.",
                self._history,
            ),
        ]
        count = len(self.maps.indicators)
        pages = [range(start, min(start + ON_A_PAGE, count)) for start in range(0, count, ON_A_PAGE)]
        return [
            Plot(
                name + f"-{number}" * (len(pages) > 1),
                caption,
                partial(draw, page),
                self._size(name, len(page)),
                leads=name in ("healthy-levels", "alarm-and-trip"),
            )
            for name, caption, draw in kinds
            for number, page in enumerate(pages, 1)
            if self.change or name != "two-periods"
        ] + pulsation_plots(self.data)

    def _size(self, name: str, count: int) -> tuple[float, float]:
        if name == "healthy-levels" or (name == "alarm-and-trip" and self.flat):
            return 9.0, 5.2 if count == 1 else 0.4 + 3.2 * -(-count // 2)
        return (9.0, 0.7 + 1.5 * count) if name == "warning" else (10.0, 0.4 + 2.7 * count)

    @staticmethod
    def _with_ones(points: Array) -> Array:
        return np.column_stack([points, np.ones(len(points))])

    def _label(self, name: str) -> str:
        return labelled(name, self.data.units[name])

    def _on_plane(self, field: Field) -> Field:
        return lambda shown: field(np.column_stack([shown, self._with_ones(shown) @ self.plane]))

    def _mesh(self, depth: Field) -> charts.PlotGrid:
        return charts.PlotGrid.over(self.points[:, :2], self._on_plane(depth), 64)

    def _line(self, depth: Field) -> tuple[Array, Array]:
        """Points along the one input, and the same with NaN outside the region."""
        line = np.linspace(self.points.min(), self.points.max(), 400)[:, None]
        return line, np.where(depth(line) >= 0, line[:, 0], np.nan)

    @staticmethod
    def _panels(figure: Figure, count: int) -> list[Axes]:
        return [figure.add_subplot(-(-count // 2), min(count, 2), k + 1) for k in range(count)]

    def _shade(
        self,
        axes: Axes,
        mesh: charts.PlotGrid,
        values: Array,
        title: str,
        span: Sequence[float] = (),
        colours: str = "YlOrRd",
    ) -> None:
        axes.set(title=title, xlabel=self._label(self.data.axes[0]), ylabel=self._label(self.data.axes[1]))
        axes.locator_params(axis="x", nbins=5)
        if not (inside := mesh.depth >= 0).any():
            return
        low, high = span or (values[inside].min(), values[inside].max())
        pad = 0.05 * abs(high) if high - low < 1e-6 * abs(high) else 0
        levels = MaxNLocator(10, steps=[1, 2, 2.5, 5, 10]).tick_values(low - pad, high + pad)
        shades = axes.contourf(mesh.x, mesh.y, values.clip(low, high), levels, cmap=colours)
        shades.set_clip_path(axes.add_patch(mesh.outline(axes)))
        axes.figure.colorbar(shades, ax=axes, pad=0.02, ticks=levels[int(len(levels) % 4 == 3) :: 2])

    def _curve(self, axes: Axes, k: int) -> tuple[Array, list[Array]]:
        own = self.maps.indicators[k]
        line, x = self._line(self.maps.region.depth)
        values = own(line)
        charts.measured_points(axes, self.data.matrix([self.data.axes[0], own.name])[self.dots])
        axes.fill_between(
            x, values[1], values[2], color=charts.BLUE, alpha=0.18, linewidth=0, label="95 % interval"
        )
        axes.plot(x, values[0], color=charts.BLUE, label="healthy level")
        axes.set(xlabel=self._label(self.data.axes[0]), ylabel=self._label(own.name))
        return x, values

    def _healthy(self, page: Sequence[int], figure: Figure) -> None:
        mesh = None if self.flat else self._mesh(self.maps.region.depth)
        for k, axes in zip(page, self._panels(figure, len(page)), strict=True):
            own = self.maps.indicators[k]
            threshold = self.thresholds[own.name]
            title = f"{self._label(own.name)}: avoid above {threshold:.3g}"
            if mesh is None:
                x, (level, *_) = self._curve(axes, k)
                style: dict[str, Any] = {
                    "facecolor": "none",
                    "edgecolor": charts.RED,
                    "linewidth": 0,
                    "hatch": "//",
                }
                axes.fill_between(
                    x, 0, 1, level > threshold, transform=axes.get_xaxis_transform(), label="avoid", **style
                )
                axes.set(title=title, ylim=(0, None))
                continue
            level = mesh.evaluate(self._on_plane(own.level))
            self._shade(axes, mesh, level, title)
            if (level[mesh.depth >= 0] > threshold).any():
                loud = axes.contourf(
                    mesh.x, mesh.y, level, [threshold, 2 * level.max()], colors="none", hatches=["//"]
                )
                edge = axes.contour(mesh.x, mesh.y, level, [threshold], colors=charts.INK, linewidths=1.2)
                for drawn in loud, edge:
                    drawn.set_clip_path(mesh.outline(axes))
        if self.flat:
            charts.legend_below(figure, axes, 4)

    def _limits(self, page: Sequence[int], figure: Figure) -> None:
        if self.flat:
            for k, axes in zip(page, self._panels(figure, len(page)), strict=True):
                x, (*_, alarm, trip) = self._curve(axes, k)
                axes.plot(x, alarm, color=charts.ORANGE, label="alarm")
                axes.plot(x, trip, color=charts.RED, label="trip")
                axes.set_ylim(0, None)
            charts.legend_below(figure, axes, 5)
            return
        mesh = self._mesh(self.maps.region.depth)
        nodes = np.column_stack([mesh.x.ravel(), mesh.y.ravel()])
        for k, row in zip(page, figure.subplots(len(page), 2, squeeze=False), strict=True):
            own = self.maps.indicators[k]
            limits = self._on_plane(lambda points, own=own: np.array(own(points)[3:]))(nodes)  # type: ignore[misc]
            for axes, values, kind in zip(row, limits, ("alarm", "trip"), strict=True):
                self._shade(axes, mesh, values.reshape(mesh.x.shape), f"{self._label(own.name)}: {kind}")

    def _periods(self, page: Sequence[int], figure: Figure) -> None:
        change = self.change
        assert change is not None
        periods = change.reference, change.compared
        titles = [" to ".join(str(end)[:10] for end in period.span) for period in periods]
        depths: list[Field] = [*(period.region.depth for period in periods), change.depth]
        rows = figure.subplots(len(page), 2 if self.flat else 3, squeeze=False)
        meshes = [] if self.flat else list(map(self._mesh, depths))
        for k, row in zip(page, rows, strict=True):
            name = self.maps.indicators[k].name
            levels: list[Field] = [lambda points, fit=period.maps[k]: fit(points)[0] for period in periods]  # type: ignore[misc]
            if self.flat:
                for level, depth, title, colour in zip(
                    levels, depths, titles, (charts.BLUE, charts.ORANGE), strict=False
                ):
                    line, x = self._line(depth)
                    row[0].plot(x, level(line), color=colour, label=title)
                line, x = self._line(change.depth)
                row[1].axhline(0, color=charts.INK, linewidth=0.8)
                row[1].plot(x, 100 * change.share(k, line), color=charts.RED)
                row[0].set(xlabel=self._label(self.data.axes[0]), ylabel=self._label(name), ylim=(0, None))
                row[1].set(xlabel=self._label(self.data.axes[0]), ylabel=f"change in {name} [%]")
                continue
            before, after = (meshes[0].evaluate(self._on_plane(level)) for level in levels)
            seen = np.concatenate(
                [before[meshes[0].depth >= 0], after[meshes[1].depth >= 0], [np.median(before)]]
            )
            for axes, mesh, values, title in zip(row, meshes, (before, after), titles, strict=False):
                self._shade(axes, mesh, values, f"{self._label(name)}\n{title}", (seen.min(), seen.max()))
            per_cent = 100 * (after / before - 1)
            # A scale of at least a quarter, so that noise does not look like change.
            reach = np.abs(per_cent[meshes[2].depth >= 0]).max(initial=25)
            self._shade(row[2], meshes[2], per_cent, f"{name}\nchange [%]", (-reach, reach), "RdBu_r")
        if self.flat:
            charts.legend_below(figure, rows[0, 0])

    def _history(self, page: Sequence[int], figure: Figure) -> None:
        seconds, clock = self.data.values[TIME], self.data.clocks[TIME]
        stretch = stretches(seconds)
        panels = figure.subplots(len(page), sharex=True, squeeze=False)[:, 0]
        for k, axes in zip(page, panels, strict=True):
            own = self.maps.indicators[k]
            result = self.found.indicators[own.name]
            shown = evenly(len(result.rows), 2000)
            mean = own.drift_limit.mean(result.residuals, stretch[result.rows])[shown]
            times = clock.axis(seconds[result.rows[shown]])
            axes.plot(
                times, mean, ".", color=charts.BLUE, markersize=1.5, rasterized=True, label="running mean"
            )
            axes.axhline(own.drift_limit.limit, color=charts.ORANGE, label="warning")
            for start in clock.axis(seconds[np.flatnonzero(np.diff(self.found.split.folds)) + 1]):
                axes.axvline(start, color=charts.GREY, linewidth=0.8)
            axes.set_ylabel(f"{own.name} [σ]")
        if clock.dated:
            charts.date_axis(axes)
        else:
            axes.set_xlabel(self.data.columns[TIME].column if TIME in self.data.columns else "row")
        charts.legend_below(figure, axes)
