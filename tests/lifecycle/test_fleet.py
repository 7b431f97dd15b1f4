import json
import os
import socket
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path

import pytest
from joblib import cpu_count

import hydroml
from fleets import stand_in, write_fleet
from hydroml.cores import THREAD_LIMITS
from hydroml.lifecycle.fleet import Failure, cluster, recovery, run_many
from hydroml.lifecycle.fleet.executor import carry_out
from hydroml.lifecycle.fleet.jobs import Job, planned
from hydroml.lifecycle.tracking import registry
from hydroml.lifecycle.tracking.store import open_store
from hydroml.lifecycle.workspace import Workspace
from support import cli, codes, refused

pytestmark = pytest.mark.slow


def job(name, builds_on_models=False, **behaviour):
    return Job(name, Path(name), stand_in, behaviour, builds_on_models)


def test_results_keep_their_order_and_neither_an_error_nor_a_death_stops_the_rest(tmp_path, monkeypatch):
    for name in THREAD_LIMITS:
        monkeypatch.delenv(name, raising=False)
    told, jobs = [], [job("slow", seconds=1), job("dies", die=True), job("errs", divisor=0), job("last")]
    slow, dies, errs, last = results = carry_out(jobs, Workspace(tmp_path), workers=2, on_result=told.append)
    assert told == results
    assert (slow.file, dies.error.code, type(errs.error), last.file) == (
        "slow",
        "E957",
        ZeroDivisionError,
        "last",
    )
    assert os.getpid() not in (slow.process, last.process)
    assert slow.threads == max(1, cpu_count() // 2)


def test_studies_of_one_name_take_turns_and_one_that_builds_on_models_waits_for_them(tmp_path):
    jobs = [job("a", seconds=1), job("a", seconds=0.5), job("b"), job("c", builds_on_models=True)]
    first, second, other, built = carry_out(jobs, Workspace(tmp_path), workers=2)
    assert first.end <= second.start < second.end <= built.start
    assert first.process != other.process


def test_a_single_study_stays_in_the_calling_process(tmp_path):
    assert carry_out([job("a")], Workspace(tmp_path), workers=2)[0].process == os.getpid()


def test_the_command_prints_a_line_for_each_study_in_order_and_names_those_that_failed(tmp_path):
    write_fleet(tmp_path, "g1", "g2", "g3")
    (tmp_path / "g2.csv").unlink()
    done = cli("run", "fleet.yaml", "absent.yaml", "--json", "--workers", 2, cwd=tmp_path)
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    assert done.returncode == 2, done.stderr
    assert [(line["name"], line["version"]) for line in lines] == [("curve-g1", 1), ("curve-g3", 1)]
    assert [line["results"]["best_point"]["q11"] for line in lines] == pytest.approx([0.8, 0.9], abs=0.02)
    assert 'E969 2 of 4 studies failed: "curve-g2", "absent.yaml"' in done.stderr
    assert "Warning" not in done.stderr


def test_check_shows_every_study_of_a_file(tmp_path):
    done = cli("check", write_fleet(tmp_path, "g1", "g2"), "--json")
    assert [json.loads(line)["name"] for line in done.stdout.splitlines()] == ["curve-g1", "curve-g2"]


def test_a_demo_that_fails_is_a_row_in_the_table(tmp_path):
    (folder := tmp_path / "demo" / "hillchart").mkdir(parents=True)
    (folder / "hillchart.yaml").write_text("study: hillchart")
    done = cli("demo", "hillchart", cwd=tmp_path)
    assert (done.returncode, done.stderr[0]) == (2, "E")
    assert ["hillchart", "failed"] in [line.split() for line in done.stdout.splitlines()]


def test_a_fault_in_the_settings_is_a_failure_of_each_study(tmp_path):
    results = run_many(write_fleet(tmp_path, "g1", "g2"), overrides={"sed": 1}, workspace=tmp_path)
    assert [(type(r), r.name, r.error.code) for r in results] == [
        (Failure, "curve-g1", "E305"),
        (Failure, "curve-g2", "E305"),
    ]


def test_a_cluster_that_cannot_be_used_is_told_with_its_cure(tmp_path, monkeypatch):
    start = partial(run_many, write_fleet(tmp_path, "g1"), workspace=tmp_path)
    with refused("E956"):
        start(workers=0)
    with refused("E959"):
        start(scheduler="nonsense")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(hydroml.HydromlError, match="E960"):
            start(scheduler=address)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with refused("E958", "[fleet]"):
            start(scheduler=address)


def test_a_cluster_without_a_server_uses_the_workspace_and_one_without_workers_is_given_up(
    tmp_path, monkeypatch
):
    from distributed import LocalCluster

    write_fleet(tmp_path, "g1")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("hydroml.lifecycle.fleet.executor.WATCH_SECONDS", 0.1)
    private = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **private) as dask:
        with monkeypatch.context() as hurried:
            hurried.setattr(cluster, "PATIENCE_SECONDS", 0.2)
            assert run_many("fleet.yaml", scheduler=dask.scheduler_address)[0].error.code == "E961"
        dask.scale(1)
        (result,) = run_many("fleet.yaml", scheduler=dask.scheduler_address)
    assert (result.version, result.report.is_file()) == (1, True)
    assert hydroml.predict("curve-g1", {"q11": [0.8]})["efficiency"][0] == pytest.approx(0.93, abs=0.002)


class Killed(BaseException):
    pass


@pytest.mark.parametrize(
    ("task", "step", "told"),
    [(hydroml.run, "register", "N967"), (hydroml.run, None, "N968"), (hydroml.retrain, None, "N968")],
    ids=["before-registering", "before-replying", "after-the-gate"],
)
def test_a_job_that_is_taken_up_again_registers_once(tmp_path, monkeypatch, task, step, told):
    def die(*arguments):
        raise Killed

    workspace, file = Workspace(tmp_path), write_fleet(tmp_path, "g1")
    (order,) = planned([file], None, task, {})
    mark = recovery.mark_of(order.name, workspace)
    with monkeypatch.context() as doomed, suppress(Killed):
        if step:
            doomed.setattr(registry, step, die)
        task(file, overrides=order.overrides, workspace=tmp_path)
    result = recovery.resume(order, workspace, mark)
    assert (result.version, result.alias, told in codes(result.notes)) == (1, "champion", True)
    if task is hydroml.retrain:
        assert (result.promoted, result.unchanged) == (True, False)
    with open_store(workspace) as client:
        assert [entry.run_id for entry in registry.versions(client, order.name).values()] == [result.run_id]
