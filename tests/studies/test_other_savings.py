"""Every table of every starter, saved as other programs and people save it, is read as the same numbers."""

import io
import re
from dataclasses import fields, is_dataclass

import numpy as np
import pandas as pd
import pytest

import hydroml
from hydroml.studies import STUDIES
from hydroml.studies.study_file import open_study
from support import codes

pytestmark = pytest.mark.slow


def cells(text):
    return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)


def from_a_german_windows(text):
    frame = cells(text).replace(r"^(-?\d+)\.(\d+(e-?\d+)?)$", r"\1,\2", regex=True)
    frame = frame.replace("/", r"\\", regex=True)  # in the names of recordings
    return frame.to_csv(index=False, sep=";", lineterminator="\r\n").encode("utf-16")


def typed_as_a_report(text):
    """A title, capitals, the units in a row of their own, and blank rows."""
    header, *rows = text.splitlines()
    titles, units = zip(*re.findall(r"([^,[]+)(?:\[(.*?)\])?", header), strict=True)
    head = [",".join(titles).upper(), *([",".join(units)] if any(units) else [])]
    return "\n".join(["Prüfstand 2", "", *head, *rows[:3], "", "," * header.count(","), *rows[3:]]).encode(
        "cp1252"
    )


def joined_with_an_overlap(text):
    header, *rows = text.splitlines()
    return "\n".join([header, *rows[:2], header, *rows[1:]]).encode("utf-8-sig")


def with_the_index_of_pandas(text):
    return cells(text).to_csv().encode()


def as_parquet(text):
    return pd.read_csv(io.StringIO(text)).to_parquet()


SAVINGS = (
    from_a_german_windows,
    typed_as_a_report,
    joined_with_an_overlap,
    with_the_index_of_pandas,
    as_parquet,
)


def numbers_in(thing, path=""):
    if is_dataclass(thing):
        thing = {field.name: getattr(thing, field.name) for field in fields(thing)}
    if isinstance(thing, dict | list | tuple):
        for key, part in thing.items() if isinstance(thing, dict) else enumerate(thing):
            yield from numbers_in(part, f"{path}.{key}")
    elif isinstance(thing, float | np.ndarray) and np.asarray(thing).dtype.kind in "fb":
        yield path, thing


def loaded(file):
    opened = open_study(file)
    return dict(numbers_in(opened.study.load(opened.config)))


@pytest.mark.parametrize("study", STUDIES)
def test_every_saving_gives_the_numbers_of_the_clean_files(study, tmp_path):
    file = hydroml.init(study, tmp_path)
    tables, clean = (
        {table: table.read_text(encoding="utf-8") for table in tmp_path.glob("*.csv")},
        loaded(file),
    )
    assert tables
    assert clean
    for saving in SAVINGS:
        for table, text in tables.items():
            adds_up = table.name == "weights.csv" and saving is joined_with_an_overlap
            table.write_bytes(text.encode() if adds_up else saving(text))
        found = loaded(file)
        assert list(found) == list(clean), saving.__name__
        for path, values in clean.items():
            np.testing.assert_allclose(found[path], values, rtol=1e-9, err_msg=f"{saving.__name__}: {path}")


def test_a_repeated_weight_counts_twice_and_is_reported(tmp_path):
    file, weights = hydroml.init("cam", tmp_path), tmp_path / "weights.csv"
    weights.write_text("head,discharge,weight\n21,320,2\n23,320,4\n21,320,2\n")
    assert "N659" in codes(hydroml.check(file)["notes"])
    assert loaded(file)[".duty.weight"].tolist() == [0.25, 0.5, 0.25]


def test_a_word_in_a_column_that_may_be_empty_is_reported(tmp_path):
    file, site = hydroml.init("operating-point", tmp_path), tmp_path / "site.csv"
    table, notes = cells(site.read_text()), {}
    for cell in "", "Bad":
        table.loc[2, "Gross head [m]"] = cell
        table.to_csv(site, index=False)
        notes[cell] = set(hydroml.check(file)["notes"])
    (added,) = notes["Bad"] - notes[""]
    assert '"Bad"' in added
