"""One entry in the table of routes, from which the OpenAPI document is built too."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from hydroml_serve.errors import Refusal
from hydroml_serve.http.exchange import Reply, Request
from hydroml_serve.http.inference import Reader


@dataclass(frozen=True)
class RouteDoc:
    summary: str
    reply: dict[str, Any]
    request: dict[str, Any] | None = None
    query: tuple[str, ...] = ()


@dataclass(frozen=True)
class Route:
    method: str
    handle: Callable[[Request], Awaitable[Reply]]
    public: bool = False  # needs no API key
    own_host: bool = False  # without a key, it answers only under the server's own names
    read: Reader | None = None  # of an inference
    doc: RouteDoc | None = None  # unless openapi.py has it
    refused: Callable[[str, Refusal], None] | None = None  # is told the name in the path, and why
