"""The OpenAPI document, built from the table of routes so that the two cannot part."""

import re
from collections.abc import Mapping
from typing import Any

from hydroml_serve import __version__
from hydroml_serve.http.route import Route
from hydroml_serve.models.model import DTYPES

Schema = dict[str, Any]
TEXT, FLAG, ANY_OBJECT = {"type": "string"}, {"type": "boolean"}, {"type": "object"}


def _list(items: Schema) -> Schema:
    return {"type": "array", "items": items}


def _object(required: Schema, **optional: Schema) -> Schema:
    return {"type": "object", "properties": required | optional} | (
        {"required": list(required)} if required else {}
    )


def _named(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def _content(schema: Schema, *others: str) -> Schema:
    return {"application/json": {"schema": schema}} | {kind: {"schema": TEXT} for kind in others}


PORT = {"name": TEXT, "datatype": {"enum": list(DTYPES)}, "shape": _list({"type": "integer"})}
SCHEMAS = {
    "Error": _object({"error": TEXT}),
    "Port": _object(PORT, optional=FLAG),
    "Tensor": _object(PORT, data=_list({}), parameters=_object({}, binary_data_size={"type": "integer"})),
    "Request": _object(
        {"inputs": _list(_named("Tensor"))},
        id=TEXT,
        outputs=_list(_object({"name": TEXT}, parameters=_object({}, binary_data=FLAG))),
        parameters=_object({}, binary_data_output=FLAG),
    ),
    "Response": _object(
        {"model_name": TEXT, "model_version": TEXT, "outputs": _list(_named("Tensor"))}, id=TEXT
    ),
    "Records": {"anyOf": [ANY_OBJECT, _list(ANY_OBJECT)]},
}
PORTS = {"inputs": _list(_named("Port")), "outputs": _list(_named("Port"))}
ROW = _object(
    {
        "name": TEXT,
        "version": TEXT,
        "state": {"enum": ["READY", "UNAVAILABLE"]},
        "reason": TEXT,
        "champion": FLAG,
    }
)
CONTROL = _content(_object({}, parameters=ANY_OBJECT))
BINARY = "application/octet-stream"

# By the last fixed word of a path: its summary, its reply, and its request.
OPERATIONS: dict[str, tuple[str, Schema, Schema | None]] = {
    "v2": (
        "The server's metadata",
        _content(_object({"name": TEXT, "version": TEXT, "extensions": _list(TEXT)})),
        None,
    ),
    "live": ("Whether the process runs", _content(_object({"live": FLAG})), None),
    "ready": ("Whether it can answer", _content(_object({"ready": FLAG})), None),
    "index": (
        "Every version, and why any cannot be served",
        _content(_list(ROW)),
        _content(_object({}, ready=FLAG)),
    ),
    "load": ("Put a model back in service", _content(ANY_OBJECT), CONTROL),
    "unload": ("Take a model out of service", _content(ANY_OBJECT), CONTROL),
    "metrics": ("Prometheus metrics", {"text/plain": {"schema": TEXT}}, None),
    "openapi.json": ("This document", _content(ANY_OBJECT), None),
    "models": (
        "A model's tensors and versions",
        _content(_object({"name": TEXT, "versions": _list(TEXT), "platform": TEXT} | PORTS)),
        None,
    ),
    "infer": (
        "Inference by the Open Inference Protocol. Inference-Header-Content-Length marks binary tensors",
        _content(_named("Response")) | {BINARY: {}},
        _content(_named("Request")),
    ),
    "predict": (
        "Inference on records or CSV, by column name",
        _content(_named("Records"), "text/csv"),
        _content(_named("Records"), "text/csv"),
    ),
    "recent": (
        "The last row of the latest requests, oldest first",
        _content(_list(_object({"time": {"type": "number"}, "inputs": ANY_OBJECT, "outputs": ANY_OBJECT}))),
        None,
    ),
    "card": (
        "A model's units, ranges and metrics",
        _content(_object({"name": TEXT, "version": TEXT} | PORTS)),
        None,
    ),
}
REFUSALS = {
    400: "The request is at fault; the error names the input",
    401: "The API key is missing or wrong",
    403: "Load and unload are off",
    404: "No such model or version",
    408: "The body came too slowly",
    413: "Past a limit on size or rows",
    415: "An unknown Content-Encoding",
    503: "The model is not in service, or the server is busy",
}


def _operation(path: str, route: Route) -> Schema:
    words = [word for word in path.split("/") if word.isidentifier() or word in OPERATIONS]
    summary, reply, request = OPERATIONS[next(word for word in reversed(words) if word in OPERATIONS)]
    statuses = [status for status in REFUSALS if request or status in (401, 404, 503)]
    operation: Schema = {
        "operationId": "_".join(words).replace(".", "_"),
        "summary": summary,
        "parameters": [
            {"name": name, "in": "path", "required": True, "schema": TEXT | {"minLength": 1}}
            for name in re.findall("{(.*?)}", path)
        ],
        "responses": {"200": {"description": "Done", "content": reply}}
        | {
            str(code): {"description": REFUSALS[code], "content": _content(_named("Error"))}
            for code in statuses
        },
    }
    if request:
        operation["requestBody"] = {"required": bool(route.read), "content": request}
    return operation | ({"security": []} if route.public else {})


def document(table: Mapping[str, Route]) -> Schema:
    keys = {
        "bearer": {"type": "http", "scheme": "bearer"},
        "key": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
    }
    return {
        "openapi": "3.1.0",
        "info": {"title": "hydroml-serve", "version": __version__},
        "paths": {path: {route.method.lower(): _operation(path, route)} for path, route in table.items()},
        "components": {"schemas": SCHEMAS, "securitySchemes": keys},
        "security": [{}, *({name: []} for name in keys)],
    }
