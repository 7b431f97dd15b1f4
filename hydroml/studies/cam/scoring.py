"""What the gate compares two cams by: the surfaces off cam, from which each was searched.

The model's file answers only on cam, where no test point lies. So a version keeps its surfaces as tables.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hydroml.arrays import Array
from hydroml.errors import InputError, quoted
from hydroml.intake.dataset import Want, read_dataset
from hydroml.journal import note, unheard
from hydroml.studies.cam.data import UNITS
from hydroml.studies.evaluation import Evaluation, ScoredOutput, StoredRun, measurable, measured_outputs
from hydroml.studies.out_of_fold import SLACK, OutOfFoldRecord, Version, missed_by
from hydroml.studies.query import Query, predict_rows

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


def _surfaces(kept: Mapping[str, Any], settings: Array, head: Array) -> dict[str, Array]:
    """The efficiency and the discharge at these blade angles and openings."""
    from scipy.interpolate import RectBivariateSpline

    weights = np.array([np.interp(head, kept["heads"], own) for own in np.eye(len(kept["heads"]))])
    found = {}
    for name, table in kept["tables"].items():
        levels = [
            RectBivariateSpline(*kept["nodes"], level).ev(*settings.T) for level in np.moveaxis(table, 2, 0)
        ]
        found[name] = (weights * levels).sum(axis=0) * (np.sqrt(head) if name == "discharge" else 1)
    return found


def scorer(version: Version, rows: OutOfFoldRecord) -> dict[str, Array]:
    kept, head = version.record.kept, rows.cases["head"]
    predicted = _surfaces(kept, rows.kept["settings"], head)
    step = np.abs(np.log(head[:, None] / kept["heads"])).min(axis=1)
    found = {name: missed_by(rows.cases[name], own, True) for name, own in predicted.items()}
    return found | {SLACK: WITH_HEAD * step.clip(0, WIDEST_STEP)}


def evaluate(query: Query, run: StoredRun | None) -> Evaluation:
    """Test points with their blade angle and opening score the surfaces. Others are taken to lie on cam."""
    with unheard():
        config = run.config_for(query) if run else None
        titles = (
            [config.columns.blade.column, config.columns.opening.column] if config else ["blade", "opening"]
        )
        has_settings = all(map(query.table(*titles).find, titles))
    if not has_settings or not measurable(query):
        found = measured_outputs(query, predict_rows)
        note("scored_on_cam", name=query.model.card.name, columns=quoted(titles))
        return found
    if not run or not config:
        raise InputError("needs_stored_run", name=query.model.card.name)
    units = {port.name: port.unit for port in query.model.card.ports.values()} | UNITS
    data = read_dataset(config.data, {name: Want(own, units[name]) for name, own in config.columns}, {})
    predicted = _surfaces(run.record.kept, data.matrix(["blade", "opening"]), data.values["head"])
    outputs = {
        name: ScoredOutput(data.units[name], data.values[name], own) for name, own in predicted.items()
    }
    return Evaluation(outputs, cases=data.values)
