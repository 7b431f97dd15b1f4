"""The module that is exported: one sample in, and with the answers an interval that knows its doubts."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from hydroml.arrays import Array
from hydroml.calibration.settling import Settling
from hydroml.learners.base import Frozen, clipped
from hydroml.learners.sequence.dynamics import COLD, Dynamics
from hydroml.learners.sequence.scan import relaxed

RECENT = 2.0  # hours, over which a prediction that moves counts as a transient


class Situation(Frozen):
    """Two numbers that the size of an error depends on: how loaded the unit is, and how fast that changes."""

    def __init__(self, predicted: Array) -> None:
        centre, scale = predicted.mean(axis=0), predicted.std(axis=0).clip(1e-30)
        direction = np.linalg.eigh(np.atleast_2d(np.cov((predicted - centre) / scale, rowvar=False)))[1][
            :, -1:
        ]
        super().__init__(centre=centre, scale=scale, direction=direction, rate=1 / RECENT)

    def forward(self, y: Tensor, hours: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        y = (y - self.centre) / self.scale
        recent = relaxed(y, self.rate, hours, state)
        moving = (y - recent).abs().mean(2, keepdim=True).tanh()
        return torch.cat([y @ self.direction, moving], 2), recent[:, -1]


class Doubt(Frozen):
    """How much of a cold start's error is still in each output. It grows while the model cannot follow the
    unit, in a gap or out of its domain, and fades as the states catch up."""

    def __init__(self, settling: Settling, gap: float, domain: Array) -> None:
        super().__init__(
            rate=1 / settling.hours,
            size=settling.size,
            ratio=settling.size / settling.negligible,
            seconds=3600 * settling.hours,
            gap=gap / 3600,
            low=domain[0],
            high=domain[1],
            one=1.0,
        )

    def forward(self, x: Tensor, hours: Tensor, state: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The share, the seconds until it is negligible in every output, and whether x is in the domain."""
        inside = ((x >= self.low) & (x <= self.high)).double().mean(2) >= self.one
        blind = (~inside | (hours > self.gap)).double()[..., None]
        share = relaxed(blind, self.rate, hours, state)
        return share, ((share * self.ratio).maximum(self.one).log() * self.seconds).amax(2), inside


class BehaviourModule(Frozen):
    """`history` holds the model's mark, the doubt, the recent predictions and the states, and then zeros.

    A history with another mark, such as that of the version before, gives a cold start. The zeros keep its
    length the same whichever candidates win.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        situation: Situation,
        intervals: Sequence[nn.Module],
        doubt: Doubt,
        learned: Array,
        slope_errors: Array,
        mark: int,
    ) -> None:
        """`learned` [2, inputs] is the range of the data, and `slope_errors` [inputs, outputs] the growth of
        each interval beyond it."""
        inputs, self.outputs = slope_errors.shape
        self.used = used = 1 + 2 * self.outputs + dynamics.memory
        self.length = max(used, 256 + 48 * inputs + 6 * self.outputs)
        room = doubt.high.numpy() - doubt.low.numpy()
        super().__init__(
            low=learned[0],
            high=learned[1],
            lowest=doubt.low.numpy() - room,
            highest=doubt.high.numpy() + room,
            squared_errors=slope_errors**2,
            mark=mark,
            padding=np.zeros(self.length - used),
            cold=COLD,
            hour=3600.0,
            zero=0.0,
        )
        self.dynamics, self.situation, self.doubt = dynamics, situation, doubt
        self.intervals = nn.ModuleList(intervals)

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        *columns, elapsed, history = inputs
        x, count = torch.stack(columns, 1)[:, None], self.outputs
        history = history[:, : self.used]
        # A history that a NaN has spoilt fails this test too.
        warm = (history[:, :1] + (history - history).sum(1, keepdim=True) == self.mark) & (
            elapsed[:, None] >= 0
        )
        hours, history = (
            torch.where(warm, elapsed[:, None] / self.hour, self.cold),
            torch.where(warm, history, self.zero),
        )
        share, unsure, inside = self.doubt(x, hours, history[:, 1 : 1 + count])
        x, first = clipped(x, self.lowest, self.highest), 1 + 2 * count
        y, state = self.dynamics(x, hours, history[:, first : first + self.dynamics.memory])
        points, recent = self.situation(y, hours, history[:, 1 + count : first])
        beyond = (x - clipped(x, self.low, self.high))[:, 0]
        usual = torch.stack([interval(points[:, 0]) for interval in self.intervals], 1)
        cold, y = share[:, 0] * self.doubt.size, y[:, 0]
        # A wrong slope shifts every answer of a season the same way, so it adds in full.
        half = (usual * usual + cold * cold).sqrt() + ((beyond * beyond) @ self.squared_errors).sqrt()
        nothing = history[:, :1] * self.zero
        parts = [nothing + self.mark, share[:, 0], recent, state, nothing + self.padding]
        ends = torch.stack([y, y - half, y + half], 2).flatten(1).unbind(1)
        return *ends, torch.cat([part for part in parts if part.shape[1]], 1), unsure[:, 0], inside[:, 0]
