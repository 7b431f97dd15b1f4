"""One ONNX file, loaded, with what it says about itself."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime

from hydroml_serve.models.card import ModelCard, ModelError

# The output X_next of a hydroml model with an input X is known to callers as X.
NEXT = "_next"
PIECE_ROWS, PIECE_VALUES = 1024, 1 << 19
AT_ONCE = "rows_at_once"  # in the card of a model that needs much memory for each row
# Older onnxruntimes fuse float64 nodes of some stored files into one that they can run only in float32.
FAULTY = ["MatmulTransposeFusion"]

Feed = Mapping[str, np.ndarray]

# From onnxruntime's name of a type to the protocol's.
DATATYPES = {"double": "FP64", "float": "FP32", "float16": "FP16", "bool": "BOOL", "string": "BYTES"} | {
    f"{sign}int{bits}": f"{sign}int{bits}".upper() for sign in ("", "u") for bits in (8, 16, 32, 64)
}
DTYPES: dict[str, np.dtype[Any]] = {
    datatype: np.dtype({"float": "float32", "string": "object"}.get(name, name))
    for name, datatype in DATATYPES.items()
}


@dataclass(frozen=True, slots=True)
class GraphTensor:
    name: str
    datatype: str
    dtype: np.dtype[Any]
    shape: tuple[int, ...]  # -1 where any size will do
    axes: tuple[str | None, ...]  # inputs must agree in the size of axes that share a name
    optional: bool = False

    def described(self) -> dict[str, Any]:
        return {"name": self.name, "datatype": self.datatype, "shape": self.shape} | (
            {"optional": True} if self.optional else {}
        )


def _port(node: Any, optional: bool = False) -> GraphTensor:
    datatype = DATATYPES.get(node.type.removeprefix("tensor(").removesuffix(")"))
    if datatype is None:
        raise ModelError(f'"{node.name}" is a {node.type}, and the protocol carries only tensors')
    shape = tuple(size if isinstance(size, int) else -1 for size in node.shape)
    axes = tuple(size if isinstance(size, str) else None for size in node.shape)
    return GraphTensor(node.name, datatype, DTYPES[datatype], shape, axes, optional)


class Model:
    """`card` is empty for an ONNX file that hydroml did not make."""

    def __init__(self, source: Path | bytes, threads: int = 1) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        options.log_severity_level = 4
        # The arena would keep the memory of the largest batch for good.
        options.enable_cpu_mem_arena = False
        options.enable_mem_pattern = False
        try:
            self.session = onnxruntime.InferenceSession(
                source, options, ["CPUExecutionProvider"], enable_fallback=False, disabled_optimizers=FAULTY
            )
        except Exception as error:  # onnxruntime's errors share no other base
            cause = str(error).rpartition("failed:")[2].strip().replace(str(source)[:1000], "model.onnx")
            raise ModelError(f"it is not a whole ONNX file that this onnxruntime can run: {cause}") from None
        self.card = ModelCard.from_metadata(self.session.get_modelmeta().custom_metadata_map)
        ports = [_port(node) for node in self.session.get_inputs()]
        # An exporter may list every weight as an input with a default. Only hydroml's are meant for callers.
        if self.card:
            ports += [_port(node, optional=True) for node in self.session.get_overridable_initializers()]
        self.inputs = {port.name: port for port in ports}
        told = {port.name for port in self.card.outputs} & self.inputs.keys()
        known_as = {name + NEXT: name for name in told}
        self.tensors = {known_as.get(node.name, node.name): node.name for node in self.session.get_outputs()}
        self.outputs = {
            name: replace(_port(node), name=name)
            for name, node in zip(self.tensors, self.session.get_outputs(), strict=True)
        }
        self.notes: dict[str, Any] = {}  # what others derive from it, and keep as long as it lives
        # Outputs that mean nothing without a certain optional input.
        self.needs = {port.name: port.needs for port in self.card.outputs if port.needs}
        # The rows that the input `history` holds, if it holds nothing else. Otherwise 0.
        window = self.card.extras.get("window")
        self.window: int = window.get("length", 0) if isinstance(window, dict) else 0

    def offered(self, feed: Feed) -> list[str]:
        return [name for name in self.outputs if name not in self.needs or self.gives(name, feed)]

    def gives(self, output: str, inputs: Collection[str]) -> bool:
        """An output that needs `*_X` is given with any input whose name ends in _X."""
        if (needed := self.needs.get(output)) is None or needed in inputs:
            return True
        return needed.startswith("*") and any(name.endswith(needed[1:]) for name in inputs)

    def blank_row(self) -> dict[str, np.ndarray]:
        return {
            name: np.full(
                [max(size, 1) for size in port.shape], "" if port.dtype == object else 0, port.dtype
            )
            for name, port in self.inputs.items()
            if not port.optional
        }

    def __call__(self, feed: Feed, options: onnxruntime.RunOptions | None = None) -> dict[str, np.ndarray]:
        """The rows of a hydroml model are independent, so a large batch runs in pieces of bounded memory."""
        offered = self.offered(feed) if self.needs else self.tensors
        names = [self.tensors[name] for name in offered]
        count = len(next(iter(feed.values()))) if self.card else 1
        if count == 1:
            results = self.session.run(names, dict(feed), options)  # onnxruntime 1.22 takes no other mapping
        elif count == 0:
            results = [values[:0] for values in self.session.run(names, self.blank_row(), options)]
        else:
            widest = max(values.size for values in feed.values()) // count
            rows = min(self.card.extras.get(AT_ONCE, PIECE_ROWS), max(1, PIECE_VALUES // max(widest, 1)))
            parts = [
                self.session.run(
                    names, {key: values[at : at + rows] for key, values in feed.items()}, options
                )
                for at in range(0, count, rows)
            ]
            results = [np.concatenate(own) for own in zip(*parts, strict=True)] if count > rows else parts[0]
        return dict(zip(offered, results, strict=True))


def flat_columns(outputs: Feed) -> dict[str, np.ndarray]:
    """For a table: an output of several numbers in each row becomes NAME_1, NAME_2 and so on."""
    columns: dict[str, np.ndarray] = {}
    for name, values in outputs.items():
        wide = values.reshape(len(values), math.prod(values.shape[1:]))
        titles = [name] if values.ndim == 1 else [f"{name}_{k + 1}" for k in range(wide.shape[1])]
        columns |= dict(zip(titles, wide.T, strict=True))
    return columns
