import json
import subprocess
import sys

import hydroml
from hydroml.studies import STUDIES
from support import cli, cli_here


def test_help_and_checking_import_nothing_heavy(tmp_path):
    script = """
import sys, hydroml.cli.commands
assert not {"numpy", "pydantic"} & sys.modules.keys()
for study in __import__("hydroml.studies").studies.STUDIES:
    hydroml.studies.get_study(study)
hydroml.check(hydroml.init("hillchart", "unit"))
assert not {"torch", "mlflow", "matplotlib"} & sys.modules.keys()
"""
    job = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert job.returncode == 0, job.stderr


def test_a_users_fault_exits_with_2_and_leaves_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jobs = [cli("run", "absent.yaml"), cli_here("promote", "absent"), cli_here("predict", "absent", "x.csv")]
    for job in *jobs, cli_here("serve"):
        assert (job.returncode, job.stdout, job.stderr[0]) == (2, "", "E")
    assert list(tmp_path.iterdir()) == []


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "points.csv").write_text("mine")
    assert cli_here("init", "hillchart", tmp_path).stderr.startswith("E115")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_check_prints_what_was_understood_and_its_notes_go_to_standard_error(tmp_path):
    (tmp_path / "a.csv").write_text("Head [m];Unit\n10,5;G1\nBad;G2\n12;G2\n")
    job = cli_here("check", tmp_path / "a.csv", "--json")
    head = json.loads(job.stdout)["columns"][0]
    assert (head["unit"], head["min"], head["missing"]) == ("m", 10.5, 1)
    assert "N236" in job.stderr
    assert "10.5" in cli_here("check", tmp_path / "a.csv").stdout


def test_every_public_name_can_be_imported_and_is_explained():
    assert all(getattr(hydroml, name).__doc__ for name in hydroml.__all__)


def test_the_help_of_init_says_what_each_study_answers():
    questions = [line.split()[0] for line in cli_here("init", "--help").stdout.splitlines() if "?" in line]
    assert questions == list(STUDIES)
