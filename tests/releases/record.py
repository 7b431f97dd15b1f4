"""Records the current release for test_releases.py: `python tests/releases/record.py`. Keep its output.

In a folder named for the version, it writes those of these files that are not there yet:

    interface.json          the public calls, flags and study keys
    workspace.tar.xz        an MLflow store with two versions of a hill chart
    studies/STUDY.yaml      each starter study file
    studies/STUDY.tar.xz    its models/, some inputs, and under answers/ what each model said to them
"""

import contextlib
import inspect
import json
import shutil
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import typer.main

import hydroml
from hydroml import extension
from hydroml.cli.commands import app
from hydroml.simulate.surge import overload_trial
from hydroml.studies import STUDIES, get_study
from hydroml_serve.cli import OPTIONS
from hydroml_serve.models.model import Model

HERE = Path(__file__).resolve().parent
POINTS = {"n11": [60.0, 70.0, 200.0], "q11": [0.6, 0.8, 0.8]}
# In place of the starters' settings, for small files.
SMALL = {
    "hillchart": {"candidates": ["hermite", "thin-plate-spline"]},
    "operating-point": {"candidates": ["hermite"]},
    "cam": {"candidates": ["hermite"], "compared_with": None},
    "vibration-map": {"candidates": ["thin-plate-spline"]},
    "states": {"candidates": ["moving-mean"]},
    "instability": {"candidates": {"network-ensemble": {"members": 2}}},
    "damage": {"candidates": {"extra-trees": {"trees": 10}}, "comparison.trials": 0},
    "resonance": {"candidates": ["hermite"]},
    "normal-behaviour": {"candidates": ["lags-linear"]},
    "dispatch": {"candidates": ["hermite"]},
}
# The rows of a starter's table that its model is asked about. Those of a log hold its fault.
TABLES = {
    "hillchart": ("points.csv", slice(None, None, 20)),
    "operating-point": ("site.csv", slice(None)),
    "cam": ("weights.csv", slice(None)),
    "vibration-map": ("later.csv", slice(80, 400)),
    "states": ("later.csv", slice(480, 560)),
    "normal-behaviour": ("later.csv", slice(None)),
}
WITHOUT_MODEL = {"waterway"}


def parameters(function):
    """In order, each as a caller may give it."""
    return [
        f"{p.name}: {p.kind.name.lower()}" + ("" if p.default is p.empty else f" = {p.default!r}")
        for p in inspect.signature(function).parameters.values()
    ]


def interface():
    names = {name: getattr(hydroml, name) for name in hydroml.__all__}
    for name, kind in list(names.items()):
        if inspect.isclass(kind):
            methods = inspect.getmembers(kind, inspect.isfunction)
            names |= {f"{name}.{key}": method for key, method in methods if key[0] != "_"}
    commands = typer.main.get_command(app).commands
    return {
        "calls": {name: parameters(call) for name, call in names.items()},
        "flags": {
            name: sorted(o for p in c.params for o in p.opts if o[0] == "-") for name, c in commands.items()
        }
        | {"hydroml-serve": sorted(OPTIONS)},
        "names": {"extension": sorted(extension.__all__)},
        "keys": {study: sorted(get_study(study).config.model_fields) for study in STUDIES},
    }


def random_rows(ports, count):
    """Tensors for a model's required inputs, inside their ranges."""
    random = np.random.default_rng(0)
    return {
        port["name"]: random.uniform(*(port["range"] or (-1, 1)), (count, *port["shape"][1:]))
        for port in ports
        if not port.get("optional")
    }


def answer(call, name, workspace):
    """As CSV, what `predict` or `monitor` says to the recorded input of this model."""
    (file,) = (workspace / "inputs").glob(f"{name}.*")
    return getattr(hydroml, call)(name, file, workspace=workspace).to_csv(index=False)


def pack(file, workspace, parts):
    with tarfile.open(file, "w:xz") as archive:
        for member in sorted(parts):
            if member.is_file() and member.suffix not in (".png", ".svg", ".pdf", ".html", ".lock"):
                archive.add(member, member.relative_to(workspace))


def record_workspace(file, workspace):
    study = hydroml.init("hillchart", workspace / "study")
    for candidate in "hermite", "sparse-hermite":
        hydroml.run(study, overrides={"candidates": candidate}, workspace=workspace)
    hydroml.predict("demo-hill", POINTS, workspace=workspace).to_csv(workspace / "answers.csv", index=False)
    pack(file, workspace, workspace.rglob("*"))


def write_inputs(starter, name, workspace):
    """A file for the model and one for each companion, each under its model's name."""
    (inputs := workspace / "inputs").mkdir()
    own, study = inputs / f"{name}.csv", starter.stem

    def take(table, rows):
        pd.read_csv(starter.parent / table, dtype=str)[rows].to_csv(own, index=False)

    if study == "instability":
        overload_trial(10, True, 90, 128).write(own := own.with_suffix(".tdms"))
    elif study == "damage":
        take("index.csv", slice(1, 32, 10))
        (inputs / "recordings").mkdir()
        for recording in pd.read_csv(own)["file"]:
            shutil.copy(starter.parent / recording, inputs / recording)
    elif study == "resonance":
        points = {"n_ed": 0.28, "q_ed": [0.12, 0.15, 0.17, 0.2, 0.26], "cone_pressure": 130e3}
        pd.DataFrame(points).to_csv(own, index=False)
    elif study == "dispatch":
        asked = {"gross_head": 79, "available_U2": [1, 0, 1]}
        pd.DataFrame(asked | {"power": [70, 120, 500]}).to_csv(own, index=False)
        pd.DataFrame(asked | {"discharge": [70, 120, 500]}).to_csv(inputs / f"{name}-flow.csv", index=False)
    else:
        take(*TABLES[study])
    if study == "cam":
        setpoints = hydroml.predict(name, own, workspace=workspace)[["head", "power"]]
        setpoints.to_csv(inputs / f"{name}-setpoint.csv", index=False)
    elif study in ("instability", "damage"):
        table = hydroml.indicators([own], study=starter).drop(columns="file", errors="ignore")
        table.to_csv(inputs / f"{name}-indicators.csv", index=False, float_format="%.6g")


def record_models(file, starter, workspace):
    name = hydroml.run(starter, overrides=SMALL[starter.stem], workspace=workspace).name
    write_inputs(starter, name, workspace)
    for folder in (workspace / "models").iterdir():
        (answers := workspace / "answers" / folder.name).mkdir(parents=True)
        for call in "predict", *["monitor"] * bool(get_study(starter.stem).monitor):
            if (said := answer(call, folder.name, workspace)).count("\n") > 1:  # calm inputs give no events
                (answers / f"{call}.csv").write_text(said, encoding="utf-8")
        model = Model(folder / "1" / "model.onnx")
        ports = [model.inputs[port.name].described() | port.to_json() for port in model.card.inputs]
        np.savez(answers / "request.npz", **(rows := random_rows(ports, 1)))
        np.savez(answers / "reply.npz", **model(rows))
    pack(
        file,
        workspace,
        [f for part in ("models", "inputs", "answers") for f in workspace.glob(f"{part}/**/*")],
    )


def record(folder, scratch):
    (folder / "studies").mkdir(parents=True, exist_ok=True)
    if not (file := folder / "interface.json").exists():
        file.write_text(json.dumps(interface(), indent=1) + "\n")
    if not (file := folder / "workspace.tar.xz").exists():
        record_workspace(file, scratch / "workspace")
    for study in STUDIES:
        if not (file := folder / "studies" / f"{study}.yaml").exists():
            starter = hydroml.init(study, scratch / study / "study")
            if study not in WITHOUT_MODEL:
                record_models(file.with_suffix(".tar.xz"), starter, scratch / study)
            shutil.copyfile(starter, file)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        record(HERE / hydroml.__version__, Path(scratch))
