"""Ends a `retrain` at each of its steps in turn, each in a copy of a workspace, and then runs it again.

`python crashing.py WORKSPACE FOLDER kill|full`. A step is a change to the store or to models/. Each job is
a fork, so that the imports and the export are paid for once, and it draws no plots.
"""

import errno
import json
import os
import shutil
import signal
import sys
from functools import wraps
from pathlib import Path

from mlflow import MlflowClient

import hydroml
from hydroml.lifecycle import staging
from hydroml.lifecycle.imports import settle_in
from hydroml.lifecycle.published import load_champion
from hydroml.lifecycle.tracking import recorder, runs
from hydroml.lifecycle.workspace import Workspace
from hydroml.report import drawing

WRITES = """create_run log_batch create_model_version set_registered_model_alias set_tag
set_model_version_tag delete_registered_model_alias
set_registered_model_tag delete_registered_model_tag""".split()
STEPS = {
    "kill": [(MlflowClient, name) for name in [*WRITES, "set_terminated"]]
    + [(recorder, "insert_tree"), (runs, "log_files"), (os, "fsync"), (Path, "rename")],
    "full": [(MlflowClient, "create_model_version"), (runs, "log_files"), (os, "fsync"), (Path, "rename")],
}


def end_at(step, how):
    calls = []

    def counted(function):
        @wraps(function)
        def call(*arguments, **options):
            calls.append(function)
            if how == "kill" and len(calls) == step:
                os.kill(os.getpid(), signal.SIGKILL)
            if len(calls) >= step:
                raise OSError(errno.ENOSPC, "No space left on device")
            return function(*arguments, **options)

        return call

    for owner, name in STEPS[how]:
        setattr(owner, name, counted(getattr(owner, name)))


def job(place, step, how):
    if not (child := os.fork()):
        status = 1
        try:
            end_at(step, how)
            hydroml.retrain(place / "study.yaml", workspace=place)
            status = 0
        except OSError as error:
            status = error.errno
        finally:
            os._exit(status)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def blank_plot(plot, folder, formats):
    folder.mkdir()
    (folder / f"{plot.name}.png").touch()


def main(root, folder, how):
    export, exported = staging.to_onnx, []

    def export_once(model, name):
        exported[:] = exported or [export(model, name)]
        return exported[0]

    staging.to_onnx = export_once
    warm = shutil.copytree(root, folder / "warm")
    drawing.save_plot = blank_plot
    staging.has_spare_core = lambda: False
    name, ends = hydroml.retrain(warm / "study.yaml", workspace=warm).name, []
    settle_in()  # or each fork's garbage collector would copy all the libraries' memory
    while status := job(place := shutil.copytree(root, folder / str(len(ends) + 1)), len(ends) + 1, how):
        serving = int(load_champion(name, Workspace(place))[1].parent.name)
        versions = hydroml.compare(name, workspace=place)["versions"]
        champion = next(own["version"] for own in versions if "champion" in own["aliases"])
        ends.append({"step": len(ends) + 1, "status": status, "serving": serving, "champion": champion})
        hydroml.retrain(place / "study.yaml", workspace=place)
        assert len(ends) < 100, ends
    print(json.dumps(ends))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3])
