import io
import json

import numpy as np
import pandas as pd
import pytest
import pyuff
import soundfile
from scipy import signal

import hydroml
from hydroml.intake.recordings.recording import open_recording
from hydroml.journal import capture_notes
from support import cli, codes, public_data, refused

pytestmark = pytest.mark.slow

RATE = 1024
TIME = np.arange(4 * RATE) / RATE
WAVE = (
    3 * np.sin(2 * np.pi * 10 * TIME)
    + np.sin(2 * np.pi * 220 * TIME)
    + np.random.default_rng(0).normal(0, 0.1, len(TIME))
)
BANDS = {"bands": {"low": [5, 15], "high": [100, 400]}}


@pytest.fixture
def wav(tmp_path):
    soundfile.write(tmp_path / "a.wav", WAVE, RATE, "DOUBLE")
    return tmp_path / "a.wav"


def test_bands_follow_from_speed_and_blade_count(wav):
    bands = {
        "shaft": {"range": [0.8, 1.2], "of": "shaft"},
        "blade": {"centre": 1, "width": 0.05, "of": "blade-passing"},
    }
    table = hydroml.indicators(wav, overrides={"speed": "600 rpm", "blades": 22, "bands": bands})
    assert table.iloc[0, :2].tolist() == pytest.approx([3 / 2**0.5, 1 / 2**0.5], rel=0.01)
    with refused("E307", "`speed` and `blades`"):
        hydroml.indicators(wav, overrides={"speed": 600, "bands": bands})
    with refused("E307", "band.rope"):
        hydroml.indicators(wav, overrides={"channels.ch0": ["band.rope"]})


def test_velocity_needs_the_unit_of_an_acceleration(wav):
    keys = BANDS | {"channels.ch0": "velocity.low"}
    with refused("E145"):
        hydroml.indicators(wav, overrides=keys)
    table = hydroml.indicators(wav, overrides=keys | {"units.ch0": "m/s2"})
    assert table["ch0.velocity.low [mm/s]"][0] == pytest.approx(3000 / 2**0.5 / (20 * np.pi), rel=0.005)


@pytest.mark.parametrize("form", ["rms", "peak", "density", "across", "named", "uff"])
def test_stored_spectra_give_the_levels_of_their_waveform(form, wav, tmp_path):
    frequency, power = signal.periodogram(WAVE, RATE, "hann", scaling="spectrum")
    density = signal.periodogram(WAVE, RATE, "hann")[1]
    path = tmp_path / "spectrum.txt"
    down = {
        "rms": {"ch0": power**0.5},
        "peak": {"ch0 [g pk]": (2 * power) ** 0.5},
        "density": {"ch0 [g²/Hz]": density},
    }
    if form in down:
        pd.DataFrame({"Frequency [Hz]": frequency} | down[form]).to_csv(path, index=False)
    elif form == "uff":
        keys = dict.fromkeys(["rsp_node", "rsp_dir", "ref_node", "ref_dir", "abscissa_spacing"], 1)
        keys |= {"abscissa_spec_data_type": 18, "ordinate_spec_data_type": 12, "orddenom_spec_data_type": 0}
        keys |= {"type": 58, "func_type": 9, "id1": "ch0", "data": density, "x": frequency}
        pyuff.UFF(str(path)).write_sets(keys, mode="add")
    else:
        titles = frequency if form == "across" else [f"ch0 {f} Hz" for f in frequency]
        pd.DataFrame([power**0.5], columns=titles).to_csv(path, index=False)
    expected = hydroml.indicators(wav, overrides=BANDS).iloc[0, :2].tolist()
    assert hydroml.indicators(path, overrides=BANDS).iloc[0, :2].tolist() == pytest.approx(expected)
    assert hydroml.indicators([wav, path], overrides=BANDS).iloc[1, 1:3].tolist() == pytest.approx(expected)
    assert hydroml.check(path, overrides={"spectrum": "auto"})["spectra"][0]["lines"] == len(frequency)
    with refused("E132", "spectrum.txt"):
        open_recording(path)
    with refused("E148", "crest"):
        hydroml.indicators(path, overrides={"channels.ch0": "crest"})
    with refused("E149"):
        hydroml.indicators(path, overrides={"bands.b": [400, 600]})
    with refused("E150"):
        hydroml.indicators(path, overrides={"bands.b": [10, 10.1]})


def test_a_log_of_spectra_keeps_its_other_columns_and_marks_an_empty_one(tmp_path):
    (path := tmp_path / "log.csv").write_text(
        "Unit 1\ndate,power,1,2,3,4,5\n2025-01-01,40,0,1,2,1,0\n2025-01-02,45,0,0,0,0,0\n"
    )
    table = hydroml.indicators(path)
    assert table.to_numpy().tolist() == [
        ["2025-01-01", "40", pytest.approx(2), True],
        ["2025-01-02", "45", 0, False],
    ]


def test_an_index_keeps_its_columns_and_no_faulty_file_passes_as_sound(wav, tmp_path):
    fast = signal.resample(WAVE, 3 * len(WAVE))
    files = {
        "dead": (0 * WAVE, RATE),
        "short": (WAVE[:99], RATE),
        "fast": (fast, 3 * RATE),
        "clipped": (fast.clip(-3, 3), 3 * RATE),
    }
    for name, (values, rate) in files.items():
        soundfile.write(tmp_path / f"{name}.wav", values, rate, "DOUBLE")
    (index := tmp_path / "index.csv").write_text(
        "unit,file\n" + "".join(f"upper,{name}.wav\n" for name in ["a", *files])
    )
    with capture_notes() as notes:
        table = hydroml.indicators(index, overrides=BANDS)
    assert list(table) == ["unit", "file", "ch0.band.low", "ch0.band.high", "sound"]
    assert table.sound.tolist() == [True, False, False, True, False]
    assert table["ch0.band.high"][3] == pytest.approx(table["ch0.band.high"][0], rel=1e-3)
    assert {"W169", "W174", "N163"} <= set(codes(notes))


def test_a_window_with_a_gap_has_no_numbers(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", np.where(TIME == 1.5, np.nan, WAVE), RATE, "DOUBLE")
    table = hydroml.indicators(path, overrides={"window": "1000 ms"})
    assert table.time.tolist() == [1, 2, 3, 4]
    assert table["ch0.rms"].notna().tolist() == table.sound.tolist() == [True, False, True, True]
    with refused("E140"):
        hydroml.indicators(path, overrides={"window": 5})


def test_third_octaves_of_a_motor_are_within_0_3_db_of_the_analysers():
    levels = {31: 38.23, 34: 503, 37: 24.77, 40: 56.1}
    bands = {str(n): [10 ** ((n - 0.5) / 10), 10 ** ((n + 0.5) / 10)] for n in levels}
    for name in "electric_motor_vibration_signal.uff", "electric_motor_vibration_3oct_oros.txt":
        table = hydroml.indicators(public_data("motor-bands") / name, overrides={"bands": bands})
        assert np.abs(20 * np.log10(table.iloc[0, :4].to_numpy(float) / list(levels.values()))).max() < 0.3


def test_the_commands_show_a_recording_and_write_a_studys_indicators(wav, tmp_path):
    (channel,) = json.loads(cli("check", wav, "--json").stdout)["channels"]
    assert [channel[key] for key in ("name", "samples", "sample_rate", "unit")] == ["ch0", 4096, 1024, None]
    (tmp_path / "runs.csv").write_text("file,onset\na.wav,3\n")
    (study := tmp_path / "study.yaml").write_text(
        "study: any\ndata: runs.csv\nwindow: 2 s\nchannels: {ch0: [p2p]}\n"
    )
    table = pd.read_csv(io.StringIO(cli("indicators", study, "--set", "hop=1").stdout))
    assert list(table) == ["file", "onset", "time", "ch0.p2p", "sound"]
    assert table["ch0.p2p"].tolist() == pytest.approx(
        [np.ptp(WAVE[k * RATE : (k + 2) * RATE]) for k in range(3)]
    )
