"""`predict`, `monitor`, the server and MLflow read a later file alike, and as the study read its own."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hydroml
from hydroml.studies.query import Query, predict_rows
from hydroml_serve.errors import Refusal
from hydroml_serve.http import records
from hydroml_serve.http.exchange import Request
from hydroml_serve.models.model import Model
from hydroml_serve.settings import Settings
from onnx_files import PLANT, card_as_metadata
from support import refused

HEAD = {"name": "head", "unit": "m", "range": [0, 200], "column": "Head", "column_unit": "ft"}
FLOW = {"name": "discharge", "unit": "m^3/s", "range": [0, 9], "column": "Q", "column_unit": "l/s"}
MODEL = Model(PLANT(**card_as_metadata({"inputs": [HEAD, FLOW], "reading": {"missing": [-1]}})))


def posted(body, missing=b"empty"):
    question = records.read(
        Request({records.MISSING: missing}, "m", None, memoryview(body)), MODEL, Settings(".")
    )
    return question.write(MODEL(question.feed), "m", "1").body


def served(text):
    rows = posted(text.encode()).decode().splitlines()
    delimiter = rows[0][len("power")]
    return [float(row.split(delimiter)[0].replace(",", ".") or "nan") for row in rows[1:]]


def predicted(text, folder):
    (folder / "rows.csv").write_text(text, encoding="utf-8")
    return predict_rows(Query(MODEL, Path("model.onnx"), folder / "rows.csv"))["power"].tolist()


@pytest.mark.parametrize(
    ("text", "power"),
    [
        ("Head,Q\n66,1000\n", [66 * 0.3048]),
        ("head,discharge\n66,1\n", [66]),
        ("HEAD,q\n66,1000\n", [66 * 0.3048]),
        ("Head [m],Q (cusec)\n66,1\n", [66 * 0.3048**3]),
        ("sep=;\nRig 2;\nhead;discharge\n66,5;1\n;\n;\n", [66.5]),
        ("[Time],head,discharge\n0,66,1\n", [66]),
        ("head,discharge\nft,l/s\n66,1000\n", [66 * 0.3048]),
        (
            "head,discharge,head Quality\n66,1,192\n5,1,0\n-9999,1,192\n-1,1,192\n,1,192\n7,1,192\n",
            [66, *[np.nan] * 4, 7],
        ),
    ],
)
def test_the_command_line_and_the_server_give_the_same_right_numbers(tmp_path, text, power):
    assert served(text) == pytest.approx(power, nan_ok=True)
    assert predicted(text, tmp_path) == pytest.approx(power, nan_ok=True)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("head\tdischarge\n1,350\t1\n", "E207"),
        ("head [ell],discharge\n1,1\n", "E259"),
        ("head (pieds),discharge\n1,1\n", "E259"),
        ("head (ell),discharge\n1,1\n", "E259"),
        ("head [bar],discharge\n1,1\n", "E209"),
        ("HEAD,Q,discharge\n1,1,1\n", "E260"),
    ],
)
def test_both_refuse_what_could_be_misread(tmp_path, text, code):
    with refused(code):
        predicted(text, tmp_path)
    with pytest.raises(Refusal):
        served(text)


def test_a_record_without_data_fails_its_batch_unless_empty_answers_are_asked_for():
    body = b'[{"head": 2, "discharge": 3}, {"head": null, "discharge": 3}, {"head": -9999, "discharge": 3}]'
    assert pd.read_json(io.BytesIO(posted(body)))["power"].fillna(0).tolist() == [6, 0, 0]
    with pytest.raises(Refusal, match="row 2"):
        posted(body, b"refuse")


CELLS = st.sampled_from(
    ["1", "2.5", "1,350", "1.350", "7,5", "", "Bad", "ON", "-9999", "3 ft", "9 %", '"4"', "ft"]
)


@settings(max_examples=150)
@given(
    st.sampled_from(["head", "Head", "HEAD", "Head [m]", "head (yard)", "head (upstream)", "Value (Head)"]),
    st.sampled_from(["discharge", "Q", "q [cfs]"]),
    st.sampled_from(",;\t"),
    st.lists(st.lists(CELLS, min_size=2, max_size=3), min_size=1, max_size=4),
)
def test_whatever_the_server_answers_is_what_predict_answers(tmp_path, head, flow, delimiter, rows):
    text = "".join(delimiter.join(row) + "\n" for row in [[head, flow], *rows])
    try:
        answer = served(text)
    except Refusal:
        return
    if answer:
        assert predicted(text, tmp_path) == pytest.approx(answer, nan_ok=True, rel=1e-12)


def export(path, start, count, fault=slice(0), dead=slice(0)):
    """Tag rows every five minutes, with German numbers, dates with slashes, and a gate in words."""
    random = np.random.default_rng(count)
    power = random.uniform(10, 40, count)
    wide = pd.DataFrame({"P": power, "V": 1 + power / 50 + random.normal(0, 0.02, count)}).round(4)
    wide.iloc[fault, 1] += 5
    wide.iloc[dead, 1] = 77
    wide = wide.astype(str).replace(r"\.", ",", regex=True).assign(Gate=np.where(power > 25, "Auf", "Zu"))
    wide["Stamp"] = pd.date_range(start, periods=count, freq="5min").strftime("%d/%m/%Y %H:%M")
    wide.melt("Stamp", var_name="Point", value_name="Reading").to_csv(path, sep=";", index=False)
    return path


@pytest.mark.slow
def test_a_file_saved_like_the_training_files_needs_no_options(tmp_path):
    data = {"file": str(export(tmp_path / "log.csv", "2025-05-13", 900)), "layout": "tags", "tag": "Point"}
    data |= {"value": "Reading", "every": "10 min", "states": {"Auf": 1, "Zu": 0}, "missing": 77}
    study = {"study": "states", "name": "g1", "data": data, "time": "Stamp", "inputs": ["P", "V", "Gate"]}
    hydroml.run(study | {"candidates": ["t2-q"]}, workspace=tmp_path)
    later = export(tmp_path / "later.csv", "2025-06-03", 200, slice(120, 160), slice(24, 60))
    events = hydroml.monitor("g1", later, workspace=tmp_path)
    assert [(e.level, e.start[:13]) for e in events.itertuples()] == [
        ("no_data", "2025-06-03 02"),
        ("alarm", "2025-06-03 10"),
    ]
    assert hydroml.predict("g1", later, workspace=tmp_path)["Stamp"][1] == "2025-06-03 00:10:00"


@pytest.mark.slow
def test_a_failure_flag_ends_a_life_and_mlflow_answers_with_the_age_as_predict_does(tmp_path):
    import mlflow

    lives = pd.concat(
        pd.DataFrame(
            {"machine": f"M{life}", "time": age, "failure": 1 * (age == life), "a": 1 + (age / life) ** 2}
        )
        for life in (900, 1000, 1100)
        for age in [np.linspace(20, life, 25)]
    )
    study = {
        "study": "damage",
        "name": "life",
        "inputs": ["a"],
        "candidates": ["extra-trees"],
        "comparison": {"trials": 0},
    }
    found = next(c for c in hydroml.check(study, data=lives)["columns"] if c["name"] == "life")
    assert (found["min"], found["max"]) == (900, 1100)
    hydroml.run(study, data=lives, workspace=tmp_path)
    model = mlflow.pyfunc.load_model(str(next(tmp_path.glob("artifacts/life/*/artifacts/model"))))
    row = {"a": np.array([1.8]), "age": np.array([950.0])}
    expected = hydroml.predict("life", row, workspace=tmp_path)["remaining_life"][0]
    assert (
        model.predict(row)["remaining_life"][0]
        == model.predict(pd.DataFrame(row))["remaining_life"][0]
        == expected
    )
    assert "remaining_life" not in model.predict({"a": row["a"]})
