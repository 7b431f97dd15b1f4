import numpy as np
import pandas as pd
import pytest

import hydroml
from hydroml.intake.dataset import Want, read_dataset
from hydroml.intake.historian import large, pieces
from hydroml.intake.spec import FRAME, Column, Source
from hydroml.journal import capture_notes
from support import codes, public_data, refused

TIMES = pd.date_range("2025-05-14", periods=60, freq="10min")
WIDE = pd.DataFrame({"Time": TIMES, "P": 20.25 + np.arange(60), "V": 1.5 + np.arange(60) % 7})
LONG = WIDE.melt("Time", var_name="Tag", value_name="Value").sort_values("Time", kind="stable")
START = TIMES[0].timestamp()


@pytest.fixture
def read(tmp_path):
    def log(content, time="Time", names=("P", "V"), gaps=False, unit=None, **options):
        file = tmp_path / "log.csv"
        if content is not None:
            file.write_text(content if isinstance(content, str) else content.to_csv(index=False))
        wants = {name: Want(Column(column=name), unit if name == "P" else None, gaps=gaps) for name in names}
        wants["t"] = Want(Column.model_validate(time), kind="time")
        with capture_notes() as notes:
            data = read_dataset([Source.model_validate({"file": file} | options)], wants, {}).in_time_order(
                "t"
            )
        return pd.DataFrame(data.values).assign(t=data.values["t"] - START), codes(notes)

    return log


def rows(form):
    return "".join(form.format(*row) + "\n" for row in LONG.itertuples(index=False))


INFLUX = "#group,false,false,false,false,true\n#datatype,string,long,dateTime:RFC3339,double,string\n"
INFLUX += "#default,_result,,,,\n"
EXPORTS = {
    "tag rows": (LONG, "Time"),
    "newest first": (LONG[::-1], "Time"),
    "stray spaces": (LONG.assign(Tag=LONG.Tag.mask(LONG.index == 3, " P ")), "Time"),
    "tag by tag": (LONG.sort_values("Tag", kind="stable"), "Time"),
    "wincc": ("VarName;TimeString;VarValue;Validity\n" + rows('"{1}";"{0:%d.%m.%Y %X}";{2};1'), "TimeString"),
    "influx": (
        INFLUX
        + ",result,table,_time,_value,_field\n"
        + "".join(f",,0,{t:%FT%TZ},{p},P\n" for t, p in zip(TIMES, WIDE.P, strict=True))
        + "\n"
        + INFLUX
        + ",result,table,_field,_time,_value\n"
        + "".join(f",,1,V,{t:%FT%TZ},{v}\n" for t, v in zip(TIMES, WIDE.V, strict=True)),
        "_time",
    ),
    "insert": ("-- dump\n" + rows("INSERT INTO log (ts, name, value) VALUES ('{0}', '{1}', {2});"), "ts"),
    "copy": (
        "SET x = 1;\nCOPY public.log (ts, name, value) FROM stdin;\n" + rows("{0}+00\t{1}\t{2}") + "\\.\n",
        "ts",
    ),
    "unit columns": (
        "Time;Value (P);Unit (P);Value (V);Unit (V)\n"
        + "".join(f"{t};{1000 * p};kW;{v};mm/s\n" for t, p, v in WIDE.itertuples(index=False)),
        "Time",
    ),
    "unit rows": (
        LONG.assign(
            Value=LONG.Value * np.where(LONG.Tag == "P", 1000, 1), Unit=LONG.Tag.map({"P": "kW", "V": "mm/s"})
        ),
        "Time",
    ),
}


@pytest.mark.parametrize("form", EXPORTS)
def test_each_export_gives_the_rows_of_the_plain_table(read, form):
    found, _ = read(*EXPORTS[form], unit="MW")
    assert found.to_numpy() == pytest.approx(np.column_stack([WIDE.P, WIDE.V, 600 * np.arange(60)]))


def test_tags_that_are_scanned_seconds_apart_make_one_row_at_the_last_of_them(read):
    sparse = pd.concat([WIDE[["Time", "P"]], WIDE[["Time", "V"]].assign(Time=TIMES + pd.Timedelta("2s"))])
    found, notes = read(sparse.sort_values("Time"))
    assert found.to_numpy().tolist() == np.column_stack([WIDE.P, WIDE.V, 600 * np.arange(60) + 2]).tolist()
    assert "N276" in notes


def test_a_tag_with_times_of_its_own_is_not_paired_by_row(read):
    own = pd.DataFrame(
        {"P Time": TIMES, "P ValueY": WIDE.P, "V Time": TIMES + pd.Timedelta("50min"), "V ValueY": WIDE.V}
    )
    found, _ = read(own, "P Time")
    assert (found.P.tolist(), found.V.tolist()) == (WIDE.P[5:].tolist(), WIDE.V[:-5].tolist())


def test_a_tag_that_is_sampled_unevenly_gives_the_rows_their_times_so_that_it_is_never_stale(read):
    seconds = np.cumsum(np.random.default_rng(0).integers(100, 1000, 60))
    uneven = pd.DataFrame(
        {"Time": TIMES[0] + pd.to_timedelta(seconds, "s"), "Tag": "V", "Value": seconds / 7}
    )
    found, _ = read(log := pd.concat([LONG[LONG.Tag == "P"], uneven]))
    assert (7 * found.V).tolist() == pytest.approx(found.t.tolist())
    assert found.P.tolist() == (20.25 + found.t // 600).tolist()
    assert "W285" in read(log, every="10 min")[1]


@pytest.mark.parametrize("seed", range(4))
def test_every_and_hold_agree_with_a_backward_merge_by_pandas(read, seed):
    random = np.random.default_rng(seed)
    tags = {
        name: pd.DataFrame(
            {"t": np.sort(random.choice(20_000, 90, replace=False)), name: random.normal(size=90)}
        )
        for name in "PV"
    }
    log = pd.concat([own.set_axis(["Time", "Value"], axis=1).assign(Tag=name) for name, own in tags.items()])
    found, _ = read(
        log.assign(Time=log.Time + START).sample(frac=1, random_state=0), every="2 min", hold="5 min"
    )
    expected = pd.DataFrame({"t": np.arange(0, max(log.Time) + 120, 120)})
    for own in tags.values():
        expected = pd.merge_asof(expected, own, on="t", tolerance=300)
    assert found[["t", "P", "V"]].to_numpy() == pytest.approx(expected.dropna().to_numpy())


def test_a_value_that_is_stored_on_change_is_held_but_not_across_an_outage(read):
    changes = LONG[(LONG.Tag == "P") | LONG.Time.isin(TIMES[[0, 3, 45]])]
    found, notes = read(changes[~changes.Time.between(TIMES[20], TIMES[39])], gaps=True)
    assert (found.t / 600).tolist() == [*range(20), *range(40, 60)]
    assert found.V.fillna(0).tolist() == [1.5] * 3 + [4.5] * 17 + [0] * 5 + [4.5] * 15
    assert "N279" in notes


def test_a_stopped_runtime_and_a_bad_sample_end_even_a_stated_hold(read):
    text = "Tag,Time,Value,Validity\nP,0,1,1\nP,20,9,0\nP,40,2,1\n$RT_OFF$,55,0,2\nP,90,3,1\n"
    found, _ = read(text, names=["P"], every=10, hold="1 h")
    assert list(zip(found.t + START, found.P, strict=True)) == [(0, 1), (10, 1), (40, 2), (50, 2), (90, 3)]


def test_the_hour_that_comes_twice_is_kept_twice(read):
    local = (
        pd.date_range("2025-10-25 22:00Z", periods=60, freq="10min")
        .tz_convert("Europe/Oslo")
        .tz_localize(None)
    )
    found, _ = read(LONG.assign(Time=local.repeat(2)), every="20 min")
    assert (set(np.diff(found.t)), found.P.tolist()[:30]) == ({1200}, WIDE.P[::2].tolist())


def test_a_file_for_each_tag_is_one_log(read, tmp_path):
    for name, own in LONG.groupby("Tag"):
        own.to_csv(tmp_path / f"{name}.csv", index=False)
    assert read(None, file=tmp_path / "?.csv")[0].V.tolist() == WIDE.V.tolist()


def test_a_tag_that_one_row_writes_in_capitals_loses_no_sample(read):
    log = LONG.assign(Tag=LONG.Tag.replace("P", "Power").mask(LONG.index == 3, "POWER"))
    assert read(log, names=["Power"])[0].Power.tolist() == WIDE.P.tolist()


def test_two_machines_under_one_tag_are_refused_until_both_columns_name_it(read):
    both = pd.concat([LONG.assign(Machine="G1"), LONG.assign(Machine="G2", Value=0.5)])
    with refused("E272", "tag: ["):
        read(both)
    assert read(both, names=["G1 P"], tag=["Machine", "Tag"])[0]["G1 P"].tolist() == WIDE.P.tolist()


def test_an_aligned_row_of_a_frame_has_the_label_of_its_newest_sample():
    source = Source.model_validate({"file": FRAME}, context={"frame": LONG.set_axis(LONG.index + 1000)})
    assert read_dataset([source], {"V": Want(Column(column="V"))}, {}).rows.tolist() == list(
        range(1060, 1120)
    )


def test_a_column_of_dates_that_nothing_reads_is_pointed_out(read):
    assert "N269" in read(WIDE.assign(Exported_time=TIMES[-1]))[1]
    assert "N269" not in read(WIDE)[1]


WRONG = WIDE.index.isin([3, 4])


@pytest.mark.parametrize(
    ("title", "good", "bad", "options"),
    [
        ("V Status", "Good", "Bad", {}),
        ("V.Quality", 192, 0, {}),
        ("Quality", 0, 0x80000000, {}),
        ("Validity", 1, 0, {}),
        ("V_flag", "fine", "doubt", {"quality": ["doubt"]}),
        ("Check", 7, 8, {"quality": {"columns": "Check", "good": 7}}),
        ("Check", "Good", "Uncertain", {"quality": {"V": "Check"}}),
    ],
)
def test_a_value_of_bad_quality_is_no_data(read, title, good, bad, options):
    found, _ = read(WIDE.assign(**{title: np.where(WRONG, bad, good)}), gaps=True, **options)
    assert found.V.isna().tolist() == WRONG.tolist()


def test_a_status_that_is_no_quality_marks_nothing_and_unclear_codes_are_not_guessed(read):
    assert len(read(WIDE.assign(**{"P Status": np.where(WRONG, "OFF", "ON"), "Status": 1 * WRONG}))[0]) == 60
    assert "W263" in read(WIDE.assign(Quality=1 * WRONG))[1]
    with refused("E262"):
        read(WIDE.assign(Quality=1 * WRONG), quality="Quality")


@pytest.mark.parametrize(
    ("words", "states"), [(["ON", "OFF"], {}), ([True, False], {}), (["Auf", "Zu"], {"Auf": 1, "Zu": 0})]
)
def test_digital_states_are_numbers_in_either_layout(read, words, states):
    wide = WIDE.assign(V=np.where(WRONG, *words))
    for table in wide, wide.melt("Time", var_name="Tag", value_name="Value"):
        assert read(table, states=states)[0].V.tolist() == WRONG.tolist()


def test_a_marker_and_an_analogue_sensor_that_is_off_are_no_data_but_a_like_reading_is(read):
    for cell in -9999, 32767, 3.4028235e38, "Off":
        assert len(read(WIDE.assign(V=WIDE.V.astype(object).mask(WRONG, cell)))[0]) == 58
    assert len(read(WIDE.assign(V=9970 + WIDE.index))[0]) == 60


MESSY = LONG.assign(
    Quality=np.where(np.arange(120) % 17 == 5, 0, 192),
    Value=LONG.Value.astype(object).mask(np.arange(120) == 30, "Bad"),
)
GERMAN = MESSY.assign(
    Time=MESSY.Time.dt.strftime("%d.%m.%Y %X"), Value=MESSY.Value.astype(str).str.replace(".", ",")
)
SAVINGS = {
    "iso": lambda path: MESSY.to_csv(path, index=False),
    "german": lambda path: GERMAN.to_csv(path, index=False, sep=";", encoding="utf-16"),
    "backwards": lambda path: MESSY[::-1].to_csv(path, index=False),
    "epoch": lambda path: MESSY.assign(Time=MESSY.Time.astype("datetime64[ms]").astype(int)).to_csv(path),
    "two columns": lambda path: MESSY.assign(Time=MESSY.Time.dt.time, Date=MESSY.Time.dt.date).to_csv(
        path, index=False
    ),
    "parquet": lambda path: MESSY.astype({"Value": str}).to_parquet(path, row_group_size=25),
    "wide": lambda path: path.write_text(
        "A title\n" + WIDE.assign(V=WIDE.V.mask(WRONG)).to_csv(index=False).strip()
    ),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_file_that_is_read_in_pieces_gives_what_the_whole_gives(read, tmp_path, monkeypatch, saving):
    SAVINGS[saving](tmp_path / "log.csv")
    whole, _ = read(None, every="30 min", gaps=True)
    for module, sizes in (
        (large, {"LARGE_TEXT": 0, "LARGE_PARQUET": 0}),
        (pieces, {"BLOCK": 700, "HEAD": 900, "SLICE": 400, "BATCH": 40}),
    ):
        for name, size in sizes.items():
            monkeypatch.setattr(module, name, size)
    monkeypatch.setattr("hydroml.intake.historian.reading.read_table", None)
    pd.testing.assert_frame_equal(read(None, every="30 min", gaps=True)[0], whole)
    assert len(whole) == 21


def test_the_public_exports_are_read():
    folder = public_data("historian-exports")
    wincc = hydroml.check(folder / "wincc-archive.csv")
    assert (wincc["rows"], [c["missing"] for c in wincc["columns"]]) == ((24_101 - 38) // 3, [0, 5, 5, 5])
    toa5 = hydroml.check(folder / "campbell-toa5.dat")
    assert (toa5["rows"], len(toa5["columns"]), toa5["columns"][3]["unit"]) == (1151, 43, "hPa")
    assert hydroml.check(folder / "base.xlsb", overrides={"sheet": "Sheet3"})["rows"] == 2
