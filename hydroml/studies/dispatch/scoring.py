"""What the gate compares two versions by: each running unit's power, from its discharge and the head."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hydroml.studies.dispatch.curves import Curve
from hydroml.studies.dispatch.data import HEAD, net_heads
from hydroml.studies.out_of_fold import BLOCKS, IN_DOMAIN, OutOfFoldRecord, Version

if TYPE_CHECKING:
    from hydroml.studies.dispatch.plant import FittedPlant

TOTAL = "discharge"


def out_of_fold_record(plant: "FittedPlant") -> OutOfFoldRecord:
    """A unit that comes from a registered model was fitted on none of the rows, and has its plain error."""
    config, log, model = plant.config, plant.log, plant.by_power
    flows, errors = log.discharges(config), {}
    cases = {HEAD: log.values[HEAD], TOTAL: np.nansum(flows, axis=1)}
    for machine, flow in zip(model.machines, flows.T, strict=True):
        if {f"power_{machine.name}", f"discharge_{machine.name}"} <= log.values.keys():
            points, power, sound = log.of_unit(config, machine.name)
            selection = plant.selections.get(machine.name)
            expected = selection.best.fit.held_out if selection else machine.curve.power(*points.T)
            cases[f"power_{machine.name}"] = power
            errors[f"power_{machine.name}"] = np.where(sound, power - expected, np.nan)
        cases[f"discharge_{machine.name}"] = flow
    kept: dict[str, Any] = {"curves": {own.name: vars(own.curve) for own in model.machines}}
    kept |= {"plant": {"drawn": model.drawn, "losses": model.losses, "heads": np.array(model.heads)}}
    place = np.arange(len(log)) / max(len(log), 1)
    folds, groups = ((place * count).astype(np.intp) for count in (5, BLOCKS))
    return OutOfFoldRecord(cases, errors, folds, groups, axes=[HEAD, TOTAL], kept=kept)


def scorer(version: Version, rows: OutOfFoldRecord) -> dict[str, np.ndarray]:
    curves, plant = (version.record.kept[key] for key in ("curves", "plant"))
    gross, flows = rows.cases[HEAD], np.column_stack([rows.cases[f"discharge_{name}"] for name in curves])
    heads = net_heads(plant["drawn"], plant["losses"], gross, flows)
    errors = {
        f"power_{name}": rows.cases[f"power_{name}"] - Curve(**curve).power(flows[:, k], heads[:, k])
        for k, (name, curve) in enumerate(curves.items())
        if f"power_{name}" in rows.errors
    }
    return errors | {IN_DOMAIN: (gross >= plant["heads"][0]) & (gross <= plant["heads"][1])}
