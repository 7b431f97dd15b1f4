"""Says what was found: the cam points, the weighted figures, and the gain over another runner."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from hydroml.arrays import Array, Mask
from hydroml.errors import InputError, Message, message
from hydroml.journal import note
from hydroml.physics.water import hydraulic_power
from hydroml.report.findings import Findings, named_amounts
from hydroml.report.parts import Listing, after_number, labelled
from hydroml.selection.leaderboard import Leaderboard
from hydroml.studies.cam.advice import next_points
from hydroml.studies.cam.candidates import Runner
from hydroml.studies.cam.config import CamConfig
from hydroml.studies.cam.duty import Duty
from hydroml.studies.cam.model import build_models
from hydroml.studies.cam.plots import CamPlots
from hydroml.studies.cam.scoring import out_of_fold_record
from hydroml.studies.contract import Outcome

WEIGHTED = ("weighted_efficiency", "weighted_power", "yearly_energy")


def outcome(config: CamConfig, runner: Runner, other: Runner | None, duty: Duty | None) -> Outcome:
    surface, units = runner.efficiency, runner.campaign.data.units | {"power": "MW"}
    points, advice = _cam_points(config, runner), next_points(runner)
    mesh = runner.law.mesh
    top = mesh["efficiency"].argmax()
    best = {name: float(mesh[name].flat[top]) for name in units}
    in_efficiency, in_discharge = runner.departure()
    results: dict[str, Any] = {
        "best_point": best,
        "head_levels": [level.head for level in runner.campaign.levels],
        "cam_points": points,
        "next_points": [asdict(point) for point in advice],
    } | (_weighted(config, runner, duty) if duty else dict.fromkeys(WEIGHTED))
    edge = sum(point["on_edge"] for point in points)
    place = named_amounts({name: own for name, own in best.items() if name != "efficiency"}, units)
    answer = [
        message("best_point", name="efficiency", value=f"{100 * best['efficiency']:.1f} %", place=place)
    ]
    listings = []
    if duty:
        per_cent = 100 * results["weighted_efficiency"]
        answer.append(message("weighted_figures", **results, per_cent=per_cent, hours=duty.hours))
        listings.append(_duty_listing(duty, runner, other))
    if other:
        results["comparison"] = _compared(config, runner, other, duty, results)
        key = "runner_gain_weighted" if duty else "runner_gain"
        gains = {name: value for name, value in results["comparison"].items() if name.endswith("gain")}
        in_points = 100 * gains["weighted_efficiency_gain" if duty else "mean_efficiency_gain"]
        answer.append(message(key, file=other.campaign.data.files[0].name, points=in_points, **gains))
    in_units = {f"{name}_unit": after_number(units[name]) for name in ("blade", "opening")}
    answer += [
        message("export_the_cam", name=config.name),
        *(message("measure_next", **asdict(point), **in_units) for point in advice[:1]),
    ]
    reliability: list[Message | str] = [
        message("cam_found", count=len(points), levels=len(runner.curves), edge=edge),
        *(own.finding(units[own.name]) for own in (surface, runner.discharge)),
        surface.problem.folds_finding(),
        message("cam_departure", efficiency=100 * in_efficiency, discharge=100 * in_discharge),
    ]
    caption = "The points to measure next, the most useful first. Skip any that the machine cannot reach."

    def title(key: str) -> str:
        return labelled(key, units.get(key))

    listings += [
        *Listing.of_rows("next-points", caption, results["next_points"], title, leads=True),
        *Listing.of_rows("cam-points", "The best settings at each head level.", points, title, shown=False),
    ]
    plots = CamPlots(runner, other, duty, advice)
    return Outcome(
        leaderboard=Leaderboard.of(
            [surface.selection, runner.discharge.selection], runner.campaign.data.rows, plots.of_candidate
        ),
        models=build_models(runner),
        results=results,
        findings=Findings(answer, reliability),
        plots=plots.of_study(),
        listings=listings,
        metrics=surface.interval_metrics()
        | {"share_on_edge": edge / len(points)}
        | {name: results[name] for name in WEIGHTED if duty},
        record=out_of_fold_record(runner),
    )


def _cam_points(config: CamConfig, runner: Runner) -> list[dict[str, Any]]:
    names = "head", "discharge", "opening", "blade", "efficiency", "power", "on_edge"
    points = []
    for curve in runner.curves:
        head = curve.points[:, 2]
        power = (
            curve.efficiency * hydraulic_power(head, curve.discharge, config.density, config.gravity) / 1e6
        )
        columns = head, curve.discharge, curve.opening, curve.blade, curve.efficiency, power, curve.on_edge
        points += [
            dict(zip(names, row, strict=True)) for row in zip(*(c.tolist() for c in columns), strict=True)
        ]
    return points


def _efficiency(runner: Runner, head: Array, discharge: Array) -> tuple[Array, Mask]:
    """And whether each point is inside the valid region."""
    values = runner.law.on_cam(head, discharge)
    return values["efficiency"], runner.law.on_cam.guards_hold(values)


def _weighted(config: CamConfig, runner: Runner, duty: Duty) -> dict[str, float]:
    efficiency, inside = _efficiency(runner, duty.head, duty.discharge)
    tested, outside = runner.campaign.data.label, float(duty.weight[~inside].sum())
    if not inside.any():
        raise InputError(
            "duty_elsewhere", file=duty.label, tested=tested, head=duty.head[0], discharge=duty.discharge[0]
        )
    if outside:
        note("duty_outside", file=duty.label, tested=tested, count=int((~inside).sum()), share=outside)
    return duty.weighted(efficiency, config.density, config.gravity) | {"weight_outside": outside}


def _duty_listing(duty: Duty, runner: Runner, other: Runner | None) -> Listing:
    columns = {"head [m]": duty.head, "discharge [m3/s]": duty.discharge, "weight": duty.weight}
    for suffix, each in ("", runner), (", other runner", other):
        if each:
            answer: Any = _efficiency(each, duty.head, duty.discharge)
            columns |= {f"efficiency{suffix}": answer[0], f"in_domain{suffix}": answer[1]}
    listed = {title: column.tolist() for title, column in columns.items()}
    return Listing("weights", "The weighted operating points.", listed, len(duty.weight) <= 60)


def _compared(
    config: CamConfig, runner: Runner, other: Runner, duty: Duty | None, own: Mapping[str, Any]
) -> dict[str, float]:
    """The other runner's figures, and this one's gain over them."""
    mesh = {name: values.ravel() for name, values in runner.law.mesh.items()}
    theirs, shared = _efficiency(other, mesh["head"], mesh["discharge"])
    if not shared.any():
        raise InputError("runners_apart", file=other.campaign.data.label, tested=runner.campaign.data.label)
    found = {"mean_efficiency_gain": float((mesh["efficiency"] - theirs)[shared].mean())}
    if duty:
        found |= _weighted(config, other, duty)
        found |= {f"{name}_gain": own[name] - found[name] for name in WEIGHTED}
    return found
