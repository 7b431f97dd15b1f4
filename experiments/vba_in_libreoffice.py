"""Runs exported macros as cell formulas in LibreOffice Calc, and compares them with `hydroml predict`.

python experiments/vba_in_libreoffice.py        (needs soffice on the path)
"""

import logging
import re
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np
from common import print_markdown

import hydroml
from hydroml.lifecycle.published import load_champion
from hydroml.lifecycle.workspace import Workspace

POINTS = 60
AWKWARD = '=η "x"\': MsgBox 1 _'
NOT_AVAILABLE = "Error 2042"  # how Calc shows what is #N/A in Excel
MODULE = """<?xml version="1.0" encoding="UTF-8"?>
<script:module xmlns:script="http://openoffice.org/2000/script" script:name="{name}"
 script:language="StarBasic">{code}</script:module>"""
LIBRARY = """<?xml version="1.0" encoding="UTF-8"?>
<library:library xmlns:library="http://openoffice.org/2000/library" library:name="Standard"
 library:readonly="false" library:passwordprotected="false">
<library:element library:name="Model"/><library:element library:name="Driver"/></library:library>"""
# Each line of the input holds a row's cells. Each line of the output holds a formula's number, or its text.
DRIVER = """
Sub Main
    Dim hidden(0) As New com.sun.star.beans.PropertyValue
    hidden(0).Name = "Hidden" : hidden(0).Value = True
    book = StarDesktop.loadComponentFromURL("private:factory/scalc", "_blank", 0, hidden())
    Open "{folder}/cells.txt" For Input As #1
    Open "{folder}/answers.txt" For Output As #2
    row = 0
    Do While Not EOF(1)
        Line Input #1, content
        parts = Split(content, "|")
        For k = 0 To UBound(parts)
            cell = book.Sheets(0).getCellByPosition(k, row)
            cell.Formula = parts(k)
            isNumber = cell.FormulaResultType2 = com.sun.star.sheet.FormulaResult.VALUE
            If k > 1 Then Print #2, IIf(isNumber, Str(cell.Value), cell.String)
        Next k
        row = row + 1
    Loop
    Close
    book.close(True)
End Sub
"""


def soffice(folder: Path, *arguments: str) -> None:
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    subprocess.run(["soffice", "--headless", profile, *arguments], check=True, timeout=150)


def in_calc(folder: Path, code: str, rows: list[list[str]]) -> np.ndarray:
    """Every public function of `code` on every row of two cells, with NaN for #N/A."""
    functions = re.findall(r"^Public Function (\w+)", code, re.MULTILINE)
    library = folder / "profile" / "user" / "basic" / "Standard"
    (library / "script.xlb").write_text(LIBRARY)
    # LibreOffice adds this first line itself when it opens an Excel workbook.
    for name, text in {
        "Model": f"Option VBASupport 1\n{code}",
        "Driver": DRIVER.format(folder=folder),
    }.items():
        (library / f"{name}.xba").write_text(MODULE.format(name=name, code=escape(text)))
    lines = ["|".join([*row, *(f"={f}(A{k};B{k})" for f in functions)]) for k, row in enumerate(rows, 1)]
    (folder / "cells.txt").write_text("\n".join(lines) + "\n")
    (folder / "answers.txt").unlink(missing_ok=True)
    soffice(folder, "macro:///Standard.Driver.Main")
    answers = (folder / "answers.txt").read_text().replace(NOT_AVAILABLE, "nan").splitlines()
    return np.array(answers, dtype=float).reshape(len(rows), -1)


def compared(folder: Path, name: str) -> list[object]:
    card = load_champion(name, Workspace.at(folder))[0].card
    random = np.random.default_rng(0)
    inputs = {
        port.name: port.range[0] + np.ptp(port.range) * random.uniform(-0.1, 1.1, POINTS)
        for port in card.inputs
    }
    expected = hydroml.predict(name, inputs, workspace=folder)
    code = hydroml.export(name, "vba", output=folder / "model.bas", workspace=folder).read_text()
    rows = [list(map(repr, row)) for row in np.column_stack(list(inputs.values())).tolist()]
    inside = expected["in_domain"].to_numpy()
    first = rows[inside.argmax()][0]
    answers = in_calc(folder, code, [*rows, [first, ""], [first, "Bad"], [first, "1e300"]])
    values, flags = answers[:POINTS, :-1], answers[:POINTS, -1] != 0
    gap = np.abs(values / expected[card.extras["formula"]["outputs"]].to_numpy() - 1)[inside].max()
    guarded = (flags == inside).all() and np.isnan(values[~inside]).all()
    return [name, int(inside.sum()), float(gap), bool(guarded), bool(np.isnan(answers[POINTS:, :-1]).all())]


def table(folder: Path) -> Iterator[list[object]]:
    soffice(folder, "--terminate_after_init")
    overrides = {"candidates": ["hermite"], "outputs": {AWKWARD: "Efficiency"}}
    hydroml.run(hydroml.init("hillchart", folder / "hill"), overrides=overrides, workspace=folder)
    hydroml.run(hydroml.init("cam", folder / "cam"), overrides={"compared_with": None}, workspace=folder)
    for name in "demo-hill", "demo-cam", "demo-cam-setpoint":
        yield compared(folder, name)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        header = [
            "Model",
            f"Points inside, of {POINTS}",
            "Largest relative difference",
            "#N/A at just the others",
            "#N/A for an empty cell, a text and 1e300",
        ]
        print_markdown(header, table(Path(scratch)), digits=2)
