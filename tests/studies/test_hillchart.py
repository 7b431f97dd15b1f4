import numpy as np
import pandas as pd
import pytest

from hydroml.journal import capture_notes
from hydroml.report.figures import save_plot
from hydroml.selection.scores import Score, simplest_near_best
from hydroml.simulate import francis
from hydroml.studies.study_file import open_study
from support import codes, public_data, refused, shows_data

QUICK = ["hermite", "thin-plate-spline", "gaussian-process"]


def study(file, **overrides):
    with capture_notes() as notes:
        opened = open_study(file, {"candidates": QUICK} | overrides)
        return opened.study.fit(opened.config, opened.study.load(opened.config)), codes(notes)


@pytest.fixture
def chart(tmp_path):
    def fit(columns, inputs=("n11", "q11"), **overrides):
        pd.DataFrame(columns).to_csv(tmp_path / "points.csv", index=False)
        (file := tmp_path / "study.yaml").write_text("study: hillchart\nname: unit\ndata: points.csv\n")
        return study(file, inputs={n: n for n in inputs}, outputs={"efficiency": "efficiency"}, **overrides)

    return fit


def test_the_best_point_and_the_intervals_meet_the_simulated_truth(chart):
    outcome, _ = chart(francis.model_test(), curves="opening")
    assert outcome.results["best_point"] == pytest.approx(
        {"n11": 70, "q11": 0.8, "efficiency": 0.935}, rel=0.01
    )
    fresh = francis.model_test(11, 23, seed=5)
    _, low, high, inside = outcome.models[0].reference(fresh["n11"], fresh["q11"])
    assert 0.9 <= np.mean(((low <= fresh["efficiency"]) & (fresh["efficiency"] <= high))[inside]) <= 0.995
    folds = pd.DataFrame(outcome.listings[0].columns).merge(pd.DataFrame(francis.model_test()))
    assert (folds.groupby("opening").fold.nunique() == 1).all()


def test_the_order_of_the_rows_changes_nothing(chart):
    points = pd.DataFrame(francis.model_test(8, 8))
    assert chart(points)[0].results == chart(points.sample(frac=1, random_state=0))[0].results


@pytest.mark.parametrize("inputs", [1, 3, 4])
def test_the_top_of_a_paraboloid_is_found_and_drawn_over_any_number_of_inputs(chart, tmp_path, inputs):
    points = pd.DataFrame(np.random.default_rng(0).uniform(0, 1, (90, inputs)), columns=list("abcd")[:inputs])
    columns = points.assign(efficiency=0.9 - ((points - 0.4) ** 2).sum(axis=1))
    outcome, _ = chart(columns, list(points), candidates=["hermite"])
    assert list(outcome.results["best_point"].values()) == pytest.approx([0.4] * inputs + [0.9], abs=1e-3)
    assert shows_data(save_plot(outcome.plots[0], tmp_path))


def test_a_top_beyond_the_data_is_marked_as_on_the_edge(chart):
    outcome, notes = chart(francis.model_test(), filters={"q11": [0.9, None]}, candidates=["hermite"])
    assert outcome.results["best_point_on_edge"]
    assert "W417" in notes


def test_noise_is_said_to_be_no_better_than_a_constant(chart):
    points = francis.model_test(8, 8) | {"efficiency": np.random.default_rng(0).uniform(0, 1, 64)}
    assert "W412" in chart(points)[1]


def test_a_winning_baseline_is_said_and_the_best_exportable_is_kept(chart):
    x = np.linspace(0, 1, 200)
    outcome, notes = chart({"x": x, "efficiency": np.abs(x * 9 % 1 - 0.5)}, ["x"], candidates=["hermite"])
    assert (outcome.leaderboard.candidates[0].name, outcome.winner, "W411" in notes) == (
        "linear",
        "hermite",
        True,
    )


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda p: p[:5], "E401"),
        (lambda p: p.assign(efficiency=0.9), "E402"),
        (lambda p: p.assign(q11=2 * p.n11), "E404"),
    ],
)
def test_points_that_determine_no_surface_are_refused(chart, change, code):
    with refused(code, "points.csv"):
        chart(change(pd.DataFrame(francis.model_test())))


def test_the_simpler_candidate_wins_only_within_a_standard_error():
    def score(*folds):
        return Score(float(np.mean(folds)), np.array(folds))

    best = score(1.0, 1.2, 0.8, 1.0)
    assert simplest_near_best({"simple": score(1.1, 1.1, 0.9, 0.95), "best": best}) == "simple"
    assert simplest_near_best({"simple": score(1.05, 1.25, 0.85, 1.06), "best": best}) == "best"
    assert simplest_near_best({"wild once": score(0.9, 1.0, 0.7, 9.0), "best": best}) == "best"


@pytest.mark.parametrize("name", ["francis-model-test", "propeller-curves", "plant-grids"])
def test_on_real_charts_the_winner_beats_linear_interpolation(name):
    outcome, _ = study(public_data(name) / "hillchart.yaml")
    errors = {trial.name: trial.metrics["rmse"] for trial in outcome.leaderboard.candidates}
    assert errors[outcome.winner] < errors["linear"]


@pytest.mark.parametrize(("wrong", "code"), [(0.99, "W424"), (-9999, "N266"), (-777, "W416"), (9.1, "W416")])
def test_one_wrong_efficiency_is_named_and_does_not_bend_the_chart(chart, wrong, code):
    points = pd.DataFrame(francis.model_test())
    clean, notes = chart(points, candidates=["thin-plate-spline"])
    assert not {"W416", "W424", "W425"} & set(notes)
    points.loc[(points.efficiency - 0.91).abs().idxmin(), "efficiency"] = wrong
    outcome, notes = chart(points, candidates=["thin-plate-spline"])
    assert code in notes
    assert outcome.results["best_point"] == pytest.approx(clean.results["best_point"], rel=0.002)


def test_the_interval_holds_midway_between_only_two_speed_lines(chart):
    n11, q11 = (own.ravel() for own in np.meshgrid([60.0, 80.0], np.linspace(0.6, 1, 20)))

    def truth(n11, q11):
        return 0.935 - 0.9 * (n11 / 70 - 1) ** 2 - 0.6 * (q11 / 0.8 - 1) ** 2

    noise = np.random.default_rng(0).normal(0, 0.001, len(n11))
    outcome, notes = chart({"n11": n11, "q11": q11, "efficiency": truth(n11, q11) + noise})
    at = np.array([70.0, 60.0]), np.array([0.8, 0.8])
    _, low, high, inside = outcome.models[0].reference(*at)
    assert not inside[0] or ("N426" in notes and low[0] < truth(*at)[0] < high[0])
    assert high[1] - low[1] < 0.015
