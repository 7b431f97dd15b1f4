"""A made-up Kaplan unit at fixed speed: head in m, discharge in m³/s, blade and opening in degrees."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hydroml.arrays import Array, Numeric
from hydroml.report.tables import save_csv

RATED_HEAD = 23.0
HEADS = (20.0, 23.0, 26.0)
BLADES = (12.0, 17.0, 22.0, 27.0, 32.0)


def _speed(head: Numeric) -> Numeric:
    """How far n_ED is from its rated value, as a share."""
    return np.sqrt(RATED_HEAD / head) - 1


@dataclass(frozen=True)
class KaplanRunner:
    peak: float = 0.932
    best_blade: float = 22.0

    def discharge(self, head: Numeric, blade: Numeric, opening: Numeric) -> Numeric:
        """The guide vanes and the runner throttle the flow in series."""
        vanes, runner = 1050 * np.sin(np.radians(opening)), 190 + 14 * blade
        return np.sqrt(head / RATED_HEAD) * (1 + 0.3 * _speed(head)) / np.hypot(1 / vanes, 1 / runner)

    def ridge(self, head: Numeric, blade: Numeric) -> Numeric:
        """The opening at the top of a propeller curve. The cam is near it, but not on it."""
        return 14 + 52 * np.tanh(blade / 40) + 22 * _speed(head)

    def efficiency(self, head: Numeric, blade: Numeric, opening: Numeric) -> Numeric:
        speed, load = _speed(head), (blade - self.best_blade) / 10
        swirl = (opening - self.ridge(head, blade)) / 10
        on_ridge = self.peak - 0.009 * load**2 * np.exp(0.2 * load) - 0.5 * speed**2 - 0.02 * speed * load
        return on_ridge - 0.03 * swirl**2 * np.exp(-0.15 * swirl - 0.1 * load)

    def best_efficiency(self, head: Array, discharge: Array, blades: tuple[float, float]) -> Array:
        """The true optimum within a range of blade angles, by trying 4,001 of them."""
        head, blade = head[:, None], np.linspace(*blades, 4001)
        through = discharge[:, None] / (np.sqrt(head / RATED_HEAD) * (1 + 0.3 * _speed(head)))
        with np.errstate(invalid="ignore", divide="ignore"):
            opening = np.degrees(np.arcsin((through**-2 - (190 + 14 * blade) ** -2) ** -0.5 / 1050))
        return np.nanmax(self.efficiency(head, blade, opening), axis=1)

    def cam_test(
        self,
        heads: Sequence[float] = HEADS,
        blades: Sequence[float] = BLADES,
        offsets: Sequence[float] = tuple(range(-9, 10, 2)),
        noise: float = 0.0005,
        scatter: float = 0.002,
        seed: int = 0,
    ) -> dict[str, Array]:
        """Propeller curves, with openings at `offsets` from the top of each.

        The efficiency has `noise`, and the discharge twice that share of itself. The heads have `scatter`.
        """
        random = np.random.default_rng(seed)
        level, blade, offset = (axis.ravel() for axis in np.meshgrid(heads, blades, offsets, indexing="ij"))
        opening = (self.ridge(level, blade) + offset).round(1)
        head = level * random.normal(1, scatter, level.size)
        return {
            "head": head.round(3),
            "blade": blade,
            "opening": opening,
            "discharge": (
                self.discharge(head, blade, opening) * random.normal(1, 2 * noise, head.size)
            ).round(2),
            "efficiency": (self.efficiency(head, blade, opening) + random.normal(0, noise, head.size)).round(
                5
            ),
        }


def write_cam_tests(folder: Path) -> None:
    """The tests of a new runner and of the one that it replaces, and the hours that the unit runs."""
    titles = "Head [m]", "Blade [deg]", "Opening [deg]", "Discharge [m3/s]", "Efficiency"
    for seed, (name, runner) in enumerate(
        {"points": KaplanRunner(), "old-runner": KaplanRunner(0.919, 20.0)}.items()
    ):
        save_csv(dict(zip(titles, runner.cam_test(seed=seed).values(), strict=True)), folder / f"{name}.csv")
    duty: dict[str, Numeric] = {
        "Head [m]": np.repeat([21.0, 23.0, 25.0], 4),
        "Discharge [m3/s]": np.tile([320, 370, 420, 470], 3),
        "Weight": [0.02, 0.06, 0.12, 0.1, 0.06, 0.14, 0.15, 0.07, 0.12, 0.1, 0.05, 0.01],
    }
    save_csv(duty, folder / "weights.csv")
