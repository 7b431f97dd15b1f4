"""The plot and the table of quantities that are followed from run to run."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hydroml.report.charts import BLUE, GREY, date_axis
from hydroml.report.parts import Listing, Plot, labelled
from hydroml.report.visits import Visit

COLUMNS, MOST = 4, 48


def over_runs(visits: Sequence[Visit]) -> tuple[Plot, Listing]:
    """The visits come oldest first. They are placed by the dates of their data, if all have one."""
    dated = all(visit.as_of is not None for visit in visits)
    places = (
        np.array([v.as_of for v in visits]).astype("datetime64[s]")
        if dated
        else np.arange(1, len(visits) + 1)
    )
    units = {name: trend.unit for visit in visits for name, trend in visit.trends.items()}
    shown = list(units)[:MOST]
    columns = min(COLUMNS, len(shown))
    rows = math.ceil(len(shown) / columns)

    def series(name: str) -> np.ndarray:
        own = [visit.trends.get(name) for visit in visits]
        return np.array(
            [(t.value, t.std, t.normal) if t and t.unit == units[name] else [np.nan] * 3 for t in own]
        )

    def draw(figure: Figure) -> None:
        order = np.argsort(places, kind="stable")
        # Placed by hand: solving the layout of this many panels takes seconds.
        figure.set_layout_engine("none")
        margin = 0.45 / figure.get_figheight()
        grid = figure.add_gridspec(
            rows, columns, left=0.09, right=0.98, top=1 - margin, bottom=margin, wspace=0.5, hspace=0.7
        )
        for k, name in enumerate(shown):
            axes, (value, std, normal) = figure.add_subplot(grid[k]), series(name)[order].T
            axes.plot(places[order], normal, "_-", color=GREY, drawstyle="steps-mid", linewidth=1)
            axes.errorbar(places[order], value, 2 * std, fmt="o-", color=BLUE, markersize=3, linewidth=1)
            axes.set_title(labelled(name, units[name]), fontsize=8.5)
            axes.tick_params(labelsize=7.5)
            axes.yaxis.set_major_locator(MaxNLocator(3))
            if dated:
                date_axis(axes, minticks=2, maxticks=4)
                axes.xaxis.get_offset_text().set_fontsize(7)
            else:
                axes.set(xlim=(0.5, len(visits) + 0.5))
                axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))

    table = {"data until (UTC)" if dated else "run": [str(place) for place in places]}
    table |= {labelled(name, unit): series(name)[:, 0].tolist() for name, unit in units.items()}
    caption = "Each parameter over the runs, with two standard deviations. Its normal value is grey."
    return Plot("trends", caption, draw, (9.0, 0.6 + 1.3 * rows)), Listing(
        "trends", caption, table, shown=False
    )
