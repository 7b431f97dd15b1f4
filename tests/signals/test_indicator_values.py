import json

import numpy as np
import pytest
from scipy import signal

from hydroml.signals import soundness
from hydroml.signals.indicators import Indicator, Plan
from hydroml.signals.spectra import Band, amplitude_spectrum
from support import refused

RATE, SAMPLES = 2048.0, 8192
TIME = np.arange(SAMPLES) / RATE
NOISE = np.random.default_rng(0).normal(size=SAMPLES)


def measure(values, kind, *bands, **more):
    indicator = Indicator("x", kind, *(Band("b", *ends) for ends in bands), **more)
    return Plan(("x",), (indicator,), RATE, SAMPLES, (None,)).measure(values[None, None])[0, 0]


def sine(frequency):
    return np.sin(2 * np.pi * frequency * TIME)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("rms", 3 / 2**0.5),
        ("overall", 3 / 2**0.5),
        ("p2p", 6),
        ("crest", 2**0.5),
        ("mean", 100),
        ("raw-rms", 10_004.5**0.5),
        ("p2p-ratio", 6 / 10_004.5**0.5),
    ],
)
def test_a_sine_on_an_offset_has_its_closed_form_indicators(kind, expected):
    assert measure(100 + 3 * sine(32), kind) == pytest.approx(expected)


@pytest.mark.parametrize("frequency", [50, 50.125, 50.19])
def test_band_level_of_a_sine_is_its_amplitude_over_root_two_on_or_between_lines(frequency):
    assert measure(3 * sine(frequency) + 9 * sine(300), "band", (48, 52)) == pytest.approx(
        3 / 2**0.5, rel=1e-5
    )


def test_spectrum_and_band_level_match_scipy():
    _, power = signal.periodogram(NOISE, RATE, "hann", scaling="spectrum")
    np.testing.assert_allclose(amplitude_spectrum(NOISE)[2:], np.sqrt(power[2:]), rtol=1e-9)
    frequency, density = signal.periodogram(NOISE, RATE, "hann")
    inside = (frequency > 100.125) & (frequency < 400.125)
    assert measure(NOISE, "band", (100.125, 400.125)) == pytest.approx(np.sqrt(density[inside].sum() / 4))


def test_neighbouring_bands_add_up_to_the_overall_level():
    parts = [measure(NOISE, "band", ends) for ends in [(0, 33.3), (33.3, 500), (500, 1024)]]
    assert np.linalg.norm(parts) == pytest.approx(measure(NOISE, "overall"))


def test_one_g_at_80_hz_is_19_5_mm_per_second():
    velocity = measure(2**0.5 * sine(80), "velocity", (10, 1000), gain=9806.65)
    assert velocity == pytest.approx(9806.65 / (2 * np.pi * 80), rel=1e-4)


@pytest.mark.parametrize("carrier", [(), ((380, 420),)])
def test_envelope_band_of_a_modulated_tone_is_the_depth_over_root_two(carrier):
    modulated = 5 + 2 * (1 + 0.3 * sine(3.1)) * sine(400.07)
    assert measure(modulated, "envelope", (2, 4.5), *carrier) == pytest.approx(0.6 / 2**0.5, rel=1e-3)
    assert measure(2 * sine(400.07), "envelope", (0.25, 4), *carrier) < 1e-3


def test_envelope_band_of_noise_matches_scipys_hilbert_transform():
    frequency, density = signal.periodogram(np.abs(signal.hilbert(NOISE)), RATE, "hann")
    expected = np.sqrt(density[(frequency > 20.125) & (frequency < 90.125)].sum() / 4)
    assert measure(NOISE, "envelope", (20.125, 90.125)) == pytest.approx(expected, rel=0.01)


def test_a_band_too_narrow_or_too_high_is_refused():
    with refused("E143", "narrower than the resolution", "0.25 Hz", "at least 10 s"):
        measure(NOISE, "band", (0.75, 0.85))
    with refused("E142", "Nyquist", "1024 Hz"):
        measure(NOISE, "band", (900, 1100))
    with refused("E144"):
        measure(NOISE, "envelope", (20, 90), (400, 420))


def test_a_gap_gives_no_number():
    assert np.isnan(measure(np.where(TIME == 1, np.nan, NOISE), "band", (10, 20)))


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (NOISE, []),
        (sine(256), []),
        (sine(0.3), []),
        (np.round(20.49 * sine(7.3)), []),
        (np.round(2 * NOISE), []),
        (1e6 + 1e-3 * NOISE, []),
        (NOISE.clip(min=-2.4), ["clipped"]),
        (sine(7.3).clip(-0.98, 0.98), ["clipped"]),
        (np.round(100 * NOISE).clip(-200, 200), ["clipped"]),
        (np.full(SAMPLES, 4.0), ["dead"]),
        (np.where(TIME < 2.5, NOISE, 0), ["dead"]),
        (np.where(TIME == 1, 9.9e37, NOISE), ["gap"]),
    ],
)
def test_faults_are_told_from_coarse_or_regular_signals(values, expected):
    assert [kind for kind, found in soundness.faults(values[None]).items() if found[0]] == expected


def test_chance_does_not_make_a_short_coarse_window_clipped():
    rng = np.random.default_rng(1)
    tone = 20 * np.sin(0.52 * np.arange(256) + rng.uniform(0, 7, (5000, 1)))
    assert not soundness.is_clipped(np.round(tone + rng.normal(size=tone.shape))).any()


def test_a_plan_survives_a_model_card():
    indicators = Indicator("x", "rms"), Indicator("x", "envelope", Band("a", 1, 5), Band("b", 50, 90))
    plan = Plan(("x",), indicators, RATE, SAMPLES, ("g",))
    assert Plan.from_card(json.loads(json.dumps(plan.as_card()))) == plan
