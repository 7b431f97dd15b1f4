"""From a study's module to one ONNX file that has been shown to give the same numbers."""

from collections.abc import Sequence

import numpy as np
import onnx
import torch

import hydroml
from hydroml.errors import HydromlError
from hydroml.graphs import embedded_graphs, exported
from hydroml.lifecycle.export.slimming import slim
from hydroml.studies.contract import ModelSpec, Port
from hydroml_serve.models import model as runtime
from hydroml_serve.models.card import ModelCard

BATCHES = (1, 2, 1000)
# A thousand long waveforms would take gigabytes, and run in pieces of a few rows anyway.
BATCH_BYTES = 100_000_000
# The tolerance for a user's model, which computes in float32.
SINGLE_PRECISION = 1e-3


def _rows(model: ModelSpec, count: int) -> list[np.ndarray]:
    """Real rows from all over the data, repeated if there are too few."""
    picks = np.linspace(0, len(model.examples[0]) - 1, count).round().astype(int)
    return [np.ascontiguousarray(values[picks]) for values in model.examples]


def to_onnx(model: ModelSpec, name: str) -> onnx.ModelProto:
    example = [torch.from_numpy(values) for values in _rows(model, 3)]

    def finish(proto: onnx.ModelProto) -> onnx.ModelProto:
        with torch.no_grad():
            for value, result in zip(proto.graph.output, model.module(*example), strict=True):
                kind = value.type.tensor_type.elem_type
                value.type.CopyFrom(onnx.helper.make_tensor_type_proto(kind, ["n", *result.shape[1:]]))
        # The shapes that the exporter noted have the example's count of rows.
        proto.graph.ClearField("value_info")
        slim(proto)
        _rename(proto.graph, model)
        _add_defaults(proto.graph, model.inputs)
        proto.producer_name, proto.producer_version = "hydroml", hydroml.__version__
        proto.graph.name = name
        check_agreement(proto, model, name)
        return proto

    return exported(model.module, example, finish)


def _tensor(output: Port, model: ModelSpec) -> str:
    """In a graph no two tensors share a name, so what a caller is to send back next time gets a suffix."""
    return output.name + runtime.NEXT * any(port.name == output.name for port in model.inputs)


def _rename(graph: onnx.GraphProto, model: ModelSpec) -> None:
    """Gives the ports the user's names, which may be any text, and everything else a number.

    The exporter's notes go too, since they hold paths on the machine that trained.
    """
    taken = {port.name for port in (*model.inputs, *model.outputs)}
    prefix = next(
        "_" * count for count in range(1, 200) if not any(name.startswith("_" * count) for name in taken)
    )
    names = {"": ""} | {value.name: port.name for value, port in zip(graph.input, model.inputs, strict=True)}

    def renamed(old: str) -> str:
        return names.setdefault(old, f"{prefix}{len(names)}")

    def walk(graph: onnx.GraphProto) -> None:
        for item in graph, *graph.node, *graph.input, *graph.output, *graph.initializer:
            item.ClearField("metadata_props")
        graph.ClearField("value_info")
        for value in *graph.input, *graph.output, *graph.initializer:
            value.name = renamed(value.name)
        for node in graph.node:
            node.ClearField("name")
            node.input[:], node.output[:] = list(map(renamed, node.input)), list(map(renamed, node.output))
            for attribute in node.attribute:
                if attribute.HasField("g"):
                    walk(attribute.g)

    for value, port in zip(graph.output, model.outputs, strict=True):
        names.setdefault(value.name, _tensor(port, model))
    walk(graph)
    for value, port in zip(graph.output, model.outputs, strict=True):
        if value.name != _tensor(port, model):  # it is an input too, or another output
            graph.node.append(onnx.helper.make_node("Identity", [value.name], [_tensor(port, model)]))
            value.name = _tensor(port, model)
    for value in graph.input:
        value.type.tensor_type.shape.dim[0].dim_param = "n"


def _add_defaults(graph: onnx.GraphProto, ports: Sequence[Port]) -> None:
    """In ONNX, an input with an initializer may be left out. Its one row is spread over the batch."""
    for value, port in zip(graph.input, ports, strict=True):
        if port.default is None:
            continue
        tensor = value.type.tensor_type
        row = np.broadcast_to(port.default, [1, *(axis.dim_value for axis in tensor.shape.dim[1:])])
        row = row.astype(onnx.helper.tensor_dtype_to_np_dtype(tensor.elem_type))
        rows, rest, shape, spread = (f"{port.name}\n{step}" for step in range(4))  # no port has such a name
        for node in graph.node:
            node.input[:] = [spread if name == port.name else name for name in node.input]
        graph.node.insert(0, onnx.helper.make_node("Shape", [ports[0].name], [rows], end=1))
        graph.node.insert(1, onnx.helper.make_node("Concat", [rows, rest], [shape], axis=0))
        graph.node.insert(2, onnx.helper.make_node("Expand", [port.name, shape], [spread]))
        graph.initializer.append(onnx.numpy_helper.from_array(row, port.name))
        graph.initializer.append(onnx.numpy_helper.from_array(np.array(row.shape[1:], np.int64), rest))
        tensor.shape.dim[0].Clear()


def check_agreement(proto: onnx.ModelProto, model: ModelSpec, name: str) -> None:
    """The fitted estimators against onnxruntime, on real rows."""
    stamp(proto, model.carded(ModelCard()))
    loaded = runtime.Model(proto.SerializeToString())
    spreads: list[float] = []
    tolerance = max(model.tolerance, SINGLE_PRECISION * bool(embedded_graphs(model.module)))
    for count in sorted(BATCHES, reverse=True):
        count = min(count, max(4, BATCH_BYTES // sum(values[:1].nbytes for values in model.examples)))
        rows = _rows(model, count)
        expected = [np.asarray(values, dtype=np.float64) for values in model.reference(*rows)]
        spreads = spreads or [float(np.ptp(values)) for values in expected]
        got = loaded({port.name: values for port, values in zip(model.inputs, rows, strict=True)})
        for port, wanted, spread in zip(model.outputs, expected, spreads, strict=True):
            actual = got[port.name].astype(np.float64)
            allowed = {"rtol": tolerance / 1000, "atol": tolerance * spread}
            if actual.shape != wanted.shape or not np.allclose(actual, wanted, **allowed):  # type: ignore[arg-type]
                gap = np.abs(actual - wanted).max() if actual.shape == wanted.shape else np.nan
                raise HydromlError("export_differs", name=name, output=port.name, rows=count, gap=gap)


def stamp(proto: onnx.ModelProto, card: ModelCard) -> None:
    onnx.helper.set_model_props(proto, card.to_metadata())
