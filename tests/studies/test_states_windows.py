"""The candidates of `states` that look at a window of rows, and the `history` that they need."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import IsolationForest

from hydroml.journal import capture_notes
from hydroml.lifecycle.export.onnx_file import to_onnx
from hydroml.simulate.machine_states import unit_log
from hydroml.studies.out_of_fold import Version
from hydroml.studies.query import Query
from hydroml.studies.states.answers import model_rows, monitor, predict
from hydroml.studies.states.scoring import FALSE, MISSED, scorer
from hydroml.studies.study_file import open_study
from hydroml_serve.models.model import Model
from hydroml_serve.monitoring.rules import rule_for
from hydroml_serve.monitoring.watch import Watch
from support import codes, refused

POWER, RUNOUT, VIBRATION = "Power [MW]", "Shaft runout [um]", "Guide bearing vibration [mm/s]"
INPUTS = {"power": POWER, "vibration": VIBRATION, "runout": RUNOUT}
KEYS = {"study": "states", "name": "unit", "time": "Time", "inputs": INPUTS, "map": {"columns": 6, "rows": 6}}
HEALTHY, LATER = unit_log(1500), unit_log(3000, seed=1, first=1500)


class Trained:
    def __init__(self, table, **keys):
        opened = open_study(KEYS | keys, data=table)
        self.outcome = opened.study.fit(opened.config, opened.study.load(opened.config))
        self.model = Model(to_onnx(self.outcome.models[0], "unit").SerializeToString())

    def predict(self, table):
        return predict(Query(self.model, "model.onnx", table))

    def monitor(self, table):
        return monitor(Query(self.model, "model.onnx", table))


def columns(table):
    return {name: table[title].to_numpy() for name, title in INPUTS.items()}


@pytest.fixture(scope="module")
def windowed():
    return Trained(HEALTHY, candidates=["state-limits", "moving-mean"])


@pytest.fixture(scope="module")
def plain():
    return Trained(HEALTHY, candidates=["state-limits"])


def test_the_moving_mean_wins_and_finds_a_shift_that_single_rows_hide(windowed, plain):
    later = LATER[:600].copy()
    later.loc[200:399, RUNOUT] *= 1.12  # two standard deviations
    assert windowed.outcome.winner == "moving-mean"
    assert plain.predict(later)["alarm"][210:400].mean() < 0.5
    assert windowed.predict(later)["alarm"][210:400].mean() > 0.85
    assert {event.indicator for event in windowed.monitor(later)} == {"runout"}


def test_healthy_rows_keep_the_rate_and_make_no_event_even_with_wild_values(windowed):
    later = LATER.copy()
    assert 0.015 < windowed.predict(later)["alarm"].mean() < 0.045
    assert 0.015 < windowed.model(columns(later))["alarm"].mean() < 0.045  # without a history
    later.loc[100:1000:100, RUNOUT] = 1e4
    assert windowed.monitor(later) == []


def test_predict_answers_as_the_event_engine_does_across_gaps_and_missing_values(windowed):
    later = LATER[:300].drop([*range(100, 120), 150, 151])
    later[RUNOUT] *= 1.12
    later.loc[200, POWER] = np.nan
    watch = Watch(rule_for(windowed.model.card), windowed.model)
    seconds = (later["Time"] - later["Time"][0]).dt.total_seconds().to_numpy()
    stepped = [row.get("novelty", np.nan) for row in watch.take(seconds, columns(later))]
    found = windowed.predict(later.sample(frac=1, random_state=0)).sort_index()
    np.testing.assert_allclose(found["novelty"], stepped)
    alone = pd.Series(windowed.model(columns(later))["novelty"], later.index)
    np.testing.assert_allclose(found["novelty"][[0, 120, 201]], alone[[0, 120, 201]])
    assert (found["novelty"] > alone).mean() > 0.5
    assert not any(title.startswith("history") for title in found)
    for_explain = model_rows(Query(windowed.model, "model.onnx", later))
    assert [later.index[rows.places[0]] for rows in for_explain] == [0, 120, 201]


def test_no_answer_depends_on_a_later_row(windowed):
    later = LATER[:200].assign(**{RUNOUT: 1.12 * LATER[RUNOUT]})
    later.loc[50:, "Time"] = later["Time"][49] + pd.to_timedelta(np.arange(1, 151), "s")
    pd.testing.assert_frame_equal(windowed.predict(later)[:50], windowed.predict(later[:50]))


def test_a_table_without_times_or_with_another_step_gets_a_note(windowed):
    later = LATER[:200].assign(**{RUNOUT: 1.12 * LATER[RUNOUT]})
    with capture_notes() as notes:
        found = windowed.predict(later.drop(columns="Time"))
        windowed.monitor(later[::6])
    np.testing.assert_allclose(found["novelty"], windowed.model(columns(later))["novelty"])
    assert {"N719", "W720"} <= set(codes(notes))


def test_a_foreign_or_spoilt_history_is_ignored_and_rows_of_a_batch_stay_apart(windowed):
    faulty, history = columns(LATER[:12].assign(**{RUNOUT: 1.2 * LATER[RUNOUT]})), {}
    for row in range(12):
        answer = windowed.model({name: own[[row]] for name, own in faulty.items()} | history)
        history = {"history": answer["history"]}
    histories = np.repeat(history["history"], 5, axis=0)
    histories[1] = histories[1].astype(np.float32)
    histories[2, 0], histories[3, -1], histories[4] = 7, np.nan, 0
    row = columns(LATER.loc[[12] * 5])
    answer, cold = windowed.model(row | {"history": histories}), windowed.model(row)
    assert answer["alarm"].tolist() == [True, True, False, False, False]
    np.testing.assert_array_equal(answer["history"][2:], cold["history"][2:])
    assert not windowed.model(row | {"power": np.full(5, np.nan)})["history"].any()


def test_the_gate_credits_a_window_with_the_shifts_that_it_notices(windowed, plain):
    rows = windowed.outcome.record
    ours, theirs = (scorer(Version({"": own.model}, rows), rows) for own in (windowed, plain))
    assert np.mean(ours[MISSED] ** 2) < np.mean(theirs[MISSED] ** 2) - 0.05
    np.testing.assert_array_equal(ours[FALSE], windowed.predict(HEALTHY)["alarm"])
    # With a gap after most rows, the window has little to add.
    steps = np.resize([1, 1, 1000], len(rows))
    apart = replace(rows, healthy_at=np.cumsum(steps) * 1.0)
    assert scorer(Version({"": windowed.model}, rows), apart)[MISSED].mean() > ours[MISSED].mean()


def test_windows_compete_by_default_only_in_a_table_with_times():
    def lineup(**keys):
        return open_study(KEYS | keys, data=HEALTHY).config.lineup

    assert "moving-mean" in lineup()
    assert "moving-mean" not in lineup(time=None)
    assert "moving-mean" in lineup(time=None, candidates=["moving-mean"])
    with refused("E307", '"history"'):
        lineup(inputs={"history": POWER, "runout": RUNOUT})


@pytest.mark.slow
def test_a_search_tunes_the_window_and_the_history_has_room_for_the_longest():
    search = {"trials": 4, "moving-mean": {"window": [2, 8, 200]}}
    tuned = Trained(HEALTHY[:600], candidates=["moving-mean"], search=search)
    assert tuned.model.card.extras["window"]["used"] == 8
    assert tuned.model.inputs["history"].shape[1] == 2 + 199 * 3


@pytest.mark.slow
def test_a_users_winner_takes_the_history_of_a_windowed_rival_and_ignores_it():
    own = {"forest": IsolationForest(n_estimators=10)}
    opened = open_study(KEYS | {"candidates": ["moving-mean", "forest"]}, data=HEALTHY[:300], candidates=own)
    opened.config._lineup["moving-mean"] = replace(opened.config.lineup["moving-mean"], may_win=False)
    outcome = opened.study.fit(opened.config, opened.study.load(opened.config))
    model = Model(to_onnx(outcome.models[0], "unit").SerializeToString())
    assert (outcome.winner, "history" in model.inputs) == ("forest", True)
    found = predict(Query(model, "model.onnx", LATER[:50]))
    np.testing.assert_allclose(found["novelty"], model(columns(LATER[:50]))["novelty"])


def swinging(rows, period, seed):
    """Two levels that swing together, and one that is noise."""
    noise, angle = np.random.default_rng(seed).normal(size=(3, rows)), 2 * np.pi * np.arange(rows) / period
    levels = np.sin(angle) + 0.05 * noise[0], np.cos(angle) + 0.05 * noise[1], noise[2]
    return pd.DataFrame({"Time": np.arange(rows)} | dict(zip(INPUTS.values(), levels, strict=True)))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "options"), [("forecaster", {}), ("conv-autoencoder", {"epochs": 6})])
def test_a_new_rhythm_inside_the_usual_range_is_noticed(name, options):
    trained = Trained(swinging(600, 47, 0), candidates={name: options}, states=1)
    faster = swinging(300, 7, 1)
    assert trained.model(columns(faster))["alarm"].mean() < 0.05
    assert trained.predict(faster)["alarm"][20:].all()
    assert trained.predict(swinging(1000, 47, 2))["alarm"].mean() < 0.06
