"""Runs from the page, and what the Results tab shows of them."""

import re
import tarfile

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import hydroml
from hydroml.extension import FinishedRun
from hydroml.lifecycle.time_plot import time_plot
from hydroml.studies.query import Query
from hydroml_serve.models.model import Model
from support import ROOT
from workbench import Page

pytestmark = pytest.mark.slow


@pytest.fixture
def old(root):
    """The workspace of release 0.1.0: demo-hill, with version 1 as champion and version 2 as challenger."""
    with tarfile.open(ROOT / "tests" / "releases" / "0.1.0" / "workspace.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(root)
    return root


def champion():
    return hydroml.list_models().set_index("name").champion["demo-hill"]


def download_names(page):
    return {own.key.removeprefix("download.") for own in page.app.download_button if own.key}


def test_results_open_on_the_champion_and_downloads_name_their_version(old):
    page = Page().results(part="Downloads")
    assert "demo-hill version 1 is the champion." in page.said()
    assert download_names(page) == {"demo-hill-v1.onnx", "demo-hill-v1.bas", "demo-hill-v1.yaml"}
    page.set("Version", hydroml.list_versions("demo-hill").run_id[1])
    assert "version 2 is the challenger. Version 1 is the champion." in page.said()
    assert download_names(page) == {"demo-hill-v2.onnx", "demo-hill-v2.bas", "demo-hill-v2.yaml"}


def test_undo_names_its_version_asks_and_goes_back_only_once(old):
    for version in 2, 1, 2:
        hydroml.promote("demo-hill", version)
    page, second_tab = Page().results(part="Versions"), Page().results(part="Versions")
    for own in page, second_tab:
        own.click("Undo the promotion of version 2").click("Undo the promotion of version 2")
    assert champion() == 2
    assert "Take version 2 out of service, and put version 1 back?" in page.said()
    page.click("Yes, go back to version 1")
    assert (
        "The promotion of version 2 is undone. Version 1 of demo-hill is the champion again." in page.said()
    )
    second_tab.click("Yes, go back to version 1")  # as a second click does, before the page has changed
    assert champion() == 1
    assert "Nothing was undone" in second_tab.said()
    assert "N978" not in second_tab.said()


def test_a_file_is_checked_against_the_challenger_beside_the_champion(old):
    points = pd.read_csv(old / "study" / "points.csv")
    page = Page().results(part="Check a file").set("Version", hydroml.list_versions("demo-hill").run_id[1])
    page.folder("study", -1).click("Check the file")
    errors = [hydroml.predict(f"demo-hill@{k}", points).efficiency - points.Efficiency for k in (1, 2)]
    first, second = (np.sqrt(np.mean(own**2)) for own in errors)
    assert "|version 1|version 2|" in page.said()
    assert f"|RMS error|{first:.3g}|{second:.3g}|" in page.said()
    assert download_names(page) == {"demo-hill-v2-points-scores.csv", "demo-hill-v2-points-predictions.csv"}
    assert champion() == 1


def test_a_run_under_a_name_in_use_asks_first(old):
    page = Page().folder("study").set("Candidates", ["hermite"]).click("Run")
    assert 'W975 "demo-hill" already exists' in page.said()
    assert len(hydroml.list_versions("demo-hill")) == 2
    page.click("Add the run to demo-hill").finish_run()
    assert "demo-hill version 3 is the challenger." in page.said()


def test_the_name_of_another_study_is_refused_before_the_run(old):
    page = Page().folder("study").set("Study", "states").set("Indicators", ["Efficiency", "n11 [rpm]"])
    page.set("Name", "demo-hill").click("Run")
    assert 'made by hillchart.\n     Give this study another "Name".' in page.said()
    assert not {"Add the run to demo-hill", "Stop"} & page.buttons().keys()


def test_a_failed_run_is_seen_from_results_but_not_under_a_later_form(root):
    (root / "few.csv").write_text("n11,Q11,Eta\n60,0.5,0.9\n70,0.6,0.91\n")
    page, failed = Page().folder(".").click("Run").finish_run(), 'The run of "few-hillchart" failed'
    assert failed in page.said()
    assert failed not in page.set("Name", "another").said()
    assert failed in page.results().said()
    assert failed not in page.click("Dismiss").said()


def test_a_log_is_checked_for_events_and_scored_by_known_faults(root, demos):
    demos.copy(["vibration-map"], root)
    events = hydroml.monitor("demo-vibration", root / "demo" / "vibration-map" / "later.csv")
    (fault,) = events[events.level == "warning"].itertuples()
    page = (
        Page()
        .results("demo-vibration", "Check a file")
        .folder("demo/vibration-map", -1)
        .set("File", "later.csv")
    )
    page.set("To score the alarm: what really happened?", "Faults in these periods")
    page.set("The start and the end of each fault, one on each line", f"{fault.start}; {fault.end}")
    said = page.click("Check the file").said()
    assert f"|{fault.start}|{fault.end}|rope|warning|" in said
    assert "|Faults found|1|" in said
    assert "|RMS error (rope)|" in said
    assert "|Time|head [m]|opening [%]|overall [mm/s]|" in said
    assert f"|{pd.read_csv(root / 'demo' / 'vibration-map' / 'later.csv').Time[0]}" in said
    parts = "over-time.png", "events.csv", "scores.csv", "predictions.csv"
    assert download_names(page) == {f"demo-vibration-v1-later-{part}" for part in parts}
    assert download_names(page.set("File", "log.csv")) == set()


@pytest.mark.parametrize("study", ["states", "normal-behaviour", "instability"])
def test_explore_starts_at_a_healthy_row_and_shows_no_numbered_outputs(root, demos, study):
    (result,) = demos.copy([study], root)
    page = Page().results(result.name, "Explore")
    outputs = page.field("Output").options
    assert [name for name in outputs if re.search(r"history|unsure|_\d+$", name)] == []
    assert not page.app.warning
    assert ("|alarm|no|" in page.said()) == ("alarm" in outputs)
    data = pd.read_csv(result.report.with_name("data.csv"))
    point = {own.label.strip("` "): float(own.value) for own in page.app.text_input}
    assert np.isclose(data[list(point)], list(point.values()), rtol=1e-5).all(axis=1).any()


def test_the_plot_over_time_puts_each_answer_at_its_own_time(old):
    rows = {"Time": pd.date_range("2025-03-01", periods=4), "n11": [60, 65, 70, 75], "q11": 0.8}
    pd.DataFrame(rows | {"efficiency": [0.90, 0.91, 0.92, 0.93]})[::-1].to_csv(
        log := old / "log.csv", index=False
    )
    file = old / "models" / "demo-hill" / "1" / "model.onnx"
    plot = time_plot(Query(Model(file), file, log), hydroml.predict("demo-hill", log), None, "")
    plot.draw(figure := Figure())
    measured, model = figure.axes[0].lines
    assert list(model.get_xdata()) == list(rows["Time"])
    assert list(measured.get_ydata()) == [0.90, 0.91, 0.92, 0.93]
    assert model.get_ydata() == pytest.approx(hydroml.predict("demo-hill", rows).efficiency.to_numpy())


def test_explore_takes_a_decimal_comma(old):
    page = Page().results(part="Explore").set("n11 [rpm]", "70").set("q11 [m3/s]", "0,8")
    expected = hydroml.predict("demo-hill", {"n11": 70, "q11": 0.8}).efficiency[0]
    assert f"|efficiency|{expected:.5g}|" in page.said()


def test_an_earlier_diagnosis_opens_and_its_table_has_no_apostrophes(root, demos):
    (first,) = demos.copy(["waterway"], root)
    overrides = {"hypotheses": "P_1.bias", "data.rows": [0, 100]}
    second = hydroml.run(root / "demo" / "waterway" / "waterway.yaml", overrides=overrides)
    page = Page().results(first.name, "Tables")
    assert first.findings[1] != second.findings[1] in page.said()
    page.set("Run", first.run_id).set("Table of results", "leaderboard")
    assert first.findings[1] in page.said()
    assert re.search(r"\|trashrack.loss\|1\|\+\d+ %\|", page.said())


def test_a_run_opens_without_its_report(root, demos):
    (result,) = demos.copy(["cam"], root)
    result.report.unlink()
    run = FinishedRun.open(result.name, result.run_id)
    assert (run.findings, run.notes, run.roles[result.winner]) == (result.findings, result.notes, "winner")
    assert list(map(str, run.models.values())) == ["demo-cam@1", "demo-cam-setpoint@1"]
    assert run.candidate_plots[result.winner]
    assert set(run.plots) == set(run.folder.glob("plots/*.png"))
