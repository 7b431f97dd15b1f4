"""The linear recurrence h[t] = a[t] h[t − 1] + b[t] for a from 0 to 1, without a loop over the steps."""

from typing import Any

import torch
from torch import Tensor

# A smaller share of an old state is lost in rounding, and would lead to slow denormal numbers.
FORGOTTEN = 1e-17


def _solve(a: Tensor, h: Tensor) -> None:
    """Turns b into h in place, from a state of 0. Joining neighbours halves the problem, so the work is
    linear in the steps and takes 2 log₂ n passes."""
    steps = h.shape[1]
    if steps > 1:
        pairs = steps // 2 * 2
        h[:, 1::2].addcmul_(a[:, 1::2], h[:, :pairs:2])
        _solve(torch.threshold_(a[:, 1::2] * a[:, :pairs:2], FORGOTTEN, 0.0), h[:, 1::2])
        h[:, 2::2].addcmul_(a[:, 2::2], h[:, 1:-1:2])


class _Scan(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, a: Tensor, b: Tensor, first: Tensor) -> Tensor:
        h = b.clone()
        h[:, 0].addcmul_(a[:, 0], first)
        _solve(a, h)
        context.save_for_backward(a, h, first)
        return h

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The gradient obeys the same recurrence, backwards in time."""
        a, h, first = context.saved_tensors
        total = gradient.flip(1)
        _solve(a.roll(-1, 1).flip(1), total)
        total = total.flip(1)
        return total * torch.cat([first[:, None], h[:, :-1]], 1), total, total[:, 0] * a[:, 0]


def scan(a: Tensor, b: Tensor, first: Tensor) -> Tensor:
    """`a` and `b` are [batch, steps, states], and `first` [batch, states] is the state before them."""
    return a * first[:, None] + b if b.shape[1] == 1 else _Scan.apply(a, b, first)


def relaxed(target: Tensor, rate: Tensor, hours: Tensor, first: Tensor) -> Tensor:
    """States that move towards `target` at `rate` per hour. `hours` [batch, steps] may be uneven."""
    kept = (-(rate * hours[..., None]).clamp(max=40.0)).exp()
    return scan(kept, target - kept * target, first)
