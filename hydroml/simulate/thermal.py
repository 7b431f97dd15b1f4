"""The temperatures of a peaking unit through the seasons: six bodies that exchange heat, both ways."""

from pathlib import Path

import numpy as np
import pandas as pd

from hydroml.arrays import Array
from hydroml.simulate.noise import slow_noise

START, STEP = pd.Timestamp("2025-01-01"), 1 / 6  # hours
PER_DAY = 144
RATED = 40.0  # MW
BODIES = "Winding", "Core", "Thrust bearing", "Guide bearing", "Frame", "Oil"
CAPACITY = np.array([3.0, 14.0, 0.8, 0.5, 60.0, 9.0])  # kWh/K
# kW/K: between bodies, and then from each body to the air and to the river.
LINKS = {(0, 1): 3.0, (0, 4): 2.0, (1, 4): 7.0, (2, 5): 2.0, (3, 5): 1.2}
TO_AIR, TO_RIVER = np.array([0, 0, 0, 0.05, 4.0, 0.3]), np.array([0, 0, 0, 0, 10.0, 2.4])
NOISE = 0.15  # K, of each sensor
INPUTS = {"power": "Power [MW]", "speed": "Speed [rpm]", "river": "River [degC]", "air": "Air [degC]"}
OUTPUTS = {name.lower().replace(" ", "_"): f"{name} [degC]" for name in BODIES[:4]}


def temperatures(power: Array, river: Array, air: Array, cooling: Array, losses: float = 1.0) -> Array:
    """[rows, bodies] by implicit Euler steps, from the steady state. `cooling` scales the coolers."""
    between = np.zeros((len(BODIES), len(BODIES)))
    for (one, other), conductance in LINKS.items():
        between[[one, other, one, other], [one, other, other, one]] += conductance * np.array([1, 1, -1, -1])
    load, runs = power / RATED, (power > 0) * 1.0
    heat = losses * np.column_stack(
        [
            150 * load**2,
            (70 + 15 * load) * runs,
            (28 + 10 * load) * runs,
            (14 + 2 * load) * runs,
            0 * load,
            0 * load,
        ]
    )
    # At rest, the cooling water is shut off but for a leak.
    water = TO_RIVER * (cooling * (0.25 + 0.75 * runs))[:, None]
    heat += TO_AIR * air[:, None] + water * river[:, None]
    systems = between + (TO_AIR + water)[:, None] * np.eye(len(BODIES))
    steps = np.linalg.inv(systems + np.diag(CAPACITY / STEP))
    result, now = np.empty_like(heat), np.linalg.solve(systems[0], heat[0])
    for row, (step, own) in enumerate(zip(steps, heat, strict=True)):
        result[row] = now = step @ (own + CAPACITY / STEP * now)
    return result


def unit_log(days: float, seed: int = 0, first_day: float = 0, sister: bool = False) -> pd.DataFrame:
    """Healthy rows, ten minutes apart, of which some are lost. A `sister` has higher losses, weaker coolers
    and sensors with other offsets."""
    random, rows = np.random.default_rng(seed), int((days + 2) * PER_DAY)
    day = first_day - 2 + np.arange(rows) / PER_DAY
    visits = rows // 12 + 1
    levels = random.uniform(0.35, 1, visits) * (random.random(visits) > 0.15)
    load = np.repeat(levels, random.integers(12, 72, visits))[:rows]
    power = RATED * load * (1 + 0.01 * random.normal(size=rows))
    river = 10 - 7 * np.cos(2 * np.pi * (day - 35) / 365) + 0.7 * slow_noise(random, rows, STEP, 72)
    air = (
        17
        - 8 * np.cos(2 * np.pi * (day - 20) / 365)
        - 3 * np.cos(2 * np.pi * day)
        + 2 * slow_noise(random, rows, STEP, 36)
    )
    # The flow of cooling water varies, and is not logged.
    cooling = (0.85 if sister else 1) * (1 + 0.025 * slow_noise(random, rows, STEP, 6))
    measured = temperatures(power, river, air, cooling, 1.08 if sister else 1)[:, :4]
    measured += random.normal(0, NOISE, measured.shape) + sister * np.array([1.5, -1, 2, -1.5])
    inputs = (
        power,
        300.0 * (load > 0),
        river + random.normal(0, 0.05, rows),
        air + random.normal(0, 0.1, rows),
    )
    log = pd.DataFrame(
        {"Time": START + pd.to_timedelta(np.round(day * 1440), "min")}
        | dict(zip([*INPUTS.values(), *OUTPUTS.values()], [*inputs, *measured.T], strict=True))
    )
    return log[(day >= first_day) & (random.random(rows) > 0.05)].reset_index(drop=True)


def write_logs(healthy: Path, later: Path) -> None:
    """Four healthy weeks and a fifth. From its fourth day on, the thrust bearing is 3 K warmer."""
    log = unit_log(35, first_day=90)
    day = (log["Time"] - START) / pd.Timedelta(days=1) - 90
    log.loc[day >= 31, OUTPUTS["thrust_bearing"]] += 3
    log[day < 28].to_csv(healthy, index=False, float_format="%.2f")
    log[day >= 28].to_csv(later, index=False, float_format="%.2f")
