"""What the states study found: the model, the numbers and the sentences."""

from typing import Any

import numpy as np

from hydroml.errors import message, quoted
from hydroml.intake.dataset import Dataset
from hydroml.intake.times.clock import runs, stretches
from hydroml.report.parts import Listing, after_number, labelled, shown
from hydroml.selection.leaderboard import Leaderboard
from hydroml.studies.contract import ModelSpec, Outcome, Port
from hydroml.studies.logs import TIME, log_card
from hydroml.studies.states.clustering import DRIFT_IN_DEVIATIONS, Clustering
from hydroml.studies.states.config import BASELINE, OUTPUTS, StatesConfig
from hydroml.studies.states.model import StatesModel, StatesModule
from hydroml.studies.states.monitoring import lasting
from hydroml.studies.states.plots import StatePlots
from hydroml.studies.states.scoring import out_of_fold_record


def _states(config: StatesConfig, data: Dataset, clustering: Clustering) -> list[dict[str, Any]]:
    members = {state: clustering.healthy.groups == state for state in range(1, clustering.count + 1)}
    return [
        {
            "state": state,
            "share": float(rows.mean()),
            "visits": len(runs(rows)),
            "centre": {name: float(np.median(data.values[name][rows])) for name in config.inputs},
        }
        for state, rows in members.items()
    ]


def _findings(config: StatesConfig, data: Dataset, fitted: StatesModel, results: dict[str, Any]) -> list[str]:
    pca, best = fitted.clustering.pca, fitted.selection.best
    shares = ", ".join(f"{100 * state['share']:.0f} %" for state in results["states"])
    stretch = stretches(data.values[TIME])
    found = [
        message("states_found", count=fitted.clustering.count, shares=shares)
        if fitted.clustering.count > 1 or config.states
        else message("one_state"),
        message(
            "components_kept",
            count=pca.count_,
            inputs=len(config.inputs),
            share=100 * pca.shares_[: pca.count_].sum(),
        ),
        message(
            "novelty_chosen",
            winner=fitted.selection.winner,
            rate=100 * config.false_alarm_rate,
            false_alarms=100 * best.metrics["false_alarms"],
            events=len(runs(lasting(best.fit.held_out, config.persistence, stretch), stretch)),
            missed=100 * best.score.overall,
            baseline=100 * fitted.selection.scores[BASELINE].overall,
        ),
    ]
    still = [name for name in config.inputs if not np.ptp(data.values[name])]
    if drifting := [name for name in results["drift"] if name not in still]:
        shifts = [
            f"{name} ±{shown(results['noticed_shift'][name], 2)}{after_number(data.units[name])}"
            for name in drifting
        ]
        found.append(message("inputs_drift", shifts=", ".join(shifts[:8] + ["…"] * (len(shifts) > 8))))
    if still:
        found.append(message("inputs_still", names=quoted(still)))
    return [finding.text for finding in found]


def _listings(data: Dataset, results: dict[str, Any]) -> list[Listing]:
    names, states = list(results["loadings"]), results["states"]
    titles = [labelled(name, data.units[name]) for name in names]
    centres = {
        f"state {state['state']}": [100 * state["share"], state["visits"], *state["centre"].values()]
        for state in states
    }
    loadings = np.array(list(results["loadings"].values())).T
    return [
        Listing(
            "states",
            "Each state, with the median of each input in it.",
            {"quantity": ["share of the rows [%]", "visits", *titles]} | centres,
        ),
        Listing(
            "inputs",
            "The drift that each input is allowed, the shift of it alone at which half of the rows raise "
            "an alarm, and its loadings.",
            {
                "input": titles,
                "drift allowed": [results["drift"].get(name, 0.0) for name in names],
                "shift noticed": list(results["noticed_shift"].values()),
            }
            | {f"PC{k + 1}": column.tolist() for k, column in enumerate(loadings)},
        ),
    ]


def outcome(config: StatesConfig, data: Dataset, fitted: StatesModel) -> Outcome:
    clustering, names = fitted.clustering, list(config.inputs)
    drift = DRIFT_IN_DEVIATIONS * clustering.healthy.slack * clustering.scale
    results = {
        "loadings": dict(zip(names, clustering.pca.loadings_.tolist(), strict=True)),
        "eigenvalues": clustering.pca.eigenvalues_.tolist(),
        "components": clustering.pca.count_,
        "states": _states(config, data, clustering),
        "drift": {name: size for name, size in zip(names, drift.tolist(), strict=True) if size},
        "noticed_shift": dict(zip(names, fitted.noticed().tolist(), strict=True)),
        "false_alarm_rate": config.false_alarm_rate,
        "rows": len(data),
    }
    model = ModelSpec(
        StatesModule(fitted),
        inputs=[Port.of(data, name) for name in names],
        outputs=[Port(name, range=(1, clustering.count) if name == "state" else None) for name in OUTPUTS],
        examples=[data.values[name] for name in names],
        reference=fitted,
        card={"persistence": config.persistence} | log_card(config.time, config.data[0]),
    )
    return Outcome(
        leaderboard=Leaderboard.of([fitted.selection], data.rows),
        models=[model],
        results=results,
        findings=_findings(config, data, fitted, results),
        plots=StatePlots(fitted, data, names).of_study(),
        listings=_listings(data, results),
        metrics=clustering.som.errors(clustering.healthy.z),
        record=out_of_fold_record(
            data, names, fitted.selection.best.fit.held_out, fitted.selection.problem.split.folds
        ),
    )
