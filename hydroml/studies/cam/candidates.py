"""From one runner's test points to its cam."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hydroml.errors import InputError
from hydroml.journal import note
from hydroml.learners.base import Learner
from hydroml.learners.regression.gaussian_process import GaussianProcess
from hydroml.learners.regression.layered import Layered
from hydroml.selection.candidates import Candidate
from hydroml.selection.splitters import Split, by_points
from hydroml.studies.cam.config import CamConfig
from hydroml.studies.cam.data import Campaign
from hydroml.studies.cam.law import CamLaw
from hydroml.studies.cam.search import CamCurve, search_cam
from hydroml.studies.surfaces.surface import PointProblem, Surface

# The discharge has nearly one shape at every head, which a Gaussian process learns from all levels. One
# surface is simpler than one for each level, and less noisy at the corners, so it wins a tie.
POOLED = "gaussian-process"
SETTINGS = "blade", "opening", "head"


class _ByLevel(PointProblem):
    def learner(self, candidate: Candidate) -> Learner:
        learner = candidate.build(self.seed)
        return (
            learner if self.name == "discharge" and isinstance(learner, GaussianProcess) else Layered(learner)
        )

    def check_export(self, model: Learner) -> None:
        """The surfaces are only searched. What is exported is the cam."""


@dataclass(frozen=True)
class Runner:
    campaign: Campaign
    efficiency: Surface  # off cam, over blade, opening and head level
    discharge: Surface
    curves: Sequence[CamCurve]
    law: CamLaw

    def departure(self) -> tuple[float, float]:
        """How far the global models leave the levels' fits: in efficiency, and as a share of discharge."""
        in_efficiency, in_discharge = [], []
        for curve in self.curves:
            values = self.law.on_cam(curve.points[:, 2], curve.discharge)
            settings = np.column_stack([values["blade"], values["opening"], values["head"]])
            in_efficiency.append(np.abs(values["efficiency"] - curve.efficiency).max())
            in_discharge.append(np.abs(self.discharge.predict(settings) / curve.discharge - 1).max())
        return float(max(in_efficiency)), float(max(in_discharge))


def fit_runner(config: CamConfig, campaign: Campaign) -> Runner:
    split, data, lineup = _split(campaign, config.seed), campaign.data, config.lineup
    on_levels = campaign.points
    efficiency = Surface.of(
        _ByLevel("efficiency", on_levels, data.values["efficiency"], split, config.seed, names=SETTINGS),
        lineup,
    )
    pooled_first = dict(sorted(lineup.items(), key=lambda pair: pair[0] != POOLED))
    discharge = Surface.of(
        _ByLevel("discharge", on_levels, campaign.discharge, split, config.seed, names=SETTINGS), pooled_first
    )
    for surface in efficiency, discharge:
        surface.selection.warn_if_weak()
    curves = [search_cam(level, discharge.predict, efficiency.predict) for level in campaign.levels]
    for curve in curves:
        if not (curve.discharge[0] > 0 and curve.efficiency.min() > 0 and curve.efficiency.max() <= 1):
            raise InputError("wild_cam", file=data.label, head=curve.level.head)
        # The ends of every cam are at the blade limits, so those alone are no cause for a warning.
        if curve.cut_short.any() or curve.on_edge.mean() > 0.75:
            note(
                "cam_on_edge",
                file=data.label,
                head=curve.level.head,
                count=int(curve.on_edge.sum()),
                total=len(curve.discharge),
            )
    law = CamLaw(curves, data.values["head"], config.density * config.gravity)
    runner = Runner(campaign, efficiency, discharge, curves, law)
    in_efficiency, in_discharge = runner.departure()
    if in_efficiency > np.median(efficiency.interval.half_width(on_levels)) + 5e-4 or in_discharge > 0.005:
        note("rough_cam", file=data.label, efficiency=100 * in_efficiency, discharge=100 * in_discharge)
    return runner


def _split(campaign: Campaign, seed: int) -> Split:
    """Each level has its own folds, of whole propeller curves if every level has enough of them."""
    points, levels = campaign.points, campaign.levels
    parts = [
        by_points(points[level.rows, :2], points[level.rows, 0] if campaign.has_curves else None, seed)
        for level in levels
    ]
    whole = all(part.groups is not None for part in parts)
    folds, scored = np.zeros(len(points), dtype=np.intp), np.zeros(len(points), dtype=bool)
    for level, part in zip(levels, parts, strict=True):
        own = part if whole or part.groups is None else by_points(points[level.rows, :2], None, seed)
        folds[level.rows], scored[level.rows] = own.folds, own.scored
    return Split(folds, scored, points[:, 0] if whole else None)
