import subprocess
import sys
from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest
import soundfile
import yaml

from hydroml.journal import capture_notes
from hydroml.lifecycle.export.onnx_file import stamp, to_onnx
from hydroml.report.figures import save_plot
from hydroml.simulate import vibration
from hydroml.studies.query import Query
from hydroml.studies.study_file import open_study
from hydroml.studies.vibration_map import STUDY
from hydroml.studies.vibration_map.selection import fit_maps
from hydroml_serve.models.card import ModelCard
from hydroml_serve.models.model import Model
from support import Server, codes, public_data, refused

SETTINGS = {
    "study": "vibration-map",
    "name": "unit",
    "data": "log.csv",
    "time": "time",
    "inputs": {"head": "head", "opening": "opening"},
    "outputs": {"rope": "rope", "overall": "overall"},
    "candidates": ["thin-plate-spline"],
}


def unit_log(rows=400, **options):
    return pd.DataFrame(vibration.unit_log(rows, **options))


def loaded(folder, log, **settings):
    log.to_csv(folder / "log.csv", index=False)
    (folder / "study.yaml").write_text(yaml.safe_dump(SETTINGS | settings, sort_keys=False))
    config = open_study(folder / "study.yaml").config
    return config, STUDY.load(config)


class Published:
    def __init__(self, folder, log, **settings):
        with capture_notes() as self.notes:
            self.outcome = STUDY.fit(*loaded(folder, log, **settings))
        proto = to_onnx(self.outcome.models[0], "unit")
        stamp(proto, self.outcome.models[0].carded(ModelCard(name="unit", study="vibration-map")))
        self.folder, self.path = folder, folder / "models" / "unit" / "1" / "model.onnx"
        self.path.parent.mkdir(parents=True)
        self.path.write_bytes(proto.SerializeToString())
        self.model = Model(self.path)

    def __call__(self, log):
        return self.model(
            {name: np.array(log[name], dtype=float) for name in self.model.inputs if name in log}
        )

    def events(self, data, *levels):
        rows = map(astuple, STUDY.monitor(Query(self.model, self.path, data)))
        events = pd.DataFrame(rows, columns=["start", "end", "indicator", "level", "peak"])
        return events[events.level.isin(levels)] if levels else events


def stop(log, rows):
    log.loc[rows, "opening"] = 0
    log.loc[rows, ["rope", "overall"]] = 0.01


@pytest.fixture(scope="module")
def unit(tmp_path_factory):
    log = unit_log(3000).assign(speed=500.0)
    stop(log, range(100, 160))
    settings = {
        "inputs": {"head": "head", "speed": "speed", "opening": "opening"},
        "limits": {"overall": {"alarm": 3.2, "trip": 4.5, "avoid": 1.9}},
    }
    return Published(tmp_path_factory.mktemp("unit"), log, **settings)


def later(rows, seed=1):
    """Without times, so that an event's ends are row numbers, and well inside the range."""
    log = unit_log(rows, seed=seed).drop(columns="time").assign(speed=500.0)
    return log[log["head"].between(294, 326) & log.opening.between(26, 84)].reset_index(drop=True)


def test_the_map_is_within_three_per_cent_and_its_interval_holds_95(unit):
    log = later(5000)
    answer = unit(log)
    for name in "rope", "overall":
        truth = vibration.LEVELS[name](log["head"], log.opening)
        assert np.median(np.abs(answer[name] / truth - 1)) < 0.03
        assert 0.93 < log[name].between(answer[f"{name}_low"], answer[f"{name}_high"]).mean() < 0.98


def test_limits_are_the_papers_multiples_capped_by_the_fixed_ones(unit):
    answer = unit(later(500))
    np.testing.assert_allclose(answer["rope_alarm"], 1.9 * answer["rope_high"], rtol=1e-12)
    np.testing.assert_allclose(answer["rope_trip"], 3 * answer["rope_high"], rtol=1e-12)
    np.testing.assert_allclose(answer["overall_alarm"], np.minimum(1.9 * answer["overall_high"], 3.2))
    assert answer["overall_trip"].max() == 4.5


def test_outputs_stay_finite_far_outside_and_another_speed_is_out_of_domain(unit):
    answer = unit({"head": [1e300, 310, 310], "opening": [-1e300, 60, 60], "speed": [500, 400, 500]})
    assert all(np.isfinite(values).all() for values in answer.values())
    assert answer["in_domain"].tolist() == [False, False, True]


def test_the_regions_to_avoid_are_the_rope_and_the_low_head_at_part_load(unit):
    rope, overall = unit.outcome.results["regions"]
    assert rope["ranges"]["opening"][0] < 37 < 45 < rope["ranges"]["opening"][1] < 60
    assert (overall["threshold"], overall["basis"]) == (1.9, "limit")
    assert vibration.overall(*map(np.array, overall["peak_at"].values())) > 2
    assert unit.outcome.results["periods"]["regions"] == []


def test_health_is_quiet_and_a_lasting_rise_of_a_fifth_warns_within_50_samples(unit):
    log = later(12_000)[:5200].copy()
    log.loc[5000:, "rope"] *= 1.2
    (event,) = unit.events(log, "warning", "alarm", "trip").itertuples()
    assert (event.indicator, event.level, event.end) == ("rope", "warning", 5199)
    assert 5000 <= event.start < 5050


def test_a_warning_does_not_cross_a_gap(unit):
    log = later(600)[:200].assign(time=lambda log: log.index + 1000 * (log.index >= 100))
    log.rope *= 1.3
    first, second = unit.events(log, "warning").itertuples()
    assert first.end == 99
    assert second.start > 1102


def test_a_warning_runs_on_through_a_moment_out_of_domain(unit):
    log = later(600)[:200].copy()
    log.rope *= 1.3
    log.loc[100:102, "head"] = 250
    assert unit.events(log)[["end", "level"]].to_numpy().tolist() == [
        [199, "warning"],
        [102, "out_of_domain"],
    ]


def test_a_log_ten_times_as_fast_needs_the_same_time_to_warn(unit):
    log = later(1000)[:400].assign(time=pd.date_range("2026-01-01", periods=400, freq="min"))
    log.rope *= 1.2
    (event,) = unit.events(log, "warning").itertuples()
    assert "2026-01-01 01:30" < event.start < "2026-01-01 05:00"


def test_a_value_either_side_of_a_limit_has_one_verdict_in_python_onnx_and_http(unit):
    log = later(100)[:8].copy()
    inputs = {name: log[name].to_numpy() for name in ("head", "speed", "opening")}
    # Every front reads its limits from the file; the estimators agree with that to the export's tolerance.
    alarm, trip = unit(log)["rope_alarm"], unit(log)["rope_trip"]
    np.testing.assert_allclose(
        unit.outcome.models[0].reference(*inputs.values(), *np.ones((2, 8)))[3:5],
        [alarm, trip],
        rtol=1e-6,
    )
    log["rope"] = np.where(log.index < 4, alarm, trip) * np.tile([1 - 1e-12, 1 + 1e-12], 4)
    with Server(unit.folder / "models") as server:
        answers = (
            unit(log.assign(rope_measured=log.rope)),
            server.infer("unit", **inputs, rope_measured=log.rope.to_numpy()),
        )
        assert "alarm" not in server.infer("unit", **inputs)
        outside = {"head": [250, 250], "speed": [500, 500], "opening": [60, 60], "overall_measured": [3, 7]}
        assert server.infer("unit", **outside)["overall_verdict"].tolist() == [0, 2]
    for answer in answers:
        verdicts = (log.rope > answer["rope_alarm"]).astype(int) + (log.rope > answer["rope_trip"])
        assert verdicts.tolist() == answer["rope_verdict"].tolist() == [0, 1, 0, 1, 1, 2, 1, 2]
        assert (answer["alarm"].tolist(), answer["trip"].tolist()) == (list(verdicts > 0), list(verdicts > 1))
    found = unit.events(log, "alarm", "trip")[["start", "end", "level"]].to_numpy().tolist()
    assert found == [[1, 7, "trip"]]
    alone = [unit.events(log[row : row + 1], "alarm", "trip").level.tolist() for row in range(8)]
    assert alone == [[], ["alarm"], [], ["alarm"], ["alarm"], ["trip"], ["alarm"], ["trip"]]


def test_what_cannot_be_judged_is_listed_and_fixed_limits_still_hold(unit):
    log = later(1000)[:400].copy()
    log.loc[10:19, "head"] = 250
    log.loc[15, "overall"] = 5.0
    stop(log, range(50, 90))
    log.loc[100:102, "opening"] = np.nan
    log.loc[150:199, "rope"] = 0.3
    log.loc[250:252, "overall"] = 0
    log.loc[300, "rope"] = -9999
    assert unit.events(log).drop(columns="peak").to_numpy().tolist() == [
        [10, 19, "head", "out_of_domain"],
        [15, 15, "overall", "trip"],
        [50, 89, "standstill", "out_of_domain"],
        [100, 102, "opening", "no_data"],
        [150, 199, "rope", "no_data"],
        [250, 252, "overall", "no_data"],
        [300, 300, "rope", "no_data"],
    ]


def test_a_sensor_that_is_frozen_or_absent_throughout_is_not_healthy(unit):
    log = later(300)[:100].assign(rope=0.3).drop(columns="overall")
    assert unit.events(log)[["start", "end", "indicator", "level"]].to_numpy().tolist() == [
        [0, 99, "rope", "no_data"],
        [0, 99, "overall", "no_data"],
    ]
    with refused("E670", "rope"):
        unit.events(log.drop(columns="rope"))


def test_monitoring_imports_no_torch():
    code = "import sys, hydroml.studies.vibration_map; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_each_check_counts_what_it_leaves_out(tmp_path):
    log = unit_log(1000).assign(speed=500.0)
    stop(log, range(100, 130))
    log.loc[300:339, "rope"] = 0.31
    log.loc[[400, 500], "overall"] *= 8
    log.loc[600, "head"], log.loc[700, "rope"] = -9999, -1
    with capture_notes() as notes:
        data = loaded(tmp_path, log, inputs=SETTINGS["inputs"] | {"speed": "speed"})[1]
    assert data.checks == {
        "rows": 1000,
        "out_of_range": {"head": 1, "opening": 0, "speed": 0, "rope": 1, "overall": 0},
        "standstill": 30,
        "frozen": {"head": 0, "opening": 0, "speed": 0, "rope": 40, "overall": 0},
        "outliers": {"rope": 0, "overall": 2},
    }
    assert set(codes(notes)) == {"N672", "N673", "W662", "N675", "N676"}


def test_a_sensor_frozen_for_most_of_the_log_is_refused_by_name(tmp_path):
    log = unit_log()
    log.loc[75:, "rope"] = 0.3
    with refused("E692", "rope"):
        loaded(tmp_path, log)


def test_one_step_of_a_coarse_logger_is_no_outlier(tmp_path):
    log = unit_log()
    assert loaded(tmp_path, log.assign(rope=(log.rope / 5).round(1)))[1].checks["outliers"]["rope"] == 0


def test_running_without_load_is_no_standstill_unless_the_study_says_so(tmp_path):
    log = unit_log().assign(speed=500)
    log.loc[100:129, ["opening", "speed"]] = 0
    assert loaded(tmp_path, log)[1].checks["standstill"] == 0
    assert loaded(tmp_path, log, standstill={"column": "speed", "below": 10})[1].checks["standstill"] == 30


def test_local_time_newest_first_with_a_repeat_gives_the_same_rows(tmp_path):
    log = unit_log()
    local = pd.date_range("2025-10-25", periods=400, freq="10min", tz="Europe/Oslo").strftime(
        "%d.%m.%Y %H:%M"
    )
    untidy = log.assign(time=local).iloc[[399, *range(399, -1, -1)]]
    data = loaded(tmp_path, untidy)[1]
    np.testing.assert_array_equal(data.values["head"], log["head"])
    assert set(np.diff(data.values["(time)"])) == {600}


@pytest.mark.parametrize(
    ("settings", "code", "word"),
    [
        ({"limits": {"ropes": {"alarm": 1}}}, "E669", "ropes"),
        ({"limits": {"rope": {"alarm": 2, "trip": 1}}}, "E307", "trip"),
        ({"candidates": ["lowess"]}, "E307", "baselines"),
        ({"outputs": {"rope": "rope", "rope_alarm": "overall"}}, "E307", "rope_alarm"),
        ({"outputs": {"rope": {"column": "rope", "unit": "dB"}}}, "E665", "decibels"),
        ({"data": {"file": "log.csv", "rows": [0, 30]}}, "E666", "30"),
        ({"periods": {"reference": [None, "2024-01-01"], "compared": [None, None]}}, "E667", "2025-01-06"),
        ({"periods": {"reference": [0, 100], "compared": [100, None]}}, "E668", "2025-01-06"),
        ({"bands": {"low": [1, 10]}}, "E671", "`file`"),
    ],
)
def test_a_study_that_cannot_work_is_refused(tmp_path, settings, code, word):
    with refused(code, word):
        loaded(tmp_path, unit_log(), **settings)


def test_two_periods_show_where_the_machine_changed_and_only_the_first_is_learned(tmp_path):
    log = unit_log(2880)
    log.loc[(log.index >= 1440) & (log.opening > 70), "rope"] *= 1.4
    periods = {"reference": [None, "2025-01-16"], "compared": ["2025-01-16", None]}
    outcome = STUDY.fit(*loaded(tmp_path, log, periods=periods))
    (region,) = outcome.results["periods"]["regions"]
    assert region["indicator"] == "rope"
    assert 62 < region["ranges"]["opening"][0] < 72
    assert region["change"] == pytest.approx(0.4, abs=0.06)
    at = np.array([310.0]), np.array([80.0])
    assert outcome.models[0].reference(*at, *at)[0] == pytest.approx(vibration.rope(*at), rel=0.05)


def power_log(rows=200):
    power = np.random.default_rng(0).uniform(10, 50, rows)
    return pd.DataFrame({"time": np.arange(rows), "power": power})


ONE_INPUT = {"inputs": {"power": "power"}, "outputs": {"level": "level"}}


def test_the_interval_is_wider_where_the_scatter_is(tmp_path):
    log = power_log(2000)
    log["level"] = 1 + np.random.default_rng(1).normal(0, np.where(log.power < 30, 0.02, 0.1))
    config, data = loaded(tmp_path, log, **ONE_INPUT)
    level, _, high, *_ = fit_maps(config, data).maps(np.array([15.0, 45.0]))
    np.testing.assert_allclose(high - level, [1.96 * 0.02, 1.96 * 0.1], rtol=0.25)


def test_the_scatter_network_exports_and_noise_is_said_to_explain_nothing(tmp_path):
    log = power_log().assign(level=np.random.default_rng(1).normal(1, 0.05, 200))
    unit = Published(tmp_path, log, **ONE_INPUT, candidates={"scatter-network": {"steps": 60}})
    assert unit({"power": [30]})["level"] == pytest.approx(1, abs=0.03)
    assert "W412" in codes(unit.notes)


def test_three_inputs_with_odd_names_are_mapped_and_drawn(tmp_path):
    log = unit_log(600).assign(tail=np.random.default_rng(0).uniform(2, 6, 600))
    names = {"inputs": SETTINGS["inputs"] | {"$t_": "tail"}, "outputs": {"../<b>$a^$": "rope"}}
    outcome = STUDY.fit(*loaded(tmp_path, log, **names))
    assert outcome.results["outputs"]["../<b>$a^$"]["r2"] > 0.8
    assert {save_plot(plot, tmp_path).parent for plot in outcome.plots} == {tmp_path}


def test_levels_come_from_the_recordings_that_a_log_names_in_study_and_monitor(tmp_path):
    log, time = power_log(60).assign(file=[f"{row}.wav" for row in range(60)]), np.arange(1024) / 512
    random = np.random.default_rng(0)

    def record(row, gain=1):
        wave = gain * log.power[row] / 500 * np.sin(2 * np.pi * 70 * time) + random.normal(0, 0.002, 1024)
        soundfile.write(tmp_path / log.file[row], wave, 512, "FLOAT")

    for row in log.index:
        record(row)
    bands = {"blade": {"centre": 1, "width": 0.2, "of": "blade-passing"}}
    unit = Published(tmp_path, log, **ONE_INPUT | {"outputs": {}}, speed="600 rpm", blades=7, bands=bands)
    assert unit({"power": [30]})["ch0.band.blade"] == pytest.approx(30 / 500 / np.sqrt(2), rel=0.01)
    record(20, gain=2.5)
    soundfile.write(tmp_path / log.file[30], np.zeros(1024), 512, "FLOAT")
    found = unit.events(tmp_path / "log.csv")[["start", "indicator", "level"]].to_numpy().tolist()
    assert found == [[20, "ch0.band.blade", "alarm"], [30, "ch0.band.blade", "no_data"]]


def test_levels_come_from_spectra_in_the_log_by_the_papers_formula(tmp_path):
    log = power_log()
    log = log.assign(**{f"{line} Hz": log.power * (line in (9, 10, 11)) / 100 for line in range(1, 21)})
    settings = ONE_INPUT | {"outputs": {"shaft": "ch0.band.shaft"}, "bands": {"shaft": [7, 13]}}
    data = loaded(tmp_path, log, **settings)[1]
    assert data.indicators == ["shaft"]
    np.testing.assert_allclose(data.values["shaft"], 0.8165 * np.sqrt(3) * log.power / 100, rtol=1e-4)


def test_the_small_hydro_maps_are_as_good_as_a_network_of_eight_neurons():
    file = public_data("small-hydro-vibration") / "vibration-map.yaml"
    config = open_study(file, {"candidates": ["thin-plate-spline"]}).config
    results = fit_maps(config, STUDY.load(config)).indicators.values()
    assert (np.array([own.selection.best.metrics["r2"] for own in results]) >= [0.64, 0.65, 0.45, 0.54]).all()
