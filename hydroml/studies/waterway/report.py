"""A finished diagnosis as the outcome of a study."""

from collections.abc import Sequence
from typing import Any

from hydroml.report.findings import rounded
from hydroml.report.parts import Listing, spaced
from hydroml.report.visits import Trend
from hydroml.selection.leaderboard import CandidateResult, Leaderboard
from hydroml.studies.contract import Outcome
from hydroml.studies.waterway import sentences
from hydroml.studies.waterway.diagnosis import Diagnosis
from hydroml.studies.waterway.plots import plots

RUNS, SHOWN = 5, 10  # hypotheses that get a run of their own, and a row in the report


def outcome(diagnosis: Diagnosis) -> Outcome:
    results, verdict, tracker = diagnosis.results(), diagnosis.verdict, diagnosis.tracker
    ranking, parameters = results["ranking"], diagnosis.waterway.parameters
    hypotheses = [
        CandidateResult(
            row["hypothesis"],
            {"probability": row["probability"]}
            | {k: row[k] for k in ("estimate", "std") if isinstance(row[k], float)},
        )
        for row in ranking[:RUNS]
    ]
    # Estimates beside a hypothesis that does not fit would only bend the trend.
    trends = [
        Trend(p.name, p.unit, p.normal + change, deviation, p.normal)
        for k, (change, deviation) in (verdict.each_parameter() if verdict.fits else {}).items()
        for p in [parameters[k]]
    ]
    results["parameters"] = {t.name: {"value": t.value, "std": t.std, "normal": t.normal} for t in trends}
    results["drifts"] = verdict.drifts.records(tracker) if verdict.drifts else []
    return Outcome(
        leaderboard=Leaderboard(
            "probability",
            hypotheses,
            ranking[0]["hypothesis"]
            if verdict.fits and (not verdict.tie or verdict.only_gains_tie)
            else None,
        ),
        models=[],
        results=results,
        findings=diagnosis.findings(results),
        plots=plots(diagnosis),
        listings=_listings(diagnosis, results),
        metrics={"samples_used": tracker.taken}
        | ({"power_loss": results["power_loss"]} if verdict.fits else {}),
        trends=trends,
        as_of=tracker.steps[-1].sample.time if diagnosis.clock.dated else None,
    )


def _listings(diagnosis: Diagnosis, results: dict[str, Any]) -> list[Listing]:
    verdict, parameters, ranking = diagnosis.verdict, diagnosis.waterway.parameters, results["ranking"]
    top, sensors = verdict.order[:SHOWN], results["sensors"]
    leaders: dict[str, Sequence[object]] = {
        "hypothesis": [row["hypothesis"] for row in ranking[:SHOWN]],
        "probability": [round(row["probability"], 4) for row in ranking[:SHOWN]],
        "change": [sentences.sizes_of(verdict, k) for k in top],
        "costs [MW]": [rounded(verdict.power_loss(k)) for k in top],
        "fits the readings": [row["fits"] for row in ranking[:SHOWN]],
    }
    tolerances: dict[str, Sequence[object]] = {
        "parameter": diagnosis.waterway.names,
        "normal": [p.normal for p in parameters],
        "unit": [p.unit.replace("1", "") if p.kind != "bias" else p.unit for p in parameters],
        "smallest change that shows": [
            "none" if unseen else sentences.amount(p, tolerance)
            for p, unseen, tolerance in zip(parameters, verdict.unseen, verdict.tolerances, strict=True)
        ],
    }
    flaws = [{"sensor": name} | own for name, own in sensors.items()]
    flawed = any(any(own.values()) for own in sensors.values())
    return [
        Listing("leaderboard", "The most likely hypotheses.", leaders, leads=True),
        *Listing.of_rows("stretches", "The steady stretches.", results["stretches"], spaced),
        *Listing.of_rows("left-out", "Readings that were left out.", flaws, spaced, flawed),
        Listing(
            "tolerances",
            "The smallest change in each parameter that this log would show (five standard deviations). "
            "To find out which parameter has changed, the change may need to be several times as large.",
            tolerances,
        ),
        *Listing.of_rows("ranking", "Every hypothesis.", ranking, spaced, shown=False),
    ]
