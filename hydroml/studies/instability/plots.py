"""The pictures of an instability study."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.spatial import ConvexHull

from hydroml.arrays import Array
from hydroml.learners.reduction.som import SelfOrganisingMap
from hydroml.report import components, som
from hydroml.report.charts import BLUE, GREY, INK, RED, legend_below
from hydroml.report.parts import Plot
from hydroml.selection.winner import Selection
from hydroml.studies.instability.alarms import PUBLISHED, THRESHOLDS
from hydroml.studies.instability.analysis import SPAN, Approach, Changes
from hydroml.studies.instability.runs import AFTER, REACH, Runs
from hydroml.studies.instability.selection import WarningResult

MOST_POINTS, MOST_INDICATORS, PATH_STEPS, MAPS_IN_PLOT = 3000, 40, 40, 30


def _tiles(axes: Axes, positions: Array, titles: Sequence[str], across: int) -> list[Array]:
    """The nodes of several maps on one pair of axes, which is far quicker to draw than one for each."""
    size = positions.max(axis=0)
    places = []
    for index, title in enumerate(titles):
        places.append(positions + (size + np.array([2.0, 3.2])) * [index % across, -(index // across)])
        short = title if len(title) <= 24 else "…" + title[-23:]
        x, y = places[-1][0] + size * [0.5, 1]
        axes.text(x, y + 0.9, short, ha="center", fontsize=8)
    return places


@dataclass(frozen=True)
class SurgePlots:
    data: Runs
    selection: Selection[WarningResult]
    changes: Changes
    approach: Approach
    own_maps: dict[str, SelfOrganisingMap]

    def of_candidate(self, name: str) -> list[Plot]:
        caption = (
            f"The instability index (AUI) by {name}, in runs that it had not seen. It should rise "
            "from 0 to 1 before each onset, and stay below the alarm line in stable runs."
        )
        return [Plot("aui", caption, partial(SurgePlots.index, self, name), (9.0, 4.4))]

    def of_study(self) -> list[Plot]:
        count = len(self.data.runs)
        plots = [
            *self.of_candidate(self.selection.winner),
            Plot(
                "warnings",
                "Each onset's lead time, with the median. Beside it, the winner at other thresholds.",
                self.warnings,
                (9.0, 4.0),
            ),
            Plot(
                "ranking",
                "How much each indicator changes between the last two quarters of the horizon, in standard "
                "deviations. A dot is one run, and a diamond is the median.",
                self.ranking,
                (7.0, 1.6 + 0.17 * min(len(self.data.names), MOST_INDICATORS)),
            ),
            Plot(
                "components",
                f"Principal components of the last {SPAN:g} horizons of each run. The critical area encloses "
                "the last half of the horizon before the onsets.",
                self.components,
                (10.0, 4.0),
            ),
        ]
        for start in range(0, count, MAPS_IN_PLOT):
            some = range(start, min(count, start + MAPS_IN_PLOT))
            plots.append(
                Plot(
                    "paths" + (f"-{start // MAPS_IN_PLOT + 1}" if start else ""),
                    "Each run's path on one self-organising map. The darker a node, the closer to an onset "
                    "its windows are.",
                    lambda figure, some=some: self.paths(figure, some),  # type: ignore[misc]
                    (9.0, 0.9 + 1.65 * math.ceil(len(some) / 5)),
                )
            )
        caption = (
            "For some runs, a map of the windows at the start and at the end of the approach. A dark ridge "
            "across it says that the machine changed in between."
        )
        return plots + [Plot("u-matrices", caption, self.u_matrices, (8.0, 4.8))] * bool(self.own_maps)

    def index(self, name: str, figure: Figure) -> None:
        result, horizon = self.selection.results[name], self.data.runs[0].horizon
        rising, stable = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
        for run, aui in zip(self.data.runs, result.auis, strict=True):
            calm = run.onset is None
            x = run.time - run.time[0] if calm else run.countdown
            lines = [np.column_stack([x[part], aui[part]]) for part in run.parts]
            style = {"colors": BLUE if calm else RED, "linewidths": 0.7, "alpha": 0.6}
            (stable if calm else rising).add_collection(LineCollection(lines, **style))  # type: ignore[arg-type]
        first = max(min(run.countdown[0] for run in self.data.runs if run.onset is not None), -2 * horizon)
        corners = np.array([-2 * REACH, -1, 0, AFTER]) * horizon
        rising.plot(corners, [0, 0, 1, 1], color=INK, linewidth=1.4, label="the index as defined")
        stable.autoscale_view()
        for axes in rising, stable:
            axes.axhline(
                result.threshold, color=INK, linestyle="--", lw=1, label=f"alarm, {result.threshold:.2f}"
            )
            axes.axhline(PUBLISHED, color=GREY, linestyle=":", label="0.5, as published")
        rising.set(xlim=(first, AFTER * horizon), ylim=(-0.02, 1.02), xlabel="time from the onset [s]")
        rising.set(ylabel="AUI", title="Runs with an onset")
        stable.set(xlabel="time [s]", title="Stable runs")
        figure.suptitle(name)
        legend_below(figure, rising)

    def warnings(self, figure: Figure) -> None:
        leads, sweep = figure.subplots(1, 2)
        labels = []
        for row, name in enumerate(self.selection.ranked):
            result = self.selection.results[name]
            own = result.held_out.lead[result.held_out.unstable, 0]
            colour = BLUE if name == self.selection.winner else GREY
            leads.scatter(own, row + np.linspace(-0.2, 0.2, len(own)), s=14, c=np.where(own, colour, RED))
            leads.vlines(np.median(own), row - 0.35, row + 0.35, color=INK)
            labels.append("{}\n{missed:.0f} missed, {false_alarms:.0f} false".format(name, **result.metrics))
        leads.set_yticks(range(len(labels)), labels, fontsize=8)
        leads.set(xlabel="lead time [s]", ylim=(len(labels) - 0.5, -0.5))
        leads.grid(axis="y", visible=False)

        result = self.selection.best
        sweep.plot(THRESHOLDS, np.median(result.sweep.lead[result.sweep.unstable], axis=0), color=BLUE)
        sweep.axvline(result.threshold, color=INK, linestyle="--", linewidth=1)
        sweep.set(xlabel="threshold", xlim=(0, 1), ylim=(0, None))
        sweep.set_ylabel("median lead time [s]", color=BLUE)
        counts = sweep.twinx()
        counts.plot(THRESHOLDS, result.sweep.false_alarms.sum(axis=0), color=GREY, label="false alarms")
        counts.plot(THRESHOLDS, result.sweep.missed.sum(axis=0), color=RED, label="missed onsets")
        counts.set(ylabel="count", ylim=(0, None))
        counts.yaxis.set_major_locator(MaxNLocator(integer=True))
        counts.grid(visible=False)
        counts.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, borderaxespad=0)

    def ranking(self, figure: Figure) -> None:
        axes, changes = figure.subplots(), self.changes
        order = changes.order[:MOST_INDICATORS]
        for unstable, colour, label in (False, BLUE, "stable runs"), (True, RED, "before an onset"):
            own, rows = changes.effect[changes.unstable == unstable][:, order], np.arange(len(order))
            axes.plot(own.ravel(), np.tile(rows, len(own)), ".", color=colour, alpha=0.3, markersize=4)
            median = changes.typical(changes.effect, unstable)[order]
            axes.plot(median, rows, "D", color=colour, markersize=4.5, label=label)
        axes.axvline(0, color=INK, linewidth=0.8)
        axes.set_yticks(range(len(order)), [self.data.names[k] for k in order], fontsize=7.5)
        axes.set(xlabel="effect size (Cohen's d)", ylim=(len(order) - 0.5, -0.5))
        legend_below(figure, axes)

    def components(self, figure: Figure) -> None:
        approach = self.approach
        others = range(1, approach.late.shape[1])
        scree, *planes = figure.subplots(1, 1 + len(others), squeeze=False)[0]
        components.scree(scree, approach.pca.eigenvalues_, approach.pca.count_)
        scree.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        target = np.concatenate([run.target for run in approach.runs])
        unstable = np.concatenate([np.isfinite(run.left) for run in approach.runs])
        step = len(target) // MOST_POINTS + 1
        scores, target, unstable = np.vstack(approach.scores)[::step], target[::step], unstable[::step]
        for axes, other in zip(planes, others, strict=True):
            components.scores(axes, {"stable runs": scores[~unstable]}, approach.pca.shares_, (0, other))
            x, y = scores[unstable][:, [0, other]].T
            marks = axes.scatter(x, y, s=7, c=target[unstable], cmap="autumn_r", lw=0, rasterized=True)
            late = approach.late[:, [0, other]]
            corners = late[ConvexHull(late, qhull_options="QJ").vertices]
            axes.fill(*corners.T, fill=False, edgecolor=INK, linewidth=1.3, label="critical area")
        if planes:
            figure.colorbar(marks, ax=planes[-1], label="AUI as defined, in runs with an onset")
            legend_below(figure, planes[0])

    def paths(self, figure: Figure, some: range) -> None:
        axes, approach, lattice = figure.subplots(), self.approach, self.approach.som
        nodes = [lattice.predict(z) for z in approach.z]
        target = np.concatenate([run.target for run in approach.runs])
        shade = np.bincount(np.concatenate(nodes), target, len(lattice.hits_)) / lattice.hits_.clip(1)
        order = np.argsort([run.onset is None for run in approach.runs], kind="stable")[some]
        runs = [approach.runs[k] for k in order]
        titles = [run.name + " (stable)" * (run.onset is None) for run in runs]
        places = _tiles(axes, lattice.positions_, titles, 5)
        shades = np.tile(shade, len(places))
        som.cells(axes, np.vstack(places), array=shades, cmap="Greys", clim=(-0.15, 1.4), linewidths=0)
        random, legs, times = np.random.default_rng(0), [], []
        for k, run, place in zip(order, runs, places, strict=True):
            rows = np.linspace(0, len(run.time) - 1, min(PATH_STEPS, len(run.time))).astype(int)
            legs.append(place[nodes[k][rows]] + random.uniform(-0.25, 0.25, (len(rows), 2)))
            times.append(run.countdown[rows])
        axes.add_collection(LineCollection(legs, colors=INK, linewidths=0.4, alpha=0.5))
        x, y = np.vstack(legs).T
        marks = axes.scatter(x, y, c=np.concatenate(times), s=10, cmap="plasma", lw=0, zorder=3)
        label = "time from the onset, or from the end of a stable run [s]"
        figure.colorbar(marks, ax=axes, label=label, location="bottom", shrink=0.5, aspect=35)

    def u_matrices(self, figure: Figure) -> None:
        axes, maps = figure.subplots(), list(self.own_maps.values())
        places = _tiles(axes, maps[0].positions_, list(self.own_maps), 3)
        neighbours = np.vstack([own.neighbours_ + k * len(own.hits_) for k, own in enumerate(maps)])
        som.u_matrix(axes, np.vstack(places), neighbours, np.concatenate([own.distances_ for own in maps]))
