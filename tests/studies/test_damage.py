import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
import torch
import yaml

from hydroml.journal import capture_notes
from hydroml.lifecycle.export.onnx_file import stamp, to_onnx
from hydroml.signals.spectra import amplitude_spectrum
from hydroml.simulate import pelton
from hydroml.studies.damage import STUDY, metrics, paper
from hydroml.studies.damage.answers import never_falling
from hydroml.studies.damage.lifetime import Lives, Prognosis, Response
from hydroml.studies.damage.scale import evaluated
from hydroml.studies.damage.selection import DamageProblem
from hydroml.studies.query import Query
from hydroml.studies.study_file import open_study
from hydroml_serve.models.card import ModelCard
from hydroml_serve.models.model import Model
from support import codes, public_data, refused

DAY = 86400
QUICK = {"candidates": {"extra-trees": {"trees": 20}}, "comparison": {"trials": 0}}
BANDS = {name: list(pelton.BANDS[name]) for name in ("ff", "fb", "RuM1", "RuM2")}


def history(lives=(100, 160, 220, 130), visits=15, seed=0):
    """`wear` follows the ADI, `load` does not."""
    random, used = np.random.default_rng(seed), np.tile(np.linspace(0, 1, visits), len(lives))
    life = np.repeat(lives, visits).astype(float)
    machine = np.repeat([f"U{k}" for k in range(len(lives))], visits)
    table = pd.DataFrame({"machine": machine, "time": used * life, "failure": life})
    wear = np.exp(2 * used**1.85 + random.normal(0, 0.06, len(used)))
    return table.assign(wear=wear, load=random.uniform(1, 2, len(used)))


def opened(folder, table=None, **keys):
    if table is not None:
        table.to_csv(folder / "index.csv", index=False)
    settings = {"study": "damage", "name": "wear", "data": "index.csv"} | QUICK | keys
    (folder / "study.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))
    config = open_study(folder / "study.yaml").config
    return config, STUDY.load(config)


def published(model):
    proto = to_onnx(model, "wear")
    stamp(proto, model.carded(ModelCard(name="wear")))
    return Model(proto.SerializeToString())


def predicted(model, data, **options):
    return STUDY.predict(Query(model, Path("model.onnx"), data, **options))


@pytest.fixture(scope="module")
def from_table(tmp_path_factory):
    folder = tmp_path_factory.mktemp("table")
    outcome = STUDY.fit(*opened(folder, history().rename(columns={"time": "time [h]"})))
    return outcome, published(outcome.models[0])


@pytest.fixture(scope="module")
def runners(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runners")
    lives = {"A": (1500, 1), "B": (2200, 1), "C": (1200, 1), "E": (2000, 0.75)}
    pelton.write_histories(folder, lives, visits=9, sensors=1)
    return folder


@pytest.fixture(scope="module")
def from_recordings(runners):
    outcome = STUDY.fit(*opened(runners, bands=BANDS, speed=600, comparison={"trials": 2, "neurons": 2}))
    return outcome, *map(published, outcome.models)


def test_a_crack_lowers_and_excites_the_simulated_runners_mode():
    random = np.random.default_rng(0)
    runner = pelton.PeltonRunner.made(random, 1)
    new, cracked = (
        np.mean([amplitude_spectrum(runner.record(used, 1, random))[0, 1000:1120] ** 2 for _ in range(8)], 0)
        for used in (0, 1)
    )
    assert 500 + new.argmax() / 2 == pytest.approx(538, abs=4)
    assert 500 + cracked.argmax() / 2 == pytest.approx(0.97 * 538, abs=4)
    assert cracked.sum() > 4 * new.sum()


def test_the_fields_metrics_give_their_defining_values():
    left = np.array([100.0, 75, 50, 25, 0])
    assert [metrics.phm_score(left, share * left) for share in (1, 1.05, 0.8, 1.1)] == pytest.approx(
        [1, 0.5, 0.5, 0.25]
    )
    predictions = np.array([100.0, 30, 65, 29, 5])
    assert metrics.alpha_lambda(left, predictions) == 0.5
    assert metrics.prognostic_horizon(left, predictions, 100) == 0.5
    assert metrics.prognostic_horizon(left, left + 30, 100) == 0
    assert metrics.monotonicity(np.arange(5), np.array([0, 1, 2, 1, 3])) == 0.5


def test_a_sure_adi_gives_the_papers_remaining_life_and_a_new_machine_the_usual_one():
    prognosis = Prognosis(Lives.of(np.array([80.0, 100, 125]), np.empty(0)), Response(0, 1, 0.02))
    adi, age = np.array([0.3, 0.6, 0.8, 0.0]), np.array([50.0, 300, 40, 0])
    left, low, high = evaluated(prognosis, adi, age)
    np.testing.assert_allclose(left[:3], (age * (adi.clip(0.1) ** (-1 / 1.85) - 1))[:3], rtol=0.03)
    assert left[3] == pytest.approx(100, rel=0.1)
    assert ((low < left) & (left < high)).all()


def test_machines_that_outlive_the_failed_ones_lengthen_the_usual_life():
    ended = np.array([80.0, 100, 125])
    assert Lives.of(ended, np.array([1.0])).usual == pytest.approx(100, rel=1e-3)
    assert Lives.of(ended, np.array([400.0, 500])).usual > 200


def test_the_smoothed_adi_never_falls_uses_no_later_sample_and_ignores_a_lone_one():
    age = np.arange(60.0)
    adi = age / 100 + np.random.default_rng(0).normal(0, 0.03, 60)
    adi[[10, 20]] = 1.0, np.nan
    smooth = never_falling(age, adi, 4)
    assert (np.diff(smooth) >= 0).all()
    assert np.abs(smooth - age / 100).max() < 0.08
    for count in 1, 2, 11, 21, 40:
        np.testing.assert_array_equal(never_falling(age[:count], adi[:count], 4), smooth[:count])
    np.testing.assert_array_equal(never_falling(age[::-1], adi[::-1], 4), smooth[::-1])


def test_a_table_of_indicators_predicts_a_machine_that_it_has_not_seen(from_table):
    outcome, model = from_table
    assert [own.suffix for own in outcome.models] == ["", "-indicators"]
    assert {trial.name for trial in outcome.leaderboard.candidates if trial.baseline} == {
        "constant",
        "age",
        "overall-level",
    }
    new = history([190], 40, seed=1)
    answer = predicted(model, new.drop(columns="failure"))
    truth, left = (new.time / 190) ** 1.85, 3600 * (190 - new.time)
    assert np.sqrt(np.mean((answer.adi - truth) ** 2)) < 0.07
    assert left.between(answer.remaining_life_low, answer.remaining_life_high).mean() > 0.88
    used = answer.age / (answer.age + answer.remaining_life)
    np.testing.assert_allclose(answer.adi, used**1.85, atol=1e-9)
    assert answer.in_domain.mean() > 0.9
    pd.testing.assert_frame_equal(predicted(model, new.assign(failure="soon")), answer)
    pd.testing.assert_frame_equal(predicted(model, new[:17]), answer[:17])


def test_without_an_age_the_model_gives_the_adi_alone(from_table):
    answer = predicted(from_table[1], {"wear": [1.0, np.e, np.nan], "load": 1.5})
    assert list(answer) == ["adi", "adi_low", "adi_high", "adi_smoothed", "in_domain"]
    np.testing.assert_allclose(answer.adi, [0, 0.5, np.nan], atol=0.1)


def test_any_input_gives_a_finite_remaining_life_that_is_never_negative(from_table):
    wild = [0, -1, 1e-300, 1, 7, 1e5, 1e300, np.inf, np.nan]
    wear, age = (axis.ravel() for axis in np.meshgrid(wild, wild))
    answer = from_table[1]({"wear": wear, "load": np.full(len(age), 1.5), "age": age})
    assert all(np.isfinite(values).all() for values in answer.values())
    for name, top in ("adi", 1), ("remaining_life", np.inf):
        assert (
            np.diff([np.zeros(len(age)), *(answer[name + end] for end in ("_low", "", "_high"))], axis=0) >= 0
        ).all()
        assert (answer[f"{name}_high"] <= top).all()
    assert not answer["in_domain"][~np.isin(wear, [1, 7]) | (age < 0) | (age > 1e9)].any()


def test_a_worn_machine_that_is_said_to_be_new_is_out_of_the_domain(from_table):
    feed = {"wear": np.array([7.0, 7.0]), "load": np.full(2, 1.5), "age": np.array([0.0, 150 * 3600])}
    assert from_table[1](feed)["in_domain"].tolist() == [False, True]


def test_no_fold_sees_the_machine_that_it_predicts(tmp_path):
    config, data = opened(tmp_path, history())
    problem = DamageProblem(config, data)
    folds = [problem.training_fold(problem.split.training(k)) for k in range(problem.split.count + 1)]
    assert [set(data.machine[~training.rows]) for training in folds] == [{f"U{k}"} for k in range(4)] + [
        set()
    ]
    # An indicator that tells nothing must not seem to.
    table = history()
    table["wear"] = np.random.default_rng(0).permutation(table.wear)
    with capture_notes() as notes:
        assert STUDY.fit(*opened(tmp_path, table)).leaderboard.candidates[0].metrics["rmse"] > 0.2
    assert "W411" in codes(notes)
    assert DamageProblem(config, data).select(config).best.score.overall < 0.08


def test_one_life_is_predicted_forward_in_time_and_said_to_prove_little(tmp_path):
    config, data = opened(tmp_path, history([100], 33).drop(columns="machine"), candidates=["network"])
    problem = DamageProblem(config, data)
    folds = [problem.training_fold(problem.split.training(k)) for k in range(problem.split.count + 1)]
    for fold, training in enumerate(folds[:-1]):
        assert data.age[training.rows].max() < data.age[problem.split.folds == fold].min()
    with capture_notes() as notes:
        outcome = STUDY.fit(config, data)
    assert (outcome.results["validation"], "W786" in codes(notes)) == ("forward in time", True)
    answer = predicted(published(outcome.models[0]), tmp_path / "index.csv")
    assert np.abs(answer.adi - data.adi).mean() < 0.06


def test_a_running_machines_last_sample_is_no_failure(tmp_path):
    young = history([1200], 60, seed=2)[:20].assign(machine="old but sound", failure=np.nan)
    outcome = STUDY.fit(*opened(tmp_path, pd.concat([history(), young])))
    (running,) = outcome.results["running"]
    assert running["adi"] == pytest.approx((19 / 59) ** 1.85, abs=0.06)
    assert running["remaining_life_low"] < 1200 - running["age"] < running["remaining_life_high"]
    assert len(outcome.results["lives"]) == 4


def test_dates_another_order_and_other_headers_give_the_same_history(tmp_path):
    table = history([140, 280, 420])
    plain = opened(tmp_path, table.rename(columns={"time": "time [day]"}))[1]
    start = pd.Timestamp("2020-01-01")
    dated = table.assign(
        **{
            k: (start + pd.to_timedelta(table[k].round(), "D")).dt.strftime("%d/%m/%Y")
            for k in ("time", "failure")
        }
    )
    dated.loc[dated.index % 15 > 0, "failure"] = ""
    dated = pd.concat([dated, dated[:1]])[::-1].rename(columns={"machine": "Unit", "time": "Date"})
    with capture_notes() as notes:
        data = opened(tmp_path, dated, columns={"machine": "Unit", "time": "Date"})[1]
    assert "W777" in codes(notes)
    np.testing.assert_allclose(data.matrix(["age", "life", "wear"]), plain.matrix(["age", "life", "wear"]))
    assert data.life.max() == 420 * DAY


def test_rows_that_are_left_out_are_reported(tmp_path):
    table = history().astype({"wear": object})
    table.loc[3, "wear"], table.loc[14, "time"], table.loc[20, "time"] = "Bad", 101, np.nan
    with capture_notes() as notes:
        assert len(opened(tmp_path, table.assign(adi=0.5), filters={"machine": "U0"})[1]) == 13
        data = opened(tmp_path, table.assign(adi=0.5))[1]
    assert (len(data), list(data.names)) == (57, ["wear", "load"])
    assert {"N779", "N782"} <= set(codes(notes))
    assert all(any(f'"{column}" (' in note.text for note in notes) for column in ("wear", "time"))


@pytest.mark.parametrize(
    ("code", "change"),
    [
        ("E770", lambda table: table.assign(failure=np.nan)),
        ("E771", lambda table: table[:17]),
        ("E772", lambda table: table.assign(machine="U")),
        ("E773", lambda table: table.assign(failure=table.failure.where(table.index > 14, "June"))),
        ("E774", lambda table: table.drop(columns=["wear", "load"])),
    ],
)
def test_a_history_that_cannot_be_learnt_from_is_refused(tmp_path, code, change):
    with refused(code, "index.csv"):
        opened(tmp_path, change(history()))


def test_more_indicators_than_samples_with_a_constant_and_a_repeated_one_are_fitted(tmp_path):
    table = history([100, 150], 8)
    many = {f"x{k}": table.wear * np.random.default_rng(k).lognormal(0, 0.1, 16) for k in range(25)}
    candidates = ["network", "network-ensemble"]
    outcome = STUDY.fit(
        *opened(tmp_path, table.assign(**many, speed=600.0, again=table.wear), candidates=candidates)
    )
    assert outcome.results["adequacy"] is None
    assert {"wear", "again", "speed"} & set(outcome.results["kept"]) == {"wear", "again"}
    assert all(trial.metrics for trial in outcome.leaderboard.candidates)
    assert outcome.leaderboard.candidates[0].metrics["rmse"] < 0.15


def test_leave_one_out_learns_from_a_set_that_holds_the_damage_and_not_from_noise():
    random, adi = np.random.default_rng(0), np.linspace(0, 1, 20) ** 1.85
    telling, noise = adi[:, None] + random.normal(0, 0.02, (20, 4)), random.normal(size=(20, 300))
    assert paper.leave_one_out(telling, adi, paper.by_factors, (2, 4), 5, 0).mean() < 0.08
    assert paper.leave_one_out(noise, adi, paper.by_components, (4,), 5, 0).mean() > 0.9 * adi.std()


def test_a_waveform_and_its_indicators_give_one_answer_near_the_truth(runners, from_recordings):
    outcome, model, companion = from_recordings
    assert list(model.inputs) == ["waveform", "age"]
    assert model.inputs["waveform"].shape == (-1, 1, 4000)
    answer = predicted(model, runners / "index.csv")
    pd.testing.assert_frame_equal(answer, predicted(companion, runners / "index.csv"), rtol=1e-6)
    running = answer[answer.machine == "E"]
    assert np.sqrt(np.mean((running.adi - (running.age / (2000 * DAY)) ** 1.85) ** 2)) < 0.12
    assert answer.groupby("machine").adi_smoothed.is_monotonic_increasing.all()
    assert {point: list(sets) for point, sets in outcome.results["comparison"].items()} == {
        f"ch0 {load} % load": ["chosen bands", "all bands", "whole spectrum", "harmonics"]
        for load in (40, 100)
    }


def test_a_dead_or_short_recording_is_never_read_as_calm(runners, from_recordings, tmp_path):
    worn = runners / "recordings" / "0-08-100.wav"
    soundfile.write(tmp_path / "dead.wav", np.zeros(4000), 2000)
    soundfile.write(tmp_path / "short.wav", soundfile.read(worn)[0][:500], 2000)
    files = [str(file) for file in (worn, tmp_path / "dead.wav", tmp_path / "short.wav")]
    for model in from_recordings[1:]:
        answer = predicted(model, {"file": files})
        assert answer.in_domain.fillna(False).tolist() == [True, False, False]
        assert np.isnan(answer.adi[2])
        assert (answer.adi_smoothed > 0.7).all()
    assert predicted(from_recordings[1], worn).adi[0] == pytest.approx(answer.adi[0])
    with refused("E776", "wear-indicators"):
        predicted(from_recordings[1], history())


def test_stored_spectra_train_as_their_recordings_do_and_feed_the_convolution(runners, tmp_path):
    bands, index = {"axial": [515, 550]}, pd.read_csv(runners / "index.csv")
    lines = np.array(
        [amplitude_spectrum(soundfile.read(runners / file)[0])[1020:1120] for file in index.file]
    )
    frequency = np.arange(1020, 1120) / 2
    for k, own in enumerate(lines[:18]):
        pd.DataFrame({"frequency": frequency, "ch0": own}).to_csv(tmp_path / f"{k}.csv", index=False)
    apart = opened(
        tmp_path,
        index[:18].assign(file=[f"{k}.csv" for k in range(18)], time=range(18), failure=17, start=0),
        bands=bands,
    )
    log = index.drop(columns="file").join(pd.DataFrame(lines, columns=[f"{f} Hz" for f in frequency]))
    config, together = opened(tmp_path, log, bands=bands, candidates=["cnn"])
    recorded = np.sort(opened(runners, bands=bands)[1].indicators[:18, 0])
    for data in apart[1], together:
        np.testing.assert_allclose(np.sort(data.indicators[:18, 0]), recorded, rtol=1e-6)
    outcome = STUDY.fit(config, together)
    assert (
        outcome.leaderboard.candidates[0].name,
        len(outcome.leaderboard.candidates[0].curves["validation_loss"]),
    ) == ("cnn", 20)
    assert outcome.leaderboard.candidates[0].metrics["rmse"] < 0.2
    answer = predicted(published(outcome.models[0]), tmp_path / "index.csv")
    assert answer.adi[-2:].mean() == pytest.approx(outcome.results["running"][0]["adi"], abs=1e-4)


def test_the_same_seed_gives_the_same_model(tmp_path):
    config, data = opened(tmp_path, history(), candidates=["network"])
    first = DamageProblem(config, data).select(config).best.estimate
    torch.manual_seed(5)
    np.testing.assert_array_equal(DamageProblem(config, data).select(config).best.estimate, first)


def test_predicting_imports_no_torch():
    script = "import sys, hydroml.studies.damage; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_unseen_bearings_beat_the_baselines_within_honest_intervals():
    file = public_data("bearing-lives") / "damage.yaml"
    config = open_study(file, {"candidates": {"extra-trees": {"trees": 30}}}).config
    selection = DamageProblem(config, STUDY.load(config)).select(config)
    found = selection.best.metrics
    assert selection.scores["constant"].overall == pytest.approx(0.305, abs=0.001)
    assert found["rmse_with_age"] < found["rmse"] < 0.2
    assert min(found["coverage"], found["coverage_with_age"], found["life_coverage"]) >= 0.88
