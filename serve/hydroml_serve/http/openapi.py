"""The OpenAPI document, built from the table of routes so that the two cannot part."""

import re
from collections.abc import Mapping
from typing import Any

from hydroml_serve import __version__
from hydroml_serve.http.route import Route, RouteDoc
from hydroml_serve.models.model import DTYPES

Schema = dict[str, Any]
TEXT, FLAG, ANY_OBJECT = {"type": "string"}, {"type": "boolean"}, {"type": "object"}


def list_of(items: Schema) -> Schema:
    return {"type": "array", "items": items}


def object_of(required: Schema, **optional: Schema) -> Schema:
    return {"type": "object", "properties": required | optional} | (
        {"required": list(required)} if required else {}
    )


def _named(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def content_of(schema: Schema, *others: str) -> Schema:
    return {"application/json": {"schema": schema}} | {kind: {"schema": TEXT} for kind in others}


PORT = {"name": TEXT, "datatype": {"enum": list(DTYPES)}, "shape": list_of({"type": "integer"})}
SCHEMAS = {
    "Error": object_of({"error": TEXT}),
    "Port": object_of(PORT, optional=FLAG),
    "Tensor": object_of(
        PORT, data=list_of({}), parameters=object_of({}, binary_data_size={"type": "integer"})
    ),
    "Request": object_of(
        {"inputs": list_of(_named("Tensor"))},
        id=TEXT,
        outputs=list_of(object_of({"name": TEXT}, parameters=object_of({}, binary_data=FLAG))),
        parameters=object_of({}, binary_data_output=FLAG),
    ),
    "Response": object_of(
        {"model_name": TEXT, "model_version": TEXT, "outputs": list_of(_named("Tensor"))}, id=TEXT
    ),
    "Records": {"anyOf": [ANY_OBJECT, list_of(ANY_OBJECT)]},
}
PORTS = {"inputs": list_of(_named("Port")), "outputs": list_of(_named("Port"))}
ROW = object_of(
    {
        "name": TEXT,
        "version": TEXT,
        "state": {"enum": ["READY", "UNAVAILABLE"]},
        "reason": TEXT,
        "champion": FLAG,
    }
)
CONTROL = content_of(object_of({}, parameters=ANY_OBJECT))
BINARY = "application/octet-stream"

# By the last fixed word of a path: its summary, its reply, and its request.
OPERATIONS: dict[str, tuple[str, Schema, Schema | None]] = {
    "v2": (
        "The server's metadata",
        content_of(object_of({"name": TEXT, "version": TEXT, "extensions": list_of(TEXT)})),
        None,
    ),
    "live": ("Whether the process runs", content_of(object_of({"live": FLAG})), None),
    "ready": ("Whether it can answer", content_of(object_of({"ready": FLAG})), None),
    "index": (
        "Every version, and why any cannot be served",
        content_of(list_of(ROW)),
        content_of(object_of({}, ready=FLAG)),
    ),
    "load": ("Put a model back in service", content_of(ANY_OBJECT), CONTROL),
    "unload": ("Take a model out of service", content_of(ANY_OBJECT), CONTROL),
    "metrics": ("Prometheus metrics", {"text/plain": {"schema": TEXT}}, None),
    "openapi.json": ("This document", content_of(ANY_OBJECT), None),
    "models": (
        "A model's tensors and versions",
        content_of(object_of({"name": TEXT, "versions": list_of(TEXT), "platform": TEXT} | PORTS)),
        None,
    ),
    "infer": (
        "Inference by the Open Inference Protocol. Inference-Header-Content-Length marks binary tensors",
        content_of(_named("Response")) | {BINARY: {}},
        content_of(_named("Request")),
    ),
    "predict": (
        "Inference on records or CSV, by column name",
        content_of(_named("Records"), "text/csv"),
        content_of(_named("Records"), "text/csv"),
    ),
    "recent": (
        "The last row of the latest requests, oldest first, and the worst row where that is another",
        content_of(
            list_of(object_of({"time": {"type": "number"}, "inputs": ANY_OBJECT, "outputs": ANY_OBJECT}))
        ),
        None,
    ),
    "refusal": (
        "The latest inference that was refused, or null",
        content_of(object_of({"time": {"type": "number"}, "error": TEXT}) | {"type": ["object", "null"]}),
        None,
    ),
    "card": (
        "A model's units, ranges and metrics",
        content_of(object_of({"name": TEXT, "version": TEXT} | PORTS)),
        None,
    ),
}
REFUSALS = {
    400: "The request is at fault; the error names the input",
    401: "The API key is missing or wrong",
    403: "Load and unload are off, or a page of another site asks",
    404: "No such model, version, unit or event",
    408: "The body came too slowly",
    413: "Past a limit on size or rows",
    415: "An unknown Content-Encoding",
    503: "The model is not in service, or the server is busy",
}


def _operation(path: str, route: Route) -> Schema:
    words = [word for word in path.split("/") if word.isidentifier() or word in OPERATIONS]
    doc = route.doc or RouteDoc(*OPERATIONS[next(word for word in reversed(words) if word in OPERATIONS)])
    summary, reply, request = doc.summary, doc.reply, doc.request
    statuses = [status for status in REFUSALS if request or doc.query or status in (401, 404, 503)]
    operation: Schema = {
        "operationId": "_".join(words).replace(".", "_"),
        "summary": summary,
        "parameters": [
            {"name": name, "in": "path", "required": True, "schema": TEXT | {"minLength": 1}}
            for name in re.findall("{(.*?)}", path)
        ]
        + [{"name": name, "in": "query", "schema": TEXT} for name in doc.query],
        "responses": {"200": {"description": "Done", "content": reply}}
        | {
            str(code): {"description": REFUSALS[code], "content": content_of(_named("Error"))}
            for code in statuses
        },
    }
    if request:
        operation["requestBody"] = {"required": bool(route.read or route.doc), "content": request}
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
