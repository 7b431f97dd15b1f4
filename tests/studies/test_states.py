import numpy as np
import pandas as pd
import pytest
import yaml
from sklearn.metrics import adjusted_rand_score

from hydroml.journal import capture_notes
from hydroml.lifecycle.export.onnx_file import to_onnx
from hydroml.simulate.machine_states import unit_log
from hydroml.studies.query import Query
from hydroml.studies.states.answers import monitor, predict
from hydroml.studies.states.clustering import Clustering
from hydroml.studies.states.model import fit_states
from hydroml.studies.states.monitoring import lasting
from hydroml.studies.study_file import open_study
from hydroml_serve.models.model import Model
from support import codes, public_data, refused

INPUTS = {
    "power": "Power",
    "opening": "Opening",
    "vibration": "Guide bearing vibration",
    "runout": "Shaft runout",
    "pulsation": "Draft tube pulsation",
    "bearing": "Bearing temperature",
    "water": "Cooling water",
}
RUNOUT, PULSATION = "Shaft runout [um]", "Draft tube pulsation [kPa]"


def loaded(folder, table, **settings):
    table.to_csv(folder / "log.csv", index=False)
    plain = {"study": "states", "name": "unit", "data": "log.csv", "candidates": ["state-limits", "t2-q"]}
    plain |= {"time": "Time"} if "Time" in table else {}
    plain |= {"inputs": INPUTS if "Mode" in table else [title for title in table if title != "Time"]}
    (folder / "study.yaml").write_text(yaml.safe_dump(plain | settings, sort_keys=False))
    opened = open_study(folder / "study.yaml")
    return opened, opened.study.load(opened.config)


def machine_of(folder, table, **settings):
    opened, data = loaded(folder, table, **settings)
    return fit_states(opened.config, data)


def answers(machine, table):
    columns = table.drop(columns=["Time", "Mode"], errors="ignore").to_numpy().T
    return dict(zip(["state", "components", "novelty", "alarm"], machine(*columns), strict=False))


def timed(**columns):
    return pd.DataFrame(columns).rename_axis("Time").reset_index()


@pytest.fixture(scope="module")
def unit(tmp_path_factory):
    opened, data = loaded(tmp_path_factory.mktemp("unit"), unit_log(2000))
    outcome = opened.study.fit(opened.config, data)
    return outcome, Model(to_onnx(outcome.models[0], "unit").SerializeToString())


def ask(question, unit, table):
    return question(Query(unit[1], "model.onnx", table))


def test_the_simulated_states_are_found_again_in_later_weeks(unit):
    later = unit_log(5000, seed=1, first=2000)
    assert len(unit[0].results["states"]) == 4
    assert adjusted_rand_score(later["Mode"], ask(predict, unit, later)["state"]) > 0.99


def test_false_alarms_keep_their_rate_and_make_no_event_while_the_water_warms(unit):
    later = unit_log(5000, seed=1, first=2000)
    rows = ask(predict, unit, later)
    assert unit[0].results["drift"].keys() == {"bearing", "water"}
    assert 0.015 < rows["alarm"].mean() < 0.045
    assert rows["in_domain"].mean() > 0.99
    assert ask(monitor, unit, later) == []


def test_an_event_names_the_inputs_behind_it(unit):
    later = unit_log(1000, seed=2, first=2000)
    later.loc[200:299, RUNOUT] *= 1.3
    later.loc[600:699, [RUNOUT, PULSATION]] *= 1.4
    first, second = ask(monitor, unit, later[::-1])
    assert (first.indicator, first.level) == ("runout", "alarm")
    assert str(later["Time"][200]) <= first.start <= str(later["Time"][208])
    assert str(later["Time"][295]) <= first.end <= str(later["Time"][308])
    assert set(second.indicator.split("+")) == {"runout", "pulsation"}


def test_a_frozen_or_missing_sensor_is_an_event_and_never_health(unit):
    later = unit_log(600, seed=2, first=2000)
    later.loc[100:105, PULSATION] = np.nan
    later.loc[400:499, RUNOUT] = 80.0
    events = [(event.indicator, event.level) for event in ask(monitor, unit, later)]
    assert events == [("pulsation", "no_data"), ("runout", "no_data")]


def test_values_either_side_of_the_limit_get_one_verdict_in_python_and_in_onnx(unit):
    model = unit[0].models[0]
    rows = [np.repeat(values[:1], 2) for values in model.examples]
    low, high = rows[3][0], 2 * rows[3][0]
    while high - low > 1e-9:
        rows[3][:] = middle = (low + high) / 2
        low, high = (low, middle) if model.reference(*rows)[3][0] else (middle, high)
    rows[3][:] = low - 1e-9, high + 1e-9
    assert unit[1](dict(zip(INPUTS, rows, strict=True)))["alarm"].tolist() == [False, True]


def test_a_wild_value_gives_finite_outputs_and_a_nan_is_never_healthy(unit):
    rows = dict(zip(INPUTS, (values[:3].copy() for values in unit[0].models[0].examples), strict=True))
    rows["runout"][:] = 1e300, -1e300, np.nan
    outputs = unit[1](rows)
    assert all(np.isfinite(values[:2]).all() for values in outputs.values())
    assert outputs["alarm"].all()
    assert not outputs["in_domain"].any()


def test_an_event_needs_lasting_or_gross_alarms_and_crosses_no_gap():
    novelty, whole = np.zeros(60), np.zeros(60, int)
    novelty[3], novelty[20:26], novelty[50:52] = 100, 1.5, 4
    assert np.flatnonzero(lasting(novelty, 5, whole)).tolist() == [24, 25, 51]
    assert not lasting(novelty, 5, np.digitize(np.arange(60), [23, 51])).any()
    assert np.flatnonzero(lasting(novelty[:25], 5, whole[:25])).tolist() == [24]


def test_another_seed_and_order_of_columns_give_the_same_states_and_signs(unit, tmp_path):
    machine = machine_of(tmp_path, unit_log(2000), inputs=dict(reversed(INPUTS.items())), seed=7)
    np.testing.assert_allclose(
        machine.clustering.pca.loadings_[::-1], list(unit[0].results["loadings"].values())
    )
    assert machine.selection.winner == unit[0].winner
    assert np.mean(machine.clustering.healthy.groups == ask(predict, unit, unit_log(2000))["state"]) > 0.99


def test_stated_drift_replaces_the_estimate(tmp_path):
    machine = machine_of(tmp_path, unit_log(1000), drift={"water": 0, "bearing": 5}, states=3)
    assert machine.clustering.count == 3
    assert answers(machine, unit_log(200, 1, first=3000))["alarm"].all()
    assert 5 < machine.noticed()[5] < 10


def test_a_state_that_was_visited_once_is_healthy_and_the_gap_between_states_is_not(tmp_path):
    random, centres = np.random.default_rng(0), np.array([[0, 0, 0], [12, 0, 0], [0, 12, 12]])
    x = np.repeat(centres, [600, 100, 300], axis=0) + random.normal(size=(1000, 3))
    machine = machine_of(tmp_path, timed(a=x[:, 0], b=x[:, 1], c=x[:, 2]))
    assert machine.clustering.count == 3
    assert machine(*(centres[1] + random.normal(size=(500, 3))).T)[3].mean() < 0.1
    assert machine(*(centres[2] / 2 + random.normal(size=(500, 3))).T)[3].mean() > 0.95


def test_a_range_of_load_is_one_state_in_which_a_broken_relation_is_novel(tmp_path):
    noise, load = np.random.default_rng(0).normal(size=(4, 1500)), np.sin(np.arange(1500) / 40)
    table = timed(
        a=load + 0.03 * noise[0], b=2 * load + 0.05 * noise[1], c=0.03 * noise[2] - load, d=noise[3]
    )
    machine = machine_of(tmp_path, table)
    assert (machine.clustering.count, machine.selection.winner) == (1, "t2-q")
    assert answers(machine, table.assign(a=table["a"] + 0.25))["alarm"].mean() > 0.95


def test_noise_in_many_inputs_makes_no_states(tmp_path):
    random = np.random.default_rng(0)
    x = np.repeat(1.5 * random.normal(size=(3, 150)), 200, axis=0) + random.normal(size=(600, 150))
    opened, data = loaded(tmp_path, pd.DataFrame(x).add_prefix("band "))
    assert np.bincount(Clustering.of(opened.config, data).healthy.groups).tolist() == [0, 200, 200, 200]


def test_a_coarse_sensor_makes_no_states(tmp_path):
    noise = np.random.default_rng(0).normal(size=(2, 600))
    assert machine_of(tmp_path, timed(a=noise[0], b=np.round(31.5 + 0.3 * noise[1]))).clustering.count == 1


def test_a_frozen_sensor_and_a_wild_row_are_left_out_but_a_constant_speed_is_not(tmp_path):
    noise = np.random.default_rng(0).normal(size=(2, 500))
    noise[0, 100:160], noise[1, 300] = 0.5, 8000
    with capture_notes() as notes:
        machine = machine_of(tmp_path, timed(level=noise[0], pressure=noise[1], speed=np.full(500, 150.0)))
    assert len(machine.clustering.healthy.rows) == 439
    assert ["frozen" in str(note) for note in notes if '"level"' in str(note)] == [True]
    assert "N701" in codes(notes)
    assert not any("speed" in str(note) for note in notes)
    assert machine(np.zeros(2), np.zeros(2), np.array([150.1, 165.0]))[3].tolist() == [False, True]


@pytest.mark.parametrize("candidate", ["t2-q", "som", "autoencoder"])
def test_each_candidate_exports_from_a_table_without_time(candidate, tmp_path):
    marks = pd.read_csv(public_data("factor-tables") / "hsb2.csv")
    options = {"epochs": 3} if candidate == "autoencoder" else {}
    opened, data = loaded(tmp_path, marks, candidates={candidate: options}, map={"columns": 5, "rows": 3})
    outcome = opened.study.fit(opened.config, data)
    assert outcome.winner == candidate
    assert outcome.results["loadings"]["read"] == pytest.approx([0.858], abs=6e-4)
    model = Model(to_onnx(outcome.models[0], "marks").SerializeToString())
    rows = predict(Query(model, "model.onnx", marks))
    assert rows["components_1"].var() == pytest.approx(3.381, abs=6e-4)
    assert rows["alarm"].mean() < 0.05


def test_faulty_studies_are_refused_with_the_cause(tmp_path):
    with refused("E700", "log.csv", "30 sound"):
        loaded(tmp_path, unit_log(30))
    with refused("E402", '"a"'):
        loaded(tmp_path, timed(a=np.ones(99), b=np.ones(99)))
    with refused("E307", '"oil"'):
        loaded(tmp_path, unit_log(99), drift={"oil": 5})
    with refused("E307", '"state"'):
        loaded(tmp_path, unit_log(99), inputs={"state": "Mode", "power": "Power"})
    with refused("E307", "never exported"):
        loaded(tmp_path, unit_log(99), candidates=["fixed-limits"])
    with capture_notes() as notes:
        loaded(tmp_path, unit_log(99), false_alarm_rate=0.001)
    assert "W702" in codes(notes)
