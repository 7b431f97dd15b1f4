"""Every study in the list, from its sample data to a served answer."""

import json
import re
import shutil

import numpy as np
import onnx
import onnxruntime
import pytest

import hydroml
from hydroml.studies import STUDIES
from releases.record import random_rows
from support import ROOT, Server

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("study", STUDIES)
def test_a_study_runs_from_its_starter_to_a_served_answer(study, demos, tmp_path):
    result = demos.result(study)
    assert hydroml.check(demos.workspace / "demo" / study / f"{study}.yaml")["study"] == study
    assert not [note for note in result.notes if "W419" in str(note)]  # the slow way to export
    printed = json.loads(result.to_json())
    assert {"name", "study", "version", "run_id", "report", "metric", "winner", "results"} <= printed.keys()
    assert hydroml.compare(result.name, workspace=demos.workspace)["winner"] == result.winner
    page = result.report.read_text(encoding="utf-8")
    assert "data:image/png" in page
    assert "simulated data" in result.findings[0]
    assert page.index("simulated data") < page.index("<h2>")
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert not re.search(
        "RMSE|fold|R²", page[page.index("<body>") : page.index("<figure>")].split("</h2>")[1]
    )
    if result.version is None:
        assert demos.models(study) == []
        return
    assert result.metric in result.candidates[result.winner]
    # Each candidate has a plot of one name, which MLflow's Compare page shows side by side.
    children = [run for run in result.report.parents[2].glob("*/artifacts") if run != result.report.parent]
    assert len(children) >= len(result.candidates)
    assert set.intersection(*({file.name for file in run.glob("*.png")} for run in children))
    assert demos.models(study)[0].name == result.name
    for folder in demos.models(study):
        shutil.copytree(folder, tmp_path / folder.name)
    with Server(tmp_path) as server:
        for path in tmp_path.glob("*/1/model.onnx"):
            onnx.checker.check_model(path)
            assert str(ROOT).encode() not in path.read_bytes()
            card = server.http.get(f"/models/{path.parts[-3]}/card").json()
            assert (card["study"], card["run_id"], card["format_version"]) == (study, result.run_id, 1)
            rows = random_rows(card["inputs"], 3)
            answer = server.infer(card["name"], **rows)
            assert answer["in_domain"].dtype == bool
            inputs = [port["name"] for port in card["inputs"]]
            names = [f"{name}_next" if name in inputs else name for name in answer]
            plain = onnxruntime.InferenceSession(path).run(names, rows)
            for served, expected in zip(answer.values(), plain, strict=True):
                assert len(served) == 3
                assert np.isfinite(served).all()
                np.testing.assert_allclose(served, expected, rtol=1e-6)
