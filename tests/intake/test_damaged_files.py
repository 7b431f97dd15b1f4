"""What fuzzing and resaved samples have shown, each on an input of its own, and a short seeded run."""

import io
import random
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat

from hydroml import InputError
from hydroml.intake.dataset import Want, read_dataset
from hydroml.intake.historian import large, pieces
from hydroml.intake.recordings.recording import open_recording
from hydroml.intake.recordings.spectra import read_spectra
from hydroml.intake.spec import Column, Source
from hydroml.journal import capture_notes
from hydroml_serve.models.tables.cells import Sheet
from hydroml_serve.models.tables.header import read_fields
from support import codes, refused

WAVE = np.round(np.sin(np.arange(24) / 3), 3)
TIMES = pd.date_range("2025-03-13 22:00", periods=40, freq="10min")
SECONDS = 1_741_903_200.0 + 600 * np.arange(40)
POWER = 20.5 + np.arange(40)
# The start of what Python says when a reader trips, which tells a user nothing.
PYTHON_WORDS = (
    "index out",
    "invalid literal",
    "could not convert",
    "cannot convert",
    "to unpack",
    "codec",
    "buffer",
)


def uff():
    axes = [f"{code:10}{0:5}{0:5}{0:5} {'NONE':20} {unit:20}" for code, unit in [(17, "s"), *[(12, "g")] * 3]]
    lines = [
        "    -1",
        "    58",
        "a",
        *["NONE"] * 4,
        f"{1:5}{0:10}",
        f"{2:10}{24:10}{1:10}  0.0  0.01  0.0",
        *axes,
    ]
    return "\n".join([*lines, *(f"{value:13.5E}" for value in WAVE), "    -1", ""]).encode()


def mat(packed=False):
    savemat(stream := io.BytesIO(), {"run": {"fs": 100, "a": WAVE}}, do_compression=packed)
    return stream.getvalue()


def lvm():
    lines = ["LabVIEW Measurement\t", "X_Columns\tNo", "Channels\t1", "X0\t0", "Delta_X\t0.01", "X_Value\ta"]
    return "\n".join([*lines, *(f"\t{value}" for value in WAVE), ""]).encode()


def tdms(**properties):
    with TdmsWriter(stream := io.BytesIO()) as writer:
        channels = {"a": {"wf_increment": 0.01}, "b": {"wf_increment": 0.01} | properties}
        writer.write_segment([ChannelObject("rig", name, WAVE, own) for name, own in channels.items()])
    return stream.getvalue()


@pytest.mark.parametrize("content", [uff(), mat(), mat(True), lvm()], ids=["uff", "mat", "packed", "lvm"])
def test_a_damaged_recording_is_read_or_refused_in_plain_words(tmp_path, content):
    (file := tmp_path / "run").write_bytes(content)
    assert open_recording(file).read()[0] == pytest.approx(WAVE)
    chance = random.Random(0)
    for _ in range(150):
        at, new = (
            chance.randrange(20, min(len(content), 480)),
            chance.choice([b"\0", b"\xff", b"\n", b"inf", b"\3"]),
        )
        file.write_bytes(content[:at] + new + content[at + len(new) :])
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            try:
                open_recording(file).read()
            except InputError as error:
                assert not any(words in str(error) for words in PYTHON_WORDS), error  # noqa: PT017


def test_a_channel_with_a_start_or_a_rate_that_cannot_be_true_is_refused(tmp_path):
    (file := tmp_path / "run").write_bytes(tdms(wf_start_offset=np.nan))
    with refused("E130", "starts"):
        open_recording(file)
    file.write_bytes(tdms(wf_increment=1e8))
    with refused("E185", '"a"'):
        open_recording(file, ["a", "b"])


@pytest.fixture
def read(tmp_path):
    def log(header, rows, time="Time", **options):
        (file := tmp_path / "log.csv").write_text("\n".join([header, *rows, ""]))
        wants = {"t": Want(Column(column=time), kind="time"), "p": Want(Column(column="Power"))}
        data = read_dataset([Source.model_validate({"file": file} | options)], wants, {})
        return data.values["t"].tolist(), data.values["p"].tolist()

    return log


def rows(form, times=TIMES):
    return [form.format(time, power) for time, power in zip(times, POWER, strict=True)]


WHOLE = SECONDS.tolist(), POWER.tolist()


@pytest.mark.parametrize(
    ("times", "none"),
    [(TIMES, "0001-01-01 00:00:00"), (TIMES, "9999-12-31 23:59:59"), (1000 * SECONDS, 0), (SECONDS, 1e308)],
)
def test_a_databases_word_for_no_time_leaves_out_that_row_alone(read, times, none):
    assert read("Time,Power", [*rows("{},{}", times), f"{none},7"]) == WHOLE


def test_one_time_from_a_clock_that_was_reset_is_named_and_not_held_up_to(read):
    with refused("E286", "1970-01-02"):
        read("Time,Tag,Value", ["1970-01-02 00:00:00,Power,7", *rows("{},Power,{}")], every="10 min")


@pytest.mark.parametrize("step", [1, -1])
def test_a_tag_keeps_its_own_times_whether_they_stand_before_or_after_it(read, step):
    late = TIMES + pd.Timedelta(seconds=20)
    table = [["Head Time", "Head ValueY", "Power Time", "Power ValueY"]]
    table += [[a, 99, b, power] for a, b, power in zip(TIMES, late, POWER, strict=True)]
    header, *lines = (",".join(map(str, row[::step])) for row in table)
    assert read(header, lines, "Head Time") == ((SECONDS + 20).tolist(), POWER.tolist())


def test_day_numbers_of_two_tags_in_turn_are_dates_and_a_space_is_no_sample(read, monkeypatch):
    monkeypatch.setattr(large, "LARGE_TEXT", 700)
    for name, size in {"BLOCK": 700, "HEAD": 600, "SLICE": 100, "SLICES": 4}.items():
        monkeypatch.setattr(pieces, name, size)
    days = SECONDS / 86_400 + 25_569
    pairs = zip(rows("{}, {}, ", days - 25 / 86_400), rows("{}, , 9", days), strict=True)
    assert read("Time, Power, Head", [row for pair in pairs for row in pair], every="10 min") == WHOLE


@pytest.mark.parametrize(
    ("start", "form"),
    [
        ("BEGIN;", "  insert ignore into\u00a0log (Time, Power)\n values ('{}', {});"),
        (
            "-- a",
            "INSERT [dbo].[a b] ([Time], [Power]) VALUES (CAST(N'{}' AS DateTime), CAST({} AS Dec(5, 2)))",
        ),
        (
            "-- b",
            "INSERT INTO log (Time, Power) VALUES (TIMESTAMP '{}', {}::real) ON CONFLICT (Time) DO NOTHING;",
        ),
        ("-- c", "SET a=1; INSERT INTO log (Time, x, Power) VALUES (to_date('{}', 'YYYY'), NULL, {});"),
    ],
)
def test_the_dialects_of_insert_give_the_same_rows(read, start, form):
    assert read(start, rows(form)) == WHOLE


def test_an_insert_that_is_not_understood_is_counted(read):
    with capture_notes() as notes:
        read(
            "-- dump", [*rows("INSERT INTO log (Time, Power) VALUES ('{}', {});"), "INSERT INTO log SET a=1;"]
        )
    assert "W287" in codes(notes)


def test_a_line_of_a_spectrum_that_would_overflow_is_no_number(tmp_path):
    lines = [f"{k},{1e308 if k == 5 else 2}" for k in range(20)]
    (file := tmp_path / "lines.csv").write_text("\n".join(["frequency [Hz],a [g]", *lines]))
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        assert not np.isinf(read_spectra(file)[0].power).any()


def test_one_row_of_many_empty_cells_does_not_widen_all_others():
    rows = [["a", "b"], ["1", "2", *[""] * 4000], *[["3", "4"]] * 2000]
    sheet = Sheet("log.csv", rows, list(range(1, len(rows) + 1)), ",")
    tracemalloc.start()
    try:
        fields, peak = read_fields(sheet, 1, (), print)[0], tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert [list(field.cells) for field in fields] == [["1"] + ["3"] * 2000, ["2"] + ["4"] * 2000]
    assert peak < 4000 * 2000  # a byte for each cell of the padded table


def test_a_contours_level_is_found_beside_a_long_run_of_digits(tmp_path):
    (file := tmp_path / "chart.csv").write_text(f"{'7' * 60_000} 93 %,,91 %,\n" + "1,2,3,4\n5,6,7,8\n")
    level = Want(Column(column="value"), "%")
    data = read_dataset([Source(file=file, layout="contours")], {"level": level}, {})
    assert data.values["level"].tolist() == [93, 93, 91, 91]
