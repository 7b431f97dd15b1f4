"""From a torch module to an ONNX graph, and a finished graph as a part of a module."""

import hashlib
import io
import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import numpy as np
import onnx
import onnxruntime
import torch
from torch import Tensor, nn

from hydroml.journal import note_failure

T = TypeVar("T")
OPSET = 18
# The node that stands for an `OnnxGraph` until the graph itself is put in its place.
DOMAIN, PLACEHOLDER = "hydroml", "Graph"


class _Traced(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, x: Tensor, key: str) -> Tensor:
        return x.flatten(1)[:, :1] * 0

    @staticmethod
    def symbolic(graph: Any, x: Any, key: str) -> Any:
        node = graph.op(f"{DOMAIN}::{PLACEHOLDER}", x, key_s=key)
        return node.setType(x.type().with_sizes([None, 1]))


class OnnxGraph(nn.Module):
    """Runs a float32 graph with one input and one number for each row: from [n, ...] to float64 [n]."""

    def __init__(self, proto: onnx.ModelProto) -> None:
        super().__init__()
        content = proto.SerializeToString()
        self.proto, self.key = proto, hashlib.sha256(content).hexdigest()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = 1, 4
        self.session = onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
        self.input = self.session.get_inputs()[0].name

    def forward(self, x: Tensor) -> Tensor:
        x = x.float()
        if torch.jit.is_tracing():
            y = _Traced.apply(x, self.key)
        elif torch.compiler.is_exporting():
            name = f"{DOMAIN}::{PLACEHOLDER}"
            y = torch.onnx.ops.symbolic(
                name, [x], {"key": self.key}, dtype=x.dtype, shape=(x.shape[0], 1), version=1
            )
        else:
            y = torch.from_numpy(self.session.run(None, {self.input: np.ascontiguousarray(x.numpy())})[0])
        return y.reshape(-1).double()


def embedded_graphs(module: nn.Module) -> dict[str, onnx.ModelProto]:
    return {part.key: part.proto for part in module.modules() if isinstance(part, OnnxGraph)}


def _inline(proto: onnx.ModelProto, graphs: dict[str, onnx.ModelProto]) -> None:
    """Puts each embedded graph in the place of its node."""
    nodes, versions = [], {own.domain: own.version for own in proto.opset_import if own.domain != DOMAIN}
    for count, node in enumerate(proto.graph.node):
        if node.domain != DOMAIN:
            nodes.append(node)
            continue
        part = graphs[node.attribute[0].s.decode()]
        graph = onnx.compose.add_prefix_graph(part.graph, f"graph{count}/")
        nodes += [
            onnx.helper.make_node("Identity", node.input, [graph.input[0].name]),
            *graph.node,
            onnx.helper.make_node("Cast", [graph.output[0].name], node.output, to=onnx.TensorProto.FLOAT),
        ]
        proto.graph.initializer.extend(graph.initializer)
        versions = {own.domain: own.version for own in part.opset_import} | versions
    proto.graph.ClearField("node")
    proto.graph.node.extend(nodes)
    proto.ClearField("opset_import")
    proto.opset_import.extend(onnx.helper.make_opsetid(*pair) for pair in versions.items())


@contextmanager
def quiet() -> Iterator[None]:
    """The exporters talk of packages and deprecations that are no business of the user's."""
    logging.disable(max(before := logging.root.manager.disable, logging.WARNING))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(before)


@contextmanager
def _without_standard_output() -> Iterator[None]:
    """A tracer that fails prints its whole graph there, from C++, and has no switch for that."""
    with suppress(AttributeError, OSError, ValueError):
        sys.stdout.flush()
    try:
        saved = os.dup(1)
    except OSError:  # a service may have none
        yield
        return
    try:
        with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


class _Listed(nn.Module):
    """One argument, so that the exporter's description of the axes has one form for any module."""

    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module = module

    def forward(self, inputs: list[Tensor]) -> tuple[Tensor, ...]:
        result = self.module(*inputs)
        return (result,) if isinstance(result, Tensor) else tuple(result)


def _traced(module: nn.Module, example: list[Tensor]) -> onnx.ModelProto:
    names, file = [f"input{k}" for k in range(len(example))], io.BytesIO()
    # It computes with two single numbers in the default type, whatever their own.
    before = torch.get_default_dtype()
    torch.set_default_dtype(torch.float32 if example[0].dtype == torch.float32 else torch.float64)
    try:
        with _without_standard_output():
            torch.onnx.export(
                module,
                (example,),
                file,  # type: ignore[arg-type]
                dynamo=False,
                input_names=names,
                dynamic_axes={name: {0: "n"} for name in names},
                opset_version=OPSET,
            )
    finally:
        torch.set_default_dtype(before)
    return onnx.load_from_string(file.getvalue())


def _captured(module: nn.Module, example: list[Tensor]) -> onnx.ModelProto:
    from onnxscript import optimizer

    batch = torch.export.Dim("n")
    program = torch.onnx.export(
        module,
        (example,),
        dynamic_shapes=([{0: batch} for _ in example],),
        opset_version=OPSET,
        # Its rewrite rules drop a constant that is merely close to 0 or 1.
        optimize=False,
        verbose=False,
    )
    assert program is not None
    optimizer.inline(program.model)
    optimizer.fold_constants(program.model)
    optimizer.remove_unused_nodes(program.model)
    return program.model_proto


def exported(module: nn.Module, example: Sequence[Tensor], finish: Callable[[onnx.ModelProto], T]) -> T:
    """What `finish` makes of the module's graph. It raises if the graph is not sound.

    torch's tracer is twenty times as fast as its graph capture, but knows fewer operators, and no FFT.
    The example needs more than one row, or the batch axis can freeze.
    """

    def by(exporter: Callable[[nn.Module, list[Tensor]], onnx.ModelProto]) -> T:
        with quiet():
            proto = exporter(_Listed(module).eval(), list(example))
        if graphs := embedded_graphs(module):
            _inline(proto, graphs)
        return finish(proto)

    try:
        return by(_traced)
    except torch.onnx.errors.UnsupportedOperatorError:
        pass
    except Exception as error:
        note_failure("tracer_failed", error)
    return by(_captured)
