"""Measures and draws each text once. Plots repeat the same few numbers and titles many times."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.backend_bases import GraphicsContextBase
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text

MOST_TEXTS = 2048
LONGEST = 200  # letters of a text whose picture is kept


@lru_cache(maxsize=4)
def _blank(dpi: float) -> Figure:
    FigureCanvasAgg(figure := Figure((1, 1), dpi))
    return figure


@lru_cache(MOST_TEXTS)
def extent(label: str, font: FontProperties, dpi: float) -> tuple[float, float, float]:
    """Of one line, in pixels: its width, and how far matplotlib lets it reach above and below its base."""
    text = Text(0, 0, label, fontproperties=font, verticalalignment="baseline")
    text.set_figure(_blank(dpi))
    box = text.get_window_extent()
    return box.width, box.y1, -box.y0


@lru_cache(MOST_TEXTS)
def _picture(
    label: str, font: FontProperties, upright: bool, colour: tuple[float, ...], dpi: float
) -> tuple[np.ndarray, int, int]:
    """RGBA with its lowest row first, as `draw_image` wants it, and its corner's place from the text's."""
    room = math.ceil(2 * font.get_size_in_points() * dpi / 72)  # more than any letter needs
    renderer = RendererAgg(room * (len(label) + 2), 2 * room, dpi)
    renderer.draw_text(renderer.new_gc(), room, room, label, font, 0)
    picture = np.rot90(np.asarray(renderer.buffer_rgba()), int(upright))[::-1]
    rows, columns = (np.flatnonzero(picture[..., 3].any(axis=axis)) for axis in (1, 0))
    if not len(rows):
        return np.zeros((1, 1, 4), dtype=np.uint8), 0, 0
    picture = picture[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].copy()
    picture[..., :3] = np.round(255 * np.array(colour))
    return picture, int(columns[0]) - room, int(rows[0]) - room


class StampingRenderer(RendererAgg):
    """Copies a text's picture to the nearest pixel, where matplotlib would draw each of its letters again."""

    def draw_text(
        self,
        gc: GraphicsContextBase,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Text | None = None,
    ) -> None:
        *colour, opacity = gc.get_rgb()
        if ismath or angle not in (0, 90) or opacity < 1 or len(s) > LONGEST:
            super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
        else:
            picture, right, up = _picture(s, prop.copy(), angle == 90, tuple(colour), self.dpi)
            self.draw_image(gc, round(x) + right, round(self.height - y) + up, picture)
