"""The search finds good settings, and no held-out row has a say in the settings that predict it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from mlflow import MlflowClient
from sklearn.tree import DecisionTreeRegressor

import hydroml
from hydroml.journal import capture_notes
from hydroml.learners.detection.novelty import Healthy
from hydroml.selection.candidates import Candidate
from hydroml.selection.cross_validation import cross_validate
from hydroml.selection.search import inner_splits
from hydroml.selection.search_space import SearchSpace
from hydroml.selection.splitters import Split, by_time_apart, forward_in_time
from hydroml.studies.states.candidates import NoveltyProblem
from hydroml.studies.states.config import StatesConfig
from hydroml.studies.study_file import open_study
from hydroml.studies.surfaces.surface import PointProblem

pytest.importorskip("optuna")
pytestmark = pytest.mark.slow

X, NOISE = np.random.default_rng(0).uniform(-1, 1, 60), np.random.default_rng(1).normal(0, 1, 60)
FRAME = pd.DataFrame({"x": X, "y": 5 + X**3 + 0.01 * NOISE})
CHART = {"study": "hillchart", "name": "chart", "inputs": ["x"], "outputs": ["y"]}
SPLIT = Split(np.arange(60) % 4, np.ones(60, dtype=bool))


class Guess:
    """Ignores the data. The best of many guesses fits the rows that chose it, and no others."""

    def __init__(self, draw=0):
        self.draw = draw

    def fit(self, x, y, groups):
        if self.draw < 0:
            raise ValueError("a negative draw")
        return self

    def predict(self, x):
        return 0.3 * np.sin(1e4 * self.draw * x[:, 0])


class Guesser:
    def checked(self, given, name):
        return given

    def configured(self, settings, seed):
        return Guess(**settings)


def guessed(measured, draws=range(1, 1000), trials=40, seconds=None, seed=0):
    candidate = Candidate(Guesser(), name="guess", search=SearchSpace({"draw": list(draws)}, trials, seconds))
    results, failures = cross_validate(
        PointProblem("y", X[:, None], measured, SPLIT, seed), {"guess": candidate}
    )
    return results.get("guess") or failures["guess"]


def test_on_pure_noise_the_best_trial_beats_the_constant_but_the_reported_score_does_not():
    result, constant = guessed(NOISE), np.sqrt(np.mean(NOISE**2))
    assert min(trial.loss for trial in result.fit.searches[-1].trials) < constant < result.score.overall


def test_a_folds_own_rows_do_not_steer_its_search_and_the_seed_does():
    def losses(measured, seed=0):
        searches = guessed(measured, trials=12, seed=seed).fit.searches
        return [[(trial.settings, trial.loss) for trial in own.trials] for own in searches]

    before, after = losses(NOISE), losses(np.where(SPLIT.folds == 1, 9, NOISE))
    assert [one == other for one, other in zip(before, after, strict=True)] == [
        False,
        True,
        False,
        False,
        False,
    ]
    assert losses(NOISE) == before != losses(NOISE, seed=1)


def test_inner_folds_keep_the_buffer_and_never_look_ahead():
    times = np.arange(200.0)
    apart = by_time_apart(times, 5)
    for fitted, validated in inner_splits(apart, 2):
        assert np.abs(times[fitted][:, None] - times[validated | (apart.folds == 2)]).min() > 5
    forward = forward_in_time(times, times >= 0, 6, 2)
    assert [len(inner_splits(forward, fold)) for fold in range(5)] == [0, 1, 2, 3, 4]
    assert all(times[fitted].max() < times[held].min() for fitted, held in inner_splits(forward, 4))


def test_a_trial_that_fails_is_passed_over_and_a_spent_time_ends_the_search():
    with capture_notes() as notes:
        assert guessed(NOISE, [-1, 1], 12).fit.searches[-1].best == {"draw": 1}
    assert [note.code for note in notes] == ["W472"]
    assert "a negative draw" in guessed(NOISE, [-1], 2).text
    assert [len(own.trials) for own in guessed(NOISE, trials=None, seconds=1e-9).fit.searches] == [1] * 5


def test_a_detector_is_tuned_by_the_shifts_that_it_misses():
    rows = np.random.default_rng(0).normal(size=(300, 2))
    problem = NoveltyProblem(Healthy(rows, np.zeros(300, dtype=int), np.zeros(2)), 0.05, 0)
    candidate = replace(StatesConfig.offered["state-limits"], search=SearchSpace({}, 1, None))
    result = cross_validate(problem, {"limits": candidate})[0]["limits"]
    assert result.fit.searches[-1].trials[0].loss == pytest.approx(result.score.overall, abs=0.02)


def test_a_run_tunes_built_in_and_own_candidates_and_logs_their_trials(tmp_path):
    search = {"trials": 6, "hermite": {"degree": [1, 3]}, "tree": {"max_depth": {"low": 1, "high": 4}}}
    stages = set()
    result = hydroml.run(
        CHART | {"candidates": ["hermite", "tree"], "search": search},
        data=FRAME,
        candidates={"tree": DecisionTreeRegressor()},
        workspace=tmp_path,
        progress=lambda stage, done, total: stages.add(stage),
    )
    assert (result.winner, "Tuning tree for y" in stages) == ("hermite", True)
    assert result.candidates["hermite"]["rmse"] == pytest.approx(0.01, rel=0.3)
    client = MlflowClient(f"sqlite:///{tmp_path}/mlflow.db")
    experiment = [client.get_run(result.run_id).info.experiment_id]
    runs = {run.info.run_name: run for run in client.search_runs(experiment)}
    assert runs["hermite"].data.params["tuned.degree"] == "3"
    assert int(runs["tree"].data.params["tuned.max_depth"]) > 2
    trials = client.search_runs(experiment, f"tags.mlflow.parentRunId = '{runs['hermite'].info.run_id}'")
    losses = {run.data.params["degree"]: run.data.metrics["inner_loss"] for run in trials}
    assert losses["1"] > 5 * losses["3"]
    assert hydroml.compare("chart", workspace=tmp_path)["candidates"].keys() == result.candidates.keys()


@pytest.mark.parametrize(
    ("search", "words"),
    [
        ({"trials": 5}, "name a candidate"),
        ({"trials": 0, "hermite": {"degree": [1]}}, "trials"),
        ({"network": {"steps": [1]}}, '"network" is neither'),
        ({"hermite": {"depth": [1]}}, "hermite.depth is not an option"),
        ({"hermite": {"degree": 3}}, "give a range"),
        ({"hermite": {"degree": {"low": 1, "high": 99}}}, "hermite.degree"),
        ({"hermite": {"degree": {"low": 1.0, "high": 4.0}}}, "integer"),
        ({"hermite": {"tolerance": {"low": 0, "high": 0.1, "log": True}}}, "above 0"),
    ],
)
def test_a_wrong_search_is_refused_before_any_fit(search, words):
    with pytest.raises(hydroml.InputError, match=words):
        open_study(CHART | {"candidates": ["hermite"], "search": search}, data=FRAME)
