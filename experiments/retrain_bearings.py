"""The gate on the PRONOSTIA bearings, as they fail one after the other.

Three bearings, one of each operating condition, are kept out of every version. After each decision the
champion is scored on them, and so is the challenger, to show what always promoting would have given.
The band levels are measured once, and each version is fitted on a table of them and exported.
"""

import logging
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from common import DATA, print_markdown

from hydroml.lifecycle.export.onnx_file import to_onnx
from hydroml.lifecycle.gate.rule import decide
from hydroml.studies.out_of_fold import Version
from hydroml.studies.study_file import open_study
from hydroml_serve.models.model import Model

FILE = DATA / "bearing-lives" / "damage.yaml"
UNSEEN = ["Bearing1_6", "Bearing2_6", "Bearing3_2"]
SETTINGS = {"comparison.trials": 0, "candidates": {"network-ensemble": {}, "extra-trees": {"trees": 50}}}


def decisions(table: Path) -> Iterator[list[object]]:
    opened = open_study(FILE)
    study, data = opened.study, opened.study.load(opened.config)
    rows = pd.DataFrame(data.values).rename(columns={"age": "time", "life": "failure"}).drop(columns="point")
    unseen = data.take(np.isin(data.machine, UNSEEN))
    # By number, so that the operating conditions take turns.
    order, champion = sorted(set(data.machine) - set(UNSEEN), key=lambda name: name[::-1]), None

    def error(version: Version) -> float:
        adi = version.models[""]({name: unseen.values[name] for name in data.names})["adi"]
        return float(np.sqrt(np.mean((adi - unseen.adi) ** 2)))

    for count, added in enumerate(order, 1):
        rows[rows.machine.isin(order[:count])].to_csv(table, index=False)
        config = open_study(FILE, SETTINGS | {"data": str(table)}).config
        outcome = study.fit(config, study.load(config))
        model = Model(to_onnx(outcome.models[0], config.name).SerializeToString())
        challenger = Version({"": model}, outcome.record)
        verdict = champion and decide(study, champion, challenger)
        champion = challenger if not verdict or verdict.promoted else champion
        reason = verdict.reason.text if verdict else "The first version."
        yield [count, added, champion is challenger, reason, error(champion), error(challenger)]
    yield ["", "", "", "The best constant.", float(unseen.adi.std()), ""]


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    header = ["bearings", "added", "promoted", "reason", "champion's RMSE", "challenger's RMSE"]
    with tempfile.TemporaryDirectory() as folder:
        print_markdown(header, decisions(Path(folder) / "levels.csv"))
