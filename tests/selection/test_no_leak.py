"""Changing what a fold holds out changes none of that fold's predictions, for every deep candidate."""

from dataclasses import replace

import numpy as np
import pytest

import hydroml
from hydroml.learners.detection.novelty import Healthy
from hydroml.selection.cross_validation import cross_validate
from hydroml.studies.damage.selection import DamageProblem
from hydroml.studies.instability.alarms import standing
from hydroml.studies.instability.scoring import out_of_fold_record
from hydroml.studies.instability.selection import WarningProblem
from hydroml.studies.states.candidates import NoveltyProblem
from hydroml.studies.states.config import StatesConfig
from hydroml.studies.study_file import open_study
from own_models import Recurrent

pytestmark = pytest.mark.slow


def result_of(problem, config, name):
    return cross_validate(problem, {name: config.lineup[name]})[0][name]


def assert_only_the_other_folds_change(held, before, after):
    np.testing.assert_array_equal(before[held], after[held])
    assert not np.array_equal(before[~held], after[~held], equal_nan=True)


def test_a_held_out_machines_life_does_not_steer_the_cnn(tmp_path):
    opened = open_study(hydroml.init("damage", tmp_path), {"candidates": {"cnn": {"epochs": 3}}})
    config, data = opened.config, opened.study.load(opened.config)
    held = DamageProblem(config, data).split.folds == 1
    longer = replace(data, values=data.values | {"life": np.where(held, 3, 1) * data.life})
    before, after = (result_of(DamageProblem(config, own), config, "cnn").estimate for own in (data, longer))
    assert_only_the_other_folds_change(held, before, after)


@pytest.fixture(scope="module")
def surges(tmp_path_factory):
    models = {"own": hydroml.LightningCandidate(Recurrent, max_epochs=1, batch_size=512)}
    chosen = {"level": {}, "tcn": {"epochs": 3}, "gru": {"epochs": 3}, "own": {}}
    file = hydroml.init("instability", tmp_path_factory.mktemp("surges"))
    opened = open_study(file, {"candidates": chosen}, candidates=models)
    return opened.config, opened.study.load(opened.config)


@pytest.mark.parametrize("name", ["tcn", "gru", "own"])
def test_a_held_out_runs_onset_does_not_steer_a_sequence_model(name, surges):
    config, data = surges
    problem = WarningProblem(config, data)
    runs = [
        replace(run, onset=run.onset - 30) if run.onset and problem.split.folds[start] == 0 else run
        for run, start in zip(data.runs, problem.starts, strict=True)
    ]
    before, after = (
        result_of(own, config, name).fit.held_out
        for own in (problem, WarningProblem(config, replace(data, runs=runs)))
    )
    assert_only_the_other_folds_change(problem.split.folds == 0, before, after)


def test_the_gates_record_of_a_run_uses_the_threshold_that_the_other_runs_give(surges):
    config, data = surges
    problem = WarningProblem(config, data)
    result = result_of(problem, config, "level")
    calm = next(k for k, run in enumerate(data.runs) if run.onset is None)
    # A loud stable run raises the threshold of all runs above itself, but not its own.
    loud = result.fit.held_out.copy()
    loud[problem.starts[calm] + 50] = result.threshold + 0.05
    scored = problem.score(replace(result.fit, held_out=loud))
    record = out_of_fold_record(data, scored.auis, problem.split.folds, scored.thresholds, config.hysteresis)
    assert not standing(scored.auis[calm], data.runs[calm].stretch, np.array([scored.threshold]), 0.5).any()
    assert record.errors["false alarms"][problem.starts[calm] + 50] == 1


def test_held_out_rows_do_not_steer_the_autoencoder_and_do_not_set_their_own_limit():
    keys = {"data": "log.csv", "inputs": ["a", "b", "c"], "candidates": {"autoencoder": {"epochs": 3}}}
    config, rows = (
        StatesConfig(study="states", name="unit", **keys),
        np.random.default_rng(0).normal(size=(500, 3)),
    )
    held = np.arange(500) < 100
    before, after = (
        result_of(
            NoveltyProblem(Healthy(own, np.zeros(500, int), np.zeros(3)), 0.03, 0), config, "autoencoder"
        )
        for own in (rows, rows + 30 * held[:, None])
    )
    np.testing.assert_array_equal(before.fit.by_fold[0].scores(rows), after.fit.by_fold[0].scores(rows))
    # A limit that was set on all rows would let only 3 % of them raise an alarm.
    assert (after.fit.held_out[held] > 1).all()
