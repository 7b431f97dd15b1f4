"""A run is repeated from what it stored, and its answers are divided among the inputs."""

import io
import json
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
import soundfile
from mlflow import MlflowClient
from sklearn.linear_model import LinearRegression

import hydroml
from hydroml.intake.dataset import Dataset
from hydroml.lifecycle.explain import shapley_design
from hydroml.lifecycle.tracking import inputs
from hydroml.studies.study_file import FileMember, open_study
from support import cli_here, codes, refused

pytestmark = pytest.mark.slow
X, Z = np.random.default_rng(0).uniform(1, 3, (2, 60))
FRAME = pd.DataFrame({"x": X, "z": Z, "y": 2 + 3 * X - Z})
CHART = {"study": "hillchart", "name": "plane", "inputs": ["x", "z"], "outputs": ["y"], "candidates": "own"}
OWN = {"own": LinearRegression()}


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """A workspace, and a run in it whose study file and tables are gone."""
    workspace, files = tmp_path_factory.mktemp("plant"), tmp_path_factory.mktemp("files")
    (files / "studies").mkdir()
    for k, name in enumerate(["a1.csv", "a2.csv", "b.csv"]):
        FRAME[k::3].to_csv(files / name, index=False)
    (study := files / "studies/plane.yaml").write_text(
        json.dumps(CHART | {"data": ["../a*.csv", str(files / "b.csv")]})
    )
    result = hydroml.run(study, candidates=OWN, workspace=workspace)
    shutil.rmtree(files)
    return workspace, result


def test_a_rerun_gives_the_same_predictions_after_the_files_are_gone(plant):
    workspace, first = plant
    again = hydroml.rerun(first.run_id, candidates=OWN, workspace=workspace)
    assert (again.alias, codes(again.notes)[-1], "W481" in codes(again.notes)) == (
        "challenger",
        "N479",
        False,
    )
    before, after = (
        hydroml.predict(f"plane@{own.version}", FRAME, workspace=workspace) for own in (first, again)
    )
    assert before.equals(after)
    assert json.loads(first.report.with_name("environment.json").read_text())["numpy"] == np.__version__
    with refused("E477", '"own"'):
        hydroml.rerun(first.run_id, workspace=workspace)
    for wrong in "0" * 32, "plane":
        with refused("E473"):
            hydroml.rerun(wrong, workspace=workspace)


def test_a_rerun_with_a_changed_candidate_says_so(plant):
    changed = hydroml.rerun(
        plant[1].run_id, candidates={"own": LinearRegression(positive=True)}, workspace=plant[0]
    )
    assert {"W480", "W481"} <= set(codes(changed.notes))


def test_a_frame_is_stored_and_a_recording_is_known_by_its_digest(tmp_path):
    soundfile.write(sound := tmp_path / "run 1.wav", np.zeros(100), 100)
    frame = FRAME.set_axis(pd.Index(100 + FRAME.index, name="point"))
    inputs.save_inputs(
        open_study(CHART, data=frame, candidates=OWN), Dataset({}, {}, {}, [sound], ""), tmp_path
    )
    content = (tmp_path / "inputs.zip").read_bytes()
    assert zipfile.ZipFile(io.BytesIO(content)).namelist() == ["frame.parquet", "manifest.json"]
    stored = inputs.StoredInputs(content, tmp_path / "again")
    pd.testing.assert_frame_equal(stored.frame(), frame)
    stored.restore()
    assert next(stored.root.rglob("*.wav")).read_bytes() == sound.read_bytes()
    soundfile.write(sound, np.ones(100) / 2, 100)
    with refused("E476", "run 1.wav"):
        stored.restore()
    sound.unlink()
    with refused("E475", "run 1.wav"):
        stored.restore()


@pytest.mark.parametrize("study", ["resonance", "damage", "operating-point"])
def test_the_stored_inputs_lead_to_every_file_that_a_study_reads(study, demos, tmp_path):
    demos.result(study)
    first = open_study(demos.workspace / "demo" / study / f"{study}.yaml")
    inputs.save_inputs(first, before := first.study.load(first.config), tmp_path)
    stored = inputs.StoredInputs((tmp_path / "inputs.zip").read_bytes(), tmp_path)
    again = FileMember(*stored.restore(), {}, {}).open()
    rows = again.study.load(again.config)
    assert all(file.is_relative_to(tmp_path) for file in rows.files)
    assert pd.DataFrame(rows.values).equals(pd.DataFrame(before.values))


def test_candidates_have_common_plots_their_own_duration_and_errors_by_fold_in_mlflow(plant):
    workspace, result = plant
    hydroml.compare("plane", workspace=workspace)
    client = MlflowClient(f"sqlite:///{workspace}/mlflow.db")
    parent = client.get_run(result.run_id)
    children = client.search_runs([parent.info.experiment_id], f"tags.mlflow.parentRunId = '{result.run_id}'")
    files = [{item.path for item in client.list_artifacts(run.info.run_id)} for run in children]
    assert [file for file in set.intersection(*files) if file.endswith(".png")]
    for run in children:
        lasted = (run.info.end_time - run.info.start_time) / 1000
        assert lasted == pytest.approx(run.data.metrics["seconds"], abs=0.002)
        assert len(client.get_metric_history(run.info.run_id, "curve.rmse_by_fold")) == 5
    schema = json.loads(parent.inputs.dataset_inputs[0].dataset.schema)["mlflow_colspec"]
    assert [column["name"] for column in schema] == ["x", "z", "y"]


def test_each_input_of_a_plane_contributes_its_slope_times_its_distance_from_the_middle(plant, tmp_path):
    (file := tmp_path / "rows.csv").write_text("x,z\n2.5,1.5\n,2\n1.8,2.4\n")
    found = pd.read_csv(io.StringIO(cli_here("explain", "plane@1", file, "--workspace", plant[0]).stdout))
    middle = np.array([own.min() + own.max() for own in (X, Z)]) / 2
    expected = (np.array([[2.5, 1.5], [1.8, 2.4]]) - middle) * [3, -1]
    assert (found.row.tolist(), found.input.tolist()) == ([0, 0, 2, 2], ["x", "z"] * 2)
    assert found.contribution.tolist() == pytest.approx(expected.ravel(), abs=1e-4)
    assert found.share[0] == pytest.approx(abs(expected[0, 0]) / np.abs(expected[0]).sum(), abs=1e-4)
    assert found.answer[0] == pytest.approx(found.reference[0] + expected[0].sum(), abs=1e-4)


@pytest.mark.parametrize("count", [3, 8, 12])
def test_a_product_is_shared_equally_between_its_two_factors(count):
    rows = np.random.default_rng(0).normal(size=(5, count))
    subsets, weights = shapley_design(count)
    x = rows[:, None] * subsets
    found = (x[..., 0] * x[..., 1] + x[..., 2] ** 3) @ weights
    half = rows[:, 0] * rows[:, 1] / 2
    np.testing.assert_allclose(found[:, :3], np.column_stack([half, half, rows[:, 2] ** 3]), atol=1e-12)
    np.testing.assert_allclose(found[:, 3:], 0, atol=1e-12)


def test_an_alarm_is_put_down_to_the_input_that_was_moved(demos):
    name, place = demos.result("states").name, demos.workspace
    healthy = hydroml.predict(name, place / "demo/states/healthy.csv", workspace=place)
    row = healthy.iloc[[100], : list(healthy).index("state")].copy()
    moved = row.columns[1]
    row[moved] += 20 * healthy[moved].std()
    found = hydroml.explain(name, row, workspace=place)
    assert (found.input[found.share.idxmax()], found.row[0], found.answer[0] > 1) == (moved, 100, True)
    assert found.contribution.sum() == pytest.approx(found.answer[0])


def test_shuffling_an_input_of_a_plane_costs_its_slope_times_its_spread(plant):
    table = pd.read_csv(plant[1].report.parent / "tables/inputs.csv").set_index("input")
    scored = pd.read_csv(plant[1].report.parent / "tables/held-out.csv").query("scored")
    expected = np.sqrt(2) * np.array([3 * scored.x.std(), scored.z.std()])
    assert table["error with this input shuffled"][["x", "z"]].tolist() == pytest.approx(
        expected, rel=0.3
    )  # one shuffle of 45 rows
    assert table["share [%]"].to_dict() == pytest.approx({"x": 90, "z": 10}, abs=7)


def test_mlflow_loads_the_held_out_table_and_the_data_after_the_workspace_has_moved(plant, tmp_path):
    moved, result = shutil.copytree(plant[0], tmp_path / "moved"), plant[1]
    hydroml.compare("plane", workspace=moved)
    client = MlflowClient(f"sqlite:///{moved}/mlflow.db")
    run = client.get_run(result.run_id)
    table = client.load_table(run.info.experiment_id, "out_of_fold.json", [result.run_id])
    pd.testing.assert_frame_equal(table, result.out_of_fold, check_dtype=False)
    source = json.loads(run.inputs.dataset_inputs[0].dataset.source)["uri"]
    assert source.startswith(moved.as_uri())
    assert sorted(pd.read_csv(source).y) == pytest.approx(sorted(FRAME.y))
