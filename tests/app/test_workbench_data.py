"""Uploads, and which file a form runs on."""

import threading

import pytest

import hydroml
from hydroml.journal import capture_notes
from support import codes, refused, wait_for
from workbench import Page

# isort: split
from hydroml.app import uploads
from hydroml.app.jobs import BackgroundRun


def points(top):
    rows = [
        f"{n},{q / 10},{top - (n - 70) ** 2 / 1e4 - (q - 8) ** 2 / 100}"
        for n in range(50, 95, 5)
        for q in range(5, 12)
    ]
    return "\n".join(["n11,Q11,Eta", *rows]).encode()


def top_read_by(page, root):
    """The highest efficiency in the data that the form's study file reads."""
    (file := root / "downloaded.yaml").write_text(page.text(), encoding="utf-8")
    return next(own["max"] for own in hydroml.check(file)["columns"] if own["name"] == "efficiency")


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
def test_an_upload_stays_in_its_folder_under_a_safe_name(root, given, name):
    folder = uploads.store([(given, b"1")])
    assert folder.parent == root / "workbench" / "data"
    assert [file for file in root.rglob("*") if file.is_file()] == [folder / name]


def test_an_uploaded_folder_keeps_its_subfolders_and_nothing_leaves_it(root):
    sent = [
        "lives/index.csv",
        "lives/A/1.wav",
        "lives/B/1.wav",
        "lives/../x.csv",
        "lives/.git/HEAD",
        "/y:.csv",
    ]
    folder = uploads.store([(name, name.encode()) for name in sent], nested=True)
    stored = {file: file.read_text() for file in root.rglob("*") if file.is_file()}
    kept = {"index.csv": sent[0], "A/1.wav": sent[1], "B/1.wav": sent[2], "upload/y_.csv": sent[5]}
    assert stored == {folder / name: content for name, content in kept.items()}


def test_no_stored_upload_is_overwritten_and_the_later_of_one_name_counts(root):
    first = uploads.store([("a.csv", b"1")])
    with capture_notes() as notes:
        second = uploads.store([("a.csv", b"1"), ("A.csv", b"2")])
    assert [(folder / "a.csv").read_text() for folder in (first, second)] == ["1", "2"]
    assert (len(list(second.iterdir())), codes(notes)) == (1, ["N972"])


@pytest.mark.parametrize("together", [True, False])
def test_a_saved_study_file_takes_the_newer_data_that_is_uploaded_with_it(root, together):
    saved = "unit.yaml", Page().upload(("points.csv", points(0.9))).text().encode()
    if together:
        page = Page().upload(saved, ("points.csv", points(0.93)))
    else:
        page = Page().upload(saved)
        assert "W974" in page.said()
        assert top_read_by(page, root) == 0.9
        page.upload(("points.csv", points(0.93)))
    assert ("N973" in page.said(), "W974" in page.said()) == (True, False)
    assert top_read_by(page, root) == 0.93


def test_a_study_file_from_another_machine_finds_its_data_in_the_upload(root):
    study = (
        "study: hillchart\nname: a\ndata: 'C:\\plant\\points.csv'\ninputs: [n11]\noutputs: {efficiency: Eta}"
    )
    assert top_read_by(Page().upload(("a.yaml", study.encode()), ("points.csv", points(0.93))), root) == 0.93


@pytest.mark.parametrize("name", ["points.csv", "points (1).csv", "points_corrected.csv"])
def test_a_corrected_file_beside_the_old_one_is_the_one_that_runs(root, name):
    page = Page().upload(("points.csv", points(0.9))).set("Unit of n11", "rpm")
    page.upload((name, points(0.93)))
    assert top_read_by(page, root) == 0.93
    assert page.settings()["inputs"]["n11"] == {"column": "n11", "unit": "rpm"}


def test_an_upload_that_the_form_does_not_use_is_pointed_out(root):
    page = Page().upload(("points.csv", points(0.9))).upload(("autumn.csv", points(0.93)))
    assert 'does not name them: "autumn.csv"' in page.said()
    assert top_read_by(page, root) == 0.9
    assert top_read_by(page.set("Table", "autumn.csv"), root) == 0.93


def test_a_study_file_waits_for_its_table_while_others_are_uploaded(root):
    study = b"study: hillchart\nname: a\ndata: points.csv\ninputs: [n11]\noutputs: {efficiency: Eta}"
    page = Page().upload(("a.yaml", study)).upload(("autumn.csv", points(0.9)))
    assert top_read_by(page.upload(("points.csv", points(0.93))), root) == 0.93


def test_the_form_stays_when_the_source_of_the_data_or_the_study_changes(root):
    page = Page().upload(("points.csv", points(0.9))).set("Unit of n11", "rpm").set("Name", "mine")
    before = page.settings()
    (root / "unit").mkdir()
    (root / "unit" / "test.csv").write_bytes(points(0.93))
    (root / "unit" / "other.yaml").write_text("study: cam")
    assert "Your form is kept" in page.set("Data", "In the workspace").said()
    page.set("Folder", "unit").set("Study", "cam").set("Study", "hillchart")
    assert page.settings() == before | {"data": (root / "unit" / "test.csv").as_posix()}


def test_a_file_that_is_no_table_gets_its_numbered_error(root):
    (root / "points.csv").write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(hydroml.InputError) as caught:
        hydroml.check(root / "points.csv")
    assert caught.value.code in Page().folder(".").said()


def test_one_run_goes_at_a_time_and_can_be_stopped(root, monkeypatch):
    go_on = threading.Event()

    def slow_run(file, progress):
        progress("Fitting", 1, 3)
        go_on.wait(60)
        progress("Fitting", 2, 3)

    monkeypatch.setattr(hydroml, "run", slow_run, raising=False)
    job = BackgroundRun("first", root / "study.yaml")
    wait_for(lambda: job.progress == ("Fitting", 1, 3))
    with refused("E988", "first"):
        BackgroundRun("second", root / "study.yaml")
    job.stop()
    go_on.set()
    job.thread.join(60)
    assert (codes(job.remarks), job.run_id) == (["N989"], None)
