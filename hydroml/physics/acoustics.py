"""Small oscillations of a meshed circuit about a steady flow: its modes and its forced response.

With h the head that compresses a node, q the flow in a link and D the incidence of links on nodes,

    C dh/dt = D q        L dq/dt + R q − (Q / g A²) |D|ᵀ C dh/dt = −Dᵀ (h + τ dh/dt)

where τ = R_μ C = μ″ / (ρ a²). docs/resonance-method.md derives the terms of the draft tube.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from hydroml.arrays import Array, Mask
from hydroml.physics.mesh import STILL, Mesh
from hydroml.physics.pencil import Pencil
from hydroml.physics.water import DENSITY, GRAVITY

# A mode that is damped more than this dies within a fraction of its period, and is not listed.
MOST_DAMPING = 0.9
# Below this a damping ratio is rounding.
NO_DAMPING = 1e-7


@dataclass(frozen=True)
class Flow:
    """The steady state. The last two belong to the pipes that hold the rope."""

    discharge: float = 0.0  # at the start of the circuit
    head: float = 0.0  # across a turbine
    wave_speed: float = math.inf
    bulk_viscosity: float = 0.0


@dataclass(frozen=True)
class Mode:
    """A natural oscillation of the circuit, proportional to exp(s t)."""

    s: complex
    state: np.ndarray
    heads: np.ndarray  # complex, at each node that stores water; the largest is 1
    energy: Array  # each node's share of the potential energy

    @property
    def frequency(self) -> float:
        return self.s.imag / math.tau

    @property
    def damping(self) -> float:
        """As a ratio to critical damping. A mode that grows has a negative one."""
        ratio = -self.s.real / abs(self.s)
        return ratio if abs(ratio) > NO_DAMPING else 0.0


class Acoustics:
    """Solves a mesh at any flow. What does not depend on the flow is computed once, which speeds a sweep."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self._nodes = {key: np.array([vars(node)[key] for node in mesh.nodes]) for key in vars(mesh.nodes[0])}
        self._links = {key: np.array([vars(link)[key] for link in mesh.links]) for key in vars(mesh.links[0])}
        self.cavity: Mask = np.isnan(self._nodes["wave_speed"])
        ends = np.concatenate([self._links["start"], self._links["end"]])
        moving = ends != STILL
        self._node, self._link = ends[moving], np.tile(np.arange(len(mesh.links)), 2)[moving]
        self._sign = np.repeat([-1.0, 1.0], len(mesh.links))[moving]
        # The states are the nodes, then the links. The entries are the diagonal, continuity, then momentum.
        diagonal, link = np.arange(len(mesh.nodes) + len(mesh.links)), self._link + len(mesh.nodes)
        rows, columns = (
            np.concatenate([diagonal, self._node, link]),
            np.concatenate([diagonal, link, self._node]),
        )
        self._pattern = csc_array((np.arange(1, len(rows) + 1), (rows, columns)))

    def _storage(self, flow: Flow) -> tuple[Array, Array]:
        """C and τ of each node."""
        speed = np.where(self.cavity, flow.wave_speed, self._nodes["wave_speed"])
        viscosity = np.where(self.cavity, flow.bulk_viscosity, self._nodes["bulk_viscosity"])
        compliance = GRAVITY * self._nodes["volume"] / speed**2 + self._nodes["surface"]
        return compliance, viscosity / (DENSITY * speed**2)

    def pencil(self, flow: Flow) -> Pencil:
        links, (compliance, lag) = self._links, self._storage(flow)
        resistance = links["fixed"] + links["by_flow"] * flow.discharge
        if flow.discharge:
            resistance += (links["by_head"] * flow.head + links["over_flow"]) / flow.discharge
        carried = links["convection"][self._link] * flow.discharge * compliance[self._node]
        stores = np.concatenate([compliance, links["inertance"]])

        def matrix(*entries: Array) -> csc_array:
            pattern = self._pattern
            return csc_array((np.concatenate(entries)[pattern.data - 1], pattern.indices, pattern.indptr))

        return Pencil(
            matrix(0 * compliance, -resistance, self._sign, -self._sign),
            matrix(stores, 0 * self._sign, self._sign * lag[self._node] - carried),
            np.sqrt(stores),
        )

    def _mode(self, s: complex, state: np.ndarray, compliance: Array, lag: Array) -> Mode:
        compressed = state[: len(lag)]
        heads, energy = compressed * (1 + s * lag) * (compliance > 0), compliance * np.abs(compressed) ** 2
        return Mode(s, state, heads / (heads[np.abs(heads).argmax()] or 1), energy / (energy.sum() or 1))

    def modes(self, flow: Flow, frequency: float | None = None) -> list[Mode]:
        """The modes up to `frequency` or the mesh's, lowest first. One that only grows has frequency 0."""
        top = math.tau * (frequency or self.mesh.frequency)

        def wanted(s: np.ndarray) -> Mask:
            size = np.abs(s)
            near = (size > 1e-7 * top) & (size < 1.2 * top) & (s.imag >= 0) & (s.imag <= top)
            return near & (-s.real < MOST_DAMPING * size)

        pencil, storage = self.pencil(flow), self._storage(flow)
        # A wave needs √(L C) to cross a cell, and there is a mode for each half wave that fits.
        crossing = np.sqrt(self._links["inertance"][self._link] * storage[0][self._node])
        travel = crossing[self._nodes["volume"][self._node] > 0].sum() / 2
        values, states = pencil.slowest(wanted, 0.05 * top, math.ceil(top * travel / math.pi))
        return [self._mode(complex(values[k]), states[:, k], *storage) for k in np.argsort(values.imag)]

    def follow(self, flow: Flow, mode: Mode, guess: complex | None = None) -> Mode | None:
        """Tracks `mode`, found at a nearby flow, to this flow. That is much cheaper than `modes`."""
        found = self.pencil(flow).nearest(guess or mode.s, mode.state)
        return self._mode(*found, *self._storage(flow)) if found else None

    def response(self, flow: Flow, source: str, frequencies: Array) -> np.ndarray:
        """Complex heads [frequencies, nodes], for 1 m of head in the middle of the element `source`.

        At a closed end the source is 1 m³/s of discharge.
        """
        pencil, lag, place = self.pencil(flow), self._storage(flow)[1], self.mesh.places[source]
        force = np.zeros(len(pencil.weights), complex)
        force[place.nodes[0] if place.link is None else len(lag) + place.link] = 1
        return np.array(
            [pencil.factored(s).solve(force)[: len(lag)] * (1 + s * lag) for s in 1j * math.tau * frequencies]
        )
