"""Draws plots to files, in one style, without pyplot's global state."""

import os
import threading
import warnings
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from PIL import Image

from hydroml.errors import quoted
from hydroml.journal import note
from hydroml.report.labels import place_labels
from hydroml.report.layout import lay_out, limit_ticks
from hydroml.report.parts import FORMATS_VARIABLE, VECTOR_FORMATS, Plot, slug
from hydroml.report.texts import StampingRenderer

DPI = 110
# A colour is merged with a commoner one within SHADE of 255, unless it covers the share AREA of the picture.
SHADE, AREA = 27, 0.002
WHITE = 0xFFFFFFFF  # as the four bytes of a pixel
STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.titley": 1.0,  # or matplotlib measures the whole panel again, to place its title
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e3e6ea",
    "legend.frameon": False,
    "text.parse_math": False,  # a user's name may hold dollar signs
    "text.hinting": "no_hinting",  # quicker, and a text has one width in every format
    "svg.hashsalt": "hydroml",
}


@lru_cache(maxsize=8)
def _renderer(width: int, height: int, dpi: float, thread: int) -> RendererAgg:
    return StampingRenderer(width, height, dpi)


class _Canvas(FigureCanvasAgg):
    """Plots of one size share a renderer, since matplotlib remembers the sizes of texts for each renderer."""

    def get_renderer(self) -> RendererAgg:
        self.renderer = _renderer(
            *self.get_width_height(physical=True), self.figure.dpi, threading.get_ident()
        )
        return self.renderer


def wanted_formats() -> list[str]:
    """PNG, and those that the user asks for. Each of them costs another drawing."""
    asked = os.environ.get(FORMATS_VARIABLE, "").lower().replace(",", " ").split()
    if unknown := [own for own in asked if own not in ("png", *VECTOR_FORMATS)]:
        note("unknown_plot_format", variable=FORMATS_VARIABLE, formats=quoted(unknown))
    return ["png", *(own for own in VECTOR_FORMATS if own in asked)]


def _merged(colours: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The colours that stay, and for each colour the place of the nearest of those. The first one stays."""
    covers_area, is_shade = counts > AREA * counts.sum(), np.zeros(len(colours), dtype=bool)
    channels, distances = np.ascontiguousarray(colours.T, dtype=np.int16), {}
    for index in [0, *(1 + np.argsort(-counts[1:], kind="stable")[: np.count_nonzero(counts[1:])]).tolist()]:
        if covers_area[index] or not is_shade[index]:
            distances[index] = np.abs(channels - channels[:, index, None]).max(axis=0)
            is_shade |= distances[index] <= SHADE
    return colours[list(distances)], np.argmin(list(distances.values()), axis=0).astype(np.uint8)


def _with_few_colours(rgba: np.ndarray) -> Image.Image:
    """Every colour of a line or an area stays. The many shades along their edges are merged."""
    # Most of a plot is white, so only the other pixels are sorted by colour.
    pixels = rgba.view(np.uint32).ravel()
    inked, places = np.flatnonzero(pixels != WHITE), np.zeros(len(pixels), dtype=np.uint8)
    kept = np.full((1, 3), 255)
    if len(inked):
        ink = Image.fromarray(pixels[inked].view(np.uint8).reshape(1, -1, 4)).convert("RGB")
        ink = ink.quantize(255, Image.Quantize.FASTOCTREE)
        colours = np.vstack([kept, np.reshape(ink.getpalette() or [], (-1, 3))])
        kept, nearest = _merged(
            colours, np.array([len(pixels) - len(inked), *ink.histogram()])[: len(colours)]
        )
        places[inked] = nearest[1:][np.asarray(ink)[0]]
    picture = Image.fromarray(places.reshape(rgba.shape[:2]))
    picture.putpalette(kept.ravel().tolist())
    return picture


def _save_png(canvas: FigureCanvasAgg, file: Path) -> None:
    """With a palette, at a third of the size, unless a scale of colours would show its steps."""
    canvas.draw()
    rgba, panels, dpi = np.asarray(canvas.buffer_rgba()), canvas.figure.axes, (canvas.figure.dpi,) * 2
    if any(axes.images or any(isinstance(own, QuadMesh) for own in axes.collections) for axes in panels):
        Image.fromarray(rgba).convert("RGB").save(file, dpi=dpi, compress_level=3)
    else:
        _with_few_colours(rgba).save(file, dpi=dpi)


def save_plot(plot: Plot, folder: Path, formats: Sequence[str] = ("png",)) -> Path:
    """Returns the file of the first format."""
    folder.mkdir(parents=True, exist_ok=True)
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        figure = Figure(figsize=plot.size, dpi=DPI, layout="constrained")
        canvas = _Canvas(figure)
        plot.draw(figure)
        limit_ticks(figure)
        lay_out(figure)
        place_labels(figure)
        for extension in formats:
            file = folder / f"{slug(plot.name)}.{extension}"
            if extension == "png":
                _save_png(canvas, file)
            else:
                figure.savefig(file)
    return folder / f"{slug(plot.name)}.{formats[0]}"
