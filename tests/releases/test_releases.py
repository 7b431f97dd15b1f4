"""What each release offered and stored still works."""

import io
import json
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hydroml
from hydroml.studies.study_file import open_study
from releases.record import POINTS, WITHOUT_MODEL, answer, interface
from support import Server

RELEASES = sorted(file.parent for file in Path(__file__).parent.glob("*/interface.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def unpack(file, folder):
    with tarfile.open(file) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # absent before Python 3.11.4
        archive.extractall(folder)


def studies_of(release):
    return list(json.loads((release / "interface.json").read_text())["keys"])


@pytest.fixture(scope="module", params=RELEASES, ids=lambda folder: folder.name)
def recorded(request, tmp_path_factory):
    """The models of all of a release's studies, with their inputs and answers."""
    folder = tmp_path_factory.mktemp("recorded")
    for study in set(studies_of(request.param)) - WITHOUT_MODEL:
        unpack(request.param / "studies" / f"{study}.tar.xz", folder)
    return folder


def test_this_release_is_recorded():
    assert hydroml.__version__ in [folder.name for folder in RELEASES]


@each_release
def test_every_call_flag_and_study_key_is_still_there(release):
    then, now = json.loads((release / "interface.json").read_text()), interface()
    for part, entries in then.items():
        for name, items in entries.items():
            assert set(items) <= set(now[part][name]), name
    for name, old in then["calls"].items():
        positional = [parameter for parameter in old if "positional_or" in parameter]
        assert now["calls"][name][: len(positional)] == positional, name
        assert all(" = " in added or "var_" in added for added in set(now["calls"][name]) - set(old)), name


@each_release
def test_its_workspace_answers_as_it_did_and_can_be_worked_on(release, tmp_path, monkeypatch):
    unpack(release / "workspace.tar.xz", tmp_path)
    monkeypatch.setenv("HYDROML_WORKSPACE", str(tmp_path))
    answers = pd.read_csv(tmp_path / "answers.csv")
    pd.testing.assert_frame_equal(hydroml.predict("demo-hill", POINTS), answers, rtol=1e-9)
    assert (hydroml.promote("demo-hill"), hydroml.rollback("demo-hill")) == (2, 1)
    result = hydroml.retrain(
        tmp_path / "study" / "hillchart.yaml", overrides={"candidates": "thin-plate-spline"}
    )
    assert (result.version, result.promoted) == (3, False)


@each_release
def test_its_starter_study_files_still_open(release):
    for study in studies_of(release):
        assert open_study(release / "studies" / f"{study}.yaml").config.study == study


def test_its_models_predict_and_monitor_as_they_did(recorded):
    files = sorted(recorded.glob("answers/*/*.csv"))
    assert {file.parent.name for file in files} == {folder.name for folder in recorded.glob("models/*")}
    for file in files:
        then, now = pd.read_csv(file), pd.read_csv(io.StringIO(answer(file.stem, file.parent.name, recorded)))
        assert len(then) > 0, file
        # A later release may add columns.
        pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-6, atol=1e-9, obj=str(file))


def test_its_models_are_served_as_they_were(recorded):
    with Server(recorded / "models") as server:
        for folder in recorded.glob("models/*"):
            answers = recorded / "answers" / folder.name
            with np.load(answers / "request.npz") as request, np.load(answers / "reply.npz") as then:
                now = server.infer(folder.name, **request)
                assert now.keys() == set(then)
                for key, values in then.items():
                    np.testing.assert_allclose(now[key], values, 1e-6, 1e-9, err_msg=f"{folder.name} {key}")


def test_its_models_can_still_be_exported(recorded, tmp_path):
    for name in "demo-hill", "demo-cam", "demo-cam-setpoint":
        macro = hydroml.export(name, "vba", output=tmp_path / "macro.bas", workspace=recorded)
        assert f"Function {name.replace('-', '_')}_efficiency(" in macro.read_text("latin-1")
    table = hydroml.export("demo-cam", "table", output=tmp_path / "cam.csv", workspace=recorded)
    assert pd.read_csv(table)["efficiency"].max() == pytest.approx(0.932, abs=0.002)  # the simulated runner's
