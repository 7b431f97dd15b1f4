"""The parts of an MLflow run: its values, its files, its data set and its models."""

import json
import math
import shutil
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import astuple
from pathlib import Path
from typing import Any

import mlflow.onnx
import numpy as np
import onnx
from mlflow import MlflowClient
from mlflow.entities import Dataset as LoggedData
from mlflow.entities import DatasetInput, InputTag, Metric, Param, Run
from mlflow.models import Model as MlflowModel
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, Schema, TensorSpec
from mlflow.utils.file_utils import local_file_uri_to_path

from hydroml.intake.dataset import Dataset
from hydroml.report.parts import slug
from hydroml.report.visits import Trend, Visit

ROLE_TAG = "hydroml.role"
PARENT_TAG = "mlflow.parentRunId"
TREND_TAG, AS_OF_TAG = "hydroml.trend.", "hydroml.as_of"
LOADER = Path(__file__).with_name("hydroml_pyfunc.py")
NOTE_TAG, COLOUR_TAG, TABLES_TAG = "mlflow.note.content", "mlflow.runColor", "mlflow.loggedArtifacts"
LONGEST_VALUE, LONGEST_TAG = 6000, 5000
MOST_VISITS = 500
MOST_COLUMNS = 200  # in a data set's schema, whose length MLflow limits


def now() -> int:
    """In milliseconds, as MLflow counts."""
    return int(time.time() * 1000)


@contextmanager
def tracked(client: MlflowClient, experiment: str, name: str, tags: Mapping[str, str]) -> Iterator[Run]:
    run = client.create_run(experiment, now(), dict(tags), name)
    try:
        yield run
    except BaseException:
        with suppress(Exception):  # the first failure is the one to tell
            client.set_terminated(run.info.run_id, "FAILED")
        raise
    client.set_terminated(run.info.run_id)


def _key(name: str) -> str:
    return ".".join(map(slug, name.split(".")))[:250]


def as_parameters(parameters: Mapping[str, Any]) -> list[Param]:
    def text(value: Any) -> str:
        whole = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
        return whole[:LONGEST_VALUE]

    return [Param(*entry) for entry in {_key(k): text(v) for k, v in parameters.items()}.items()]


def as_metrics(metrics: Mapping[str, float | Sequence[float]]) -> list[Metric]:
    """A sequence is a curve, with a step for each value. What is not finite is left out."""
    moment = now()
    return [
        Metric(name, value, moment, step)
        for name, curve in {_key(key): own for key, own in metrics.items()}.items()
        for step, value in enumerate(np.atleast_1d(np.asarray(curve, dtype=float)).tolist())
        if math.isfinite(value)
    ]


def log_values(
    client: MlflowClient, run: Run, parameters: Mapping[str, Any], metrics: Mapping[str, float]
) -> None:
    client.log_batch(run.info.run_id, as_metrics(metrics), as_parameters(parameters))


def local_path(uri: str) -> Path | None:
    """Of artifacts on this machine. Going through MLflow would first ask the store for their run."""
    return Path(local_file_uri_to_path(uri)) if uri.startswith("file:") else None


def copy_files(folder: Path, target: Path) -> None:
    for file in filter(Path.is_file, folder.rglob("*")):
        (copy := target / file.relative_to(folder)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)


def log_files(client: MlflowClient, run: Run, folder: Path) -> None:
    if target := local_path(run.info.artifact_uri):
        copy_files(folder, target)
    else:
        client.log_artifacts(run.info.run_id, str(folder))


def trend_tags(visit: Visit) -> dict[str, str]:
    """As tags, since a metric's key cannot hold every name, nor its value a unit."""
    tags = {f"{TREND_TAG}{k}": json.dumps(astuple(trend)) for k, trend in enumerate(visit.trends.values())}
    return tags | ({AS_OF_TAG: json.dumps(visit.as_of)} if tags else {})


def earlier_visits(client: MlflowClient, name: str) -> list[Visit]:
    """Of the latest finished runs that have trends, oldest first."""
    experiment = client.get_experiment_by_name(name)
    if not experiment:
        return []
    whole = f"tags.`{AS_OF_TAG}` LIKE '%' and attributes.status = 'FINISHED'"
    visits = []
    for run in client.search_runs([experiment.experiment_id], whole, max_results=MOST_VISITS)[::-1]:
        tags = run.data.tags
        count = sum(key.startswith(TREND_TAG) for key in tags)
        trends = [Trend(*json.loads(tags[f"{TREND_TAG}{k}"])) for k in range(count)]
        visits.append(Visit(json.loads(tags[AS_OF_TAG]), {trend.name: trend for trend in trends}))
    return visits


def logged_data(data: Dataset, digest: str, copy: str) -> list[DatasetInput]:
    """Its source is the run's own `copy`, since the user's file may be moved or changed."""
    if not data.files:
        return []
    source = json.dumps({"uri": copy})
    profile = json.dumps({"num_rows": len(data), "files": len(data.files)})
    columns = [
        {"type": "double" if values.dtype.kind in "fiub" else "string", "name": name, "required": True}
        for name, values in data.values.items()
    ]
    schema = json.dumps({"mlflow_colspec": columns[:MOST_COLUMNS]})
    logged = LoggedData(data.files[0].name, digest[:32], "local", source, schema, profile)
    return [DatasetInput(logged, [InputTag("mlflow.data.context", "training")])]


def save_model(proto: onnx.ModelProto, folder: Path) -> None:
    """In MLflow's ONNX flavour, which `mlflow.pyfunc.load_model` runs without hydroml installed."""

    def schema(values: Any) -> Schema:
        specs = []
        for value in values:
            tensor = value.type.tensor_type
            dtype = np.dtype(onnx.helper.tensor_dtype_to_np_dtype(tensor.elem_type))
            specs.append(TensorSpec(dtype, [axis.dim_value or -1 for axis in tensor.shape.dim], value.name))
        return Schema(specs)  # type: ignore[arg-type]

    defaults = {value.name for value in proto.graph.initializer}
    required = [value for value in proto.graph.input if value.name not in defaults]
    mlflow.onnx.save_model(
        proto,
        folder,
        signature=ModelSignature(schema(required), schema(proto.graph.output)),
        pip_requirements=["onnx", "onnxruntime"],
        onnx_execution_providers=["CPUExecutionProvider"],
        save_as_external_data=False,
    )
    if len(required) < len(proto.graph.input):
        _pass_optional_inputs(proto, defaults, folder)


def _pass_optional_inputs(proto: onnx.ModelProto, optional: set[str], folder: Path) -> None:
    """MLflow drops what a signature lacks, and only a signature of plain columns can have optional ones."""
    model = MlflowModel.load(folder)
    kinds = [value.type.tensor_type for value in proto.graph.input]
    is_plain = all(len(kind.shape.dim) == 1 and kind.elem_type == onnx.TensorProto.DOUBLE for kind in kinds)
    columns = [ColSpec("double", value.name, value.name not in optional) for value in proto.graph.input]
    model.signature = ModelSignature(Schema(list(columns)) if is_plain else None, model.signature.outputs)
    (folder / "code").mkdir(exist_ok=True)
    shutil.copyfile(LOADER, folder / "code" / LOADER.name)
    model.flavors["python_function"] |= {"loader_module": LOADER.stem, "code": "code"}
    model.save(folder / "MLmodel")
