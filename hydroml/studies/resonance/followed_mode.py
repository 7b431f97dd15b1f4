"""One mode of the prototype, followed by its shape from one operating point to the next.

Where a penstock's mode meets the draft tube's, the two trade their energy. "The lowest in the draft tube"
then jumps from one to the other, but each mode that is followed changes smoothly.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hydroml.arrays import Array
from hydroml.errors import InputError
from hydroml.physics import rope
from hydroml.physics.acoustics import Acoustics, Flow, Mode
from hydroml.studies.resonance.first_mode import SETTLED, STEPS

LONGEST_STEP = 0.04  # in the logarithm of the wave speed and of the discharge
SAME_MODE = 1e-4  # the relative distance of two eigenvalues
# From the logarithms of |S|, n_ED and the pressure above the vapour's, to the flow and its M″.
FlowAt = Callable[[Array], tuple[Flow, float]]


class FollowedMode:
    def __init__(self, acoustics: Acoustics, flow_at: FlowAt, name: str, point: Array, mode: Mode) -> None:
        """`mode` is at `point`, with any bulk viscosity."""
        self.acoustics, self.flow_at, self.name = acoustics, flow_at, name
        self._points = [point]
        self._solved = [self._settled(point, mode, mode.s)]

    def share(self, mode: Mode) -> float:
        """Of its potential energy, that in the draft tube."""
        return float(mode.energy[self.acoustics.cavity].sum())

    def is_same(self, other: "FollowedMode") -> bool:
        ours, theirs = self._solved[0][1].s, other.at(self._points[0])[1].s
        return abs(ours - theirs) < SAME_MODE * abs(ours)

    def at(self, point: Array) -> tuple[Flow, Mode]:
        """In short steps from the nearest point that is solved."""
        nearest = int(np.square(np.array(self._points) - point).sum(axis=1).argmin())
        start, (flow, mode), end = self._points[nearest], self._solved[nearest], self.flow_at(point)[0]
        way = max(
            abs(math.log(end.wave_speed / flow.wave_speed)), abs(math.log(end.discharge / flow.discharge))
        )
        for step in np.linspace(start, point, 1 + max(1, math.ceil(way / LONGEST_STEP)))[1:]:
            faster = self.flow_at(step)[0].wave_speed / flow.wave_speed
            flow, mode = self._settled(step, mode, mode.s * faster ** self.share(mode))
        self._points.append(point)
        self._solved.append((flow, mode))
        return flow, mode

    def _settled(self, point: Array, mode: Mode, guess: complex) -> tuple[Flow, Mode]:
        """μ″ needs the eigenfrequency, which needs μ″."""
        flow, number = self.flow_at(point)
        for _ in range(STEPS):
            viscosity = rope.bulk_viscosity_at(number, guess.imag / math.tau, math.exp(point[2]))
            found = self.acoustics.follow(flow := replace(flow, bulk_viscosity=viscosity), mode, guess)
            if not found or found.frequency <= 0:
                break
            mode, before, guess = found, guess, found.s
            if abs(guess.imag / before.imag - 1) < SETTLED:
                return flow, mode
        place = f"{self.name}, n_ED {math.exp(point[1]):.4g} and a swirl of {math.exp(point[0]):.3g}"
        raise InputError("iteration_failed", place=place, speed=flow.wave_speed, viscosity=number)
