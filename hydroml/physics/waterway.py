"""The sensor readings of a branching waterway in steady flow, and their derivatives.

The model follows Skarstein, "Specification of EFI functions: condition monitoring of hydraulic string and
turbine". The state is each turbine's discharge in m³/s, then the headwater and tailwater levels in m.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hydroml.arrays import Array
from hydroml.physics.efficiency import EfficiencySeries
from hydroml.physics.water import DENSITY, GRAVITY

HEADWATER, TAILWATER, OUTLET = "headwater", "tailwater", "outlet"
LEVELS = (HEADWATER, TAILWATER)


@dataclass(frozen=True)
class Conduit:
    name: str
    loss: float  # k in ΔH = kQ², in s²/m⁵


@dataclass(frozen=True)
class GeneratingUnit:
    name: str
    penstock: str
    efficiency: EfficiencySeries
    winter_kennedy: float | None = None  # k in ΔH = kQ², across the spiral case
    torricelli: float | None = None  # k in Q = kS√(2gH), with S the opening


@dataclass(frozen=True)
class Gauge:
    name: str
    kind: str  # head, discharge, winter_kennedy, opening or power
    at: str  # a conduit's head is taken at its downstream end
    noise: float = 1.0  # a standard deviation, in its unit
    unit: str = ""
    scale: float = 1.0  # what it reads for one m, m³/s, m² or W
    elevation: float = 0.0  # m, from which it counts a head
    area: float | None = None  # m², at a tap that measures the static head, without the velocity head
    has_gain: bool = False  # its reading may be off by a share of itself


@dataclass(frozen=True)
class Plant:
    upstream: Sequence[Conduit]  # in series; a brook may enter at the upstream end of each
    penstocks: Sequence[Conduit]
    turbines: Sequence[GeneratingUnit]
    tailrace: Conduit | None = None
    generator_efficiency: float = 0.98
    density: float = DENSITY
    gravity: float = GRAVITY
    normal: Mapping[str, float] = field(default_factory=dict)  # by parameter, in place of the values above

    @property
    def conduits(self) -> list[Conduit]:
        return [*self.upstream, *self.penstocks, *([self.tailrace] if self.tailrace else [])]

    def route(self, place: str) -> Array:
        """The discharge at a place, as factors of the turbines' discharges and then of the brooks'."""
        feeds = np.array([place in (turbine.name, turbine.penstock) for turbine in self.turbines])
        names = [conduit.name for conduit in self.upstream]
        after = names.index(place) if place in names else 0 if place == HEADWATER else len(names)
        brooks = np.where(np.arange(len(names)) > after, -1.0, 0.0)
        return np.concatenate([feeds if feeds.any() else ~feeds, brooks])

    def head(self, place: str) -> Array:
        """The head at a place, as factors of the conduits' losses and then of the two levels."""
        names = [conduit.name for conduit in self.conduits]
        place = next((turbine.penstock for turbine in self.turbines if turbine.name == place), place)
        factors = np.zeros(len(names) + 2)
        if place in (OUTLET, TAILWATER, self.tailrace and self.tailrace.name):
            factors[-3], factors[-1] = bool(self.tailrace and place == OUTLET), 1
            return factors
        factors[-2] = 1
        if place != HEADWATER:
            factors[: min(names.index(place), len(self.upstream))] = factors[names.index(place)] = -1
        return factors


@dataclass(frozen=True)
class Parameter:
    owner: str
    kind: str  # loss, efficiency, torricelli, gain or bias
    normal: float  # of an efficiency: that of the best point
    unit: str

    @property
    def name(self) -> str:
        return f"{self.owner}.{self.kind}"


class Waterway:
    """The measurement model. Its last axis runs over cases, such as the filters of a bank."""

    def __init__(self, plant: Plant, gauges: Sequence[Gauge]) -> None:
        self.plant, self.gauges, turbines = plant, list(gauges), plant.turbines
        self.states = len(turbines) + 2
        self.noise = np.array([gauge.noise for gauge in gauges])
        stated = [
            *(Parameter(conduit.name, "loss", conduit.loss, "s²/m⁵") for conduit in plant.conduits),
            *(Parameter(t.name, "efficiency", t.efficiency.best, "1") for t in turbines),
            *(Parameter(t.name, "torricelli", t.torricelli, "1") for t in turbines if t.torricelli),
            *(Parameter(gauge.name, "gain", 1.0, "1") for gauge in gauges if gauge.has_gain),
            *(Parameter(gauge.name, "bias", 0.0, gauge.unit) for gauge in gauges),
        ]
        self.parameters = [replace(p, normal=plant.normal.get(p.name, p.normal)) for p in stated]
        self.names = [parameter.name for parameter in stated]
        self.normal = np.array([parameter.normal for parameter in self.parameters])
        self._vaned = np.flatnonzero([bool(turbine.torricelli) for turbine in turbines])
        self._gained = np.flatnonzero([gauge.has_gain for gauge in gauges])
        size = max(max(turbine.efficiency.coefficients.shape) for turbine in turbines)
        self._series = np.array([t.efficiency.as_powers(size).reshape(3, -1) for t in turbines])
        self._series[:, 0, 0] -= [turbine.efficiency.best for turbine in turbines]
        self._middle = np.array([turbine.efficiency.middle for turbine in turbines]).T[..., None]
        self._half = np.array([turbine.efficiency.half for turbine in turbines]).T[..., None]
        self._size = size
        self._wire()

    def _wire(self) -> None:
        """Each reading is a fixed sum of terms: squared flows, the states, the powers and the openings."""
        plant, count, conduits = self.plant, len(self.plant.turbines), len(self.plant.conduits)
        squared = [g for g in self.gauges if g.kind == "winter_kennedy" or g.area]
        routes = np.array(
            [plant.route(at) for at in [c.name for c in plant.conduits] + [g.at for g in squared]]
        )
        self._routes, self._brooks = routes[:, :count], routes[:, count:]
        flows, powers = len(routes), len(routes) + self.states
        heads = [*range(conduits), powers - 2, powers - 1]
        self._net = np.zeros((count, powers))
        self._net[:, heads] = [plant.head(turbine.name) - plant.head(OUTLET) for turbine in plant.turbines]
        self._sums = np.zeros((len(self.gauges), powers + count + len(self._vaned)))
        self._metered = np.zeros((len(self.gauges), len(plant.upstream)))
        order = {turbine.name: k for k, turbine in enumerate(plant.turbines)}
        for row, brooks, gauge in zip(self._sums, self._metered, self.gauges, strict=True):
            if gauge.kind == "head":
                row[heads] = plant.head(gauge.at)
                if gauge.area:
                    row[conduits + squared.index(gauge)] = -1 / (2 * plant.gravity * gauge.area**2)
            elif gauge.kind == "discharge":
                row[flows : flows + count], brooks[:] = np.split(plant.route(gauge.at), [count])
            elif gauge.kind == "winter_kennedy":
                row[conduits + squared.index(gauge)] = plant.turbines[order[gauge.at]].winter_kennedy
            elif gauge.kind == "power":
                row[powers + order[gauge.at]] = plant.density * plant.gravity * plant.generator_efficiency
            else:
                row[powers + count + self._vaned.tolist().index(order[gauge.at])] = (
                    2 * plant.gravity
                ) ** -0.5
            row *= gauge.scale
            brooks *= gauge.scale
        self._datum = np.array([[gauge.scale * gauge.elevation] for gauge in self.gauges])
        self._conduits = conduits

    def observe(self, state: Array, directions: Array, inflows: Array) -> Array:
        """The readings and their derivatives by the state: shape [gauges, 1 + states + slots, cases].

        Beyond the plant's states, `state` has a row for each slot: the change from normal of the parameter
        that `directions` [parameters, slots, cases] marks with a 1. `inflows` has a row for each upstream
        conduit, and one column or one for each case.
        """
        base, count, conduits, vaned = self.states, self.states - 2, self._conduits, self._vaned
        squares, shaped, gains = len(self._routes), conduits + count, conduits + count + len(vaned)
        gained, biases = self._gained, gains + len(self._gained)
        values = np.einsum("psc,sc->pc", directions, state[base:]) + self.normal[:, None]
        terms = np.zeros((self._sums.shape[1], 1 + len(state), state.shape[1]))
        discharge = state[:count]

        flow = self._routes @ discharge + self._brooks @ inflows
        speed = np.abs(flow)
        terms[:conduits, 1 + base :] = (flow * speed)[:conduits, None] * directions[:conduits]
        speed[:conduits] *= values[:conduits]
        terms[:squares, 0] = flow * speed
        terms[:squares, 1 : 1 + count] = 2 * self._routes[..., None] * speed[:, None]
        terms[squares : squares + base, 0] = state[:base]
        _diagonal(terms[squares:], base)[:] = 1
        flat = terms.reshape(len(terms), -1)
        net = (self._net @ flat[: squares + base]).reshape(count, *terms.shape[1:])
        head = net[:, 0]

        shape, by_discharge, by_head = self._shape(discharge, head)
        efficiency, product = shape + values[conduits:shaped], discharge * head
        power = terms[squares + base : squares + base + count]
        np.multiply(net, (efficiency * discharge + product * by_head)[:, None], out=power)
        power[:, 0] = efficiency * product
        power[:, 1 + base :] += product[:, None] * directions[conduits:shaped]
        _diagonal(power, count)[:] += efficiency * head + product * by_discharge

        if len(vaned):
            fall, constant = np.maximum(head[vaned], 0.01), values[shaped:gains]
            per_discharge = 1 / (constant * np.sqrt(fall))
            area, opening = discharge[vaned] * per_discharge, terms[squares + base + count :]
            np.multiply(net[vaned], (-0.5 * area / fall)[:, None], out=opening)
            opening[:, 0] = area
            opening[:, 1 + base :] -= (area / constant)[:, None] * directions[shaped:gains]
            opening[np.arange(len(vaned)), 1 + vaned] += per_discharge

        readings = (self._sums @ flat).reshape(-1, *terms.shape[1:])
        readings[:, 0] += self._metered @ inflows - self._datum
        true = readings[gained]
        readings[gained] = true * values[gains:biases, None]
        readings[gained, 1 + base :] += true[:, :1] * directions[gains:biases]
        readings[:, 0] += values[biases:]
        readings[:, 1 + base :] += directions[biases:]
        return readings

    def _shape(self, discharge: Array, head: Array) -> Array:
        """The efficiency minus its best value, and its two slopes. Far from its points it is constant."""
        powers = np.empty((self._size, 2, *head.shape))
        scaled = ((np.array((discharge, head)) - self._middle) / self._half).clip(-1.5, 1.5)
        powers[0] = 1
        for degree in range(1, self._size):
            np.multiply(powers[degree - 1], scaled, out=powers[degree])
        products = (powers[:, None, 0] * powers[None, :, 1]).reshape(-1, *head.shape)
        return (self._series @ products.transpose(1, 0, 2)).transpose(1, 0, 2)

    def changed(self, state: Array, changes: Array, inflows: Array) -> Array:
        """As `observe`, with a slot for every parameter. `changes` has one column, or one for each case."""
        count, cases = len(self.parameters), state.shape[1]
        whole = np.vstack([state, np.broadcast_to(changes.reshape(count, -1), (count, cases))])
        return self.observe(whole, np.broadcast_to(np.eye(count)[..., None], (count, count, cases)), inflows)

    def net_heads(self, state: Array, inflows: Array) -> Array:
        """Of each turbine in m, in one state and with normal losses."""
        flow = self._routes @ state[: self.states - 2] + self._brooks @ inflows
        losses = flow * np.abs(flow)
        losses[: self._conduits] *= self.normal[: self._conduits]
        return self._net @ np.concatenate([losses, state[: self.states]])

    def power(self, state: Array, changes: Array, inflows: Array) -> Array:
        """The plant's true power in W, without sensor errors, in each case."""
        gauges = [Gauge("", "power", turbine.name) for turbine in self.plant.turbines]
        real = changes[: -len(self.gauges) - len(self._gained)]
        own = np.concatenate([real, np.zeros((len(gauges), *changes.shape[1:]))])
        return Waterway(self.plant, gauges).changed(state, own, inflows)[:, 0].sum(axis=0)


def _diagonal(terms: Array, count: int) -> Array:
    """A view of each of the first terms' derivative by the state of the same number."""
    width = terms.shape[1]
    return terms.reshape(-1, terms.shape[2])[1 : count * (width + 1) : width + 1]
