"""Lead times and false alarms of every candidate: on the Rijke tube, and on simulated runs of a Francis unit.

    python experiments/instability_accuracy.py [rijke-tube] [simulated]

The simulation takes about a quarter of an hour, and 1.5 GB in the folder for temporary files.
"""

import logging
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from common import DATA, ROOT, print_markdown

from hydroml.lifecycle.export.onnx_file import stamp, to_onnx
from hydroml.simulate.surge import overload_trial
from hydroml.studies.contract import ModelSpec
from hydroml.studies.instability import STUDY
from hydroml.studies.instability.alarms import PUBLISHED, AlarmCounts, accuracy, stable_hours
from hydroml.studies.instability.config import InstabilityConfig
from hydroml.studies.instability.report import models
from hydroml.studies.instability.runs import Runs
from hydroml.studies.instability.selection import select_warning
from hydroml.studies.study_file import open_study
from hydroml_serve.models.card import ModelCard
from hydroml_serve.models.model import Model as Published

# The networks and the threshold's margin were developed on seeds below these.
TRAINING, UNSEEN = range(5000, 5040), range(6000, 6040)
SHOWN = ["threshold", "missed", "false_alarms", "median_lead", "shortest_lead", "aui_rmse", "roc_auc"]
HALF = ["missed", "false_alarms", "median_lead"]


def paper_study(**overrides: str) -> InstabilityConfig:
    """The starter with the paper's hop, every candidate in full, and RMS and crest about the mean."""
    file, centred = ROOT / "configs/instability.yaml", {"raw-rms": "rms", "p2p-ratio": "crest"}
    channels = {
        name: [centred.get(kind, kind) for kind in kinds]
        for name, kinds in open_study(file).settings["channels"].items()
    }
    return open_study(file, {"hop": 0.25, "candidates": None, "channels": channels, **overrides}).config


def simulated(seeds: range) -> Runs:
    """Every other one is unstable. The study finds the onsets itself."""
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            overload_trial(seed, seed % 2 == 0).write(Path(folder) / f"{seed}.tdms")
        index = Path(folder) / "runs.csv"
        index.write_text("file,onset\n" + "".join(f"{seed}.tdms,\n" for seed in seeds))
        return STUDY.load(paper_study(data=str(index)))


def show(title: str, data: Runs, metrics: Mapping[str, Mapping[str, float]], winner: str) -> None:
    onsets, stable = sum(run.onset is not None for run in data.runs), stable_hours(data.runs, data.hop)
    print(f"\n{title}: {onsets} of {len(data.runs)} runs have an onset; {3600 * stable:.0f} s are stable.\n")
    print_markdown(
        ["candidate", *SHOWN, "at 0.5"],
        (
            [
                name + " (winner)" * (name == winner),
                *map(own.get, SHOWN),
                ", ".join(f"{own[f'{key}_at_half']:.3g}" for key in HALF),
            ]
            for name, own in metrics.items()
        ),
    )


def from_file(model: ModelSpec, data: Runs) -> list[np.ndarray]:
    """The index along each run by the exported model, hop by hop."""
    stamp(proto := to_onnx(model, "surge"), model.carded(ModelCard(name="surge")))
    served, auis = Published(proto.SerializeToString()), []
    for run in data.runs:
        memory, own = {}, []
        for row in run.values:
            answer = served(dict(zip(data.names, row[:, None], strict=True)) | memory)
            memory = {"history": answer["history"]}
            own.append(answer["aui"][0])
        auis.append(np.array(own))
    return auis


def on_unseen_runs(data: Runs, unseen: Runs) -> None:
    config = paper_study()
    found, metrics = select_warning(config, data), {}
    show("Out of fold", data, {name: result.metrics for name, result in found.results.items()}, found.winner)
    for name, result in found.results.items():
        if name == found.winner:
            auis = from_file(models(config, data, found)[1], unseen)
        else:
            auis = [result.fit.model.along(run) for run in unseen.runs]
        own, half = (
            AlarmCounts.of(unseen.runs, auis, np.array([threshold]), config.hysteresis).summary(data.hop)
            for threshold in (result.threshold, PUBLISHED)
        )
        metrics[name] = own | accuracy(unseen.runs, auis) | {"threshold": result.threshold}
        metrics[name] |= {f"{key}_at_half": half[key] for key in HALF}
    show("Unseen runs", unseen, metrics, found.winner)


def on_rijke_tube() -> None:
    config = open_study(DATA / "rijke-tube/instability.yaml", None).config
    found = select_warning(config, data := STUDY.load(config))
    show("Rijke tube", data, {name: result.metrics for name, result in found.results.items()}, found.winner)


if __name__ == "__main__":
    logging.getLogger("hydroml").setLevel(logging.WARNING)
    parts = sys.argv[1:] or ["rijke-tube", "simulated"]
    if "rijke-tube" in parts:
        on_rijke_tube()
    if "simulated" in parts:
        on_unseen_runs(simulated(TRAINING), simulated(UNSEEN))
