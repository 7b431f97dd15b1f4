"""Versions, their lists and their scores, on a parabola that version 1 takes for a line."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from mlflow import MlflowClient
from scipy import stats

import hydroml
from hydroml.lifecycle.evaluation.faults import Detection, read_faults
from hydroml.studies.contract import Event
from hydroml.studies.evaluation import Evaluation, ScoredOutput
from hydroml_serve.models.model import Model
from support import cli_here, refused

pytestmark = pytest.mark.slow
STUDY = {"study": "hillchart", "name": "arc", "inputs": {"x": "X"}, "outputs": {"y": "Y"}}


def points(count, seed):
    random = np.random.default_rng(seed)
    x = random.uniform(1, 3, count)
    return pd.DataFrame({"X [m]": x, "Y [m]": x**2 + random.normal(0, 0.01, count)})


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    folder = tmp_path_factory.mktemp("comparing")
    points(60, 0).to_csv(folder / "points.csv", index=False)
    for degree in 1, 2:
        settings = STUDY | {"candidates": {"hermite": {"degree": degree}}}
        hydroml.run(settings, data=folder / "points.csv", workspace=folder)
    return folder


def test_a_challenger_answers_and_is_exported_while_the_champion_stays(plant, tmp_path):
    def at_two(name):
        return hydroml.predict(name, {"x": [2.0]}, workspace=plant)["y"][0]

    assert at_two("arc@challenger") == at_two("arc@2") == pytest.approx(4, abs=0.01)
    # The best line through x² from 1 to 3 passes 4 + 1/3 there.
    assert at_two("arc") == at_two("arc@1") == at_two("arc@champion") == pytest.approx(4.33, abs=0.1)
    file = hydroml.export("arc@2", output=tmp_path / "two.onnx", workspace=plant)
    assert Model(file).card.run_id == hydroml.list_versions("arc", workspace=plant).run_id[1]
    assert sorted(path.name for path in (plant / "models/arc").iterdir()) == ["1", "champion"]
    for wrong in "arc@3", "arc@best", "arc@":
        with refused("E504", "challenger"):
            at_two(wrong)
    with refused("E503", "arc"):
        at_two("ark@1")


def test_without_a_registry_a_published_version_is_scored_and_none_is_made(plant, tmp_path):
    shutil.copytree(plant / "models", tmp_path / "models")
    assert hydroml.evaluate("arc@1", points(20, 1), workspace=tmp_path).run_id.isna().all()
    assert hydroml.list_models(workspace=tmp_path).empty
    assert not (tmp_path / "mlflow.db").exists()


def test_the_lists_name_each_model_version_and_run(plant):
    listed = json.loads(cli_here("list", "--json", "--workspace", plant).stdout)
    assert listed == {
        "name": "arc",
        "study": "hillchart",
        "champion": 1,
        "challenger": 2,
        "companion_of": None,
    }
    versions, runs = (call("arc", workspace=plant) for call in (hydroml.list_versions, hydroml.list_runs))
    assert versions.aliases.tolist() == [["champion"], ["challenger"]]
    assert runs[["run_id", "version", "score"]][:2].equals(versions[["run_id", "version", "score"]])


def test_evaluate_gives_the_errors_of_predict_and_logs_a_run_with_a_plot(plant):
    new = points(200, 1)
    in_cm = pd.DataFrame({"X [m]": new["X [m]"], "Y [cm]": 100 * new["Y [m]"]})
    line, arc = hydroml.evaluate(["arc", "arc@challenger"], in_cm, workspace=plant).itertuples()
    answers, measured = hydroml.predict("arc@2", new, workspace=plant), new["Y [m]"]
    assert arc.rmse == pytest.approx(np.sqrt(np.mean((answers.y - measured) ** 2)))
    assert arc.coverage == measured.between(answers.y_low, answers.y_high).mean()
    assert (line.version, arc.version, arc.rows, arc.trained_rows) == (1, 2, 200, 0)
    assert arc._fields[-1] == "run_id"
    assert arc.rmse_difference == pytest.approx(arc.rmse - line.rmse)
    assert arc.rmse_difference_low < arc.rmse_difference < arc.rmse_difference_high < 0
    client = MlflowClient(f"sqlite:///{plant}/mlflow.db")
    assert client.get_run(arc.run_id).data.metrics["rmse"] == pytest.approx(arc.rmse)
    assert "errors-y.png" in [item.path for item in client.list_artifacts(arc.run_id)]
    assert hydroml.compare("arc", workspace=plant)["winner"] == "hermite"


def test_evaluate_warns_of_training_rows_and_refuses_data_without_labels(plant, tmp_path):
    pd.concat([points(60, 0)[:7], points(30, 1)]).to_csv(file := tmp_path / "mixed.csv", index=False)
    job = cli_here("evaluate", "arc@2", file, "--json", "--workspace", plant)
    assert json.loads(job.stdout)["metrics"]["trained_rows"] == 7
    assert "W467 arc@2 was trained on 7" in job.stderr
    with refused("E462", '"Y'):
        hydroml.evaluate("arc", points(9, 1)[["X [m]"]], workspace=plant)


def test_the_interval_of_a_difference_holds_the_true_one_19_times_in_20():
    random, zero, held = np.random.default_rng(0), np.zeros(200), 0
    for _ in range(400):
        shared = random.normal(0, 1, 200)
        one, other = (
            Evaluation({"y": ScoredOutput(None, zero, shared + random.normal(0, own, 200))})
            for own in (1.0, 0.5)
        )
        found = one.against(other)
        held += found["rmse_difference_low"] < np.sqrt(2) - np.sqrt(1.25) < found["rmse_difference_high"]
    assert stats.binomtest(held, 400, 0.95).pvalue > 0.01


def test_events_are_counted_against_the_known_faults(tmp_path):
    (file := tmp_path / "faults.csv").write_text("start,end\n10,20\n40,50\n70,80\n")
    spans = [
        (14, 25, "alarm"),
        (16, 18, "warning"),
        (35, 45, "alarm"),
        (60, 62, "alarm"),
        (70, 80, "no_data"),
        (72, 74, "no_data"),
        (78, 83, "no_data"),
        (90, 92, "no_data"),
    ]
    events = [Event(start, end, "x", level, None) for start, end, level in spans]
    expected = {"faults": 3, "faults_found": 2, "delay": 2, "false_alarms": 2, "events": 4}
    assert Detection.of(events, read_faults(file)).metrics() == expected | {"time_without_data": 15}
    assert Detection.of(events, []).metrics()["false_alarms"] == 4
    assert Detection.of([], read_faults(file)).metrics()["faults_found"] == 0
    with refused("E465"):
        Detection.of(events, read_faults([("2025-03-01", "2025-03-02")]))
    for wrong in (5, 1), ("01/02/2025", "03/02/2025"), (1, None), (1,):
        with refused("E464"):
            read_faults([wrong])


def test_a_detector_is_scored_by_the_events_that_monitor_finds(demos, tmp_path):
    demos.copy(["states"], tmp_path)
    later = tmp_path / "demo/states/later.csv"
    events = hydroml.monitor("demo-states", later, workspace=tmp_path).query("level == 'alarm'")
    fault = pd.Timestamp(events.start.iloc[0]) - pd.Timedelta("1 min"), events.end.iloc[0]
    (found,) = hydroml.evaluate("demo-states", later, faults=[fault], workspace=tmp_path).itertuples()
    assert (found.faults_found, found.delay, found.trained_rows) == (1, 60, 0)
    assert found.false_alarms == len(events) - 1
    dead = pd.read_csv(later)[:145].assign(**{"Shaft runout [um]": np.nan})  # a day, every ten minutes
    (found,) = hydroml.evaluate("demo-states", dead, faults=[], workspace=tmp_path).itertuples()
    assert (found.false_alarms, found.time_without_data) == (0, 24 * 3600)
    with refused("E460"):
        hydroml.evaluate("demo-states", later, workspace=tmp_path)
