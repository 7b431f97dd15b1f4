"""A circuit cut into T elements: nodes that store water, joined by links that carry it."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from hydroml.arrays import Array, Indices
from hydroml.physics import circuit
from hydroml.physics.circuit import Branches, ClosedEnd, Line, Loss, Pipe, Reservoir, SurgeTank, Turbine
from hydroml.physics.water import GRAVITY

# Cells in a wavelength. At the highest frequency the error is 0.1 % in frequency, and 0.2 % in viscous decay.
PER_WAVELENGTH = 40
FEWEST_IN_CONE = 24
# The node of every reservoir, whose head is constant.
STILL = -1


@dataclass(frozen=True)
class Node:
    volume: float = 0.0
    wave_speed: float = 1.0  # NaN where the operating point sets it
    bulk_viscosity: float = 0.0
    surface: float = 0.0


@dataclass(frozen=True)
class MeshLink:
    """Its linearised resistance is fixed + by_flow Q + (by_head H + over_flow) / Q, at the circuit's Q."""

    start: int
    end: int
    inertance: float = 0.0
    fixed: float = 0.0
    by_flow: float = 0.0
    by_head: float = 0.0
    over_flow: float = 0.0
    convection: float = 0.0  # share of the discharge / (g A²)


@dataclass(frozen=True)
class ElementPlace:
    """Where an element lies in the mesh."""

    nodes: Indices
    distance: Array  # of each node from the start of the circuit
    link: int | None  # in its middle
    share: float  # of the circuit's discharge


def cell_count(pipe: Pipe, frequency: float, cavity_speed: float) -> int:
    waves = pipe.length * frequency / (pipe.wave_speed or cavity_speed)
    fewest = FEWEST_IN_CONE if pipe.wave_speed is None or pipe.outlet_area else 2
    return max(math.ceil(PER_WAVELENGTH * waves), fewest)


@dataclass
class Mesh:
    frequency: float  # the highest that it resolves
    cavity_speed: float  # the lowest wave speed that the rope will have
    nodes: list[Node] = field(default_factory=list)
    links: list[MeshLink] = field(default_factory=list)
    places: dict[str, ElementPlace] = field(default_factory=dict)

    @classmethod
    def of(cls, line: Line, frequency: float, cavity_speed: float = math.inf) -> Self:
        mesh = cls(frequency, cavity_speed)
        start = STILL if isinstance(line[0], Reservoir) else mesh._node()
        if start != STILL:
            mesh._place(line[0].name, [start], 0.0, None, 0.0)
        mesh._lay(line[1:], start, 0.0, float(circuit.is_open(line)), False)
        return mesh

    @property
    def cells(self) -> int:
        return sum(node.volume > 0 for node in self.nodes)

    def _node(self, **properties: float) -> int:
        self.nodes.append(Node(**properties))
        return len(self.nodes) - 1

    def _place(self, name: str, nodes: list[int], at: Array | float, link: int | None, share: float) -> None:
        self.places[name] = ElementPlace(np.array(nodes), np.atleast_1d(at), link, share)

    def _lay(self, line: Line, node: int, at: float, share: float, onward: bool) -> tuple[int, float, float]:
        """Returns the node, the distance and the share of the discharge at the line's end."""
        for k, part in enumerate(line):
            match part:
                case Reservoir():
                    self.links.append(MeshLink(node, STILL))
                case ClosedEnd():
                    self._place(part.name, [node], at, None, 0.0)
                case Pipe():
                    node, at = self._pipe(part, node, at, share), at + part.length
                case Loss() | Turbine():
                    start, node = node, self._node()
                    self._place(part.name, [node if start == STILL else start], at, len(self.links), share)
                    self.links.append(MeshLink(start, node, **_resistance(part, share)))
                case SurgeTank():
                    tank = self._node(surface=part.surface)
                    self._place(part.name, [tank], at, len(self.links), 0.0)
                    self.links.append(MeshLink(node, tank, part.water_length / (GRAVITY * part.area)))
                case Branches():
                    node, at, share = self._fork(
                        part, node, at, share, circuit.is_open(line[k + 1 :], onward)
                    )
        return node, at, share

    def _fork(
        self, fork: Branches, node: int, at: float, share: float, onward: bool
    ) -> tuple[int, float, float]:
        ends = [
            self._lay(line, node, at, share * part, onward)
            for line, part in zip(fork.lines, circuit.shares_of(fork, onward), strict=True)
        ]
        meeting = [end for end, line in zip(ends, fork.lines, strict=True) if not circuit.is_end(line[-1])]
        if not meeting:
            return node, at, 0.0
        self.links += [MeshLink(end[0], meeting[0][0]) for end in meeting[1:]]
        return meeting[0][0], max(end[1] for end in meeting), sum(end[2] for end in meeting)

    def _pipe(self, pipe: Pipe, start: int, at: float, share: float) -> int:
        count = cell_count(pipe, self.frequency, self.cavity_speed)
        step, ends = pipe.length / count, np.sqrt([pipe.area, pipe.outlet_area or pipe.area])
        centres = step * (np.arange(count) + 0.5)

        def area(x: Array) -> Array:
            return np.interp(x, [0, pipe.length], ends) ** 2

        speed = pipe.wave_speed or math.nan
        cells = [
            self._node(volume=volume, wave_speed=speed, bulk_viscosity=pipe.bulk_viscosity)
            for volume in (area(centres) * step).tolist()
        ]
        chain = [start, *cells, self._node()]
        # A link runs from one cell's centre to the next, so those at the ends are half as long.
        edges = np.concatenate([[0], centres, [pipe.length]])
        lengths, middle = np.diff(edges), area((edges[:-1] + edges[1:]) / 2)
        by_flow = pipe.friction * lengths / (GRAVITY * np.sqrt(4 * middle / np.pi) * middle**2)
        by_flow += pipe.divergence * np.diff(area(edges) ** -2) / GRAVITY
        self._place(pipe.name, cells, at + centres, len(self.links) + (count + 1) // 2, share)
        self.links += [
            MeshLink(
                chain[k],
                chain[k + 1],
                lengths[k] / (GRAVITY * middle[k]),
                by_flow=share * by_flow[k],
                convection=pipe.convection * share / (GRAVITY * middle[k] ** 2),
            )
            for k in range(count + 1)
        ]
        return chain[-1]


def _resistance(part: Loss | Turbine, share: float) -> dict[str, float]:
    if isinstance(part, Loss):
        return {"by_flow": 2 * part.k * share}
    if part.resistance is not None:
        return {"fixed": part.resistance}
    if not share:
        raise ValueError(f'no water passes "{part.name}": write a unit that stands still as a closed_end')
    return {"by_head": 2 / share} if part.head is None else {"over_flow": 2 * part.head / share}
