"""Made-up plants of several units, and the logs that they would write."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hydroml.arrays import Array
from hydroml.physics.water import hydraulic_power
from hydroml.report.tables import save_csv
from hydroml.simulate import francis


@dataclass(frozen=True)
class TrueUnit:
    efficiency: Callable[[Array, Array], Array]  # of the discharge and the net head
    powers: tuple[float, float]  # MW
    rough: Sequence[tuple[float, float]] = ()

    def power(self, discharge: Array, head: Array) -> Array:
        return self.efficiency(discharge, head) * hydraulic_power(head, discharge) / 1e6

    def discharge(self, power: Array, head: Array) -> Array:
        flow = 1e6 * power / hydraulic_power(head, 0.9)
        for _ in range(40):
            flow = 1e6 * power / hydraulic_power(head, self.efficiency(flow, head).clip(0.3))
        return flow


@dataclass(frozen=True)
class TruePlant:
    units: dict[str, TrueUnit]
    heads: tuple[float, float]  # gross
    penstocks: Sequence[tuple[float, Sequence[str]]] = ()  # k in ΔH = kQ², and the units

    def discharges(self, powers: Array, gross: Array) -> Array:
        """[rows, units], for the same shape of powers."""
        drawn = np.reshape(
            [[n in own for n in self.units] for _, own in self.penstocks], (-1, len(self.units))
        )
        losses, flows = np.array([k for k, _ in self.penstocks]), 0 * powers
        for _ in range(12 if len(losses) else 1):
            heads = gross[:, None] - (losses * (flows @ drawn.T) ** 2) @ drawn
            flows = np.column_stack(
                [u.discharge(powers[:, k], heads[:, k]) for k, u in enumerate(self.units.values())]
            )
        return flows

    def settings(self) -> dict[str, Any]:
        """The study file for its `log`, without the key `data`."""
        units = {
            name: {
                "discharge": f"Q {name}",
                "power": f"P {name}",
                "range": unit.powers,
                "avoid": list(unit.rough),
            }
            for name, unit in self.units.items()
        }
        shared = [{"loss": float(loss), "units": list(names)} for loss, names in self.penstocks]
        return {"study": "dispatch", "name": "plant", "time": "Time", "gross_head": "Gross head"} | {
            "units": units,
            "penstocks": shared,
        }

    def log(self, rows: int = 2000, noise: float = 0.003, seed: int = 0) -> dict[str, Any]:
        """Hourly. The operators share the load about evenly, and ignore the rough zones.

        `noise` is each flow meter's standard deviation, as a share of its reading.
        """
        random, hour = np.random.default_rng(seed), np.arange(rows)
        low, high = np.array([unit.powers for unit in self.units.values()]).T
        share = random.uniform(-0.1, 1.1, (rows, 1)) + random.normal(0, 0.1, (rows, len(low)))
        powers = (low + share.clip(0, 1) * (high - low)) * (random.random(share.shape) < 0.75)
        gross = np.interp(np.sin(hour / 37) + random.normal(0, 0.05, rows), [-1, 1], self.heads)
        times = np.datetime_as_string(np.datetime64("2025-01-06T00:00") + hour * np.timedelta64(1, "h"))
        log = {"Time": times, "Gross head [m]": gross.round(3)}
        for name, flow, power in zip(self.units, self.discharges(powers, gross).T, powers.T, strict=True):
            log[f"Q {name} [m3/s]"] = (flow * random.normal(1, noise, rows)).round(3)
            log[f"P {name} [MW]"] = (power * random.normal(1, noise / 3, rows)).round(3)
        return log


def random_plant(seed: int, count: int, shared: bool = True) -> TruePlant:
    """Different units with up to two rough zones. Ranges and zones are in whole tenths of a MW."""
    random, head, units = np.random.default_rng(seed), 100.0, {}

    def unit(size: float, top: float, fall: float, best: float, design: float) -> TrueUnit:
        full = 1e6 * size / hydraulic_power(0.86 * head, 0.9)  # so that it gives its size at the lowest head

        def efficiency(discharge: Array, net: Array) -> Array:
            off = discharge / (full * np.sqrt(net / head)) - best
            return top - fall * off**2 * (1 + 0.5 * off) - 0.3 * (net / design - 1) ** 2

        edges = [random.uniform([0.42, 0.52], [0.5, 0.62]), random.uniform([0.78, 0.83], [0.8, 0.86])]
        zones = [
            tuple((size * own).round(1).tolist()) for own in edges[: random.choice(3, p=[0.2, 0.6, 0.2])]
        ]
        return TrueUnit(efficiency, (round(size * random.uniform(0.25, 0.4), 1), round(size, 1)), zones)

    for k in range(count):
        units[f"U{k + 1}"] = unit(
            *random.uniform([15, 0.88, 0.25, 0.72, 92], [50, 0.94, 0.6, 0.88, 105]).tolist()
        )
    names, penstocks = list(units), []
    while shared and len(names) > 1:
        group, names = names[: (size := random.integers(1, 5))], names[size:]
        full = 1e6 * sum(units[name].powers[1] for name in group) / hydraulic_power(head, 0.9)
        penstocks.append((random.uniform(0.005, 0.04) * head / full**2, group))
    return TruePlant(units, (95.0, 105.0), penstocks)


def _francis(diameter: float, speed: float, factor: float) -> Callable[[Array, Array], Array]:
    return lambda flow, head: (
        factor * francis.efficiency(speed * diameter / np.sqrt(head), flow / (diameter**2 * np.sqrt(head)))
    )


# The plant of configs/dispatch.yaml. Its U3 is the unit of configs/operating-point.yaml.
STARTER = TruePlant(
    {
        "U1": TrueUnit(_francis(2.8, 214.3, 0.965), (16, 42), [(22, 27)]),
        "U2": TrueUnit(_francis(3.4, 176.5, 1.0), (25, 62), [(32, 40)]),
        "U3": TrueUnit(_francis(francis.DIAMETER, francis.SPEED, 0.972), (35, 84)),
    },
    (75.0, 83.0),
    [(5e-5, ["U1", "U2"]), (1.6e-4, ["U3"])],
)


def write_log(path: Path) -> None:
    """With the head as two levels, of which the lower rises with the flow."""
    log = STARTER.log()
    flow = sum(values for title, values in log.items() if title.startswith("Q "))
    tailwater = np.round(312 + 0.006 * flow, 2)
    levels = {"Headwater [m]": (tailwater + log.pop("Gross head [m]")).round(2), "Tailwater [m]": tailwater}
    save_csv({"Time": log.pop("Time")} | levels | log, path)
