"""A Francis unit at overload, whose rope may lose its damping and fall into a surge.

The machine and its seven channels are those of Zhao et al., "Increasing the operating range and energy
production in Francis turbines by an early detection of the overload instability". The rope is one
noisy oscillator, dA = −(σ + β|A|²) A dt + dW. Levels, gains and the way in which σ falls are invented.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hydroml.arrays import Array
from hydroml.simulate.noise import slow_noise

SHAFT, BLADES = 2.14, 16  # Hz
CHANNELS = {"PSC": "kPa", "PDT": "kPa", "AGA": "m/s^2", "AT": "m/s^2", "DT": "um", "POW": "MW", "WGO": "%"}
STEP = 1 / 32  # s, of the rope and of all else that is slow
SETTLING = 160.0  # s before the recording starts
SURGE = 70.0  # the size of the full swing, where the calm rope has about 1
SWING = 0.25  # MW of amplitude for each unit of that size


@dataclass(frozen=True)
class SimulatedRun:
    sample_rate: float
    waveform: Array  # [channels, samples]
    onset: float | None  # s, when the rope alone first swings the power by 3 % peak to peak
    decay: Array  # σ in 1/s, at each STEP

    def write(self, path: Path) -> None:
        """As TDMS."""
        from nptdms import ChannelObject, TdmsWriter

        timing = {"wf_increment": 1 / self.sample_rate, "wf_start_offset": 0.0}
        with TdmsWriter(path) as writer:
            writer.write_segment(
                [
                    ChannelObject("unit", name, values.astype(np.float32), timing | {"unit_string": unit})
                    for (name, unit), values in zip(CHANNELS.items(), self.waveform, strict=True)
                ]
            )


def _rope(random: np.random.Generator, decay: Array, forcing: float) -> np.ndarray:
    kicks = forcing * np.sqrt(STEP) * (random.normal(size=(len(decay), 2)) @ [1, 1j])
    size, sizes, limit = 0j, [], 0.25 / SURGE**2
    for rate, kick in zip(decay.tolist(), kicks.tolist(), strict=True):
        size += kick - (rate + limit * abs(size) ** 2) * size * STEP
        sizes.append(size)
    return np.array(sizes)


def overload_trial(
    seed: int, unstable: bool, seconds: float = 260.0, sample_rate: float = 4096.0
) -> SimulatedRun:
    """The two trials of one seed have the same head, opening and length, and differ in the rope alone.

    The cavity of a stable one swells part of the way and shrinks again. That of an unstable one goes on,
    until no damping is left. When that happens does not depend on the opening.
    """
    random = np.random.default_rng(seed)
    slow = np.arange(-SETTLING, seconds + STEP, STEP)

    def wander(memory: float) -> Array:
        return slow_noise(random, len(slow), STEP, memory)

    head = random.uniform(168, 179)
    moves = random.uniform(0, seconds, (2, 1))
    opening = random.uniform(95, 100) + random.uniform(-1, 1, 2) @ np.clip((slow - moves) / 10, 0, 1)
    power = 477 * (head / 176) ** 1.5 * (opening / 98) ** 0.6

    critical, approach = random.uniform(min(90, seconds / 2), seconds - 35), random.uniform(110, 150)
    swelling = random.uniform(0, 0.2) * np.exp(-(((slow - critical) / 40) ** 2))
    cavity = np.clip(1 + (slow - critical) / approach, 0, 1) if unstable else swelling
    decay = random.uniform(0.55, 0.85) * np.exp(0.1 * wander(60)) * (1 - cavity) ** 2
    decay -= unstable * np.clip((slow - critical) / 60, 0, 0.25)
    size = _rope(random, decay, 0.8 * np.exp(0.08 * random.normal()))
    # A larger cavity is softer, so the rope slows down.
    turn = 2 * np.pi * STEP * np.cumsum(random.uniform(0.8, 0.88) * (1 - 0.08 * cavity))
    passed = slow[2 * SWING * np.abs(size) >= 0.03 * power]

    time = np.arange(round(seconds * sample_rate)) / sample_rate

    def fine(values: Array) -> Array:
        return np.interp(time, slow, values)

    def sensor(rope: float, lag: float, rumble: float, shaft: float, blades: float, hiss: Array) -> Array:
        """Each source has a gain of this trial's own."""
        gains = np.exp(0.08 * random.normal(size=5))
        low = rope * gains[0] * (size * np.exp(1j * (turn - lag))).real + rumble * gains[1] * wander(0.3)
        angle = 2 * np.pi * SHAFT * time + random.uniform(0, 2 * np.pi)
        tones = shaft * gains[2] * np.sin(angle) + blades * gains[3] * np.sin(BLADES * angle)
        return fine(low) + tones + fine(hiss * gains[4]) * random.normal(size=len(time))

    flow = (opening / 98) ** 2 * np.exp(0.04 * wander(30))
    # The noise of cavitation grows with the cavity, and comes in bursts as the cavity oscillates.
    bursts = flow * (1 + 0.1 * cavity) * np.exp(np.tanh(0.03 * (size * np.exp(1j * turn)).real))
    waveform = [
        9.81 * head - fine(20 * flow) + sensor(1.2, 2.6, 1.5, 0.5, 3.0, 2.0 * flow),
        random.uniform(60, 90) + sensor(1.0, 0.0, 1.2, 0.4, 0.8, 2.5 * bursts),
        sensor(0.002, 0.7, 0.01, 0.02, 0.1, 0.3 * bursts),
        sensor(0.001, 1.2, 0.02, 0.03, 0.3, 1.2 * bursts),
        sensor(0.4, 1.9, 2.0, 35.0, 1.5, 1.5 * flow),
        fine(power + SWING * (size * np.exp(1j * (turn - 0.9))).real)
        + sensor(0, 0, 0.4, 0.1, 0, 0.15 * flow),
        fine(opening + 0.02 * wander(2)),
    ]
    onset = float(passed[0]) if len(passed) else None
    return SimulatedRun(sample_rate, np.array(waveform), onset, decay[slow >= 0])


def write_trials(folder: Path, pairs: int, seconds: float, sample_rate: float) -> None:
    """Recordings, an index that leaves the onsets to be found, and one more recording to try a model on."""
    names = []
    for seed in range(2 * pairs):
        names.append(f"run{seed + 1:02}.tdms")
        overload_trial(seed, seed % 2 == 0, seconds, sample_rate).write(folder / names[-1])
    overload_trial(2 * pairs, True, seconds, sample_rate).write(folder / "later.tdms")
    (folder / "runs.csv").write_text("file,onset\n" + "".join(f"{name},\n" for name in names))
