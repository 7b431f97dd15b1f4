"""Long answers are written a column at a time, and read the same as short ones."""

import io

import numpy as np
import pandas as pd
import pytest

from hydroml.intake.times.clock import Clock
from hydroml.report import frames
from hydroml.report.tables import write_csv

ODD = [0.0, -0.0, 70.0, 1e-4, 9.9e-5, 1e-7, 1e15, 1e16, 5e-324, np.nan, np.inf, -np.inf]
FRAME = pd.DataFrame(
    {
        "odd": ODD,
        "=single": np.float32(0.1) * np.arange(12, dtype=np.float32),
        "count": np.arange(12) - 3,
        "truth": [True, False] * 6,
        "perhaps": pd.array([True, None, False] * 4, "boolean"),
        "state": pd.array([1, None, -2] * 4, "Int64"),
        "time": pd.to_datetime(["2025-03-30 00:00:00", None, "1969-12-31 23:59:59"] * 4),
        "fine": pd.to_datetime(["2025-03-30 00:00:00.25", "2025-03-30 00:00:01.0"] * 6),
        "zoned": pd.date_range("2025-03-30", periods=12, freq="h", tz="Europe/Oslo"),
        "a, b": ["=1+1", "-3,5", 'a "b"', "two\nlines", "", None] * 2,
        "mixed": ["Løp", 1.5, True] * 4,
    }
)
ANY_BITS = np.random.default_rng(0).integers(0, 2**63, 2000).view(np.float64)
USUAL = np.random.default_rng(0).normal(size=2000) * np.logspace(-6, 18, 2000)


@pytest.mark.parametrize(
    "frame", [FRAME, FRAME[["odd"]], FRAME[["a, b"]], FRAME[:0], pd.DataFrame({"a": ANY_BITS, "b": USUAL})]
)
def test_the_text_is_what_pythons_csv_module_writes(frame, monkeypatch):
    monkeypatch.setattr(frames, "PIECE_ROWS", max(5, len(frame) // 3))
    write_csv({t: frame[t].to_numpy(dtype=object, na_value=None) for t in frame}, expected := io.StringIO())
    assert b"".join(frames.csv_pieces(frame)).decode() == expected.getvalue()


def test_times_keep_their_offsets_through_the_hour_that_comes_twice():
    seconds = pd.Timestamp("2025-10-26 00:30Z").timestamp() + np.array([0, 3600.25])
    assert Clock(True, "Europe/Oslo", True).texts(seconds) == [
        "2025-10-26 02:30:00+02:00",
        "2025-10-26 02:30:00.250000+01:00",
    ]
    assert Clock(True, "Europe/Oslo").text(seconds[0]) == "2025-10-26 02:30:00"
    assert Clock(scale=60).texts(np.array([90.0])) == [1.5]
    assert Clock(True).texts(np.array([])) == []
