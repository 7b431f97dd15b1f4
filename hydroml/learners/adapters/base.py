"""What the adapters share: a user's settings, and the check that its ONNX form gives the same answers."""

import copy
import hashlib
import types
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
import onnx
import torch

from hydroml.arrays import Array
from hydroml.errors import quoted
from hydroml.graphs import OnnxGraph
from hydroml.learners.reduction.cells import evenly

CHECKED_ROWS = 1000
# In single precision a row can fall on the other side of a tree's threshold, or pick another of two equally
# near neighbours. A wrong conversion shows in most rows.
TOLERANCE, STRAY_SHARE = 1e-3, 0.02


class Adapter:
    """Holds a `model` with `get_params` and `set_params`. The user's own object is never changed."""

    model: Any
    random_state: int

    def checked(self, options: Any, name: str) -> dict[str, Any]:
        known = self.model.get_params()
        if not isinstance(options, dict) or any(key not in known for key in options):
            wrong = next(key for key in options if key not in known) if isinstance(options, dict) else options
            raise ValueError(f"{name}.{wrong} is not an option; {name} takes {quoted(known, 40)}")
        return options

    def configured(self, settings: Mapping[str, Any], seed: int) -> Self:
        made = copy.deepcopy(self)
        made.model.set_params(**settings)
        made.random_state = seed
        return made

    def described(self) -> dict[str, Any]:
        """As a run's parameters."""
        plain = str | int | float | bool | tuple | list | None
        own = self.model.get_params()
        return {"model": type(self.model).__name__} | {
            key: value if isinstance(value, plain) else getattr(value, "__name__", type(value).__name__)
            for key, value in own.items()
        }

    def fingerprint(self) -> str:
        """Changes with the model's settings and with the code of the user's own classes."""
        return hashlib.sha256(repr(_definition(self.model)).encode()).hexdigest()


def _definition(value: Any, depth: int = 0) -> Any:
    """Plain values without a memory address, so that two processes agree."""

    def inner(item: Any) -> Any:
        return _definition(item, depth + 1)

    if depth > 20:
        return None
    if isinstance(value, type):
        # A library's class is known by its name. The code of any other may change from day to day.
        own = [k for k in value.__mro__ if k.__module__.partition(".")[0] not in _LIBRARIES]
        return value.__name__, [
            inner(f) for k in own for f in vars(k).values() if isinstance(f, types.FunctionType)
        ]
    if isinstance(value, types.FunctionType):
        return inner(value.__code__), inner(value.__defaults__), inner(value.__kwdefaults__)
    if isinstance(value, types.CodeType):
        return value.co_code, value.co_names, inner(value.co_consts)
    if hasattr(value, "get_params"):
        return inner(type(value)), inner(value.get_params(deep=False))
    if isinstance(value, Mapping):
        return {str(key): inner(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return list(map(inner, value.tolist() if isinstance(value, np.ndarray) else value))
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    return type(value).__name__ if " at 0x" in repr(value) else repr(value)


_LIBRARIES = "sklearn", "torch", "lightning", "pytorch_lightning", "lightning_fabric", "hydroml", "builtins"


def examples_of(x: Array) -> np.ndarray:
    """Some of the training rows, in single precision."""
    return np.ascontiguousarray(x[evenly(len(x), CHECKED_ROWS)], dtype=np.float32)


def checked_graph(
    proto: onnx.ModelProto, examples: np.ndarray, predict: Callable[[np.ndarray], Array]
) -> OnnxGraph:
    """Raises unless the graph gives what the model itself does, for many rows and for one."""
    graph, expected = OnnxGraph(proto), predict(examples)
    got = graph(torch.from_numpy(examples)).numpy()
    allowed = TOLERANCE * max(np.ptp(expected), 0.01 * np.abs(expected).max())
    if got.shape != expected.shape or np.mean(~(np.abs(got - expected) <= allowed)) > STRAY_SHARE:
        raise ValueError("in ONNX it gives other answers than in Python")
    alone = [graph(torch.from_numpy(examples[row : row + 1])).item() for row in evenly(len(examples), 3)]
    if not np.allclose(alone, got[evenly(len(examples), 3)], rtol=0, atol=allowed / 10):
        raise ValueError("its answer for a row depends on the other rows of the batch")
    return graph
