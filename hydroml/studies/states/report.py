"""What the states study found: the model, the numbers and the sentences."""

from typing import Any

import numpy as np

from hydroml.errors import Message, message, quoted
from hydroml.intake.dataset import Dataset
from hydroml.intake.times.clock import runs
from hydroml.learners.reduction.cells import evenly
from hydroml.learners.sequence.windows import Windows, batch_size
from hydroml.report.findings import Findings, amount
from hydroml.report.parts import Listing, labelled
from hydroml.selection.leaderboard import Leaderboard
from hydroml.studies.contract import ModelSpec, Outcome, Port
from hydroml.studies.logs import TIME, log_card
from hydroml.studies.states.candidates import scatter
from hydroml.studies.states.clustering import DRIFT_IN_DEVIATIONS, Clustering
from hydroml.studies.states.config import BASELINE, OUTPUTS, StatesConfig
from hydroml.studies.states.model import StatesModel, StatesModule
from hydroml.studies.states.monitoring import lasting
from hydroml.studies.states.plots import StatePlots
from hydroml.studies.states.scoring import out_of_fold_record
from hydroml_serve.models.model import AT_ONCE, PIECE_ROWS
from hydroml_serve.monitoring.rule import HISTORY

MOST_TOLD = 8  # states or inputs in one finding
EXAMPLES = 1000  # rows on which the exported file is checked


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


def _amount(data: Dataset, name: str, value: float, digits: int, sign: str = "") -> str:
    return f"{name} {sign}{amount(value, data.units[name], digits)}"


def _some(parts: list[str], separator: str = ", ") -> str:
    return separator.join(parts[:MOST_TOLD] + ["…"] * (len(parts) > MOST_TOLD))


def _told_states(data: Dataset, clustering: Clustering, states: list[dict[str, Any]]) -> str:
    """Each state by the two inputs that tell the states apart best."""
    names, healthy = list(states[0]["centre"]), clustering.healthy
    telling = np.sort(np.argsort(scatter(healthy) / healthy.rows.std(axis=0).clip(1e-12))[:2])
    return _some(
        [
            f"State {own['state']}, {100 * own['share']:.0f} % of the time: "
            + ", ".join(_amount(data, names[k], own["centre"][names[k]], 3) for k in telling)
            + "."
            for own in states
        ],
        " ",
    )


def _next_step(config: StatesConfig, data: Dataset, fitted: StatesModel) -> Message:
    stretch = fitted.clustering.healthy.stretch
    events = runs(lasting(fitted.selection.best.fit.held_out, config.persistence, stretch), stretch)
    if not events:
        return message("states_next_step", name=config.name)
    times = data.values[TIME][max(events, key=lambda rows: rows.stop - rows.start)][[0, -1]]
    start, end = data.clocks[TIME].texts(times) if config.time else (f"row {row:.0f}" for row in times)
    return message("healthy_events", count=len(events), start=start, end=end, name=config.name)


def _findings(config: StatesConfig, data: Dataset, fitted: StatesModel, results: dict[str, Any]) -> Findings:
    clustering, best, pca = fitted.clustering, fitted.selection.best, fitted.clustering.pca
    still = [name for name in config.inputs if not np.ptp(data.values[name])]
    shifts = {
        name: _amount(data, name, size, 2, "±") if np.isfinite(size) else f"{name} (none noticed)"
        for name, size in results["noticed_shift"].items()
        if name not in still
    }
    steady, drifting = (
        [text for name, text in shifts.items() if (name in results["drift"]) == own] for own in (False, True)
    )
    answer = [
        message(
            "states_found", count=clustering.count, states=_told_states(data, clustering, results["states"])
        )
        if clustering.count > 1 or config.states
        else message("one_state"),
        steady and message("shifts_noticed", shifts=_some(steady)),
        drifting and message("inputs_drift", shifts=_some(drifting)),
        still and message("inputs_still", names=quoted(still)),
        _next_step(config, data, fitted),
    ]
    reliability = [
        message(
            "novelty_chosen",
            winner=fitted.selection.winner,
            rate=100 * config.false_alarm_rate,
            false_alarms=100 * best.metrics["false_alarms"],
            missed=100 * best.score.overall,
            baseline=100 * fitted.selection.scores[BASELINE].overall,
        ),
        message(
            "components_kept",
            count=pca.count_,
            inputs=len(config.inputs),
            share=100 * pca.shares_[: pca.count_].sum(),
        ),
    ]
    return Findings([own for own in answer if isinstance(own, Message)], reliability)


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
            leads=True,
        ),
        Listing(
            "inputs",
            "How closely each input is watched, in its own unit. A lasting change of that input alone by the "
            "shift noticed raises an alarm in half of the held-out rows. PC1 and so on are its loadings.",
            {
                "input": titles,
                "shift noticed": list(results["noticed_shift"].values()),
                "drift allowed": [results["drift"].get(name, 0.0) for name in names],
            }
            | {f"PC{k + 1}": column.tolist() for k, column in enumerate(loadings)},
        ),
    ]


def _model(config: StatesConfig, data: Dataset, fitted: StatesModel) -> ModelSpec:
    names, healthy = list(config.inputs), fitted.clustering.healthy
    inputs = [Port.of(data, name) for name in names]
    outputs = [
        Port(name, range=(1, fitted.clustering.count) if name == "state" else None) for name in OUTPUTS
    ]
    card = {"persistence": config.persistence} | log_card(config.time, config.data[0])
    examples = [data.values[name] for name in names]
    if layout := fitted.layout:
        windows = Windows.ending_at(
            evenly(len(data), EXAMPLES), data.matrix(names), healthy.stretch, layout.length
        )
        history = layout.before(windows)
        history[::3] = 0
        examples = [*windows.values[:, -1].T.copy(), history]
        inputs, outputs = [*inputs, Port(HISTORY, default=0.0)], [*outputs, Port(HISTORY)]
        card |= layout.card() | {AT_ONCE: min(batch_size(windows.values[0].size), PIECE_ROWS)}
    return ModelSpec(StatesModule(fitted), inputs, outputs, examples, fitted, card=card)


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
    return Outcome(
        leaderboard=Leaderboard.of([fitted.selection], data.rows),
        models=[_model(config, data, fitted)],
        results=results,
        findings=_findings(config, data, fitted, results),
        plots=StatePlots(fitted, data, names).of_study(),
        listings=_listings(data, results),
        metrics=clustering.som.errors(clustering.healthy.z),
        record=out_of_fold_record(
            data, names, fitted.selection.best.fit.held_out, fitted.selection.problem.split.folds
        ),
    )
