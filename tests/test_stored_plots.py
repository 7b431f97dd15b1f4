"""Plots are drawn once, and stored small."""

import os
import re
import sys
import time
from functools import partial
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties
from PIL import Image

from hydroml.journal import capture_notes
from hydroml.lifecycle.tracking import artifacts
from hydroml.report import figures
from hydroml.report.drawing import PlotOrder, drawing
from hydroml.report.figures import save_plot, wanted_formats
from hydroml.report.parts import Plot
from hydroml.report.texts import StampingRenderer
from support import wait_for


@pytest.mark.parametrize(("asked", "kinds"), [("", ["png"]), ("PDF, svg", ["pdf", "png", "svg"])])
def test_the_winners_plot_is_drawn_once_and_other_formats_only_on_demand(tmp_path, monkeypatch, asked, kinds):
    def draw(name, labels, figure):
        drawn.append(name)
        figure.subplots().set_title(name)

    def plots(name):
        return [Plot("chart", "", partial(draw, name, ["x"]), (1, 1))]

    drawn = []
    monkeypatch.setenv("HYDROML_PLOT_FORMATS", asked)
    board = SimpleNamespace(candidates=[SimpleNamespace(plots=plots(name)) for name in "ab"])
    files = artifacts.PlotFiles(SimpleNamespace(plots=plots("a"), leaderboard=board))
    with drawing(files.orders, tmp_path, spare_core=False) as folders:
        first, second = (artifacts.candidate_folder(tmp_path, rank) / "chart.png" for rank in (1, 2))
    for file in first, second:
        file.parent.mkdir(parents=True)
    ((_, main),) = files.distribute(folders, tmp_path)
    assert drawn == ["a", "b"]
    assert main.read_bytes() == first.read_bytes() != second.read_bytes()
    assert sorted(file.suffix[1:] for file in main.parent.iterdir()) == kinds


def test_an_unknown_format_is_named(monkeypatch):
    monkeypatch.setenv("HYDROML_PLOT_FORMATS", "svg,doc")
    with capture_notes() as notes:
        assert wanted_formats() == ["png", "svg"]
    assert [(own.code, "doc" in own.text) for own in notes] == [("W570", True)]


def test_lines_get_a_palette_on_white_and_a_scale_of_colours_keeps_its_shades(tmp_path):
    lines = Plot("lines", "", lambda figure: figure.subplots().plot([0, 1]), (3, 2))
    shades = Plot("shades", "", lambda figure: figure.subplots().pcolormesh([np.arange(200)]), (3, 2))
    with Image.open(save_plot(lines, tmp_path)) as few, Image.open(save_plot(shades, tmp_path)) as many:
        assert (few.mode, few.size, few.convert("RGB").getpixel((0, 0))) == ("P", (330, 220), (255, 255, 255))
        assert len(np.unique(np.asarray(many)[100], axis=0)) >= 200


@pytest.mark.skipif(sys.platform != "linux", reason="a second process draws only there")
@pytest.mark.parametrize("fate", ["works", "hangs", "dies"])
def test_every_plot_is_drawn_whatever_becomes_of_the_second_process(tmp_path, fate):
    def draw(name, figure):
        if os.getpid() == parent:
            here.append(name)
        elif name == 2 and fate != "works":
            time.sleep(600) if fate == "hangs" else os._exit(1)
        figure.subplots().set_title(name)

    parent, here = os.getpid(), []
    orders = [PlotOrder(Plot("p", "", partial(draw, k), (1, 1)), ["png"]) for k in range(4)]
    with drawing(orders, tmp_path, spare_core=True) as folders:
        wait_for(folders[0 if fate == "works" else 3].exists)
    assert here == ([] if fate == "works" else [0, 1, 2])
    assert len({(folder / "p.png").read_bytes() for folder in folders}) == 4


def test_flat_ticks_give_the_picture_that_matplotlib_gives(tmp_path, monkeypatch):
    def draw(figure):
        top, bottom = figure.subplots(2)
        top.barh(["a long name", "b"], [3, 7])
        figure.colorbar(top.scatter([1, 2], [0, 1], c=[0, 40]), label="shade")
        bottom.plot([0, 4, 8], [-0.002, 0.001, 0], label="line")
        bottom.set(xlabel="x", ylabel="y")
        bottom.legend()
        bottom.twinx().plot([0, 8], [100, 250])

    def picture():
        with Image.open(save_plot(Plot("p", "", draw, (5, 4)), tmp_path)) as file:
            return np.asarray(file.convert("L").reduce(8), dtype=float)

    ours = picture()
    monkeypatch.setattr(figures, "lay_out", lambda figure: None)
    assert np.abs(ours - picture()).mean() < 0.01 * (255 - ours.mean()) + 0.5


@pytest.mark.parametrize("angle", [0, 90])
@pytest.mark.parametrize("text", ["Wj −0.25 m³/s", " "])
def test_a_stamped_text_has_the_pixels_that_matplotlib_draws(text, angle):
    def pixels(renderer):
        (pen := renderer.new_gc()).set_foreground("#d1242f")
        renderer.draw_text(pen, 20, 150, text, FontProperties(size=10), angle)
        picture = np.asarray(renderer.buffer_rgba()) / 255
        return picture[..., :3] * picture[..., 3:]

    ours, expected = pixels(StampingRenderer(170, 170, 110)), pixels(RendererAgg(170, 170, 110))
    # matplotlib 3.10 resamples a turned text, and puts it up to two pixels aside.
    shifts = product(range(-2, 3), repeat=2) if angle else [(0, 0)]
    assert min(np.abs(np.roll(ours, own, (0, 1)) - expected).sum() for own in shifts) <= 0.05 * expected.sum()


def test_a_vector_file_has_its_numbers_where_matplotlib_puts_them(tmp_path, monkeypatch):
    def draw(figure):
        figure.set_layout_engine("none")
        figure.add_axes((0.2, 0.2, 0.7, 0.7)).plot([0, 4], [0, 40])

    def places():
        text = save_plot(Plot("p", "", draw, (3, 2)), tmp_path, ["svg"]).read_text()
        found = re.findall(r'<!-- (\d+) -->\s*<g transform="translate\((\S+) (\S+)\)', text)
        return np.array(sorted(found), dtype=float)

    ours = places()
    monkeypatch.setattr(figures, "lay_out", lambda figure: None)
    assert len(ours) > 5
    assert ours == pytest.approx(places(), abs=0.5)
