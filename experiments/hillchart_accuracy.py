"""The whole study, choice of winner and intervals included, scored on points that it never saw. Real data.

Five random folds, except that the contour chart holds out every third inner contour. Only points inside the
hull of the others are scored, since linear interpolation has no answer beyond it.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from common import DATA, print_markdown
from scipy.interpolate import LinearNDInterpolator

from hydroml.intake.dataset import Dataset
from hydroml.journal import unheard
from hydroml.studies.hillchart.model import fit_chart
from hydroml.studies.study_file import open_study

CHARTS: dict[str, tuple[str, dict[str, Any]]] = {
    "francis-model-test": ("francis-model-test", {}),
    "propeller-curves": ("propeller-curves", {"outputs": {"efficiency": "Efficiency"}}),
    "contour-chart": ("contour-chart", {}),
} | {f"plant-grids {n}": ("plant-grids", {"data.file": f"{n}.csv"}) for n in (15, 71, 76, 156, 172, 173)}
SEED = int(sys.argv[1]) if len(sys.argv) > 1 else 0


def held_out(name: str, data: Dataset) -> list[np.ndarray]:
    if name == "contour-chart":
        values = data.values["efficiency"]
        return [np.isin(values, np.unique(values)[1:-1][1::3])]
    folds = np.random.default_rng(1000 + SEED).permutation(len(data)) % 5
    return [folds == fold for fold in range(5)]


def errors(name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray, str]:
    """In points of efficiency: the winner's errors, the baseline's, and whether each interval covered."""
    folder, overrides = CHARTS[name]
    opened = open_study(DATA / folder / "hillchart.yaml", overrides | {"seed": SEED})
    data = opened.study.load(opened.config)
    points, truth = data.matrix(opened.config.inputs), data.values["efficiency"]
    parts, winners = [], []
    for out in held_out(name, data):
        surface = fit_chart(opened.config, data.take(~out)).main
        linear = LinearNDInterpolator(points[~out], truth[~out], rescale=True)(points[out])
        value, low, high = surface.with_interval(points[out])
        columns = value - truth[out], linear - truth[out], (low <= truth[out]) & (truth[out] <= high)
        parts.append(np.array(columns)[:, np.isfinite(linear)])
        winners.append(surface.winner)
    ours, theirs, covered = np.hstack(parts)
    scale = 100 if truth.max() <= 1 else 1
    return scale * ours, scale * theirs, covered, max(winners, key=winners.count)


def rows() -> Iterator[list[object]]:
    ratios, covers = [], []
    for name in CHARTS:
        ours, theirs, covered, winner = errors(name)
        rmse, linear = (float(np.sqrt(np.mean(error**2))) for error in (ours, theirs))
        ratios.append(rmse / linear)
        covers.append(covered)
        yield [name, len(ours), winner, rmse, linear, ratios[-1], f"{covered.mean():.1%}"]
    pooled = np.concatenate(covers)
    yield [
        "all nine",
        len(pooled),
        "",
        "",
        "",
        float(np.exp(np.mean(np.log(ratios)))),
        f"{pooled.mean():.1%}",
    ]


if __name__ == "__main__":
    with unheard():
        print_markdown(["Chart", "Points", "Usual winner", "RMSE", "Linear", "Ratio", "Covered"], rows())
