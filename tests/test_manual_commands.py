"""Each page's commands, typed in their order into an empty folder. The truths are the simulators'."""

import io
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import pandas as pd
import pytest

import hydroml
from hydroml.simulate import francis, kaplan
from hydroml.studies import STUDIES
from manual import PAGES, SERVERS, Step, blocks, commands, examples, executed, serving, typed
from support import Server, wait_for

pytestmark = pytest.mark.slow

HILL = "demo/hillchart/hillchart.yaml --set candidates=hermite"
# For a page that speaks of the reader's own files: the command that makes some, and the words for those.
STAND_INS = {
    "README.md": (None, {"name=unit1": "name=unit1 --set candidates=hermite"}),  # the demo has tried them all
    "monitoring.md": (None, {"plant.yaml": "demo/live/plant.yaml"}),
    "recordings.md": (
        "hydroml init instability .",
        {"study.yaml": "instability.yaml"},
    ),
    "retraining.md": (
        "hydroml demo hillchart",
        dict.fromkeys(["unit2.yaml", "studies/*.yaml", "studies/unit1.yaml", "studies/unit2.yaml"], HILL)
        | {"unit2": "demo-hill", "7": "2"}
        | {"https://mlflow.example:5000": "sqlite:///mlflow.db", "/srv/hydroml": "plant"},
    ),
    "serving.md": ("hydroml demo hillchart", {}),
}
# What each Python example prints. Those of other pages need a server or the reader's own files.
PRINTED = {
    "tutorial.md": "32 set aside|my-net is the champion|hermite is the challenger|better: True",
    "own-models.md": r"(?s)hermite +winner.*boosting +candidate",
    "python-api.md": r"0\.93",
    "waterway.md": "loss in penstock is probably (9|10|11)",
    "resonance.md": r"(?s)rope_frequency +0\.7\n.*in_domain +True",
}


def champion(name, workspace="."):
    return Path(workspace, "models", name, "champion").read_text().strip()


def check_demo(step):
    for study in step.words[2:] or STUDIES:
        assert Path(re.search(rf"^ +{study} .* (\S+report.html)$", step.out, re.M)[1]).is_file()


def check_init(step):
    assert Path(step.out.rpartition("hydroml run ")[2].splitlines()[0]).is_file()


def check_check(step):
    if "plant.yaml" in step.words[2]:
        assert re.search(r"^ +G4 +demo-live-vibration", step.out, re.M)
        return
    assert re.search(r"^ +\S+ .*\d", step.out, re.M)  # a row for a column or a channel


def check_run(step):
    assert re.search("version 1 is the champion|version 2 is the challenger", step.out)
    assert Path(re.search("^Report: (.*)", step.out, re.M)[1]).is_file()


def check_retrain(step):
    assert re.search(
        r'version \d+ is (not )?promoted|"promoted":(true|false)|unchanged since version 2', step.out
    )


def check_compare(step):
    assert re.search(rf"^ +{champion(step.words[2])} +champion", step.out, re.M)


def check_list(step):
    assert re.search(r"champion|study +finished", step.out)


def check_evaluate(step):
    assert re.search(r"^ +rmse_difference +\S+$", step.out, re.M)


def check_explain(step):
    answers = step.table.groupby("row").agg({"answer": "first", "reference": "first", "contribution": "sum"})
    assert np.allclose(answers["reference"] + answers["contribution"], answers["answer"])


def check_champion_moved(step):
    expected = {"promote": "2", "rollback": "1"}[step.verb]
    assert f"version {expected} is the champion" in step.out
    assert champion(step.words[2]) == expected


def check_adopt(step):
    assert f"version {champion(step.words[2])} is the champion" in step.out


def check_sync(step):
    assert champion("demo-hill", step.option("--workspace")) == champion("demo-hill")


def check_predict(step):
    rows = step.table
    assert rows["in_domain"].mean() > 0.5
    match step.words[2].partition("@")[0]:
        case "demo-hill":
            assert np.allclose(rows["efficiency"], francis.efficiency(rows["n11"], rows["q11"]), atol=0.01)
        case "demo-unit":
            assert (rows["gross_head"] / rows["Gross head"] - 1).abs().median() < 0.01
        case "demo-cam":
            true = kaplan.KaplanRunner().efficiency(rows["head"], rows["blade"], rows["opening"])
            assert np.allclose(rows["efficiency"], true, atol=0.002)
        case "demo-states":
            assert rows["state"].nunique() == 4
        case "demo-damage":
            lives = rows.groupby("machine")["adi"]
            assert (lives.first().max() < 0.2, lives.last()[["A", "B", "C", "D"]].min() > 0.7) == (True, True)
        case "demo-instability":
            assert (rows["aui"].iloc[0] < 0.5, rows["aui"].max() > 0.5) == (True, True)


def check_monitor(step):
    fault = {"demo-vibration": ("rope", "warning"), "demo-states": ("runout", "alarm")}
    fault["demo-normal-behaviour"] = "thrust_bearing", "warning"
    events = step.table
    assert list(events) == ["start", "end", "indicator", "level", "peak"]
    assert fault.get(step.words[2], ("aui", "alarm")) in zip(
        events["indicator"], events["level"], strict=True
    )


def check_export(step):
    file, name = Path(step.out.strip()), step.words[2]
    if step.option("--as") == "onnx":
        onnx.checker.check_model(file)
    elif step.option("--as") == "vba":
        assert f"Function {name.replace('-', '_')}_efficiency(" in file.read_text("latin-1")
    elif name == "demo-dispatch":
        met = pd.read_csv(file).query("feasible")
        assert np.allclose(met.filter(like="power_U").sum(axis=1), met["power"])
    else:
        table = pd.read_excel(file, engine="calamine") if file.suffix == ".xlsx" else pd.read_csv(file)
        assert table["efficiency"].max() == pytest.approx(kaplan.KaplanRunner.peak, abs=0.002)


def check_indicators(step):
    assert step.table["sound"].all()
    assert (step.table.filter(like=".band.").min(axis=None) > 0) is np.True_


def check_diagnose(step):
    assert "trashrack" in step.out


def check_simulate(step):
    assert (len(step.table), step.table["HWL"].mean()) == (600, pytest.approx(497, abs=0.5))


def check_new_normal(step):
    loss = float(re.search(r"penstock.loss +0.0014 +(\S+)", step.out)[1])
    assert loss == pytest.approx(0.0014 * {"calibrate": 1, "accept": 1.1}[step.verb], rel=0.02)


CHECKS = {
    "cd": lambda step: None,
    "demo": check_demo,
    "init": check_init,
    "check": check_check,
    "run": check_run,
    "retrain": check_retrain,
    "compare": check_compare,
    "list": check_list,
    "evaluate": check_evaluate,
    "explain": check_explain,
    "promote": check_champion_moved,
    "rollback": check_champion_moved,
    "adopt": check_adopt,
    "sync": check_sync,
    "predict": check_predict,
    "monitor": check_monitor,
    "export": check_export,
    "indicators": check_indicators,
    "diagnose": check_diagnose,
    "simulate": check_simulate,
    "calibrate": check_new_normal,
    "accept": check_new_normal,
}


def check_server(line, verb):
    with serving(line) as client:
        if verb == "demo":
            wait_for(lambda: client.get("/events?unit=G2&level=warning").json(), 120)
            assert client.get("/events?unit=G1&level=warning").json() == []
        elif "--plant" in line:
            assert [unit["unit"] for unit in client.get("/units").json()] == ["G1", "G2", "G3", "G4"]
        elif verb == "ui":
            assert "demo-hill" in client.get("/api/2.0/mlflow/registered-models/search").text
        elif verb == "app":
            assert client.get("/_stcore/health").text == "ok"
        else:
            name = "demo-hill" if Path("models/demo-hill").exists() else "unit1"
            best = client.post(f"/models/{name}/predict", json={"n11": 70, "q11": 0.8}).json()
            assert best["efficiency"] == pytest.approx(francis.efficiency(70, 0.8), abs=0.003)


def local_commands(text):
    """Those for a cluster are run on one by tests/lifecycle/test_team.py."""
    return [line for line in commands(text) if "--scheduler" not in line]


def follow(line, stand_ins):
    line = " ".join(stand_ins.get(word, word) for word in line.split(" "))
    words = shlex.split(line)
    assert not [word for word in words if re.match("/|(?!sqlite)\\w+://", word)], f"no stand-in: {line}"
    if (verb := Step(words).verb) in SERVERS or "--live" in words:
        check_server(line, verb)
        return ""
    CHECKS[verb](step := typed(line))
    return step.out


@pytest.fixture
def empty_folder(tmp_path, monkeypatch, demos):
    import mlflow

    from hydroml.report import drawing

    def demo(studies, **_):
        with monkeypatch.context() as patch:
            patch.setattr(drawing, "save_plot", save_plot)
            return demos.copy(studies or STUDIES, Path.cwd())

    def blank(plot, folder, formats):
        folder.mkdir(parents=True, exist_ok=True)
        (file := folder / f"{plot.name}.png").touch()
        return file

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(hydroml, "demo", demo)
    # Most of a small run's time goes into its plots, and the demo has drawn them all.
    save_plot = drawing.save_plot
    monkeypatch.setattr(drawing, "save_plot", blank)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # several studies stay in this process
    yield
    mlflow.set_tracking_uri(None)  # an example sets it for the whole process


@pytest.mark.parametrize("page", [page for page in PAGES if any(local_commands(b) for _, b in blocks(page))])
def test_a_pages_commands_do_what_it_says(page, empty_folder):
    if page == "tutorial.md":
        pytest.importorskip("optuna")
    first, stand_ins = STAND_INS.get(page, (None, {}))
    lines = [line for _, text in blocks(page) for line in commands(text)]
    if first and not lines[0].startswith(("hydroml demo", "hydroml init")):
        follow(first, {})
    variables, outputs = {}, []
    for language, text in blocks(page):
        if language == "python" and page in PRINTED:
            assert re.search(PRINTED[page], executed(text, variables))
        elif text.startswith("start,end,"):
            shown, found = (pd.read_csv(io.StringIO(own)) for own in (text, outputs[-1]))
            assert len(shown.drop(columns="peak").merge(found)) == len(shown)
        else:
            outputs += [follow(line, stand_ins) for line in local_commands(text)]


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_the_client_examples_get_the_best_efficiency(demos, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    demos.copy(["hillchart"], tmp_path)
    with Server(tmp_path / "models") as server:
        for language, program in ("sh", "sh"), ("python", sys.executable):
            for example in examples("serving.md", language):
                if "127.0.0.1:8000" in example:
                    command = [program, "-c", example.replace("127.0.0.1:8000", server.address)]
                    answer = subprocess.check_output(command, cwd=tmp_path, text=True, timeout=60)
                    assert ("0.93" in answer, "error" in answer) == (True, False)
