"""The operating point of a real Francis model test, on points that the study never saw.

The whole study, with its inner folds and its choice of winner, is run on four fifths of the points, and its
model is given the opening and power of the rest. Every such point is scored, in the model's domain or not.
Arguments: the seed, then "openings" to hold out whole openings, then any KEY=VALUE of the study file.
"""

import sys
from collections.abc import Iterator

import numpy as np
import yaml
from common import DATA, print_markdown

from hydroml.journal import unheard
from hydroml.learners.training.folds import group_folds
from hydroml.studies.operating_point.data import INPUTS, QUANTITIES, WITH_INTERVAL
from hydroml.studies.operating_point.evaluation import spread_of
from hydroml.studies.operating_point.model import PrototypeChartModule
from hydroml.studies.operating_point.selection import PUBLISHED, FittedChart
from hydroml.studies.study_file import open_study

SEED = int(sys.argv[1]) if len(sys.argv) > 1 else 0
SETTINGS = {key: yaml.safe_load(text) for key, _, text in (word.partition("=") for word in sys.argv) if text}


def rows() -> Iterator[list[object]]:
    opened = open_study(DATA / "francis-model-test" / "operating-point.yaml", SETTINGS | {"seed": SEED})
    data = opened.study.load(opened.config)
    points, truth = data.matrix(INPUTS), data.values
    folds = np.random.default_rng(1000 + SEED).permutation(len(data)) % 5
    if "openings" in sys.argv:
        # The first and the last stay: beyond them the model is not offered.
        inner = (points[:, 0] > points[:, 0].min()) & (points[:, 0] < points[:, 0].max())
        folds = np.where(inner, group_folds(points[:, 0], 5), -1)
    ours: dict[str, np.ndarray] = {}
    rivals = {name: np.zeros((len(data), len(QUANTITIES))) for name in (PUBLISHED, "linear")}
    winners = []
    for fold in range(5):
        out = folds == fold
        fitted = FittedChart.of(opened.config, data.take(~out))
        module = PrototypeChartModule(fitted.chart, None, exported=True)
        for name, values in zip(module.outputs, module.answers(*points[out].T), strict=True):
            ours.setdefault(name, np.zeros(len(data), values.dtype))[out] = values
        for name, predicted in rivals.items():
            predicted[out] = fitted.selection.results[name].fit.model.predict(points[out])
        winners.append(fitted.winner)

    def row(title: str, found: dict[str, np.ndarray], scored: np.ndarray) -> list[object]:
        head, flow = (spread_of(100 * (found[n] / truth[n] - 1)[scored]) for n in ("head", "discharge"))
        return [title, int(scored.sum()), *head.values(), flow["median"], flow["p95"]]

    yield row(f"winner ({', '.join(winners)})", ours, folds >= 0)
    yield row("winner, in domain", ours, ours["in_domain"])
    for name, predicted in rivals.items():
        yield row(name, dict(zip(QUANTITIES, predicted.T, strict=True)), folds >= 0)
    covered = {n: (ours[f"{n}_low"] <= truth[n]) & (truth[n] <= ours[f"{n}_high"]) for n in WITH_INTERVAL}
    print(
        "\nCovered in domain:",
        *(f"{n} {inside[ours['in_domain']].mean():.1%}" for n, inside in covered.items()),
    )


if __name__ == "__main__":
    with unheard():
        header = ["Method", "Points", "Head: median %", "95th", "worst", "Discharge: median %", "95th"]
        print_markdown(header, rows())
