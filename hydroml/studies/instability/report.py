"""Makes the models of the winner, and says what was found."""

from typing import Any

import numpy as np
from scipy import stats

from hydroml.errors import message
from hydroml.intake.spec import Source
from hydroml.journal import note
from hydroml.report.findings import Findings, rounded
from hydroml.report.parts import Listing, spaced
from hydroml.selection.leaderboard import Leaderboard
from hydroml.selection.winner import Selection
from hydroml.studies.contract import ModelSpec, Outcome, Port
from hydroml.studies.instability.alarms import AlarmCounts, stable_hours
from hydroml.studies.instability.analysis import Approach, Changes
from hydroml.studies.instability.config import BASELINES, LEVEL, OUTPUTS, SLOWING, InstabilityConfig
from hydroml.studies.instability.model import FromIndicators, FromWaveform, WarningModel
from hydroml.studies.instability.plots import SurgePlots
from hydroml.studies.instability.runs import Runs
from hydroml.studies.instability.scoring import out_of_fold_record
from hydroml.studies.instability.selection import WarningResult
from hydroml.studies.logs import log_card

EXAMPLES = 48


def models(config: InstabilityConfig, data: Runs, selection: Selection[WarningResult]) -> list[ModelSpec]:
    """Where every run is a table, the main model takes indicators as its companion does."""
    best = selection.best
    release, fitted = best.threshold * (1 - config.hysteresis), best.fit.model
    others = [own.fit.model for name, own in selection.results.items() if name != SLOWING]
    room = max(own.index_model.memory for own in others)
    warning = WarningModel(data, fitted.scaling, fitted.to_torch(), best.threshold, release, room)
    history = Port("history", default=0.0)
    ranges = {"aui": (0.0, 1.0), "eti": (0.0, 100.0), "time_to_onset": (0.0, config.horizon)}
    outputs = [Port(name, unit, range=ranges.get(name)) for name, unit in OUTPUTS.items()]
    card: dict[str, Any] = {
        "window": config.window,
        "hop": data.hop,
        "horizon": config.horizon,
        "threshold": best.threshold,
        "release": release,
    }
    rows = data.matrix(data.names)[np.linspace(0, len(data) - 1, EXAMPLES).astype(int)]
    time = config.time or data.columns.get("time")
    tabular = log_card(time, Source(file=config.data[0].file))
    module = FromIndicators(warning)
    ports = [Port.of(data, name) for name in data.names]
    examples = [*rows.T, warning.histories(rows)]
    main, companion = (
        ModelSpec(module, [*ports, history], outputs, examples, module.reference, suffix, card | tabular)
        for suffix in ("", "-indicators")
    )
    if data.plan and data.waveforms is not None:
        raw = FromWaveform(warning, data.plan)
        examples = [data.waveforms, warning.histories(data.plan.measure(data.waveforms))]
        card |= {"plan": data.plan.as_card()}
        main = ModelSpec(raw, [Port("waveform"), history], outputs, examples, raw.reference, card=card)
    return [main, companion]


def _verdicts(tally: AlarmCounts) -> list[dict[str, Any]]:
    return [
        {
            "lead_time": float(lead) if lead else None,
            "missed": bool(missed),
            "false_alarms": int(false),
        }
        for lead, missed, false in zip(
            tally.lead[:, 0], tally.missed[:, 0], tally.false_alarms[:, 0], strict=True
        )
    ]


def _runs(data: Runs, selection: Selection[WarningResult], approach: Approach) -> list[dict[str, Any]]:
    result = selection.best
    found = _verdicts(result.held_out), _verdicts(result.published), approach.in_critical_area()
    return [
        {"file": run.name, "onset": run.onset, "onset_found": run.found}
        | own
        | {f"{key}_at_half": value for key, value in published.items()}
        | {"in_critical_area": share}
        for run, own, published, share in zip(data.runs, *found, strict=True)
    ]


def _ranking(data: Runs, changes: Changes) -> list[dict[str, Any]]:
    columns = {
        "effect": changes.typical(changes.effect, True),
        "effect_stable": changes.typical(changes.effect, False),
        "p": changes.typical(changes.p, True),
        "p_apart": changes.typical(changes.p_apart, True),
    }
    return [
        {"indicator": data.names[k]}
        | {key: float(values[k]) if np.isfinite(values[k]) else None for key, values in columns.items()}
        | {"runs_passed": int(changes.passes[k])}
        for k in changes.order
    ]


def _findings(
    name: str, data: Runs, selection: Selection[WarningResult], pictures: SurgePlots, results: dict[str, Any]
) -> Findings:
    winner, result = selection.winner, selection.best
    metrics, onsets, hours = result.metrics, int(result.held_out.unstable.sum()), results["stable_hours"]
    if metrics["missed"] or metrics["false_alarms"]:
        note("warning_fails", winner=winner, onsets=onsets, **metrics)
    if winner == LEVEL and selection.results.keys() - BASELINES:
        note("level_is_enough", indicator=result.fit.model.chosen["indicators"][0])
    else:
        selection.warn_if_weak()
    stable = f"{hours:.3g} h" if hours >= 1 else f"{3600 * hours:.0f} s"
    warned, sound = onsets - int(metrics["missed"]), not (metrics["missed"] or metrics["false_alarms"])
    answer = [
        message("warned", warned=warned, onsets=onsets, stable=stable, **metrics),
        message("act_on_the_alarm", name=name, seconds=rounded(metrics["shortest_lead"], 3))
        if sound
        else message("alarm_not_ready"),
    ]
    found = [
        message("runs_held_out", winner=winner, folds=selection.problem.split.count),
        message("threshold_set", release=results["release"], **metrics),
    ]
    if hours:
        bound = stats.gamma.ppf(0.95, metrics["false_alarms"] + 1) / hours
        found.append(message("false_alarm_bound", bound=bound))
    found += [
        message("rival_warned", name=rival, **selection.results[rival].metrics)
        for rival in ("network", LEVEL, SLOWING)
        if rival != winner and rival in selection.results
    ]
    changes, pca = pictures.changes, pictures.approach.pca
    if changes.unstable.any():
        names = ", ".join(row["indicator"] for row in results["ranking"][:3])
        count = int(np.sum(changes.passes == len(changes.unstable)))
        found.append(message("indicators_ranked", names=names, count=count, total=len(data.names)))
    if shares := [run["in_critical_area"] for run in results["runs"] if run["onset"] is None]:
        share = 100 * pca.shares_[: pca.count_].sum()
        found.append(message("critical_area", count=pca.count_, share=share, inside=100 * np.mean(shares)))
    return Findings(answer, found)


def _listings(data: Runs, selection: Selection[WarningResult], results: dict[str, Any]) -> list[Listing]:
    def verdict(run: dict[str, Any]) -> str:
        lead = ["missed"] if run["missed"] else [f"{run['lead_time']:.3g} s"] if run["lead_time"] else []
        return ", ".join(lead + [f"{run['false_alarms']} false"] * bool(run["false_alarms"])) or "quiet"

    runs: dict[str, Any] = {
        "run": [run.name for run in data.runs],
        "onset [s]": [run.onset for run in data.runs],
    }
    titles = {"p_apart": "p without overlap", "effect_stable": "effect in stable runs"}
    ranking, loadings = results["ranking"], np.array(list(results["loadings"].values())).T
    return [
        Listing(
            "runs",
            "How early each candidate warned in each run that it had not seen. Quiet means no false alarm.",
            runs
            | {n: list(map(verdict, _verdicts(selection.results[n].held_out))) for n in selection.ranked},
        ),
        *Listing.of_rows(
            "ranking",
            "Each indicator's change before an onset, as medians over the runs. Overlapping windows make the "
            "paper's p too small. A run is passed if p < 0.05 before an onset, or p ≥ 0.05 in a stable run.",
            ranking,
            lambda key: titles.get(key, spaced(key)),
        ),
        Listing(
            "loadings",
            "The loadings of the components that Kaiser's rule keeps.",
            {"indicator": data.names} | {f"PC{k + 1}": row.tolist() for k, row in enumerate(loadings)},
            shown=False,
        ),
    ]


def outcome(config: InstabilityConfig, data: Runs, selection: Selection[WarningResult]) -> Outcome:
    changes, approach = Changes.of(data), Approach.of(data, selection.best.fit.model.scaling, config.seed)
    pictures = SurgePlots(data, selection, changes, approach, approach.own_maps(config.seed))
    made = models(config, data, selection)
    results = {
        "runs": _runs(data, selection, approach),
        "threshold": made[0].card["threshold"],
        "release": made[0].card["release"],
        "stable_hours": stable_hours(data.runs, data.hop),
        "ranking": _ranking(data, changes),
        "eigenvalues": approach.pca.eigenvalues_.tolist(),
        "loadings": dict(zip(data.names, approach.pca.loadings_.tolist(), strict=True)),
    }
    best, folds = selection.best, selection.problem.split.folds
    return Outcome(
        leaderboard=Leaderboard.of([selection], None, pictures.of_candidate),
        models=made,
        results=results,
        findings=_findings(config.name, data, selection, pictures, results),
        plots=pictures.of_study(),
        listings=_listings(data, selection, results),
        record=out_of_fold_record(data, best.auis, folds, best.thresholds, config.hysteresis),
    )
