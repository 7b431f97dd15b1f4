"""A circuit solved with no mesh and no eigenvalue solver, as an independent check of `physics.acoustics`.

A matrix takes the oscillations of head and discharge, as exp(s t), from an element's inlet to its outlet.
"""

import numpy as np
from scipy.optimize import newton

from hydroml.physics.acoustics import Flow
from hydroml.physics.circuit import Branches, ClosedEnd, Element, Line, Loss, Pipe, SurgeTank, Turbine
from hydroml.physics.water import DENSITY, GRAVITY

CONE_STEPS = 32
Swing = tuple[np.ndarray, np.ndarray]  # head and discharge


def _along(pipe: Pipe, swing: Swing, s: np.ndarray, flow: Flow, direction: int) -> Swing:
    """Exact for a uniform pipe. A cone is a row of short ones."""
    speed = pipe.wave_speed or flow.wave_speed
    viscosity = pipe.bulk_viscosity if pipe.wave_speed else flow.bulk_viscosity
    steps = CONE_STEPS if pipe.outlet_area else 1
    inlet, outlet = np.sqrt(4 / np.pi * np.array([pipe.area, pipe.outlet_area or pipe.area]))
    step, (h, q) = direction * pipe.length / steps, swing
    for diameter in (inlet + (outlet - inlet) * (np.arange(steps) + 0.5) / steps)[::direction]:
        area, widening = np.pi * diameter**2 / 4, np.pi * diameter / 2 * (outlet - inlet) / pipe.length
        drag = pipe.friction / diameter - 2 * pipe.divergence * widening / area
        z = (s + drag * flow.discharge / area) / (GRAVITY * area)
        y = s * GRAVITY * area / (speed**2 + s * viscosity / DENSITY)
        # d(h, q)/dx = [[2c, -z], [-y, 0]] (h, q), whose exponential has a closed form.
        c = pipe.convection * flow.discharge * y / (GRAVITY * area**2)
        root = np.sqrt(c**2 + z * y)
        grow = np.exp(c * step)
        cosh, sinh = grow * np.cosh(root * step), grow * np.sinh(root * step) / root
        h, q = cosh * h + sinh * (c * h - z * q), cosh * q - sinh * (y * h + c * q)
    return h, q


def across(part: Element, swing: Swing, s: np.ndarray, flow: Flow, direction: int = 1) -> Swing:
    """The swing at the outlet from that at the inlet, or with a `direction` of -1 the reverse."""
    h, q = swing
    match part:
        case Pipe():
            return _along(part, swing, s, flow, direction)
        case Loss():
            return h - direction * 2 * part.k * flow.discharge * q, q
        case Turbine():
            slope = part.resistance
            slope = 2 * (part.head or flow.head) / flow.discharge if slope is None else slope
            return h - direction * slope * q, q
        case SurgeTank():
            impedance = s * part.water_length / (GRAVITY * part.area) + 1 / (s * part.surface)
            return h * impedance, q * impedance - direction * h  # both scaled, so that it has no pole
    return swing


def _at_inlet(line: Line, s: np.ndarray, flow: Flow) -> Swing:
    """Up to a factor. Branches need `shares`, and each of their lines an end of its own."""
    last, swing = line[-1], (0 * s, 1 + 0 * s)
    if isinstance(last, ClosedEnd):
        swing = swing[::-1]
    elif isinstance(last, Branches):
        assert last.shares is not None
        h, q = swing[::-1]
        for inner, share in zip(last.lines, last.shares, strict=True):
            own = Flow(
                flow.discharge * share / sum(last.shares), flow.head, flow.wave_speed, flow.bulk_viscosity
            )
            head, discharge = _at_inlet(inner, s, own)
            h, q = h * head, q * head + discharge * h
        swing = h, q
    for part in reversed(line[:-1]):
        swing = across(part, swing, s, flow, -1)
    return swing


def mismatch(s: np.ndarray, circuit: Line, flow: Flow) -> np.ndarray:
    """The residual of the boundary condition at the upstream end. It is zero at an eigenvalue."""
    return _at_inlet(circuit, s, flow)[isinstance(circuit[0], ClosedEnd)]


def eigenvalue_near(guess: complex, circuit: Line, flow: Flow) -> complex:
    return complex(newton(mismatch, guess, args=(circuit, flow), x1=guess * 1.001, tol=1e-9 * abs(guess)))
