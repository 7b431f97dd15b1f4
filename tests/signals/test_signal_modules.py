import numpy as np
import onnxruntime
import pytest
import torch

from hydroml.lifecycle.export.onnx_file import to_onnx
from hydroml.signals import modules
from hydroml.signals.indicators import Indicator, Plan
from hydroml.signals.spectra import Band, amplitude_spectrum
from hydroml.studies.contract import ModelSpec, Port

pytestmark = pytest.mark.slow

LOW, WIDE = Band("low", 0.5, 20), Band("wide", 100, 450)


def plan_of(samples):
    indicators = [
        Indicator("a", kind) for kind in ("rms", "p2p", "crest", "mean", "overall", "raw-rms", "p2p-ratio")
    ]
    indicators += [Indicator("b", "band", LOW), Indicator("a", "envelope", LOW), Indicator("c", "mean")]
    indicators += [Indicator("a", "envelope", LOW, WIDE), Indicator("b", "velocity", LOW, gain=9806.65)]
    return Plan(("a", "b", "c"), tuple(indicators), 1000.0, samples, (None, "g", None))


def noise(samples, rows=6):
    return 40 + np.random.default_rng(samples).normal(size=(rows, 3, samples))


@pytest.mark.parametrize("samples", [100, 256, 1000, 1031, 1125, 4096])
def test_modules_give_what_numpy_does_for_any_length(samples):
    plan, waveform = plan_of(samples), noise(samples)
    tensor = torch.from_numpy(waveform)
    np.testing.assert_allclose(modules.Indicators(plan)(tensor), plan.measure(waveform), rtol=1e-9)
    np.testing.assert_allclose(modules.Spectrum(samples)(tensor), amplitude_spectrum(waveform), atol=1e-11)


class Everything(torch.nn.Module):
    def __init__(self, plan):
        super().__init__()
        self.indicators, self.soundness = modules.Indicators(plan), modules.Soundness(plan)
        self.spectrum = modules.Spectrum(200)

    def forward(self, waveform):
        return self.indicators(waveform), self.soundness(waveform), self.spectrum(waveform[..., :200])


@pytest.mark.parametrize("samples", [500, 521])
def test_exported_modules_agree_and_stay_finite_on_a_faulty_channel(samples):
    plan, waveform = plan_of(samples), noise(samples)

    def reference(rows):
        return plan.measure(rows), plan.sound(rows), amplitude_spectrum(rows[..., :200])

    outputs = [Port("indicators"), Port("in_domain"), Port("spectra")]
    model = ModelSpec(Everything(plan), [Port("waveform")], outputs, [waveform], reference)
    session = onnxruntime.InferenceSession(to_onnx(model, "signals").SerializeToString())
    waveform[1, 0] = 3.0
    waveform[2, 1] = waveform[2, 1].clip(max=41.2)
    waveform[3, 0, 7] = np.nan
    waveform[4, 1, 240:] = 0
    waveform[5, 2] = 0.7  # only its mean is taken
    indicators, sound, _ = session.run(None, {"waveform": waveform})
    assert np.isfinite(indicators).all()
    assert sound.tolist() == plan.sound(waveform).tolist() == [True, False, False, False, False, True]
    whole = [0, 1, 2, 4, 5]
    np.testing.assert_allclose(indicators[whole], plan.measure(waveform[whole]), rtol=1e-9, atol=1e-9)
