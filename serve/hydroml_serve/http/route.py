"""One entry in the table of routes, from which the OpenAPI document is built too."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from hydroml_serve.http.exchange import Reply, Request
from hydroml_serve.http.inference import Reader


@dataclass(frozen=True)
class Route:
    method: str
    handle: Callable[[Request], Awaitable[Reply]]
    public: bool = False  # needs no API key
    read: Reader | None = None  # of an inference
