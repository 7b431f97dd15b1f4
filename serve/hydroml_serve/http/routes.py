"""What each address does."""

import asyncio
import time
from dataclasses import asdict, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydroml_serve import __version__
from hydroml_serve.errors import Refusal, listed, shown
from hydroml_serve.http import protocol, records
from hydroml_serve.http.exchange import Reply, Request, json_reply, parse_json
from hydroml_serve.http.inference import Answerer
from hydroml_serve.http.openapi import document
from hydroml_serve.http.route import Route
from hydroml_serve.http.verdicts import rule_of
from hydroml_serve.models.repository import RepositoryEntry

if TYPE_CHECKING:
    from hydroml_serve.http.plant_routes import PlantRoutes

PAGE = Path(__file__).parents[1] / "page"
KINDS = {".html": b"text/html", ".css": b"text/css", ".js": b"text/javascript"}
POLICY = b"default-src 'self'; img-src data:; form-action 'none'; frame-ancestors 'none'"
NAME, VERSION = "{name}", "{version}"


class Routes:
    def __init__(self, answerer: Answerer, plant: "PlantRoutes | None" = None) -> None:
        self.answerer, self.repository, self.settings = answerer, answerer.repository, answerer.settings
        self.table = {
            "/v2": Route("GET", self.server),
            "/v2/health/live": Route("GET", self.live, public=True),
            "/v2/health/ready": Route("GET", self.ready, public=True),
            "/v2/repository/index": Route("POST", self.index),
            f"/v2/repository/models/{NAME}/load": Route("POST", partial(self.control, False)),
            f"/v2/repository/models/{NAME}/unload": Route("POST", partial(self.control, True)),
            f"/models/{NAME}/recent": Route("GET", self.recent),
            f"/models/{NAME}/refusal": Route("GET", self.refusal),
            "/metrics": Route("GET", self.metrics),
            "/openapi.json": Route("GET", self.openapi, public=True),
        }
        self.plant = plant
        if plant:
            self.table |= {path: replace(route, own_host=True) for path, route in plant.table.items()}
        self.page = {
            f"/{file.name}".removesuffix("index.html"): Route("GET", partial(_static, file), public=True)
            for file in PAGE.iterdir()
        }
        for model in f"models/{NAME}", f"models/{NAME}/versions/{VERSION}":
            self.table |= {
                f"/v2/{model}": Route("GET", self.metadata),
                f"/v2/{model}/ready": Route("GET", self.model_ready),
                f"/v2/{model}/infer": Route(
                    "POST", partial(answerer.answer, protocol.read), read=protocol.read, refused=self.refused
                ),
                f"/{model}/predict": Route(
                    "POST", partial(answerer.answer, records.read), read=records.read, refused=self.refused
                ),
                f"/{model}/card": Route("GET", self.card),
            }
        self.match = lru_cache(256)(self._match)

    def _match(self, path: str) -> tuple[Route, str, str | None]:
        """The route, and the model's name and version in the path. Neither goes to the disk unchecked."""
        parts = (path.removesuffix("/") or "/").split("/")
        for template, route in (self.table | self.page).items():
            pattern = template.split("/")
            if len(pattern) == len(parts):
                found = {wanted: part for wanted, part in zip(pattern, parts, strict=True) if wanted != part}
                if all(wanted[:1] == "{" for wanted in found) and len(path) < 1000:
                    version = found.pop(VERSION, None)
                    return route, next(iter(found.values()), ""), version
        if not self.plant and parts[1:2] in (["units"], ["events"]):
            raise Refusal("this server monitors no plant; start it with --plant FILE", 404)
        raise Refusal(f"there is no route {shown(path)}; /openapi.json lists them", 404)

    async def server(self, request: Request) -> Reply:
        extensions = ["binary_tensor_data", "model_repository", *["monitoring"] * bool(self.plant)]
        return json_reply({"name": "hydroml-serve", "version": __version__, "extensions": extensions})

    async def live(self, request: Request) -> Reply:
        return json_reply({"live": True})

    async def ready(self, request: Request) -> Reply:
        """Unless it is strict, one broken model must not make a supervisor stop the others."""
        wanted = {name: entry for name, entry in self.repository.entries.items() if not entry.unloaded}
        broken = [name for name, entry in wanted.items() if not entry.serving]
        if wanted and len(broken) == len(wanted):
            raise Refusal("no model can be served; POST /v2/repository/index gives the causes", 503)
        if broken and self.settings.strict_readiness:
            raise Refusal(
                f"{listed(broken)} cannot be served; POST /v2/repository/index gives the causes", 503
            )
        if not wanted and self.repository.unreadable:
            raise Refusal("the folder of models cannot be read; the server's log gives the cause", 503)
        return json_reply({"ready": True})

    async def model_ready(self, request: Request) -> Reply:
        served = await self.answerer.served(request)
        return json_reply({"name": served.name, "version": served.version, "ready": True})

    async def metadata(self, request: Request) -> Reply:
        served, entry = await self.answerer.served(request), self.repository.entry(request.name)
        versions = {served.version, *(entry.versions.keys() - entry.faults.keys())}
        return json_reply(
            {
                "name": served.name,
                "versions": sorted(versions, key=int),
                "platform": "onnx_onnxv1",
                "inputs": [port.described() for port in served.model.inputs.values()],
                "outputs": [port.described() for port in served.model.outputs.values()],
            }
        )

    async def card(self, request: Request) -> Reply:
        served = await self.answerer.served(request)
        card: dict[str, Any] = served.model.card.to_json() | {"name": served.name, "version": served.version}
        for side, ports in ("inputs", served.model.inputs), ("outputs", served.model.outputs):
            told = {port["name"]: port for port in card.get(side, ())}
            card[side] = [port.described() | told.get(name, {}) for name, port in ports.items()]
        rule = rule_of(served.model)
        marks = [asdict(mark) for mark in rule.marks]
        page = {
            "marks": marks,
            "over_time": rule.over_time,
            "measured": [port.name for port in rule.measured],
        }
        return json_reply(card | {"page": page})

    async def recent(self, request: Request) -> Reply:
        self.repository.entry(request.name)
        tally = self.answerer.metrics.totals(request.name).get(request.name)
        keys = "time", "inputs", "outputs", "version", "worst"
        return json_reply([dict(zip(keys, row, strict=True)) for row in (tally.latest if tally else ())])

    def refused(self, name: str, refusal: Refusal) -> None:
        if name in self.repository.entries:
            text = str(refusal).encode(errors="replace").decode()[:300]
            self.answerer.metrics.of(name).refusal = {"time": time.time(), "error": text}

    async def refusal(self, request: Request) -> Reply:
        self.repository.entry(request.name)
        tally = self.answerer.metrics.totals(request.name).get(request.name)
        return json_reply(tally.refusal if tally else None)

    def _options(self, request: Request) -> dict[str, Any]:
        """The body of a repository request, which may be empty."""
        if len(request.body) > 65_536:
            raise Refusal("a repository request takes no files; put the model in the server's folder", 400)
        options = parse_json(request.body, self.settings) if request.body else {}
        if type(options) is not dict:
            raise Refusal("the body must be empty, or a JSON object")
        return options

    async def index(self, request: Request) -> Reply:
        ready = self._options(request).get("ready", False)
        if type(ready) is not bool:
            raise Refusal('"ready" must be true or false')
        rows = [row for name, entry in sorted(self.repository.entries.items()) for row in _rows(name, entry)]
        return json_reply([row for row in rows if row["state"] == "READY" or not ready])

    async def control(self, unload: bool, request: Request) -> Reply:
        if not self.settings.allow_load:
            raise Refusal("load and unload are off; start the server with --allow-load", 403)
        if b"origin" in request.headers:
            raise Refusal("a web page may not load or unload models", 403)
        parameters = self._options(request).get("parameters", {})
        if type(parameters) is not dict or any(key == "config" or key[:5] == "file:" for key in parameters):
            raise Refusal("a model cannot be sent with the request; put it in the server's folder")
        await self.answerer.aside(self.answerer.light, self.repository.set_unloaded, request.name, unload)
        if not unload:
            self.repository.find(request.name, None)
        return json_reply({})

    async def metrics(self, request: Request) -> Reply:
        text = self.answerer.metrics.exposition(self.repository.entries)
        if self.plant:
            from prometheus_client import generate_latest

            text += await asyncio.to_thread(generate_latest, self.plant.plant)
        return Reply(text, [(b"content-type", b"text/plain; version=0.0.4; charset=utf-8")])

    async def openapi(self, request: Request) -> Reply:
        return json_reply(document(self.table))


async def _static(file: Path, request: Request) -> Reply:
    """The page holds no data, so it is open. It sends the API key with its own requests."""
    headers = [
        (b"content-type", KINDS[file.suffix] + b"; charset=utf-8"),
        (b"content-security-policy", POLICY),
    ]
    return Reply(file.read_bytes(), headers)


def _rows(name: str, entry: RepositoryEntry) -> list[dict[str, Any]]:
    """The version in service first."""
    serving = entry.serving.version if entry.serving else None
    rows = []
    for version in dict.fromkeys([*([serving] if serving else []), *entry.versions]):
        reason = "unloaded" if entry.unloaded else entry.faults.get(version, "")
        if version == serving:
            reason = reason or entry.faults.get("", "")
        state = "UNAVAILABLE" if reason and version != serving else "READY"
        rows.append(
            {
                "name": name,
                "version": version,
                "state": state,
                "reason": reason,
                "champion": version == serving,
            }
        )
    return rows
