"""A fitted hill chart, as numbers and as a module."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from hydroml.arrays import Array
from hydroml.calibration.region import Region
from hydroml.studies.surfaces.surface import Surface


@dataclass(frozen=True)
class Chart:
    surfaces: Sequence[Surface]  # in the order of the outputs
    main: Surface
    region: Region
    best: Array
    best_on_edge: bool

    def __call__(self, *inputs: Array) -> list[np.ndarray]:
        """Each output with its interval, then whether the point is in the valid region."""
        points = np.column_stack(inputs)
        held = self.region.held(points)
        return [
            *(part for surface in self.surfaces for part in surface.with_interval(held)),
            self.region.contains(points),
        ]


class ChartModule(nn.Module):
    def __init__(self, chart: Chart) -> None:
        super().__init__()
        self.region = chart.region.to_torch()
        self.surfaces = nn.ModuleList(surface.to_torch() for surface in chart.surfaces)

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        held, inside = self.region(torch.stack(inputs, dim=1))
        return (*(part for surface in self.surfaces for part in surface(held)), inside)
