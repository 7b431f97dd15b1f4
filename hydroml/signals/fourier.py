"""Lines of the discrete Fourier transform, by whichever way is fastest in onnxruntime.

Its DFT operator is slow off powers of two, and computes every line where a narrow band needs a few.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from hydroml.arrays import Array, Indices
from hydroml.buffers import Constants

FEW = 64  # up to this many lines are summed directly, without an FFT
LARGEST_FACTOR = 512  # its matrix takes 4 MB


def _turns(first: np.ndarray, second: np.ndarray, period: int) -> tuple[Array, Array]:
    """The real and imaginary part of exp(−2πi jk/period)."""
    angle = 2 * np.pi * (np.outer(first, second) % period) / period
    return np.cos(angle), -np.sin(angle)


class _FewLines(Constants):
    """Sums within blocks and then across them, which takes two small matrices in place of a large one."""

    def __init__(self, samples: int, lines: Indices) -> None:
        width = 1 << math.isqrt(samples).bit_length()
        blocks = -(-samples // width)
        cos, sin = _turns(np.arange(blocks) * width, lines, samples)
        super().__init__(within=np.hstack(_turns(np.arange(width), lines, samples)), cos=cos, sin=sin)
        self.lines, self.blocks, self.width, self.padding = lines, blocks, width, blocks * width - samples

    def forward(self, signal: Tensor) -> tuple[Tensor, Tensor]:
        if self.padding:
            signal = nn.functional.pad(signal, (0, self.padding))
        sums = signal.unflatten(-1, (self.blocks, self.width)) @ self.within
        real, imaginary = sums[..., : len(self.lines)], sums[..., len(self.lines) :]
        return (real * self.cos - imaginary * self.sin).sum(-2), (real * self.sin + imaginary * self.cos).sum(
            -2
        )


class _Factored(Constants):
    """One step of Cooley and Tukey's method, with both of the shorter transforms as matrix products."""

    def __init__(self, first: int, second: int, count: int) -> None:
        rows = -(-count // first)
        cos, sin = _turns(np.arange(second), np.arange(first), first * second)
        outer_cos, outer_sin = _turns(np.arange(rows), np.arange(second), second)
        inner = np.hstack(_turns(np.arange(first), np.arange(first), first))
        super().__init__(inner=inner, cos=cos, sin=sin, outer_cos=outer_cos, outer_sin=outer_sin)
        self.lines, self.first, self.second = np.arange(rows * first), first, second

    def forward(self, signal: Tensor) -> tuple[Tensor, Tensor]:
        sums = signal.unflatten(-1, (self.first, self.second)).transpose(-1, -2) @ self.inner
        real, imaginary = sums[..., : self.first], sums[..., self.first :]
        real, imaginary = real * self.cos - imaginary * self.sin, real * self.sin + imaginary * self.cos
        return (
            (self.outer_cos @ real - self.outer_sin @ imaginary).flatten(-2),
            (self.outer_sin @ real + self.outer_cos @ imaginary).flatten(-2),
        )


class _Transform(torch.autograd.Function):
    """As ONNX's DFT: from [n, samples, 1 or 2] to [n, lines, 2]. torch's tracer does not know its own FFT."""

    @staticmethod
    def forward(context: Any, signal: Tensor, is_real: bool) -> Tensor:
        lines = torch.fft.rfft(signal[..., 0]) if is_real else torch.fft.fft(torch.view_as_complex(signal))
        return torch.view_as_real(lines).clone()

    @staticmethod
    def symbolic(graph: Any, signal: Any, is_real: bool) -> Any:
        return graph.op("DFT", signal, axis_i=1, onesided_i=int(is_real))


def _dft(signal: Tensor, samples: int, is_real: bool) -> tuple[Tensor, Tensor]:
    """The real and imaginary parts of the transform of [..., samples, 1 or 2]."""
    rows, count = signal.reshape(-1, samples, 2 - is_real), samples // 2 + 1 if is_real else samples
    lines = _Transform.apply(rows, is_real).reshape(*signal.shape[:-2], count, 2)
    return lines[..., 0], lines[..., 1]


class _AllLines(nn.Module):
    def __init__(self, samples: int) -> None:
        super().__init__()
        self.samples, self.lines = samples, np.arange(samples // 2 + 1)

    def forward(self, signal: Tensor) -> tuple[Tensor, Tensor]:
        return _dft(signal[..., None], self.samples, is_real=True)


def transform_for(samples: int, lines: Indices) -> Any:
    """A module from [..., samples] to the real and imaginary parts of spectral lines.

    It may compute more lines than were asked for. Its attribute `lines` lists them.
    """
    if len(lines) <= FEW:
        return _FewLines(samples, lines)
    first = max(factor for factor in range(1, math.isqrt(samples) + 1) if samples % factor == 0)
    if samples & (samples - 1) and samples // first <= LARGEST_FACTOR:
        return _Factored(first, samples // first, int(lines[-1]) + 1)
    return _AllLines(samples)


def magnitude_at(real: Tensor, imaginary: Tensor, points: int) -> Tensor:
    """The size of the complex signal that has these lines, at `points` times. `points` is a power of two."""
    padded = nn.functional.pad(torch.stack([real, imaginary], -1), (0, 0, 0, points - real.shape[-1]))
    real, imaginary = _dft(padded, points, is_real=False)
    return (real * real + imaginary * imaginary).sqrt()
