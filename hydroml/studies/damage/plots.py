"""The plots of the damage study."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydroml.arrays import Array, Indices, Mask
from hydroml.learners.reduction.factors import Factors
from hydroml.report import charts, components
from hydroml.report.charts import BLUE, GREY, INK, RED
from hydroml.report.parts import Plot, labelled
from hydroml.selection.winner import Selection
from hydroml.studies.damage.config import EXPONENT
from hydroml.studies.damage.data import Histories
from hydroml.studies.damage.metrics import ALPHA
from hydroml.studies.damage.paper import Compared
from hydroml.studies.damage.selection import Answers, DamageResult

AS_GIVEN = "the data's unit"  # where the table states none
MOST_LIVES, MOST_TRENDS, MOST_POINTS, MOST_FACTORS = 16, 6, 20, 5


def _grid(count: int) -> tuple[int, int]:
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
    return -(-count // columns), columns


def _size(count: int) -> tuple[float, float]:
    rows, columns = _grid(count)
    return max(7.0, 2.9 * columns), 1.0 + rows * (2.2 if rows > 1 else 3.4)


def _panels(figure: Figure, count: int) -> list[Axes]:
    return [figure.add_subplot(*_grid(count), index + 1) for index in range(count)]


def _legend(figure: Figure, columns: int = 4) -> None:
    found: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        found |= dict(zip(labels, handles, strict=True))
    figure.legend(list(found.values()), list(found), loc="outside lower center", ncols=columns)


def _band(axes: Axes, age: Array, low: Array, high: Array) -> None:
    """Where a visit has several samples, their mean."""
    ends = pd.DataFrame({"low": low, "high": high}).groupby(age).mean()
    axes.fill_between(
        ends.index, ends["low"], ends["high"], color=BLUE, alpha=0.18, lw=0, label="95 % interval"
    )


@dataclass(frozen=True)
class DamagePlots:
    data: Histories
    selection: Selection[DamageResult]
    shown: tuple[Answers, Answers]  # without the age and with it, for every row
    factors: Factors
    kept: Mask
    compared: Compared | None

    def _lives(self, figure: Figure) -> Iterator[tuple[Axes, Indices, Array]]:
        """The machines that still run come first."""
        data = self.data
        lives = list((data.machines(~data.failed) | data.machines(data.failed)).items())[:MOST_LIVES]
        size, unit = data.readable
        for axes, (name, rows) in zip(_panels(figure, len(lives)), lives, strict=True):
            axes.set_title(name if data.failed[rows[0]] else f"{name}, still running")
            axes.set_xlabel(labelled("age", unit or AS_GIVEN))
            yield axes, rows, data.age[rows] / size

    def indices(self, figure: Figure) -> None:
        alone, aged = self.shown
        for axes, rows, age in self._lives(figure):
            _band(axes, age, aged["adi_low"][rows], aged["adi_high"][rows])
            axes.plot(age, alone["adi"][rows], ".", color=GREY, markersize=4, label="from vibration alone")
            axes.plot(age, aged["adi"][rows], ".", color=BLUE, markersize=4, label="with the age")
            if np.isfinite(life := self.data.life[rows[0]] / self.data.readable[0]):
                used = np.linspace(0, 1, 50)
                axes.plot(life * used, used**EXPONENT, color=INK, lw=1, label="true")
            axes.set(ylim=(-0.03, 1.03), ylabel="ADI [0 new, 1 failed]")
        _legend(figure)

    def remaining(self, figure: Figure) -> None:
        size, unit = self.data.readable
        for axes, rows, age in self._lives(figure):
            left, low, high = (
                self.shown[1][f"remaining_life{end}"][rows] / size for end in ("", "_low", "_high")
            )
            _band(axes, age, low, high)
            axes.plot(age, left, ".", color=BLUE, markersize=4, label="predicted")
            if np.isfinite(life := self.data.life[rows[0]] / size):
                axes.plot([0, life], [life, 0], color=INK, lw=1, label="true")
                for side in 1 - ALPHA, 1 + ALPHA:
                    axes.plot(
                        [0, life], [side * life, 0], ":", color=INK, lw=1, label=f"±{100 * ALPHA:.0f} %"
                    )
            top = 1.6 * np.nanmax([life, np.nanquantile(left, 0.8)])
            axes.set(ylim=(-0.02 * top, top), ylabel=labelled("remaining life", unit or AS_GIVEN))
        _legend(figure)

    def loadings(self, figure: Figure) -> None:
        left, right = figure.subplots(1, 2, width_ratios=(1, 1.1))
        components.scree(left, self.factors.eigenvalues, self.factors.count, kaiser=False)
        left.set_xlabel("factor")
        components.loadings(right, self.factors.loadings, list(self.data.names), "F")
        dropped = {name for name, kept in zip(self.data.names, self.kept, strict=True) if not kept}
        for label in right.get_yticklabels():
            label.set_color(RED if label.get_text() in dropped else INK)

    def factor_scores(self, figure: Figure) -> None:
        data, (size, unit) = self.data, self.data.readable
        scores = pd.DataFrame(self.factors.scores[:, :MOST_FACTORS])
        panels = figure.subplots(scores.shape[1], sharex=True, squeeze=False)[:, 0]
        for index, (machine, rows) in enumerate(list(data.machines().items())[:MOST_LIVES]):
            visits = scores.iloc[rows].groupby(data.age[rows] / size).mean()
            for axes, own in zip(panels, visits.to_numpy().T, strict=True):
                axes.plot(visits.index, own, color=components.group_colour(index), lw=1, label=f" {machine}")
        for k, axes in enumerate(panels):
            strongest = data.names[int(np.abs(self.factors.loadings[:, k]).argmax())]
            axes.set_title(f"F{k + 1}: {strongest}", loc="left", fontsize=9, pad=2)
            axes.locator_params(axis="y", nbins=3)
        panels[-1].set_xlabel(labelled("age", unit or AS_GIVEN))
        figure.supylabel("factor score", fontsize="medium")
        _legend(figure, 6)

    def trends(self, figure: Figure) -> None:
        data = self.data
        table = pd.DataFrame(data.indicators[data.failed]).rank()
        with np.errstate(invalid="ignore", divide="ignore"):
            follows = table.corrwith(pd.Series(data.adi[data.failed]).rank()).fillna(0).to_numpy()
        best = np.argsort(-np.abs(follows), kind="stable")[:MOST_TRENDS]
        lives = list(data.machines(data.failed).items())[:MOST_LIVES]
        for axes, name, rank in zip(
            _panels(figure, len(best)), np.take(data.names, best), follows[best], strict=True
        ):
            for index, (machine, rows) in enumerate(lives):
                for point in dict.fromkeys(data.values["point"][rows]):
                    own = rows[data.values["point"][rows] == point]
                    used, colour = 100 * data.age[own] / data.life[own], components.group_colour(index)
                    axes.plot(used, data.values[name][own], color=colour, lw=0.9, label=f" {machine}")
            if (data.values[name] > 0).all() and data.values[name].max() > 5 * data.values[name].min():
                charts.log_scale(axes)
            axes.set(
                title=f"{name}, ρ = {rank:.2f}",
                xlabel="life used [%]",
                ylabel=labelled("level", data.units[name] or AS_GIVEN),
            )
        _legend(figure, 6)

    def ranking(self, figure: Figure) -> None:
        self.selection.draw_ranking(figure.subplots(), "RMSE of the ADI")

    def _sets(self, compared: Compared, figure: Figure) -> None:
        axes, points, sets = figure.subplots(), list(compared.errors)[:MOST_POINTS], compared.sets
        places, width = np.arange(len(points) + 1), 0.8 / len(sets)
        for index, name in enumerate(sets):
            errors = [compared.errors[point][name] for point in points]
            axes.bar(
                places + width * (index + 0.5) - 0.4,
                np.append(np.mean(errors, axis=1), compared.mean(name)),
                width,
                yerr=np.append(np.std(errors, axis=1), np.nan),
                color=components.group_colour(index),
                error_kw={"ecolor": INK, "linewidth": 0.8},
                label=name,
            )
        axes.set_xticks(places, [*points, "mean"], rotation=45 * (len(points) > 4))
        axes.set(xlabel="measuring point", ylabel="RMSE of the ADI, leave-one-out")
        axes.grid(axis="x", visible=False)
        _legend(figure)

    def of_study(self) -> list[Plot]:
        size = _size(min(len(self.data.machines()), MOST_LIVES))
        how = (
            "from the samples before it"
            if self.selection.problem.split.forward
            else "by a model that did not see it"
        )
        plots = [
            Plot(
                "lives",
                f"The damage index (ADI) over each life. One that has ended is predicted {how}.",
                self.indices,
                size,
            ),
            Plot(
                "remaining-life", "The remaining life along the same lives.", self.remaining, size, leads=True
            ),
            Plot(
                "loadings",
                "The scree plot, and the loadings after varimax. An indicator in red is not kept.",
                self.loadings,
                (10.0, float(np.clip(0.22 * len(self.data.names), 4, 9))),
            ),
            Plot(
                "factor-scores",
                "Each factor's score over time, in standard deviations, as the mean of a visit's samples. "
                "Each title names the indicator with the highest loading. "
                "A factor that changes steadily with age shows damage.",
                self.factor_scores,
                (8.0, 0.9 + 1.15 * min(self.factors.count, MOST_FACTORS)),
            ),
            Plot(
                "trends",
                "The indicators that follow the ADI best, by rank correlation ρ. A line for each point.",
                self.trends,
                _size(min(len(self.data.names), MOST_TRENDS)),
            ),
            Plot(
                "candidates",
                "Held-out error, with its standard error over the folds.",
                self.ranking,
                (8, 3.6),
            ),
        ]
        if self.compared:
            caption = (
                f"Interpolation within the life of {self.compared.machine}, with the scatter of the trials."
            )
            plots.append(Plot("indicator-sets", caption, partial(self._sets, self.compared), (8, 4.4)))
        return plots
