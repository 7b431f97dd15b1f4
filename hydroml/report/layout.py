"""Places a figure's panels, after turning their ticks into plain lines and texts.

In matplotlib each tick is five artists, which are found anew and measured about twenty times for one
picture. That is half the cost of a plot.
"""

import math
from copy import copy
from typing import Any, cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import AutoLocator, MaxNLocator, NullLocator
from matplotlib.transforms import Bbox

MOST_STEPS = 7  # between the ticks of an axis
GAP = 4  # pixels between the numbers along an axis


def _ticks(axis: Axis) -> dict[float, str] | None:
    """The label at each place. None for an axis that needs more, such as minor ticks or a common factor."""
    places, formatter = list(axis.get_majorticklocs()), axis.get_major_formatter()
    labels, (low, high) = formatter.format_ticks(places), sorted(axis.get_view_interval())
    if formatter.get_offset() or not isinstance(axis.get_minor_locator(), NullLocator):
        return None
    slack = 1e-10 * (high - low)
    return {at: label for at, label in zip(places, labels, strict=True) if low - slack <= at <= high + slack}


def _lines(style: Line2D, places: list[float], is_y: bool) -> Line2D:
    """All grid lines, or all tick marks of one side, as one line with gaps."""
    points = np.tile(np.vstack([np.asarray(style.get_xydata()), [np.nan, np.nan]]), (len(places), 1, 1))
    points[:, :-1, int(is_y)] = np.array(places)[:, None]
    line = Line2D(*points.reshape(-1, 2).T)
    line.update_from(style)
    return line


def _label(style: Text, at: float, label: str, is_y: bool) -> Text:
    x, y = style.get_position()
    text = Text(x if is_y else at, at if is_y else y, label)
    text.update_from(style)
    text.set(rotation_mode=style.get_rotation_mode())
    return text


class _FlatTicks(Artist):
    """The ticks of one axis, in the style of its first. A legend does not take them for data."""

    def __init__(self, axis: Axis, ticks: dict[float, str]) -> None:
        super().__init__()
        self.set(zorder=axis.get_zorder(), clip_on=False)
        style, is_y = axis.get_major_ticks(1)[0], axis is axis.axes.yaxis
        lines = style.gridline, style.tick1line, style.tick2line
        self.parts: list[Artist] = [_lines(own, list(ticks), is_y) for own in lines if own.get_visible()]
        pad = cast(Any, style).get_pad() + style.get_tick_padding()
        self.outermost: list[Text] = []
        self.numbers: list[list[Text]] = []  # of each side, if some may be left out
        for first, sides in (style.label1, ("left", "bottom")), (style.label2, ("right", "top")):
            texts = [_label(first, *tick, is_y) for tick in ticks.items()] if first.get_visible() else []
            self.parts += texts
            self.numbers += [texts] * (not is_y and isinstance(axis.get_major_locator(), MaxNLocator))
            for part in self.parts:
                part.set_figure(axis.axes.figure)
            if sizes := [text.get_window_extent().size[int(not is_y)] for text in texts]:
                self.outermost += [texts[k] for k in {0, len(texts) - 1, int(np.argmax(sizes))}]
                reach = max(sizes) * 72 / axis.axes.figure.dpi + pad
                axis.labelpad += reach * (axis.get_label_position() in sides)

    def thin_out(self) -> None:
        """Shows only every second or third number, where the panel has become too narrow for all."""
        for texts in self.numbers:
            if len(texts) > 2:
                first, second = (text.get_transform().transform(text.get_position())[0] for text in texts[:2])
                widest = max(text.get_window_extent().width for text in self.outermost)
                step = math.ceil((widest + GAP) / max(abs(second - first), 1))
                for index, text in enumerate(texts):
                    text.set_visible(index % step == 0)

    def draw(self, renderer: RendererBase) -> None:
        for part in self.parts:
            part.draw(renderer)

    def get_window_extent(self, renderer: RendererBase | None = None) -> Bbox:
        boxes = [text.get_window_extent(renderer) for text in self.outermost]
        return Bbox.union(boxes) if boxes else Bbox.null()


def limit_ticks(figure: Figure) -> None:
    """Fewer numbers along an axis are calmer, and quicker to draw."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        locator = axis.get_major_locator()
        if isinstance(locator, AutoLocator) and len(locator()) > MOST_STEPS + 2:
            locator.set_params(nbins=MOST_STEPS)


def lay_out(figure: Figure) -> None:
    # A colour bar, or a panel of a fixed shape, changes its limits as it is placed.
    plain = [own for own in figure.axes if own.name == "rectilinear" and own.get_aspect() == "auto"]
    plain = [own for own in plain if own.axison and own.get_axes_locator() is None and not own.child_axes]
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
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)  # or each format would lay it out again
    for each in flat:
        each.thin_out()
