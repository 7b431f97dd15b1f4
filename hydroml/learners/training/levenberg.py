"""Levenberg–Marquardt training of many one-layer tanh networks at once.

A network's weights are one row: the hidden layer [neurons, inputs + 1], then the output layer
[neurons + 1], each with its bias last. Samples run along the last axis of every tensor.
"""

from dataclasses import dataclass, fields

import torch
from torch import Tensor

# Numbers in the working arrays of the networks that step together. More would spill from the cache.
WORKING_SET = 1_500_000
# Samples in one piece of the Jacobian.
PIECE = 4096
MAX_DAMPING = 1e10
EVIDENCE_EVERY = 4
# With more weights than samples, the plain update slides to a perfect fit and an estimate of no noise.
# Counting each effective weight as this many samples stops that, and matters little where samples abound.
CAUTION = 1.4


@dataclass(frozen=True)
class Schedule:
    """When training ends, and whether the weights are penalised."""

    steps: int = 200
    goal: float = 0.0  # mean square training error that is good enough
    tolerance: float = 1e-6  # a relative gain below this is convergence
    patience: int | None = None  # accepted steps without a better held-out error
    bayesian: bool = False  # MacKay's evidence updates of a weight penalty


@dataclass(frozen=True)
class TrainedNetworks:
    weights: Tensor  # [networks, weights]
    training_error: Tensor  # mean square
    held_out_error: Tensor  # sum of squares
    effective_weights: Tensor  # how many the data determines; all of them without a penalty


def weight_count(inputs: int, neurons: int) -> int:
    return neurons * (inputs + 2) + 1


def random_weights(networks: int, inputs: int, neurons: int, generator: torch.Generator) -> Tensor:
    """Starts whose neurons bend at scattered places within [-1, 1]."""
    weights = torch.randn(networks, weight_count(inputs, neurons), generator=generator, dtype=torch.float64)
    hidden, output = split(weights, inputs)
    hidden[:, :, :-1] *= inputs**-0.5
    hidden[:, :, -1] *= 0.6
    output *= 0.3 * neurons**-0.5
    return weights


def split(weights: Tensor, inputs: int) -> tuple[Tensor, Tensor]:
    """Views of the two layers: [networks, neurons, inputs + 1] and [networks, 1, neurons + 1]."""
    neurons = (weights.shape[1] - 1) // (inputs + 2)
    size = neurons * (inputs + 1)
    return weights[:, :size].unflatten(1, (neurons, inputs + 1)), weights[:, None, size:]


def train(
    x: Tensor, y: Tensor, weights: Tensor, schedule: Schedule, use: Tensor | None = None
) -> TrainedNetworks:
    """Trains one network per row of `weights`.

    `x` is [samples, inputs] and `y` is [samples], with a leading axis where each network has its own.
    `use` [networks, samples] marks each network's training samples; the others are held out. With a
    `patience`, the weights returned are those that did best on them.
    """
    networks, samples, size = len(weights), x.shape[-2], weights.shape[1]
    x = torch.cat([x, torch.ones_like(x[..., :1])], dim=-1).mT.contiguous().expand(networks, -1, -1)
    y = y.expand(networks, -1)[:, None]
    mask = None if use is None else use.to(x.dtype)[:, None]
    # Forming JᵀJ costs samples × size², and factoring either Gram matrix a third of its side cubed.
    dual = samples**3 / 3 < 2 * samples * size**2 + size**3 / 3
    footprint = 4 * samples**2 if dual else min(samples, PIECE) * size + 3 * size**2
    together = max(1, WORKING_SET // footprint)
    parts = []
    with torch.inference_mode():
        for start in range(0, networks, together):
            rows = slice(start, start + together)
            batch = _Batch.start(x[rows], y[rows], None if mask is None else mask[rows], weights[rows])
            parts.append(_descend(batch, schedule, dual))
    return TrainedNetworks(*(torch.cat(column) for column in zip(*parts, strict=True)))


@dataclass
class _Batch:
    """The networks that are still training. Every field has them along its first axis."""

    place: Tensor
    x: Tensor
    y: Tensor
    mask: Tensor | None
    count: Tensor
    weights: Tensor
    activation: Tensor
    residual: Tensor  # zero on held-out samples
    error: Tensor
    held_out: Tensor
    damping: Tensor
    growth: Tensor
    penalty: Tensor
    effective: Tensor
    stale: Tensor

    @classmethod
    def start(cls, x: Tensor, y: Tensor, mask: Tensor | None, weights: Tensor) -> "_Batch":
        one = torch.ones(len(x), dtype=x.dtype)
        count = one * x.shape[2] if mask is None else mask.sum((1, 2))
        return cls(
            *(torch.arange(len(x)), x, y, mask, count, weights.clone()),
            *_evaluate(weights, x, y, mask),
            damping=1e-3 * count,
            growth=2 * one,
            penalty=0 * one,
            effective=weights.shape[1] * one,
            stale=0 * one,
        )

    def only(self, keep: Tensor) -> "_Batch":
        values = (getattr(self, field.name) for field in fields(self))
        return _Batch(*(value if value is None else value[keep] for value in values))  # type: ignore[arg-type]


def _evaluate(
    weights: Tensor, x: Tensor, y: Tensor, mask: Tensor | None
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Activations, training residuals, and the sums of squares on training and held-out samples."""
    hidden, output = split(weights, x.shape[1] - 1)
    activation = (hidden @ x).tanh_()
    residual = torch.baddbmm(y - output[:, :, -1:], output[:, :, :-1], activation, alpha=-1)
    total = residual.square().sum((1, 2))
    if mask is None:
        return activation, residual, total, torch.zeros_like(total)
    error = residual.mul_(mask).square().sum((1, 2))
    return activation, residual, error, total - error


class _Jacobian:
    """d output / d weights, kept as its factors: slope ⊗ x for the hidden layer, `last` for the output."""

    def __init__(self, batch: _Batch) -> None:
        self.x, activation = batch.x, batch.activation
        outer = split(batch.weights, self.x.shape[1] - 1)[1][:, :, :-1].mT
        self.slope = torch.addcmul(outer, activation.square(), outer, value=-1)
        self.last = torch.cat([activation, self.x[:, -1:]], dim=1)
        if batch.mask is not None:
            self.slope *= batch.mask
            self.last *= batch.mask

    def times(self, step: Tensor) -> Tensor:
        hidden, output = split(step, self.x.shape[1] - 1)
        return ((hidden @ self.x) * self.slope).sum(1, keepdim=True) + output @ self.last

    def transposed_times(self, residual: Tensor) -> Tensor:
        hidden = (self.slope * residual) @ self.x.mT
        return torch.cat([hidden.flatten(1), (self.last * residual).sum(2)], dim=1)

    def sample_gram(self) -> Tensor:
        """JJᵀ, without J: the hidden layer's share is a Hadamard product of two small Gram matrices."""
        return (self.slope.mT @ self.slope).mul_(self.x.mT @ self.x).baddbmm_(self.last.mT, self.last)

    def weight_gram(self) -> Tensor:
        """JᵀJ, summed over pieces so that J is never whole in memory."""
        networks, neurons, samples = self.slope.shape
        first = neurons * self.x.shape[1]
        size = first + neurons + 1
        gram = self.x.new_zeros(networks, size, size)
        for start in range(0, samples, PIECE):
            part = slice(start, start + PIECE)
            piece = self.x.new_empty(networks, size, min(PIECE, samples - start))
            hidden = piece[:, :first].unflatten(1, (neurons, -1))
            torch.mul(self.slope[:, :, None, part], self.x[:, None, :, part], out=hidden)
            piece[:, first:] = self.last[:, :, part]
            gram.baddbmm_(piece, piece.mT)
        return gram


def _factor(gram: Tensor, shift: Tensor) -> tuple[Tensor, Tensor]:
    """The Cholesky factor of gram + shift · I, and whether it exists. Overwrites `gram`."""
    gram.diagonal(dim1=1, dim2=2).add_(shift[:, None])
    # The transpose of a symmetric matrix is itself, already in LAPACK's order.
    lower, info = torch.linalg.cholesky_ex(gram.mT)
    return lower, info == 0


def _solve(lower: Tensor, right: Tensor) -> Tensor:
    half = torch.linalg.solve_triangular(lower, right, upper=False)
    return torch.linalg.solve_triangular(lower.mT, half, upper=True)


def _update_penalty(batch: _Batch, gram: Tensor) -> None:
    """MacKay's update of weight precision over noise precision. Both Gram matrices share their spectrum."""
    lower, sound = _factor(gram.clone(), batch.penalty)
    side = gram.shape[1]
    inverse = torch.linalg.solve_triangular(lower, torch.eye(side, dtype=gram.dtype), upper=False)
    effective = (side - batch.penalty * inverse.square().sum((1, 2))).clamp(min=1)
    noise = batch.error / (batch.count - CAUTION * effective).clamp(min=1e-3)
    wanted = effective * noise / batch.weights.square().sum(1)
    # The error of an early, poor fit looks like noise. A penalty that rose at once would flatten the network.
    penalty = wanted.clamp(batch.penalty / 10, batch.penalty * 2).clamp(1e-10, 1e4)
    batch.penalty = penalty.where(sound, batch.penalty * 10)
    batch.effective = effective.where(sound, batch.effective)


def _step(batch: _Batch, dual: bool, bayesian: bool, update_penalty: bool) -> tuple[Tensor, Tensor]:
    """One damped Gauss–Newton trial for each network. Returns which took it, and their relative gain."""
    jacobian = _Jacobian(batch)
    gram = jacobian.sample_gram() if dual else jacobian.weight_gram()
    if update_penalty:
        _update_penalty(batch, gram)
    shift = batch.damping + batch.penalty
    lower, sound = _factor(gram, shift)
    downhill = jacobian.transposed_times(batch.residual) - batch.penalty[:, None] * batch.weights
    if not dual:
        step = _solve(lower, downhill[:, :, None])[:, :, 0]
    elif bayesian:
        shrink = -(batch.penalty / shift)[:, None] * batch.weights
        step = shrink + jacobian.transposed_times(
            _solve(lower, (batch.residual - jacobian.times(shrink)).mT).mT
        )
    else:
        step = jacobian.transposed_times(_solve(lower, batch.residual.mT).mT)

    weights = batch.weights + step
    activation, residual, error, held_out = _evaluate(weights, batch.x, batch.y, batch.mask)
    cost = batch.error + batch.penalty * batch.weights.square().sum(1)
    gain = cost - error - batch.penalty * weights.square().sum(1)
    taken = sound & (gain > 0)
    if not taken.all():
        back = (~taken).nonzero()[:, 0]
        weights[back], activation[back] = batch.weights[back], batch.activation[back]
        residual[back], error[back], held_out[back] = (
            batch.residual[back],
            batch.error[back],
            batch.held_out[back],
        )
    batch.weights, batch.activation, batch.residual = weights, activation, residual
    batch.error, batch.held_out = error, held_out

    # Nielsen's rule follows how well the model predicted the gain, and wastes fewer trials than ×10, ÷10.
    foretold = (step * (downhill + batch.damping[:, None] * step)).sum(1)
    ease = (1 - (2 * gain / foretold - 1) ** 3).clamp(min=0.2)
    batch.damping = (batch.damping * ease.where(taken, batch.growth)).clamp(min=1e-12)
    batch.growth = (2 * batch.growth).masked_fill(taken, 3.0)
    return taken, gain / cost


def _descend(batch: _Batch, schedule: Schedule, dual: bool) -> tuple[Tensor, ...]:
    if schedule.bayesian:
        batch.penalty += 1e-2
    weights, error = batch.weights.clone(), batch.error / batch.count
    held_out, effective = batch.held_out.clone(), batch.effective.clone()
    for index in range(1, schedule.steps + 1):
        before = batch.penalty
        update = schedule.bayesian and index % EVIDENCE_EVERY == 0
        taken, gain = _step(batch, dual, schedule.bayesian, update)
        settled = (taken & (gain < schedule.tolerance)) | (batch.damping > MAX_DAMPING)
        if schedule.bayesian:
            # A settled fit is not the end while its penalty still moves.
            settled &= update & ((batch.penalty / before - 1).abs() < 0.01)
            batch.damping = batch.damping.clamp(max=MAX_DAMPING)
        done = settled | (batch.error <= schedule.goal * batch.count) | (index == schedule.steps)
        store = done
        if schedule.patience is not None:
            store = batch.held_out < held_out[batch.place]
            batch.stale = (batch.stale + taken).masked_fill(store, 0)
            done = done | (batch.stale >= schedule.patience)
        if store.any():
            place = batch.place[store]
            weights[place], error[place] = batch.weights[store], (batch.error / batch.count)[store]
            held_out[place], effective[place] = batch.held_out[store], batch.effective[store]
        if done.all():
            break
        if done.any():
            batch = batch.only(~done)
    return weights, error, held_out, effective
