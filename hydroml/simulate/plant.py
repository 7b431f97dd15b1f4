"""Four made-up pump-turbines, for the live demo. Three of them develop faults, again and again."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from hydroml.simulate import vibration

UNITS = "G1", "G2", "G3", "G4"
INDICATORS = "overall", "rope", "shaft"
STEP = 600  # s between samples
# In samples: the length of one round of faults, and of the healthy time at its start.
ROUND, HEALTHY = 1600, 1000
# The start and end of each fault, in samples after HEALTHY: G2's rope grows, G3's sensor is frozen, and G4
# sends nothing.
GROWTH, FREEZE, SILENCE = (-40, 400), (30, 330), (100, 220)
Sample = dict[str, float]


def unit_round(unit: str, seed: int) -> Iterator[Sample | None]:
    """One round of a unit's samples. A sample is None while the unit sends nothing."""
    random, row = np.random.default_rng(seed), np.arange(ROUND) - HEALTHY
    head = 310 + 13 * np.sin(2 * np.pi * (row / 144 + random.random())) + random.normal(0, 0.1, ROUND)
    loads = np.repeat(random.uniform(62, 82, ROUND // 16), 16)
    opening = loads + random.normal(0, 0.3, ROUND)
    levels = {name: vibration.LEVELS[name](head, opening) for name in INDICATORS}
    if unit == "G2":
        rope = levels["rope"] * np.exp(np.interp(row, GROWTH, (0, 1.9), right=0))
        levels |= {"rope": rope, "overall": np.sqrt(levels["overall"] ** 2 + rope**2 - levels["rope"] ** 2)}
    log = {name: own * random.lognormal(0, 0.08, ROUND) for name, own in levels.items()}
    if unit == "G3":
        log["shaft"][(row >= FREEZE[0]) & (row < FREEZE[1])] = log["shaft"][HEALTHY + FREEZE[0]]
    log |= {"head": head, "opening": opening}
    for at in range(ROUND):
        silent = unit == "G4" and SILENCE[0] <= row[at] < SILENCE[1]
        yield None if silent else {name: round(float(own[at]), 4) for name, own in log.items()}


def samples(unit: str) -> Iterator[Sample | None]:
    """An endless stream of rounds. Later rounds leave out most of the healthy start."""
    for turn in count():
        for at, sample in enumerate(unit_round(unit, 100 * turn + UNITS.index(unit))):
            if not turn or at >= HEALTHY - 150:
                yield sample
