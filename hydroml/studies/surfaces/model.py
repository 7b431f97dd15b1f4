"""Several surfaces over the same inputs, inside one valid region: fitted, and as a model to export."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from hydroml.arrays import Array
from hydroml.calibration.gaps import Gaps
from hydroml.calibration.region import Region
from hydroml.intake.dataset import Dataset
from hydroml.journal import note
from hydroml.report.parts import Plot
from hydroml.selection.leaderboard import Leaderboard
from hydroml.selection.splitters import by_points
from hydroml.studies.contract import Config, ModelSpec, Port, interval_ports
from hydroml.studies.out_of_fold import OutOfFoldRecord
from hydroml.studies.surfaces.formula import formula_card
from hydroml.studies.surfaces.surface import PointProblem, Surface


@dataclass(frozen=True)
class Surfaces:
    """The winner for each output of a smooth function of one to four inputs, with its interval.

    Make one with `Surfaces.fit`. Called with one array for each input, it gives each output with the ends of
    its interval, and then `in_domain`.

    Parameters
    ----------
    data
        The rows that it was fitted on.
    inputs
        The names of its inputs.
    surfaces
        The fit of each output.
    main
        The fit that ranks the candidates.
    region
        Where it is valid.

    Examples
    --------
    >>> fitted = Surfaces.fit(config, data, ["discharge"], ["loss"])
    >>> fitted.leaderboard(), fitted.model(), fitted.record()
    """

    data: Dataset
    inputs: Sequence[str]
    surfaces: Sequence[Surface]
    main: Surface
    region: Region

    @classmethod
    def fit(
        cls,
        config: Config,
        data: Dataset,
        inputs: Sequence[str],
        outputs: Sequence[str],
        *,
        curves: str | None = None,
        main: str | None = None,
    ) -> Self:
        """Compares the config's candidates for each output. Rows with one value of `curves` share a fold."""
        points, seed = data.matrix(inputs), config.seed
        split = by_points(points, data.values[curves] if curves else None, seed)
        region = Region.around(points)
        if gaps := Gaps.of(points, split.folds, region):
            note("wide_gaps")
        found = {
            name: replace(
                Surface.of(
                    PointProblem(name, points, data.values[name], split, seed, names=inputs), config.lineup
                ),
                gaps=gaps,
            )
            for name in outputs
        }
        for surface in found.values():
            surface.selection.warn_if_weak()
        return cls(data, inputs, list(found.values()), found[main or outputs[0]], region)

    @property
    def main_first(self) -> list[Surface]:
        return sorted(self.surfaces, key=lambda surface: surface is not self.main)

    def __call__(self, *inputs: Array) -> list[np.ndarray]:
        """Each output with the ends of its interval, then whether the point is in the valid region."""
        points = np.column_stack(inputs)
        held = self.region.held(points)
        return [
            *(part for own in self.surfaces for part in own.with_interval(held)),
            self.region.contains(points),
        ]

    def leaderboard(self, plots: Callable[[str], Sequence[Plot]] | None = None) -> Leaderboard:
        return Leaderboard.of([surface.selection for surface in self.main_first], self.data.rows, plots)

    def findings(self) -> list[str]:
        each = [surface.finding(self.data.units[surface.name]) for surface in self.main_first]
        return [*each, self.main.problem.folds_finding()]

    def model(self) -> ModelSpec:
        outputs = [port for own in self.surfaces for port in interval_ports(Port.of(self.data, own.name))]
        return ModelSpec(
            _SurfacesModule(self),
            inputs=[Port.of(self.data, name) for name in self.inputs],
            outputs=[*outputs, Port("in_domain")],
            examples=list(self.main.problem.points.T),
            reference=self,
            card=formula_card(self.surfaces, self.inputs, self.region),
        )

    def record(self) -> OutOfFoldRecord:
        errors = {own.name: own.problem.measured - own.fits[own.winner].held_out for own in self.surfaces}
        cases = {name: self.data.values[name] for name in (*self.inputs, *errors)}
        return self.main.problem.record(cases, errors, axes=list(self.inputs))


class _SurfacesModule(nn.Module):
    def __init__(self, fitted: Surfaces) -> None:
        super().__init__()
        self.region = fitted.region.to_torch()
        self.surfaces = nn.ModuleList(surface.to_torch() for surface in fitted.surfaces)

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        held, inside = self.region(torch.stack(inputs, dim=1))
        return (*(part for surface in self.surfaces for part in surface(held)), inside)
