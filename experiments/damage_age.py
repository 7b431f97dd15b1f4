"""The ADI with the age on the PRONOSTIA histories: on a bearing left out, and on lives of another length."""

import logging

import numpy as np
from common import DATA, print_markdown

from hydroml.studies.damage import load
from hydroml.studies.damage.config import OUTPUTS, TREES
from hydroml.studies.damage.metrics import measures
from hydroml.studies.damage.selection import DamageProblem
from hydroml.studies.study_file import open_study

logging.disable(logging.WARNING)
config = open_study(DATA / "bearing-histories" / "damage.yaml", {"candidates": TREES}).config
data = load(config)
SHOWN = ["rmse", "coverage", "rmse_with_age", "coverage_with_age", "life_coverage", "phm_score"]


def alike(adi: np.ndarray) -> float:
    """The RMSE with each bearing weighed alike."""
    return float(np.sqrt(np.mean([np.mean((adi - data.adi)[own] ** 2) for own in data.machines().values()])))


best = DamageProblem(config, data).select(config).best
answers = best.ways | {"chosen in each fold": best.aged["adi"], "no age": best.alone["adi"]}
print_markdown(
    ["Use of the age", "RMSE, each bearing alike"], ([way, alike(adi)] for way, adi in answers.items())
)

rows = [["Each bearing left out", *map(best.metrics.get, SHOWN)]]
longest = data.life >= np.sort(np.unique(data.life))[-6]
for title, training in ("Six longest, scored on the five shortest", longest), ("The reverse", ~longest):
    problem = DamageProblem(config, data.take(training))
    model = problem.model(problem.select(config).best)
    both = (model.reference(data.indicators, age) for age in (np.full(len(data), np.nan), data.age))
    found = measures(
        data.machine,
        data.age,
        data.life,
        np.flatnonzero(~training),
        *(dict(zip(OUTPUTS, own, strict=False)) for own in both),
    )
    rows.append([title, *map(found.get, SHOWN)])
print()
print_markdown(["Trained on", *SHOWN], rows)
