import io
import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import alembic.command
import mlflow
import numpy as np
import pandas as pd
import pytest
from filelock import FileLock
from mlflow.store.db.utils import _get_alembic_config

import hydroml
from hydroml.simulate import francis
from support import Server, cli, refused

pytestmark = pytest.mark.slow

NAME, QUICK = "demo-hill", {"candidates": ["hermite"]}
POINT = {"n11": [70.0], "q11": [0.8]}


def run_twice_at_once(root):
    file = hydroml.init("hillchart", root / "study")
    options = "--set", "candidates=[hermite, network]", "--json", "--workspace", root
    with ThreadPoolExecutor(2) as pool:
        jobs = list(pool.map(lambda _: cli("run", file, *options), range(2)))
    assert [job.returncode for job in jobs] == [0, 0], [job.stderr for job in jobs]
    return sorted((json.loads(job.stdout) for job in jobs), key=lambda result: result["version"])


@pytest.fixture(scope="module")
def original(common_folder):
    """Two versions, from two jobs that started at once on a new store, which has since been moved."""
    kept, record = common_folder / "two-versions", common_folder / "two-versions.json"
    with FileLock(record.with_suffix(".lock")):
        if not record.exists():
            results = run_twice_at_once(root := common_folder / "my plant ü")
            root.rename(kept)
            record.write_text(json.dumps(results))
    return kept, json.loads(record.read_text())


@pytest.fixture
def workspace(original, tmp_path, monkeypatch):
    root = shutil.copytree(original[0], tmp_path / "moved")
    monkeypatch.setenv("HYDROML_WORKSPACE", str(root))
    return root


def aliases():
    return {version["version"]: version["aliases"] for version in hydroml.compare(NAME)["versions"]}


def test_two_runs_at_once_give_a_champion_and_a_challenger(original, workspace):
    assert [(result["version"], result["alias"]) for result in original[1]] == [
        (1, "champion"),
        (2, "challenger"),
    ]
    assert aliases() == {1: ["champion"], 2: ["challenger"]}
    assert sorted(path.name for path in (workspace / "models" / NAME).iterdir()) == ["1", "champion"]


def test_promotion_and_rollback_move_the_alias_and_the_file_and_the_same_seed_gave_the_same_model(workspace):
    pointer, before = workspace / "models" / NAME / "champion", hydroml.predict(NAME, POINT)
    assert (hydroml.promote(NAME), pointer.read_text(), aliases()) == (2, "2\n", {1: [], 2: ["champion"]})
    assert hydroml.predict(NAME, POINT).equals(before)
    assert (hydroml.rollback(NAME), pointer.read_text()) == (1, "1\n")
    with refused("E506"):
        hydroml.rollback(NAME)
    with refused("E504", '"1", "2"'):
        hydroml.promote(NAME, 3)
    with refused("E503", NAME):
        hydroml.promote("demo-hil")


def test_a_version_whose_file_is_damaged_is_not_promoted(original, workspace):
    next(workspace.glob(f"artifacts/*/{original[1][1]['run_id']}/**/model.onnx")).write_bytes(b"half")
    with refused("E509"):
        hydroml.promote(NAME)
    assert aliases()[1] == ["champion"]


def test_mlflow_holds_a_child_for_each_candidate_and_loads_the_champion(original, workspace):
    hydroml.compare(NAME)
    uri = f"sqlite:///{workspace / 'mlflow.db'}"
    client = mlflow.MlflowClient(uri)
    parent = client.get_run(original[1][0]["run_id"])
    children = client.search_runs(
        [parent.info.experiment_id], f"tags.mlflow.parentRunId = '{parent.info.run_id}'"
    )
    assert {child.info.run_name for child in children} == {"linear", "hermite", "network"}
    for run in parent, *children:
        assert (run.data.params["seed"], run.data.metrics["rmse"] > 0) == ("0", True)
        assert parent.data.tags["hydroml.data_digest"].startswith(run.inputs.dataset_inputs[0].dataset.digest)
        assert client.list_artifacts(run.info.run_id, "plots")
    stored = {item.path for item in client.list_artifacts(parent.info.run_id)}
    assert {"study.yaml", "data.csv", "report.html"} <= stored
    mlflow.set_tracking_uri(uri)
    try:
        model = mlflow.pyfunc.load_model(f"models:/{NAME}@champion")
    finally:
        mlflow.set_tracking_uri(None)
    for given in pd.DataFrame(POINT), {key: np.array(values) for key, values in POINT.items()}:
        assert model.predict(given)["efficiency"][0] == pytest.approx(francis.BEST_EFFICIENCY, abs=0.003)


def test_predict_needs_the_onnx_file_alone_and_keeps_a_bad_row(workspace):
    (workspace / "mlflow.db").unlink()
    shutil.rmtree(workspace / "artifacts")
    (log := workspace / "log.csv").write_text("tag;Q11 [l/s];n11\n=A1;800,0;70\nb;Bad;70\nc;5000;70\n")
    job = cli("predict", NAME, log, "--keep", "tag")
    rows = pd.read_csv(io.StringIO(job.stdout), dtype={"in_domain": str})
    assert rows.efficiency[0] == pytest.approx(francis.BEST_EFFICIENCY, abs=0.003)
    assert (rows.tag[0], rows.in_domain.fillna("").tolist()) == ("'=A1", ["true", "", "false"])
    assert "N239" in job.stderr


def test_hydroml_serve_gives_the_numbers_of_predict(workspace):
    with Server(workspace, command=("hydroml", "serve", "--workspace")) as server:
        answer = server.infer(NAME, **POINT)
    expected = hydroml.predict(NAME, POINT)
    assert list(answer) == ["efficiency", "efficiency_low", "efficiency_high", "in_domain"]
    assert all(answer[name] == expected[name][0] for name in answer)


def test_the_exported_file_is_the_champions(workspace):
    file = hydroml.export(NAME, output=workspace / "out" / "hill.onnx")
    assert file.read_bytes() == (workspace / "models" / NAME / "1" / "model.onnx").read_bytes()


def test_markup_in_a_name_stays_text_and_a_changed_interface_is_said(workspace, caplog):
    name = '../<script>"$x$"'
    result = hydroml.run(
        workspace / "study" / "hillchart.yaml", overrides=QUICK | {"outputs": {name: "Efficiency"}}
    )
    assert "<script>" not in result.report.read_text(encoding="utf-8")
    assert not list(workspace.parent.rglob("*<script>*"))
    assert hydroml.promote(NAME) == 3
    assert "W532" in caplog.text
    assert hydroml.predict(NAME, POINT)[name][0] == pytest.approx(francis.BEST_EFFICIENCY, abs=0.003)


def test_a_store_of_an_older_mlflow_is_migrated_and_its_file_kept(workspace):
    alembic.command.downgrade(_get_alembic_config(f"sqlite:///{workspace / 'mlflow.db'}"), "-1")
    assert aliases() == {1: ["champion"], 2: ["challenger"]}
    assert (workspace / "mlflow.db.bak").exists()
