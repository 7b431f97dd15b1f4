"""Jobs on different models record side by side, and only their writes take turns."""

from concurrent.futures import ThreadPoolExecutor, wait
from threading import Event

import pytest

from hydroml.lifecycle.tracking.store import open_store
from hydroml.lifecycle.workspace import Workspace

pytestmark = pytest.mark.slow
PATIENCE, MOMENT = 120, 0.3  # s


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    with open_store(place := Workspace(tmp_path_factory.mktemp("locks"))):
        return place


def test_a_job_waits_for_one_on_its_own_model_and_not_for_another(workspace):
    def record(name):
        with open_store(workspace, name) as client:
            return client.create_experiment(name)

    with ThreadPoolExecutor(2) as pool:
        with open_store(workspace, "g1"):
            same, other = pool.submit(record, "G1"), pool.submit(record, "g2")
            assert other.result(PATIENCE)
            assert not wait([same], MOMENT).done
        assert same.result(PATIENCE)


def test_a_write_waits_for_the_workspaces_lock_and_frees_it_even_if_it_fails(workspace):
    opened, locked, read, written, end = (Event() for _ in range(5))

    def job():
        with open_store(workspace, "g3") as client:
            opened.set(), locked.wait(PATIENCE)
            client.search_experiments(), read.set()
            client.create_experiment("g3")
            with pytest.raises(Exception, match="already exists"):
                client.create_experiment("g3")
            written.set(), end.wait(PATIENCE)

    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(job)
        assert opened.wait(PATIENCE)
        with workspace.lock():
            locked.set()
            assert read.wait(PATIENCE)
            assert not written.wait(MOMENT)
        assert written.wait(PATIENCE)
        with workspace.lock().acquire(blocking=False):
            end.set()
        result.result()
