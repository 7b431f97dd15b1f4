"""Gravity, the density of water, hydraulic power and head loss."""

import math

from hydroml.arrays import Numeric

# The round values that plant documents use where nothing better is known.
GRAVITY = 9.81  # m/s²
DENSITY = 1000.0  # kg/m³


def gravity(latitude: float, altitude: float = 0.0) -> float:
    """In m/s², from the latitude in degrees and the height above the sea in m."""
    return 9.7803 * (1 + 0.0053 * math.sin(math.radians(latitude)) ** 2) - 3e-6 * altitude


def density(temperature: float) -> float:
    """Of pure water at one atmosphere, in kg/m³, from 0 to 40 °C. Tanaka et al., Metrologia 38 (2001) 301."""
    t = temperature
    return 999.974950 * (1 - (t - 3.983035) ** 2 * (t + 301.797) / (522528.9 * (t + 69.34881)))


def hydraulic_power(
    head: Numeric, discharge: Numeric, density: float = DENSITY, gravity: float = GRAVITY
) -> Numeric:
    """In W, from the net head in m and the discharge in m³/s."""
    return density * gravity * head * discharge


def head_loss(discharge: Numeric, coefficient: float, diameter: float, gravity: float = GRAVITY) -> Numeric:
    """In m: `coefficient` times the velocity head of a discharge in m³/s, in a circle of `diameter` m."""
    return coefficient * (discharge / (math.pi * diameter**2 / 4)) ** 2 / (2 * gravity)
