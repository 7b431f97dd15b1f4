"""The global models: polynomials through the cam curves of all head levels.

The cam has a corner wherever the blades reach the end of their tested range. A polynomial rounds a corner
off, and separate ones for the blade angle and the opening then miss the discharge. So only the blade angle
is fitted over head and discharge, and is then held to its range. The opening and the efficiency are fitted
over head, discharge and blade angle, where they have no corner, and so belong to the angle that is returned.

Heads and discharges enter as `speed` = 1/√H and `flow` = Q/√H, in which the levels nearly coincide.
"""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from hydroml.arrays import Array
from hydroml.learners.base import Box
from hydroml.learners.regression.formula import Formula, Held, Lookup, Product, Series, Step
from hydroml.learners.regression.polynomials import legendre_design
from hydroml.studies.cam.search import CamCurve, stretches

DEGREE, HEAD_DEGREE, POWER_DEGREE = 6, 4, 12
# A machine changes its character over about this share of its speed.
SPEED_SCALE = 0.3
# The valid heads reach this share past the outer levels, or as far as their points scatter.
HEAD_MARGIN = 0.005
# Widens a range by so little that it only lets its own ends pass after rounding.
SLACK = np.array([1 - 1e-9, 1 + 1e-9])
# A point of a line of constant discharge counts half when it is this much less efficient than the cam.
NEAR_CAM = 0.002
# The power is saturated where a per cent more water yields less than this many per cent more of it.
SATURATED = 0.2


def _series(
    name: str,
    inputs: Mapping[str, Array],
    target: Array,
    weight: Array,
    degree: int = DEGREE,
    damping: float = 1.0,
) -> Series:
    """Damped least squares, with the speed as the first input.

    Terms in the speed are damped most, and more so the closer the levels are. The levels then share what
    they know: their noise is not taken for a trend, and one that ends early takes the shape of the others.
    """
    points = np.column_stack(list(inputs.values()))
    box = Box.around(points)
    in_head = range(min(len(np.unique(points[:, 0])) - 1, HEAD_DEGREE) + 1)
    others = [range(degree + 1)] * (len(inputs) - 1)
    exponents = np.array([row for row in product(in_head, *others) if sum(row[1:]) <= degree])
    of_head, of_rest = exponents[:, 0], exponents[:, 1:].sum(axis=1)
    narrowness = SPEED_SCALE * box.centre[0] / box.half[0]
    penalty = damping * np.where(of_head > 0, 2e-3 * narrowness**of_head, 1e-5) * 1.7**of_rest
    root, mean = np.sqrt(weight / weight.sum()), np.average(target, weights=weight)
    design = np.vstack([root[:, None] * legendre_design(box.to_unit(points), exponents), np.diag(penalty)])
    coefficients = np.linalg.lstsq(design, np.append(root * (target - mean), 0 * penalty))[0]
    coefficients[0] += mean
    return Series(name, list(inputs), box.centre, box.half, exponents, coefficients)


def _similar(head: Array, discharge: Array) -> dict[str, Array]:
    return {"speed": head**-0.5, "flow": discharge * head**-0.5}


def _free_blade(curves: Sequence[CamCurve]) -> Series:
    """A point at a blade limit says only that the best angle is there or beyond."""
    head = np.concatenate([curve.points[:, 2] for curve in curves])
    inputs = _similar(head, np.concatenate([curve.discharge for curve in curves]))
    blade = np.concatenate([curve.blade for curve in curves])
    side = np.concatenate([curve.limit for curve in curves])
    weight = np.ones(len(blade))
    for _ in range(30):
        series = _series("free blade", inputs, blade, weight)
        counts = np.where(side * (series(inputs) - blade) > 0, 1e-6, 1.0)
        if np.array_equal(counts, weight):
            break
        weight = counts
    return series


def _along_lines(curves: Sequence[CamCurve]) -> list[Series]:
    """The opening and the efficiency, from the cam points and from their lines of constant discharge."""
    parts = []
    for curve in curves:
        loss = curve.efficiency[:, None] - curve.efficiencies
        taken = np.isfinite(loss) & ((np.arange(len(curve.blades)) % 15 == 0) | (loss == 0))
        rows, columns = taken.nonzero()
        weight = np.where(loss == 0, 4, 1 / (1 + loss / NEAR_CAM))[taken]
        head = np.full(len(rows), curve.level.head)
        found = curve.openings[taken], curve.efficiencies[taken]
        parts.append([head, curve.discharge[rows], curve.blades[columns], *found, weight])
    head, discharge, blade, opening, efficiency, weight = np.hstack(parts)
    inputs = _similar(head, discharge)
    # The lines fill a narrow slanting band. Measured from its middle, the blade angle fills a box.
    # That middle is stiff, so that a level which ends early does not bend it.
    middle = _series("middle", inputs, blade, np.ones(len(blade)), degree=2, damping=100)
    across = Series(
        "across", ["blade", "middle"], np.zeros(2), np.ones(2), np.eye(2, dtype=int), np.array([1, -1])
    )
    inputs["across"] = blade - middle(inputs)
    fitted = {"free opening": opening, "efficiency": efficiency}
    return [middle, across, *(_series(name, inputs, target, weight) for name, target in fitted.items())]


def _limits(name: str, heads: Array, ranges: ArrayLike) -> list[Step]:
    low, high = np.array(ranges).T
    return [
        Lookup(f"lowest {name}", "held head", heads, low),
        Lookup(f"highest {name}", "held head", heads, high),
    ]


def _held(name: str, of: str, guard: bool = False) -> Held:
    return Held(name, of, f"lowest {name}", f"highest {name}", guard)


def _free_range(curve: CamCurve) -> Array:
    """The longest stretch of discharge over which the optimum is off the edge. Without one, it is empty."""
    if free := stretches(~curve.on_edge):
        return SLACK * curve.discharge[max(free, key=len)[[0, -1]]]
    return curve.discharge.mean() * SLACK[::-1]


class CamLaw:
    """`on_cam` starts from head and discharge, and `setpoint` from head and power."""

    def __init__(self, curves: Sequence[CamCurve], measured_heads: Array, specific_weight: float) -> None:
        levels = np.array([curve.level.head for curve in curves])
        self.heads = (
            min(levels[0] * (1 - HEAD_MARGIN), float(measured_heads.min())),
            max(levels[-1] * (1 + HEAD_MARGIN), float(measured_heads.max())),
        )
        knots, ends = np.array([self.heads[0], *levels, self.heads[1]]), [curves[0], *curves, curves[-1]]
        self._megawatts = specific_weight / 1e6
        self._start: list[Step] = [
            Product("lowest head", self.heads[0], {}),
            Product("highest head", self.heads[1], {}),
            Held("held head", "head", "lowest head", "highest head", guard=True),
            Product("speed", 1.0, {"held head": -0.5}),
            *_limits("flow", knots, [SLACK * c.discharge[[0, -1]] / c.level.head**0.5 for c in ends]),
        ]
        self._settings: list[Step] = [
            _free_blade(curves),
            *_limits("blade", knots, [c.blades[[0, -1]] for c in ends]),
            _held("blade", "free blade"),
            *_along_lines(curves),
            *_limits(
                "opening", knots, [(c.level.outline.low.min(), c.level.outline.high.max()) for c in ends]
            ),
            _held("opening", "free opening"),
            *_limits("free flow", knots, [_free_range(c) / c.level.head**0.5 for c in ends]),
        ]
        self.on_cam = Formula(
            ["head", "discharge"],
            [
                *self._start,
                Product("asked flow", 1.0, {"discharge": 1, "speed": 1}),
                _held("flow", "asked flow", guard=True),
                *self._settings,
                Product("power", self._megawatts, {"held head": 1.5, "flow": 1, "efficiency": 1}),
            ],
        )
        heads = np.unique(np.append(np.linspace(*self.heads, 15)[1:-1], knots))
        self.mesh = self._mesh(heads)
        self.setpoint = self._inverse(heads)

    def _mesh(self, heads: Array) -> dict[str, Array]:
        """Every value of `on_cam` over its valid region, as [heads, discharges]."""
        ends = self.on_cam(heads, np.zeros(len(heads)))
        flow = np.linspace(ends["lowest flow"] / SLACK[0], ends["highest flow"] / SLACK[1], 150, axis=1)
        values = self.on_cam(heads.repeat(flow.shape[1]), (flow * heads[:, None] ** 0.5).ravel())
        return {name: value.reshape(flow.shape) for name, value in values.items() if np.ndim(value)}

    def _inverse(self, heads: Array) -> Formula:
        """Q = P / (ρ g H η), with η as a polynomial in the head and in `load` = P / H^1.5."""
        mesh = self.mesh
        load = mesh["power"] / mesh["held head"] ** 1.5
        flat = np.diff(np.log(load.clip(1e-300))) < SATURATED * np.diff(np.log(mesh["flow"]))
        # Only past the best efficiency: below it, the power rises faster than the discharge.
        flat &= np.arange(flat.shape[1]) >= mesh["efficiency"].argmax(axis=1)[:, None]
        rising = np.pad(np.cumsum(flat, axis=1) == 0, [(0, 0), (1, 0)], constant_values=True)
        reach = np.column_stack([load[:, 0], np.where(rising, load, 0).max(axis=1)])
        inputs = {"speed": mesh["speed"][rising], "load": load[rising]}
        expected = _series(
            "expected efficiency",
            inputs,
            mesh["efficiency"][rising],
            np.ones(rising.sum()),
            POWER_DEGREE,
            1e-3,
        )
        return Formula(
            ["head", "power"],
            [
                *self._start,
                Product("asked load", 1.0, {"power": 1, "held head": -1.5}),
                *_limits("load", heads, SLACK * reach),
                _held("load", "asked load", guard=True),
                expected,
                Product("needed flow", 1 / self._megawatts, {"load": 1, "expected efficiency": -1}),
                _held("flow", "needed flow"),
                *self._settings,
                Product("discharge", 1.0, {"flow": 1, "held head": 0.5}),
            ],
        )
