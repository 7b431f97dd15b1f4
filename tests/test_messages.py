import ast
import pickle
import string
import tomllib

from hydroml.errors import CATALOGUE, InputError, message
from support import ROOT

ENTRIES = tomllib.loads(CATALOGUE.read_text(encoding="utf-8"))
FILES = [*(ROOT / "hydroml").rglob("*.py"), *(ROOT / "serve/hydroml_serve/models/tables").glob("*.py")]
TREES = {file: ast.parse(file.read_text(encoding="utf-8")) for file in FILES}


def test_no_number_is_used_twice():
    numbers = [entry["code"][1:] for entry in ENTRIES.values()]
    assert sorted(number for number in set(numbers) if numbers.count(number) > 1) == []


def test_every_call_names_an_entry_and_fills_its_fields():
    faults = []
    for file, tree in TREES.items():
        for call in ast.walk(tree):
            name = getattr(getattr(call, "func", None), "id", None)
            if name in ("InputError", "HydromlError", "note", "message", "note_failure") and hasattr(
                call.args[0], "value"
            ):
                key, given = call.args[0].value, {keyword.arg for keyword in call.keywords}
                given |= {"cause"} if name == "note_failure" else set()
                if isinstance(key, str) and None not in given:
                    entry = ENTRIES.get(key, {"text": "{an_entry}"})
                    parts = string.Formatter().parse(entry["text"] + entry.get("cure", ""))
                    if missing := {field for _, field, _, _ in parts if field} - given:
                        faults.append(f"{file.name}: {key} lacks {missing}")
    assert faults == []


def test_every_entry_is_used():
    texts = {
        node.value for tree in TREES.values() for node in ast.walk(tree) if isinstance(node, ast.Constant)
    }
    assert ENTRIES.keys() - texts == set()


def test_a_plant_can_translate_messages_and_a_broken_entry_falls_back(tmp_path, monkeypatch):
    file = tmp_path / "de.toml"
    file.write_text('[no_file]\ntext = "{file}: fehlt."\n[empty_file]\ntext = "{datei} ist leer"\n')
    monkeypatch.setenv("HYDROML_MESSAGES", str(file))
    assert str(message("no_file", file="a.csv")).startswith("E101 a.csv: fehlt.")
    assert message("empty_file", file="a.csv").text == "a.csv: it is empty."


def test_an_error_survives_a_trip_between_processes():
    error = pickle.loads(pickle.dumps(InputError("no_file", file="a.csv")))
    assert (error.code, str(error)[:10]) == ("E101", "E101 a.csv")
