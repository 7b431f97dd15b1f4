"""The operating guide as charts."""

from functools import partial
from itertools import cycle

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydroml.errors import message
from hydroml.learners.reduction.cells import evenly
from hydroml.report import charts
from hydroml.report.charts import BLUE, BROWN, GREY, INK, ORANGE, RED
from hydroml.report.findings import amount
from hydroml.report.labels import BACKING
from hydroml.report.parts import Plot, slug
from hydroml.studies.dispatch.curves import DispatchUnit
from hydroml.studies.dispatch.data import water_power
from hydroml.studies.dispatch.guide import Guide
from hydroml.studies.dispatch.hindsight import LoggedOperation
from hydroml.studies.dispatch.plant import FittedPlant

STEPS, SHOWN_ROWS = 110, 1500
FORBIDDEN = [(RED, "///"), (BROWN, "\\\\\\"), (ORANGE, "xx")]
WANTED = ["#1a7f37", "#8250df", "#bf3989"]


def study_plots(plant: FittedPlant, guide: Guide, operation: LoggedOperation | None) -> list[Plot]:
    each = [
        Plot(
            f"unit-{slug(own.name)}",
            message("unit_chart", unit=own.name).text,
            partial(_unit, own, k, operation),
            leads=True,
        )
        for k, own in enumerate(plant.by_power.machines)
    ]
    whole = Plot(
        "plant-efficiency", message("plant_chart").text, partial(_plant, guide, operation), (8.0, 7.4)
    )
    return [whole, *each]


def _plant(guide: Guide, operation: LoggedOperation | None, figure: Figure) -> None:
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    best = 100 * guide.efficiency(guide.best)
    if operation:
        rows = np.flatnonzero(operation.powers.sum(axis=1) > 0)
        rows = rows[evenly(len(rows), SHOWN_ROWS)]
        load, flow = operation.powers[rows].sum(axis=1), operation.discharges[rows].sum(axis=1)
        recorded = 100 * load / water_power(operation.gross[rows], flow).clip(1e-12)
        top.scatter(load, recorded, s=4, c=GREY, linewidths=0, label="recorded")
    if guide.free:
        top.plot(
            guide.loads, 100 * guide.efficiency(guide.free), "--", color=ORANGE, label="with no zone avoided"
        )
    top.plot(guide.loads, best, color=BLUE, linewidth=1.8, label="best split")
    for start in guide.starts()[1:]:
        top.axvline(start["from_mw"], color=INK, linewidth=0.6, linestyle=":")
        words = f"{start['units']} units from {amount(start['from_mw'], 'MW')}"
        place = top.get_xaxis_transform()
        top.text(
            start["from_mw"], 0.02, words, transform=place, rotation=90, ha="right", fontsize=8, bbox=BACKING
        )
    if np.isfinite(best).any():
        low, high = np.nanquantile(best, 0.03), np.nanmax(best)
        top.set_ylim(low - 0.4 * (high - low) - 1, high + 0.15 * (high - low) + 0.5)
    top.set(ylabel="plant efficiency [%]")
    figure.legend(*top.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    colours = colormaps["Paired" if len(guide.names) > 8 else "Set2"](np.arange(len(guide.names)))
    powers = guide.best.powers.T * guide.best.feasible
    bottom.stackplot(guide.loads, powers, labels=guide.names, colors=colours, step="mid", linewidth=0)
    bottom.set(xlabel="plant load [MW]", ylabel="each unit's power [MW]", xlim=(0, guide.loads[-1]))
    charts.legend_below(figure, bottom, 6)


def _unit(machine: DispatchUnit, k: int, operation: LoggedOperation | None, figure: Figure) -> None:
    axes, curve = figure.subplots(), machine.curve
    ends = np.array([machine.ends(at) for at in range(len(curve.heads))])
    low, high = max(curve.heads[0], machine.known[0] * 0.995), min(curve.heads[-1], machine.known[1] * 1.005)
    corners = np.array([[low, ends[:, 0].min()], [high, ends[:, 1].max()]])

    def depth(points: np.ndarray) -> np.ndarray:
        head, power = points.T
        least, most = (np.interp(head, curve.heads, own) for own in ends.T)
        sides = np.array([head - low, high - head, power - least, most - power])
        return (sides / np.ptp(corners, axis=0).repeat(2)[:, None]).min(axis=0)

    mesh = charts.PlotGrid.over(corners, depth, STEPS)
    efficiency = mesh.evaluate(
        lambda at: 100 * at[:, 1] / water_power(at[:, 0], curve.discharge(at[:, 1], at[:, 0]))
    )
    charts.iso_lines(axes, mesh, efficiency, charts.hill_levels(efficiency[mesh.depth >= 0]), filled=True)
    if operation and len(rows := np.flatnonzero(operation.powers[:, k] > 0)):
        rows = rows[evenly(len(rows), SHOWN_ROWS)]
        charts.measured_points(
            axes, np.column_stack([operation.heads[rows, k], operation.powers[rows, k]]), "recorded"
        )
    _zones(axes, machine, mesh)
    axes.set(xlabel="net head [m]", ylabel="power [MW]", title=f"{machine.name}: efficiency [%]")
    if axes.get_legend_handles_labels()[0]:
        charts.legend_below(figure, axes, 2)


def _zones(axes: Axes, machine: DispatchUnit, mesh: charts.PlotGrid) -> None:
    forbidden, wanted, powers = cycle(FORBIDDEN), cycle(WANTED), mesh.y[:, 0]
    for zone in machine.zones:
        depth = np.full(mesh.x.shape, -np.ptp(powers) / STEPS)
        for at, head in enumerate(mesh.x[0]):
            for low, high in machine.zone_at(zone, head):
                depth[:, at] = np.maximum(depth[:, at], np.minimum(powers - low, high - powers))
        if not (np.minimum(depth, mesh.depth) > 0).any():
            continue
        colour, hatch = next(forbidden) if zone.avoid else (next(wanted), None)
        if zone.avoid:
            shade = axes.contourf(mesh.x, mesh.y, depth, [0, np.inf], colors="none", hatches=[hatch])
            shade.set(edgecolor=colour, linewidth=1.2, clip_path=mesh.outline(axes))
            axes.fill([], [], facecolor="none", edgecolor=colour, hatch=hatch, label=f"avoid: {zone.name}")
        else:
            line = axes.contour(mesh.x, mesh.y, depth, [0], colors=colour, linewidths=2, linestyles="dashed")
            line.set_clip_path(mesh.outline(axes))
            axes.plot([], [], "--", color=colour, linewidth=2, label=f"wanted: {zone.name}")
