import io
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

import hydroml
from hydroml.intake import limits
from hydroml.intake.dataset import Want, read_dataset
from hydroml.intake.spec import Column, Source
from hydroml.journal import capture_notes
from support import codes, public_data, refused

CLEAN = "Höhe,Eta,Remark\n101.5,0.91,a\n99.25,0.925,b\n1200.75,0.9,c\n98,0.88,d\n97.5,0.87,e\n"
HEADS, ETAS = [101.5, 99.25, 1200.75, 98, 97.5], [0.91, 0.925, 0.9, 0.88, 0.87]
FRAME = pd.read_csv(io.StringIO(CLEAN))
WANTS = {"head": Want(Column(column="Höhe")), "efficiency": Want(Column(column="Eta"))}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read(*files, wants=WANTS, filters=None, **options):
    with capture_notes() as notes:
        data = read_dataset([Source(file=file, **options) for file in files], wants, filters or {})
    return data, codes(notes)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="points.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("content", "reported"),
    [
        (GERMAN, "N236"),
        (GERMAN.replace("1200", "1.200"), "N237"),
        ("sep=;\r\n" + GERMAN.replace("\n", "\r\n"), "N121"),
        (CLEAN.replace(",", "\t").encode("utf-16"), "N120"),
        (CLEAN.encode("utf-16-le"), "N120"),
        (CLEAN.encode("cp1252"), "N120"),
        (CLEAN.encode("utf-8-sig"), None),
        (CLEAN.replace(",", "   "), "N121"),
        ("Model test 7, rig 2\n\n" + CLEAN, "N231"),
        (CLEAN.replace("Remark\n", "Remark\nm,-,\n"), "N232"),
        (CLEAN.replace("\n", "\n\n,,\n"), None),
        (CLEAN.replace("Höhe,Eta", " HÖHE , eta"), "N235"),
        (CLEAN.replace("Höhe", "Höhe [m]"), None),
        (CLEAN + "Mean,0.897,\n", "N233"),
        (CLEAN.replace("b\n", "b\nHöhe,Eta,Remark\n"), "N225"),
    ],
    ids=range(15),
)
def test_a_file_saved_another_way_gives_the_same_numbers_and_says_what_was_repaired(saved, content, reported):
    data, notes = read(saved(content))
    assert (data.values["head"].tolist(), data.values["efficiency"].tolist()) == (HEADS, ETAS)
    assert reported is None or reported in notes


def save_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Points")
    for row, cells in enumerate([list(FRAME), *FRAME.to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(path)


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "xls", "parquet"])
def test_every_format_gives_the_digest_of_the_csv_whatever_its_name(saved, tmp_path, suffix):
    path = tmp_path / f"points.{suffix}"
    {"xls": save_xls, "parquet": FRAME.to_parquet}.get(suffix, lambda p: FRAME.to_excel(p, index=False))(path)
    assert read(path.rename(tmp_path / "misnamed.csv"))[0].digest() == read(saved(CLEAN))[0].digest()


@pytest.mark.parametrize("cell", ["Bad", "I/O Timeout", "#N/A", "", "inf"])
def test_a_cell_without_a_number_costs_its_row_and_is_counted(saved, cell):
    data, notes = read(saved(CLEAN.replace("0.925", cell)))
    assert data.values["head"].tolist() == [101.5, 1200.75, 98, 97.5]
    assert "N238" in notes


def test_a_row_with_a_stray_delimiter_is_not_read_into_the_wrong_columns(saved):
    data, notes = read(saved("Höhe,Eta\n100.5,0.9\n99,5,0.8\n98.5,0.7\n97.5,0.6\n"))
    assert (data.values["efficiency"].tolist(), "N234" in notes) == ([0.9, 0.7, 0.6], True)


def test_a_comma_that_could_be_either_mark_is_asked_about(saved):
    file = saved("Höhe;Eta\n1,234;1\n2,345;1\n")
    with refused("E207", "1,234", "decimal"):
        read(file)
    assert read(file, decimal=",")[0].values["head"].tolist() == [1.234, 2.345]


def test_a_missing_column_names_the_closest(saved):
    with refused("E204", "points.csv", '"Eta1"'):
        read(saved(CLEAN.replace("Eta", "Eta1")))


def test_two_different_columns_of_one_name_are_refused(saved):
    with refused("E206"):
        read(saved("Höhe,Eta,Eta\n1,2,3\n4,5,6\n"))


def test_per_cent_where_a_fraction_is_expected_names_the_column_and_the_unit(saved):
    file = saved("Eta\n91.5\n92\n")
    with refused("E211", '"Eta"', "%"):
        read(file, wants={"efficiency": Want(Column(column="Eta"), "1")})
    data, _ = read(file, wants={"efficiency": Want(Column(column="Eta", unit="%"), "1")})
    assert data.values["efficiency"] == pytest.approx([0.915, 0.92])


@pytest.mark.parametrize(
    ("unit", "target", "factor"),
    [("ft", "m", 0.3048), ("cfs", "m^3/s", 0.3048**3), ("m³/h", "m3/s", 1 / 3600), ("rpm", "Hz", 1 / 60)],
)
def test_units_in_a_header_are_converted_by_their_definitions(saved, unit, target, factor):
    data, _ = read(saved(f"X [{unit}]\n1\n2\n"), wants={"x": Want(Column(column="X"), target)})
    assert data.values["x"] == pytest.approx([factor, 2 * factor])


def test_a_unit_of_another_quantity_is_refused(saved):
    with refused("E209", "kW"):
        read(saved("X [kW]\n1\n2\n"), wants={"x": Want(Column(column="X"), "m")})


def test_several_files_are_one_table_in_the_units_of_the_first(saved, tmp_path):
    saved("Höhe [m],Eta\n10,0.5\n", "a.csv"), saved("Eta;Höhe [ft]\n0,6;100\n", "b.csv")
    data, _ = read(tmp_path / "*.csv")
    assert data.matrix(WANTS) == pytest.approx(np.array([[10, 0.5], [30.48, 0.6]]))


def test_filters_keep_their_ends_and_report_the_rest(saved):
    data, notes = read(saved(CLEAN), filters={"Höhe": (98, 101.5), "efficiency": (None, 0.92)})
    assert (data.values["head"].tolist(), notes.count("N242")) == ([101.5, 98], 2)
    with refused("E212"):
        read(saved(CLEAN), filters={"Remark": "z"})


def test_the_sheet_with_the_columns_is_found_and_a_tie_is_asked_about(tmp_path):
    with pd.ExcelWriter(file := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["a test"]}).to_excel(book, sheet_name="Cover")
        FRAME.to_excel(book, sheet_name="Unit 1")
    assert read(file)[0].values["head"].tolist() == HEADS
    with pd.ExcelWriter(file, mode="a") as book:
        FRAME.to_excel(book, sheet_name="Unit 2")
    with refused("E111", "Unit 2"):
        read(file)


XYZ = {name: Want(Column(column=name)) for name in ("x", "y", "value")}


def test_a_grid_has_x_across_and_y_down(saved):
    data, _ = read(saved("P\\H,50,60\n10,0.8,0\n20,0.9,0.95\n"), wants=XYZ, layout="grid", missing=0)
    assert data.matrix(XYZ).tolist() == [[50, 10, 0.8], [50, 20, 0.9], [60, 20, 0.95]]
    with refused("E216"):
        read(saved("50,60,70\n10,0.8,0.7,0.6\n20,0.9,0.95,0.9\n"), wants=XYZ, layout="grid")


def test_a_bad_cell_in_a_grids_axis_does_not_cost_its_column_in_silence(saved):
    with refused("E216"):
        read(saved("P,50,#N/A,70\n10,0.8,0.7,0.6\n20,0.9,0.95,0.9\n"), wants=XYZ, layout="grid")


def test_contours_take_their_level_from_their_title(saved):
    data, _ = read(saved("90 %,,,92.5 %,\nH,P,,H,P\n1,2,,5,6\n3,4,,,\n"), wants=XYZ, layout="contours")
    assert data.matrix(XYZ).tolist() == [[1, 2, 90], [3, 4, 90], [5, 6, 92.5]]


def test_the_public_contour_chart_has_its_21_levels():
    found = hydroml.check(public_data("contour-chart") / "hillchart.yaml")
    assert next(c["distinct"] for c in found["columns"] if c["name"] == "efficiency") == 21


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    with (file := tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(limits.TABLE_BYTES + 1)
    with refused("E104"):
        read(file)


def test_a_workbook_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", limits.MB)
    FRAME.to_excel(file := tmp_path / "book.xlsx")
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 2 * limits.MB)
    with refused("E106"):
        read(file)


def test_one_cell_in_the_far_corner_of_a_sheet_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = 1, 2
    book.save(file := tmp_path / "book.xlsx")
    with refused("E105"):
        read(file)


PIECES = [*',;\t\n\r" .-e%[]', "1", "23", "4,5", "Eta", "Höhe", "m", "\x00", "1e999", "١", "²", "PK\x03\x04"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=60), st.sampled_from(["long", "grid", "contours"]))
def test_any_text_is_read_as_finite_numbers_or_refused(tmp_path, pieces, layout):
    (file := tmp_path / "fuzz.csv").write_text("".join(pieces), encoding="utf-8")
    with suppress(hydroml.InputError):
        hydroml.check(file)
    with suppress(hydroml.InputError):
        data, _ = read(file, wants=WANTS if layout == "long" else XYZ, layout=layout)
        assert np.isfinite(data.matrix(data.values)).all()
