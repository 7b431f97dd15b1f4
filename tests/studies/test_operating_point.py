import numpy as np
import onnxruntime
import pandas as pd
import pytest
import yaml

from hydroml.journal import capture_notes
from hydroml.lifecycle.export.onnx_file import to_onnx
from hydroml.report.figures import save_plot
from hydroml.simulate import francis
from hydroml.studies.operating_point import write_sample
from hydroml.studies.operating_point.interval import set_openings
from hydroml.studies.operating_point.model import PrototypeChartModule
from hydroml.studies.operating_point.selection import FittedChart
from hydroml.studies.study_file import open_study
from support import ROOT, codes, public_data, refused, shows_data

STARTER = yaml.safe_load((ROOT / "configs" / "operating-point.yaml").read_text(encoding="utf-8"))
STROKE = {
    "stroke": {"data": "stroke.csv", "columns": {"stroke": "Stroke", "opening": "Opening"}},
    "site.columns": {"stroke": "Stroke", "power": "Power", "gross_head": "Gross head"},
}
TEST = pd.DataFrame(francis.model_test(8, 8))
UNIT_COLUMNS = {name: name for name in TEST}


class Folder:
    """The starter and its sample data, with a quick candidate."""

    def __init__(self, path):
        self.path = path
        write_sample(path)
        (path / "study.yaml").write_text(yaml.safe_dump(STARTER | {"candidates": ["thin-plate-spline"]}))

    def load(self, settings=(), test=None, **tables):
        settings = dict(settings)
        if test is not None:
            tables["points"] = test
            settings = {"columns": UNIT_COLUMNS, "curves": None} | settings
        for name, table in tables.items():
            pd.DataFrame(table).to_csv(self.path / f"{name}.csv", index=False)
        with capture_notes() as notes:
            self.opened = open_study(self.path / "study.yaml", settings)
            data = self.opened.study.load(self.opened.config)
        self.notes = codes(notes)
        return data

    def fit(self, *arguments, **tables):
        data = self.load(*arguments, **tables)
        with capture_notes() as notes:
            outcome = self.opened.study.fit(self.opened.config, data)
        self.notes += codes(notes)
        return outcome


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)


@pytest.fixture(scope="module")
def starter(tmp_path_factory):
    return Folder(tmp_path_factory.mktemp("starter")).fit({"candidates": ["hermite", "gaussian-process"]})


def ask(outcome, control, power):
    model = outcome.models[0]
    answers = model.reference(np.array(control, dtype=float), np.array(power, dtype=float))
    return dict(zip((port.name for port in model.outputs), answers, strict=True))


def operation(count=300):
    random = np.random.default_rng(1)
    return francis.prototype(random.uniform(11, 33, count), random.uniform(62, 90, count))


# ---- Transposition


def test_the_rated_point_of_the_papers_unit_has_its_head_discharge_and_power(folder):
    gravity, density, head, discharge = 9.8096, 999.92, 170.7, 288.0  # Table 1, with 443.7 MW
    root = np.sqrt(gravity * head)
    rated = {
        "opening": 40,
        "n_ed": 128.6 / 60 * 5.4 / root,
        "q_ed": discharge / 5.4**2 / root,
        "efficiency": (443.7 / 0.985 + 0.35) * 1e6 / (density * gravity * head * discharge),
    }
    test = TEST.assign(n_ed=TEST.n11 / 188, q_ed=TEST.q11 / 3.13)[list(rated)]
    machine = {"diameter": 5.4, "speed": 128.6, "gravity": gravity, "density": density}
    machine |= {"generator_efficiency": "98.5 %", "bearing_loss": "350 kW", "loss_coefficient": 0.156}
    data = folder.load(
        {"columns": {name: name for name in rated}, "machine": machine},
        pd.concat([test, pd.DataFrame([rated])]),
    )
    found = data.matrix(["head", "discharge", "power", "gross_head"])[-1]
    assert found == pytest.approx([170.7, 288, 443.7, 170.7 + 0.156 * 12.5752**2 / 2 / gravity], rel=1e-6)


def test_unit_quantities_in_litres_and_raw_rig_data_give_the_same_prototype(folder):
    expected = folder.load({}, TEST).matrix(["opening", "power", "discharge", "head", "efficiency"])
    litres = TEST.assign(q11=1000 * TEST.q11).rename(columns={"q11": "q11 [l/s]"})
    speed, discharge = TEST.n11 * np.sqrt(20) / 0.35, TEST.q11 * 0.35**2 * np.sqrt(20)
    torque = TEST.efficiency * 998.2067 * francis.GRAVITY * 20 * discharge / (speed * np.pi / 30)
    raw = {"opening": TEST.opening, "speed": speed, "head [ft]": 20 / 0.3048, "discharge": discharge}
    raw |= {"torque [kN m]": torque / 1000}
    settings = {
        "columns": {title.split()[0]: title.split()[0] for title in raw},
        "rig": {"diameter": "350 mm", "temperature": "68 degF"},
    }
    for data in folder.load({}, litres), folder.load(settings, raw):
        found = data.matrix(["opening", "power", "discharge", "head", "efficiency"])
        np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_gravity_and_density_are_worked_out_only_where_they_are_not_given(folder):
    folder.load({"machine.latitude": 45, "machine.altitude": 0, "machine.temperature": "10 °C"})
    machine = folder.opened.config.machine
    assert (machine.local_gravity(), machine.water_density()) == pytest.approx((9.80622, 999.703), rel=1e-6)
    assert folder.notes == []
    folder.load({"machine.gravity": 9.79, "machine.density": 1025})
    machine = folder.opened.config.machine
    assert (machine.local_gravity(), machine.water_density()) == (9.79, 1025)
    folder.load({"machine": {"diameter": 4, "speed": 150}})
    assert folder.notes == ["W610"]


def test_a_step_up_is_added_to_the_efficiency_at_the_same_head(folder):
    plain, stepped = folder.load(), folder.load({"machine.step_up": "1.5 %"})
    np.testing.assert_allclose(stepped.values["efficiency"], plain.values["efficiency"] + 0.015)
    np.testing.assert_allclose(stepped.values["head"], plain.values["head"])


def test_a_test_that_runs_to_runaway_and_beyond_still_gives_the_head(folder):
    opening, n11 = (axis.ravel() for axis in np.meshgrid(np.linspace(9, 35, 10), np.linspace(45, 175, 27)))

    def point(opening, n11):
        return francis.unit_discharge(opening, n11), 0.93 * (1 - (n11 / 70 - 1) ** 2)

    test = dict(zip(TEST, (opening, n11, *point(opening, n11)), strict=True))
    outcome = folder.fit({"site": None, "zones": {}, "candidates": ["gaussian-process"]}, test)
    assert "N612" in folder.notes
    q11, efficiency = point(20.0, 600 / np.sqrt(70))
    shaft = efficiency * francis.DENSITY * francis.GRAVITY * q11 * 16 * 70**1.5 / 1e6
    assert ask(outcome, [20], [(shaft - 0.35) * 0.985])["head"] == pytest.approx(70, rel=0.003)


@pytest.mark.parametrize(
    ("settings", "test", "code", "words"),
    [
        ({}, TEST.assign(efficiency=100 * TEST.efficiency), "E211", "per cent"),
        ({}, TEST.assign(q11=1000 * TEST.q11), "E601", "l/s"),
        ({}, TEST.assign(q11=-TEST.q11), "E600", "quadrant"),
        (
            {"columns": {"opening": "opening", "n_ed": "n11", "q_ed": "q11", "efficiency": "efficiency"}},
            TEST,
            "E601",
            "rev/s",
        ),
        ({}, TEST[TEST.opening < 13], "E603", "2 guide vane openings"),
        ({}, TEST.assign(n11=70 + 0.001 * TEST.n11), "E604", "speed factor"),
        ({}, TEST.assign(n11=np.where(TEST.n11 > 70, 75, 65)), "E604", "fewer than 3"),
        ({}, TEST[:5], "E401", "too few"),
        ({"machine.bearing_loss": 350}, None, "E602", "kW"),
        ({"machine.generator_efficiency": 98.5}, None, "E307", "fraction"),
        ({"machine.generator_efficiency": [[10, 0.5], [11, 0.9]]}, None, "E307", "shaft"),
        ({"machine.speed": "150 m"}, None, "E307", "machine.speed"),
        ({"machine.latitude": None}, None, "E307", "latitude"),
        ({"columns.n_ed": "n11"}, None, "E307", "either"),
        (
            {"columns": dict.fromkeys(["opening", "speed", "head", "discharge", "torque"], "n11")},
            None,
            "E307",
            "rig",
        ),
        ({"zones.a": [[0, 0], [1, 1], [1, 0], [0, 1]]}, None, "E307", "crosses itself"),
        ({"zones.a": [[0, 0], [1, 1], [2, 2]]}, None, "E307", "one line"),
        ({"zones.a": []}, None, "E307", "three or more"),
        ({"zones.rated.axes": ["head", "n11"]}, None, "E307", "no plane"),
        ({"stroke": STROKE["stroke"]}, None, "E307", "names the stroke"),
    ],
)
def test_bad_input_is_refused_with_its_cause(folder, settings, test, code, words):
    with refused(code, words):
        folder.load(settings, test)


@pytest.mark.parametrize(
    ("stroke", "opening", "code"),
    [
        ([5, 5, 5], [1, 2, 3], "E605"),
        ([0, 1, 2, 3, 4], [0, 20, 30, 20, 0], "E606"),
        ([0, 1, 2, 3], [0, 0.3, 0.6, 1], "E607"),
    ],
)
def test_a_calibration_that_cannot_give_the_opening_is_refused(folder, stroke, opening, code):
    with refused(code, "stroke.csv"):
        folder.load(STROKE, stroke={"Stroke": stroke, "Opening": opening})


# ---- The model


def test_the_simulated_unit_is_located_between_the_tested_openings(starter):
    true = operation()
    found = ask(starter, true["opening"], true["power"])
    assert found["in_domain"].all()
    for name in "discharge", "efficiency", "head", "gross_head":
        assert np.median(np.abs(found[name] / true[name] - 1)) < 0.0015
        assert np.mean((found[f"{name}_low"] <= true[name]) & (true[name] <= found[f"{name}_high"])) > 0.9
    root = np.sqrt(francis.GRAVITY * found["head"])
    np.testing.assert_allclose(
        [found["n_ed"], found["q_ed"]], [2.5 * 4 / root, found["discharge"] / 16 / root]
    )
    best = starter.results["best_point"]
    assert (best["n11"], best["q11"]) == pytest.approx((70, 0.8), rel=0.02)
    assert best["efficiency"] == pytest.approx(0.935, abs=0.001)


def test_zones_are_flagged_in_the_axes_that_they_were_drawn_in(starter):
    true = francis.prototype(np.array([14.0, 22, 15, 22]), np.array([75.0, 75, 110, 60]))
    found = ask(starter, true["opening"], true["power"])
    assert found["zone_rated"].tolist() == [True, True, False, False]
    assert found["zone_rope_free"].tolist() == [False, True, False, False]
    assert found["zone_cavitation"].tolist() == [False, False, True, False]


def test_a_zone_in_the_wrong_axes_is_reported(folder):
    folder.fit({"zones": {"rated": STARTER["zones"]["rated"]["corners"]}})
    assert "W615" in folder.notes


def test_the_file_takes_the_stroke_and_stays_finite_and_out_of_domain_where_the_unit_cannot_run(folder):
    curve = {"20 MW": 0.95, "50 MW": "98 %", "90000 kW": 0.985}
    zone = {"axes": ["opening", "power"], "corners": [[0, 0], [0, 60], [40, 60], [40, 0]]}
    settings = {"machine.generator_efficiency": curve, "zones": {'="<b>/..': zone}, "curves": None}
    outcome = folder.fit(STROKE | settings)
    session = onnxruntime.InferenceSession(to_onnx(outcome.models[0], "unit").SerializeToString())

    def run(stroke, power):
        answers = session.run(None, {"stroke": np.array(stroke, float), "power": np.array(power, float)})
        return dict(zip((port.name for port in session.get_outputs()), answers, strict=True))

    true = operation()
    supplied = true["power"] / 0.985
    power = supplied.copy()
    for _ in range(30):
        power = supplied * np.interp(power, [20, 50, 90], [0.95, 0.98, 0.985])
    found = run(francis.stroke_at(true["opening"]), power)
    np.testing.assert_allclose(found["opening"], true["opening"], atol=0.1)
    assert np.median(np.abs(found["head"] / true["head"] - 1)) < 0.003
    assert run([200] * 3, [59.999999, 60, 60.000001])['zone_="<b>/..'].tolist() == [True, True, False]

    never = run([0, 0, 200, 200, 100, 350, 900, -1e300, 1e300], [0, -2, 0, 1e300, 150, 20, 80, 50, -1e300])
    assert not never["in_domain"].any()
    assert not never['zone_="<b>/..'].any()
    assert np.isfinite(list(never.values())).all()
    assert ((never["efficiency_low"] >= 0) & (never["efficiency_high"] <= 1)).all()
    assert not run([np.nan, 200], [60, np.nan])["in_domain"].any()


def test_the_published_method_is_finite_at_standstill_and_fits_discharge_and_efficiency(folder):
    outcome = folder.fit({"candidates": ["hermite"], "machine.bearing_loss": 0})
    found = ask(outcome, [0, 1e300, 20], [0, 1e300, -5])
    assert np.isfinite(list(found.values())).all()
    assert not found["in_domain"].any()
    assert {"fitted.discharge.terms", "fitted.efficiency.terms"} <= outcome.leaderboard.candidates[
        0
    ].parameters.keys()


def test_a_test_at_a_few_exact_speed_factors_gives_the_heads_between_them(folder):
    opening, n11 = (axis.ravel() for axis in np.meshgrid(np.linspace(9, 35, 12), [67.0, 69, 71, 73]))
    q11, noise = francis.unit_discharge(opening, n11), np.random.default_rng(0).normal(0, 0.001, 48)
    test = {"opening": opening, "n11": n11, "q11": q11, "efficiency": francis.efficiency(n11, q11) + noise}
    true = francis.prototype(np.full(40, 22.0), np.linspace(68, 80, 40))
    found = ask(folder.fit({"candidates": ["gaussian-process"]}, test), true["opening"], true["power"])
    np.testing.assert_allclose(found["head"], true["head"], rtol=0.002)


def test_the_order_of_the_rows_changes_nothing(folder):
    assert folder.fit({}, TEST).results == folder.fit({}, TEST.sample(frac=1, random_state=0)).results


def test_curves_are_recognised_through_the_scatter_of_a_measured_opening_but_not_in_a_cloud():
    random, curves = np.random.default_rng(0), np.repeat([5.0, 8, 14, 30], 10)
    np.testing.assert_allclose(set_openings(curves + random.normal(0, 0.03, 40)), curves, atol=0.03)
    assert set_openings(random.uniform(5, 30, 40)) is None
    assert set_openings(random.uniform(5, 30, 400)) is None


# ---- Uncertainty and the site


def test_the_budget_meets_the_slopes_of_the_simulated_unit_and_the_papers_direct_measurement(folder):
    settings = {"machine.loss_coefficient": 0, "site": None, "candidates": ["gaussian-process"]}
    test = pd.DataFrame(francis.model_test(10, 10, noise=0)).rename(columns={"opening": "opening [°]"})
    results = folder.fit(settings, test).results
    best, budget = results["best_point"], results["uncertainty"]["gross_head"]

    def power(opening=0.0, head=0.0):
        return francis.prototype(best["opening"] + opening, best["head"] + head)["power"]

    by_opening, by_head = (power(opening=0.01) - power()) / 0.01, (power(head=0.01) - power()) / 0.01
    off = 0.007 * francis.prototype(35.0, best["head"])["power"]
    assert budget["opening"] == pytest.approx(100 * 0.18 * by_opening / by_head / best["head"], rel=0.04)
    assert budget["power"] == pytest.approx(100 * off / by_head / best["head"], rel=0.04)
    assert budget["model_efficiency"] == pytest.approx(0.2)
    assert budget["direct"] == pytest.approx(np.linalg.norm([1.7, 2, 100 * off / best["power"]]), rel=0.005)
    parts = [share for source, share in budget.items() if source not in ("total", "direct")]
    assert budget["total"] == pytest.approx(np.linalg.norm(parts))


def test_a_site_test_meets_the_model_and_every_plot_is_drawn(starter, folder, tmp_path):
    validation = starter.results["validation"]
    assert validation["points"] == validation["within_uncertainty"] == 17
    assert validation["max_error"] < 0.6
    assert set(starter.results["head_error"]) == {starter.winner, "hermite"}
    plots = {plot.name: plot for plot in folder.fit(STROKE).plots}
    assert {"hill-chart", "validation", "uncertainty", "stroke"} <= plots.keys()
    assert shows_data(save_plot(plots["stroke"], tmp_path))


def test_a_level_gauge_that_reads_high_is_reported_and_standstill_is_left_out(folder):
    site = pd.read_csv(folder.path / "site.csv")
    site["Gross head [m]"] *= 1.03
    site.loc[3, "Gross head [m]"] = np.nan
    site.loc[len(site)] = 0, 0, 0, 80
    results = folder.fit(site=site).results
    assert {"W618", "N617"} <= set(folder.notes)
    assert (results["site"]["points"], results["site"]["in_domain"], results["validation"]["points"]) == (
        18,
        17,
        16,
    )
    assert results["validation"]["bias"] == pytest.approx(100 / 1.03 - 100, abs=0.2)


def test_a_site_log_in_unmarked_kilowatts_is_reported_and_one_without_heads_gives_a_track(folder):
    true = operation(20)
    log = {"opening": true["opening"], "power": 1000 * true["power"]}
    assert folder.fit({"site": "site.csv"}, site=log).results["site"]["in_domain"] == 0
    assert "W616" in folder.notes
    results = folder.fit(
        {"site": "site.csv"}, site={"opening": log["opening"], "power [kW]": log["power"]}
    ).results
    assert results["site"]["in_domain"] == 20
    assert "validation" not in results


# ---- A real model test


def unseen(folds, candidates):
    """The net head with its interval, at points that took no part in fitting or choosing."""
    opened = open_study(
        public_data("francis-model-test") / "operating-point.yaml", {"candidates": candidates}
    )
    data = opened.study.load(opened.config)
    dealt, parts = folds(data.values["opening"]), []
    for fold in range(dealt.max() + 1):
        module = PrototypeChartModule(
            FittedChart.of(opened.config, data.take(dealt != fold)).chart, None, exported=True
        )
        out = data.take(dealt == fold)
        answers = module.answers(out.values["opening"], out.values["power"])
        parts.append(
            pd.DataFrame(dict(zip(module.outputs, answers, strict=True))).assign(true=out.values["head"])
        )
    return pd.concat(parts)


def test_the_head_of_a_real_model_test_is_recovered_at_unseen_points():
    found = unseen(
        lambda opening: np.random.default_rng(7).permutation(len(opening)) % 5,
        ["hermite", "gaussian-process"],
    )
    errors = 100 * np.abs(found["head"] / found.true - 1)
    assert np.median(errors) <= 0.15
    assert np.quantile(errors, 0.95) <= 1.0


def test_intervals_from_random_folds_still_cover_an_opening_that_was_never_tested():
    found = unseen(
        lambda opening: np.where(np.isin(opening, np.unique(opening)[3:-1:4]), 0, -1), ["gaussian-process"]
    )
    assert found.true.between(found.head_low, found.head_high).mean() > 0.85
