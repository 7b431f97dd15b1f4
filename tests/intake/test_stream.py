import io

import numpy as np
import pandas as pd
import pytest

from hydroml.intake.spec import Column, Source
from hydroml.intake.stream import SampleReader, decoded_lines, read_lines
from support import refused

CLEAN = "t,Höhe,Q\n0,101.5,1234.5\n10,99.25,1200\n20,98,1100\n"
SAMPLES = [[0, 101.5, 1234.5], [10, 99.25, 1200], [20, 98, 1100]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def samples(content, **options):
    columns = [Column(column="Höhe", unit="m"), Column(column="Q")]
    reader = SampleReader(columns, Column(column="t"), {}, Source(file="stream", **options))
    stream = io.BytesIO(content if isinstance(content, bytes) else content.encode())
    taken = filter(None, map(reader.read, read_lines(decoded_lines(stream))))
    return [[time, *values] for time, values in taken]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("cp1252"),
        GERMAN.replace("1200", "1.200"),
        "Logger 2\n\n" + CLEAN.replace("Q\n", "Q\ns,m,\n"),
        CLEAN.replace("\n10", "\n,,\nt,Höhe,Q\n0,101.5,1234.5\n10"),
        CLEAN.replace("Q\n", "Q\n#DIV/0!,1,1\n"),
    ],
    ids=["utf-16", "bom", "code page", "decimal comma", "title and units", "joined", "no time"],
)
def test_a_stream_saved_another_way_gives_the_same_samples(content):
    assert samples(content) == SAMPLES


def test_a_marker_or_a_bad_quality_is_no_reading_and_the_time_may_stand_in_two_columns():
    reader = SampleReader([Column(column="p")], Column.model_validate(["Date", "Time"]), {}, None)
    rows = [("00:00", 5, "Good"), ("00:01", -9999, "Good"), ("00:02", 6, "Bad")]
    read = [reader.read({"Date": "1970-01-02", "Time": t, "p": p, "p Status": q}) for t, p, q in rows]
    assert [(time, np.nan_to_num(values[0])) for time, values in read] == [
        (86_400, 5),
        (86_460, 0),
        (86_520, 0),
    ]


def test_a_row_of_units_converts():
    assert samples(CLEAN.replace("Q\n", "Q\ns,ft,\n"))[0][1] == pytest.approx(101.5 * 0.3048)


def test_local_time_runs_on_through_the_hour_that_comes_twice():
    times = pd.date_range("2025-10-25 23:00", periods=12, freq="20min", tz="UTC")
    rows = [f"{time:%Y-%m-%d %H:%M},{k},1" for k, time in enumerate(times.tz_convert("Europe/Oslo"))]
    found = np.array(samples("\n".join(["t,Höhe,Q", *rows]), timezone="Europe/Oslo"))
    assert found[:, 0].tolist() == [time.timestamp() for time in times]


def test_a_stream_with_its_newest_sample_first_is_refused():
    with refused("E908", "oldest"):
        samples("t,Höhe,Q\n" + "".join(f"{100 - k},{k},1\n" for k in range(10)))
