"""Plots are drawn once, and stored small."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from hydroml.journal import capture_notes
from hydroml.lifecycle.tracking import artifacts
from hydroml.report.figures import save_plot, wanted_formats
from hydroml.report.parts import Plot


@pytest.mark.parametrize(("asked", "kinds"), [("", ["png"]), ("PDF, svg", ["pdf", "png", "svg"])])
def test_the_winners_plot_is_drawn_once_and_other_formats_only_on_demand(tmp_path, monkeypatch, asked, kinds):
    def draw(name, labels, figure):
        drawn.append(name)
        figure.subplots().set_title(name)

    def plots(name):
        return [Plot("chart", "", partial(draw, name, ["x"]), (1, 1))]

    drawn = []
    monkeypatch.setenv("HYDROML_PLOT_FORMATS", asked)
    monkeypatch.setattr(artifacts, "_save_leaderboard", lambda *_: None)
    board = SimpleNamespace(candidates=[SimpleNamespace(plots=plots(name), files={}) for name in "ab"])
    outcome = SimpleNamespace(results={}, listings=[], plots=plots("a"), leaderboard=board)
    ((_, main),) = artifacts.stage(SimpleNamespace(as_yaml=str), [], outcome, tmp_path)
    first, second = (artifacts.candidate_folder(tmp_path, rank) / "plots/chart.png" for rank in (1, 2))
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
        assert (few.mode, few.size, few.convert("RGB").getpixel((0, 0))) == ("P", (360, 240), (255, 255, 255))
        assert len(np.unique(np.asarray(many)[100], axis=0)) >= 200
