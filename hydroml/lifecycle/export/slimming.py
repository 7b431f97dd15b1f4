"""Takes out of a graph what need not be computed: constants, copies, and nodes that repeat another."""

import tempfile
from contextlib import suppress
from pathlib import Path

import onnx
import onnxruntime

# A constant that a graph builds, such as a large mask, may be far larger when it is stored.
MOST_GROWTH = 1.2


def slim(proto: onnx.ModelProto) -> None:
    """In place. The graph stays as it is if the result would be no standard ONNX, or a much larger file.

    It uses onnxruntime's basic level, which that runtime would apply anyway, so the answers stay the same.
    onnxscript's optimizer saves as many nodes, but takes half a second to import.
    """
    with suppress(Exception):  # the check of the answers that follows tells why a graph cannot be loaded
        slimmed = _optimised(proto)
        slimmed.graph.ClearField("value_info")
        slimmed.ClearField("opset_import")  # it lists each domain that onnxruntime knows
        slimmed.opset_import.extend(proto.opset_import)
        onnx.checker.check_model(slimmed)
        if slimmed.ByteSize() <= MOST_GROWTH * proto.ByteSize():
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
