"""A model's formula as a module of Excel worksheet functions.

The module is ASCII. A user's name reaches its code only as letters, digits and underscores, and its comments
only in quotes, with everything else escaped.
"""

import json
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hydroml_serve.models.card import ModelCard

Card = Mapping[str, Any]
# VBA takes 1,023 characters in a line, and 64 kB in a procedure.
NUMBERS_IN_A_LINE, LINES_IN_A_SUB, TEXT_IN_A_COMMENT = 8, 100, 800


def _quoted(text: object) -> str:
    """It ends in a quote, so that no underscore can carry the comment over into the next line."""
    return json.dumps(str(text))[:-1][:TEXT_IN_A_COMMENT] + '"'


def _plain(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub("[^A-Za-z0-9]+", "_", letters).strip("_")[:60].rstrip("_")


def _identifiers(prefix: str, names: Iterable[str]) -> list[str]:
    """The prefix keeps them apart from VBA's own words and from cell addresses. VBA ignores case."""
    found: list[str] = []
    for name in names:
        stem = identifier = f"{prefix}_{_plain(name) or 'value'}"
        count = 1
        while identifier.lower() in map(str.lower, found):
            identifier = f"{stem}_{(count := count + 1)}"
        found.append(identifier)
    return found


class _Steps:
    """Writes a formula's steps over the array v. Their numbers go to one list, read as the array d."""

    def __init__(self, formula: Card) -> None:
        self.numbers: list[float] = []
        self.places = {name: f"v({k})" for k, name in enumerate(formula["inputs"])}
        self.lines: list[str] = []
        if region := formula["region"]:
            at = self._stored(len(region["walls"]), region["centre"], region["half"], region["walls"])
            self.lines.append(
                f"If Not InsideWalls({at}, {self._listed(formula['inputs'])}) Then Exit Function"
            )
        for step in formula["steps"]:
            self._add(step)

    def _stored(self, *parts: Any) -> int:
        start = len(self.numbers)
        self.numbers += np.concatenate([np.ravel(part) for part in parts]).astype(float).tolist()
        return start

    def _listed(self, names: Iterable[str]) -> str:
        return f"Array({', '.join(self.places[name] for name in names)})"

    def _add(self, step: Card) -> None:
        places, own = self.places, f"v({len(self.places)})"
        if step["kind"] == "product":
            powers = [places[name] + f" ^ ({power})" * (power != 1) for name, power in step["powers"].items()]
            value = " * ".join([f"d({self._stored(step['factor'])})", *powers])
        elif step["kind"] == "series":
            terms = np.column_stack([step["exponents"], step["coefficients"]])
            at = self._stored(len(terms), np.max(step["exponents"]), step["centre"], step["half"], terms)
            value = f"LegendreSum({at}, {self._listed(step['of'])})"
        elif step["kind"] == "lookup":
            at = self._stored(len(step["knots"]), step["knots"], step["heights"])
            value = f"Interpolated({at}, {places[step['of']]})"
        else:
            value = f"HeldBetween({', '.join(places[step[key]] for key in ('of', 'low', 'high'))})"
        self.lines.append(f"{own} = {value} ' {_quoted(step['name'])}")
        if step.get("guard"):
            self.lines.append(f"If {own} <> {places[step['of']]} Then Exit Function")
        places[step["name"]] = own


def _loader(numbers: Sequence[float]) -> list[str]:
    """The numbers stand in text, since VBA's editor would cut a literal to 15 digits."""
    lines = [
        f'    StoreNumbers "{" ".join(map(repr, numbers[k : k + NUMBERS_IN_A_LINE])).upper()}"'
        for k in range(0, len(numbers), NUMBERS_IN_A_LINE)
    ]
    starts = range(0, len(lines), LINES_IN_A_SUB)
    code = ["Private Sub LoadNumbers()", "    filled = 0", *(f"    LoadPart{k}" for k in starts), "End Sub"]
    for k in starts:
        code += ["", f"Private Sub LoadPart{k}()", *lines[k : k + LINES_IN_A_SUB], "End Sub"]
    return code


def vba_module(name: str, card: ModelCard, remarks: Iterable[str] = ()) -> bytes:
    """One function for each output of the card's formula, and one that tells the valid region."""
    formula = card.extras["formula"]
    steps, stem = _Steps(formula), _plain(name)
    stem = stem if stem[:1].isalpha() else f"model_{stem}".rstrip("_")
    guard, *functions = _identifiers(stem, ["in_domain", *formula["outputs"]])
    arguments = _identifiers("x", formula["inputs"])
    ports = card.ports

    def described(identifier: str, port: str) -> str:
        unit = ports[port].unit
        return f"'   {identifier}: {_quoted(port)}" + (f" in {_quoted(unit)}" if unit and unit != "1" else "")

    code = [
        f'Attribute VB_Name = "Hydroml{stem.title().replace("_", "")[:24]}"',
        f"' The model {_quoted(name)}, from hydroml's run {_quoted(card.run_id)}.",
        "' In Excel: Alt+F11, then File, Import File. Outside the valid region the functions give #N/A.",
        *(f"' {_quoted(remark)}" for remark in remarks),
        "' Arguments:",
        *map(described, arguments, formula["inputs"]),
        "' Functions:",
        *map(described, functions, formula["outputs"]),
        f"'   {guard}: whether the point is inside the valid region",
        "Option Explicit",
        "",
        f"Private Const NUMBER_COUNT As Long = {len(steps.numbers)}",
        f"Private d(0 To {len(steps.numbers) - 1}) As Double",
        f"Private v(0 To {len(steps.places) - 1}) As Double",
        "Private filled As Long",
    ]
    declared, passed = ", ".join(f"ByVal {one} As Variant" for one in arguments), ", ".join(arguments)
    bodies = {
        function: f"If Computed(Array({passed})) Then {function} = {steps.places[output]} "
        f"Else {function} = CVErr(2042)"
        for function, output in zip(functions, formula["outputs"], strict=True)
    } | {guard: f"{guard} = Computed(Array({passed}))"}
    for function, body in bodies.items():
        code += ["", f"Public Function {function}({declared}) As Variant", f"    {body}", "End Function"]
    code += [
        "",
        "Private Function Computed(ByVal given As Variant) As Boolean",
        "    Computed = False",
        "    On Error GoTo Outside ' such as an overflow, far from the data",
        "    If filled <> NUMBER_COUNT Then LoadNumbers",
        "    If Not TookInputs(given) Then Exit Function",
        *(f"    {line}" for line in steps.lines),
        "    Computed = True",
        "Outside:",
        "End Function",
        "",
        *Path(__file__).with_name("arithmetic.bas").read_text(encoding="ascii").splitlines(),
        "",
        *_loader(steps.numbers),
    ]
    return "".join(f"{line}\r\n" for line in code).encode("ascii")
