"""Says what the recorded operation lost, and how to load the units."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hydroml.errors import message
from hydroml.report.findings import Findings, amount, between
from hydroml.report.parts import Listing, spaced
from hydroml.selection.leaderboard import CandidateResult, Leaderboard
from hydroml.studies.contract import Outcome
from hydroml.studies.dispatch.data import HEAD
from hydroml.studies.dispatch.guide import Guide
from hydroml.studies.dispatch.hindsight import LoggedOperation, losses
from hydroml.studies.dispatch.plant import FittedPlant
from hydroml.studies.dispatch.plots import study_plots
from hydroml.studies.dispatch.scoring import out_of_fold_record

REGISTERED = "registered-models"


def _units(plant: FittedPlant, errors: Mapping[str, np.ndarray]) -> list[dict[str, Any]]:
    found = []
    for machine, unit in zip(plant.by_power.machines, plant.config.units.values(), strict=True):
        at = int(np.abs(machine.curve.heads - plant.usual_head + machine.most_loss / 2).argmin())
        (low, high), missed = machine.ends(at), errors.get(f"power_{machine.name}", np.empty(0))
        powers = machine.curve.powers[at]
        efficiency = np.where((powers >= low) & (powers <= high), machine.curve.efficiency(at), 0)
        found.append(
            {"unit": machine.name, "curve": unit.model or plant.selections[machine.name].winner}
            | {"rmse_mw": float(np.sqrt(np.nanmean(missed**2))) if np.isfinite(missed).any() else None}
            | {"from_mw": float(low), "to_mw": float(high), "best_at_mw": float(powers[efficiency.argmax()])}
            | {"best_efficiency": float(efficiency.max())}
        )
    return found


def _yearly(figures: Mapping[str, float]) -> dict[str, float]:
    """Rounded at the second digit of the interval's width, or coarser, since no more is known."""
    width = figures["high"] - figures["low"]
    digits = min(0, 1 - int(np.log10(max(width, 1))))
    return {key: round(figures[key], digits) + 0.0 for key in ("mwh_a_year", "low", "high")}


def _findings(name: str, results: Mapping[str, Any]) -> Findings:
    answer, reliability = [], []
    if loss := results.get("loss"):
        key = "operation_lost" if loss["low"] > 0 else "operation_near_best"
        same = _yearly(loss | {"mwh_a_year": results["loss_with_same_units"]["mwh_a_year"]})["mwh_a_year"]
        answer.append(message(key, **_yearly(loss), per_cent=100 * loss["share"], same=same))
        reliability.append(message("loss_is_estimate", **_yearly(loss)))
        if results["compared"] < 0.95:
            reliability.append(message("hours_compared", per_cent=100 * results["compared"]))
    answer.append(message("use_the_loading_table", name=name))
    if starts := results["starts"][1:]:
        each = ", ".join(f"{own['units']} units from {amount(own['from_mw'], 'MW')}" for own in starts)
        answer.append(message("start_points", each=each))
    if gaps := results["unreachable"]:
        answer.append(
            message("loads_unreachable", each=", ".join(between(low, high, None) for low, high in gaps))
        )
    answer += [
        message("hours_in_zone", **own, per_cent=100 * own["share"])
        for own in results.get("hours_in_zones", ())
        if own["avoid"] and own["hours"]
    ]
    if cost := results.get("cost_of_zones"):
        answer.append(message("zones_cost_a_year", **_yearly(cost)))
    if cost := results["zones_at_usual_head"]:
        answer.append(message("zones_cost_water", **cost, per_cent=100 * cost["most"]))
    return Findings(answer, [*reliability, message("dispatch_is_advice")])


def outcome(plant: FittedPlant) -> Outcome:
    guide, operation, record = Guide.of(plant), LoggedOperation.of(plant), out_of_fold_record(plant)
    results: dict[str, Any] = {}
    if operation:
        results = losses(plant, operation) | {"hours_in_zones": operation.hours_in_zones(plant.by_power)}
    results |= {
        "units": _units(plant, record.errors),
        "starts": guide.starts(),
        "unreachable": guide.unreachable(),
    }
    results |= {"usual_head": plant.usual_head, "zones_at_usual_head": guide.cost_of_zones()}
    if plant.selections:
        leaderboard = Leaderboard.of(list(plant.selections.values()), plant.log.rows)
    else:
        missed = [own["rmse_mw"] for own in results["units"] if own["rmse_mw"] is not None]
        metrics = {"rmse": max(missed)} if missed else {}
        leaderboard = Leaderboard(
            "rmse", [CandidateResult(REGISTERED, metrics | {"seconds": 0.0})], REGISTERED
        )
    met, head = guide.best.feasible, plant.log.columns.get(HEAD)
    loading = {"load [MW]": guide.loads[met], "gross head [m]": guide.gross[met]}
    loading |= {f"{name} [MW]": own for name, own in zip(guide.names, guide.best.powers[met].T, strict=True)}
    captions = {
        "starts": message("starts_table").text,
        "hours_in_zones": message("hours_in_zones_table").text,
        "units": message("units_table").text,
    }
    return Outcome(
        leaderboard=leaderboard,
        models=[plant.by_power.spec(head), plant.by_flow.spec(head)],
        results=results,
        findings=_findings(plant.config.name, results),
        plots=study_plots(plant, guide, operation),
        listings=[
            *(
                listing
                for key, caption in captions.items()
                for listing in Listing.of_rows(
                    key.replace("_", "-"), caption, results.get(key, []), _title, leads=key != "units"
                )
            ),
            Listing("loading", captions["starts"], {k: v.tolist() for k, v in loading.items()}, shown=False),
        ],
        metrics={"loss_mwh_a_year": results["loss"]["mwh_a_year"]} if operation else {},
        record=record,
    )


def _title(key: str) -> str:
    return spaced(key).replace(" mw", " [MW]")
