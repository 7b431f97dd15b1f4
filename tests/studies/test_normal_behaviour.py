"""The study on a simulated unit, whose faults are known, and on a real one."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.tree import DecisionTreeRegressor

import hydroml
from hydroml.journal import capture_notes
from hydroml.lifecycle.export.onnx_file import stamp, to_onnx
from hydroml.lifecycle.gate.rule import decide
from hydroml.selection.cross_validation import cross_validate
from hydroml.simulate.thermal import INPUTS, OUTPUTS, unit_log
from hydroml.studies.normal_behaviour import STUDY
from hydroml.studies.normal_behaviour.candidates import BehaviourProblem
from hydroml.studies.out_of_fold import Version
from hydroml.studies.query import Query
from hydroml.studies.study_file import open_study
from hydroml_serve.models.card import ModelCard
from hydroml_serve.models.model import Model
from hydroml_serve.monitoring.rules import rule_for
from hydroml_serve.monitoring.watch import Watch
from long_logs import assert_judged_as_row_by_row
from support import codes, public_data, refused

pytestmark = pytest.mark.slow

KEYS = {"study": "normal-behaviour", "name": "unit", "time": "Time", "inputs": INPUTS, "outputs": OUTPUTS}
HEALTHY, LATER = unit_log(40, 0, 90), unit_log(10, 1, 130)
HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
ONSET = LATER.Time[0] + 3 * DAY


class Fitted:
    """A study's model as its ONNX file, without MLflow."""

    def __init__(self, log, parent=None, own=None, study=KEYS, **keys):
        config = open_study(study, {"candidates": ["lags-linear"]} | keys, data=log, candidates=own).config
        data = STUDY.load(config)
        self.outcome = STUDY.fit(STUDY.link(config, lambda name: parent.model), data)
        (spec,) = self.outcome.models
        stamp(proto := to_onnx(spec, "unit"), spec.carded(ModelCard(name="unit", study="normal-behaviour")))
        self.model, self.outputs = Model(proto.SerializeToString()), self.outcome.results["outputs"]
        self.version = Version({"": self.model}, self.outcome.record)

    def predict(self, log):
        return STUDY.predict(Query(self.model, Path("unit"), log))

    def events(self, log):
        return STUDY.monitor(Query(self.model, Path("unit"), log))

    def error(self, log):
        return np.sqrt(
            np.mean((self.predict(log)[list(OUTPUTS)] - log[list(OUTPUTS.values())].values)[144:] ** 2)
        )


@pytest.fixture(scope="module")
def unit():
    return Fitted(HEALTHY, limits={"winding": {"alarm": 110, "trip": 120}})


def raised(size, *names, log=LATER):
    return log.assign(**{OUTPUTS[name]: log[OUTPUTS[name]] + size * (log.Time >= ONSET) for name in names})


def test_stepping_the_file_equals_predict_and_later_samples_change_no_earlier_answer(unit):
    log = LATER[:300]
    whole, history = unit.predict(log), {}
    for row, elapsed in enumerate(log.Time.diff().dt.total_seconds().fillna(0)):
        sample = {name: log[title].to_numpy()[[row]] for name, title in INPUTS.items()}
        answer = unit.model(sample | {"elapsed": np.array([elapsed])} | history)
        history = {"history": answer.pop("history")}
        assert {name: value[0] for name, value in answer.items()} == whole.loc[row, list(answer)].to_dict()
    changed = log.assign(**{INPUTS["power"]: np.where(log.index < 200, log[INPUTS["power"]], 7.0)})
    pd.testing.assert_frame_equal(unit.predict(changed)[:200], whole[:200])
    assert (unit.predict(changed).winding != whole.winding)[200:].all()


def test_predict_keeps_the_tables_rows_and_their_order(unit):
    log = LATER[:100].copy()
    log.loc[40, INPUTS["air"]] = np.nan
    answers = unit.predict(pd.concat([log, log[70:71]])[::-1].reset_index(drop=True))
    np.testing.assert_allclose(answers.winding[:0:-1], unit.predict(log).winding, rtol=1e-12)
    assert answers.winding.isna().sum() == 1
    with refused("E333", "Time"):
        unit.predict(log.drop(columns="Time"))
    with refused("E333", "Time"):
        unit.events(log.drop(columns="Time"))


def test_after_a_gap_it_says_how_long_it_is_unsure_and_does_not_warn(unit):
    log = LATER[~LATER.Time.between(ONSET, ONSET + 9 * HOUR)]
    answers = unit.predict(log)
    for start in log.index[0], log.index[log.Time > ONSET][0]:
        sure = log.Time[(log.index >= start) & (answers.unsure_for == 0)].iloc[0]
        assert 0 <= (sure - log.Time[start]).total_seconds() - answers.unsure_for[start] < 1900
        assert answers.winding_low[start] < log[OUTPUTS["winding"]][start] < answers.winding_high[start]
    assert unit.events(log) == []


@pytest.mark.parametrize("spoil", [lambda own: own + 1, lambda own: np.where(own > 0.5, own, np.nan)])
def test_a_history_from_another_version_or_with_nan_gives_a_cold_start(unit, spoil):
    sample = {name: LATER[title].to_numpy()[:1] for name, title in INPUTS.items()} | {
        "elapsed": np.full(1, 600.0)
    }
    cold = unit.model(sample)
    assert unit.model(sample | {"history": cold["history"]})["unsure_for"] < cold["unsure_for"]
    np.testing.assert_equal(unit.model(sample | {"history": spoil(cold["history"])}), cold)


@pytest.mark.parametrize(
    ("size", "names"),
    [
        (2, ["thrust_bearing"]),
        (-2, ["guide_bearing"]),
        (2, ["core"]),
        (5, ["winding", "core"]),
        (-4, list(OUTPUTS)),
    ],
)
def test_an_event_names_the_sensor_or_the_group_and_gives_the_size(unit, size, names):
    (event,) = unit.events(raised(size, *names))
    assert (event.indicator, event.level) == ("+".join(names), "warning")
    assert ONSET < pd.Timestamp(event.start) < ONSET + 4 * HOUR
    assert event.peak == pytest.approx(size, rel=0.3)


def test_twice_the_smallest_change_is_found_and_a_fifth_of_it_is_not(unit):
    smallest = unit.outputs["thrust_bearing"]["smallest_change"]
    small, large = (
        sum((pd.Timestamp(own.end) - pd.Timestamp(own.start)) / DAY for own in unit.events(log))
        for log in (raised(times * smallest, "thrust_bearing") for times in (0.2, 2))
    )
    assert (small < 1, large > 6) == (True, True)  # of the seven days


def test_one_wild_sample_passes_a_fixed_limit_but_gives_no_warning(unit):
    log = LATER.copy()
    log.loc[600, OUTPUTS["winding"]] = 150
    log.loc[700:720, OUTPUTS["core"]] = np.nan
    assert [(own.indicator, own.level) for own in unit.events(log)] == [
        ("winding", "trip"),
        ("core", "no_data"),
    ]


def test_another_season_is_in_the_domain_and_a_runaway_is_not(unit):
    winter = unit_log(30, 2, 365)
    winter.loc[2000:2002, INPUTS["speed"]] = 500
    events = unit.events(winter)
    assert [(own.indicator, own.level) for own in events if own.level != "warning"] == [
        ("speed", "out_of_domain")
    ]
    assert len(events) <= 1 + 2


def test_a_drift_of_a_fifth_of_a_kelvin_a_day_is_found_before_three(unit):
    events = unit.events(raised(0.2 * (LATER.Time - ONSET) / DAY, "guide_bearing"))
    assert events[-1].indicator == "guide_bearing"
    assert 0 < events[-1].peak < 3


def test_a_restart_of_the_server_changes_no_event(unit):
    log, saved = raised(2, "thrust_bearing")[:700], None
    seconds = (log.Time - pd.Timestamp(0)).dt.total_seconds().to_numpy()
    for rows in np.array_split(np.arange(len(log)), 30):
        watch = Watch(rule_for(unit.model.card), unit.model, saved)
        watch.take(
            seconds[rows], {name: log[title].to_numpy()[rows] for name, title in (INPUTS | OUTPUTS).items()}
        )
        saved = watch.saved()
    ((found,), (expected,)) = watch.events.open.values(), unit.events(log)
    assert str(pd.Timestamp(found.start, unit="s")) == expected.start
    assert found.peak == pytest.approx(expected.peak, rel=1e-9)


@pytest.mark.parametrize("step", [10, 600])
def test_a_long_log_with_faults_gaps_and_holes_is_judged_as_row_by_row(unit, step):
    log = raised(3, "winding", "core", log=raised(0.5 * (LATER.Time - ONSET) / DAY, "guide_bearing"))
    values = {name: log[title].to_numpy(float, copy=True) for name, title in (INPUTS | OUTPUTS).items()}
    values["winding"][900:] -= 3
    values["winding"][1300], values["core"][700:720], values["air"][[300, 800, 801]] = 150, np.nan, np.nan
    values["river"][1000:1040] = values["river"][1000]
    seconds = np.cumsum(np.where(np.arange(len(log)) == 1100, 7200.0, step))
    assert_judged_as_row_by_row(unit.model, seconds, values, most_judged=0.25)


def test_each_output_has_its_winner_and_a_users_regressor_is_exported():
    power = HEALTHY[INPUTS["power"]][:1500]
    log = HEALTHY[:1500].assign(Flow=np.where(power > 25, 9.0, 3.0))
    log.loc[::3, OUTPUTS["core"]] = np.nan
    fitted = Fitted(
        log,
        own={"tree": DecisionTreeRegressor(max_depth=3)},
        outputs={"core": "Core", "flow": "Flow"},
        candidates=["lags-linear", "tree"],
    )
    assert [own["winner"] for own in fitted.outputs.values()] == ["lags-linear", "tree"]
    np.testing.assert_allclose(fitted.predict(log[:300]).flow, log.Flow[:300], rtol=1e-5)


@pytest.mark.parametrize("name", ["linear", "lags-trees", "state-space", "tcn", "gru"])
def test_each_candidate_exports_and_the_history_keeps_its_length(unit, name):
    options = {"linear": {}, "lags-trees": {"trees": 3}}.get(name, {"epochs": 1})
    fitted = Fitted(HEALTHY[:300], candidates={name: options})
    assert {own["winner"] for own in fitted.outputs.values()} == {name}
    assert fitted.model.inputs["history"] == unit.model.inputs["history"]


def test_a_held_out_blocks_measurements_do_not_steer_the_network():
    config = open_study(KEYS, {"candidates": {"thermal": {"epochs": 1}}}, data=HEALTHY[:400]).config
    data = STUDY.load(config)
    held = BehaviourProblem(config, data).split.folds == 2
    before, after = (
        cross_validate(BehaviourProblem(config, own), {"net": config.lineup["thermal"]})[0][
            "net"
        ].fit.held_out
        for own in (data, replace(data, values=data.values | {"core": data.values["core"] + 20 * held}))
    )
    np.testing.assert_array_equal(before[held], after[held])
    assert not np.allclose(before[~held], after[~held])


def test_three_days_of_a_sister_in_other_units_and_order_suffice_with_start_from(unit):
    sister = unit_log(33, 3, 130, sister=True)
    days, later = sister[sister.Time < sister.Time[0] + 3 * DAY], sister[-1500:]
    renamed = days.assign(**{"P [kW]": 1000 * days[INPUTS["power"]]})
    inputs = dict(reversed((INPUTS | {"power": "P"}).items()))
    adapted = Fitted(renamed, unit, start_from="unit", inputs=inputs, candidates={"adapted": {"epochs": 4}})
    assert adapted.error(later) < 0.7 * Fitted(days).error(later)
    assert adapted.error(later) < 0.2 * unit.error(later)
    with refused("E335", "winding"):
        Fitted(days, unit, start_from="unit", outputs=["Core"])
    with refused("E336", "power", "MW"):
        Fitted(days, unit, start_from="unit", inputs=INPUTS | {"power": "Speed", "speed": "Power"})


def test_the_gate_takes_a_model_with_memory_and_refuses_one_that_learned_a_fault(unit):
    both = pd.concat([HEALTHY[-1500:], LATER], ignore_index=True)
    weak = Fitted(HEALTHY[-1500:], candidates=["linear"])
    assert decide(STUDY, weak.version, Fitted(both).version).promoted
    faulty = Fitted(pd.concat([HEALTHY, raised(3, "thrust_bearing")], ignore_index=True))
    verdict = decide(STUDY, unit.version, faulty.version)
    assert (verdict.promoted, verdict.events[0].indicator) == (False, "thrust_bearing")


def test_healthy_cuts_the_log_and_a_short_one_is_warned_of():
    with capture_notes() as notes:
        fitted = Fitted(HEALTHY, healthy=["2025-04-03", "2025-04-06 12:00"])
    assert fitted.outcome.results["rows"] == HEALTHY.Time.between("2025-04-03", "2025-04-06 11:59").sum()
    assert "W338" in codes(notes)


@pytest.mark.parametrize(
    ("keys", "log", "code"),
    [
        ({"healthy": [None, 5]}, HEALTHY, "E332"),
        ({"healthy": [None, "2020-01-01"]}, HEALTHY, "E700"),
        ({}, HEALTHY.assign(**{OUTPUTS["core"]: 40.0}), "E402"),
        ({}, HEALTHY.assign(**{OUTPUTS["core"]: HEALTHY[OUTPUTS["core"]][:50]}), "E330"),
        ({}, HEALTHY.assign(**{OUTPUTS["core"]: HEALTHY[OUTPUTS["core"]][:500]}), "E331"),
    ],
)
def test_a_log_that_cannot_be_learned_is_refused(keys, log, code):
    with refused(code):
        STUDY.load(open_study(KEYS, keys, data=log).config)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"inputs": {"other": OUTPUTS["core"]}}, "follow its faults"),
        ({"limits": {"oil": {"alarm": 3}}}, "oil"),
        ({"candidates": ["adapted"]}, "start_from"),
        ({"healthy": ["1 October", None]}, "2025-10-01"),
    ],
)
def test_a_study_file_that_contradicts_itself_is_refused(keys, words):
    with pytest.raises(hydroml.InputError, match=words):
        open_study(KEYS, keys, data=HEALTHY)


def test_on_a_real_unit_it_finds_the_bearings_fall_and_three_kelvin_on_one_of_them():
    folder = public_data("plant-scada")
    fitted = Fitted(None, study=folder / "normal-behaviour.yaml")
    log = pd.read_csv(folder / "log.csv", parse_dates=["data_hora"]).query(
        "'20250929' < data_hora < '20251012'"
    )
    warnings = [event for event in fitted.events(log) if event.level == "warning"]
    assert min(event.start for event in warnings) > "2025-10-06"
    assert any(own.indicator == "thrust_bearing+guide_bearing" and own.peak < -5 for own in warnings)
    first = fitted.events(
        log.assign(temp_manc_esc_comb=log.temp_manc_esc_comb + 3 * (log.data_hora > "20251002"))
    )[0]
    assert (first.indicator, "2025-10-02" < first.start < "2025-10-02 12") == ("thrust_bearing", True)
