import numpy as np
import pandas as pd
import pytest

from hydroml.intake.dataset import Want, read_dataset
from hydroml.intake.quality import frozen, spikes
from hydroml.intake.spec import Column, Source
from hydroml.intake.times.clock import runs, stretches
from hydroml.journal import capture_notes
from support import codes, refused

WANTS = {"time": Want(Column(column="t"), kind="time"), "v": Want(Column(column="v"))}
DAYS = pd.date_range("2025-03-12 22:30", periods=6, freq="30min")


@pytest.fixture
def log(tmp_path):
    def read(times, values=None, title="t", suffix="csv", **options):
        frame = pd.DataFrame({title: times, "v": range(len(times)) if values is None else values})
        save = {"csv": frame.to_csv, "xlsx": frame.to_excel, "parquet": frame.to_parquet}[suffix]
        save(file := tmp_path / f"log.{suffix}", index=False)
        with capture_notes() as notes:
            return read_dataset([Source(file=file, **options)], WANTS, {}).in_time_order("time"), codes(notes)

    return read


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%d/%m/%y %H:%M:%S,0",
        "%m/%d/%Y %I:%M %p",
        "%d-%b-%y %H:%M:%S",
        "%b %d, %Y %H:%M",
        "xlsx",
        "parquet",
    ],
)
def test_every_spelling_of_a_time_is_the_same_instant(log, form):
    data, _ = log(DAYS.strftime(form)) if "%" in form else log(DAYS, suffix=form)
    assert data.values["time"].tolist() == [1741818600 + 1800 * k for k in range(6)]
    assert data.clocks["time"].text(data.values["time"][3]) == "2025-03-13 00:00:00"


def test_a_date_that_nothing_settles_is_asked_about(log):
    times = ["03/04/2025 10:00", "03/04/2025 10:05"]
    with refused("E221", "03/04/2025", "time_format"):
        log(times)
    data, _ = log(times, time_format="%d/%m/%Y %H:%M")
    assert data.clocks["time"].text(data.values["time"][0]) == "2025-04-03 10:00:00"
    data, _ = log(["03/04/2025 23:55", "03/05/2025 00:00"])
    assert np.diff(data.values["time"]) == 300


@pytest.mark.parametrize("zone", ["Europe/Oslo", "America/Denver", "UTC"])
@pytest.mark.parametrize("way", ["plain", "newest first", "stated", "with offsets"])
def test_a_year_of_local_time_loses_no_hour_and_invents_no_gap(log, zone, way):
    year = pd.date_range("2025-03-01", "2025-11-10", freq="30min", tz="UTC").tz_convert(zone)
    order = np.arange(len(year))[:: -1 if way == "newest first" else 1]
    times = year.astype(str) if way == "with offsets" else year.tz_localize(None)
    data, notes = log(times[order], order, **({"timezone": zone} if way == "stated" else {}))
    assert (np.diff(data.values["time"]) == 1800).all()
    assert (data.values["v"] == np.arange(len(year))).all()
    assert notes.count("N256") == (0 if zone == "UTC" or way == "with offsets" else 2)


def test_a_repeated_row_goes_and_a_different_one_at_that_time_stays(log):
    data, notes = log([0, 1, 1, 3, 2, 3, "Bad"], [0, 1, 1, 3, 2, 4, 5], title="t [min]")
    assert data.matrix(WANTS).T.tolist() == [[0, 60, 120, 180, 180], [0, 1, 2, 3, 4]]
    assert {"N238", "N243", "N257", "N258"} <= set(notes)
    assert data.clocks["time"].text(120) == 2


def test_no_run_crosses_a_gap():
    seconds = np.array([0, 60, 120, 9000, 9060, 9120.0])
    assert runs(seconds != 9060, stretches(seconds)) == [slice(0, 3), slice(3, 4), slice(5, 6)]


def test_a_frozen_sensor_is_marked_and_a_steady_speed_is_not():
    sensor = np.random.default_rng(0).normal(5, 0.1, 500).round(2)
    sensor[200:260] = 5.555
    assert np.flatnonzero(frozen(sensor)).tolist() == list(range(200, 260))
    for speed in np.full(500, 375.0), np.linspace(-500, 3000, 500).clip(0, 375):
        assert not frozen(speed).any()


def test_a_spike_is_marked_and_a_step_is_not():
    values = np.random.default_rng(0).normal(0, 1, 300) + 100 * (np.arange(300) > 150)
    values[40] = 50
    assert np.flatnonzero(spikes(values)).tolist() == [40]


MAY_14 = 1_747_180_800  # 2025-05-14 00:00 UTC, which a spreadsheet calls day 45791
STEPS = 600 * np.arange(6)


@pytest.mark.parametrize(
    "cells",
    [*((MAY_14 + STEPS) * 10**k for k in (0, 3, 6, 9)), np.round(45_791 + STEPS / 86_400, 6)],
    ids=["s", "ms", "us", "ns", "days"],
)
def test_numbers_that_count_from_a_known_day_are_dates(log, cells):
    data, _ = log(cells)
    assert data.values["time"].tolist() == (MAY_14 + STEPS).tolist()
    assert data.clocks["time"].text(MAY_14).startswith("2025-05-14 00:00:00")


def test_seconds_from_midnight_are_not_taken_for_a_spreadsheets_days(log):
    data, notes = log(45_000 + np.arange(6) / 100)
    assert (data.values["time"][0], "W226" in notes) == (45_000, True)


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (["2025-05-13 23:50:00", "2025-05-13 24:00:00"], {}),
        (["2025-05-13T23:50Z", "2025-05-13T24:00Z"], {}),
        (["2025-05-14 01:50:00+02", "2025-05-14 02:00:00+02"], {}),
        (["13/05/2025 23:50", "13/05/2025 24:00"], {"time_format": "%d/%m/%Y %H:%M"}),
    ],
)
def test_a_day_ends_at_midnight_however_that_is_written(log, cells, options):
    assert log(cells, **options)[0].values["time"].tolist() == [MAY_14 - 600, MAY_14]


@pytest.mark.parametrize("column", ["Time", "Date", ["Date", "Time"]])
def test_a_date_and_a_time_of_day_in_two_columns_are_joined(tmp_path, column):
    (file := tmp_path / "log.csv").write_text("Date,Time,x\n13.05.2025,23:50,1\n15.05.2025,00:10,2\n")
    data = read_dataset([Source(file=file)], {"time": Want(Column.model_validate(column), kind="time")}, {})
    assert data.values["time"].tolist() == [MAY_14 - 600, MAY_14 + 86_400 + 600]
