"""The lowest mode that lives in the cavitating draft tube, and the two iterations that turn on it."""

import math
from dataclasses import replace

from hydroml.errors import InputError
from hydroml.physics import rope
from hydroml.physics.acoustics import MOST_DAMPING, Acoustics, Flow, Mode
from hydroml.physics.circuit import Line, cavitating
from hydroml.physics.water import DENSITY
from hydroml.studies.resonance.mesh import acoustics_of

# The least share of a mode's potential energy that makes it the draft tube's. A surge tank's swing has less.
IN_CAVITY = 0.3
CHOOSING_STEPS, STEPS, SETTLED = 4, 60, 1e-6


class FirstMode:
    """Solves one operating point after another, each starting from the one before."""

    def __init__(self, line: Line, frequency: float) -> None:
        self.acoustics: Acoustics = acoustics_of(line, frequency)
        tubes = cavitating(line)
        self.length = max(tube.length for tube in tubes)
        # Of the circuit's discharge, that which passes the unit in question.
        self.share = self.acoustics.mesh.places[tubes[0].name].share
        self._last: tuple[Mode, float] | None = None

    def in_cavity(self, mode: Mode) -> float:
        return float(mode.energy[self.acoustics.cavity].sum())

    def at(self, flow: Flow, step: int) -> Mode | None:
        """Late in an iteration it keeps to its mode, or two that share the cavity would take turns."""
        mode = self._followed(flow, 1 - IN_CAVITY if step < CHOOSING_STEPS else 0.0)
        if mode is None:
            modes = self.acoustics.modes(flow, flow.wave_speed / self.length)
            mode = next(
                (mode for mode in modes if mode.frequency and self.in_cavity(mode) >= IN_CAVITY), None
            )
        self._last = (mode, flow.wave_speed) if mode else None
        return mode

    def _followed(self, flow: Flow, share: float) -> Mode | None:
        """Only if it has this share of its energy in the cavity: with less, it may not be the lowest."""
        if self._last is None:
            return None
        last, speed = self._last
        guess = last.s * flow.wave_speed / speed
        mode = self.acoustics.follow(flow, last, guess)
        near = mode and abs(mode.s - guess) < 0.3 * abs(guess) and mode.damping < MOST_DAMPING
        return mode if mode and near and self.in_cavity(mode) > share else None

    def identify(self, flow: Flow, frequency: float, damping: float | None, place: str) -> Flow:
        """The wave speed that gives a measured frequency, and the bulk viscosity that gives its damping.

        With no `damping`, the bulk viscosity of `flow` stays. It is 0 if the circuit alone damps enough.
        """
        # The start is stiff enough that the given viscosity cannot smother the mode.
        stiff = math.sqrt(math.tau * frequency * flow.bulk_viscosity / DENSITY)
        flow = replace(flow, wave_speed=max(5 * self.length * frequency, stiff))
        for step in range(STEPS):
            if not (mode := self.at(flow, step)) or not 0.1 < flow.wave_speed < 1500:
                break
            ratio = frequency / mode.frequency
            lag = flow.bulk_viscosity / (DENSITY * flow.wave_speed**2)
            # By itself, a lag τ gives a damping ratio of τ ω / 2.
            change = 0.0 if damping is None else max(2 * (damping - mode.damping) / abs(mode.s), -lag)
            if abs(ratio - 1) < SETTLED and abs(change * mode.s) < SETTLED:
                return flow
            speed = flow.wave_speed * ratio
            viscosity = (
                flow.bulk_viscosity if damping is None else (lag + change) / ratio * DENSITY * speed**2
            )
            flow = replace(flow, wave_speed=speed, bulk_viscosity=viscosity)
        raise InputError("identification_failed", place=place, frequency=frequency)

    def settle(self, flow: Flow, viscosity_number: float, pressure: float, place: str) -> tuple[Flow, Mode]:
        """μ″ needs the eigenfrequency, which needs μ″. `pressure` is the cone's above the vapour's."""
        last, speed = self._last or (None, 0.0)
        frequency = last.frequency * flow.wave_speed / speed if last else flow.wave_speed / (2 * self.length)
        for step in range(STEPS):
            flow = replace(flow, bulk_viscosity=rope.bulk_viscosity_at(viscosity_number, frequency, pressure))
            if not (mode := self.at(flow, step)):
                break
            before, frequency = frequency, mode.frequency
            if abs(frequency / before - 1) < SETTLED:
                return flow, mode
        raise InputError("iteration_failed", place=place, speed=flow.wave_speed, viscosity=viscosity_number)
