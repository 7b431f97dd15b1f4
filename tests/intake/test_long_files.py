"""A long file is read a column at a time. It must give what the reading cell by cell gives."""

import cProfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hydroml.intake.tables.files import table_of
from hydroml.intake.times.dates import read_stamps
from hydroml_serve.models.card import ModelCard
from hydroml_serve.models.tables import delimited, numbers
from hydroml_serve.models.tables.cells import PackedRows
from hydroml_serve.models.tables.header import read_fields
from hydroml_serve.models.tables.posted import PostedTable

CELLS = [
    "1",
    "-1.234",
    "1,234",
    "0,5",
    "2.5e-3",
    "1.e5",
    ".5",
    "+7",
    " 8 ",
    "1_000",
    "inf",
    "nan",
    "5-",
    "(3)",
]
CELLS += ["", "Bad", "a,b", "3 kW", "1 234", "1.234,5", "٣", "1e999", "0x10", "1\n2"]


def parsed(cells, marks, forced):
    try:
        read = numbers.parse(cells, marks, None, forced)
    except numbers.Ambiguous as doubt:
        return doubt.index
    return repr(read.values.tolist()), read.unit, read.decimal_comma, read.grouped


@settings(max_examples=400, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.sampled_from(CELLS), min_size=1, max_size=3), st.sets(st.sampled_from(".,")), st.booleans()
)
def test_numbers_are_the_same_in_a_long_column_as_in_a_short_one(cells, marks, forced):
    forced = forced and len(marks) == 1
    with pytest.MonkeyPatch.context() as patch:
        slow = parsed(cells, marks, forced)
        patch.setattr(numbers, "MANY", 1)
        assert parsed(cells, marks, forced) == slow


@pytest.mark.parametrize("at", [450, 600])
@pytest.mark.parametrize(
    "line",
    [None, "", ";", " ;\t", "a;b", "m;s", "Total;5", "1; 2", '"1";2', "1;2;3", "1", "7;", '"1', "1;2 "],
)
def test_a_long_file_with_an_odd_line_has_the_cells_and_notes_of_the_reading_by_rows(line, at, monkeypatch):
    lines = ["A title", "a;b", "m;s", *(f"{k};{k},5" for k in range(597))]
    text = "\n".join([*lines[:at], *([] if line is None else [line]), *lines[at:], ""])

    def read():
        told = []

        def tell(key, /, **facts):
            told.append((key, facts))

        sheet = delimited.split(text, "", None, ("a",), {}, tell)
        assert line is not None or isinstance(sheet.rows, PackedRows) == is_quick
        return read_fields(sheet, None, ("a",), tell), list(sheet.rows), sheet.marks, told

    is_quick = True
    quick, is_quick = read(), False
    monkeypatch.setattr(delimited, "_packed", lambda *_: None)
    assert quick == read()


@pytest.mark.parametrize(
    ("form", "east"),
    [
        ("%Y-%m-%d %H:%M:%S", 0),
        ("%Y-%m-%dT%H:%M:%S+02:00", 2),
        ("%d.%m.%Y %H:%M:%S", 0),
        ("%m/%d/%y %I:%M %p", 0),
        ("%d/%m/%Y %H:%M -0330", -3.5),
        ("%a, %d %b %Y %H:%M:%S GMT", 0),
    ],
)
def test_the_dates_of_a_long_log_are_those_that_were_written(form, east):
    times = pd.date_range("2024-02-10", periods=1500, freq="37min")
    cells = times.strftime(form).tolist()
    expected = (times - pd.Timestamp(0)).total_seconds().to_numpy() - 3600 * east
    for holes in [], [700]:
        table = table_of({"t": ["Bad" if k in holes else cell for k, cell in enumerate(cells)]})
        seconds = read_stamps(table, table.fields[0]).seconds
        np.testing.assert_array_equal(seconds, np.where(np.isin(range(1500), holes), np.nan, expected))


@pytest.mark.parametrize("title", ["q", "a Status", "Unit", "Time,a"])
def test_the_work_on_a_header_grows_with_its_columns_and_not_with_their_square(title):
    def calls(columns):
        header = ",".join(["a", *[title] * columns])
        body = f"{header}\n{','.join(['1'] + ['Bad'] * header.count(','))}\n".encode()
        with cProfile.Profile() as profile:
            PostedTable.from_csv(body, [], ["a"]).matches(ModelCard(), [])
        return sum(entry.callcount for entry in profile.getstats())

    assert calls(1200) < 2.2 * calls(600)
