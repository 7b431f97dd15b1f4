"""Detectors that also look at the rows before the one that they judge.

Each keeps the limits of each state for the row itself, and adds a statistic of the window for each input.
The score is the largest of all these, so a row with no rows before it is judged by the limits alone.
"""

import numpy as np
import torch
from torch import Tensor, nn

from hydroml.arrays import Array
from hydroml.learners.base import Frozen, clipped
from hydroml.learners.detection.novelty import FINEST, Detector, DetectorLearner, Healthy, InputLimits
from hydroml.learners.reduction.cells import evenly
from hydroml.learners.sequence.windows import Windows

# A window's statistic must be this many times as far out as a single row to raise an alarm. Neighbouring
# windows share their rows, so their false alarms come in runs, and each run would become an event.
MARGIN = 1.5
# A row's deviation enters a window as no more than this, so that one outlier cannot dominate it.
CLIP = 4.0
# To learn from: at most so many windows, and so many numbers in them.
MOST_WINDOWS, MOST_VALUES = 20_000, 4_000_000
FEWEST_WINDOWS = 20


class WindowDeviations(Frozen):
    """Each row's deviations from its own state, so a change of state is no anomaly. 0 for an unseen row."""

    def __init__(self, healthy: Healthy) -> None:
        super().__init__(low=-CLIP, high=CLIP, zero=0.0)
        self.limits = InputLimits(healthy)

    def forward(self, values: Tensor, seen: Tensor) -> Tensor:
        deviations = self.limits.deviations(values.flatten(0, 1)).reshape(-1, *values.shape[1:])
        return torch.where(seen[..., None], clipped(deviations, self.low, self.high), self.zero)


class WindowDetector(Detector):
    """`statistic` maps deviations [n, window, inputs] and `seen` to a size [n, inputs], near 0 in health."""

    def __init__(
        self, window: int, deviations: WindowDeviations, statistic: nn.Module, spread: Array
    ) -> None:
        super().__init__(tolerance=MARGIN * spread)
        self.window, self.deviations, self.statistic = window, deviations, statistic

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        return self.deviations.limits(rows)

    def over(self, values: Tensor, seen: Tensor) -> tuple[Tensor, Tensor]:
        values, seen = values[:, -self.window :], seen[:, -self.window :]
        lasting = self.statistic(self.deviations(values, seen), seen) / self.tolerance
        sizes = self.deviations.limits.deviations(values[:, -1]).abs().maximum(lasting)
        return sizes.amax(dim=1), sizes.square()


class WindowLearner(DetectorLearner):
    window: int

    def _detector(self, healthy: Healthy) -> Detector:
        count, inputs = healthy.rows.shape
        ends = evenly(count, min(MOST_WINDOWS, MOST_VALUES // (self.window * inputs)))
        windows = Windows.ending_at(ends, healthy.rows, healthy.stretch, self.window)
        deviations, seen = WindowDeviations(healthy), torch.from_numpy(windows.seen)
        parts = zip(torch.from_numpy(windows.values).split(256), seen.split(256), strict=True)
        slack = (torch.from_numpy(healthy.slack) / deviations.limits.spreads).mean(dim=0)
        statistic, spread = self._statistic(
            healthy, torch.cat([deviations(*own) for own in parts]), seen, slack
        )
        return WindowDetector(self.window, deviations, statistic, spread.numpy().clip(FINEST))

    def _statistic(
        self, healthy: Healthy, deviations: Tensor, seen: Tensor, slack: Tensor
    ) -> tuple[nn.Module, Tensor]:
        """The fitted statistic, and its standard deviation in health if the inputs drift by `slack`."""
        raise NotImplementedError


class _Mean(Frozen):
    def __init__(self, window: int) -> None:
        super().__init__(count=window)

    def forward(self, deviations: Tensor, seen: Tensor) -> Tensor:
        return (deviations.sum(dim=1) / self.count).abs()


class MovingMean(WindowLearner):
    """Noise averages out over the window, so it notices a smaller shift than one row shows."""

    def __init__(self, window: int = 10) -> None:
        self.window = window

    def _statistic(
        self, healthy: Healthy, deviations: Tensor, seen: Tensor, slack: Tensor
    ) -> tuple[nn.Module, Tensor]:
        mean = _Mean(self.window)
        # A short log may show less than white noise would, by chance. Drift does not average out at all.
        return mean, mean(deviations, seen).square().mean(dim=0).clip(1 / self.window).sqrt().hypot(slack)


class ExcessError(Frozen):
    """By how much a model's RMS error over a whole window is above its healthy mean.

    `errors` maps deviations to errors [n, rows, inputs]. The largest is left out, as it may be an outlier.
    """

    def __init__(self, errors: nn.Module, healthy: Tensor) -> None:
        super().__init__(count=errors(healthy[:1]).shape[1] - 1, zero=0.0)
        self.errors = errors
        self.register_buffer("usual", self.rms(healthy).mean(dim=0))

    def rms(self, deviations: Tensor) -> Tensor:
        squares = self.errors(deviations).square()
        return ((squares.sum(dim=1) - squares.amax(dim=1)).abs() / self.count).sqrt()

    def forward(self, deviations: Tensor, seen: Tensor) -> Tensor:
        return torch.where(seen[:, :1], (self.rms(deviations) - self.usual).maximum(self.zero), self.zero)


class WindowModelLearner(WindowLearner):
    """Learns how the inputs move within a window, and watches the errors of that model."""

    def _statistic(
        self, healthy: Healthy, deviations: Tensor, seen: Tensor, slack: Tensor
    ) -> tuple[nn.Module, Tensor]:
        whole = deviations[seen[:, 0]]
        if len(whole) < FEWEST_WINDOWS:
            raise ValueError(
                f"it needs {FEWEST_WINDOWS} windows of {self.window} rows without a gap, and a fold has "
                f"{len(whole)}; give it a shorter `window`, or more rows"
            )
        # Each window gets a random drift. The model learns to follow that, and still notices a sudden change.
        drifts = np.random.default_rng(0).normal(size=(len(whole), 1, len(slack)))
        whole = whole + slack * torch.from_numpy(drifts)
        excess = ExcessError(self._errors(healthy, whole), whole)
        return excess, excess.rms(whole).std(dim=0)

    def _errors(self, healthy: Healthy, windows: Tensor) -> nn.Module:
        raise NotImplementedError


class _ForecastErrors(Frozen):
    def __init__(self, weights: Tensor) -> None:
        super().__init__(weights=weights.numpy())  # [inputs, rows given, rows forecast]
        self.given = weights.shape[1]

    def forward(self, deviations: Tensor) -> Tensor:
        past, later = deviations[:, : self.given], deviations[:, self.given :]
        return later - (past.permute(2, 0, 1) @ self.weights).permute(1, 2, 0)


class Forecaster(WindowModelLearner):
    """Forecasts the later half of each input's window from the earlier half, by ridge regression.

    It notices a jump or a new rhythm in an input that moves smoothly, even inside its usual range.
    """

    def __init__(self, window: int = 20, ridge: float = 1e-3) -> None:
        self.window = window
        self.ridge = ridge

    def _errors(self, healthy: Healthy, windows: Tensor) -> nn.Module:
        by_input, given = windows.permute(2, 0, 1), self.window // 2
        past, later = by_input[..., :given], by_input[..., given:]
        penalty = self.ridge * len(windows) * torch.eye(given, dtype=torch.float64)
        return _ForecastErrors(torch.linalg.solve(past.mT @ past + penalty, past.mT @ later))
