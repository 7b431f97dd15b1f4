"""The gate's decisions, on fitted and exported models of every study, without MLflow."""

import io
import zipfile
from dataclasses import replace
from math import tau

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hydroml
from hydroml.lifecycle.export.onnx_file import stamp, to_onnx
from hydroml.lifecycle.gate.new_rows import doubt, drift
from hydroml.lifecycle.gate.paired import Paired, rms
from hydroml.lifecycle.gate.rule import decide
from hydroml.physics import rope
from hydroml.simulate import francis, machine_states, rope_rig, vibration
from hydroml.studies.out_of_fold import OutOfFoldRecord, Version, score_outputs
from hydroml.studies.row_matching import places
from hydroml.studies.study_file import open_study
from hydroml_serve.models.card import ModelCard
from hydroml_serve.models.model import Model

pytestmark = pytest.mark.slow

PROMOTED, NO_WORSE = "F913", "F915"
NOT_BELIEVED = "F925", "F926", "F927", "F928", "F929"


class Plant:
    """A starter study, whose main table is replaced at will."""

    def __init__(self, study, folder, table, **settings):
        self.file, self.table, self.settings = hydroml.init(study, folder), folder / table, settings
        self.rows, self.study = pd.read_csv(self.table), open_study(self.file).study

    def version(self, *parts, **settings):
        pd.concat(parts).to_csv(self.table, index=False)
        config = open_study(self.file, self.settings | settings).config
        outcome, models = self.study.fit(config, self.study.load(config)), {}
        self.winner = outcome.winner
        for model in outcome.models:
            stamp(proto := to_onnx(model, "unit"), model.carded(ModelCard(name="unit")))
            models[model.suffix] = Model(proto.SerializeToString())
        return Version(models, OutOfFoldRecord.from_bytes(outcome.record.to_bytes()))

    def code(self, champion, *parts, vouched=False, rule=None, **settings):
        self.verdict = decide(self.study, champion, self.version(*parts, **settings), vouched, rule)
        assert self.verdict.promoted == (self.verdict.reason.code in (PROMOTED, "F914", NO_WORSE))
        return self.verdict.reason.code


def scaled(rows, word, factor):
    title = next(title for title in rows if title.lower().startswith(word))
    return rows.assign(**{title: rows[title] * factor})


def plain(values, errors, groups):
    return OutOfFoldRecord({"y": values}, {"y": errors}, groups, groups, floors={"y": 0.0})


def test_the_paired_test_is_students_on_the_groups_and_near_copies_add_no_certainty():
    random = np.random.default_rng(0)
    theirs, ours = random.uniform(1, 2, 6), random.uniform(0.8, 1.8, 6)

    def gain(copies):
        a, b, groups = (np.repeat(values, copies) for values in (theirs, ours, np.arange(6)))
        return replace(Paired.of(plain(a, a, groups), {"y": a}, {"y": b}), scale=np.ones(1)).gain()

    expected = stats.ttest_rel(np.log(theirs**2 + 0.5), np.log(ours**2 + 0.5), alternative="greater")
    assert [gain(1).p, gain(500).p] == pytest.approx([expected.pvalue] * 2)


def test_the_drift_report_has_kolmogorovs_distance():
    values = np.random.default_rng(0).normal(size=300) + (np.arange(300) >= 200)
    old, now = (plain(v, v, np.arange(len(v))) for v in (values[:200], values))
    (found,) = drift(old, now, now.unseen_by(old))
    assert found["distance"] == pytest.approx(stats.ks_2samp(values[:200], values[200:]).statistic)
    assert found["shift"] == pytest.approx(1, abs=0.3)


def test_rows_are_known_again_in_any_order_and_a_repeat_counts_as_new():
    old, now = (plain(v, v, np.arange(len(v))) for v in (np.array([1, np.nan, 3]), np.array([3, 3, np.nan])))
    assert now.rows_in(old).tolist() == [2, -1, 1]
    with zipfile.ZipFile(io.BytesIO(old.to_bytes())) as file:
        assert not any(
            np.load(file.open(name), allow_pickle=False).dtype.hasobject for name in file.namelist()
        )


@pytest.mark.parametrize("form", ["%.2f", "%.4g"])
def test_rows_are_known_again_within_their_rounding_and_other_rows_are_not(form):
    random = np.random.default_rng(0)
    rows = (random.uniform(0.5, 1, (220, 3)) * [90, 1200, 5]).round(3)
    order = random.permutation(220)
    found = places(np.char.mod(form, rows[order]).astype(float), rows[:200])
    assert found.tolist() == np.where(order < 200, order, -1).tolist()
    assert (places(rows[:200] + np.array([0, 0, 0.05]), rows[:200]) == -1).all()


@pytest.fixture(scope="module")
def hill(tmp_path_factory):
    plant = Plant("hillchart", tmp_path_factory.mktemp("hill"), "points.csv", candidates="thin-plate-spline")
    early = plant.rows.iloc[:, 0] < 22
    return plant, plant.version(plant.rows[early]), plant.rows[early], plant.rows[~early]


def test_a_hill_chart_is_promoted_for_new_openings_and_for_one_alone_unless_it_must_be_better(hill):
    plant, champion, early, late = hill
    assert plant.code(champion, early, late) == PROMOTED
    assert plant.code(champion, early, late[:16]) == NO_WORSE
    assert plant.code(champion, early, late[:16], rule="better") == "F931"


def test_the_same_points_with_fewer_digits_are_not_new(hill):
    plant, champion, early, late = hill
    plant.code(champion, early.round(3), late[:16])
    assert plant.verdict.rows == {"new": 16, "earlier": len(early), "removed": 0}


@pytest.mark.parametrize(
    "harm",
    [
        lambda rows: rows.assign(Efficiency=np.random.default_rng(0).permutation(rows.Efficiency)),
        lambda rows: rows.assign(Efficiency=rows.Efficiency + 0.02),
        lambda rows: scaled(rows, "efficiency", 100),
        lambda rows: scaled(rows, "q11", 1000),
        lambda rows: scaled(rows[48:], "efficiency", 0.8),
    ],
    ids=["shuffled", "offset", "per cent", "litres", "scaled and apart"],
)
def test_harmful_points_in_a_region_of_their_own_are_not_promoted(hill, harm):
    plant, champion, early, late = hill
    assert plant.code(champion, early, harm(late)) in NOT_BELIEVED


def test_wrong_data_that_outnumbers_or_replaces_the_earlier_is_not_promoted(hill):
    plant, champion, early, late = hill
    many = pd.DataFrame(francis.model_test(20, 20, seed=1)).set_axis(early.columns, axis=1)
    assert plant.code(champion, early, scaled(many, "efficiency", 1.02)) in NOT_BELIEVED
    assert plant.code(champion, scaled(many, "efficiency", 1.02)) in NOT_BELIEVED
    assert plant.code(champion, late) in ("F929", "F930")


def test_changed_settings_must_do_better_on_the_same_rows_in_the_same_groups(hill):
    plant, champion, early, late = hill
    assert plant.code(champion, early, seed=1) == "F933"
    assert plant.code(champion, early, curves=None) == "F923"
    rough = plant.version(early, late, candidates={"hermite": {"degree": 2}})
    assert plant.code(rough, early, late) == "F914"


def test_another_name_or_unit_is_not_promoted(hill):
    plant, champion, early, late = hill
    assert plant.code(champion, early, late, outputs={"eta": "Efficiency"}) == "F921"
    assert plant.code(champion, early, late, **{"inputs.q11": {"column": "Q11", "unit": "l/s"}}) == "F921"
    assert "q11 [l/s]" in plant.verdict.reason.text


def test_a_vibration_map_learns_new_openings_but_no_rise_in_level(tmp_path):
    settings = {"candidates": "thin-plate-spline", "limits": None}
    plant = Plant("vibration-map", tmp_path, "log.csv", **settings)
    log = pd.DataFrame(vibration.unit_log(1600)).iloc[:, :5].set_axis(plant.rows.columns, axis=1)
    early, late = log[:900][log.iloc[:900, 2] > 52], log[900:]
    champion = plant.version(early)
    assert plant.code(champion, early, late) == PROMOTED
    assert plant.code(champion, early, late[:400], scaled(late[400:], "rope", 1.5)) == "F924"
    first = plant.verdict.events[0]
    assert first.indicator == "rope"
    assert late.iloc[400, 0] <= first.start.replace(" ", "T") <= late.iloc[500, 0]


def test_a_new_state_is_learned_only_if_the_user_calls_it_healthy(tmp_path):
    plant = Plant("states", tmp_path, "healthy.csv", candidates="state-limits", components=2)
    log = machine_states.unit_log(3000)
    early, late = log[:1500][log.Mode[:1500] != 1], log[1500:]
    champion = plant.version(early)
    assert plant.code(champion, early, late) == "F924"
    assert plant.code(champion, early, late, vouched=True) == PROMOTED
    # Called healthy or not, rows that dull the alarm are not taken.
    noisy = scaled(late, "shaft", np.random.default_rng(0).lognormal(0, 1, len(late)))
    assert plant.code(champion, early, scaled(noisy, "guide", noisy.iloc[:, 4] / 80), vouched=True) == "F929"


def test_an_operating_point_model_takes_new_openings_but_no_other_diameter(tmp_path):
    settings = {"candidates": "thin-plate-spline", "site": None, "zones": None}
    plant = Plant("operating-point", tmp_path, "points.csv", **settings)
    early, late = plant.rows[:72], plant.rows[72:]
    champion = plant.version(early)
    assert plant.code(champion, early, late) == PROMOTED
    assert plant.code(champion, early, late, **{"machine.diameter": "4.4 m"}) in NOT_BELIEVED


def test_a_cam_takes_a_new_head_but_no_wrong_flow_meter(tmp_path):
    settings = {"candidates": "hermite", "weights": None, "compared_with": None}
    plant = Plant("cam", tmp_path, "points.csv", **settings)
    head = plant.rows.filter(like="Head").iloc[:, 0]
    early, late = plant.rows[head < 0.95 * head.max()], plant.rows[head >= 0.95 * head.max()]
    champion = plant.version(early)
    assert plant.code(champion, early, late) == PROMOTED
    assert plant.code(champion, early, scaled(late, "discharge", 1.3)) in NOT_BELIEVED
    agrees(plant, champion)


def agrees(plant, version):
    """The scorer measures what the held-out errors do: on its own rows, a model does a little better."""
    found = (plant.study.scorer or score_outputs)(version, version.record)
    name, held_out = next(iter(version.record.errors.items()))
    known = np.isfinite(held_out)
    assert np.corrcoef(found[name][known], held_out[known])[0, 1] > 0.3
    assert 0 < rms(found[name]) < 1.1 * rms(held_out)


def test_resonance_refuses_rig_tests_whose_recordings_are_mixed_up(tmp_path):
    plant = Plant("resonance", tmp_path, "tests.csv", candidates="hermite", site=None)
    early, late = plant.rows[:24:2], plant.rows[1:24:2]
    champion = plant.version(early)
    agrees(plant, champion)
    assert plant.code(champion, early, late.assign(recording=late.recording.to_numpy()[::-1])) in NOT_BELIEVED


def rig_tests(swirls, seed):
    """Frequencies as they were read off, with the scatter of the starter's recordings."""
    random, rows = np.random.default_rng(seed), []
    for swirl in swirls:
        q_ed = rope.discharge_factor_at(swirl, 0.28, rope_rig.no_swirl(0.28))
        at = rope_rig.RIG.at(0.28, q_ed, rope_rig.RIG_HEAD, np.exp(random.normal(0, [0.015, 0.05, 0.05])))
        rows.append(
            [0.28, q_ed, 25, at.cone_pressure, at.rope_frequency, at.s.imag / tau, -at.s.real / abs(at.s)]
        )
    titles = ["n_ed", "q_ed", "head", "cone_pressure", "rope_frequency", "eigenfrequency", "damping"]
    return pd.DataFrame(rows, columns=titles)


def test_resonance_takes_tests_at_the_swirls_that_its_laws_had_only_guessed(tmp_path):
    plant = Plant("resonance", tmp_path, "tests.csv", candidates="hermite", site=None)
    champion = plant.version(early := rig_tests(np.linspace(0.9, 1.0, 6), 0))
    assert plant.code(champion, early, rig_tests(np.linspace(0.55, 1.5, 24), 1)) == PROMOTED


def surges(folder, names, column, rise=40):
    """Tables of indicators. Every other run has an onset, which shows beforehand in one of two levels."""
    time = np.arange(150.0)
    for k, name in enumerate(names):
        random = np.random.default_rng(ord(name))
        levels = {title: random.lognormal(0, 0.05, len(time)) for title in ("cone", "casing")}
        levels[column] *= 1 + (k % 2 == 0) * 2 * np.clip((time - 95) / rise, 0, 1)
        pd.DataFrame({"time": time} | levels).to_csv(folder / f"{name}.csv", index=False)
    return pd.DataFrame(
        {"file": [f"{name}.csv" for name in names], "onset": np.resize([140, np.nan], len(names))}
    )


def test_instability_learns_a_new_precursor_with_another_winner_and_the_same_history(tmp_path):
    settings = dict.fromkeys(["channels", "bands", "speed", "blades", "power"]) | {
        "horizon": 40,
        "window": 1,
        "hop": 1,
    }
    candidates = {"level": None, "network-ensemble": {"members": 2}}
    plant = Plant("instability", tmp_path, "runs.csv", candidates=candidates, **settings)
    champion = plant.version(early := surges(tmp_path, "ABCDEF", "cone", rise=1))
    first = plant.winner
    assert plant.code(champion, early, surges(tmp_path, "GHIJKLMNOP", "casing")) == PROMOTED
    assert plant.winner != first


def test_instability_refuses_stable_runs_that_are_given_an_onset(tmp_path):
    plant = Plant("instability", tmp_path, "runs.csv", candidates="level", hop=2)
    early, late = plant.rows[:4], plant.rows[5::2]
    champion = plant.version(early)
    agrees(plant, champion)
    assert plant.code(champion, early, late.assign(onset=150)) in NOT_BELIEVED


def test_a_life_whose_levels_are_under_the_wrong_headers_is_not_believed():
    def record(*scales):
        rows = np.vstack([np.outer(np.linspace(1, 2, 20), own) for own in scales])
        groups, names = np.arange(len(rows)) // 20, list("abcdef")
        cases, errors = dict(zip(names, rows.T, strict=True)), {"a": np.full(len(rows), 0.1)}
        return OutOfFoldRecord(cases, errors, groups, groups, floors={"a": 0.0}, levels=names, records=True)

    usual = np.linspace(1, 2, 6)
    old = record(usual, 1.1 * usual)
    for arrival, code in (1.2 * usual, None), (1.2 * usual[::-1], "F938"):
        now = record(usual, 1.1 * usual, arrival)
        earlier, fresh = (Paired.of(own, own.errors, own.errors).scaled() for own in (old, now))
        found = doubt(old, now, new := now.unseen_by(old), earlier, fresh.only(new))
        assert (found and found.code) == code


def lives(names, column, gain=1.0):
    """Machines whose damage shows in one of two levels."""
    random, age = np.random.default_rng(ord(names[0])), np.linspace(10, 1000, 30)
    tables = []
    for name in names:
        levels = {title: gain * random.lognormal(0, 0.03, len(age)) for title in ("rotor", "runner")}
        levels[column] *= 1 + 3 * (age / 1000) ** 2
        tables.append(pd.DataFrame({"machine": name, "time": age, "failure": 1000} | levels))
    return pd.concat(tables)


def test_damage_learns_from_one_life_and_says_whether_the_champion_would_have_warned(tmp_path):
    settings = dict.fromkeys(["channels", "units", "speed", "blades", "bands"]) | {"comparison.trials": 0}
    plant = Plant("damage", tmp_path, "index.csv", candidates={"extra-trees": {"trees": 20}}, **settings)
    champion = plant.version(early := lives("ABC", "runner"))
    challenger = plant.version(early, life := lives("D", "runner"))
    assert decide(plant.study, champion, challenger, rule="better").reason.code == "F931"
    verdict = decide(plant.study, champion, challenger)
    (failure,) = verdict.failures
    # The ADI reaches 0.8 at 0.8^(1/1.85) of a life of 1000. Visits are 34 apart.
    assert (verdict.reason.code, failure.failure, failure.lead) == (NO_WORSE, "D", pytest.approx(114, abs=50))
    assert plant.code(champion, early, lives("DEF", "rotor")) == PROMOTED
    assert [own.lead for own in plant.verdict.failures] == [None] * 3
    for code, wrong in {
        "F927": lives("D", "runner", gain=9.81),
        "F935": life.assign(time=np.random.default_rng(0).permutation(life.time)),
        "F936": life.assign(time=life.time.to_numpy()[::-1]),
        "F937": life.assign(failure=10_000),
    }.items():
        assert plant.code(champion, early, wrong) == code
