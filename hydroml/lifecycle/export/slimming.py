"""Takes out of a graph what need not be computed: constants, copies, and nodes that repeat another."""

import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import onnx
import onnxruntime

# A constant that a graph builds, such as a large mask, may be far larger when it is stored.
MOST_GROWTH = 1.2


def slim(proto: onnx.ModelProto) -> None:
    """In place. The graph stays as it is if the result would be no standard ONNX, or a much larger file.

    It uses onnxruntime's basic level, which that runtime would apply anyway when it loads the file.
    onnxscript's optimizer saves as many nodes, but takes half a second to import.
    """
    with suppress(Exception):  # the check of the answers that follows tells why a graph cannot be loaded
        slimmed = _optimised(proto)
        slimmed.graph.ClearField("value_info")
        slimmed.ClearField("opset_import")  # it lists each domain that onnxruntime knows
        slimmed.opset_import.extend(proto.opset_import)
        _vectors_as_columns(slimmed.graph)
        onnx.checker.check_model(slimmed)
        if slimmed.ByteSize() <= MOST_GROWTH * proto.ByteSize() + 1000:
            proto.graph.ClearField("node")
            proto.graph.ClearField("initializer")
            proto.graph.node.extend(slimmed.graph.node)
            proto.graph.initializer.extend(slimmed.graph.initializer)


def _optimised(proto: onnx.ModelProto) -> onnx.ModelProto:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    with tempfile.TemporaryDirectory() as folder:
        options.optimized_model_filepath = str(file := Path(folder, "model.onnx"))
        onnxruntime.InferenceSession(proto.SerializeToString(), options, ["CPUExecutionProvider"])
        return onnx.load(file)


def _vectors_as_columns(graph: onnx.GraphProto) -> None:
    """onnxruntime multiplies a matrix by a vector one row at a time, and by a column in one go."""
    vectors = {own.name: own for own in graph.initializer if len(own.dims) == 1}
    columns: dict[str, np.ndarray] = {}
    nodes, last_axis = [], "last\naxis"  # no other tensor has such a name
    for node in graph.node:
        nodes.append(node)
        if node.op_type == "MatMul" and node.input[1] in vectors:
            values = onnx.numpy_helper.to_array(vectors[node.input[1]])
            node.input[1] += "\ncolumn"
            columns[node.input[1]] = values[:, None]
            result, node.output[0] = node.output[0], f"{node.output[0]}\ncolumn"
            nodes.append(onnx.helper.make_node("Squeeze", [node.output[0], last_axis], [result]))
    if columns:
        graph.ClearField("node")
        graph.node.extend(nodes)
        # A vector may have another use, also inside a branch or a loop.
        used = {value.name for value in graph.output} | set(_inputs(graph))
        kept = [own for own in graph.initializer if own.name in used]
        graph.ClearField("initializer")
        added = columns | {last_axis: np.array([-1], np.int64)}
        graph.initializer.extend(
            [*kept, *(onnx.numpy_helper.from_array(v, name) for name, v in added.items())]
        )


def _inputs(graph: onnx.GraphProto) -> Iterator[str]:
    for node in graph.node:
        yield from node.input
        for attribute in node.attribute:
            yield from _inputs(attribute.g)
