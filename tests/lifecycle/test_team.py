"""The real set-up of scripts/team.py: MLflow on PostgreSQL, a Dask scheduler and two workers."""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil
import pytest
import yaml
from distributed import Client

import hydroml
from fleets import write_fleet
from hydroml.intake.study_file import overridden
from hydroml.lifecycle.fleet import run_many
from hydroml.lifecycle.tracking import champions, registry
from hydroml.lifecycle.tracking.store import open_store
from hydroml.lifecycle.workspace import Workspace
from support import ROOT, codes, wait_for
from waterways import SMALL, write_hill_chart

pytestmark = pytest.mark.slow

UNITS = "g1", "g2", "g3"


@pytest.fixture
def team(monkeypatch):
    """Its folder and its process, while it is still starting."""
    if not (shutil.which("initdb") or any(Path("/usr/lib/postgresql").glob("*/bin/initdb"))):
        (pytest.fail if os.environ.get("HYDROML_REQUIRE_DATA") else pytest.skip)(
            "PostgreSQL is not installed"
        )
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    # PostgreSQL's own user cannot enter root's tmp_path.
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch).chmod(0o711)
        process = psutil.Popen(
            [sys.executable, ROOT / "scripts" / "team.py", scratch], stdout=subprocess.DEVNULL
        )
        try:
            yield Path(scratch), process
        finally:
            if process.poll() is None:
                process.terminate()
                process.wait(120)


def test_a_killed_worker_loses_nothing_and_registers_nothing_twice(team, tmp_path, monkeypatch):
    (folder, process), file, grave = team, write_fleet(tmp_path, *UNITS), tmp_path / "killed"
    local = run_many(file, workspace=tmp_path / "local", workers=1)
    wait_for(lambda: (folder / "team.env").exists() or process.poll() is not None, 300)
    addresses = dict(re.findall(r"export (\w+)=(.*)", (folder / "team.env").read_text()))
    monkeypatch.setenv("MLFLOW_TRACKING_URI", addresses["MLFLOW_TRACKING_URI"])

    def doom():
        """The worst moment: the version exists, and neither an alias nor the caller knows of it."""

        nominate = champions.nominate

        def dying(client, workspace, name, version):
            if name == "curve-g1" and not grave.exists():
                grave.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return nominate(client, workspace, name, version)

        champions.nominate = dying
        return Path.cwd().name

    with Client(addresses["SCHEDULER"], set_as_default=False) as dask:
        assert sorted(dask.run(doom).values()) == ["worker-1", "worker-2"]
    remote = run_many(file, workspace=tmp_path / "remote", scheduler=addresses["SCHEDULER"])

    assert [getattr(result, "error", None) for result in remote] == [None] * len(UNITS)
    assert grave.exists()
    assert "N968" in codes(remote[0].notes)
    with open_store(Workspace(tmp_path / "remote")) as client:
        for result in remote:
            assert {n: v.run_id for n, v in registry.versions(client, result.name).items()} == {
                1: result.run_id
            }
            assert registry.aliases(client, result.name) == {"champion": 1}
            runs = client.search_runs([client.get_experiment_by_name(result.name).experiment_id])
            assert [run.info.status for run in runs] == ["FINISHED"] * (1 + len(result.candidates))
    for here, there in zip(local, remote, strict=True):
        assert (there.name, there.winner, there.results) == (here.name, here.winner, here.results)
        assert there.report.is_relative_to(tmp_path / "remote")
        assert there.name in there.report.read_text(encoding="utf-8")
        points = {"q11": np.linspace(0.5, 1.2, 9)}
        ours, theirs = (
            hydroml.predict(here.name, points, workspace=tmp_path / w) for w in ("local", "remote")
        )
        assert ours.equals(theirs)
    assert len(list((folder / "mlflow" / "artifacts").rglob("model.onnx"))) == len(UNITS)
    assert not list(folder.rglob("mlflow.db"))

    again = run_many(file, retrain=True, workspace=tmp_path / "remote", scheduler=addresses["SCHEDULER"])
    assert [(result.version, result.unchanged) for result in again] == [(1, True)] * len(UNITS)

    assert_a_study_builds_on_a_model_from_another_folder(tmp_path, addresses["SCHEDULER"])

    started = process.children(recursive=True)
    assert listening(started) == {"127.0.0.1"}
    process.terminate()
    assert process.wait(120) == 0
    wait_for(lambda: not any(map(alive, started)))


def assert_a_study_builds_on_a_model_from_another_folder(folder, scheduler):
    hydroml.run(write_hill_chart(folder), workspace=folder / "other")
    settings = overridden(SMALL, "plant.penstocks.0.turbines.0.efficiency", {"model": "hill"})
    (file := folder / "small.yaml").write_text(yaml.safe_dump(settings))
    faulty = {"faults": {"pipe.loss": "10%"}, "loads": [[1.0], [0.6]], "samples": 160}
    hydroml.simulate_log(file, workspace=folder / "other", **faulty).to_csv(folder / "log.csv", index=False)
    (result,) = run_many(file, workspace=folder / "remote", scheduler=scheduler)
    assert result.winner == "pipe.loss"


def listening(processes):
    ids = {process.pid for process in processes}
    return {c.laddr.ip for c in psutil.net_connections() if c.pid in ids and c.status == psutil.CONN_LISTEN}


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
