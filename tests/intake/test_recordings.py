import json
import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pytest
import pyuff
import soundfile
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat

import hydroml
from hydroml.intake.recordings.formats import read_channels
from hydroml.intake.recordings.recording import open_recording
from hydroml.intake.recordings.signatures import as_source
from hydroml.journal import capture_notes
from support import codes, public_data, refused

RATE = 1000


def signals(samples):
    return np.random.default_rng(0).normal(size=(2, samples)).astype(np.float32).astype(float)


def write_tdms(path, values, properties=({}, {})):
    with TdmsWriter(path) as writer:
        for start in range(0, values.shape[1], 100_000):
            writer.write_segment(
                [
                    ChannelObject(
                        "unit", f"ch{k}", row[start : start + 100_000], {"wf_increment": 1 / RATE} | more
                    )
                    for k, (row, more) in enumerate(zip(values, properties, strict=True))
                ]
            )


def write_uff(path, values, binary=0, kind=1, step=1 / RATE):
    file = pyuff.UFF(str(path))
    for k, row in enumerate(values):
        common = dict.fromkeys(["rsp_node", "rsp_dir", "ref_node", "ref_dir", "abscissa_spacing"], 1)
        axes = {"abscissa_spec_data_type": 17 if kind == 1 else 18, "ordinate_spec_data_type": 12}
        about = {
            "type": 58,
            "binary": binary,
            "func_type": kind,
            "id1": f"ch{k}",
            "orddenom_spec_data_type": 0,
        }
        file.write_sets(common | axes | about | {"data": row, "x": np.arange(len(row)) * step}, mode="add")


def write_mat73(path, values):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in {"ch0": values[:1], "ch1": values[1:].T, "Fs": [[float(RATE)]]}.items():
            file.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def frame(values):
    return pd.DataFrame({"time [s]": np.arange(values.shape[1]) / RATE, "ch0": values[0], "ch1": values[1]})


WRITERS = {
    "wav": lambda path, values: soundfile.write(path, values.T, RATE, "FLOAT", format="WAV"),
    "tdms": write_tdms,
    "uff": write_uff,
    "uff-binary": lambda path, values: write_uff(path, values, 1),
    "mat": lambda path, v: savemat(
        path, {"ch0": v[0], "ch1": v[1][:, None], "fs": RATE}, do_compression=True
    ),
    "mat73": write_mat73,
    "csv": lambda path, values: frame(values).to_csv(path, index=False),
    "european": lambda path, v: frame(v).to_csv(path, index=False, sep=";", decimal=",", encoding="utf-16"),
    "parquet": lambda path, values: frame(values).to_parquet(path),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_gives_the_same_recording_whatever_its_extension(kind, tmp_path):
    values = signals(3000)
    WRITERS[kind](path := tmp_path / "unit.dat", values)
    opened = open_recording(path)
    assert (opened.names, opened.samples) == (["ch0", "ch1"], 3000)
    assert opened.sample_rate == pytest.approx(RATE)
    np.testing.assert_allclose(opened.read(), values, atol=1e-10)
    np.testing.assert_allclose(opened.read(1234, 2345), values[:, 1234:2345], atol=1e-10)
    assert hydroml.check(path)["channels"][1]["samples"] == 3000


@pytest.mark.parametrize("kind", ["wav", "tdms", "uff", "uff-binary"])
def test_a_file_cut_short_is_read_as_far_as_it_goes_with_a_warning(kind, tmp_path):
    values = signals(3000)
    WRITERS[kind](path := tmp_path / "unit.dat", values)
    path.write_bytes(path.read_bytes()[:-3001])
    with capture_notes() as notes:
        opened = open_recording(path)
    assert "W160" in codes(notes)
    assert 2000 < opened.samples < 3000
    np.testing.assert_allclose(opened.read(), values[:, : opened.samples], atol=1e-10)


@pytest.mark.parametrize("kind", ["mat", "mat73", "parquet"])
def test_a_file_that_cannot_be_read_in_part_is_refused_by_name(kind, tmp_path):
    WRITERS[kind](path := tmp_path / "unit.dat", signals(3000))
    path.write_bytes(path.read_bytes()[:-3001])
    with pytest.raises(hydroml.InputError, match=r"unit\.dat: it is damaged"):
        open_recording(path).read()


@pytest.mark.parametrize("kind", ["wav", "tdms", "mat", "mat73"])
def test_memory_does_not_grow_with_the_length(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("hydroml.intake.recordings.recording.PIECE", 1 << 14)
    values = np.tile(np.arange(1000.0), (2, 2000))
    WRITERS[kind](path := tmp_path / "unit.dat", values)
    open_recording(path)
    tracemalloc.start()
    count = sum(len(time) for time, _ in open_recording(path).windows(1000, 1000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 2000
    assert peak < values[0].nbytes / 3


def test_every_public_time_record_matches_what_the_usual_library_reads():
    folder = public_data("formats")
    for name, expected in json.loads((folder / "expected.json").read_text(encoding="utf-8")).items():
        wanted = expected["channels"]
        if wanted[0].get("func_type", 1) != 1:
            with pytest.raises(hydroml.InputError, match=f"{name.split('/')[1]}: it holds .*no time record"):
                hydroml.check(folder / name)
            continue
        channels = read_channels(as_source(folder / name))
        if name.startswith("mat73"):
            for entry in wanted:
                columns = [c for c in channels if c.name.startswith(entry["name"] + ".")]
                assert [(c.samples, c.sample_rate) for c in columns] == [(362, None)] * 4
                assert columns[0].read(0, 5).tolist() == entry["first"]
            continue
        shown = hydroml.check(folder / name)["channels"]
        for entry, channel, row in zip(wanted, channels, shown, strict=True):
            assert (row["name"], row["samples"]) == (entry["name"], entry["n"])
            assert row["sample_rate"] == pytest.approx(entry["fs_hz"])
            # The bearing's unit is in the data set's description, and not in its file.
            assert row["unit"] == (None if name.startswith("mat5") else entry.get("unit"))
            scale = 32768 if name.startswith("wav") else 1
            np.testing.assert_allclose(scale * channel.read(0, 5), entry["first"], rtol=1e-12)


@pytest.mark.parametrize("packed", [False, True])
def test_matrices_are_found_in_matlabs_structures_and_cells(packed, tmp_path):
    values = signals(50)
    run = {"note": "trial", "sample_rate": 200, "wide": values, "spectrum": 1j * values[0], "none": []}
    cells = np.empty(2, dtype=object)
    cells[:] = ["x", (100 * values.T).astype(np.int16)]
    savemat(path := tmp_path / "unit.mat", {"run": run, "c": cells, "dt": 0.01}, do_compression=packed)
    found = {c.name: (c.sample_rate, c.read(3, 50).tolist()) for c in read_channels(as_source(path))}
    assert list(found) == ["run.wide.1", "run.wide.2", "c(2).1", "c(2).2"]
    assert found["run.wide.2"] == (200, values[1, 3:].tolist())
    assert found["c(2).2"] == (100, np.trunc(100 * values[1, 3:]).tolist())


def test_channels_that_start_at_different_times_are_aligned(tmp_path):
    ramp, start = np.arange(2000.0), np.datetime64("2025-03-01T12:00:00", "us")
    starts = {"wf_start_time": start}, {"wf_start_time": start + np.timedelta64(250, "ms")}
    write_tdms(path := tmp_path / "unit.tdms", np.array([ramp, ramp + 250]), starts)
    with capture_notes() as notes:
        opened = open_recording(path)
    assert codes(notes) == ["N165", "N166"]
    assert opened.read().tolist() == [list(range(250, 2000))] * 2
    assert next(opened.windows(500, 500))[0].tolist() == [0.75, 1.25, 1.75]


@pytest.mark.parametrize("samples", [500, 6000])
def test_lost_rows_and_bad_cells_become_gaps_and_shift_no_later_sample(samples, tmp_path):
    values = signals(samples)
    table = frame(values).astype(object)
    table.loc[samples - 30, "ch1"] = "I/O Timeout"
    table.drop(range(samples - 200, samples - 150)).to_csv(path := tmp_path / "unit.csv", index=False)
    values[:, -200:-150] = values[1, -30] = np.nan
    with capture_notes() as notes:
        np.testing.assert_allclose(open_recording(path).read(), values)
    assert "W161" in codes(notes)


@pytest.mark.parametrize(("rate", "digits"), [(4096, 4), (4096, 3), (25600, 6), (800, 3)])
def test_times_with_few_digits_still_give_the_rate(rate, digits, tmp_path):
    table = frame(signals(8000)).assign(**{"time [s]": np.round(np.arange(8000) / rate, digits)})
    table.to_parquet(path := tmp_path / "unit.parquet")
    opened = open_recording(path)
    assert (opened.samples, opened.sample_rate) == (8000, pytest.approx(rate, rel=5e-4))


def test_a_short_gap_among_rounded_times_is_never_closed_up(tmp_path):
    table = frame(signals(8000)).assign(**{"time [s]": np.round(np.arange(8000) / 4096, 4)})
    table.drop(range(4000, 4020)).to_parquet(path := tmp_path / "unit.parquet")
    with refused("E137"):
        open_recording(path)


def test_a_long_table_is_read_alike_to_its_end(tmp_path):
    values = signals(4000).round(4)
    text = frame(values).to_csv(index=False, float_format="%.4f").replace("time [s]", "TIME [S]")
    (path := tmp_path / "unit.csv").write_text("Unit 1\n" + text.replace("-", "−"), encoding="utf-8")
    np.testing.assert_allclose(open_recording(path).read(), values)


def test_times_out_of_order_are_refused_and_a_table_without_times_needs_a_rate(tmp_path):
    table, path = frame(signals(100)), tmp_path / "unit.csv"
    pd.concat([table, table]).to_csv(path, index=False)
    with refused("E137", "sample 101"):
        open_recording(path)
    table.drop(columns="time [s]").to_csv(path, index=False)
    with refused("E134", "sample_rate"):
        open_recording(path)
    assert open_recording(path, sample_rate=50).seconds == 2
    with refused("E133", '"ch0", "ch1"'):
        open_recording(path, ["ch2"], sample_rate=50)


@pytest.mark.parametrize("rate", [2000, 4096, 44100])
def test_resampling_keeps_a_tone_stops_an_alias_and_looks_at_no_later_sample(rate, tmp_path):
    time = np.arange(2 * rate) / rate
    values = 1000 + np.sin(2 * np.pi * 400 * time) + np.sin(2 * np.pi * 700 * time)
    soundfile.write(path := tmp_path / "a.wav", values, rate, "DOUBLE")
    soundfile.write(changed := tmp_path / "b.wav", np.where(time > 1, 0, values), rate, "DOUBLE")
    opened = open_recording(path, resample_to=RATE)
    found = opened.read()[0]
    expected = 1000 + np.sin(2 * np.pi * 400 * (np.arange(2 * RATE) - 32) / RATE)
    np.testing.assert_allclose(found[64:], expected[64:], atol=2e-3)
    np.testing.assert_allclose(opened.read(777, 1501)[0], found[777:1501], rtol=1e-13)
    assert open_recording(changed, resample_to=RATE).read()[0, :1001].tolist() == found[:1001].tolist()


def test_a_slower_channel_is_refused_unless_it_may_be_held(tmp_path):
    write_tdms(
        path := tmp_path / "unit.tdms", np.tile(np.arange(100.0), (2, 1)), ({}, {"wf_increment": 0.01})
    )
    with refused("E135", "100 Hz", "1000 Hz"):
        open_recording(path, ["ch0", "ch1"], resample_to=RATE)
    assert open_recording(path, ["ch0", "ch1"], slow=["ch1"]).read()[1].tolist() == [
        k // 10 for k in range(100)
    ]
    assert open_recording(path).names == ["ch0"]


def test_a_channel_is_converted_to_the_unit_that_is_asked_for(tmp_path):
    write_tdms(path := tmp_path / "unit.tdms", np.ones((2, 20)), ({"unit_string": "g"}, {"unit_string": "V"}))
    assert open_recording(path, ["ch0"], units={"ch0": "m/s²"}).read()[0, 0] == pytest.approx(9.80665)
    with refused("E138"):
        open_recording(path, units={"ch1": "bar"})
