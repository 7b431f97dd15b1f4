"""States on SKAB, by its protocol: learn 400 rows of each run, flag each later row, pool the counts.

The study file is pump-faults/states.yaml with only its data file changed.
"""

import argparse
import logging
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
from common import DATA, print_markdown

from hydroml.lifecycle.export.onnx_file import to_onnx
from hydroml.studies.monitoring import monitor
from hydroml.studies.query import Query, predict_rows
from hydroml.studies.states.model import fit_states
from hydroml.studies.states.report import outcome
from hydroml.studies.study_file import open_study
from hydroml_serve.models.model import Model

FOLDER, LEARNED = DATA / "pump-faults", 400
PRODUCT = "`alarm` of the exported model"


def flags(file: Path, later: pd.DataFrame, seed: int) -> tuple[dict[str, np.ndarray], str]:
    opened = open_study(FOLDER / "states.yaml", {"data.file": file, "seed": seed})
    data = opened.study.load(opened.config)
    machine = fit_states(opened.config, data)
    exported = to_onnx(outcome(opened.config, data, machine).models[0], "pump")
    query = Query(Model(exported.SerializeToString()), file, later)
    answers = predict_rows(query)
    in_event = np.zeros(len(later), dtype=bool)
    for event in monitor(query):
        in_event |= later["datetime"].between(event.start, event.end).to_numpy() & (event.level == "alarm")
    rows = machine.clustering.standardised(answers[list(opened.config.inputs)].to_numpy())
    alone = {
        f"`{name}` alone": e.fit.model.scores(rows) > e.limit for name, e in machine.selection.results.items()
    }
    found = {PRODUCT: answers["alarm"].to_numpy(), "Rows in `monitor`'s events": in_event}
    return found | alone | {"Always alarming": np.ones(len(later), dtype=bool)}, machine.selection.winner


def scored(counts: np.ndarray) -> str:
    _, false, missed, caught = counts
    return f"{2 * caught / (2 * caught + false + missed):.3f} at {100 * false / counts[:2].sum():.1f} %"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", default=["valve1", "valve2", "other"])
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.getLogger("hydroml").setLevel(logging.ERROR)
    counts: dict[str, dict[str, np.ndarray]] = defaultdict(lambda: defaultdict(lambda: np.zeros(4)))
    winners = []
    for folder in options.folders:
        for file in sorted((FOLDER / folder).glob("*.csv")):
            later = pd.read_csv(file, sep=";")[LEARNED:]
            found, winner = flags(file, later, options.seed)
            winners.append(winner)
            for method, flagged in found.items():
                tally = np.bincount(2 * later["anomaly"].to_numpy(int) + flagged, minlength=4)
                for group in "all", folder, *(["valve2 and other"] if folder != "valve1" else []):
                    counts[method][group] += tally
    groups = list(counts[PRODUCT])
    print("F1, at the share of healthy rows that are flagged\n")
    print_markdown(["Flags", *groups], ([name, *map(scored, own.values())] for name, own in counts.items()))
    print("\nWinners:", pd.Series(winners).value_counts().to_dict())


if __name__ == "__main__":
    main()
