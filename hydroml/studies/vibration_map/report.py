"""Says what the maps show, and describes the model to export."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from hydroml.errors import message
from hydroml.intake.times.clock import usual_step
from hydroml.journal import note
from hydroml.report.findings import Findings, between
from hydroml.report.parts import Listing, after_number, labelled
from hydroml.selection.leaderboard import Leaderboard
from hydroml.studies.contract import ModelSpec, Outcome, Port
from hydroml.studies.load_zones import zone_rows, zones_card, zones_listing
from hydroml.studies.logs import TIME, log_card
from hydroml.studies.vibration_map import masks
from hydroml.studies.vibration_map.config import ENDINGS, VibrationMapConfig
from hydroml.studies.vibration_map.data import STANDSTILL, Levels
from hydroml.studies.vibration_map.model import NO_LIMIT, NOT_MEASURED, MapsModule
from hydroml.studies.vibration_map.plots import MapPlots
from hydroml.studies.vibration_map.regions import Change, Grid, to_avoid
from hydroml.studies.vibration_map.scoring import out_of_fold_record
from hydroml.studies.vibration_map.selection import FittedMaps
from hydroml.studies.vibration_map.zones import load_zones
from hydroml_serve.monitoring.rule import MEASURED
from hydroml_serve.monitoring.rules.vibration import CARD

Entries = Sequence[Mapping[str, Any]]
TOLD = 3  # regions in the findings; the tables have all


def outcome(config: VibrationMapConfig, data: Levels, found: FittedMaps) -> Outcome:
    maps, points = found.maps, found.data.matrix(data.axes)
    grid = Grid.over(data.axes, points)
    avoided = {own.name: to_avoid(own, maps.region, grid, points) for own in maps.indicators}
    regions = [entry for _, entries in avoided.values() for entry in entries]
    change = Change.of(config, data)
    periods = _periods(change, data)
    changes = periods["regions"] if periods else []
    outputs: dict[str, dict[str, Any]] = {
        own.name: {
            "winner": (result := found.indicators[own.name]).selection.winner,
            "r2": result.selection.best.metrics["r2"],
            "rmse": result.selection.best.score.overall,
            "coverage": own.interval.coverage,
            "scatter": result.scatter,
            "warning_rise": result.rise(own.drift_limit),
        }
        for own in maps.indicators
    }
    main, model = maps.indicators[0], _model(config, found)
    zones = load_zones(maps, grid, data.units, {name: own[0] for name, own in avoided.items() if own[1]})
    results = {
        "regions": regions,
        "load_zones": zone_rows(zones or ()),
        "outputs": outputs,
        "checks": data.checks,
        "rows": len(found.data),
        "periods": periods,
    }
    return Outcome(
        leaderboard=Leaderboard.of(
            [own.selection for own in found.indicators.values()], found.data.rows, each="r2"
        ),
        models=[model if zones is None else replace(model, card={**model.card, **zones_card(zones)})],
        results=results,
        findings=_findings(config, data, found, results),
        plots=MapPlots(found, {name: pair[0] for name, pair in avoided.items()}, change).of_study(),
        listings=[
            *_region_listing(
                "regions-to-avoid", "The regions to avoid, each as the box around it.", regions, data
            ),
            *_region_listing(
                "changes", "The regions in which a level changed. 0.1 means 10 %.", changes, data
            ),
            *zones_listing(zones or ()),
            _r2_listing(found),
            _checks_listing(data),
        ],
        metrics={"coverage": main.interval.coverage},
        record=out_of_fold_record(found),
    )


def _findings(
    config: VibrationMapConfig, data: Levels, found: FittedMaps, results: Mapping[str, Any]
) -> Findings:
    outputs = results["outputs"]
    rises = ", ".join(f"{name} {100 * own['warning_rise']:.0f} %" for name, own in outputs.items())
    answer = [
        *_told_regions(results["regions"], data),
        *_told_changes(results["periods"], data),
        message("watch_the_levels", name=config.name, rises=rises).text,
    ]
    reliability = [
        *(
            message("indicator_map", name=name, covered=100 * own["coverage"], **own)
            for name, own in outputs.items()
        ),
        message(
            "blocks_of_time",
            folds=found.split.count,
            scored=int(found.split.scored.sum()),
            rows=len(found.data),
            every=config.false_warning_every,
        ),
    ]
    return Findings(answer, reliability)


def _periods(change: Change | None, data: Levels) -> dict[str, Any] | None:
    grid = Grid.over(data.axes, data.matrix(data.axes))
    if change is None or not (change.depth(grid.nodes) >= 0).any():
        note("periods_apart")
        return None
    summaries = {name: change.summary(k, grid) for k, name in enumerate(data.indicators)}
    return {
        "reference": change.reference.span,
        "compared": change.compared.span,
        "median_change": {name: own["median"] for name, own in summaries.items()},
        "regions": [
            {"indicator": name} | entry for name, own in summaries.items() for entry in own["regions"]
        ],
    }


def _model(config: VibrationMapConfig, found: FittedMaps) -> ModelSpec:
    data, maps = found.data, found.maps
    outputs, watched = [], {}
    for own in maps.indicators:
        name, sound = own.name, data.take(np.isfinite(data.values[own.name]))
        outputs += [Port.of(sound, name), *(Port(name + end, data.units[name]) for end in ENDINGS[1:])]
        alarm, trip = (limit if limit < NO_LIMIT else None for limit in own.ceilings)
        watched[name] = {
            "alarm": alarm,
            "trip": trip,
            "warning_limit": own.drift_limit.limit,
            "memory": own.drift_limit.memory,
            "frozen_after": masks.frozen_after(sound.values[name]),
            "lowest": float(sound.values[name].min()),
        }
    standstill = data.rest and {"rule": asdict(data.rest), "port": None}
    if standstill and STANDSTILL in data.values:
        column = data.columns[STANDSTILL]
        standstill["port"] = {"name": STANDSTILL, "column": column.column, "unit": column.unit, "range": None}
    monitoring = {
        "indicators": watched,
        "standstill": standstill,
        "step": usual_step(data.values[TIME]) if data.clocks[TIME].dated else None,
        "signals": data.card,
    }
    measured = [Port(name + MEASURED, data.units[name], default=NOT_MEASURED) for name in watched]
    verdicts = [Port(f"{name}_verdict", needs=name + MEASURED) for name in watched]
    verdicts += [Port(level, needs=f"*{MEASURED}") for level in ("alarm", "trip")]
    # One, two and four times the real levels, so that the check of the export meets every verdict.
    raised = [np.nan_to_num(data.values[name]) * 2.0 ** (np.arange(len(data)) % 3) for name in watched]
    return ModelSpec(
        MapsModule(maps),
        inputs=[*(Port.of(data, name) for name in config.inputs), *measured],
        outputs=[*outputs, Port("in_domain"), *verdicts],
        examples=[*(data.values[name] for name in config.inputs), *raised],
        reference=maps.judged,
        card=log_card(config.time, config.data[0]) | {CARD: monitoring},
    )


def _where(entry: Mapping[str, Any], data: Levels) -> str:
    return " and ".join(
        f"{name} {between(low, high, data.units[name])}" for name, (low, high) in entry["ranges"].items()
    )


def _told_regions(regions: Entries, data: Levels) -> list[str]:
    worst = sorted(regions, key=lambda entry: (entry["basis"] != "limit", entry["threshold"] / entry["peak"]))
    told = [
        message(
            "region_over_limit" if e["basis"] == "limit" else "region_is_loud",
            where=_where(e, data),
            unit=after_number(data.units[e["indicator"]]),
            **e,
        ).text
        for e in worst[:TOLD]
    ]
    more = [message("more_regions", count=len(worst) - TOLD).text] * (len(worst) > TOLD)
    return told + more or [message("no_region_to_avoid").text]


def _told_changes(periods: Mapping[str, Any] | None, data: Levels) -> list[str]:
    if not periods:
        return []
    spans = {key: " to ".join(str(end)[:16] for end in periods[key]) for key in ("reference", "compared")}
    largest = sorted(periods["regions"], key=lambda entry: -abs(entry["change"]))[:TOLD]
    if not largest:
        return [message("nothing_changed", **spans).text]
    each = [
        message("level_changed", where=_where(entry, data), per_cent=100 * entry["change"], **entry).text
        for entry in largest
    ]
    return [message("periods_differ", changes="; ".join(each), **spans).text]


def _region_listing(name: str, caption: str, regions: Entries, data: Levels) -> list[Listing]:
    if not regions:
        return []
    columns: dict[str, Sequence[object]] = {"indicator": [entry["indicator"] for entry in regions]}
    for axis in data.axes:
        label = labelled(axis, data.units[axis])
        columns[f"{label} from"], columns[f"{label} to"] = zip(
            *(e["ranges"][axis] for e in regions), strict=True
        )
        columns[f"{label} at peak"] = [entry["peak_at"][axis] for entry in regions]
    for key in [key for key in regions[0] if key not in ("indicator", "ranges", "peak_at")]:
        columns[key.replace("_", " ")] = [entry[key] for entry in regions]
    return [Listing(name, caption, columns, leads=True)]


def _r2_listing(found: FittedMaps) -> Listing:
    each = [own.selection for own in found.indicators.values()]
    columns: dict[str, Sequence[object]] = {
        "indicator": list(found.indicators),
        "winner": [s.winner for s in each],
    }
    for name in dict.fromkeys(name for selection in each for name in selection.results):
        columns[name] = [round(s.metrics(name)["r2"], 4) if name in s.results else None for s in each]
    return Listing("r-squared", "R² of each candidate on held-out blocks of time.", columns)


def _checks_listing(data: Levels) -> Listing:
    checks, names = data.checks, list(data.checks["frozen"])
    counts = {
        key.replace("_", " "): [checks[key].get(name) for name in names]
        for key in ("out_of_range", "frozen", "outliers")
    }
    caption = (
        f"The values that were left out of the {checks['rows']} rows. "
        f"The {checks['standstill']} rows at standstill were left out too."
    )
    return Listing("checks", caption, {"quantity": names, **counts})
