"""What the study found: the model with its card, the numbers and the sentences."""

from typing import Any

import numpy as np
import torch

from hydroml.calibration.residual_limits import MONTH
from hydroml.calibration.settling import time_constants
from hydroml.errors import message
from hydroml.intake.dataset import Dataset
from hydroml.intake.units import convert
from hydroml.journal import note
from hydroml.learners.reduction.cells import evenly
from hydroml.learners.sequence.transfer import stored
from hydroml.learners.training.folds import block_folds
from hydroml.report.findings import Findings, amount, rounded
from hydroml.report.parts import Listing, slug, spaced
from hydroml.selection.leaderboard import Leaderboard
from hydroml.studies.contract import ModelSpec, Outcome, Port, interval_ports
from hydroml.studies.logs import TIME, log_card
from hydroml.studies.normal_behaviour.config import FROM_PARENT, LAGGED, MEMORYLESS, NormalBehaviourConfig
from hydroml.studies.normal_behaviour.model import BehaviourModel
from hydroml.studies.normal_behaviour.plots import plots
from hydroml.studies.out_of_fold import BLOCKS, OutOfFoldRecord
from hydroml_serve.models.card import ModelCard
from hydroml_serve.monitoring.events import WARNING
from hydroml_serve.monitoring.rule import ELAPSED, HISTORY
from hydroml_serve.monitoring.rules.residuals import CARD, UNSURE, ResidualRule
from hydroml_serve.monitoring.watch import Watch

MOST_TOLD = 8  # outputs that get a sentence each


def _model(config: NormalBehaviourConfig, data: Dataset, fitted: BehaviourModel) -> ModelSpec:
    series, reference = fitted.problem.series, fitted.module(exported=False)

    def answer(*inputs: np.ndarray) -> list[np.ndarray]:
        return [own.numpy() for own in reference(*map(torch.tensor, inputs))]

    # Half of the examples start cold, and the others go on from the row before.
    rows = 1 + evenly(len(data) - 1, 500)
    history = answer(*series.x[rows - 1].T, np.zeros(len(rows)), np.zeros((len(rows), reference.length)))[-3]
    history[::2] = 0
    ranges = dict(zip(config.inputs, map(tuple, fitted.learned.T.tolist()), strict=True))
    inputs = [Port(name, data.units[name], data.columns[name], ranges[name]) for name in config.inputs]
    known = {name: data.take(np.isfinite(data.values[name])) for name in config.outputs}
    outputs = [port for name in config.outputs for port in interval_ports(Port.of(known[name], name))]
    fixed = {
        name: {
            level: float(convert(np.array(value), data.columns[name].unit or "", data.units[name] or ""))
            for level, value in ends.items()
        }
        for name, own in config.limits.items()
        if (ends := own.model_dump(exclude_none=True))
    }
    rule = {key: np.asarray(value).tolist() for key, value in vars(fitted.limits).items()} | {
        "outputs": list(config.outputs),
        "limits": fixed,
        "domain": dict(zip(config.inputs, fitted.domain.T.tolist(), strict=True)),
    }
    start = stored(fitted.start()) | {"inputs": list(config.inputs), "outputs": list(config.outputs)}
    step = round(3600 * series.step, 6)
    return ModelSpec(
        fitted.module(exported=True),
        inputs=[*inputs, Port(ELAPSED, "s", range=(0, fitted.gap)), Port(HISTORY, default=0.0)],
        outputs=[*outputs, Port(HISTORY), Port(UNSURE, "s"), Port("in_domain")],
        examples=[*series.x[rows].T, 3600 * series.hours[rows], history],
        reference=answer,
        card={CARD: rule, "start": start, "step": step} | log_card(config.time, config.data[0]),
    )


def _held_out_warnings(model: ModelSpec, data: Dataset, fitted: BehaviourModel) -> list[dict[str, Any]]:
    """What the monitoring rule makes of the healthy rows, each predicted while its block was held out."""
    watch = Watch(rule := ResidualRule(model.carded(ModelCard()), {}), None)
    answers = {UNSURE: ~fitted.sure, "in_domain": np.ones(len(data), dtype=bool)}
    for name, expected, width in zip(rule.names, fitted.held_out.T, fitted.widths.T, strict=True):
        answers |= {name: expected, f"{name}_high": expected + width}
    for at in range(0, len(data), 4096):
        values, given = ({k: v[at : at + 4096] for k, v in own.items()} for own in (data.values, answers))
        watch.take(values[TIME], values, answers=given)
    text = data.clocks[TIME].text
    return [
        {"start": text(event.start), "end": text(event.end), "indicator": event.indicator, "peak": event.peak}
        for event in watch.events.changes()
        if event.level == WARNING
    ]


def _outputs(
    config: NormalBehaviourConfig, data: Dataset, fitted: BehaviourModel
) -> dict[str, dict[str, Any]]:
    lags, (alone, together) = (
        time_constants(fitted.dynamics, fitted.problem.series),
        fitted.limits.smallest(fitted.widths),
    )
    return {
        name: {
            "unit": data.units[name],
            "winner": own.winner,
            "rmse": own.best.score.overall,
            "coverage": fitted.intervals[k].coverage,
            "time_constant_hours": float(lags[k]),
            "unsure_hours": float(fitted.settling.unsure_hours[k]),
            "smallest_change": float(alone[k]),
            "smallest_change_of_group": float(together[k]),
        }
        for k, (name, own) in enumerate(zip(config.outputs, fitted.by_output, strict=True))
    }


def _size(value: float, unit: str | None) -> str:
    """A difference of temperatures is in K."""
    return amount(value, "K" if unit in ("degC", "°C") else unit, 2)


def _findings(config: NormalBehaviourConfig, fitted: BehaviourModel, results: dict[str, Any]) -> Findings:
    told = dict(list(results["outputs"].items())[:MOST_TOLD])
    alone, together = (
        ", ".join(f"{name} {_size(own[key], own['unit'])}" for name, own in told.items())
        for key in ("smallest_change", "smallest_change_of_group")
    )
    count, days = len(results["held_out_warnings"]), results["days"]
    answer = [message("behaviour_notices", days=days, sizes=alone)]
    answer += [message("behaviour_together", sizes=together)] * (len(told) > 1)
    if len(config.outputs) > MOST_TOLD:
        answer.append(message("behaviour_more", count=len(config.outputs) - MOST_TOLD))
    step = "behaviour_check_warnings" if count else "behaviour_next_step"
    answer.append(message(step, count=count, name=config.name))
    reliability = [
        message("behaviour_warnings", rate=config.false_warnings, count=count, days=days),
        message("behaviour_unsure", hours=rounded(results["unsure_hours"]), gap=fitted.gap / 60),
    ]
    for (name, own), selection in zip(told.items(), fitted.by_output, strict=False):
        errors = {"error": own["winner"], "lagged": LAGGED, "plain": MEMORYLESS}
        sizes = {key: _size(selection.scores[by].overall, own["unit"]) for key, by in errors.items()}
        hours = rounded(own["time_constant_hours"])
        reliability.append(message("behaviour_output", name=name, winner=own["winner"], hours=hours, **sizes))
    if config.start_from:
        won = sum(own.winner in FROM_PARENT for own in fitted.by_output)
        reliability.append(
            message("behaviour_adapted", name=config.start_from, count=won, total=len(config.outputs))
        )
    return Findings(answer, reliability)


def outcome(config: NormalBehaviourConfig, data: Dataset, fitted: BehaviourModel) -> Outcome:
    model, outputs = _model(config, data, fitted), _outputs(config, data, fitted)
    hours = float(fitted.problem.series.hours[1:].clip(max=fitted.gap / 3600).sum())
    if hours * config.false_warnings < MONTH / 2:
        note(
            "log_short_for_rate",
            days=hours / 24,
            rate=config.false_warnings,
            needed=15 / config.false_warnings,
        )
    results = {
        "outputs": outputs,
        "rmse": float(np.exp(np.mean(np.log([max(own["rmse"], 1e-300) for own in outputs.values()])))),
        "unsure_hours": max(own["unsure_hours"] for own in outputs.values()),
        "false_warnings": config.false_warnings,
        "held_out_warnings": _held_out_warnings(model, data, fitted),
        "start_from": config.start_from,
        "rows": len(data),
        "days": hours / 24,
    }
    errors = [
        {"output": name} | {key: score.overall for key, score in own.scores.items()}
        for name, own in zip(outputs, fitted.by_output, strict=True)
    ]
    return Outcome(
        leaderboard=Leaderboard.of([fitted.selection], data.rows),
        models=[model],
        importance=fitted.importance(),
        results=results,
        findings=_findings(config, fitted, results),
        plots=plots(fitted, data),
        listings=[
            *Listing.of_rows(
                "outputs",
                "Each output's winner, time constant, and smallest lasting change that gives a warning.",
                [{"output": name} | own for name, own in outputs.items()],
                spaced,
            ),
            *Listing.of_rows("errors", "Each candidate's RMSE on held-out blocks of time.", errors),
            *Listing.of_rows(
                "warnings",
                "The warnings in the healthy data. Check whether any of them was a real fault.",
                results["held_out_warnings"],
                leads=True,
            ),
        ],
        # The model is each output's winner, so its figures replace those of any one candidate.
        metrics={"rmse": results["rmse"]}
        | {f"rmse.{slug(name)}": own["rmse"] for name, own in outputs.items()},
        record=OutOfFoldRecord(
            {name: data.values[name] for name in (*config.inputs, *config.outputs)},
            dict(zip(config.outputs, fitted.residuals.T, strict=True)),
            fitted.problem.split.folds,
            block_folds(len(data), BLOCKS),
            scored=fitted.sure,
            healthy_at=data.clocks[TIME].axis(data.values[TIME]),
            kept={"seconds": data.values[TIME]},
        ),
    )
