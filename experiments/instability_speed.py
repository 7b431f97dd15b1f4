"""How much faster than they arrive the exported model handles seven channels at 4,096 Hz, on one core."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import ROOT, print_markdown

from hydroml.lifecycle.export.onnx_file import to_onnx
from hydroml.simulate.surge import overload_trial, write_trials
from hydroml.studies.instability import STUDY
from hydroml.studies.instability.answers import stream
from hydroml.studies.instability.report import models
from hydroml.studies.instability.selection import select_warning
from hydroml.studies.study_file import open_study
from hydroml_serve.models.model import Model

RATE, WINDOW, HOP, TARGET = 4096, 16_384, 1024, 10

# The weights have no bearing on the speed, so they come from light runs. The TCN remembers the most.
with tempfile.TemporaryDirectory() as folder:
    write_trials(Path(folder), pairs=2, seconds=200, sample_rate=128)
    settings = {"data": f"{folder}/runs.csv", "hop": HOP / RATE, "candidates": {"tcn": {"epochs": 1}}}
    config = open_study(ROOT / "configs/instability.yaml", settings).config
    data = STUDY.load(config)
signal = overload_trial(0, False, seconds=80, sample_rate=RATE).waveform
windows = np.lib.stride_tricks.sliding_window_view(signal, WINDOW, axis=1)[:, ::HOP].swapaxes(0, 1)
full = replace(data, plan=replace(data.plan, sample_rate=RATE, samples=WINDOW), waveforms=windows[:16].copy())
main = models(config, full, select_warning(config, data))[0]
model = Model(to_onnx(main, "speed").SerializeToString(), threads=1)

trials = []
for _ in range(3):
    start = np.array([time.perf_counter(), time.process_time()])
    stream(model, ({"waveform": window[None].copy()} for window in windows))
    trials.append((np.array([time.perf_counter(), time.process_time()]) - start) / len(windows))
print_markdown(
    ["clock", "ms for a window", "times as fast as it arrives", "target"],
    (
        [clock, 1000 * seconds, HOP / RATE / seconds, TARGET]
        for clock, seconds in zip(["wall", "CPU"], np.min(trials, axis=0).tolist(), strict=True)
    ),
)
