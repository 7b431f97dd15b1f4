import numpy as np
import pytest
import pyuff
import soundfile
from nptdms import ChannelObject, TdmsWriter

from hydroml.intake.recordings.recording import open_recording
from hydroml.intake.recordings.spectra import read_spectra
from hydroml.journal import capture_notes
from support import codes, refused

WAVE = np.round(np.sin(np.arange(400) / 3) / 2, 4)


def lvm(x_columns, segments):
    lines = ["LabVIEW Measurement\t", "Separator\tTab", f"X_Columns\t{x_columns}", "***End_of_Header***"]
    for second, step, values in segments:
        lines += ["", "Channels\t1", "Date\t2025/05/14", f"Time\t10:00:{second:07.4f}", "Y_Unit_Label\tg"]
        lines += [f"Delta_X\t{step}", "***End_of_Header***", "X_Value\tbearing\tComment"]
        times = [f"{second + k * step:.6f}" * (x_columns != "No") for k in range(len(values))]
        lines += [f"{time}\t{value}" for time, value in zip(times, values, strict=True)]
    return "\r\n".join(lines).replace(".", ",") + "\r\n"


@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
def test_a_labview_file_has_the_rate_and_unit_of_its_header_and_a_pause_is_a_gap(tmp_path, x_columns):
    (file := tmp_path / "run.lvm").write_text(
        lvm(x_columns, [(0, 0.002, WAVE), (0.8, 0.002, WAVE), (3.2, 0.002, WAVE)])
    )
    recording = open_recording(file, units={"bearing": "m/s^2"})
    assert recording.sample_rate == pytest.approx(500)
    expected = 9.80665 * np.concatenate([WAVE, WAVE, np.full(800, np.nan), WAVE])
    assert recording.read()[0] == pytest.approx(expected, nan_ok=True)


def write_tdms(path, *segments):
    with TdmsWriter(path) as writer:
        for segment in segments:
            writer.write_segment([ChannelObject("rig", *channel) for channel in segment])
    return path


def test_a_rate_that_changes_within_a_file_is_refused_for_that_channel_alone(tmp_path):
    segments = (
        [("a", WAVE, {"wf_increment": step}), ("b", WAVE, {"wf_increment": 1e-3})] for step in (1e-3, 25e-5)
    )
    file = write_tdms(tmp_path / "run.tdms", *segments)
    with refused("E158", '"a"'):
        open_recording(file, ["a"]).read()
    assert open_recording(file, ["b"]).read().shape == (1, 800)
    (file := tmp_path / "run.lvm").write_text(lvm("No", [(0, 0.002, WAVE), (0.8, 0.001, WAVE)]))
    with refused("E158"):
        open_recording(file)


@pytest.mark.parametrize(
    "channels",
    [
        [("a", WAVE, {"wf_increment": 0.5, "wf_xunit_string": "ms"})],
        [("Time", np.arange(400) / 2, {"unit_string": "ms"}), ("a", WAVE)],
        [("Stamp", np.datetime64("2025-05-14", "us") + 500 * np.arange(400)), ("a", WAVE)],
    ],
)
def test_a_tdms_step_of_half_a_millisecond_is_2000_hertz(tmp_path, channels):
    recording = open_recording(write_tdms(tmp_path / "run.tdms", channels))
    assert (recording.names, recording.sample_rate) == (["a"], pytest.approx(2000, rel=1e-4))


@pytest.mark.parametrize("declared", [0, 100])
def test_a_wav_whose_sizes_were_not_written_is_read_to_its_end_with_a_warning(tmp_path, declared):
    soundfile.write(file := tmp_path / "run.wav", np.tile(WAVE, 3), 1000, "PCM_24")
    content = bytearray(file.read_bytes())
    content[4:8], at = bytes(4), content.index(b"data") + 4
    content[at : at + 4] = (3 * declared).to_bytes(4, "little")
    file.write_bytes(content)
    with capture_notes() as notes:
        assert open_recording(file).read()[0] == pytest.approx(np.tile(WAVE, 3), abs=1e-6)
    assert codes(notes) == ["W159"]


def write_uff(path, kind, axis, step, unit="g", values=WAVE):
    ones = dict.fromkeys(["rsp_node", "rsp_dir", "ref_node", "ref_dir", "abscissa_spacing"], 1)
    kinds = {
        "abscissa_spec_data_type": 17 if kind == 1 else 18,
        "ordinate_spec_data_type": 12,
        "orddenom_spec_data_type": 0,
    }
    labels = {"abscissa_axis_units_lab": axis, "ordinate_axis_units_lab": unit, "id1": "a"}
    data = {
        "type": 58,
        "binary": 0,
        "func_type": min(kind, 2),
        "data": values,
        "x": step * np.arange(len(values)),
    }
    pyuff.UFF(str(path)).write_sets(ones | kinds | labels | data, mode="overwrite")
    # pyuff writes no function of type 12, a spectrum.
    lines = path.read_text().split("\n")
    lines[7] = f"{kind:5}{lines[7][5:]}"
    path.write_text("\n".join(lines))
    return path


def test_a_uff_abscissa_is_converted_and_orders_need_the_speed(tmp_path):
    assert open_recording(write_uff(tmp_path / "a.uff", 1, "ms", 0.5)).sample_rate == 2000
    assert read_spectra(write_uff(tmp_path / "b.uff", 12, "cpm", 30, values=abs(WAVE)))[0].frequency[
        2
    ] == pytest.approx(1)
    orders = write_uff(tmp_path / "c.uff", 12, "orders", 0.25, values=abs(WAVE))
    with refused("E156", "speed"):
        read_spectra(orders)
    assert read_spectra(orders, speed=150)[0].frequency[4] == 2.5


@pytest.mark.parametrize("unit", ["um pk-pk", "um p-p", "um pp"])
def test_a_tone_of_100_peak_to_peak_has_an_rms_of_35_4(tmp_path, unit):
    hann = np.array([0, 0, 50, 100, 50, 0, 0.0])
    (found,) = read_spectra(write_uff(tmp_path / "a.uff", 12, "Hz", 1, unit, hann))
    assert (found.unit, np.sqrt(found.power.sum())) == ("um", pytest.approx(35.355, abs=1e-3))


def test_an_auto_spectrum_whose_unit_is_not_squared_is_asked_about(tmp_path):
    lines = np.full(8, 3.0)
    with refused("E157", "spectrum=rms"):
        read_spectra(file := write_uff(tmp_path / "a.uff", 2, "Hz", 1, "m/s^2", lines))
    assert read_spectra(file, "rms")[0].power[0, 0] == 9 / 1.5
    assert read_spectra(write_uff(tmp_path / "b.uff", 2, "Hz", 1, "g^2", lines))[0].power[0, 0] == 3 / 1.5
