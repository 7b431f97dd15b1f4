"""Inference in the Open Inference Protocol, with its binary tensor extension."""

from functools import lru_cache, partial
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np
import orjson

from hydroml_serve.errors import Refusal, listed, shown
from hydroml_serve.http import repeats, tensors
from hydroml_serve.http.exchange import (
    HEAD_LENGTH,
    JSON,
    PackedFeed,
    Question,
    Reply,
    Request,
    SharedRow,
    parse_json,
)
from hydroml_serve.models.model import Feed, GraphTensor, Model
from hydroml_serve.settings import Settings

NOTHING: dict[str, Any] = {}
EXACT = {"FP64", "BOOL", "INT64"}  # Python's own types give these the same digits
PARTS = itemgetter("name", "datatype", "shape", "data")


def read(request: Request, model: Model, settings: Settings) -> Question:
    body, end = request.body, len(request.body)
    if (stated := request.headers.get(HEAD_LENGTH)) is not None:
        if not (stated.isdigit() and len(stated) < 12 and int(stated) <= end):
            raise Refusal(
                f"Inference-Header-Content-Length must be a number of bytes, up to the body's {end}"
            )
        end = int(stated)
    if end == len(body) and (known := repeats.known_question(body, model)):
        return known
    head = parse_json(body[:end], settings)
    if type(head) is not dict or type(head.get("inputs")) is not list:
        raise Refusal('the body must be an object with a list "inputs", of name, shape, datatype and data')
    feed: Any = _plain_inputs(head["inputs"], model, settings.max_rows)
    if feed is None:
        feed = {}
        for entry in head["inputs"]:
            end = _read_input(entry, model, feed, body, end, settings.max_rows)
        tensors.check_together(model, feed)
    if end != len(body):
        raise Refusal(f"the body has {len(body) - end} bytes that no input's binary_data_size accounts for")
    if "id" in head and type(head["id"]) is not str:
        raise Refusal('"id" must be text')
    binary = _flag(_parameters(head, "the request"), "binary_data_output", False)
    wanted = _wanted(head["outputs"], model, feed, binary) if "outputs" in head else None
    question = Question(feed, partial(_write, model.outputs, head.get("id"), wanted, binary))
    if not (wanted or binary):
        question.write_shared = partial(_write_shared, model.outputs, head.get("id"))
    if "id" not in head:  # which is new each time
        repeats.remember(body, model, question)
    return question


def _plain_inputs(entries: list[Any], model: Model, max_rows: int) -> PackedFeed | None:
    """None unless each input is a flat list of FP64 numbers in the JSON, with no parameters."""
    try:
        names, datatypes, shapes, columns = zip(*map(PARTS, entries), strict=True)
    except (KeyError, TypeError, ValueError):
        return None
    count = len(entries)
    if datatypes.count("FP64") < count or sum(map(len, entries)) > 4 * count:
        return None
    feed = tensors.packed(model, names, columns, max_rows)
    if feed is None or shapes.count([feed.matrix.shape[1]]) < count:
        return None
    return feed if set(map(type, chain.from_iterable(shapes))) == {int} else None


def _read_input(
    entry: Any, model: Model, feed: dict[str, np.ndarray], body: memoryview, at: int, max_rows: int
) -> int:
    """Adds the input to `feed`. Returns where the next binary tensor starts."""
    name = entry.get("name") if type(entry) is dict else None
    port = model.inputs.get(name) if type(name) is str else None
    if port is None:
        raise Refusal(f"the model has no input {shown(name)}; it takes {listed(model.inputs)}")
    if port.name in feed:
        raise tensors.refusal(port, "it is given twice")
    dtype, shape = tensors.check_type(port, entry.get("datatype")), entry.get("shape")
    count = tensors.check_shape(port, shape, max_rows)
    size = (
        _parameters(entry, f"input {shown(name)}").get("binary_data_size") if "parameters" in entry else None
    )
    if size is None:
        feed[port.name] = tensors.from_json(port, entry.get("data"), shape, count, dtype.kind)
        return at
    if "data" in entry:
        raise tensors.refusal(port, "it has both data and binary_data_size")
    if type(size) is not int or not 0 <= size <= len(body) - at:
        raise tensors.refusal(port, f"binary_data_size is {shown(size)}, and {len(body) - at} bytes are left")
    feed[port.name] = tensors.from_bytes(port, body[at : at + size], shape, dtype)
    return at + size


def _parameters(entry: dict[str, Any], owner: str) -> dict[str, Any]:
    parameters = entry.get("parameters", NOTHING)
    if type(parameters) is not dict:
        raise Refusal(f'{owner}: "parameters" must be an object')
    for key, value in parameters.items():
        if value and key.startswith(("shared_memory", "sequence_", "classification")):
            raise Refusal(f"{owner}: this server has no {shown(key)}; leave that parameter out")
    return parameters


def _flag(parameters: dict[str, Any], key: str, default: bool) -> bool:
    value = parameters.get(key, default)
    if type(value) is not bool:
        raise Refusal(f'the parameter "{key}" must be true or false')
    return value


def _wanted(entries: Any, model: Model, feed: dict[str, np.ndarray], binary: bool) -> dict[str, bool] | None:
    """The outputs that were asked for, and whether each is to be binary."""
    if type(entries) is not list:
        raise Refusal('"outputs" must be a list of objects, each with a name')
    wanted = {}
    for entry in entries:
        name = entry.get("name") if type(entry) is dict else None
        if type(name) is not str or name not in model.outputs:
            raise Refusal(f"the model has no output {shown(name)}; it gives {listed(model.outputs)}")
        if not model.gives(name, feed):
            raise Refusal(f"the output {shown(name)} needs the input {shown(model.needs[name])}")
        wanted[name] = _flag(_parameters(entry, f"output {shown(name)}"), "binary_data", binary)
    return wanted or None


def _as_bytes(values: np.ndarray) -> bytes:
    if values.dtype != object:
        return values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()
    return b"".join(len(text).to_bytes(4, "little") + text for text in map(str.encode, values.flat))


def _write(
    ports: dict[str, GraphTensor],
    label: str | None,
    wanted: dict[str, bool] | None,
    binary: bool,
    outputs: dict[str, np.ndarray],
    name: str,
    version: str,
) -> Reply:
    entries, tails = [], []
    for key in wanted or outputs:
        values, datatype = outputs[key], ports[key].datatype
        shape = values.shape
        if wanted[key] if wanted else binary:
            tails.append(_as_bytes(values))
            size = {"binary_data_size": len(tails[-1])}
            entries.append({"name": key, "datatype": datatype, "shape": shape, "parameters": size})
            continue
        # orjson takes longer to look at an array than to write one number.
        if shape == (1,) and datatype in EXACT:
            data = values.tolist()
        else:
            data = values.ravel().tolist() if datatype == "BYTES" else values.ravel()
        entries.append({"name": key, "datatype": datatype, "shape": shape, "data": data})
    head = _head(name, version, entries, label)
    if not tails:
        return Reply(head, [(b"content-type", JSON)])
    headers = [(b"content-type", b"application/octet-stream"), (HEAD_LENGTH, b"%d" % len(head))]
    return Reply(b"".join([head, *tails]), headers)


def _head(name: str, version: str, entries: Any, label: str | None) -> bytes:
    answer = {"model_name": name, "model_version": version, "outputs": entries}
    if label is not None:
        answer["id"] = label
    return orjson.dumps(answer, option=orjson.OPT_SERIALIZE_NUMPY)


def _write_shared(
    ports: dict[str, GraphTensor], label: str | None, row: SharedRow, name: str, version: str
) -> Reply:
    """As `_write` without options. The first request of a merged call writes the outputs of all."""
    if not row.texts:
        row.texts.extend(_rows_as_json(ports, row.outputs))
    return Reply(_head(name, version, orjson.Fragment(row.texts[row.at]), label), [(b"content-type", JSON)])


def _rows_as_json(ports: dict[str, GraphTensor], outputs: Feed) -> list[bytes]:
    columns = []
    for values in outputs.values():
        if values.dtype == object:
            columns.append([orjson.dumps(own.ravel().tolist())[1:-1] for own in values[:, None]])
        elif values.ndim == 1:
            columns.append(orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].split(b","))
        else:
            flat = values.reshape(len(values), -1)
            columns.append(orjson.dumps(flat, option=orjson.OPT_SERIALIZE_NUMPY)[2:-2].split(b"],["))
    template = _template(*[(key, ports[key].datatype, values.shape[1:]) for key, values in outputs.items()])
    return [template % row for row in zip(*columns, strict=True)]


@lru_cache(256)
def _template(*outputs: tuple[str, str, tuple[int, ...]]) -> bytes:
    """The list of one row's outputs, with %b for the values of each."""
    entries = (orjson.dumps({"name": n, "datatype": kind, "shape": (1, *rest)}) for n, kind, rest in outputs)
    return b"[%b]" % b",".join(own[:-1].replace(b"%", b"%%") + b',"data":[%b]}' for own in entries)
