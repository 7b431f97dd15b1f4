"""The thin-plate smoothing spline."""

from typing import Any

import numpy as np
from torch import Tensor, nn

from hydroml.arrays import Array, Indices
from hydroml.learners.base import ExportableLearner, Frozen
from hydroml.learners.regression.radial import RadialModule, fit_radial_sum

# Keeps the logarithm finite on a centre, where r² log r tends to zero.
TINY = 1e-30


def _thin_plate(squared: Array) -> Array:
    return squared * np.log(squared + TINY) / 2


class _ThinPlate(Frozen):
    def __init__(self) -> None:
        super().__init__(tiny=TINY)

    def forward(self, squared: Tensor) -> Tensor:
        return squared * squared.maximum(self.tiny).sqrt().log()


class ThinPlateSpline(ExportableLearner):
    """The surface of least bending near the points: r² log r around each, plus a plane.

    `smoothing` weighs bending against error, on scaled data. By default the data chooses it.
    """

    def __init__(self, smoothing: float | None = None, max_centres: int = 1000) -> None:
        self.smoothing = smoothing
        self.max_centres = max_centres

    def summary(self) -> dict[str, Any]:
        return {"centres": len(self.sum_.centres), "smoothing": self.sum_.smoothing}

    def _fit(self, u: Array, v: Array, groups: Indices | None) -> None:
        self.sum_ = fit_radial_sum(
            _thin_plate, u, v, sloped=True, max_centres=self.max_centres, smoothing=self.smoothing
        )

    def _predict(self, u: Array) -> Array:
        return self.sum_(u)

    def _module(self) -> nn.Module:
        return RadialModule(self.sum_, _ThinPlate())
