"""The page without a browser, the uploads, and the command's refusals."""

import shutil
import socket
import threading
from html import escape
from pathlib import Path

import pytest

import hydroml
from hydroml.intake.study_file import parse_yaml
from hydroml.journal import capture_notes
from hydroml.lifecycle import servers
from hydroml.lifecycle.workspace import Workspace
from hydroml.studies.study_file import open_study
from support import ROOT, cli, codes, public_data, refused, wait_for

pytest.importorskip("streamlit")
from streamlit.testing.v1 import AppTest

from hydroml.app import uploads
from hydroml.app.drafts import Draft
from hydroml.app.jobs import BackgroundRun

STUDY = "study: hillchart\nname: hill\ndata: points.csv\ninputs: {a: A}\noutputs: {b: B}\n"


class Page:
    def __init__(self, root, sample, form=True):
        self.root = root
        self.starter = hydroml.init(sample, root / "unit")
        self.app = AppTest.from_file(str(ROOT / "hydroml" / "app" / "page.py"), default_timeout=120).run()
        self.set("Data", "In the workspace").set("Folder", "unit")
        if form:
            self.set("Study", next(o for o in self.field("Study").options if o.startswith(sample)))

    def field(self, label, last=False):
        kinds = "radio", "selectbox", "multiselect", "text_input", "text_area", "number_input", "checkbox"
        fields = [field for kind in kinds for field in getattr(self.app, kind)]
        return [field for field in fields if field.label.replace("`", "").split() == label.split()][-last]

    def set(self, label, value, last=False):
        self.field(label, last).set_value(value).run()
        assert not self.app.exception
        return self

    def said(self):
        return "".join(part.proto.body for part in self.app.get("html"))

    def study_file(self):
        """Saved far from the data, as a download is."""
        assert self.app.code, self.said()
        (file := self.root / "downloaded.yaml").write_text(self.app.code[0].value, encoding="utf-8")
        return file

    def assert_same_as_starter(self, *keys):
        made, starter = (open_study(file).config for file in (self.study_file(), self.starter))
        assert [getattr(made, key) for key in keys] == [getattr(starter, key) for key in keys]
        assert hydroml.check(self.study_file())["digest"] == hydroml.check(self.starter)["digest"]


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("HYDROML_WORKSPACE", str(tmp_path))
    monkeypatch.setattr(BackgroundRun, "latest", None)
    return tmp_path


def test_the_cam_form_says_what_the_starter_says(root):
    page = Page(root, "cam").set("Table", "points.csv")
    page.set("Table of the time at each head and discharge", "weights.csv").set("Availability", "70 %")
    page.set("Table of the other runner's test", "old-runner.csv")
    page.assert_same_as_starter("data", "candidates")
    page.set("Head levels", "20; 23, 85.3 ft").set("Options of hermite", "degree: 4, p_max: 30")
    config = open_study(page.study_file()).config
    assert config.name == "points-cam"
    assert config.head_levels == pytest.approx([20, 23, 26], abs=0.001)
    assert config.candidates["hermite"] == {"degree": 4, "p_max": 30}
    assert config.weights.availability == pytest.approx(0.7)
    assert config.compared_with.data[0].file == root / "unit" / "old-runner.csv"


def test_the_operating_point_form_says_what_the_starter_says(root):
    page = Page(root, "operating-point")
    assert "machine" in page.said()
    assert not page.app.code  # the machine is not described yet
    for label, value in {
        "Runner diameter (needed)": "4000 mm",
        "Speed (needed)": "150",
        "Generator efficiency": "0.985",
        "Bearing loss": "350 kW",
        "Head loss, in velocity heads": "0.5",
        "Latitude": "46.5",
        "Altitude": "400 m",
        "Water temperature": "10 degC",
        "One polygon on each line": "wide: [[0.3, 0.2], [0.3, 0.3], [0.4, 0.3]]",
    }.items():
        page.field(label).set_value(value)
    page.set("Table of the measurements", "site.csv").assert_same_as_starter("machine")
    assert list(open_study(page.study_file()).config.zones) == ["wide"]


def test_the_vibration_form_says_what_the_starter_says(root):
    page = Page(root, "vibration-map").set("Table", "log.csv")
    assert "The form above" in page.app.info[0].value
    label = "Outputs: the vibration levels"
    levels = [o for o in page.field(label).options if o.startswith(("Overall", "Rope"))]
    page.set(label, levels).set(f"Name of {levels[1]} in the model", "overall")
    assert "E986" in page.said()
    page.set(f"Name of {levels[1]} in the model", "rope")
    page.set("overall: alarm", 3.0).set("overall: trip", 4.5).set("overall: avoid", 1.9)
    page.assert_same_as_starter("limits")


def test_contours_are_held_out_whole_and_a_share_is_called_efficiency(root):
    page = Page(root, "hillchart")
    shutil.copy(public_data("contour-chart") / "colina.xlsx", root / "unit")
    page.app.run()
    config = open_study(page.set("Table", "colina.xlsx").study_file()).config
    assert (config.curves, list(config.outputs), config.data[0].layout) == (
        "value",
        ["efficiency"],
        "contours",
    )


def test_one_member_of_a_fleet_is_picked(root):
    page = Page(root, "hillchart", form=False)
    page.starter.write_text("for_each: {unit: [north, south]}\n" + STUDY.replace("points", "$unit"))
    page.app.run()
    config = open_study(page.set("Member of for_each", "hill-south").study_file()).config
    assert (config.name, config.data[0].file) == ("hill-south", root / "unit" / "south.csv")


def test_ticked_hypotheses_go_into_the_study_file(root):
    page = Page(root, "waterway", form=False)
    page.assert_same_as_starter("hypotheses", "plant")
    for box in page.app.checkbox:
        box.set_value(box.label.strip("` ") in ("trashrack.loss", "P_1.bias"))
    page.set("Also every pair of the ticked faults", True)
    expected = ["trashrack.loss", "P_1.bias", "trashrack.loss+P_1.bias"]
    assert open_study(page.study_file()).config.hypotheses == expected


def test_an_error_reads_as_in_the_terminal_and_stays_text(root):
    page = Page(root, "hillchart", form=False)
    page.app.text_area[0].set_value('outputs.efficiency: "<b>**Eta**</b>"').run()
    next(button for button in page.app.button if button.label == "Check the data").click().run()
    terminal = cli("check", page.study_file()).stderr.strip()
    assert "<b>**Eta**</b>" in terminal
    assert f'role="alert">{escape(terminal)}</div>' in page.said()


def test_a_file_that_is_no_table_gets_its_numbered_error(root):
    page = Page(root, "hillchart")
    (root / "unit" / "points.csv").write_bytes(b"PK\x03\x04 cut short")
    page.app.run()
    with pytest.raises(hydroml.InputError) as caught:
        hydroml.check(root / "unit" / "points.csv")
    assert caught.value.code in page.said()
    assert not page.app.exception


@pytest.mark.parametrize(
    ("given", "name"),
    [
        ("Prüfung 1 [2025].xlsx", "Prüfung 1 [2025].xlsx"),
        ("../../mlflow.db", "mlflow.db"),
        ("C:\\Users\\log.csv", "log.csv"),
        ("..", "upload"),
        (".hidden.csv ", "hidden.csv"),
        ("<b>a*?\0\n.csv", "_b_a____.csv"),
        ("CON.csv", "_CON.csv"),
        ("η" * 300 + ".csv", "η" * 75 + ".csv"),
    ],
)
def test_an_upload_stays_in_its_folder_under_a_safe_name(tmp_path, given, name):
    folder = uploads.store([(given, b"1")], Workspace(tmp_path))
    assert folder.parent == tmp_path / "workbench" / "data"
    assert [file for file in tmp_path.rglob("*") if file.is_file()] == [folder / name]


def test_an_uploaded_folder_keeps_its_subfolders_and_nothing_leaves_it(tmp_path):
    sent = [
        "lives/index.csv",
        "lives/A/1.wav",
        "lives/B/1.wav",
        "lives/../x.csv",
        "lives/.git/HEAD",
        "/y:.csv",
    ]
    folder = uploads.store([(name, name.encode()) for name in sent], Workspace(tmp_path), nested=True)
    stored = {file: file.read_text() for file in tmp_path.rglob("*") if file.is_file()}
    kept = {"index.csv": sent[0], "A/1.wav": sent[1], "B/1.wav": sent[2], "upload/y_.csv": sent[5]}
    assert stored == {folder / name: content for name, content in kept.items()}


def test_no_upload_replaces_another(tmp_path):
    with capture_notes() as notes:
        first = uploads.store([("a.csv", b"1"), ("A.csv", b"2")], Workspace(tmp_path))
    second = uploads.store([("a.csv", b"3")], Workspace(tmp_path))
    assert [(first / "a.csv").read_text(), (first / "A-2.csv").read_text()] == ["1", "2"]
    assert (second / "a.csv").read_text() == "3"
    assert codes(notes) == ["N985"]


def test_headers_that_look_like_values_stay_headers():
    inputs = {"a": "1e3", "b": "true", "c": "null", "d": "x: [y] #z"}
    settings = {
        "study": "hillchart",
        "name": "1e3",
        "data": "a.csv",
        "inputs": inputs,
        "outputs": {"e": "1.50"},
    }
    written = parse_yaml(Draft(settings, Path("/plant/study.yaml")).text(), "study")
    assert written == settings | {"data": "/plant/a.csv", "seed": 0}


def test_one_run_goes_at_a_time_and_can_be_stopped(root, monkeypatch):
    go_on = threading.Event()

    def slow_run(file, workspace, progress):
        progress("Fitting", 1, 3)
        go_on.wait(60)
        progress("Fitting", 2, 3)

    monkeypatch.setattr(hydroml, "run", slow_run, raising=False)
    job = BackgroundRun("first", root / "study.yaml", Workspace(root))
    wait_for(lambda: job.progress == ("Fitting", 1, 3))
    with refused("E988", "first"):
        BackgroundRun("second", root / "study.yaml", Workspace(root))
    job.stop()
    go_on.set()
    job.thread.join(60)
    assert (codes(job.remarks), job.succeeded) == (["N989"], False)


def test_without_streamlit_the_command_names_the_extra(root, monkeypatch):
    monkeypatch.setattr(servers, "find_spec", lambda name: None)
    with pytest.raises(hydroml.HydromlError, match=r"(?s)E980.*\[app\]"):
        servers.workbench()


def test_a_port_in_use_is_refused(root):
    with socket.create_server(("127.0.0.1", 0)) as own, refused("E516"):
        servers.workbench(port=own.getsockname()[1])


def test_streamlit_starts_on_loopback_and_reports_to_nobody(root, monkeypatch):
    commands = []
    monkeypatch.setattr(servers, "start_process", lambda command, *rest, **more: commands.append(command))
    monkeypatch.setattr(servers, "supervise", lambda *arguments: 0)
    servers.workbench(port=0)
    assert set(commands[0]) >= {
        "--server.address=127.0.0.1",
        "--server.allowedHosts=127.0.0.1",
        "--browser.gatherUsageStats=false",
        "--server.showEmailPrompt=false",
    }
