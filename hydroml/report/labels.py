"""Writes the values on iso-lines, where they cover neither each other nor a marker.

Matplotlib labels each family of lines without looking at the others, and before the panel has its size.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure

from hydroml.arrays import Array

FONT_SIZE = 8
BACKING = {"facecolor": "white", "edgecolor": "none", "pad": 0.4}
CELL = 3  # pixels, of the grid on which the ink is counted
PLACES = 40  # tried along each line
# The ink of a cell that lies under a thick line, and under a marker. Under an iso-line it is 1.
THICK, MARKER = 6.0, 100.0


class IsoLines(LineCollection):
    """Lines with a text for each, which `place_labels` writes."""

    def __init__(self, lines: Sequence[tuple[str, Array]], **style: Any) -> None:
        super().__init__([points for _, points in lines], **style)
        self.lines, self.text_colour = lines, style["colors"]


def _lengths(line: Array) -> Array:
    return np.append(0, np.hypot(*np.diff(line, axis=0).T).cumsum())


def _along(line: Array, distances: Array) -> Array:
    lengths = _lengths(line)
    return np.column_stack([np.interp(distances, lengths, values) for values in line.T])


def _drawn(axes: Axes) -> Iterator[tuple[Array, float, float]]:
    """The pixels of what a label should not hide, each kind with its radius and its ink."""

    def traced(points: Any) -> Array:
        line = points[np.isfinite(points).all(axis=1)]
        return _along(line, np.arange(0, _lengths(line)[-1], CELL)) if len(line) > 1 else line

    pixels, point = axes.transData.transform, axes.figure.dpi / 72
    for line in axes.lines:
        points = line.get_transform().transform(np.asarray(line.get_xydata(), dtype=float))
        if line.get_linestyle() != "None":
            yield traced(points), 0, THICK
        if line.get_marker() != "None" and line.get_markersize() > 3:
            yield points, line.get_markersize() * point / 2, MARKER
    for patch in axes.patches:
        for outline in patch.get_path().to_polygons(patch.get_transform(), closed_only=False):
            yield traced(np.asarray(outline)), 0, THICK
    for own in axes.collections:
        if isinstance(own, IsoLines):
            yield from ((traced(pixels(points)), 0, 1) for _, points in own.lines)
        elif isinstance(own, PathCollection) and len(own.get_sizes()):
            size = np.sqrt(own.get_sizes().max())
            large = size > 4
            yield pixels(own.get_offsets()), large * size * point / 2, MARKER if large else 2


class _Ink:
    """How much is drawn in any box of a panel."""

    def __init__(self, axes: Axes) -> None:
        self.corner, self.shape = axes.bbox.min, (np.array(axes.bbox.size) // CELL).astype(int) + 1
        cells = np.zeros(self.shape)
        for points, radius, ink in _drawn(axes):
            centres, reach = self._cells(points[np.isfinite(points).all(axis=1)]), int(radius // CELL)
            for step in np.ndindex(2 * reach + 1, 2 * reach + 1):
                cells[tuple((centres + step - reach).clip(0, self.shape - 1).T)] += ink
        self.sums = np.pad(cells.cumsum(axis=0).cumsum(axis=1), (1, 0))

    def _cells(self, points: Array) -> np.ndarray:
        return ((points - self.corner) // CELL).clip(0, self.shape - 1).astype(int)

    def within(self, low: Array, high: Array) -> Array:
        """For each cell, on average."""
        (left, bottom), (right, top), sums = self._cells(low).T, self._cells(high).T + 1, self.sums
        total = sums[right, top] - sums[left, top] - sums[right, bottom] + sums[left, bottom]
        return total / ((right - left) * (top - bottom))


def _label_lines(axes: Axes, families: Sequence[IsoLines]) -> None:
    ink, em = _Ink(axes), FONT_SIZE * axes.figure.dpi / 72
    lines = [(text, axes.transData.transform(line), own) for own in families for text, line in own.lines]
    taken, written = np.empty((0, 2, 2)), set()
    # Short lines have the least choice, so they come first.
    for text, line, family in sorted(lines, key=lambda entry: _lengths(entry[1])[-1]):
        length, half = _lengths(line)[-1], np.array([0.33 * len(text) + 0.55, 0.75]) * em
        if length < (10 if (text, family) in written else 3) * half[0]:
            continue
        distances = np.linspace(half[0], length - half[0], PLACES)
        start, centre, end = (_along(line, distances + side * half[0]) for side in (-1, 0, 1))
        angle = (np.arctan2(*(end - start).T[::-1]) + np.pi / 2) % np.pi - np.pi / 2
        cos, sin = np.cos(angle), np.abs(np.sin(angle))
        reach = np.column_stack([half[0] * cos + half[1] * sin, half[0] * sin + half[1] * cos])
        low, high = centre - reach, centre + reach
        free = ((low >= axes.bbox.min) & (high <= axes.bbox.max)).all(axis=1)
        free &= ~((low[:, None] < taken[:, 1]) & (high[:, None] > taken[:, 0])).all(axis=2).any(axis=1)
        bend, covered = np.hypot(*((start + end) / 2 - centre).T) / em, ink.within(low, high)
        cost = covered + bend + 0.1 * sin + 0.1 * np.abs(distances / length - 0.5)
        # Better no label than one that hides a marker.
        if (free := free & (covered < THICK)).any():
            best = np.argmin(np.where(free, cost, np.inf))
            x, y = axes.transData.inverted().transform(centre[best])
            style = {"color": family.text_colour, "fontsize": FONT_SIZE, "bbox": BACKING, "zorder": 3.5}
            # The spaces keep a dash of the line from looking like a minus sign.
            axes.text(x, y, f" {text} ", rotation=np.degrees(angle[best]), ha="center", va="center", **style)
            taken = np.concatenate([taken, [[low[best], high[best]]]])
            written.add((text, family))


def place_labels(figure: Figure) -> None:
    """Once the panels have their places. A line on which there is no room gets no label."""
    for axes in figure.axes:
        if families := [own for own in axes.collections if isinstance(own, IsoLines)]:
            _label_lines(axes, families)
