import copy
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from hydroml.errors import InputError
from hydroml.intake.study_file import overridden
from hydroml.journal import capture_notes
from hydroml.report.figures import save_plot
from hydroml.studies.study_file import open_study
from hydroml.studies.waterway import TIME, diagnose, fit, load
from hydroml.studies.waterway.calibration import accepted, calibrated
from hydroml.studies.waterway.model import waterway_of
from support import ROOT, codes, public_data, refused
from waterways import SMALL, STARTER, dataset, first, log_of, plant, results


@pytest.fixture
def config(tmp_path):
    return plant(tmp_path)


def test_the_fault_in_the_shared_log_is_found_and_put_in_words():
    config = open_study(public_data("simulated-waterway") / "waterway.yaml").config
    found = diagnose(config, load(config)).results()
    top, shares = found["ranking"][0], [row["probability"] for row in found["ranking"]]
    assert (top["hypothesis"], top["estimate"]) == ("penstock1.loss", pytest.approx(0.00015, rel=0.03))
    assert found["statement"] == "The loss in penstock1 is probably 10 % above its normal 0.0015 s²/m⁵."
    assert (len(shares), sum(shares), shares) == (37, pytest.approx(1), sorted(shares, reverse=True))
    # ρ g η ΔH Q, at 51, 38 and 28 m³/s.
    assert found["power_loss"] == pytest.approx(
        9.81e-3 * 0.9 * 0.00015 * (51**3 + 38**3 + 28**3) / 3, rel=0.1
    )


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("trashrack.loss", 0.006),  # twenty times its normal
        ("unit2.efficiency", -0.01),
        ("unit1.torricelli", 0.02),
        ("p_inlet.bias", -0.03),
        ("WK_2.bias", 0.5),  # on a turbine that stops
        ("HWL.bias", 5),
        ("WK_1.gain", 0.05),
    ],
)
def test_a_single_fault_is_first_with_its_size(config, name, change):
    found = results(config, log_of(config, {name: change}))
    assert (first(found), found["ranking"][0]["estimate"]) == (name, pytest.approx(change, rel=0.1))
    assert (found["fits"], found["tie"], found["changes"]) == (
        True,
        [name, "P_2.gain"] * (name == "unit2.efficiency"),
        [],
    )


def test_a_healthy_plant_is_normal_through_surges_bad_readings_and_a_full_stop(config):
    log = log_of(config, loads=[(27, 26), (0, 0), (0, 20)], surge=2)
    log["P_1"][30], log["H_rack"][40], log["HWL"][50], log["S_1"][60] = 1e300, 470, 0, np.nan
    log["H_outlet"][60:] = log["H_outlet"][60]
    with capture_notes() as notes:
        found = results(config, log)
    assert (first(found), found["fits"], len(found["stretches"])) == ("normal", True, 3)
    assert "normal within" in found["statement"]
    counts = found["left_out"]
    assert (counts["limits"], counts["missing"], counts["frozen"], found["sensors"]["H_rack"]["spikes"]) == (
        2,
        1,
        171,
        1,
    )
    assert 10 < counts["transients"] < 60
    assert {"N818", "N819", "N820", "W821", "N824"} <= set(codes(notes))
    json.dumps(found, allow_nan=False)


def test_two_faults_fit_no_single_hypothesis_and_are_found_on_request(tmp_path, config):
    faults = {"tailrace.loss": 0.0001, "unit2.efficiency": -0.02}
    log = log_of(config, faults, samples=150)
    single = results(config, log)
    assert (single["fits"], single["power_loss"]) == (False, None)
    assert single["statement"].startswith("No hypothesis fits")
    double = results(plant(tmp_path, hypotheses="double"), log)
    assert (first(double), len(double["ranking"])) == ("+".join(faults), 1 + 21 + 210 + 4)
    assert double["ranking"][0]["estimate"] == pytest.approx(faults, rel=0.1)


def test_a_power_in_the_wrong_unit_fits_nothing_and_leaves_every_number_finite(config):
    log = log_of(config, samples=60)
    found = results(config, log | {"P_1": 1000 * log["P_1"]})
    assert (found["fits"], "P_1" in found["statement"]) == (False, True)
    json.dumps(found, allow_nan=False)
    with refused("E806", "P_1"):
        calibrated(config, dataset(log | {"P_1": 1000 * log["P_1"]}))


def test_a_sensor_that_sticks_at_a_loggers_error_code_is_frozen_and_no_fault(config):
    log = log_of(config, samples=150)
    log["H_rack"][70:] = -9999
    found = results(config, log)
    assert (first(found), found["fits"], found["sensors"]["H_rack"]["frozen"]) == ("normal", True, 80)


def test_a_list_of_hypotheses_takes_five_parameters_and_always_has_normal(tmp_path):
    faults = {
        "P_1.bias": 1,
        "penstock.loss": 3e-4,
        "unit2.efficiency": -0.02,
        "TWL.bias": 0.4,
        "S_1.bias": 0.02,
    }
    config = plant(tmp_path, hypotheses=["+".join(faults)])
    found = results(config, log_of(config, faults))
    assert [row["hypothesis"] for row in found["ranking"]] == ["+".join(faults), "normal"]
    assert found["ranking"][0]["estimate"] == pytest.approx(faults, rel=0.1)


def test_one_load_gives_a_tie_and_the_load_that_is_named_narrows_it(tmp_path):
    config = plant(tmp_path, SMALL)
    tied = results(config, log_of(config, {"unit.efficiency": -0.02}, [[1.0]]))
    assert set(tied["tie"]) == {
        "power.gain",
        "unit.efficiency",
        "power.bias",
        "tail.bias",
    }  # only the power sees any of them
    assert [row["probability"] for row in tied["ranking"][:3]] == pytest.approx([1 / 3.1] * 3, abs=0.01)
    assert (tied["converged"], "tie" in tied["statement"]) == (False, True)
    assert "unit at about 0.7 m³/s would rule out some" in tied["remedies"][0]
    assert "would rule out some" in tied["remedies"][1]
    narrowed = results(config, log_of(config, {"unit.efficiency": -0.02}, [[1.0], [0.7]]))
    assert set(narrowed["tie"]) == {
        "unit.efficiency",
        "tail.bias",
        "power.gain",
    }  # both go with the discharge


def test_a_bias_that_came_as_the_plant_started_is_named_beside_the_loss_that_it_mimics(tmp_path):
    config = plant(tmp_path, SMALL, keep=["level", "p", "flow"])
    found = results(config, log_of(config, {"p.bias": "-9810@60"}, [[0], [1.0]], 120))
    assert first(found) == "pipe.loss"
    assert "cannot tell it from" in found["statement"]
    assert "p.bias (-" in found["statement"]


def test_a_log_without_noise_is_diagnosed_too(config):
    found = results(config, log_of(config, {"trashrack.loss": "15%"}, samples=120, noise=0))
    assert (first(found), found["left_out"]["frozen"]) == ("trashrack.loss", 0)


def test_a_brook_in_the_log_is_followed_in_its_own_unit(tmp_path):
    def with_brook(inflow):
        return plant(tmp_path, overridden(STARTER, "plant.tunnel.1.inflow", inflow))

    parts = [pd.DataFrame(log_of(with_brook(q), samples=45, seed=q)).assign(brook=1000 * q) for q in (2, 9)]
    pd.concat(parts).assign(t=10 * np.arange(90)).to_csv(tmp_path / "log.csv", index=False)
    config = with_brook({"column": "brook", "unit": "l/s"})
    found = diagnose(config, load(config)).results()
    assert (first(found), found["fits"], found["changes"]) == ("normal", True, [])


def test_losses_in_series_with_no_tap_between_them_stay_tied_at_every_load(tmp_path):
    config = plant(tmp_path, keep=set(STARTER["sensors"]) - {"H_rack"})
    found = results(config, log_of(config, {"trashrack.loss": "50%"}))
    assert set(found["tie"]) == {"trashrack.loss", "penstock.loss"}
    assert found["remedies"] == ["A new sensor for the head at trashrack would show which it is."]


@pytest.mark.parametrize(
    "keep",
    [
        ["P_1"],
        ["HWL", "TWL"],
        ["HWL", "H_rack", "p_inlet"],
        ["P_1", "P_2", "S_1", "S_2"],
        ["WK_1", "P_1", "p_inlet", "TWL"],
    ],
)
def test_any_subset_of_sensors_finds_a_healthy_plant_normal_and_names_what_it_cannot_see(tmp_path, keep):
    config = plant(tmp_path, keep=keep)
    found = results(config, log_of(config, samples=120))
    assert (first(found), found["fits"]) == ("normal", True)
    assert ("unit1.efficiency" in found["unseen"]) == (len(keep) < 4)
    assert ("nothing can be said" in found["statement"]) == (len(keep) < 3)
    json.dumps(found, allow_nan=False)


def test_a_fault_after_long_health_is_dated_and_has_its_full_size(tmp_path):
    config = plant(tmp_path, SMALL)
    found = results(config, log_of(config, {"pipe.loss": "3%@1400"}, [[1.0]] * 15 + [[0.6]], 1600))
    assert (first(found), found["ranking"][0]["estimate"]) == ("pipe.loss", pytest.approx(0.6, rel=0.1))
    assert found["changes"] == [{"time": pytest.approx(14000, abs=50), "before": "normal"}]


@pytest.mark.parametrize("size", ["10%", "100%"])  # within the noise of a steady stretch, and a plain step
def test_a_rack_that_is_cleaned_is_normal_again(config, size):
    blocked, clean = (log_of(config, faults, [(27, 26)], 300) for faults in ({"trashrack.loss": size}, {}))
    found = results(config, {name: np.append(blocked[name][:150], clean[name][150:]) for name in clean})
    assert (first(found), found["fits"]) == ("normal", True)


def test_slow_noise_does_not_pass_for_a_fault(config):
    log, random = log_of(config, samples=600, noise=0), np.random.default_rng(0)
    for name, sensor in config.sensors.items():
        log[name] += sensor.noise * lfilter([(1 - 0.95**2) ** 0.5], [1, -0.95], random.standard_normal(600))
    found = results(config, log)
    assert (first(found), found["fits"]) == ("normal", True)


def test_means_over_hours_at_ever_new_loads_need_a_steady_time_of_zero(tmp_path, config):
    loads = np.random.default_rng(0).uniform(15, 29, (80, 2)).tolist()
    log = log_of(config, {"penstock.loss": "10%"}, loads, 80)
    with refused("E805", "log.csv", "steady_time: 0"):
        results(config, log)
    assert first(results(plant(tmp_path, steady_time=0), log)) == "penstock.loss"


def test_power_outside_the_efficiency_table_is_left_out_and_raises_no_fault(config):
    log = log_of(config, loads=[(27, 26), (4, 26)], samples=120)
    log["P_1"][60:] = np.random.default_rng(0).normal(2, 0.15, 60)
    found = results(config, log)
    assert (first(found), found["sensors"]["P_1"]["off_chart"]) == ("normal", 60)


def test_calibration_finds_the_true_plant_from_poor_guesses(tmp_path, config):
    truth = {
        "penstock.loss": 0.004,
        "trashrack.loss": 0.0001,
        "unit1.efficiency": 0.9,
        "unit2.torricelli": 0.5,
    }
    log = log_of(plant(tmp_path, normal=truth | {"S_1.bias": 0.01}))
    found = calibrated(config, dataset(log))
    assert {name: found[name]["value"] for name in truth} == pytest.approx(truth, rel=0.05)
    assert [name for name in found if name.endswith(".bias")] == ["S_1.bias"]
    assert found["penstock.loss"]["was"] == 0.0014
    normal = {name: entry["value"] for name, entry in found.items()}
    assert first(results(plant(tmp_path, normal=normal), log)) == "normal"


@pytest.mark.parametrize(("sensor", "factor", "code"), [("flow", 1e-3, "E907"), ("power", 0.1, "E905")])
def test_calibration_hides_no_wrong_unit_in_its_values(tmp_path, sensor, factor, code):
    config = plant(tmp_path, SMALL)
    log = log_of(config, loads=[[1.0], [0.6]], samples=120)
    with refused(code, sensor):
        calibrated(config, dataset(log | {sensor: factor * log[sensor]}))


def test_calibration_writes_nothing_from_flows_in_per_cent(tmp_path):
    config = plant(tmp_path, SMALL)
    log = log_of(config, loads=[[1.0], [0.6]], samples=120)
    with pytest.raises(InputError, match=r"E444|E90[567]"):
        calibrated(config, dataset(log | {"flow": log["flow"] / 10}))


def test_units_that_wear_together_are_followed_as_trends_with_their_cost(tmp_path):
    config, wear = plant(tmp_path, steady_time=0), {"unit1.efficiency": -0.01, "unit2.efficiency": -0.02}

    def year(share, noise):
        months = [
            log_of(
                config,
                {k: share * v * (m + 0.5) / 12 for k, v in wear.items()},
                samples=30,
                seed=m,
                noise=noise,
            )
            for m in range(12)
        ]
        return pd.concat(map(pd.DataFrame, months)).assign(t=86400.0 * np.arange(360))

    found = fit(config, dataset(year(1, 1))).results
    drifts = {own["parameter"]: own for own in found["drifts"] if own["drifts"]}
    assert {name: own["change"] for name, own in drifts.items()} == pytest.approx(wear, rel=0.15)
    lost = 24 * (year(0, 0) - year(1, 0))[["P_1", "P_2"]].sum()
    assert [own["cost_mwh"] for own in drifts.values()] == pytest.approx(lost.tolist(), rel=0.15)
    assert set(found["ranking"][0]["estimate"]) == set(wear)
    assert found["ranking"][0]["probability"] < 0.99


def test_calibration_names_an_inflow_in_the_wrong_unit(tmp_path, config):
    litres = plant(tmp_path, overridden(STARTER, "plant.tunnel.1.inflow", 2000))
    with refused("E906", "lower_tunnel"):
        calibrated(litres, dataset(log_of(config, samples=60)))


def test_only_a_hypothesis_that_explains_the_log_can_be_accepted(config):
    data = dataset(log_of(config, {"penstock.loss": "20%"}, samples=90))
    assert accepted(config, data, "penstock.loss")["penstock.loss"]["value"] == pytest.approx(
        0.00168, rel=0.01
    )
    with refused("E807", "TWL.bias"):
        accepted(config, data, "TWL.bias")
    with refused("E307", '"normal"'):
        accepted(config, data, "normal")


def test_trollheim_is_calibrated_and_a_metre_on_its_inlet_is_an_honest_tie():
    log = public_data("trollheim") / "log.csv"
    config = open_study(ROOT / "experiments" / "trollheim-waterway.yaml", {"data": log}).config
    data = load(config)
    values = {name: entry["value"] for name, entry in calibrated(config, data).items()}
    loss = (40.185 - 39.090) / 0.0981 - (36.25 / (np.pi * 3.3**2 / 4)) ** 2 / 19.62
    assert values["upstream.loss"] == pytest.approx(loss / 36.25**2, rel=0.05)
    inlet = data.values["inlet_bar"] + 0.0981 * (data.values[TIME] >= 1800)
    changed = replace(data, values=data.values | {"inlet_bar": inlet})
    found = diagnose(config.model_copy(update={"normal": values}), changed).results()
    assert set(found["tie"]) == {"inlet_bar.bias", "upstream.loss"}
    assert found["changes"] == [{"time": 1800, "before": "normal"}]
    # The unit starts from 750 s to 1000 s, and stops from 2450 s.
    assert all(s["end"] < 750 or 1000 < s["start"] < s["end"] < 2450 for s in found["stretches"])


def test_a_diagnosis_in_which_nothing_fits_has_no_winner_and_can_be_drawn(tmp_path):
    config = plant(tmp_path, SMALL, hypotheses="normal")
    outcome = fit(config, dataset(log_of(config, {"pipe.loss": "20%"}, [[1.0]], 40)))
    assert (outcome.winner, outcome.trends, outcome.models) == (None, [], [])
    assert all(save_plot(plot, tmp_path).stat().st_size for plot in outcome.plots[:2])


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("sensors.HWL.at", "lake", ["HWL", "headwater"]),
        ("sensors.P_1.at", "penstock", ["P_1", "unit1"]),
        ("sensors.P_1.unit", None, ["unit: MW"]),
        ("sensors.P_1.unit", "bar", ["no unit of power"]),
        ("sensors.p_inlet.elevation", None, ["elevation"]),
        ("sensors.HWL.noise", 0, ["noise"]),
        ("plant.penstocks.0.turbines.0.winter_kennedy", None, ["WK_1", "winter_kennedy"]),
        ("plant.penstocks.0.turbines.0.efficiency", 93, ["efficiency"]),
        ("plant.penstocks.0.name", "unit1", ["taken"]),
        ("hypotheses", ["penstok.loss"], ["penstock.loss"]),
        ("hypotheses", ["HWL.bias+TWL.bias+P_1.bias+P_2.bias+S_1.bias+S_2.bias"], ["more than 5"]),
        ("normal", {"penstock.loss": -1}, ["cannot have"]),
    ],
)
def test_a_fault_in_the_study_file_is_named(tmp_path, key, value, words):
    with refused("E307", *words):
        plant(tmp_path, overridden(STARTER, key, value))


def test_a_name_may_hold_a_plus_sign_and_candidates_are_hypotheses(tmp_path):
    settings = copy.deepcopy(SMALL)
    settings["sensors"]["P1+P2"] = settings["sensors"].pop("power")
    config = plant(tmp_path, settings, candidates=["P1+P2.bias+pipe.loss"])
    assert config.parts(config.hypotheses[0]) == ["P1+P2.bias", "pipe.loss"]


def test_an_efficiency_table_in_per_cent_is_named_and_one_of_zeros_is_refused(tmp_path, config):
    (tmp_path / "efficiency.csv").write_text("discharge,efficiency\n10,80\n20,92\n30,90\n")
    with refused("E211", "efficiency.csv"):
        waterway_of(config)
    (tmp_path / "efficiency.csv").write_text("discharge,efficiency\n10,0\n20,0.92\n30,0.9\n")
    with refused("E801", "efficiency.csv"):
        waterway_of(config)
