"""The best split, as a module without loops.

A beam search chooses each unit's range between its zones, or rest. For each such commitment, a second one
chooses the stretches. Both rank a partial choice by its Lagrangian bound: the highest, over prices, of what
the load would cost if every unit ran where it gains most at that price. The finalists are then loaded
exactly, segment by segment in the order of their slopes. Shared conduits make the net heads depend on the
answer, so all of that is repeated.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from hydroml.arrays import Array
from hydroml.learners.base import Frozen
from hydroml.studies.dispatch.states import (
    COST,
    FIRST_SLOPE,
    FIRST_Y,
    GAIN_HIGH,
    GAIN_LOW,
    HIGH,
    IMPOSSIBLE,
    LOW,
    RANGE,
    SEGMENTS,
    STEPS,
    WIDTH,
    StateTable,
)

PRICES = 40
STRETCH_BEAM, EACH = (
    8,
    3,
)  # for one commitment: the choices of stretches that are followed, and that are loaded
MISS, NO_MISS = 1e6, 1e-8  # the price of missing what was asked, by more than this share of the plant


@dataclass(frozen=True)
class Loading:
    """Several choices for each row. Each tensor is [n, choices, units], but the last, which has no units."""

    states: Tensor
    x: Tensor
    y: Tensor
    gains: Tensor  # in y, for each metre of head
    heads: Tensor
    cost: Tensor

    def best(self, count: int) -> "Loading":
        cost, chosen = self.cost.topk(count, dim=1, largest=False)
        *each, _ = vars(self).values()
        return Loading(*(_taken(own, chosen) for own in each), cost)  # type: ignore[call-arg]

    def beside(self, other: "Loading") -> "Loading":
        return Loading(
            *(torch.cat(own, 1) for own in zip(vars(self).values(), vars(other).values(), strict=True))
        )


def _taken(values: Tensor, chosen: Tensor) -> Tensor:
    """[n, k, width], of [n, choices, width] and [n, k]."""
    return values.gather(1, chosen[:, :, None].expand(-1, -1, int(values.shape[2])))


class Optimiser(Frozen):
    def __init__(self, table: StateTable, drawn: Array, losses: Array) -> None:
        """`drawn` and `losses` are those of `incidence`."""
        units, cells, states = table.rows.shape[:3]
        rows, middle = table.rows.copy(), table.rows[:, cells // 2, 1:, 0]
        rows[..., 1, :] -= rows[..., 0, :]
        live = (middle[..., COST] < 1) & (middle[..., HIGH] > 0)
        usual = middle[live] if live.any() else np.ones((1, WIDTH))
        means = usual[:, FIRST_Y:FIRST_SLOPE] / np.linspace(
            usual[:, LOW], usual[:, HIGH], SEGMENTS + 1
        ).T.clip(1e-9)
        # Half of the prices lie where a unit starts to pay, and half along all slopes.
        shares = np.linspace(0, 1, PRICES // 2)
        prices = np.append(np.quantile(usual[:, FIRST_SLOPE:], shares), np.quantile(means, shares[:-2] ** 2))
        super().__init__(
            base=rows[..., 0, :].reshape(-1, WIDTH),
            rise=rows[..., 1, :].reshape(-1, WIDTH),
            first_head=table.heads[0],
            step=np.diff(table.heads).mean(),
            middle_head=table.heads[cells // 2],
            prices=np.append(prices, [0, 0]),
            extremes=np.append(0 * prices, [-MISS, MISS]),
            forgiven=np.append(0 * prices, [MISS * NO_MISS] * 2),
            steps=STEPS,
            middles=(STEPS[1:] + STEPS[:-1]) / 2,
            places=np.arange(SEGMENTS),
            reach=0.4999 / SEGMENTS,
            drawn=drawn.T,
            losses=losses * table.scale[1] ** 2,
            capacity=table.rows[:, :, :, 0, HIGH].max(axis=(1, 2)).clip(1e-9),
            at_rest=np.arange(states)[:, None] == 0,
        )
        self.register_buffer("starts", torch.arange(units) * cells * states)
        self.register_buffer("every_state", torch.arange(states)[None, :, None])
        self.by_flow, self.counts, self.shape = table.by_flow, table.counts, (units, cells, states)
        # The units in the order of the search, each with its narrowest conduit, or -1.
        narrowest = [min(np.flatnonzero(own), key=lambda c: drawn[c].sum(), default=-1) for own in drawn.T]
        self.order = sorted(zip(map(int, narrowest), range(units), strict=True))
        self.coupled = bool(len(losses))
        self.ranges = (1 + table.rows[..., RANGE].max(axis=(1, 2, 3))).astype(int).tolist()
        self.register_buffer("every_range", torch.arange(max(self.ranges)).double()[:, None, None])
        self.beam, self.commitments = (
            32 * max(2, units - 4),
            min(math.prod(self.ranges), 2 * max(4, units + 1)),
        )
        self.finalists = self.commitments * min(EACH, math.prod(self.counts))

    def forward(
        self, head: Tensor, asked: Tensor, available: Tensor, starting: Tensor, stopping: Tensor
    ) -> Loading:
        """The one best choice. `starting` and `stopping` [n, units] are what it costs to run, and not to."""
        head, asked = head[:, None, None], asked[:, None, None]
        running = (starting + (1 - available) * IMPOSSIBLE)[:, None]
        stopping = stopping[:, None]
        offered = (available * self.capacity)[:, None]
        flows = offered * (asked / offered.sum(2, keepdim=True).clamp(min=1e-9)).clamp(max=1)
        if not self.coupled:
            states = self._search(head + 0 * flows, asked, running, stopping, None)
            return self._loaded(states, head + 0 * flows, asked, running, stopping, None).best(1)
        best = Loading(flows.long(), flows, flows, flows / head, head, flows[:, :, 0])
        for turn in range(2):
            states = self._search(self._net(head, best), asked, running, stopping, best)
            split = self._loaded(states, self._net(head, best), asked, running, stopping, None)
            for _ in range(2):
                split = self._loaded(states, self._net(head, split), asked, running, stopping, split)
            split = split.beside(best) if turn else split
            best = split.best(1)
        split = split.best(min(4, self.finalists))
        for hold in 0, 0, 100, 100:  # at last the loads are held, so that the heads can settle
            split = self._loaded(split.states, self._net(head, split), asked, running, stopping, split, hold)
        return split.best(1)

    def flows(self, split: Loading) -> Tensor:
        return split.x if self.by_flow else split.y

    def _net(self, head: Tensor, split: Loading) -> Tensor:
        return head - ((self.flows(split) @ self.drawn).square() * self.losses) @ self.drawn.T

    def _tolls(self, split: Loading) -> Tensor:
        """For each conduit, what a little more flow through it costs all the units that it feeds."""
        tolls = (2 * self.losses * (self.flows(split) @ self.drawn) * (split.gains @ self.drawn)).clamp(
            0, 0.7
        )
        return tolls if self.by_flow else tolls / (1 - tolls)  # the water that makes up for it has a toll too

    def _rows(self, states: Tensor, heads: Tensor) -> Tensor:
        _, cells, count = self.shape
        place = ((heads - self.first_head) / self.step).clamp(0, cells)
        cell = place.long().clamp(0, cells - 1)
        index = self.starts + cell * count + states
        return self.base[index] + (place - cell)[..., None] * self.rise[index]

    def _search(
        self, heads: Tensor, asked: Tensor, running: Tensor, stopping: Tensor, near: Loading | None
    ) -> Tensor:
        """The finalists' states. The conduits' losses are expanded about the split `near`."""
        rows = self._rows(self.every_state, heads)  # [n, states, units, WIDTH]
        low, high, y = rows[..., LOW, None], rows[..., HIGH, None], rows[..., FIRST_Y:FIRST_SLOPE:2]
        x = low + (high - low) * self.steps[::2]
        flow = x if self.by_flow else y
        cost = y + (rows[..., COST] + self.at_rest * stopping + (1 - self.at_rest) * running)[..., None]
        level = heads.mean(2, keepdim=True)
        prices = self.prices * (level / self.middle_head if self.by_flow else self.middle_head / level)
        if near:
            tolls = self._tolls(near) @ self.drawn.T
            cost, toll = cost + tolls[..., None] * flow, tolls.mean(2, keepdim=True)
            prices = prices + toll if self.by_flow else prices * (1 + toll)
        prices = prices + self.extremes
        nets = cost[..., None] - x[..., None] * prices[:, :, None, None]
        gained = nets.amin(3)  # [n, states, units, prices]
        base, count = prices * asked - self.forgiven, self.commitments
        ranges = rows[:, None, :, :, RANGE]
        in_range = gained[:, None] + (ranges != self.every_range).double()[..., None] * IMPOSSIBLE
        if near:
            flow = flow.gather(3, nets.argmin(3))
            coarse = flow.gather(1, in_range.argmin(2)), self.flows(near) @ self.drawn, level
        committed = self._beam(
            in_range.amin(2), base, coarse if near else None, self.ranges, self.beam, count
        )
        within = gained[:, None] + (ranges != committed[:, :, None].double()).double()[..., None] * IMPOSSIBLE

        def each(values: Tensor) -> Tensor:
            return values[:, None].expand(-1, count, *[-1] * (values.dim() - 1)).flatten(0, 1)

        fine = (each(flow), each(coarse[1]), each(level)) if near else None
        states = self._beam(within.flatten(0, 1), each(base), fine, self.counts, STRETCH_BEAM, EACH)
        return states.reshape(-1, self.finalists, self.shape[0])

    def _beam(
        self,
        gained: Tensor,
        base: Tensor,
        near: tuple[Tensor, ...] | None,
        counts: list[int],
        beam: int,
        keep: int,
    ) -> Tensor:
        """The best choices [n, keep, units], of `gained` [n, options, units, prices].

        `near` has each option's flow, the flows about which the losses were expanded, and the head.
        """
        free = gained.amin(1, keepdim=True)
        bounds = base + free.sum(2)
        extra, chosen, count = gained - free, [], 1
        # The flow through the conduit in hand, and what the finished ones lose beyond their expansion.
        through = lost = 0 * base

        def branched(values: Tensor, added: Tensor) -> Tensor:
            return (values[:, :, None] + added[:, None]).reshape(-1, count, PRICES)

        for at, (conduit, unit) in enumerate(self.order):
            options, last = counts[unit], at + 1 == len(self.order)
            count *= options
            bounds = branched(bounds, extra[:, :options, unit])
            if near:
                flow, usual, level = near
                through = branched(through, flow[:, :options, unit])
                lost = so_far = branched(lost, 0 * flow[:, :options, unit])
                ends = last or self.order[at + 1][0] != conduit
                if conduit >= 0:
                    before = usual[:, :, conduit, None]
                    more = through - before if ends else (through - before).relu()
                    so_far = lost + more.square() * (through + 2 * before) * (self.losses[conduit] / level)
                through, lost = (0 * through, so_far) if ends else (through, lost)
            kept = None
            if count > (most := keep if last else beam) or last:
                count, ranks = min(count, most), bounds.amax(2)
                if near:
                    ranks = ranks + so_far.gather(2, bounds[:, :, :-2].argmax(2, keepdim=True))[:, :, 0]
                kept = ranks.topk(count, dim=1, largest=False)[1]
                bounds = _taken(bounds, kept)
                through, lost = (_taken(own, kept) if near else own for own in (through, lost))
            chosen.append(kept)
        return self._traced_back(chosen, counts)

    def _traced_back(self, chosen: list[Tensor | None], counts: list[int]) -> Tensor:
        states, place = {}, chosen[-1]
        assert place is not None
        for at, (_, unit) in reversed(list(enumerate(self.order))):
            kept = chosen[at]
            place = place if kept is None or at + 1 == len(chosen) else kept.gather(1, place)
            earlier = place.div(counts[unit], rounding_mode="trunc")
            states[unit], place = place - earlier * counts[unit], earlier
        return torch.stack([states[unit] for unit in range(len(states))], 2)

    def _loaded(
        self,
        states: Tensor,
        heads: Tensor,
        asked: Tensor,
        running: Tensor,
        stopping: Tensor,
        last: Loading | None,
        hold: float = 0,
    ) -> Loading:
        """Each choice at equal incremental cost. `heads` are those of the `last` split."""
        rows, units = self._rows(states, heads), self.shape[0]
        low, span, slopes = rows[..., LOW], rows[..., HIGH] - rows[..., LOW], rows[..., FIRST_SLOPE:]
        on = (states > 0).double()
        if last:
            tolls = self._tolls(last) @ self.drawn.T
            slopes = slopes + tolls[..., None] if self.by_flow else slopes * (1 + tolls[..., None])
            # A toll rises with the flow. Without this, two conduits would pass the load back and forth.
            firmness = (
                3 * self.losses * (self.flows(last) @ self.drawn) * (on @ self.drawn) @ self.drawn.T / heads
            )
            apart = (low - last.x)[..., None] + span[..., None] * self.middles
            slopes = slopes + 2 * firmness[..., None] * apart
            if hold:  # only the segment on which a unit stands is free to move
                slopes = slopes + hold * apart.sign() * (apart.abs() > span[..., None] * self.reach)
        order = slopes.flatten(2).topk(units * SEGMENTS, dim=2, largest=False)[1]
        owner = order.div(SEGMENTS, rounding_mode="trunc")
        widths = (span / SEGMENTS).gather(2, owner)
        fills = torch.minimum((asked - low.sum(2, keepdim=True) - widths.cumsum(2) + widths).relu(), widths)
        added = (0 * fills).scatter(2, order, fills).unflatten(2, (units, SEGMENTS)).sum(3)
        share, nodes = added / span.clamp(min=1e-30), rows[..., FIRST_Y:FIRST_SLOPE]
        passed = (share[..., None] * SEGMENTS - self.places).clamp(0, 1)
        x, y = low + added, nodes[..., 0] + (passed * (nodes[..., 1:] - nodes[..., :-1])).sum(3)
        gains = rows[..., GAIN_LOW] + share * (rows[..., GAIN_HIGH] - rows[..., GAIN_LOW])
        cost = y + rows[..., COST] + on * running + (1 - on) * stopping
        if last:  # for the heads that this split will have
            cost = cost + tolls * ((x if self.by_flow else y) - self.flows(last))
        missed = ((x.sum(2) - asked[:, :, 0]).abs() - NO_MISS).relu()
        return Loading(states, x, y, gains, heads + 0 * x, cost.sum(2) + MISS * missed)
