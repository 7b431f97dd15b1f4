"""The cross-validation, the winner's rule, and what is reported of a candidate that fails."""

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LinearRegression, PoissonRegressor
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.svm import OneClassSVM
from torch import nn

import hydroml
from hydroml.calibration.alarm_limit import held_out_limits
from hydroml.calibration.intervals import PredictionInterval
from hydroml.journal import capture_notes, raising
from hydroml.lifecycle.export.onnx_file import to_onnx
from hydroml.studies.contract import ModelSpec, Port
from hydroml.studies.study_file import open_study
from own_models import Faulty, Net, Recurrent, Validated
from support import codes, refused

X, Z = np.random.default_rng(0).uniform(1, 3, (2, 120))
FRAME = pd.DataFrame({"x": X, "z": Z, "y": 2 + X**2 + Z, "curve": np.arange(120) % 10})
CHART = {"study": "hillchart", "name": "chart", "inputs": ["x", "z"], "outputs": ["y"]}


def fitted(models, chosen=None, data=FRAME, **keys):
    with capture_notes() as notes:
        opened = open_study(
            CHART | keys | {"candidates": chosen or list(models)}, data=data, candidates=models
        )
        return opened.study.fit(opened.config, opened.study.load(opened.config)), notes


def test_out_of_fold_predictions_are_scikit_learns_own_with_no_groups_as_weights():
    frame = FRAME.set_axis(1000 + 2 * FRAME.index)
    table = fitted({"Plane": LinearRegression()}, ["plane"], frame, curves="curve")[
        0
    ].leaderboard.out_of_fold()
    own = table[table.candidate == "Plane"]
    rows = frame.loc[own.row]
    assert (own.measured.tolist(), len(own)) == (rows.y.tolist(), 120)
    assert rows.assign(fold=own.fold.to_numpy()).groupby("curve").fold.nunique().max() == 1
    expected = cross_val_predict(LinearRegression(), rows[["x", "z"]], rows.y, cv=PredefinedSplit(own.fold))
    assert own.predicted.to_numpy() == pytest.approx(expected, rel=1e-5)


def test_a_model_for_positive_targets_gets_them_unscaled():
    outcome, _ = fitted({"poisson": PoissonRegressor(alpha=0)}, data=FRAME.assign(y=np.exp(X - Z)))
    assert outcome.leaderboard.candidates[0].metrics["rmse"] < 1e-3


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (KernelRidge(kernel="rbf", alpha=1e-6), "KernelRidge"),
        # skl2onnx drops its logarithmic link, in silence.
        (HistGradientBoostingRegressor(loss="gamma", min_samples_leaf=2, max_iter=30), "other answers"),
    ],
)
def test_a_model_without_a_true_onnx_form_is_scored_and_cannot_win(model, cause):
    outcome, notes = fitted({"own": model}, {"own": {}, "hermite": {"degree": 1}})
    own = next(result for result in outcome.leaderboard.candidates if result.name == "own")
    assert (outcome.winner, "W418" in codes(notes)) == ("hermite", True)
    assert own.metrics["rmse"] < 0.5
    assert cause in own.warning
    with refused("E405", cause):
        fitted({"own": model})


def test_a_programming_error_keeps_its_traceback_and_can_be_raised():
    outcome, notes = fitted({"faulty": Faulty()}, ["faulty", "hermite"])
    failed = outcome.leaderboard.candidates[-1]
    assert (failed.name, failed.metrics) == ("faulty", {})
    assert "AttributeError" in notes[codes(notes).index("W410")].text
    assert b"return self.misspelt" in failed.files["traceback.txt"]
    with raising(True), pytest.raises(AttributeError, match="misspelt"):
        fitted({"faulty": Faulty()}, ["faulty", "hermite"])


class WrongWhenTraced(nn.Module):
    def forward(self, x):
        return (2 * x if torch.jit.is_tracing() else x + 0,)


@pytest.mark.slow
def test_a_traced_file_that_fails_its_check_is_told_of_and_can_be_raised():
    model = ModelSpec(WrongWhenTraced(), [Port("x")], [Port("y")], [X], lambda x: [x])
    with capture_notes() as notes:
        to_onnx(model, "m")
    assert codes(notes) == ["W419"]
    assert "check_agreement" in notes[0].traceback
    with raising(True), pytest.raises(hydroml.HydromlError, match="E406"):
        to_onnx(model, "m")


@pytest.mark.parametrize(
    ("models", "chosen", "code", "words"),
    [
        ({"Hermite": LinearRegression()}, None, "E314", "Hermite"),
        ({"a": LinearRegression(), "A": LinearRegression()}, None, "E314", '"A"'),
        ({"a": LinearRegression}, None, "E315", "the class LinearRegression"),
        ({"a": Net}, None, "E315", "LightningCandidate"),
        ({"": LinearRegression()}, None, "E313", "printable"),
        (["hermite"], None, "E312", "list"),
        ({"a": OneClassSVM()}, ["a"], "E307", "no regressor"),
        ({"a": LinearRegression()}, {"a": {"depth": 2}}, "E307", "fit_intercept"),
        ({"a": LinearRegression()}, ["b"], "E307", '"a"'),
    ],
)
def test_a_faulty_definition_is_refused_before_any_fit(models, chosen, code, words):
    with refused(code, words):
        hydroml.check(CHART | {"candidates": chosen}, data=FRAME, candidates=models)


def test_by_default_all_compete_but_a_model_for_another_task():
    found = hydroml.check(CHART, data=FRAME, candidates={"a": LinearRegression(), "b": OneClassSVM()})
    assert (found["candidates"][-2:], codes(found["notes"])) == (["network-ensemble", "a"], ["W317"])


def test_the_studys_options_reach_a_users_model_and_leave_the_original_alone():
    plane, net = LinearRegression(), hydroml.LightningCandidate(Validated, max_epochs=50)
    chosen = {"plane": {"fit_intercept": False}, "net": {"width": 3, "max_epochs": 2}}
    results = {
        own.name: own for own in fitted({"plane": plane, "net": net}, chosen)[0].leaderboard.candidates
    }
    assert (results["plane"].parameters["fit_intercept"], results["net"].parameters["width"]) == (False, 3)
    assert [len(results["net"].curves[name]) for name in ("training_loss", "held")] == [2, 2]
    assert (plane.fit_intercept, hasattr(plane, "coef_"), net.max_epochs) == (True, False, 50)


class Unseeded(LinearRegression):
    def fit(self, X, y):
        return super().fit(X, y + np.random.default_rng().normal(size=len(y)))


def test_check_candidate_passes_sound_models_and_names_the_fault_of_others():
    hydroml.check_candidate(OneClassSVM())
    hydroml.check_candidate(
        hydroml.LightningCandidate(Recurrent, max_epochs=1, batch_size=512), "sequence model"
    )
    for model, words in (Faulty(), "misspelt"), (Unseeded(), "one seed"), (KernelRidge(), "ONNX"):
        with refused("E319", words):
            hydroml.check_candidate(model)
    with refused("E316", "class itself"):
        hydroml.LightningCandidate(Net(2, 1))


def test_coverage_is_that_of_rows_which_took_no_part_in_their_interval():
    random = np.random.default_rng(0)
    points, residuals, folds = random.uniform(size=(1000, 2)), random.normal(size=1000), np.arange(1000) % 5
    residuals[folds == 0] += 20
    interval = PredictionInterval.calibrated(points, residuals, folds)
    # Four folds of five lie well inside. The other is 20 deviations from all that calibrated its interval.
    assert interval.coverage == pytest.approx(0.8, abs=0.002)
    assert not interval.covered[folds == 0].any()


def test_a_folds_alarm_limit_comes_from_the_other_folds():
    scores, folds = np.arange(1.0, 201), np.repeat([0, 1], 100)
    assert held_out_limits(scores, folds, 0.05)[[0, 100]] == pytest.approx([196, 96])
