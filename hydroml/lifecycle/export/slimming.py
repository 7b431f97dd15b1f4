"""Takes out of a graph what need not be computed: constants, copies, and nodes that repeat another."""

import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
from onnx.helper import make_node
from onnx.numpy_helper import from_array, to_array

# A constant that a graph builds, such as a large mask, may be far larger when it is stored.
MOST_GROWTH = 1.2
FEWEST_STACKED = 8  # inputs, from which `_stack_at_once` saves nodes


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
        _stack_at_once(slimmed.graph)
        _keep_transposes_apart(slimmed.graph)
        _drop_unused(slimmed.graph)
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
            values = to_array(vectors[node.input[1]])
            node.input[1] += "\ncolumn"
            columns[node.input[1]] = values[:, None]
            result, node.output[0] = node.output[0], f"{node.output[0]}\ncolumn"
            nodes.append(make_node("Squeeze", [node.output[0], last_axis], [result]))
    _replace(graph, nodes, columns | {last_axis: np.array([-1], np.int64)})


def _stack_at_once(graph: onnx.GraphProto) -> None:
    """Makes a matrix of many inputs by joining them end to end, and not by a node for each."""
    flat = {value.name for value in graph.input if len(value.type.tensor_type.shape.dim) == 1}
    ones = {own.name for own in graph.initializer if own.dims == [1] and to_array(own).tolist() == [1]}
    columns = {
        node.output[0]: node.input[0]
        for node in graph.node
        if node.op_type == "Unsqueeze" and node.input[0] in flat and node.input[1] in ones
    }
    nodes, counts = [], {}
    for node in graph.node:
        is_stack = node.op_type == "Concat" and node.attribute[0].i == 1 and columns.keys() >= set(node.input)
        if not is_stack or len(node.input) < FEWEST_STACKED:
            nodes.append(node)
            continue
        inputs = [columns[name] for name in node.input]
        count, rows, shape, joined, lines = (f"{node.output[0]}\nstack {step}" for step in range(5))
        counts[count] = np.array([len(inputs)], np.int64)
        nodes += [
            make_node("Shape", inputs[:1], [rows]),
            make_node("Concat", [count, rows], [shape], axis=0),
            make_node("Concat", inputs, [joined], axis=0),
            make_node("Reshape", [joined, shape], [lines], allowzero=1),
            make_node("Transpose", [lines], node.output, perm=[1, 0]),
        ]
    _replace(graph, nodes, counts)


def _keep_transposes_apart(graph: onnx.GraphProto) -> None:
    """Older onnxruntimes fuse a Transpose into the MatMul after it, and then cannot run that in float64.

    A Reshape to the same shape stands between the two, and copies nothing.
    """
    factors = {name for node in graph.node if node.op_type == "MatMul" for name in node.input}
    nodes, shapes = [], {}
    for node in graph.node:
        nodes.append(node)
        if node.op_type == "Transpose" and node.attribute and (result := node.output[0]) in factors:
            node.output[0], shape = f"{result}\ntransposed", f"{result}\nshape"
            shapes[shape] = np.zeros(len(node.attribute[0].ints), np.int64)
            nodes.append(make_node("Reshape", [node.output[0], shape], [result]))
    _replace(graph, nodes, shapes)


def _replace(graph: onnx.GraphProto, nodes: list[onnx.NodeProto], added: dict[str, np.ndarray]) -> None:
    graph.ClearField("node")
    graph.node.extend(nodes)
    graph.initializer.extend(from_array(values, name) for name, values in added.items())


def _drop_unused(graph: onnx.GraphProto) -> None:
    """What a rewrite has replaced may have another use, also inside a branch or a loop."""
    used = {value.name for value in graph.output} | set(_inputs(graph))
    _replace(graph, [node for node in graph.node if not used.isdisjoint(node.output)], {})
    used = {value.name for value in graph.output} | set(_inputs(graph))
    kept = [own for own in graph.initializer if own.name in used]
    graph.ClearField("initializer")
    graph.initializer.extend(kept)


def _inputs(graph: onnx.GraphProto) -> Iterator[str]:
    for node in graph.node:
        yield from node.input
        for attribute in node.attribute:
            yield from _inputs(attribute.g)
