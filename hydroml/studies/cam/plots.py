"""The propeller curves, the cam and the on-cam hill chart, as a turbine engineer draws them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydroml.arrays import Array
from hydroml.report import charts
from hydroml.report.parts import Plot, labelled
from hydroml.studies.cam.advice import NextPoint
from hydroml.studies.cam.candidates import Runner
from hydroml.studies.cam.duty import Duty
from hydroml.studies.cam.search import CamCurve
from hydroml.studies.surfaces.plots import diagnostics, residual_plot

DISCHARGE, HEAD, EFFICIENCY = "discharge [m³/s]", "head [m]", "efficiency [%]"
MOST_CURVES = 12


def _depth(runner: Runner, plane: Array) -> Array:
    """Positive inside the valid region, for points of discharge and head."""
    values, (low, high) = runner.law.on_cam(plane[:, 1], plane[:, 0]), runner.law.heads
    flow = (values["asked flow"] - values["lowest flow"]) / (values["highest flow"] - values["lowest flow"])
    head = (plane[:, 1] - low) / (high - low)
    return np.min([flow, 1 - flow, head, 1 - head], axis=0)


def _value(runner: Runner, mesh: charts.PlotGrid, name: str) -> Array:
    return mesh.evaluate(lambda plane: runner.law.on_cam(plane[:, 1], plane[:, 0])[name])


def _cam_line(axes: Axes, curve: CamCurve, x: Array, y: Array) -> None:
    axes.plot(x, y, "--", color=charts.RED, linewidth=1.4, label="optimum on the edge")
    axes.plot(x, np.where(curve.on_edge, np.nan, y), color=charts.RED, linewidth=2, label="best cam")


@dataclass(frozen=True)
class CamPlots:
    runner: Runner
    other: Runner | None
    duty: Duty | None
    advice: Sequence[NextPoint]

    def of_study(self) -> list[Plot]:
        rows, columns = self._layout()
        size = (max(4.0 * columns, 7.0), 3.7 * rows + 0.8)
        hill = "Efficiency on the cam in per cent, with lines of constant shaft power."
        propeller = "The propeller curve of each blade angle, and their envelope: the efficiency on the cam."
        cam = "The best blade angle and the best opening. Right: blade angle against opening, at each head."
        search = (
            "Efficiency in per cent over the measured settings, with the cam and the points to measure next."
        )
        gain = "This runner's efficiency minus the other's, in points, where both were tested."
        return [
            Plot("on-cam-hill-chart", hill, self._hill, (8.0, 6.0)),
            Plot("propeller-curves", propeller, self._propellers, size),
            Plot("cam-surface", cam, self._surface, (12.0, 4.6), leads=True),
            Plot("cam-search", search, self._search, size),
            *([Plot("runner-comparison", gain, self._comparison, leads=True)] if self.other else []),
            *diagnostics(self.runner.efficiency, "efficiency", self._settings()),
        ]

    def of_candidate(self, name: str) -> list[Plot]:
        return [residual_plot(self.runner.efficiency, name, "efficiency", self._settings())]

    def _settings(self) -> list[str]:
        return [labelled(name, self.runner.campaign.data.units[name]) for name in ("blade", "opening")]

    def _layout(self) -> tuple[int, int]:
        count = len(self.runner.curves)
        rows = -(-count // 3)
        return rows, -(-count // rows)

    def _panels(self, figure: Figure) -> list[tuple[Axes, CamCurve]]:
        """One for each head level."""
        curves = self.runner.curves
        panels = figure.subplots(*self._layout(), sharey=True, squeeze=False).ravel()
        for axes in panels[len(curves) :]:
            axes.remove()
        for axes, curve in zip(panels, curves, strict=False):
            axes.set_title(f"head {curve.level.head:.4g} m")
        return list(zip(panels, curves, strict=False))

    def _mesh(self, *others: Runner) -> charts.PlotGrid:
        corners = np.column_stack([self.runner.law.mesh[name].ravel() for name in ("discharge", "head")])
        return charts.PlotGrid.over(
            corners, lambda plane: np.min([_depth(one, plane) for one in (self.runner, *others)], axis=0), 90
        )

    def _frame(self, axes: Axes, mesh: charts.PlotGrid) -> None:
        """Hatches the part where the optimum is on the edge."""
        flow, low, high = (
            _value(self.runner, mesh, f"{end}flow") for end in ("", "lowest free ", "highest free ")
        )
        beyond = np.maximum(low - flow, flow - high)
        if beyond.max() > 0:
            hatched = axes.contourf(mesh.x, mesh.y, beyond, [0, beyond.max()], colors="none", hatches=["///"])
            hatched.set(clip_path=mesh.outline(axes), edgecolor=(0.3, 0.3, 0.3, 0.3), linewidth=0)
        axes.fill([], [], fill=False, hatch="///", edgecolor=charts.GREY, label="optimum on the edge")
        axes.set(xlabel=DISCHARGE, ylabel=HEAD)

    def _weights(self, axes: Axes) -> None:
        if duty := self.duty:
            area = 160 * duty.weight / duty.weight.max()
            axes.scatter(
                duty.discharge, duty.head, area, "none", edgecolors=charts.RED, label="weights, by area"
            )

    def _hill(self, figure: Figure) -> None:
        axes, mesh, on_cam = figure.subplots(), self._mesh(), self.runner.law.mesh
        efficiency, power = 100 * _value(self.runner, mesh, "efficiency"), _value(self.runner, mesh, "power")
        charts.iso_lines(axes, mesh, efficiency, charts.hill_levels(efficiency[mesh.depth >= 0]), filled=True)
        charts.iso_lines(axes, mesh, power, colors=charts.BROWN, linestyles="dashed")
        axes.plot([], [], "--", color=charts.BROWN, linewidth=0.7, label="shaft power [MW]")
        self._frame(axes, mesh)
        self._weights(axes)
        discharge, head, top = (
            on_cam[name].flat[on_cam["efficiency"].argmax()] for name in ("discharge", "head", "efficiency")
        )
        charts.best_marker(axes, discharge, head, f"best: {100 * top:.2f} %")
        axes.set_title(f"On-cam {EFFICIENCY}")
        charts.legend_below(figure, axes, 4)

    def _propellers(self, figure: Figure) -> None:
        runner, campaign = self.runner, self.runner.campaign
        for axes, curve in (panels := self._panels(figure)):
            level, blades = curve.level, curve.level.outline.blades
            if len(blades) > MOST_CURVES:
                blades = np.linspace(blades[0], blades[-1], 5)
            for blade, low, high in zip(blades, *level.outline.at(blades), strict=True):
                line = np.linspace([blade, low, level.head], [blade, high, level.head], 60)
                x, y = runner.discharge.predict(line), 100 * runner.efficiency.predict(line)
                axes.plot(x, y, color=charts.BLUE, linewidth=1)
                top = x[y.argmax()], y.max()
                axes.annotate(
                    f"{blade:.3g}", top, (0, 6), textcoords="offset points", ha="center", fontsize=8
                )
            axes.plot([], [], color=charts.BLUE, linewidth=1, label=f"constant {self._settings()[0]}")
            measured = np.column_stack([campaign.discharge, 100 * runner.efficiency.problem.measured])
            charts.measured_points(axes, measured[level.rows])
            _cam_line(axes, curve, curve.discharge, 100 * curve.efficiency)
            axes.set(xlabel=DISCHARGE, ymargin=0.08)
        figure.supylabel(EFFICIENCY, fontsize="medium")
        charts.legend_below(figure, panels[0][0], 4)

    def _surface(self, figure: Figure) -> None:
        (*maps, law), mesh = figure.subplots(1, 3), self._mesh()
        for axes, name, title in zip(maps, ("blade", "opening"), self._settings(), strict=True):
            values = _value(self.runner, mesh, name)
            # A line at a limit of the blades would run all over the part that is held there.
            levels = charts.even_levels(values[mesh.depth >= 0])
            clear = np.abs(levels - levels.mean()) < 0.49 * np.ptp(values[mesh.depth >= 0])
            charts.iso_lines(axes, mesh, values, levels[clear], filled=True)
            self._frame(axes, mesh)
            axes.set_title(title)
        shades = colormaps["viridis"](np.linspace(0, 0.8, len(self.runner.curves)))
        for curve, shade in zip(self.runner.curves, shades, strict=True):
            on_cam = self.runner.law.on_cam(curve.points[:, 2], curve.discharge)
            law.plot(on_cam["opening"], on_cam["blade"], color=shade, label=f"{curve.level.head:.4g} m")
        law.set(xlabel=self._settings()[1], ylabel=self._settings()[0], title="cam curves")
        law.legend(title="head")
        charts.legend_below(figure, maps[0])

    def _search(self, figure: Figure) -> None:
        shown = np.vstack(
            [self.runner.campaign.points[:, 1::-1], [(p.opening, p.blade) for p in self.advice]]
        )
        least, most = shown.min(axis=0) - 0.04 * np.ptp(shown, 0), shown.max(axis=0) + 0.04 * np.ptp(shown, 0)
        for axes, curve in (panels := self._panels(figure)):
            level = curve.level
            measured = self.runner.campaign.points[level.rows, 1::-1]

            def depth(plane: Array, curve: CamCurve = curve) -> Array:
                (opening, blade), (low, high) = plane.T, curve.level.outline.at(plane[:, 1])
                return np.min(
                    [opening - low, high - opening, blade - curve.blades[0], curve.blades[-1] - blade], 0
                )

            mesh = charts.PlotGrid.over(measured, depth, 70)
            settings = np.column_stack([mesh.y.ravel(), mesh.x.ravel(), np.full(mesh.x.size, level.head)])
            values = 100 * self.runner.efficiency.predict(settings).reshape(mesh.x.shape)
            charts.iso_lines(axes, mesh, values, filled=True)
            charts.measured_points(axes, measured)
            _cam_line(axes, curve, curve.opening, curve.blade)
            wanted = np.array([(p.opening, p.blade) for p in self.advice if p.head == level.head]).reshape(
                -1, 2
            )
            axes.plot(*wanted.T, "P", color=charts.INK, markeredgecolor="white", ms=9, label="measure next")
            axes.set(xlim=(least[0], most[0]), ylim=(least[1], most[1]), xlabel=self._settings()[1])
        figure.supylabel(self._settings()[0], fontsize="medium")
        charts.legend_below(figure, panels[0][0], 4)

    def _comparison(self, figure: Figure) -> None:
        assert self.other
        axes, mesh = figure.subplots(), self._mesh(self.other)
        gain = 100 * (_value(self.runner, mesh, "efficiency") - _value(self.other, mesh, "efficiency"))
        charts.iso_lines(axes, mesh, gain, filled=True)
        self._frame(axes, mesh)
        self._weights(axes)
        axes.set_title(f"Gain in efficiency over {self.other.campaign.data.files[0].name} [points]")
        charts.legend_below(figure, axes)
