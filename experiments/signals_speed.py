"""The exported indicators of seven channels, against real time and against onnxruntime's own DFT."""

import time
from unittest import mock

import numpy as np
import onnxruntime
import torch

from hydroml.lifecycle.export.onnx_file import to_onnx
from hydroml.signals import fourier, modules
from hydroml.signals.indicators import Indicator, Plan
from hydroml.signals.spectra import Band
from hydroml.studies.contract import ModelSpec, Port

HOP = 0.25  # s
ROPE, BLADE = Band("rope", 0.5, 1.25), Band("blade", 33, 35.5)
CHANNELS = tuple(f"ch{k}" for k in range(7))


class Checked(torch.nn.Module):
    def __init__(self, plan: Plan) -> None:
        super().__init__()
        self.indicators, self.soundness = modules.Indicators(plan), modules.Soundness(plan)

    def forward(self, waveform: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.indicators(waveform), self.soundness(waveform)


def timed(rate: float, envelopes: bool) -> tuple[float, int]:
    """CPU seconds for one window of 4 s on one core, and the size of the file."""
    kinds = [("rms",), ("p2p",), ("crest",), ("band", ROPE), ("band", BLADE)]
    indicators = [Indicator(channel, *kind) for channel in CHANNELS for kind in kinds]
    indicators += [Indicator(channel, "envelope", ROPE) for channel in CHANNELS[:5] if envelopes]
    plan = Plan(CHANNELS, tuple(indicators), rate, round(4 * rate), (None,) * 7)
    waveform = np.random.default_rng(0).normal(size=(3, 7, plan.samples))
    ports = [Port("waveform")], [Port("indicators"), Port("in_domain")]
    model = ModelSpec(Checked(plan), *ports, [waveform], lambda rows: (plan.measure(rows), plan.sound(rows)))
    with mock.patch("hydroml.lifecycle.export.onnx_file.BATCHES", (1, 2)):
        file = to_onnx(model, "indicators").SerializeToString()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(file, options)
    times = []
    for _ in range(15):
        start = time.process_time()
        session.run(None, {"waveform": waveform[:1]})
        times.append(time.process_time() - start)
    return float(np.median(times)), len(file)


def main() -> None:
    print("rate  envelopes  ms  kB  times real time  times the DFT operator alone")
    for rate, envelopes in (4096, False), (5000, False), (4096, True), (5000, True):
        seconds, size = timed(rate, envelopes)
        with mock.patch.multiple(fourier, FEW=0, LARGEST_FACTOR=0):
            plain = timed(rate, envelopes)[0]
        print(
            rate,
            envelopes,
            f"{1000 * seconds:.1f} {size // 1000} {HOP / seconds:.0f} {plain / seconds:.1f}",
            flush=True,
        )
        assert rate != 4096 or HOP / seconds >= 10


if __name__ == "__main__":
    main()
