"""A Pelton runner with a growing crack at the root of a bucket, as accelerometers on its bearings measure it.

The speed, the buckets and the bands are those of the machine in the paper of Zhao et al. The sizes of the
forces and of the crack's effects are made up.
"""

import csv
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Self

import numpy as np
import soundfile

from hydroml.arrays import Array

SPEED, BUCKETS = 600.0, 22  # rpm
SHAFT = SPEED / 60  # Hz
SAMPLE_RATE, SECONDS = 2000, 2
BANDS = {
    "ff": (9, 11),
    "2ff": (19, 21),
    "3ff": (29, 31),
    "RoM1": (25, 38),
    "RoM2": (102, 115),
    "RoM3": (115, 134),
    "fb": (219, 221),
    "2fb": (439, 441),
    "3fb": (659, 661),
    "RuM1": (510, 550),
    "RuM2": (600, 670),
    "RuM3": (670, 700),
}
ROTOR_MODES = np.array([32.0, 108.0, 125.0])  # Hz
RUNNER_MODES = np.array([538.0, 642.0, 692.0])  # axial, tangential and of the rim
ROTOR_DAMPING, RUNNER_DAMPING = 0.04, 0.006
SOFTENING = 0.03  # the share by which the runner's modes have fallen at failure
# Each accelerometer's gain for the runner's vibration, and for the jet's noise.
SENSORS = np.array([[1.0, 1.0], [0.5, 2.0], [0.7, 1.0], [0.35, 2.0], [0.8, 1.3]])
LOADS = (0.4, 1.0)


def crack(used: float) -> float:
    """The crack's size, from 0 to 1, at this share of the life. It grows at a rate ∝ size² (Paris' law)."""
    return 0.3 * used / (1 - 0.7 * used)


def _response(frequency: Array, modes: Array, damping: float) -> np.ndarray:
    """[modes, lines], 1 at each peak."""
    ratio = frequency / modes[:, None]
    return 2j * damping * ratio / (1 - ratio**2 + 2j * damping * ratio)


@dataclass(frozen=True)
class PeltonRunner:
    """One machine. No two have quite the same modes, balance or mounting of the sensors."""

    modes: Array
    gains: Array  # of each sensor
    unbalance: Array  # m/s² at the first three harmonics of the shaft

    @classmethod
    def made(cls, random: np.random.Generator, sensors: int = len(SENSORS)) -> Self:
        return cls(
            RUNNER_MODES * random.normal(1, 0.002, 3),
            random.lognormal(0, 0.06, sensors),
            np.array([0.08, 0.04, 0.02]) * random.lognormal(0, 0.15, 3),
        )

    def record(self, used: float, load: float, random: np.random.Generator) -> Array:
        """[sensors, samples] in m/s², at this share of the life and of the rated load."""
        samples, size = SAMPLE_RATE * SECONDS, crack(used)
        frequency = np.linspace(0, SAMPLE_RATE / 2, samples // 2 + 1)

        def noise(count: int) -> np.ndarray:
            return np.fft.rfft(random.standard_normal((count, samples)))

        def tones(orders: np.ndarray, amplitudes: Array) -> np.ndarray:
            lines = np.zeros(len(frequency), dtype=complex)
            phases = np.exp(2j * np.pi * random.random(len(orders)))
            lines[np.round(orders * SHAFT * SECONDS).astype(int)] = amplitudes * phases * samples / 2
            return lines

        first = np.arange(1, 4)
        passing = tones(BUCKETS * first, load * np.array([0.5, 0.2, 0.1]) * random.lognormal(0, 0.1, 3))
        rotor = tones(first, self.unbalance * random.lognormal(0, 0.1, 3))
        rotor += (noise(3) * _response(frequency, ROTOR_MODES, ROTOR_DAMPING)).sum(0) * 0.5 * load**0.5
        # The cracked bucket gives way under the jet once in each turn.
        knocks = tones(np.arange(1, 80), np.full(79, 0.25 * size * load))
        force = noise(3) * load * (1 + 2 * size * np.array([[1.0], [1.5], [0.6]])) + knocks + passing
        modes = self.modes * (1 - SOFTENING * size)
        runner = (force * _response(frequency, modes, RUNNER_DAMPING)).sum(0)
        hearing, jet = SENSORS[: len(self.gains), :, None].transpose(1, 0, 2)
        heard = rotor + passing + hearing * runner + 0.1 * jet * load * noise(len(self.gains))
        return np.fft.irfft(heard, samples) * self.gains[:, None]


def write_histories(
    folder: Path,
    lives: Mapping[str, tuple[int, float]] | None = None,
    visits: int = 16,
    sensors: int = 2,
    seed: int = 0,
) -> Path:
    """index.csv and its recordings, at two loads on each visit.

    `lives` gives each machine's life in days, and the share of it that has passed: 1 if it has failed.
    """
    lives = lives or {"A": (1500, 1), "B": (2300, 1), "C": (1150, 1), "D": (1900, 1), "E": (2000, 0.75)}
    random, rows = np.random.default_rng(seed), []
    (folder / "recordings").mkdir(parents=True, exist_ok=True)
    for number, (name, (life, passed)) in enumerate(lives.items()):
        runner, start = PeltonRunner.made(random, sensors), date(2012, 3, 15) + timedelta(500 * number)
        failure = start + timedelta(life) if passed == 1 else ""
        for visit, day in enumerate(np.linspace(0, passed * life, visits).round()):
            for load in LOADS:
                file = f"recordings/{number}-{visit:02}-{100 * load:.0f}.wav"
                waveform = runner.record(day / life, load * random.normal(1, 0.04), random)
                soundfile.write(folder / file, waveform.T, SAMPLE_RATE, "FLOAT")
                rows.append([name, start, start + timedelta(day), failure, f"{100 * load:.0f} % load", file])
    with (folder / "index.csv").open("w", newline="", encoding="utf-8") as index:
        csv.writer(index).writerows([["machine", "start", "time", "failure", "point", "file"], *rows])
    return folder / "index.csv"
