"""This recorded workspace has neither summaries nor reports. The test in the browser reads both."""

import tarfile

import hydroml
from hydroml.lifecycle.tracking.history import stored_run, studied
from hydroml.lifecycle.workspace import Workspace
from support import ROOT


def test_the_workspace_of_the_first_release_opens(tmp_path):
    with tarfile.open(ROOT / "tests" / "releases" / "0.1.0" / "workspace.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path)
    assert studied(Workspace(tmp_path)) == ["demo-hill"]
    found = hydroml.compare("demo-hill", workspace=tmp_path)
    run = stored_run("demo-hill", found["run_id"], Workspace(tmp_path))
    assert (list(run.models), [file.name for file in run.tables]) == (["demo-hill"], ["held-out.csv"])
    assert run.roles[found["winner"]] == "winner"
