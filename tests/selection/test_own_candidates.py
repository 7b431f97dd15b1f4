"""A user's models in each study, from a script or a plug-in to a served answer."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from mlflow import MlflowClient
from sklearn.ensemble import HistGradientBoostingRegressor, IsolationForest
from sklearn.linear_model import Ridge

import hydroml
import own_models
from hydroml.lifecycle.export.onnx_file import to_onnx
from hydroml.studies import get_study
from hydroml.studies.study_file import open_study
from hydroml_serve.models.model import Model
from own_models import CANDIDATES, Faulty, Net, Recurrent
from support import ROOT, Server, cli, cli_here, public_data, refused

pytestmark = pytest.mark.slow
CHART = {"study": "hillchart", "name": "unit1", "inputs": ["N11", "Q11"], "outputs": ["eta"], "curves": "a0"}


@pytest.fixture(scope="module")
def frame():
    points = pd.read_csv(public_data("francis-model-test") / "points.csv")
    return points[points.N11.between(60, 90) & points.eta.between(0.6, 1)]


def test_own_models_compete_with_built_in_ones_on_the_same_folds_and_appear_in_mlflow(frame, tmp_path):
    settings = CHART | {"candidates": ["hermite", "faulty", *CANDIDATES]}
    result = hydroml.run(
        settings, data=frame, candidates=CANDIDATES | {"faulty": Faulty()}, workspace=tmp_path
    )
    board, table = result.leaderboard.set_index("candidate"), result.out_of_fold
    assert (
        board.role.to_dict().items()
        >= {"faulty": "failed", "linear": "baseline", "my-net": "candidate"}.items()
    )
    assert (board.rmse[list(CANDIDATES)] < frame.eta.std() / 2).all()
    assert list(table) == ["row", "fold", "output", "candidate", "measured", "predicted"]
    assert table.groupby("row").fold.nunique().max() == 1
    assert table.measured.tolist() == frame.eta[table.row].tolist()
    errors = ((table.measured - table.predicted) ** 2).groupby(table.candidate).mean() ** 0.5
    assert errors.to_dict() == pytest.approx(board.rmse_all.dropna().to_dict())
    client = MlflowClient(f"sqlite:///{tmp_path}/mlflow.db")
    runs = {
        run.info.run_name: run
        for run in client.search_runs([client.get_run(result.run_id).info.experiment_id])
    }
    assert runs["boosting"].data.params["max_iter"] == "40"
    assert runs["my-net"].data.metrics["rmse"] == pytest.approx(board.rmse["my-net"])
    assert len(client.get_metric_history(runs["my-net"].info.run_id, "curve.training_loss")) == 15
    assert "self.misspelt" in result.report.with_name("tracebacks.txt").read_text()
    assert "<td>boosting</td>" in result._repr_html_()
    assert not [file for file in tmp_path.rglob("*") if file.suffix in (".pkl", ".ckpt", ".pt")]


@pytest.mark.parametrize("name", CANDIDATES)
def test_named_alone_a_model_is_the_champion_for_predict_retrain_and_the_server(name, frame, tmp_path):
    def retrained(models):
        return hydroml.retrain(
            CHART | {"candidates": name}, data=frame, candidates=models, workspace=tmp_path
        )

    first = retrained(CANDIDATES)
    assert (first.winner, first.alias) == (name, "champion")
    answers = hydroml.predict("unit1", frame, workspace=tmp_path)
    assert answers.in_domain.all()
    assert frame.eta.between(answers.eta_low, answers.eta_high).mean() > 0.85
    assert np.sqrt(np.mean((answers.eta - frame.eta) ** 2)) < frame.eta.std() / 2
    with Server(tmp_path / "models") as server:
        served = server.infer("unit1", N11=[frame.N11.iloc[5], 500.0], Q11=[frame.Q11.iloc[5]] * 2)
    assert (served["eta"][0], served["in_domain"].tolist()) == (
        pytest.approx(answers.eta.iloc[5]),
        [True, False],
    )
    again = retrained(CANDIDATES)
    assert again.unchanged
    pd.testing.assert_frame_equal(again.out_of_fold, first.out_of_fold)
    worse = {
        "boosting": HistGradientBoostingRegressor(max_iter=2),
        "my-net": hydroml.LightningCandidate(Net, max_epochs=1, width=1),
    }
    changed = retrained(worse)
    assert (changed.unchanged, changed.version, changed.promoted) == (False, 2, False)


@pytest.mark.parametrize(
    ("study", "model", "keys"),
    [
        ("operating-point", CANDIDATES["boosting"], {}),
        ("operating-point", hydroml.LightningCandidate(Net, max_epochs=8), {}),
        ("vibration-map", CANDIDATES["boosting"], {}),
        ("vibration-map", hydroml.LightningCandidate(Net, max_epochs=1), {}),
        ("damage", Ridge(), {"comparison.trials": 0}),
        ("damage", hydroml.LightningCandidate(Net, max_epochs=6), {"comparison.trials": 0}),
        ("states", IsolationForest(n_estimators=10), {}),
        ("instability", hydroml.LightningCandidate(Recurrent, max_epochs=2, batch_size=128), {}),
    ],
)
def test_an_own_model_wins_each_study_and_its_files_agree_with_it(study, model, keys, tmp_path):
    opened = open_study(
        hydroml.init(study, tmp_path), keys | {"candidates": "own"}, candidates={"own": model}
    )
    outcome = opened.study.fit(opened.config, opened.study.load(opened.config))
    board = outcome.leaderboard
    assert board.winner == "own"
    # It beats a constant, or for an alarm it does not miss everything.
    assert board.selections[0].best.score.overall < (board.selections[0].problem.constant_score or 1)
    assert set(board.out_of_fold().candidate) == {own.name for own in board.candidates}
    for spec in outcome.models:
        loaded = Model(to_onnx(spec, "own").SerializeToString())
        answers = loaded({port.name: rows[:5] for port, rows in zip(spec.inputs, spec.examples, strict=True)})
        assert answers["in_domain"].dtype == bool


def test_a_plug_in_file_works_in_a_fleet_of_processes(tmp_path):
    file = hydroml.init("hillchart", tmp_path)
    plugin = shutil.copy(own_models.__file__, tmp_path / "mine.py")
    choices = ["--set", "for_each.model=[boosting, my-net]", "--set", "candidates=$model"]
    done = cli("run", file, "--plugin", plugin, *choices, "--workers", 2, "--json", "--workspace", tmp_path)
    assert done.returncode == 0, done.stderr
    assert [json.loads(line)["winner"] for line in done.stdout.splitlines()] == ["boosting", "my-net"]


def test_a_faulty_plug_in_is_named_and_its_traceback_can_be_shown(tmp_path):
    file, plugin = hydroml.init("hillchart", tmp_path), tmp_path / "mine.py"
    for code, text in ("E311", "MODELS = {}"), ("E310", "CANDIDATES = {'a': Misspelt()}"):
        plugin.write_text(text)
        done = cli_here("run", file, "--plugin", plugin, "--workspace", tmp_path)
        assert (done.returncode, done.stderr[:4], "mine.py" in done.stderr) == (2, code, True)
    done = cli_here("run", file, "--plugin", plugin, "--raise-errors", "--workspace", tmp_path)
    assert 'mine.py", line 1' in done.stderr


def test_the_example_package_adds_a_candidate_and_a_study(tmp_path):
    source, site = shutil.copytree(ROOT / "examples" / "plugin", tmp_path / "source"), tmp_path / "site"
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "--target", site, source], check=True, capture_output=True)
    script = """
import hydroml
hydroml.check_study("rack-loss")
result = hydroml.run(hydroml.init("rack-loss", "rack"), overrides={"candidates": "cubic-ridge"})
print(result.winner, result.results["coefficient"], hydroml.predict(result.name, {"discharge": 30}).loss[0])
print("cubic-ridge" in hydroml.check(hydroml.init("hillchart", "hill"))["candidates"])
"""
    path = os.pathsep.join([str(site), os.environ.get("PYTHONPATH", "")])
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    winner, coefficient, loss, runs_unasked = done.stdout.split()
    assert (winner, runs_unasked) == ("cubic-ridge", "False")
    assert [float(coefficient), float(loss)] == pytest.approx([2e-4, 2e-4 * 30**2], rel=0.02)


def test_check_study_names_what_a_study_lacks(tmp_path):
    starter, study = Path(tmp_path / "mine.yaml"), get_study("hillchart")
    starter.write_text(
        "{study: mine, name: m, data: points.csv, inputs: [n11], outputs: [efficiency], candidates: hermite}"
    )

    def fit(config, data):
        return replace(study.fit(config, data), record=None, plots=[])

    def write_sample(folder):
        pd.DataFrame({"n11": range(30), "efficiency": np.sin(np.arange(30) / 9)}).to_csv(
            folder / "points.csv"
        )

    with refused("E319", "record"):
        hydroml.check_study(replace(study, fit=fit, write_sample=write_sample, starter=starter))
