import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import soundfile
import torch
from scipy import stats
from sklearn.metrics import roc_auc_score

from hydroml.intake.recordings.recording import open_recording
from hydroml.journal import capture_notes
from hydroml.lifecycle.export.onnx_file import stamp, to_onnx
from hydroml.simulate.surge import STEP, overload_trial
from hydroml.studies.instability import STUDY
from hydroml.studies.instability.alarms import standing
from hydroml.studies.instability.analysis import Changes
from hydroml.studies.instability.answers import stream
from hydroml.studies.instability.config import Power
from hydroml.studies.instability.model import WarningModel
from hydroml.studies.instability.onset import onset_in_recording
from hydroml.studies.instability.report import outcome
from hydroml.studies.instability.runs import Run, Runs
from hydroml.studies.instability.selection import select_warning
from hydroml.studies.query import Query
from hydroml.studies.study_file import open_study
from hydroml_serve.models.card import ModelCard
from hydroml_serve.models.model import Model
from long_logs import assert_judged_as_row_by_row
from support import ROOT, Server, codes, public_data, refused

RATE, WINDOW, HOP = 200, 100, 25
QUICK = "{level: , network: {neurons: 3}, network-ensemble: {members: 2}, tcn: {epochs: 2}, gru: {epochs: 2}}"
WAVES = """
window: 0.5
hop: 0.125
horizon: 8
bands: {mode: [16, 24]}
channels: {ch0: [rms, band.mode], ch1: rms}
"""


def study(folder, keys="", candidates="[level]"):
    text = f"study: instability\nname: unit\ndata: runs.csv\ncandidates: {candidates}\n{keys}"
    (folder / "study.yaml").write_text(text)
    return open_study(folder / "study.yaml", None).config


def wave(seed, onset=None, rate=RATE):
    """A tone in noise, which grows tenfold over the 8 s before the onset."""
    time = np.arange(24 * rate) / rate
    signal = np.random.default_rng(seed).normal(size=(len(time), 2))
    size = 10 ** np.clip(1 + (time - (onset or np.inf)) / 8, 0, 1.3)
    signal[:, 0] += size * np.sin(2 * np.pi * 20 * time)
    return signal


def saved(path, signal, rate=RATE):
    soundfile.write(path, signal, rate, "DOUBLE")
    return path


def tables(folder, onsets=(150, 170, 190, None, None), change=lambda table, _: table):
    time = np.arange(1.0, 221)
    for seed, onset in enumerate(onsets):
        noise = np.random.default_rng(seed).normal(size=(2, len(time)))
        rope = np.exp(0.1 * noise[0] + 2 * np.clip(1 + (time - (onset or np.inf)) / 100, 0, 1.2))
        table = pd.DataFrame({"time": time, "rope [kPa]": rope, "opening": 98 + noise[1]})
        change(table, seed).to_csv(folder / f"{seed}.csv", index=False)
    rows = "".join(f"{seed}.csv,{onset or ''},{170 + seed}\n" for seed, onset in enumerate(onsets))
    (folder / "runs.csv").write_text("file,onset,head\n" + rows)
    return folder


def exported(model):
    return Model(to_onnx(model, "unit").SerializeToString())


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder, onsets = tmp_path_factory.mktemp("waves"), [14, 17, 20, "", "", ""]
    for seed, onset in enumerate(onsets):
        saved(folder / f"{seed}.wav", wave(seed, onset))
    (folder / "runs.csv").write_text("file,onset\n" + "".join(f"{k}.wav,{o}\n" for k, o in enumerate(onsets)))
    config = study(folder, WAVES, QUICK)
    data = STUDY.load(config)
    return config, data, select_warning(config, data)


@pytest.fixture(scope="module")
def published(fitted, tmp_path_factory):
    """The TCN, whose history holds the most, as a file in a model repository."""
    config, data, found = fitted
    main = outcome(config, data, replace(found, winner="tcn")).models[0]
    path = tmp_path_factory.mktemp("models") / "unit/1/model.onnx"
    path.parent.mkdir(parents=True)
    path.write_bytes(to_onnx(main, "unit").SerializeToString())
    return Model(path), path


def test_the_winner_warns_of_every_onset_and_the_deep_candidates_leave_curves(fitted):
    result = outcome(*fitted)
    runs = result.results["runs"]
    assert [run["lead_time"] is not None for run in runs] == [True] * 3 + [False] * 3
    assert all(3 < run["lead_time"] < 9 for run in runs[:3])
    assert not any(run["false_alarms"] or run["missed"] for run in runs)
    assert result.results["ranking"][-1]["indicator"] == "ch1.rms"
    assert max(run["in_critical_area"] for run in runs[3:]) < 0.05
    assert [model.suffix for model in result.models] == ["", "-indicators"]
    gru = next(trial for trial in result.leaderboard.candidates if trial.name == "gru")
    assert len(gru.curves["validation_loss"]) == 2
    assert "again.weight" in np.load(io.BytesIO(gru.files["checkpoint.npz"]))


@pytest.mark.parametrize("name", ["level", "network", "network-ensemble", "tcn", "gru"])
def test_window_by_window_a_model_gives_the_index_and_alarm_that_were_scored(fitted, name):
    _, data, found = fitted
    fitted_index, whole = found.results[name].fit.model, data.runs[0]
    sound = np.ones(len(whole.time), bool)
    sound[20:23] = sound[60:70] = False  # one is bridged, and one is a gap
    run, warning = (
        whole.only(sound, data.overlap),
        WarningModel(data, fitted_index.scaling, fitted_index.index_model, 0.4, 0.2),
    )
    history, answers = np.zeros((1, sum(warning.sizes))), []
    for row, fine in zip(whole.values, sound, strict=True):
        aui, _, _, alarm, history, _ = warning.answer(row[None], np.array([fine]), history)
        answers.append([aui[0], alarm[0]])
    aui, alarm = np.array(answers)[sound].T
    np.testing.assert_allclose(aui, fitted_index.along(run), atol=1e-12)
    assert alarm.tolist() == standing(aui, run.stretch, np.array([0.4]), 0.5)[0].tolist()


def test_hop_by_hop_over_http_gives_the_numbers_of_predict(published, tmp_path):
    signal = wave(9, 18)
    expected = STUDY.predict(Query(*published, saved(tmp_path / "new.wav", signal)))
    assert list(expected) == ["time", "aui", "eti", "time_to_onset", "alarm", "in_domain"]
    np.testing.assert_allclose(expected["time"], np.arange(WINDOW, len(signal) + 1, HOP) / RATE)
    np.testing.assert_allclose(expected["eti"], 100 * (1 - expected["aui"]))
    np.testing.assert_allclose(expected["time_to_onset"], 8 * (1 - expected["aui"]))
    memory, answers = {}, []
    with Server(published[1].parents[2]) as server:
        for end in range(WINDOW, len(signal) + 1, HOP):
            answer = server.infer("unit", waveform=signal[end - WINDOW : end].T[None], **memory)
            memory = {"history": answer["history"]}
            answers.append([answer[name][0] for name in list(expected)[1:]])
    assert answers == expected.iloc[:, 1:].to_numpy().tolist()
    assert expected["alarm"].iloc[[0, -1]].tolist() == [False, True]


@pytest.mark.parametrize("rate", [RATE, 3 * RATE])
def test_changing_later_samples_changes_no_earlier_output(published, tmp_path, rate):
    signal = wave(9, 18, rate)
    before = STUDY.predict(Query(*published, saved(tmp_path / "a.wav", signal, rate)))
    signal[12 * rate :] = 50 + 3 * wave(10, 5, rate)[12 * rate :]
    after = STUDY.predict(Query(*published, saved(tmp_path / "b.wav", signal, rate)))
    early = before["time"] <= 12
    pd.testing.assert_frame_equal(before[early], after[early], check_exact=True)
    assert (before["aui"] != after["aui"])[~early].all()


@pytest.mark.parametrize(
    "spoil", [lambda x: 0 * x, lambda x: x.clip(-0.5, 0.5), lambda x: np.nan * x, lambda x: x / 1000]
)
def test_a_dead_clipped_missing_or_detached_channel_is_out_of_domain_and_never_calm(
    published, tmp_path, spoil
):
    signal = wave(9)
    signal[8 * RATE : 14 * RATE, 1] = spoil(signal[8 * RATE : 14 * RATE, 1])
    query = Query(*published, saved(tmp_path / "new.wav", signal))
    answer = STUDY.predict(query).set_index("time")
    assert not answer["in_domain"].loc[8.5:14].any()
    assert answer["alarm"].loc[9:14].all()
    assert np.isfinite(answer["aui"]).all()
    assert answer["in_domain"].loc[14.5:].all()
    assert not answer["alarm"].loc[15:].any()
    assert [event.level for event in STUDY.monitor(query)] == ["out_of_domain"]


def test_one_lost_sample_is_out_of_domain_and_raises_no_alarm(published, tmp_path):
    signal = wave(9)
    signal[2000, 0] = np.nan
    answer = STUDY.predict(Query(*published, saved(tmp_path / "new.wav", signal)))
    assert ((~answer["in_domain"]).sum(), answer["alarm"].sum()) == (WINDOW // HOP, 0)


def test_streams_in_a_batch_are_apart_and_a_foreign_history_is_a_cold_start(published):
    model = published[0]
    windows = np.stack([wave(9, 5)[-WINDOW:].T, wave(9)[-WINDOW:].T])
    cold = model({"waveform": windows})
    together = model({"waveform": windows, "history": cold["history"]})
    alone = model({"waveform": windows[1:], "history": cold["history"][1:]})
    np.testing.assert_allclose(together["history"][1:], alone["history"], atol=1e-12)
    foreign = model({"waveform": windows, "history": cold["history"] + 0.01})
    assert foreign["history"].tolist() == cold["history"].tolist()


@pytest.mark.parametrize("winner", ["level", "tcn"])
def test_a_long_table_with_gaps_and_holes_gives_the_answers_and_events_of_row_by_row(fitted, winner):
    config, data, found = fitted
    spec = outcome(config, data, replace(found, winner=winner)).models[1]
    stamp(proto := to_onnx(spec, "unit"), spec.carded(ModelCard(name="unit", study="instability")))
    model, rows = (
        Model(proto.SerializeToString()),
        np.resize(data.matrix(data.names), (1200, len(data.names))),
    )
    rows[[200, *range(500, 520)], 0], rows[800:803, 1], rows[900:930, 2] = np.nan, 0.0, 1e3 + np.arange(30)
    values, times = (
        dict(zip(data.names, rows.T, strict=True)),
        np.cumsum(np.where(np.arange(1200) % 700, 1, 50)) / 8,
    )
    assert_judged_as_row_by_row(model, times, values, most_judged=0.25)
    feeds = [{name: own[[row]] for name, own in values.items()} for row in range(1200)]
    expected = pd.concat([stream(model, feeds[:700]), stream(model, feeds[700:])], ignore_index=True)
    answers = STUDY.predict(Query(model, "unit", pd.DataFrame({"time": times} | values)))
    whole = ~np.isnan(rows[:, 0])
    np.testing.assert_allclose(
        answers[list(expected)][whole].astype(float), expected[whole].astype(float), 1e-9
    )


def test_tables_train_a_model_whose_memory_crosses_no_gap(tmp_path):
    config = study(tables(tmp_path))
    data = STUDY.load(config)
    assert (data.names, data.hop, data.units["rope"]) == (["rope", "opening"], 1, "kPa")
    model = exported(STUDY.fit(config, data).models[1])
    loud, calm = pd.read_csv(tmp_path / "0.csv"), pd.read_csv(tmp_path / "4.csv")
    (event,) = STUDY.monitor(Query(model, tmp_path, loud))
    assert (event.level, event.end, 60 < event.start < 110) == ("alarm", 220, True)
    joined = pd.concat([loud, calm.assign(time=calm["time"] + 7200)], ignore_index=True)
    joined.loc[30, "opening"] = np.nan
    answer = STUDY.predict(Query(model, tmp_path, joined))
    assert answer["aui"].isna().tolist() == [row == 30 for row in range(440)]
    assert answer["aui"][220:].tolist() == STUDY.predict(Query(model, tmp_path, calm))["aui"].tolist()
    other_load = STUDY.predict(Query(model, tmp_path, calm.assign(opening=60)))
    assert not other_load["in_domain"].any()
    untimed = STUDY.predict(Query(model, tmp_path, calm.drop(columns="time")))
    assert untimed.equals(STUDY.predict(Query(model, tmp_path, calm)))
    with refused("E735", "2 s apart"):
        STUDY.predict(Query(model, tmp_path, calm[::2]))


def test_a_run_may_be_a_waveform_in_a_table_or_a_table_of_its_indicators(fitted, tmp_path):
    data = fitted[1]
    table = pd.DataFrame(wave(0, 14), columns=["ch0", "ch1"])
    table.assign(time=table.index / RATE).to_csv(tmp_path / "0.csv", index=False)
    table = pd.DataFrame(data.runs[1].values, columns=data.names)
    table.assign(time=data.runs[1].time).to_csv(tmp_path / "1.csv", index=False)
    saved(tmp_path / "2.wav", wave(2, 20, 2 * RATE), 2 * RATE)
    (tmp_path / "runs.csv").write_text("File;Onset [ms]\n0.csv;14000\n1.csv;17000\n2.wav;20000\n")
    mixed = STUDY.load(study(tmp_path, WAVES))
    assert (mixed.plan, [run.onset for run in mixed.runs]) == (data.plan, [14, 17, 20])
    for ours, theirs in zip(mixed.runs[:2], data.runs, strict=False):
        np.testing.assert_allclose(ours.values, theirs.values)


def test_rows_of_a_dead_sensor_or_marked_unsound_are_left_out_and_reported(tmp_path):
    def spoiled(table, _):
        table.loc[10:12, "rope [kPa]"] = 0
        return table.assign(sound=table["time"] != 30)

    with capture_notes() as notes:
        data = STUDY.load(study(tables(tmp_path, change=spoiled)))
    assert (data.names, set(codes(notes))) == (["rope", "opening"], {"W744", "W748"})
    assert set(range(1, 221)) - set(data.runs[-1].time) == {11, 12, 13, 30}


def test_dated_tables_in_any_order_and_unit_give_the_same_runs(tmp_path):
    plain = STUDY.load(study(tables(tmp_path, change=lambda table, _: table.assign(time=table["time"] - 1))))

    def dated(table, seed):
        table["time"] = pd.Timestamp("2025-06-30 12:00") + pd.to_timedelta(table["time"], "s")
        if seed:
            table["rope [Pa]"] = 1000 * table.pop("rope [kPa]")
        return pd.concat([table[::-1], table[:1]])

    other = STUDY.load(study(tables(tmp_path, change=dated)))
    np.testing.assert_allclose(other.matrix(["time", "rope"]), plain.matrix(["time", "rope"]))


def test_a_tables_onset_comes_from_its_power_and_filters_pick_runs(tmp_path):
    def with_power(table, seed):
        swing = np.where((table["time"] >= 160) & (seed < 3), 20, 3)
        return table.assign(**{"P.p2p": swing, "P.mean": 450})

    tables(tmp_path, [150, None, None, None, None], with_power)
    data = STUDY.load(study(tmp_path, "power: P\ninputs: [rope]\nfilters: {head: [170, 173]}"))
    assert [(run.onset, run.found) for run in data.runs] == [
        (150, False),
        (160, True),
        (160, True),
        (None, False),
    ]


@pytest.mark.parametrize(
    ("index", "keys", "code", "word"),
    [
        ("0.csv,150\n1.csv,soon\n", "", "E730", "soon"),
        ("0.csv,150\n3.csv,\n", "", "E731", "`power`"),
        ("0.csv,150000\n1.csv,170000\n", "", "E731", "0 usable"),
        ("0.csv,150\n./0.csv,150\n", "", "E732", "./0.csv"),
        ("0.csv,150\n1.csv,170\n", "hop: 0.25 s", "E735", "1 s apart"),
        ("0.csv,150\n1.csv,170\n", "horizon: 5 s", "E739", "5 s"),
        ("0.csv,150\n7.csv,170\n", "", "E101", "7.csv"),
    ],
)
def test_a_faulty_index_is_refused(tmp_path, index, keys, code, word):
    (tables(tmp_path) / "runs.csv").write_text("file,onset\n" + index)
    with refused(code, word):
        STUDY.load(study(tmp_path, keys))


def test_two_onsets_and_no_stable_run_give_a_model_with_warnings(tmp_path):
    config = study(
        tables(tmp_path, [120, 140]), candidates="{network-ensemble: {members: 1}, tcn: {epochs: 1}}"
    )
    with capture_notes() as notes:
        result = STUDY.fit(config, STUDY.load(config))
    assert "W749" in codes(notes)
    assert all(trial.metrics for trial in result.leaderboard.candidates)
    assert result.results["threshold"] == 0.5


def test_indicators_that_tell_nothing_are_said_to_fail(tmp_path):
    config = study(tables(tmp_path), "inputs: [opening]")
    with capture_notes() as notes:
        STUDY.fit(config, STUDY.load(config))
    assert "W750" in codes(notes)


def test_the_t_test_matches_scipy():
    values = np.random.default_rng(0).normal(size=(400, 1)) + np.arange(400)[:, None] / 300
    run = Run("run", np.arange(1, 401) / 4, values, np.zeros(400, int), 100, 100)
    changes = Changes.of(Runs({}, {}, {}, [], "", runs=[run], names=["x"], overlap=16))
    expected = stats.ttest_ind(values[300:], values[200:300])
    np.testing.assert_allclose(changes.p[0], expected.pvalue)
    np.testing.assert_allclose(changes.effect[0], expected.statistic * np.sqrt(2 / 100))
    assert changes.p_apart > 10 * changes.p


@pytest.mark.parametrize(
    ("added", "onset"),
    [
        (lambda t: 0.03 * t * np.sin(5 * t) * 450 / 120, 60),  # 3 % peak to peak at 60 s
        (lambda t: -5 * np.clip(t - 40, 0, 30), None),
        (lambda t: -450 * np.clip((60 - t) / 30, 0, 1), None),
        (lambda t: 40.0 * (t > 50), None),
        (lambda t: 200.0 * (t == 50), None),
    ],
)
def test_a_swing_is_an_onset_and_a_ramp_a_start_a_step_or_a_spike_is_none(tmp_path, added, onset):
    time = np.arange(5000) / 50
    power = 450 + added(time) + 0.02 * np.random.default_rng(0).normal(size=len(time))
    found = onset_in_recording(
        open_recording(saved(tmp_path / "p.wav", power, 50)), Power(channel="ch0"), 200, 10
    )
    assert found == (onset and pytest.approx(onset, abs=1.5))


@pytest.mark.parametrize(("size", "code"), [(0, "E733"), (1, "E734")])
def test_a_power_that_is_dead_or_has_no_mean_makes_no_run_stable(tmp_path, size, code):
    file = saved(tmp_path / "p.wav", size * np.sin(np.arange(1000)), 50)
    with refused(code, "ch0"):
        onset_in_recording(open_recording(file), Power(channel="ch0"), 200, 10)


def test_the_starter_takes_the_papers_32_indicators():
    kinds = open_study(ROOT / "configs/instability.yaml", None).config.channels
    assert list(map(len, kinds.values())) == [7, 7, 6, 6, 4, 1, 1]


def test_the_simulated_onset_is_where_the_power_swings_after_the_damping_is_lost(tmp_path):
    trial = overload_trial(3, True, sample_rate=80)
    trial.write(tmp_path / "run.tdms")
    found = onset_in_recording(open_recording(tmp_path / "run.tdms"), Power(channel="POW"), 320, 20)
    assert found == pytest.approx(trial.onset, abs=2)
    assert trial.decay[round(trial.onset / STEP)] < 0 < trial.decay[round((trial.onset - 60) / STEP)]


def test_the_simulated_label_shows_neither_in_the_opening_nor_on_the_clock():
    labels, clocks = [], []
    for seed in range(20):
        stable, unstable = (overload_trial(seed, kind, sample_rate=2) for kind in (False, True))
        assert stable.onset is None
        assert stable.waveform[-1].tolist() == unstable.waveform[-1].tolist()
        assert stable.waveform.shape == unstable.waveform.shape
        clocks += [np.arange(260), unstable.onset - np.arange(100)]
        labels += [np.zeros(260), np.ones(100)]
    assert roc_auc_score(np.concatenate(labels), np.concatenate(clocks)) == pytest.approx(0.5, abs=0.1)


def test_on_the_rijke_tube_every_onset_is_warned_of_with_no_false_alarm():
    settings = {"candidates": ["level", "network-ensemble"]}
    config = open_study(public_data("rijke-tube") / "instability.yaml", settings).config
    found = select_warning(config, STUDY.load(config))
    tally = found.best.held_out
    assert (np.sum(tally.lead > 0), tally.false_alarms.sum(), len(tally.runs)) == (19, 0, 29)
    surges = np.vstack([run.later for run in tally.runs])
    assert len(surges) > 19 * 30
    assert found.best.fit.model.scaling(torch.from_numpy(surges))[2].all()
