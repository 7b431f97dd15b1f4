"""What the study found: the model, the numbers and the sentences."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from hydroml.arrays import Array
from hydroml.errors import Message, message
from hydroml.journal import note
from hydroml.physics import similitude
from hydroml.report.findings import Findings, amount, between, named_amounts
from hydroml.report.parts import Listing
from hydroml.selection.importance import permutation_importance
from hydroml.selection.leaderboard import Leaderboard
from hydroml.studies.contract import ModelSpec, Outcome, Port
from hydroml.studies.load_zones import LoadZone, zone_rows, zones_card, zones_listing
from hydroml.studies.operating_point import plots
from hydroml.studies.operating_point.budget import BUDGETED, Budget, combined, load_line
from hydroml.studies.operating_point.config import OperatingPointConfig
from hydroml.studies.operating_point.data import CURVE, INPUTS, WITH_INTERVAL, Prototype
from hydroml.studies.operating_point.evaluation import SCORED, spread_of
from hydroml.studies.operating_point.hill import Hill
from hydroml.studies.operating_point.model import PrototypeChartModule
from hydroml.studies.operating_point.selection import PUBLISHED, FittedChart
from hydroml.studies.operating_point.track import Track, Validation
from hydroml.studies.out_of_fold import OutOfFoldRecord
from hydroml.studies.surfaces.peak import highest_point
from hydroml_serve.monitoring.rules.zones import is_avoided


def outcome(config: OperatingPointConfig, data: Prototype, fitted: FittedChart) -> Outcome:
    chart, machine = fitted.chart, config.machine
    in_python = PrototypeChartModule(chart, data.calibration, exported=False)
    best, on_edge = _best_point(config, data, fitted)
    track = Track.of(data.site, config.control, in_python) if data.site else None
    hill = Hill.of(chart, data, best, track)
    for name in hill.empty_zones():
        note("zone_outside", zone=name, axes=" and ".join(config.zones[name].axes))

    at_best = np.array([[best[name] for name in INPUTS]])
    head = _usual_head(data, track, best)
    line = load_line(chart, head)
    line = line if len(line) else at_best
    budget = Budget.of(config, data, chart, float(line[:, 1].max()))
    uncertainty = _uncertainty(budget, at_best)
    validation = Validation.of(track, budget) if track else None

    head_errors = {
        name: spread_of(fitted.errors[name]["head"])
        for name in (fitted.winner, PUBLISHED)
        if name in fitted.errors
    }
    results: dict[str, Any] = {
        "best_point": best,
        "best_point_on_edge": on_edge,
        "points": len(data),
        "gravity": machine.local_gravity(),
        "density": machine.water_density(),
        "head_error": head_errors,
        "coverage": {name: interval.coverage for name, interval in chart.intervals.on.items()},
        "uncertainty": uncertainty,
    }
    if fitted.between:
        results["head_error_between_openings"] = fitted.between.head_error()
    pictures = [*hill.plots(), plots.budget_plot(budget, line, head), *plots.fit_plots(fitted, data)]
    listings = [_budget_listing(uncertainty), _held_out(data, fitted)]
    zones = _load_zones(config, hill)
    results["load_zones"] = zone_rows(zones)
    listings += zones_listing(zones)
    if track:
        results["site"] = track.results()
        listings.append(track.listing())
    if validation:
        results["validation"] = validation.results()
        pictures.insert(2, plots.validation_plot(validation))
    if calibration := data.calibration:
        results["stroke"] = {
            "degree": calibration.curve.degree(),
            "standard_error": calibration.standard_error,
        }
        pictures.append(plots.calibration_plot(calibration))
    return Outcome(
        leaderboard=Leaderboard.of(
            [fitted.selection], data.rows, partial(plots.candidate_plots, fitted, data)
        ),
        models=[_model(config, data, fitted, in_python, zones)],
        importance=permutation_importance(fitted.selection, SCORED),
        results=results,
        findings=Findings(
            _answer(config, data, results, head, chart.state(line)), _reliability(fitted, results, validation)
        ),
        plots=pictures,
        listings=listings,
        metrics={"coverage": chart.intervals.on["head"].coverage},
        record=_record(config, data, fitted),
    )


def _record(config: OperatingPointConfig, data: Prototype, fitted: FittedChart) -> OutOfFoldRecord:
    cases = {name: data.values[name] for name in (*INPUTS, *WITH_INTERVAL[:3])}
    if data.calibration:
        cases["stroke"] = data.calibration.stroke_at(cases["opening"])
    errors = {name: -np.log1p(fitted.errors[fitted.winner][name] / 100) for name in WITH_INTERVAL[:3]}
    return fitted.problem.record(cases, errors, relative=True, axes=INPUTS)


def _best_point(
    config: OperatingPointConfig, data: Prototype, fitted: FittedChart
) -> tuple[dict[str, float], bool]:
    chart = fitted.chart
    top, on_edge = highest_point(
        lambda coordinates: chart.state(chart.points(coordinates))["efficiency"],
        chart.region,
        fitted.problem.points,
    )
    if on_edge:
        note("best_on_edge", name="efficiency")
    state = chart.state(chart.points(top[None]))
    if data.calibration:
        state = {"stroke": data.calibration.stroke_at(state["opening"])} | state
    gravity = config.machine.local_gravity()
    state["n11"], state["q11"] = similitude.to_unit_quantities(state["n_ed"], state["q_ed"], gravity)
    return {name: float(values[0]) for name, values in state.items()}, on_edge


def _usual_head(data: Prototype, track: Track | None, best: Mapping[str, float]) -> float:
    """That of the site, or else of the best point. At the chart's rim, too few openings would have it."""
    head = np.median(track.inside("head")) if track and track.rows["in_domain"].any() else best["head"]
    return float(np.clip(head, *np.quantile(data.values["head"], [0.1, 0.9])))


def _uncertainty(budget: Budget, point: Array) -> dict[str, dict[str, float]]:
    estimated, direct = budget.estimated(point), budget.direct(point)
    return {
        name: {
            source: float(share[0])
            for source, share in (own | {"total": combined(own), "direct": combined(direct[name])}).items()
        }
        for name, own in estimated.items()
    }


def _answer(
    config: OperatingPointConfig,
    data: Prototype,
    results: Mapping[str, Any],
    head: float,
    along: Mapping[str, Array],
) -> list[Message]:
    """`along` is the unit's state along its range of load, at this usual `head`."""
    best, heads, powers = results["best_point"], data.values["head"], data.values["power"]
    place = {name: best[name] for name in dict.fromkeys(["power", "head", "discharge", config.control])}
    units = data.units | (data.calibration.data.units if data.calibration else {})
    value = f"{100 * best['efficiency']:.1f} %"
    found = [message("best_point", name="efficiency", value=value, place=named_amounts(place, units))]
    good = along["power"][along["efficiency"] >= along["efficiency"].max() - 0.01]
    if len(good) > 1:
        found.append(
            message("load_near_best", head=amount(head, "m"), loads=between(good.min(), good.max(), "MW"))
        )
    return [
        *found,
        message(
            "transposed",
            control=config.control,
            heads=between(heads.min(), heads.max(), "m"),
            powers=between(powers.min(), powers.max(), "MW"),
            name=config.name,
        ),
    ]


def _reliability(
    fitted: FittedChart, results: Mapping[str, Any], validation: Validation | None
) -> list[Message | str]:
    budget, errors = results["uncertainty"], results["head_error"]
    totals = {f"{name}_{key}": budget[name][key] for name in BUDGETED for key in ("total", "direct")}
    coverage = 100 * results["coverage"]["head"]
    found: list[Message | str] = [validation.finding()] if validation else []
    found += [
        message("budget_at_best", **totals),
        message("head_recovered", winner=fitted.winner, coverage=coverage, **errors[fitted.winner]),
    ]
    if PUBLISHED in errors and fitted.winner != PUBLISHED:
        found.append(message("head_as_published", **errors[PUBLISHED]))
    if fitted.between:
        found.append(message("head_between_openings", **results["head_error_between_openings"]))
    return [*found, fitted.problem.folds_finding()]


def _budget_listing(uncertainty: Mapping[str, Mapping[str, float]]) -> Listing:
    sources = list(uncertainty[BUDGETED[0]])
    columns: dict[str, list[Any]] = {"source": [plots.SOURCES[source] for source in sources]}
    columns |= {
        f"{name} [%]": [round(own[source], 3) for source in sources] for name, own in uncertainty.items()
    }
    return Listing("uncertainty", "The uncertainty at the best point, by source.", columns)


def _held_out(data: Prototype, fitted: FittedChart) -> Listing:
    columns = {name: data.values[name].tolist() for name in (*INPUTS, *WITH_INTERVAL)}
    columns |= {"fold": fitted.problem.split.folds.tolist(), "scored": fitted.problem.split.scored.tolist()}
    for candidate, result in fitted.selection.results.items():
        columns |= {
            f"{name}.{candidate}": result.fit.held_out[:, k].tolist() for k, name in enumerate(WITH_INTERVAL)
        }
    return Listing("held-out", "Each point's prediction while it was held out.", columns, shown=False)


def _load_zones(config: OperatingPointConfig, hill: Hill) -> list[LoadZone]:
    head, power = hill.state["head"], hill.state["power"]
    return [
        LoadZone.from_grid(
            name, head, power, depth, hill.depth >= 0, avoid=is_avoided(name, dict(config.zones[name]))
        )
        for name, depth in hill.zones.items()
    ]


def _model(
    config: OperatingPointConfig,
    data: Prototype,
    fitted: FittedChart,
    in_python: PrototypeChartModule,
    loads: Sequence[LoadZone],
) -> ModelSpec:
    examples = {name: data.values[name] for name in INPUTS}
    units, headers = dict(data.units), dict(data.columns)
    if data.calibration:
        examples["stroke"] = data.calibration.stroke_at(examples["opening"])
        units["stroke"], headers["stroke"] = (
            data.calibration.data.units["stroke"],
            data.calibration.data.columns["stroke"],
        )
    # A table that is given to the model later comes from the plant, not from the test rig.
    headers |= data.site.columns if data.site else {}
    ranges = {
        name: (float(v.min()), float(v.max()))
        for name, v in (data.values | examples).items()
        if name != CURVE
    }
    inputs = [config.control, "power"]
    zones = {name: zone.model_dump(mode="json", exclude_none=True) for name, zone in config.zones.items()}
    return ModelSpec(
        PrototypeChartModule(fitted.chart, data.calibration, exported=True),
        inputs=[Port(name, units[name], headers.get(name), ranges[name]) for name in inputs],
        outputs=[
            Port(name, units.get(name.removesuffix("_low").removesuffix("_high")), range=ranges.get(name))
            for name in in_python.outputs
        ],
        examples=[examples[name] for name in inputs],
        reference=in_python.answers,
        card={"zones": zones} | zones_card(loads),
    )
