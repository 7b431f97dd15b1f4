import re
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import hydroml
from hydroml.calibration.region import Region
from hydroml.learners.regression.formula import Formula, Held, Lookup, Product, Series
from hydroml.lifecycle import staging
from hydroml.lifecycle.export.onnx_file import stamp, to_onnx
from hydroml.lifecycle.published import load_champion
from hydroml.lifecycle.workspace import Workspace
from hydroml.report.tables import round_values, workbook_of
from hydroml.report.vba import vba_module
from hydroml.studies import cam
from hydroml.studies.study_file import open_study
from hydroml_serve.models.card import ModelCard, PortCard
from support import refused

CAM = {"candidates": ["hermite"], "compared_with": None}
AWKWARD = '=η "x"\': MsgBox 1 _'


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    """Two versions of the cam. To save time nothing is drawn, and each graph is traced once."""
    folder = tmp_path_factory.mktemp("exports")
    file = hydroml.init("cam", folder / "cam")

    def undrawn(config, data):
        outcome = cam.fit(config, data)
        plain = [replace(own, plots=[]) for own in outcome.leaderboard.candidates]
        return replace(outcome, plots=[], leaderboard=replace(outcome.leaderboard, candidates=plain))

    def traced(model, name):
        return graphs.get(name) or graphs.setdefault(name, to_onnx(model, name))

    graphs = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cam, "STUDY", replace(cam.STUDY, fit=undrawn))
        patch.setattr(staging, "to_onnx", traced)
        for seed in 1, 2:
            hydroml.run(file, overrides=CAM | {"seed": seed}, workspace=folder)
    return folder


def published_chart(folder, **overrides):
    """A hill chart in models/, with no store behind it."""
    opened = open_study(hydroml.init("hillchart", folder / "hill"), overrides)
    model = opened.study.fit(opened.config, opened.study.load(opened.config)).models[0]
    stamp(proto := to_onnx(model, "hill"), model.carded(ModelCard(run_id="0")))
    (folder / "models" / "hill" / "1").mkdir(parents=True)
    (folder / "models" / "hill" / "1" / "model.onnx").write_bytes(proto.SerializeToString())
    return model


def test_promote_and_rollback_move_the_companion(workspace):
    def seeds_in_service():
        names = "demo-cam", "demo-cam-setpoint"
        return [load_champion(name, Workspace(workspace))[0].card.seed for name in names]

    assert seeds_in_service() == [1, 1]
    hydroml.promote("demo-cam", workspace=workspace)
    assert seeds_in_service() == [2, 2]
    hydroml.rollback("demo-cam", workspace=workspace)
    assert seeds_in_service() == [1, 1]
    with refused("E508", "demo-cam"):
        hydroml.promote("demo-cam-setpoint", 2, workspace=workspace)


@pytest.mark.parametrize("name", ["demo-cam", "demo-cam-setpoint"])
def test_the_table_holds_the_answers_of_predict_inside_the_valid_region(workspace, name):
    file = hydroml.export(name, "table", output=workspace / "cam.csv", workspace=workspace)
    table, answers = pd.read_csv(file), hydroml.predict(name, file, workspace=workspace)
    assert set(table) == {"head", "discharge", "power", "opening", "blade", "efficiency", "on_edge"}
    assert table["head"].unique().tolist() == np.arange(20, 26.1, 0.5).tolist()
    assert answers.in_domain.all()
    pd.testing.assert_frame_equal(table, answers[list(table)])


def test_the_workbook_has_the_rows_as_grids_and_the_blade_against_the_opening(workspace):
    file = hydroml.export("demo-cam", "table", output=workspace / "cam.xlsx", workspace=workspace)
    book = pd.ExcelFile(file, engine="calamine")
    rows = pd.read_excel(book, "table")
    grid = pd.read_excel(book, "blade", index_col=0).dropna(how="all")
    np.testing.assert_array_equal(grid, rows.pivot_table("blade", "discharge", "head"))
    law = pd.read_excel(book, "blade by opening", index_col=0)[23].dropna()
    free = rows[(rows["head"] == 23) & rows.blade.between(14, 30)]
    assert np.interp(free.opening, law.index, law) == pytest.approx(free.blade, abs=0.02)


def test_an_export_that_cannot_be_made_is_refused(workspace, tmp_path):
    with refused("E657", ".csv or .xlsx"):
        hydroml.export("demo-cam", "table", output=tmp_path / "cam.ods", workspace=workspace)
    with refused("E513", '"onnx", "vba", "table"'):
        hydroml.export("demo-cam", "pdf", workspace=workspace)
    published_chart(tmp_path, candidates=["thin-plate-spline"])
    with refused("E656", "hermite"):
        hydroml.export("hill", "vba", workspace=tmp_path)
    with refused("E513"):
        hydroml.export("hill", "table", workspace=tmp_path)


def test_a_polynomial_stands_in_for_another_winner_and_that_is_said(tmp_path, caplog):
    candidates = {"hermite": {"p_max": 9}, "sparse-hermite": {"degree": 1}, "thin-plate-spline": {}}
    model = published_chart(tmp_path, candidates=candidates, outputs={AWKWARD: "Efficiency"})
    code = hydroml.export("hill", "vba", output=tmp_path / "hill.bas", workspace=tmp_path).read_text("ascii")
    assert "W658" in caplog.text
    assert re.search(r"^' .*thin-plate-spline won.*candidate, hermite", code, re.MULTILINE)
    assert "Public Function hill_x_MsgBox_1(" in code
    assert "If Not InsideWalls(" in code
    (step,) = model.card["formula"]["steps"]
    u = (np.column_stack(model.examples) - step["centre"]) / step["half"]
    terms = np.zeros((4, 4))
    terms[tuple(np.transpose(step["exponents"]))] = step["coefficients"]
    polynomial = np.polynomial.legendre.legval2d(*u.T, terms)
    assert polynomial == pytest.approx(model.reference(*model.examples)[0], abs=0.012)


def test_no_name_becomes_code_and_a_large_model_keeps_to_the_limits_of_vba():
    inputs, outputs = ["H\nEnd _", "h end"], ["in domain", AWKWARD, "效率" * 50]
    points = np.random.default_rng(0).uniform(size=(50, 2))
    exponents = np.indices((30, 30)).reshape(2, -1).T
    steps = [
        Series(name, inputs, np.zeros(2), np.ones(2), exponents, np.full(900, -1e-5 / 3)) for name in outputs
    ]
    card = ModelCard(
        outputs=[PortCard(name, "m\r\nKill _") for name in inputs + outputs],
        extras=Formula(inputs, steps).card(outputs, Region.around(points)),
    )
    code = vba_module("1 ../<script>", card, ["a\nKill _"]).decode("ascii")
    lines = code.split("\r\n")
    assert not [line for line in lines if len(line) > 1023 or line.endswith("_") or "\n" in line]
    assert not [line for line in lines if re.search(r"Kill|MsgBox |script>", line.partition("'")[0])]
    assert max(map(len, re.split("End (?:Sub|Function)", code))) < 32_000
    functions = re.findall(r"Public Function (\w+)\(ByVal x_H_End As Variant, ByVal x_h_end_2 ", code)
    assert functions == [
        f"model_1_script_{end}" for end in ("in_domain_2", "x_MsgBox_1", "value", "in_domain")
    ]


def test_a_formula_gives_its_closed_form_in_numpy_and_in_torch():
    import torch

    steps = [
        Product("low", 1.0, {}),
        Lookup("high", "y", np.array([0.0, 1, 3]), np.array([2.0, 4, 5])),
        Held("held", "x", "low", "high", guard=True),
        Product("root", 3.0, {"held": 0.5}),
        Series("sum", ["root"], np.ones(1), np.full(1, 2.0), np.array([[0], [2]]), np.array([1.0, 2])),
    ]
    formula, x, y = Formula(["x", "y"], steps), np.array([0.0, 4, 9, 9]), np.array([0.0, 2, -1, 7])
    u = (3 * np.sqrt([1, 4, 2, 5]) - 1) / 2
    for values in formula(x, y), formula.to_torch()(torch.from_numpy(x), torch.from_numpy(y)):
        assert values["sum"].tolist() == pytest.approx(3 * u**2)
        assert formula.guards_hold(values).tolist() == [False, True, False, False]


def test_a_workbook_keeps_a_name_as_text(tmp_path):
    (file := tmp_path / "book.xlsx").write_bytes(workbook_of({"a/b": {"=1+1": ["=A1\x00", np.nan, 2.5]}}))
    cells = openpyxl.load_workbook(file)["a_b"]["A"]
    assert [(cell.value, cell.data_type) for cell in cells] == [
        ("=1+1", "s"),
        ("=A1", "s"),
        (None, "n"),
        (2.5, "n"),
    ]


def test_breakpoints_are_round():
    assert round_values(0.27, 0.93, 7) == [0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
