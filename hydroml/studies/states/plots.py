"""The pictures of a machine's states."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from hydroml.intake.dataset import Dataset
from hydroml.intake.times.clock import Clock
from hydroml.report import charts, components, som
from hydroml.report.parts import Plot, labelled
from hydroml.studies.logs import TIME
from hydroml.studies.states.candidates import SHIFTS
from hydroml.studies.states.model import StatesModel

MOST_PLANES, MOST_ROWS = 32, 6000


@dataclass(frozen=True)
class StatePlots:
    fitted: StatesModel
    data: Dataset
    names: list[str]

    def of_study(self) -> list[Plot]:
        planes = som.planes_size(min(len(self.names), MOST_PLANES))
        tall = float(np.clip(1.2 + 0.22 * len(self.names), 3.8, 10))
        return [
            Plot(
                "clusters",
                "The states on the map, and the path through them. Grey nodes have no rows.",
                self.clusters,
                (9.0, 5.2),
            ),
            Plot(
                "timeline",
                "The state of each healthy row, and its novelty in a model that did not learn from it. "
                "Single rows above the line are expected.",
                self.timeline,
                (9.0, 5.0),
            ),
            Plot(
                "scree", "The variance of each principal component. Blue ones are kept.", self.scree, (7, 3.8)
            ),
            Plot(
                "loadings",
                "The correlation of each input with each kept component.",
                self.loadings,
                (7, tall),
            ),
            Plot("scores", "The rows in the first principal components.", self.scores, (9.0, 4.6)),
            Plot(
                "u-matrix",
                "Dark ridges separate the states. Light areas are their centres.",
                self.u_matrix,
                (6.4, 4.8),
            ),
            Plot("hit-map", "The rows that are nearest to each node.", self.hit_map, (6.4, 4.8)),
            Plot(
                "component-planes",
                "The inputs over the map. Those with the same pattern move together.",
                self.planes,
                planes,
            ),
            Plot(
                "candidates",
                "The share of made-up faults that each candidate missed, at the same rate of false alarms. "
                "Lower is better.",
                self.candidates,
                (9.0, 4.3),
            ),
        ]

    def _colours(self, states: np.ndarray) -> np.ndarray:
        table = [(0.93, 0.94, 0.95, 1.0), *map(components.group_colour, range(self.fitted.clustering.count))]
        return np.array(table)[states]

    def clusters(self, figure: Figure) -> None:
        clustering, (left, right) = self.fitted.clustering, figure.subplots(1, 2)
        positions, colours = clustering.som.positions_, self._colours(clustering.node_states)
        som.cells(left, positions, facecolors=colours)
        states = np.arange(1, clustering.count + 1)
        marks = [
            Patch(color=c, label=f"state {k}") for k, c in zip(states, self._colours(states), strict=True)
        ]
        left.legend(handles=marks, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4)
        som.cells(right, positions, facecolors=colours, alpha=0.25)
        elapsed, label = self.data.values[TIME] - self.data.values[TIME][0], "row"
        if clock := self.data.clocks.get(TIME):
            steps = (86_400, "days"), (3600, "hours"), (60, "minutes"), (1, "seconds")
            size, unit = next((s, u) for s, u in steps if elapsed[-1] >= 3 * s or s == 1)
            size, unit = (size, unit) if clock.dated else (clock.scale, "time")  # type: ignore[assignment]
            elapsed, label = elapsed / size, f"{unit} from the start"
        som.path(right, positions, clustering.som.predict(clustering.healthy.z), elapsed, label)
        left.set_anchor(right.get_anchor())
        left.set_title("States")
        right.set_title("Path")

    def timeline(self, figure: Figure) -> None:
        clustering, rows = self.fitted.clustering, slice(None, None, len(self.data) // MOST_ROWS + 1)
        times = self.data.clocks.get(TIME, Clock()).axis(self.data.values[TIME][rows])
        states, colours = clustering.healthy.groups[rows], self._colours(clustering.healthy.groups[rows])
        top, bottom = figure.subplots(2, sharex=True, height_ratios=(1, 2))
        top.step(times, states, where="post", color=charts.GREY, linewidth=0.6)
        top.scatter(times, states, s=14, c=colours, marker="s", linewidths=0, rasterized=True, zorder=3)
        top.set(ylabel="state", yticks=range(1, clustering.count + 1), ylim=(0.5, clustering.count + 0.5))
        bottom.scatter(
            times, self.fitted.selection.best.fit.held_out[rows], s=5, c=colours, lw=0, rasterized=True
        )
        bottom.axhline(1, color=charts.RED, linewidth=1)
        bottom.set(ylabel="novelty (alarm above 1)", ylim=(0, None))
        if times.dtype.kind == "M":
            charts.date_axis(bottom)
        else:
            bottom.set_xlabel(self.data.columns[TIME].column if TIME in self.data.columns else "row")

    def scree(self, figure: Figure) -> None:
        pca = self.fitted.clustering.pca
        components.scree(figure.subplots(), pca.eigenvalues_, pca.count_)

    def loadings(self, figure: Figure) -> None:
        components.loadings(figure.subplots(), self.fitted.clustering.pca.loadings_, self.names)

    def scores(self, figure: Figure) -> None:
        clustering = self.fitted.clustering
        values = clustering.pca.transform(self.data.matrix(self.names), 3)
        groups = {
            f"state {k}": values[clustering.healthy.groups == k] for k in range(1, clustering.count + 1)
        }
        for k, axes in enumerate(figure.subplots(1, values.shape[1] - 1, squeeze=False)[0]):
            components.scores(axes, groups, clustering.pca.shares_, (0, k + 1))
        charts.legend_below(figure, axes, 6)

    def u_matrix(self, figure: Figure) -> None:
        lattice = self.fitted.clustering.som
        som.u_matrix(figure.subplots(), lattice.positions_, lattice.neighbours_, lattice.distances_)

    def hit_map(self, figure: Figure) -> None:
        som.hit_map(
            figure.subplots(), self.fitted.clustering.som.positions_, self.fitted.clustering.som.hits_
        )

    def planes(self, figure: Figure) -> None:
        """Of many inputs, those that differ most over the map."""
        clustering = self.fitted.clustering
        values = (
            clustering.som.codebook_ * clustering.healthy.scale + clustering.healthy.centre
        ) * clustering.scale
        shown = np.sort(np.argsort(-clustering.som.codebook_.std(axis=0))[:MOST_PLANES])
        titles = [labelled(name, self.data.units[name]) for name in self.names]
        planes = {titles[k]: values[:, k] + clustering.pca.mean_[k] for k in shown}
        som.component_planes(figure, clustering.som.positions_, planes)

    def candidates(self, figure: Figure) -> None:
        left, right = figure.subplots(1, 2)
        self.fitted.selection.draw_ranking(left, "share missed, of all shifts")
        for name, result in self.fitted.selection.results.items():
            width = 2.2 if name == self.fitted.selection.winner else 1
            right.plot(SHIFTS, result.by_shift, "o-", markersize=3, linewidth=width, label=name)
        right.set(xscale="log", ylim=(0, 1), ylabel="share missed")
        right.set_xlabel("shift [standard deviations within a state]")
        right.set_xticks(SHIFTS, [f"{shift:g}" for shift in SHIFTS])
        right.minorticks_off()
        charts.legend_below(figure, right, 4)
