"""One engineer's visit, in Chromium. Set HYDROML_SCREENSHOTS to a folder to keep a picture of each step."""

import os
import re
import shutil
import socket
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from openpyxl import Workbook

import hydroml
from hydroml_serve.models.model import Model
from support import browser, wait_for

pytest.importorskip("streamlit")
from playwright.sync_api import expect

pytestmark = pytest.mark.slow

SPEED = '<img src=x onerror="throw 1"> **n** `a` [rpm]'
FLOW = "![q](q.png) :smile: $x$ it's \\"
NAME = "_unit_ __1__ www.hill.example"
PATIENCE = 240_000  # ms


def hill(speed, flow):
    return 93 - 0.01 * (speed - 70) ** 2 - 40 * (flow - 0.8) ** 2


def write_workbook(path):
    book = Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("<b>Test")
    sheet.append(["Model test"])
    sheet.append([SPEED, FLOW, "Eta"])
    noise = np.random.default_rng(0).normal
    for speed in range(50, 100, 5):
        for flow in np.linspace(0.5, 1.1, 7).tolist():
            sheet.append([speed, flow, hill(speed, flow) + noise(0, 0.01)])
    sheet.append([70, 0.8, "<i>Bad</i>"])
    book.save(path)
    return path


@pytest.fixture
def address(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    command = [sys.executable, "-m", "hydroml", "app", "--port", str(port), "--workspace", "my plant"]
    with (log := tmp_path / "terminal").open("w") as terminal:
        server = subprocess.Popen(command, stderr=terminal, stdin=subprocess.DEVNULL, cwd=tmp_path)
    try:
        wait_for(lambda: "\n" in log.read_text(), 120)
        assert log.read_text() == f"N983 The workbench is at http://127.0.0.1:{port}/. Ctrl+C stops it.\n"
        yield f"127.0.0.1:{port}"
    finally:
        server.terminate()
        assert server.wait(60) == 0
    assert "Traceback" not in (tmp_path / "my plant" / "workbench.log").read_text()
    socket.create_server(("127.0.0.1", port)).close()  # Streamlit has ended too


class Visitor:
    def __init__(self, page, folder):
        self.page, self.folder = page, folder
        page.set_default_timeout(PATIENCE / 8)
        expect.set_options(timeout=PATIENCE / 8)
        page.set_viewport_size({"width": 1400, "height": 2600})  # scrolling would close an open list

    def sees(self, text):
        expect(self.page.get_by_text(text).locator("visible=true").first).to_be_visible(timeout=PATIENCE)
        self.waits()

    def waits(self):
        self.page.wait_for_timeout(300)
        self.page.wait_for_selector("[data-test-script-state=notRunning]")

    def picks(self, label, *options):
        for option in options:
            self.page.get_by_role("combobox", name=label).click()
            self.page.get_by_role("option", name=option).click()
            self.page.keyboard.press("Tab")
            self.waits()

    def field(self, label, exact=False):
        name = re.compile(f"^\\W*{label}\\W*$") if exact else label
        return self.page.get_by_role("textbox", name=name).locator("visible=true").first

    def types(self, label, text, exact=False):
        self.field(label, exact).fill(text)
        self.field(label, exact).press("Enter")
        self.waits()

    def opens(self, title):
        self.page.locator("summary").filter(has_text=title).first.click()
        self.waits()

    def clicks(self, name, role="button"):
        self.page.get_by_role(role, name=name, exact=True).first.click()
        self.waits()

    def downloads(self, name):
        with self.page.expect_download() as started:
            self.page.get_by_role("button", name=name, exact=True).first.click()
        started.value.save_as(path := self.folder / started.value.suggested_filename)
        return path

    def looks(self, step):
        assert self.page.locator("img[src=x], img[alt=q], .katex, .sheet b, .said i").count() == 0
        assert self.page.locator("a[href*=example], [data-testid=stException]").count() == 0
        if folder := os.environ.get("HYDROML_SCREENSHOTS"):
            self.page.wait_for_timeout(700)
            self.page.screenshot(path=Path(folder) / f"{step}.png")


def prepare(user, workbook):
    user.sees("or take a simulated sample")
    assert user.page.get_by_text("Deploy").count() == 0
    user.page.locator("input[type=file]").set_input_files(workbook)
    user.sees("The form still needs: Inputs.")
    expect(user.page.get_by_role("cell", name=SPEED, exact=True)).to_be_visible()
    user.sees('"<i>Bad</i>"')
    user.picks("Inputs", SPEED, FLOW)
    user.types("Name for <img", SPEED)
    user.types(f"Name for {FLOW}", FLOW)
    user.opens("Filters")
    user.picks("Keep only some rows", SPEED)
    user.types(f"{SPEED}: to", "90,0")
    user.opens("Candidates")
    for candidate in "sparse-hermite", "thin-plate-spline", "gaussian-process", "network-ensemble", "network":
        user.clicks(f"Remove {candidate}")
    user.types("Name", "<script>throw 1</script>", exact=True)
    user.sees("a model's name becomes a folder")
    user.looks("form")
    user.types("Name", NAME, exact=True)
    user.field("Unit of Eta").fill("%")  # and neither Enter nor Tab
    assert "unit: '%'" in user.downloads("Save the study file").read_text("utf-8")


def assert_the_tabs_can_be_clicked_on_a_telephone(page):
    wide = page.viewport_size
    page.set_viewport_size({"width": 390, "height": 800})
    for tab in "Study", "Results":
        page.get_by_role("tab", name=tab).click(position={"x": 8, "y": 3}, trial=True)
    page.set_viewport_size(wide)


def test_a_workbook_becomes_a_model_whose_study_file_repeats_the_run(address, tmp_path):
    workspace, downloads = tmp_path / "my plant", tmp_path / "Downloads"
    with browser(f"http://{address}/") as page:
        page.goto(f"http://{address}/")
        user = Visitor(page, downloads)
        prepare(user, write_workbook(tmp_path / "test.xlsx"))
        assert_the_tabs_can_be_clicked_on_a_telephone(page)
        user.clicks("Run")
        expect(page.get_by_role("progressbar").locator("visible=true").first).to_be_visible()
        user.looks("running")
        user.sees(f"{NAME} version 1 is the champion.")
        assert user.downloads("PDF").read_bytes().startswith(b"%PDF")
        user.looks("plots")

        user.clicks("Explore", "tab")
        user.sees("95 % low")
        user.types(SPEED, "60")
        user.types(FLOW, "0,7")
        answer = page.get_by_role("row", name="efficiency [%]").get_by_role("cell").nth(1)
        wait_for(lambda: float(answer.inner_text()) == pytest.approx(hill(60, 0.7), abs=0.02))
        chart, tip = page.get_by_test_id("stVegaLiteChart").first, page.locator("#vg-tooltip-element")
        wait_for(lambda: chart.hover(position={"x": 250, "y": 100}) or SPEED in tip.text_content())
        user.looks("explore")
        user.clicks("Candidates", "tab")
        expect(page.get_by_role("row", name="hermite winner")).to_be_visible()
        expect(page.get_by_role("row", name="linear baseline")).to_be_visible()
        user.looks("candidates")

        user.clicks("Downloads", "tab")
        assert b"Function " in user.downloads("Macro for Excel").read_bytes()
        card = Model(user.downloads("ONNX file")).card.to_json()
        study_file = user.downloads("Study file")
        archive = user.downloads("Study file with its data, for another machine")
        user.looks("downloads")
        assert [(port["name"], port["range"]) for port in card["inputs"]] == [
            (SPEED, [50, 90]),
            (FLOW, [0.5, 1.1]),
        ]

        hydroml.run(study_file, workspace=workspace)
        user.clicks("Versions", "tab")
        user.picks("Version", "2, challenger")
        user.clicks("Promote version 2")
        user.sees(f"{NAME} version 2 is the champion.")
        page.get_by_role("button", name="Undo the promotion of version 2").dblclick()
        user.sees("Take version 2 out of service")
        user.looks("versions")

    again = Model(workspace / "models" / NAME / "2" / "model.onnx").card.to_json()
    assert (workspace / "models" / NAME / "champion").read_text() == "2\n"
    assert again | {"run_id": None} == card | {"run_id": None}
    shutil.rmtree(workspace / "workbench")
    zipfile.ZipFile(archive).extractall(elsewhere := tmp_path / "elsewhere")
    assert hydroml.check(elsewhere / f"{NAME}.yaml")["digest"] == card["data_digest"]
