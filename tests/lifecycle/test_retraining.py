"""`retrain` and `sync` on real stores: the decision and its record, crashes, and two jobs at once."""

import errno
import json
import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import mlflow
import pandas as pd
import pytest
import yaml

import hydroml
from hydroml.lifecycle.published import load_champion
from hydroml.lifecycle.workspace import Workspace
from hydroml.simulate import francis
from support import ROOT, cli, refused, wait_for

pytestmark = pytest.mark.slow

NAME = "unit"
POINTS = pd.DataFrame(francis.model_test())
EARLY = POINTS.opening < 22


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A champion of the small openings, made by a plain run, and a file of the others that has just come."""
    root = tmp_path_factory.mktemp("retrain") / "plant"
    root.mkdir()
    settings = {"study": "hillchart", "name": NAME, "data": "test-*.csv", "candidates": ["thin-plate-spline"]}
    settings |= {"inputs": {"n11": "n11", "q11": "q11"}, "outputs": {"efficiency": "efficiency"}}
    (root / "study.yaml").write_text(yaml.safe_dump(settings))
    POINTS[EARLY].to_csv(root / "test-1.csv", index=False)
    hydroml.run(root / "study.yaml", workspace=root)
    POINTS[~EARLY].to_csv(root / "test-2.csv", index=False)
    return root


@pytest.fixture
def root(original, tmp_path):
    return shutil.copytree(original, tmp_path / "plant")


def retrain(root, **options):
    return hydroml.retrain(root / "study.yaml", workspace=root, **options)


def serving(root):
    return int(load_champion(NAME, Workspace(root))[1].parent.name)


def versions(root):
    return {own["version"]: own["aliases"] for own in hydroml.compare(NAME, workspace=root)["versions"]}


def test_a_better_model_is_promoted_and_recorded_and_stays_out_after_a_rollback(root):
    result = retrain(root)
    assert (result.promoted, result.version, result.alias, serving(root)) == (True, 2, "champion", 2)
    assert {"promoted", "reason", "candidates", "results"} <= json.loads(result.to_json()).keys()
    assert result.gate["rows"] == {"new": (~EARLY).sum(), "earlier": EARLY.sum(), "removed": 0}
    drift = {own["column"]: own for own in result.gate["drift"]}
    assert drift["q11"]["new"] == pytest.approx(POINTS.q11[~EARLY].median())

    client = mlflow.MlflowClient(f"sqlite:///{root / 'mlflow.db'}")
    run = client.get_run(result.run_id).data
    assert (run.tags["hydroml.decision"], run.tags["hydroml.reason"]) == ("promoted", result.reason)
    assert run.metrics["gate.new.efficiency.challenger"] < run.metrics["gate.new.efficiency.champion"]
    stored = {item.path for item in client.list_artifacts(result.run_id, "gate")}
    assert {"gate/decision.json", "gate/figures.csv", "gate/drift.csv"} <= stored

    assert "Version 2 was promoted." in result.report.read_text(encoding="utf-8")

    assert hydroml.rollback(NAME, workspace=root) == 1
    again = retrain(root)
    assert (again.unchanged, again.promoted, serving(root)) == (True, False, 1)
    assert (again.version, again.results, again.candidates) == (2, result.results, result.candidates)


def test_wrong_data_is_refused_once_and_promote_overrides_that(root):
    POINTS[~EARLY].eval("efficiency = 0.9 * efficiency").to_csv(root / "test-2.csv", index=False)
    job = cli("retrain", root / "study.yaml", "--workspace", root)
    assert job.returncode == 0, job.stderr
    assert all(words in job.stdout for words in ("version 2 is not promoted", "disagrees", "Drift"))
    assert retrain(root).unchanged
    assert (versions(root), serving(root)) == ({1: ["champion"], 2: ["challenger"]}, 1)
    assert (hydroml.promote(NAME, workspace=root), serving(root)) == (2, 2)


def test_unchanged_data_costs_no_torch_and_a_damaged_champion_is_published_again(root):
    (root / "test-2.csv").unlink()
    POINTS[EARLY][::-1].to_csv(root / "test-1.csv", index=False, sep=";")
    (root / "models" / NAME / "1" / "model.onnx").write_bytes(b"half")
    script = "import hydroml, sys; print(hydroml.retrain('study.yaml').reason, 'torch' in sys.modules)"
    job = subprocess.run(
        [sys.executable, "-c", script], cwd=root, capture_output=True, text=True, timeout=300
    )
    assert job.stdout.split()[:3] + job.stdout.split()[-1:] == ["Nothing", "to", "do:", "False"], job.stderr
    assert (versions(root), serving(root)) == ({1: ["champion"]}, 1)


def test_a_champion_without_its_evidence_is_not_replaced(root):
    next(root.glob("artifacts/**/evidence.npz")).unlink()
    result = retrain(root)
    assert (result.promoted, result.gate["code"], serving(root)) == (False, "F920", 1)


def test_an_upgrade_trains_again_on_the_same_data(root, monkeypatch):
    (root / "test-2.csv").unlink()
    monkeypatch.setattr(hydroml, "__version__", "99.0.0")
    assert (retrain(root).unchanged, retrain(root).unchanged) == (False, True)


def test_a_lost_registry_stops_the_job_until_its_champion_is_adopted(root):
    published = (root / "models" / NAME / "1" / "model.onnx").read_bytes()
    (root / "mlflow.db").write_bytes(b"rubbish" * 1000)
    with pytest.raises(hydroml.HydromlError, match=r"E525.*\n.*hydroml adopt"):
        retrain(root)
    (root / "mlflow.db").unlink()
    POINTS[~EARLY].eval("efficiency = 0.9 * efficiency").to_csv(root / "test-2.csv", index=False)
    for job in retrain, lambda root: hydroml.run(root / "study.yaml", workspace=root):
        with refused("E523", "hydroml adopt unit"):
            job(root)
    assert [hydroml.adopt(NAME, workspace=root), hydroml.adopt(NAME, workspace=root)] == [1, 1]
    result = retrain(root)
    assert (result.version, result.promoted, result.gate["code"], serving(root)) == (2, False, "F926", 1)
    assert (root / "models" / NAME / "1" / "model.onnx").read_bytes() == published


def test_an_error_of_the_database_is_told_without_a_traceback(root):
    with closing(sqlite3.connect(root / "mlflow.db")) as database:
        database.execute("CREATE TRIGGER full BEFORE INSERT ON runs BEGIN SELECT zeroblob(2e9); END")
    job = cli("retrain", root / "study.yaml", "--workspace", root)
    assert (job.returncode, "E518" in job.stderr, "Traceback" in job.stderr) == (1, True, False), job.stderr


def test_two_jobs_at_once_register_and_promote_once(root):
    with ThreadPoolExecutor(2) as pool:
        jobs = list(
            pool.map(lambda _: cli("retrain", root / "study.yaml", "--json", "--workspace", root), "ab")
        )
    assert [job.returncode for job in jobs] == [0, 0], [job.stderr for job in jobs]
    results = [json.loads(job.stdout) for job in jobs]
    assert sorted((own["promoted"], own["unchanged"]) for own in results) == [(False, True), (True, False)]
    assert (versions(root), serving(root)) == ({1: [], 2: ["champion"]}, 2)


def cut_short(root, folder, how):
    """Copies of the workspace, in each of which a job was ended at another step."""
    command = [sys.executable, ROOT / "tests" / "crashing.py", root, folder, how]
    job = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert job.returncode == 0, job.stderr
    return json.loads(job.stdout)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="the job is forked")
@pytest.mark.parametrize(("how", "status"), [("kill", -9), ("full", errno.ENOSPC)])
def test_a_job_ended_at_any_step_leaves_a_champion_serving_and_the_next_finishes(root, tmp_path, how, status):
    ends = cut_short(root, tmp_path / "copies", how)
    assert len(ends) >= (15 if how == "kill" else 6)
    assert {end["status"] for end in ends} == {status}
    # The new version serves only once it is whole, recorded as promoted, and named by the registry.
    assert [end["serving"] for end in ends] == sorted(end["serving"] for end in ends)
    assert all(end["serving"] == 1 or end["champion"] == 2 for end in ends)
    assert any(end["serving"] == 1 and end["champion"] == 2 for end in ends)
    for end in ends:
        place = tmp_path / "copies" / str(end["step"])
        assert (versions(place), serving(place)) == ({1: [], 2: ["champion"]}, 2), end
        assert not list((place / "models").rglob(".*")), end
        with closing(sqlite3.connect(place / "mlflow.db")) as database:
            assert not database.execute("SELECT 1 FROM runs WHERE status = 'RUNNING'").fetchall(), end
        assert hydroml.rollback(NAME, workspace=place) == 1


@pytest.fixture
def server(tmp_path, root, monkeypatch):
    """An MLflow server on the loopback address that keeps the artifacts itself."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    options = f"--port {port} --host 127.0.0.1 --workers 1 --backend-store-uri sqlite:///server.db".split()
    process = subprocess.Popen(
        [sys.executable, "-m", "mlflow", "server", *options],
        cwd=tmp_path,
        env=os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"},
        start_new_session=True,
    )

    def answers():
        try:
            return httpx.get(f"http://127.0.0.1:{port}/health", trust_env=False).is_success
        except httpx.TransportError:
            return False

    try:
        wait_for(answers, 240)
        yield f"http://127.0.0.1:{port}"
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.mark.skipif(not hasattr(os, "killpg"), reason="the server is stopped with its process group")
def test_a_plant_follows_a_remote_registry_through_promotion_and_rollback(
    root, server, tmp_path, monkeypatch
):
    office, plant, file = tmp_path / "office", tmp_path / "site", root / "study.yaml"

    def synced():
        (model,) = hydroml.sync(registry=server, workspace=plant)
        return model["changed"], serving(plant)

    with monkeypatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", server)
        hydroml.retrain(file, overrides={"data": "test-1.csv"}, workspace=office)
    assert [synced(), synced()] == [(True, 1), (False, 1)]
    # The version that `root` has under this number is another registry's.
    assert hydroml.sync(NAME, registry=server, workspace=root)[0]["changed"]
    with refused("E901", NAME):
        hydroml.sync("other", registry=server, workspace=plant)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", server)
    assert hydroml.retrain(file, workspace=office).promoted
    assert synced() == (True, 2)
    hydroml.rollback(NAME, workspace=office)
    assert synced() == (True, 1)
    assert not (plant / "mlflow.db").exists()


def test_sync_makes_no_store_at_a_mistyped_address(tmp_path):
    for address in None, f"sqlite:///{tmp_path / 'typo.db'}", "mlflow.example":
        with refused("E900"):
            hydroml.sync(registry=address, workspace=tmp_path)
    assert not list(tmp_path.iterdir())
