"""What the gate compares two versions by: each running unit's power, from its discharge and the head."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hydroml.arrays import Array
from hydroml.errors import InputError
from hydroml.studies.dispatch.curves import Curve
from hydroml.studies.dispatch.data import HEAD, net_heads, read_log
from hydroml.studies.evaluation import Evaluation, ScoredOutput, StoredRun, with_errors
from hydroml.studies.out_of_fold import BLOCKS, IN_DOMAIN, OutOfFoldRecord, Version
from hydroml.studies.query import Query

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


def _powers(record: OutOfFoldRecord, gross: Array, flows: Array) -> tuple[dict[str, Array], np.ndarray]:
    """Each unit's power by the version's curves, and whether the head is one that it covers."""
    curves, plant = record.kept["curves"], record.kept["plant"]
    heads = net_heads(plant["drawn"], plant["losses"], gross, flows)
    powers = {
        f"power_{name}": Curve(**curve).power(flows[:, k], heads[:, k])
        for k, (name, curve) in enumerate(curves.items())
    }
    return powers, (gross >= plant["heads"][0]) & (gross <= plant["heads"][1])


def scorer(version: Version, rows: OutOfFoldRecord) -> dict[str, np.ndarray]:
    flows = np.column_stack([rows.cases[f"discharge_{name}"] for name in version.record.kept["curves"]])
    powers, inside = _powers(version.record, rows.cases[HEAD], flows)
    return {name: rows.cases[name] - own for name, own in powers.items() if name in rows.errors} | {
        IN_DOMAIN: inside
    }


def evaluate(query: Query, run: StoredRun | None) -> Evaluation:
    """The model's answer is advice, which nobody measures. So each unit's curve is scored on a log."""
    if not run:
        raise InputError("needs_stored_run", name=query.model.card.name)
    config = run.config_for(query)
    log, outputs = read_log(config), {}
    flows = log.discharges(config)
    powers, inside = _powers(run.record, log.values[HEAD], flows)
    for unit in config.units:
        if {name := f"power_{unit}", f"discharge_{unit}"} <= log.values.keys():
            _, power, sound = log.of_unit(config, unit)
            outputs[name] = ScoredOutput(
                "MW", np.where(sound, power, np.nan), powers[name], None, inside * 1.0
            )
    columns = [own.power.column for own in config.units.values() if own.power]
    cases = {HEAD: log.values[HEAD], TOTAL: np.nansum(flows, axis=1)}
    return Evaluation(with_errors(outputs, query, log.label, columns), cases=cases)
