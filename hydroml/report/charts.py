"""Drawings that more than one study needs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
from contourpy import contour_generator
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from hydroml.arrays import Array
from hydroml.report.labels import IsoLines

INK, GREY = "#1d2733", "#9aa5b1"
BLUE, RED, ORANGE, BROWN = "#2166ac", "#d1242f", "#d9730d", "#7f4f24"
FILL = ListedColormap(colormaps["YlGnBu_r"](np.linspace(0.38, 1, 256)))
OVERLAYS = (BLUE, "dashed"), (BROWN, "dashdot"), ("#c51b7d", "dotted"), ("#542788", (0, (7, 2)))


@dataclass(frozen=True)
class PlotGrid:
    """A fine grid over a plane, with the region in which a model may be drawn."""

    x: Array
    y: Array
    depth: Array  # positive inside

    @classmethod
    def over(cls, points: Array, depth: Callable[[Array], Array], steps: int = 100) -> Self:
        low, high = points.min(axis=0), points.max(axis=0)
        x, y = np.meshgrid(*np.linspace(low - 0.03 * (high - low), high + 0.03 * (high - low), steps).T)
        return cls(x, y, depth(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape))

    def evaluate(self, function: Callable[[Array], Array]) -> Array:
        return function(np.column_stack([self.x.ravel(), self.y.ravel()])).reshape(self.x.shape)

    def outline(self, axes: Axes) -> PathPatch:
        shapes: Any = contour_generator(self.x, self.y, self.depth, fill_type="OuterCode").filled(0, np.inf)
        path = Path.make_compound_path(*(Path(points, codes) for points, codes in zip(*shapes, strict=True)))
        return PathPatch(path, transform=axes.transData, fill=False, edgecolor=INK, linewidth=0.8)


def hill_levels(values: Array) -> Array:
    """Round levels that come closer towards the top, where a hill is flat and each tenth counts."""
    top, bottom = values.max(), np.quantile(values, 0.01)
    levels = np.empty(0)
    for share, count in (0.1, 4), (0.35, 5), (1.0, 7):
        ticks = np.asarray(
            MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(top - share * (top - bottom), top)
        )
        below = levels.min(initial=top) - (0.6 * (ticks[1] - ticks[0]) if len(levels) else 0)
        levels = np.concatenate([ticks[(ticks < below) & (ticks > values.min())], levels])
    return levels


def even_levels(values: Array, count: int = 10) -> Array:
    ticks = np.asarray(MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(values.min(), values.max()))
    return ticks[(ticks > values.min()) & (ticks < values.max())]


def iso_lines(
    axes: Axes, mesh: PlotGrid, values: Array, levels: Array | None = None, filled: bool = False, **style: Any
) -> None:
    """Labelled lines, inside the valid region only. `filled` also shades the region and draws its edge."""
    inside = mesh.depth >= 0
    if not inside.any():
        return
    levels = even_levels(values[inside]) if levels is None else levels
    edge = mesh.outline(axes)
    if filled:
        axes.add_patch(edge)
        axes.set(xlim=(mesh.x.min(), mesh.x.max()), ylim=(mesh.y.min(), mesh.y.max()))
    if not len(levels):
        return
    if filled:
        bounds = np.concatenate(
            [[min(np.nanmin(values), levels[0]) - 1], levels, [max(np.nanmax(values), levels[-1]) + 1]]
        )
        shades = axes.contourf(mesh.x, mesh.y, values, bounds, cmap=FILL, norm=BoundaryNorm(bounds, 256))
        shades.set_clip_path(edge)
    # A loop around a few nodes would be a speck under its own label.
    levels = levels[[np.sum(values[inside] > level) > 0.002 * inside.sum() for level in levels]]
    tracer = contour_generator(mesh.x, mesh.y, np.ma.masked_where(~inside, values), line_type="Separate")
    lines: Any = [(f"{level:.6g}", line) for level in levels for line in tracer.lines(level)]
    style = {"colors": INK, "linewidths": 0.7, "linestyles": "solid", **style}
    axes.add_collection(IsoLines(lines, **style), autolim=False)


def overlaid_lines(axes: Axes, mesh: PlotGrid, families: Mapping[str, Array]) -> None:
    """Further quantities on a chart, each in a colour of its own, and with its name for the legend."""
    for (name, values), (colour, dashes) in zip(families.items(), OVERLAYS, strict=False):
        if (inside := mesh.depth >= 0).any():
            levels = even_levels(values[inside], 8)
            iso_lines(axes, mesh, values, levels, colors=colour, linestyles=dashes, linewidths=0.9)
        axes.plot([], [], color=colour, linestyle=dashes, linewidth=0.9, label=name)


def measured_points(axes: Axes, points: Array, label: str = "measured") -> None:
    many = len(points) > 600
    size, alpha = (2, 0.35) if many else (7, 0.6)
    dots: dict[str, Any] = {"c": INK, "linewidths": 0, "rasterized": len(points) > 3000}
    axes.scatter(points[:, 0], points[:, 1], s=size, alpha=alpha, label=None if many else label, **dots)
    if many:  # so small a dot would not show in the legend
        axes.scatter([], [], s=7, alpha=0.6, label=label, **dots)


def best_marker(axes: Axes, x: float, y: float, label: str) -> None:
    axes.plot(x, y, "*", color=RED, markersize=14, markeredgecolor="white", label=label, zorder=5)


def legend_below(figure: Figure, axes: Axes, columns: int = 3) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns)


def date_axis(axes: Axes, **ticks: Any) -> None:
    locator = AutoDateLocator(**ticks)
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))


def log_scale(axes: Axes) -> None:
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1e3 * low else (1,)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_locator(NullLocator())


class ScoreLike(Protocol):
    @property
    def overall(self) -> float: ...

    @property
    def standard_error(self) -> float: ...


def ranking(axes: Axes, scores: Mapping[str, ScoreLike], winner: str, label: str) -> None:
    """Bars of a score with its standard error, the lowest on top."""
    names = sorted(scores, key=lambda name: scores[name].overall, reverse=True)
    values, errors = np.array([(scores[name].overall, scores[name].standard_error) for name in names]).T
    limit = min(1.18 * (values + errors).max(), 4 * np.median(values)) or 1.0
    colours = [BLUE if name == winner else GREY for name in names]
    axes.barh(
        names, values, xerr=errors, color=colours, height=0.6, error_kw={"ecolor": INK, "linewidth": 0.8}
    )
    for k, (value, error) in enumerate(zip(values, errors, strict=True)):
        past = value + error > 0.88 * limit
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        axes.text(
            min(value + error, limit),
            k,
            f"  {value:.3g}  ",
            va="center",
            ha="right" if past else "left",
            bbox=box if past else None,
        )
    axes.set(xlim=(0, limit), xlabel=label)
    axes.grid(axis="y", visible=False)
