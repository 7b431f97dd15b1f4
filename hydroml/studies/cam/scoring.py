"""What the gate compares two cams by: the surfaces off cam, from which each was searched.

The model's file answers only on cam, where no test point lies. So a version keeps its surfaces as tables.
"""

from typing import TYPE_CHECKING

import numpy as np

from hydroml.arrays import Array
from hydroml.studies.out_of_fold import SLACK, OutOfFoldRecord, Version, missed_by

if TYPE_CHECKING:
    from hydroml.studies.cam.candidates import Runner

# As shares of the tested range: closely inside it, and some way beyond.
NODES = np.concatenate([np.linspace(-0.5, 0, 6)[:-1], np.linspace(0, 1, 41), np.linspace(1, 1.5, 6)[1:]])
# At one setting, efficiency and Q/√H change by about this share of a change in head, up to the second.
WITH_HEAD, WIDEST_STEP = 0.25, 0.4


def out_of_fold_record(runner: "Runner") -> OutOfFoldRecord:
    campaign, surfaces = runner.campaign, (runner.efficiency, runner.discharge)
    nodes = [axis.min() + NODES * np.ptp(axis) for axis in campaign.points.T[:2]]
    heads = np.array([level.head for level in campaign.levels])
    grid = np.stack(np.meshgrid(*nodes, heads, indexing="ij"), axis=-1)
    tables = {own.name: own.predict(grid.reshape(-1, 3)).reshape(grid.shape[:3]) for own in surfaces}
    tables["discharge"] /= np.sqrt(heads)
    return runner.efficiency.problem.record(
        campaign.data.values,
        {own.name: missed_by(own.problem.measured, own.fits[own.winner].held_out, True) for own in surfaces},
        relative=True,
        axes=["blade", "opening"],
        kept={"nodes": nodes, "heads": heads, "tables": tables, "settings": campaign.points[:, :2]},
    )


def scorer(version: Version, rows: OutOfFoldRecord) -> dict[str, Array]:
    from scipy.interpolate import RectBivariateSpline

    kept, head = version.record.kept, rows.cases["head"]
    weights = np.array([np.interp(head, kept["heads"], own) for own in np.eye(len(kept["heads"]))])
    found = {}
    for name, table in kept["tables"].items():
        levels = [
            RectBivariateSpline(*kept["nodes"], level).ev(*rows.kept["settings"].T)
            for level in np.moveaxis(table, 2, 0)
        ]
        predicted = (weights * levels).sum(axis=0) * (np.sqrt(head) if name == "discharge" else 1)
        found[name] = missed_by(rows.cases[name], predicted, True)
    step = np.abs(np.log(head[:, None] / kept["heads"])).min(axis=1)
    return found | {SLACK: WITH_HEAD * step.clip(0, WIDEST_STEP)}
