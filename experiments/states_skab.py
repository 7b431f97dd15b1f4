"""States on SKAB, by its protocol: learn 400 rows of each run, flag each later row, pool the counts.

The study file is pump-faults/states.yaml, with its data file, its seed and `false_alarm_rate` changed.
"""

import argparse
import logging
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import DATA, print_markdown

from hydroml.intake.times.clock import to_seconds
from hydroml.learners.detection.novelty import Healthy
from hydroml.lifecycle.export.onnx_file import to_onnx
from hydroml.studies.query import Query
from hydroml.studies.states.answers import after_gaps, monitor, predict
from hydroml.studies.states.model import fit_states
from hydroml.studies.states.report import outcome
from hydroml.studies.study_file import open_study
from hydroml_serve.models.model import Model

FOLDER, LEARNED = DATA / "pump-faults", 400
RATE = 0.005  # chosen on the valve1 runs alone, as were the defaults of moving-mean
PRODUCT = "`alarm` of the exported model"


def flags(file: Path, later: pd.DataFrame, settings: dict[str, Any]) -> tuple[dict[str, np.ndarray], str]:
    """`later` has no labels."""
    opened = open_study(FOLDER / "states.yaml", {"data.file": file} | settings)
    data = opened.study.load(opened.config)
    machine = fit_states(opened.config, data)
    exported = to_onnx(outcome(opened.config, data, machine).models[0], "pump")
    query = Query(Model(exported.SerializeToString()), file, later)
    answers = predict(query)
    in_event = np.zeros(len(later), dtype=bool)
    for event in monitor(query):
        in_event |= later["datetime"].between(event.start, event.end).to_numpy() & (event.level == "alarm")
    rows = machine.clustering.standardised(answers[list(opened.config.inputs)].to_numpy())
    stretch = np.cumsum(after_gaps(to_seconds(pd.DatetimeIndex(later["datetime"]))))
    log = Healthy(rows, 0 * stretch, machine.clustering.healthy.slack, stretch)
    alone = {
        f"`{name}` alone": own.fit.model.detector_.scores_at(log, np.arange(len(rows))) > own.limit
        for name, own in machine.selection.results.items()
    }
    found = {PRODUCT: answers["alarm"].to_numpy(), "Rows in `monitor`'s events": in_event}
    return found | alone | {"Always alarming": np.ones(len(later), dtype=bool)}, machine.selection.winner


def scored(counts: np.ndarray) -> str:
    """The mean over the seeds, of which `counts` has a row for each."""
    quiet, false, missed, caught = counts.T
    f1, share = np.mean(2 * caught / (2 * caught + false + missed)), np.mean(false / (quiet + false))
    return f"{f1:.3f} at {100 * share:.1f} %"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", default=["valve1", "valve2", "other"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--rate", type=float, default=RATE, help="the key false_alarm_rate")
    parser.add_argument("--candidates", nargs="+", help="by default, the study's own choice")
    options = parser.parse_args()
    logging.getLogger("hydroml").setLevel(logging.ERROR)
    settings = {"false_alarm_rate": options.rate, "candidates": options.candidates}
    counts: dict[str, dict[str, np.ndarray]] = defaultdict(
        lambda: defaultdict(lambda: np.zeros((len(options.seeds), 4)))
    )
    winners: Counter[str] = Counter()
    for file in (file for folder in options.folders for file in sorted((FOLDER / folder).glob("*.csv"))):
        later, folder = pd.read_csv(file, sep=";")[LEARNED:], file.parent.name
        faulty, later = later["anomaly"].to_numpy(int), later.drop(columns=["anomaly", "changepoint"])
        for turn, seed in enumerate(options.seeds):
            found, winner = flags(file, later, settings | {"seed": seed})
            winners[winner] += 1
            for method, flagged in found.items():
                for group in "all", folder, *(["valve2 and other"] if folder != "valve1" else []):
                    counts[method][group][turn] += np.bincount(2 * faulty + flagged, minlength=4)
    print("F1, at the share of healthy rows that are flagged\n")
    rows = ([name, *map(scored, own.values())] for name, own in counts.items())
    print_markdown(["Flags", *counts[PRODUCT]], rows)
    print("\nBy seed:", ", ".join(scored(own[None]) for own in counts[PRODUCT]["all"]))
    print("Winners:", dict(winners))


if __name__ == "__main__":
    main()
