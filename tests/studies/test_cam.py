import numpy as np
import pandas as pd
import pytest

from hydroml.journal import capture_notes
from hydroml.report.figures import save_plot
from hydroml.simulate import kaplan
from hydroml.studies.cam.data import HeadLevel, Outline
from hydroml.studies.cam.search import search_cam
from hydroml.studies.study_file import open_study
from support import codes, public_data, refused, shows_data

TRUTH = kaplan.KaplanRunner()
COLUMNS = {name: name for name in ("head", "blade", "opening", "discharge", "efficiency")}
# Table 1 of Andolfatto, Mombelli and Avellan: discharge in cfs across, head in feet down.
TABLE_1 = """,10000,13000,16000,18000
80,0.169,0.08,0.006,0
76,0.056,0.155,0.125,0.033
72,0.021,0.075,0.145,0.135
"""


def points(runner=TRUTH, **options):
    return pd.DataFrame(runner.cam_test(**options))


def opened(folder, table, **overrides):
    table.to_csv(folder / "points.csv", index=False)
    (file := folder / "cam.yaml").write_text("study: cam\nname: unit\ndata: points.csv\n")
    return open_study(file, {"columns": COLUMNS, "candidates": ["hermite"]} | overrides)


def load(folder, table, **overrides):
    with capture_notes() as notes:
        study = opened(folder, table, **overrides)
        return study.study.load(study.config), codes(notes)


def fit(folder, table, **overrides):
    with capture_notes() as notes:
        study = opened(folder, table, **overrides)
        return study.study.fit(study.config, study.study.load(study.config)), codes(notes)


def ask(model, *inputs):
    inputs = [np.array(values, dtype=float) for values in np.broadcast_arrays(*map(np.atleast_1d, inputs))]
    names = [port.name for port in (*model.inputs, *model.outputs)]
    return pd.DataFrame(dict(zip(names, [*inputs, *model.reference(*inputs)], strict=True)))


def anywhere(model, count=400):
    random = np.random.default_rng(0)
    answer = ask(model, *(random.uniform(*port.range, count) for port in model.inputs))
    assert answer.in_domain.mean() > 0.4
    return answer[answer.in_domain]


def truly(answer):
    """The discharge and the efficiency at the returned settings, and the loss against the best cam."""
    settings = [answer[name].to_numpy() for name in ("head", "blade", "opening")]
    discharge, efficiency = TRUTH.discharge(*settings), TRUTH.efficiency(*settings)
    return discharge, efficiency, TRUTH.best_efficiency(settings[0], discharge, (12, 32)) - efficiency


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    return fit(tmp_path_factory.mktemp("cam"), points(), candidates=None)[0]


def test_the_settings_lose_under_two_hundredths_of_a_point_and_deliver_the_discharge(outcome):
    answer = anywhere(outcome.models[0])
    discharge, efficiency, loss = truly(answer)
    assert loss.max() <= 0.0002
    assert discharge == pytest.approx(answer.discharge, rel=0.003)
    assert np.mean((answer.efficiency_low <= efficiency) & (efficiency <= answer.efficiency_high)) > 0.95
    assert answer.power.to_numpy() == pytest.approx(
        9.81e-3 * answer["head"] * answer.discharge * answer.efficiency
    )
    assert answer.blade.between(12, 32).all()


def test_the_setpoint_delivers_the_power_and_agrees_with_the_cam(outcome):
    cam, setpoint = outcome.models
    answer = anywhere(setpoint)
    discharge, efficiency, loss = truly(answer)
    assert 9.81e-3 * answer["head"].to_numpy() * discharge * efficiency == pytest.approx(
        answer.power, rel=0.003
    )
    assert loss.max() <= 0.0002
    back = ask(cam, answer["head"], answer.discharge)
    assert back.opening.to_numpy() == pytest.approx(answer.opening)
    assert back.power.to_numpy() == pytest.approx(answer.power, rel=0.001)


def test_what_the_machine_cannot_reach_is_out_of_domain_and_finite(outcome):
    cam, setpoint = outcome.models
    # 115 MW is within reach at 26 m, but not at 20 m.
    assert ask(setpoint, [26, 20], 115).in_domain.tolist() == [True, False]
    for answer in (
        ask(setpoint, [23, 23, 23, 0, 40], [0, -5, 1e300, 80, 80]),
        ask(cam, [23, 23, 20, -1, 1e300], [0, 1e300, 560, 400, 400]),
    ):
        assert not answer.in_domain.any()
        assert np.isfinite(answer.to_numpy(dtype=float)).all()


def test_only_the_ends_of_a_well_tested_cam_are_on_the_edge(outcome):
    found = pd.DataFrame(outcome.results["cam_points"])
    assert found.groupby("head").size().tolist() == [75] * 3
    assert found.on_edge.tolist() == found.blade.isin([12, 32]).tolist()
    assert ask(outcome.models[0], found["head"], found.discharge).on_edge.tolist() == found.on_edge.tolist()
    assert {point["blade"] for point in outcome.results["next_points"][:6]} == {8, 36}


def test_the_search_meets_a_closed_form():
    # With Q = blade + opening, the least of (blade - 20)² + 3 (opening - 30)² has blade = (3 Q - 70) / 4.
    level = HeadLevel(
        10.0, np.ones(1, dtype=bool), Outline(np.array([10, 30]), np.full(2, 20), np.full(2, 40))
    )
    curve = search_cam(
        level, lambda p: p[:, 0] + p[:, 1], lambda p: -((p[:, 0] - 20) ** 2) - 3 * (p[:, 1] - 30) ** 2
    )
    best = (3 * curve.discharge - 70) / 4
    assert curve.blade == pytest.approx(best.clip(10, 30), abs=0.05)
    assert curve.on_edge.tolist() == ((best < 10) | (best > 30)).tolist()


def test_curves_that_end_before_their_tops_are_marked_and_the_next_points_extend_them(tmp_path):
    table = points(offsets=range(-11, -2))
    outcome, notes = fit(tmp_path, table)
    assert "W643" in notes
    assert all(point["on_edge"] for point in outcome.results["cam_points"])
    assert anywhere(outcome.models[0]).on_edge.all()
    first = outcome.results["next_points"][0]
    curve = table[(table.blade == first["blade"]) & ((table["head"] - first["head"]).abs() < 1)]
    assert 0 < first["opening"] - curve.opening.max() < 3


def test_a_level_that_ends_early_narrows_the_region_and_spoils_no_setting(tmp_path):
    table = points()
    cam = fit(tmp_path, table[(table["head"] < 25) | (table.blade < 23)])[0].models[0]
    assert ask(cam, [23, 26], 500).in_domain.tolist() == [True, False]
    answer = anywhere(cam)
    discharge, efficiency, loss = truly(answer)
    assert discharge == pytest.approx(answer.discharge, rel=0.003)
    assert efficiency == pytest.approx(answer.efficiency, abs=0.0015)
    assert loss[~answer.on_edge].max() <= 0.0002


def test_one_head_level_gives_a_cam_for_that_head_alone(tmp_path):
    outcome, notes = fit(tmp_path, points(heads=[23]))
    assert "W642" in notes
    assert ask(outcome.models[0], [23, 24], 400).in_domain.tolist() == [True, False]
    assert truly(anywhere(outcome.models[0]))[2].max() <= 0.0002
    assert all(shows_data(save_plot(plot, tmp_path)) for plot in outcome.plots[:4])


def test_scattered_settings_and_a_stroke_that_counts_towards_closed_give_the_same_cam(tmp_path):
    random = np.random.default_rng(0)
    head, blade = np.repeat(kaplan.HEADS, 60), random.uniform(12, 32, 180)
    settings = head, blade, (opening := TRUTH.ridge(head, blade) + random.uniform(-9, 9, 180))
    columns = head, blade, 100 - opening, TRUTH.discharge(*settings), TRUTH.efficiency(*settings)
    answer = anywhere(fit(tmp_path, pd.DataFrame(dict(zip(COLUMNS, columns, strict=True))))[0].models[0])
    answer = answer[~answer.on_edge].assign(opening=100 - answer.opening)
    discharge, _, loss = truly(answer)
    assert len(answer) > 150
    assert loss.max() <= 0.0002
    assert discharge == pytest.approx(answer.discharge, rel=0.003)


def test_us_units_and_another_order_of_rows_change_nothing(tmp_path, outcome):
    table = points().sample(frac=1, random_state=0)
    table = table.assign(head=table["head"] / 0.3048, discharge=table.discharge / 0.3048**3)
    units = {"head": "ft", "discharge": "cfs", "efficiency": "%"}
    columns = COLUMNS | {name: {"column": name, "unit": unit} for name, unit in units.items()}
    us = fit(tmp_path, table.assign(efficiency=100 * table.efficiency), columns=columns, candidates=None)[0]
    assert us.results["best_point"] == pytest.approx(outcome.results["best_point"])
    assert us.models[0].card["table"]["axes"][0] == {
        "name": "head",
        "unit": "ft",
        "values": [*range(66, 86, 2)],
    }


@pytest.mark.parametrize(
    ("heads", "scatter"),
    [((20, 23, 26), 0), ((21.9, 23.2, 24.4), 0.01), ((50, 51, 52, 60), 0.001), ((23,), 0.015)],
)
def test_head_levels_are_found_from_scattered_heads(tmp_path, heads, scatter):
    campaign = load(tmp_path, points(heads=heads, scatter=scatter))[0].campaign
    assert [level.head for level in campaign.levels] == pytest.approx(heads, rel=0.005)
    assert len(campaign.data) == 50 * len(heads)


def test_a_head_that_drifts_from_curve_to_curve_is_one_level_and_blade_readings_are_five_settings(tmp_path):
    table = points(scatter=0)
    jitter = np.random.default_rng(0).normal(0, 0.05, len(table))
    table = table.assign(head=table["head"] * (1 + (table.blade - 22) / 1000), blade=table.blade + jitter)
    campaign = load(tmp_path, table)[0].campaign
    assert [level.head for level in campaign.levels] == pytest.approx(kaplan.HEADS)
    assert np.unique(campaign.points[:, 0]) == pytest.approx(kaplan.BLADES, abs=0.05)
    assert campaign.discharge**2 / campaign.points[:, 2] == pytest.approx(
        campaign.data.values["discharge"] ** 2 / campaign.data.values["head"]
    )


def test_heads_without_levels_are_refused_until_the_levels_are_given(tmp_path):
    table = points().assign(head=np.random.default_rng(0).permutation(np.linspace(20, 23, 150)))
    with refused("E632", "points.csv", "head_levels"):
        load(tmp_path, table)
    data, notes = load(tmp_path, table, head_levels=[20.5, "72 ft"])
    assert [level.head for level in data.campaign.levels] == pytest.approx([20.5, 21.9456])
    assert "W640" in notes
    with refused("E633", "72 m"):
        load(tmp_path, table, head_levels=[72])


def test_filtered_impossible_and_stray_points_are_left_out_and_said(tmp_path):
    table = points()
    table.loc[0, "discharge"], table.loc[1, "head"] = 0, 15
    data, notes = load(tmp_path, table, filters={"blade": [None, 30]})
    assert {"N242", "W638", "W639"} <= set(notes)
    assert len(data) == 118


def test_points_that_cannot_give_a_cam_are_refused(tmp_path):
    with refused("E631", "points.csv"):
        load(tmp_path, points(blades=[17, 22]))
    with refused("E631"):
        load(tmp_path, points(heads=kaplan.HEADS, offsets=[0]))
    with refused("E211", "per cent"):
        load(tmp_path, points().eval("efficiency = 100 * efficiency"))
    with refused("E630"):
        load(tmp_path, points().eval("discharge = -discharge"))
    with refused("E307", "two quantities"):
        load(tmp_path, points(), columns=COLUMNS | {"opening": "blade"})


def test_the_weights_of_the_papers_table_give_its_hydraulic_power(tmp_path):
    (tmp_path / "weights.csv").write_text(TABLE_1)
    weights = {"data": {"file": "weights.csv", "layout": "grid"}, "machines": 10, "availability": "70 %"}
    table = pd.read_csv(public_data("simulated-kaplan") / "points.csv").set_axis(list(COLUMNS), axis=1)
    with refused("E636", "weights.csv", "unit: ft"):
        fit(tmp_path, table, weights=weights)
    units = {"head": {"column": "y", "unit": "ft"}, "discharge": {"column": "x", "unit": "cfs"}}
    outcome, notes = fit(tmp_path, table, weights=weights | {"columns": units})
    results = outcome.results
    assert results["weighted_hydraulic_power"] == pytest.approx(88.585, abs=5e-4)
    assert results["yearly_energy"] == pytest.approx(results["weighted_power"] * 8.76 * 7)
    # 18,000 cfs is beyond this test at every head.
    assert "W646" in notes
    assert results["weight_outside"] == pytest.approx(0.033 + 0.135)


def test_two_runners_are_compared_by_their_true_weighted_figures(tmp_path):
    old = kaplan.KaplanRunner(0.919, 20)
    points(old, seed=1).to_csv(tmp_path / "old.csv", index=False)
    head, discharge, hours = np.array([[21, 23, 25], [340, 400, 460], [1000, 3000, 2000]], dtype=float)
    pd.DataFrame({"head": head, "discharge": discharge, "weight": hours}).to_csv(
        tmp_path / "w.csv", index=False
    )
    outcome, notes = fit(tmp_path, points(), weights="w.csv", compared_with="old.csv")
    new, before = (runner.best_efficiency(head, discharge, (12, 32)) for runner in (TRUTH, old))
    weight, results = hours / 6000, outcome.results
    assert "N645" in notes
    assert results["weighted_efficiency"] == pytest.approx(weight @ new, abs=4e-4)
    assert results["weighted_power"] == pytest.approx(9.81e-3 * weight @ (new * head * discharge), rel=5e-4)
    assert results["comparison"]["weighted_efficiency_gain"] == pytest.approx(
        weight @ (new - before), abs=5e-4
    )
    gain = 9.81e-3 * weight @ ((new - before) * head * discharge) * 8.76
    assert results["comparison"]["yearly_energy_gain"] == pytest.approx(gain, rel=0.04)


def test_a_negative_weight_and_a_runner_of_another_size_are_refused(tmp_path):
    (tmp_path / "w.csv").write_text("head,discharge,weight\n23,400,1.5\n23,450,-0.5\n")
    with refused("E635", "w.csv"):
        load(tmp_path, points(), weights="w.csv")
    points().eval("discharge = discharge / 400").to_csv(tmp_path / "model.csv", index=False)
    with refused("E637", "model.csv"):
        fit(tmp_path, points(), compared_with="model.csv")
