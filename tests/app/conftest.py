import pytest


@pytest.fixture
def root(tmp_path, monkeypatch):
    """The workspace, in which no run is going on."""
    jobs = pytest.importorskip("hydroml.app.jobs")
    monkeypatch.setenv("HYDROML_WORKSPACE", str(tmp_path))
    monkeypatch.setattr(jobs.BackgroundRun, "latest", None)
    return tmp_path
