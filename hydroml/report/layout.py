"""Places a figure's panels, after turning their ticks into plain lines and texts.

In matplotlib each tick is five artists, which are found anew and measured about twenty times for one
picture. That is half the cost of a plot.
"""

import math
from copy import copy
from typing import Any, cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import AutoLocator, MaxNLocator, NullLocator
from matplotlib.transforms import Bbox

from hydroml.report.texts import extent

MOST_STEPS = 7  # between the ticks of an axis
GAP = 4  # pixels between the numbers along an axis


def _ticks(axis: Axis) -> dict[float, str] | None:
    """The label at each place. None for an axis that needs more, such as minor ticks or slanted labels."""
    if not isinstance(axis.get_minor_locator(), NullLocator) or not len(places := axis.get_majorticklocs()):
        return None
    formatter, (low, high) = axis.get_major_formatter(), sorted(axis.get_view_interval())
    labels = formatter.format_ticks(list(places))
    if formatter.get_offset() or axis.get_major_ticks(1)[0].label1.get_rotation() or "\n" in "".join(labels):
        return None
    slack = 1e-10 * (high - low)
    return {at: label for at, label in zip(places, labels, strict=True) if low - slack <= at <= high + slack}


def _spread(style: Line2D, places: list[float], is_y: bool) -> Line2D:
    """Turns the first grid line, or the first tick mark of a side, into all of them: one line with gaps."""
    points = np.tile(np.vstack([np.asarray(style.get_xydata()), [np.nan, np.nan]]), (len(places), 1, 1))
    points[:, :-1, int(is_y)] = np.array(places)[:, None]
    line = copy(style)
    line.set_data(*points.reshape(-1, 2).T)
    return line


class _Labels:
    """The labels along one side of a panel, in the style of its first."""

    def __init__(self, style: Text, ticks: dict[float, str], is_y: bool, dpi: float) -> None:
        self.style, self.labels, self.dpi, self.step = style, list(ticks.values()), dpi, 1
        self.font = style.get_fontproperties().copy()
        self.places = np.tile(np.array(style.get_position(), dtype=float), (len(ticks), 1))
        self.places[:, int(is_y)] = list(ticks)
        width, above, below = np.array([extent(label, self.font, dpi) for label in self.labels]).T
        left = -width * {"left": 0, "center": 0.5, "right": 1}[style.get_horizontalalignment()]
        bases = {"top": -above, "bottom": below, "center": (below - above) / 2, "center_baseline": -above / 2}
        base = bases.get(style.get_verticalalignment(), 0 * above)
        # In pixels from each label's place.
        self.starts, self.sizes = np.column_stack([left, base]), np.column_stack([width, above + below])
        self.corners = np.column_stack([left, base - below])

    def box(self) -> Bbox:
        low = self.style.get_transform().transform(self.places) + self.corners
        return Bbox([low.min(axis=0), (low + self.sizes).max(axis=0)])

    def thin_out(self) -> None:
        """Shows only every second or third, where the panel has become too narrow for all."""
        if len(self.labels) > 2:
            first, second = self.style.get_transform().transform(self.places[:2])[:, 0]
            self.step = math.ceil((self.sizes[:, 0].max() + GAP) / max(abs(second - first), 1))

    def draw(self, renderer: RendererBase, dpi: float) -> None:
        """A vector format has a `dpi` of its own."""
        starts = self.style.get_transform().transform(self.places) + self.starts * dpi / self.dpi
        if renderer.flipy():
            starts[:, 1] = renderer.get_canvas_width_height()[1] - starts[:, 1]
        pen = renderer.new_gc()
        pen.set_foreground(self.style.get_color())
        for label, (x, y) in list(zip(self.labels, starts.tolist(), strict=True))[:: self.step]:
            if label:
                renderer.draw_text(pen, x, y, label, self.font, 0)
        pen.restore()


class _FlatTicks(Artist):
    """The ticks of one axis, in the style of its first. A legend does not take them for data."""

    def __init__(self, axis: Axis, ticks: dict[float, str]) -> None:
        super().__init__()
        self.set_zorder(axis.get_zorder())
        self.set_clip_on(False)
        style, is_y, dpi = axis.get_major_ticks(1)[0], axis is axis.axes.yaxis, axis.axes.figure.dpi
        lines = style.gridline, style.tick1line, style.tick2line
        self.lines = [_spread(own, list(ticks), is_y) for own in lines if own.get_visible()]
        self.may_thin_out = not is_y and isinstance(axis.get_major_locator(), MaxNLocator)
        self.sides: list[_Labels] = []
        pad = cast(Any, style).get_pad() + style.get_tick_padding()
        for first, sides in (style.label1, ("left", "bottom")), (style.label2, ("right", "top")):
            if first.get_visible():
                self.sides.append(labels := _Labels(first, ticks, is_y, dpi))
                reach = labels.sizes[:, int(not is_y)].max() * 72 / dpi + pad
                axis.labelpad += reach * (axis.get_label_position() in sides)

    def draw(self, renderer: RendererBase) -> None:
        for line in self.lines:
            line.draw(renderer)
        for labels in self.sides:
            labels.draw(renderer, self.figure.dpi)

    def get_window_extent(self, renderer: RendererBase | None = None) -> Bbox:
        return Bbox.union([labels.box() for labels in self.sides]) if self.sides else Bbox.null()


def _measure_once(axes: Axes) -> None:
    """The layout measures each panel twice or more. Its labels reach equally far from it each time."""
    measure, reach = axes.get_tightbbox, list[np.ndarray]()

    def measured(*arguments: Any, **options: Any) -> Bbox | None:
        if not reach:
            reach.append(cast(Bbox, measure(*arguments, **options)).get_points() - axes.bbox.get_points())
        return Bbox(axes.bbox.get_points() + reach[0])

    axes.get_tightbbox = measured  # type: ignore[method-assign]


def limit_ticks(figure: Figure) -> None:
    """Fewer numbers along an axis are calmer, and quicker to draw."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        locator = axis.get_major_locator()
        if isinstance(locator, AutoLocator) and len(locator()) > MOST_STEPS + 2:
            locator.set_params(nbins=MOST_STEPS)


def lay_out(figure: Figure) -> None:
    # A panel of a fixed shape may change its limits as it is placed.
    plain = [own for own in figure.axes if own.name == "rectilinear" and own.get_aspect() == "auto"]
    plain = [own for own in plain if own.axison and not own.child_axes]
    # All are found first, since panels may share an axis.
    found = {axis: _ticks(axis) for own in plain for axis in (own.xaxis, own.yaxis) if axis.get_visible()}
    flat = []
    for axis, ticks in found.items():
        if ticks:
            flat.append(_FlatTicks(axis, ticks))
            axis.axes.add_artist(flat[-1])
            axis.major = copy(axis.major)  # its own, in case a panel that keeps its ticks shares it
            axis.set_major_locator(NullLocator())
    for own in plain:
        for spine in own.spines.values():
            spine.set_in_layout(False)
        is_flat = all(isinstance(axis.get_major_locator(), NullLocator) for axis in (own.xaxis, own.yaxis))
        if is_flat and own.get_axes_locator() is None and not (own.texts or own.get_legend()):
            _measure_once(own)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)  # or each format would lay it out again
    for labels in (side for each in flat if each.may_thin_out for side in each.sides):
        labels.thin_out()
