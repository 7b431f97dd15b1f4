"""From a caller's values to arrays that a model's inputs accept. Every refusal names the input."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from hydroml_serve.errors import Refusal, listed, shown
from hydroml_serve.http.exchange import PackedFeed
from hydroml_serve.models.model import DTYPES, Feed, GraphTensor, Model

# By the kind of a numpy type: the JSON values that it takes, and the kinds that convert to it.
VALUES: dict[str, set[type]] = {"f": {float, int}, "i": {int}, "u": {int}, "b": {bool}, "O": {str}}
KINDS = {"f": "fiu", "i": "iu", "u": "iu", "b": "b", "O": "O"}


def refusal(port: GraphTensor, text: str, status: int = 400) -> Refusal:
    return Refusal(f"input {shown(port.name)}: {text}", status)


def check_type(port: GraphTensor, datatype: Any) -> np.dtype[Any]:
    dtype = DTYPES.get(datatype) if type(datatype) is str else None
    if dtype is None or dtype.kind not in KINDS[port.dtype.kind]:
        raise refusal(port, f"its datatype is {shown(datatype)}, and the model takes {port.datatype}")
    return dtype


def check_shape(port: GraphTensor, shape: Any, max_rows: int) -> int:
    """Returns the number of values."""
    if type(shape) is not list or len(shape) > 32:
        raise refusal(port, f"its shape must be a list of sizes, as in {list(port.shape)}")
    for size in shape:
        if type(size) is not int or not 0 <= size < 1 << 31:
            raise refusal(port, f"its shape holds {shown(size)}, which is not a valid size")
    # onnxruntime describes a scalar and a tensor of unknown rank alike.
    fits = len(shape) == len(port.shape) or not port.shape
    for size, wanted in zip(shape, port.shape, strict=False):
        if size != wanted != -1:
            fits = False
    if not fits or (0 in shape and math.prod(size or 1 for size in shape) >= 1 << 31):
        raise refusal(port, f"its shape is {shape}, and the model takes {list(port.shape)} (-1 is any size)")
    if shape and shape[0] > max_rows:
        raise refusal(port, f"it has {shape[0]} rows, and the limit is {max_rows}", 413)
    return math.prod(shape)


def shape_of(data: Any) -> list[int]:
    """Of nested lists, judged by the first of each."""
    shape = []
    while type(data) is list:
        shape.append(len(data))
        data = data[0] if data else None
    return shape


def from_json(port: GraphTensor, data: Any, shape: Sequence[int], count: int, kind: str) -> np.ndarray:
    """`data` is flat, or nested as `shape` says. `kind` is that of the type which the caller declared."""
    if type(data) is not list:
        raise refusal(port, "it needs `data`, a list of its values")
    if data and type(data[0]) is list:
        data = [data]
        for size in shape:
            if not set(map(type, data)) <= {list} or not set(map(len, data)) <= {size}:
                raise refusal(port, f"its data is not nested as its shape {list(shape)} says")
            data = data[0] if len(data) == 1 else list(chain.from_iterable(data))
    if len(data) != count:
        raise refusal(port, f"it has {len(data)} values, and its shape {list(shape)} needs {count}")
    if not set(map(type, data)) <= VALUES[kind]:
        at = next(at for at, value in enumerate(data) if type(value) not in VALUES[kind])
        found = "NaN, infinite or null" if data[at] is None else shown(data[at])
        wanted = {"f": "a finite number", "b": "true or false", "O": "text"}.get(kind, "a whole number")
        raise refusal(port, f"value {at + 1} of {count} is {found}, where {wanted} is needed")
    if port.datatype == "FP64":  # JSON holds finite numbers only
        return np.array(data, port.dtype).reshape(shape)
    return converted(port, np.array(data, np.float64 if kind == "f" else object)).reshape(shape)


def from_bytes(
    port: GraphTensor, content: memoryview, shape: Sequence[int], dtype: np.dtype[Any]
) -> np.ndarray:
    count = math.prod(shape)
    if dtype.kind == "O":
        return np.array(_texts(port, content, count), object).reshape(shape)
    if len(content) != count * dtype.itemsize:
        needed = count * dtype.itemsize
        raise refusal(port, f"it has {len(content)} bytes, and its shape and datatype need {needed}")
    values = np.frombuffer(content, np.uint8 if dtype.kind == "b" else dtype.newbyteorder("<"))
    return converted(port, values if values.flags.aligned else values.copy()).reshape(shape)


def _texts(port: GraphTensor, content: memoryview, count: int) -> list[str]:
    texts: list[str] = []
    at = 0
    try:
        while at < len(content) and len(texts) < count:
            start, at = at + 4, at + 4 + int.from_bytes(content[at : at + 4], "little")
            texts.append(str(content[start:at], "utf-8"))
    except UnicodeDecodeError:
        at = -1
    if at != len(content) or len(texts) != count:
        raise refusal(port, f"its bytes are not {count} UTF-8 texts, each after its length in four bytes")
    return texts


def converted(port: GraphTensor, values: np.ndarray) -> np.ndarray:
    """Flat values in the model's type, refused if that cannot hold them."""
    if port.dtype.kind in "iu" and values.size:
        span = np.iinfo(port.dtype)
        if not span.min <= int(values.min()) <= int(values.max()) <= span.max:
            raise refusal(port, f"its values do not fit the model's {port.datatype}")
    with np.errstate(all="ignore"):
        values = values.astype(port.dtype, copy=False)
        # The sum is finite only if all are, and is the quickest pass over a large tensor.
        suspect = port.dtype.kind == "f" and not math.isfinite(values.sum())
    if suspect and not (finite := np.isfinite(values)).all():
        at = finite.argmin() + 1
        raise refusal(port, f"value {at} of {values.size} is NaN or infinite as {port.datatype}")
    return values


def packed(model: Model, names: tuple[Any, ...], columns: Sequence[Any], max_rows: int) -> PackedFeed | None:
    """The quick way, for lists of numbers that are all that a model of hydroml's needs.

    None for anything else. That goes the usual way, which has the words for what is wrong.
    """
    if "scalars" not in model.notes:
        ports = model.inputs.values() if model.card else ()
        scalars = {port.name for port in ports if port.shape == (-1,) and port.datatype == "FP64"}
        model.notes["scalars"] = scalars, {port.name for port in ports if not port.optional}
    scalars, needed = model.notes["scalars"]
    if set(map(type, names)) != {str} or set(map(type, columns)) != {list}:
        return None
    if len(given := set(names)) < len(names) or not needed <= given <= scalars:
        return None
    rows, values = len(columns[0]), list(chain.from_iterable(columns))
    if (
        not 0 < rows <= max_rows
        or set(map(len, columns)) != {rows}
        or not set(map(type, values)) <= VALUES["f"]
    ):
        return None
    return PackedFeed(names, np.array(values, np.float64).reshape(-1, rows))


def check_together(model: Model, feed: Feed) -> None:
    if len(feed) < len(model.inputs):
        for name, port in model.inputs.items():
            if name not in feed and not port.optional:
                raise refusal(port, f"it is missing; the model takes {listed(model.inputs)}")
    if len(feed) > 1:
        sizes: dict[str, tuple[int, str]] = {}
        for name, values in feed.items():
            port = model.inputs[name]
            for axis, size in zip(("n",) if model.card else port.axes, values.shape, strict=False):
                if axis and sizes.setdefault(axis, (size, name))[0] != size:
                    other = f"{shown(sizes[axis][1])} has {sizes[axis][0]}"
                    raise refusal(port, f"it has {size} along the axis {axis}, where {other}")
