"""A report opens with its answer, says when its data is simulated, and has labels that can be read."""

import itertools
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from matplotlib.transforms import Bbox

import hydroml
from hydroml.learners.reduction.factors import Factors
from hydroml.lifecycle.samples import with_sample_notice
from hydroml.lifecycle.tracking.artifacts import write_report
from hydroml.report import figures
from hydroml.report.findings import Findings, amount, between, rounded
from hydroml.report.parts import Listing, Plot
from hydroml.report.texts import StampingRenderer, extent
from hydroml.selection.leaderboard import CandidateResult, Leaderboard
from hydroml.simulate import vibration
from hydroml.studies.contract import Outcome
from hydroml.studies.study_file import open_study
from hydroml.studies.vibration_map.pulsation import pairs, pulsation_plots

PLAIN = Outcome(Leaderboard("rmse"), [], {}, ["The rack is clean."], [])


def fitted(file, overrides=None):
    opened = open_study(file, overrides)
    return opened.study.fit(opened.config, opened.study.load(opened.config))


@pytest.fixture
def drawn(tmp_path, monkeypatch):
    """Gives a plot's figure, and the box of each text that was drawn on it."""

    def draw(plot):
        texts, ticks, draw_text = [], [], Text.draw

        def stamp(renderer, pen, x, y, label, font, *_, **whole_text):
            if not whole_text:
                width, above, below = extent(label, font, renderer.dpi)
                ticks.append((label, Bbox.from_bounds(x, renderer.height - y - below, width, above + below)))

        with monkeypatch.context() as patch:
            patch.setattr(
                Text, "draw", lambda text, renderer: (texts.append(text), draw_text(text, renderer))
            )
            patch.setattr(StampingRenderer, "draw_text", stamp)
            figures.save_plot(plot, tmp_path)
        shown = [text for text in texts if text.get_visible() and text.get_text()]
        return texts[0].figure, [(own.get_text().strip(), own.get_window_extent()) for own in shown] + ticks

    return draw


def collisions(boxes):
    return [(a, b) for (a, one), (b, other) in itertools.combinations(boxes, 2) if one.overlaps(other)]


def test_numbers_are_rounded_as_a_person_would():
    assert [rounded(23424), rounded(0.00108), rounded(97.41, 3)] == ["23,000", "0.0011", "97.4"]
    assert amount(107.98, "m^3/s") == "108 m³/s"
    assert (between(87.27, 107.4, "MW"), between(497.02, 497.31, "m")) == ("87.3 to 107 MW", "497 to 497.3 m")


@pytest.mark.parametrize("plain", [False, True])
def test_the_page_has_the_answer_and_its_tables_before_the_statistics(tmp_path, plain):
    opened, picture = open_study(hydroml.init("hillchart", tmp_path)), tmp_path / "p.png"
    picture.touch()
    findings = Findings(["Clean the rack."], ["The RMSE is 3."], ["It is simulated."])
    outcome = Outcome(
        Leaderboard("rmse", [CandidateResult("a", {"rmse": 3})], "a"),
        [],
        {},
        list(findings) if plain else findings,
        [Plot("a", "", print), Plot("b", "", print), Plot("c", "", print, leads=True)],
        [Listing("s", "Folds.", {"x": [1]}), Listing("t", "Loads to avoid.", {"x": [1]}, leads=True)],
    )
    pictures = [(caption, picture) for caption in ("Main plot.", "Residual plot.", "Zone plot.")]
    write_report(opened, outcome, pictures, [], {}, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    order = ["It is simulated.", "Clean the rack.", "Main plot.", "Loads to avoid.", "Zone plot."]
    order.insert(2 if plain else 5, "The RMSE is 3.")
    order += ["best first", "Folds.", "Residual plot."]
    assert sorted(order, key=page.index) == order
    told = json.loads((tmp_path / "summary.json").read_bytes())["findings"]
    assert told == ["It is simulated.", "Clean the rack.", "The RMSE is 3."]


def notices(file, overrides=None, **options):
    opened = open_study(file, overrides, **options)
    *found, answer = with_sample_notice(PLAIN, opened.config, opened.study.load(opened.config)).findings
    assert answer == "The rack is clean."
    return " ".join(found)


def test_sample_data_is_called_simulated_and_edited_data_is_not(tmp_path):
    file = hydroml.init("hillchart", tmp_path)
    shutil.copy(tmp_path / "points.csv", tmp_path / "renamed.csv")
    assert "simulated" in notices(file)
    assert "simulated" in notices(file, {"data": "renamed.csv"})
    assert notices(file, data=pd.read_csv(tmp_path / "points.csv")[1:]) == ""
    # Of the same name and size as the sample.
    (tmp_path / "points.csv").write_bytes((tmp_path / "points.csv").read_bytes().replace(b"1\n", b"2\n"))
    assert notices(file) == ""


def test_a_sample_file_that_is_left_beside_real_data_is_named(tmp_path):
    file = hydroml.init("operating-point", tmp_path)
    pd.read_csv(tmp_path / "points.csv")[1:].to_csv(tmp_path / "mine.csv", index=False)
    told = notices(file, {"data": "mine.csv"})
    assert ('"site.csv"' in told, "simulated" in told) == (True, False)


@pytest.mark.slow
def test_no_two_labels_overlap_on_the_operating_chart_and_none_hides_the_best_point(tmp_path, drawn):
    outcome = fitted(hydroml.init("operating-point", tmp_path), {"candidates": ["thin-plate-spline"]})
    figure, boxes = drawn(next(plot for plot in outcome.plots if plot.name == "operating-chart"))
    axes, best = figure.axes[0], outcome.results["best_point"]
    assert collisions(boxes) == []
    # Efficiency, opening and discharge.
    assert {"90", "92", "15", "20", "100", "120"} <= {text.get_text().strip() for text in axes.texts}
    assert not any(box.contains(*axes.transData.transform([best["head"], best["power"]])) for _, box in boxes)


def test_numbers_along_a_narrow_axis_do_not_run_together(drawn):
    def draw(figure):
        for axes in figure.subplots(1, 3):
            axes.plot([100_000, 100_900], [0, 1])

    _, boxes = drawn(Plot("narrow", "", draw, (6, 2)))
    assert collisions(boxes) == []
    assert sum(text.startswith("100") for text, _ in boxes) >= 6


@pytest.mark.slow
def test_a_hill_chart_tells_its_good_range_and_draws_all_outputs_on_one_chart(tmp_path, drawn):
    x, y = np.random.default_rng(0).uniform(0, 1, (2, 150))
    table = {"x": x, "y": y, "efficiency": 0.9 - 0.25 * (x - 0.5) ** 2 - (y - 0.4) ** 2, "gate": 1000 * y}
    pd.DataFrame(table).to_csv(tmp_path / "points.csv", index=False)
    keys = {"inputs": ["x", "y"], "outputs": ["efficiency", "gate"], "candidates": ["hermite"]}
    outcome = fitted({"study": "hillchart", "name": "h", "data": str(tmp_path / "points.csv"), **keys})
    best, good, _ = outcome.findings.answer
    assert best.startswith("The highest efficiency is 90.0 %, at x 0.5, y 0.4")
    # One point is lost at 0.2 from the top in x, and at 0.1 in y.
    ends = [float(word.strip(";.")) for word in good.split(": ")[-1].split() if word[0].isdigit()]
    assert ends == pytest.approx([0.3, 0.7, 0.3, 0.5], abs=0.006)
    _, boxes = drawn(next(plot for plot in outcome.plots if plot.name == "iso-lines"))
    assert {"88", "400", "600", "gate"} <= {text for text, _ in boxes}
    assert collisions(boxes) == []


def test_a_pulsation_is_drawn_against_the_vibration_that_follows_it(tmp_path, drawn):
    log = pd.DataFrame(vibration.unit_log(300))
    log["tube [kPa]"] = 12 * vibration.rope(log["head"], log["opening"])
    log.to_csv(tmp_path / "log.csv", index=False)

    def levels(*outputs):
        keys = {"data": str(tmp_path / "log.csv"), "inputs": ["head", "opening"], "outputs": list(outputs)}
        opened = open_study({"study": "vibration-map", "name": "v", **keys})
        return opened.study.load(opened.config)

    data = levels("shaft", "rope", "tube")
    correlation = np.corrcoef(log["rope"], log["tube [kPa]"])[0, 1]
    assert pairs(data) == [("tube", "rope", pytest.approx(correlation, abs=0.01))]
    assert {"tube [kPa]", "rope", "opening"} <= {text for text, _ in drawn(*pulsation_plots(data))[1]}
    assert pulsation_plots(levels("shaft", "rope")) == pulsation_plots(levels("tube")) == []


def test_factor_scores_recover_the_hidden_causes():
    random = np.random.default_rng(0)
    causes = random.normal(size=(400, 2))
    x = causes[:, [0, 0, 0, 1, 1]] + random.normal(0, 0.1, (400, 5))
    scores = Factors.of(np.column_stack([x, x[:, 0], np.ones(400)]), 2).scores
    assert np.cov(scores.T) == pytest.approx(np.eye(2), abs=1e-9)
    assert np.abs(np.corrcoef(scores.T, causes.T)[:2, 2:]) == pytest.approx(np.eye(2), abs=0.1)
