"""The ASGI application: the key, the life of the process, and where an error becomes a reply."""

import asyncio
import hmac
import itertools
import logging
from collections.abc import Awaitable, Callable
from functools import partial
from hashlib import sha256
from pathlib import Path
from pkgutil import resolve_name
from time import perf_counter, thread_time
from typing import TYPE_CHECKING, Any

from hydroml_serve import __version__, memory
from hydroml_serve.errors import Refusal
from hydroml_serve.http.bodies import Bodies, Message, Receive
from hydroml_serve.http.exchange import Reply, Request, json_reply
from hydroml_serve.http.inference import PREVIEW, Answerer
from hydroml_serve.http.merging import Merger, ShortRequest
from hydroml_serve.http.metrics import Metrics
from hydroml_serve.http.open_connections import OpenConnections
from hydroml_serve.http.records import MISSING
from hydroml_serve.http.route import Route
from hydroml_serve.http.routes import Routes
from hydroml_serve.http.sites import Sites
from hydroml_serve.logs import Rationed, event, log
from hydroml_serve.models.repository import Repository
from hydroml_serve.settings import Settings

if TYPE_CHECKING:
    from hydroml_serve.http.plant_routes import PlantRoutes

Send = Callable[[Message], Awaitable[None]]
SCAN_SECONDS, LONGEST_PAUSE = 0.25, 5
# With hundreds of models the folder is looked at less often, so that this share of a core is enough.
SCAN_SHARE = 0.02
EMPTY = memoryview(b"")


class Application:
    def __init__(self, settings: Settings, shared: Path) -> None:
        self.settings = settings
        self.keys = [sha256(key).digest() for key in settings.api_keys()]
        self.repository = Repository(settings.root, shared, settings.threads)
        self.metrics = Metrics(shared)
        self.answerer = Answerer(settings, self.repository, self.metrics)
        self.routes = Routes(
            self.answerer, self._plant_routes(Path(settings.plant)) if settings.plant else None
        )
        self.bodies = Bodies(settings)
        self.merger = Merger(self.answerer)
        self.sites = Sites(settings)
        self.connections = OpenConnections(settings.max_connections)
        self.complaints = Rationed()

    def _plant_routes(self, file: Path) -> "PlantRoutes":
        """Imported here, so that a server without a plant file pays nothing for it."""
        from hydroml_serve.http.plant_routes import PlantRoutes
        from hydroml_serve.monitoring.live import LivePlant

        self.repository.scan()
        diagnose = resolve_name(self.settings.diagnose) if self.settings.diagnose else None
        return PlantRoutes(LivePlant(file, self.repository, diagnose), self.answerer)

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._live(receive, send)
        start, name, infers, body = perf_counter(), "", False, EMPTY
        headers, route = dict(scope["headers"]), None
        permission = self.sites.permission(headers)
        if permission and scope["method"] == "OPTIONS":
            return await _send(Reply(b"", permission), send)
        try:
            route, name, version = self.routes.match(scope["path"])
            self._check_caller(route, headers)
            if scope["method"] != route.method and (scope["method"], route.method) != ("HEAD", "GET"):
                raise Refusal(f"this route takes {route.method}", 405, [(b"allow", route.method.encode())])
            infers = route.read is not None
            if infers and b"missing=empty" in scope["query_string"].split(b"&"):
                headers[MISSING] = b"empty"
            if route.method == "POST":
                body = await self.bodies.take(scope, receive, headers)
            reply = await route.handle(Request(headers, name, version, body, scope["query_string"]))
        except Exception as error:
            reply = self._failed(scope, route, name, headers, error)
        finally:
            self.bodies.held -= len(body)
        seconds = perf_counter() - start
        if infers and name in self.repository.entries:
            self.metrics.of(name).request(seconds)
        if self.settings.access_log:
            event("request", **_described(scope), status=reply.status, ms=round(1000 * seconds, 3))
        reply.headers += permission
        return await _send(reply, send)

    def takes_at_once(self, url: bytes, scope: Message, body: bytes, send: Callable[[Reply], None]) -> bool:
        """Whether it is a sound and short inference, whose reply will go to `send`. Else it is untouched."""
        start, headers = perf_counter(), dict(scope["headers"])
        if self.settings.access_log or len(body) > self.bodies.largest or b"origin" in headers:
            return False
        if b"%" in url or b"?" in url:
            return False
        try:
            route, name, version = self.routes.match(path := url.decode())
            self._check_caller(route, headers)
            request = Request(headers, name, version, memoryview(body))
            found = self.answerer.short(route.read, request) if route.read else None
        except Exception:
            return False
        if found:
            scope["method"], scope["path"] = "POST", path
            failed = partial(self._failed, scope, route, name, headers)
            short = ShortRequest(request, *found, start, failed, send)
            if len(self.connections.by_last_use) == 1:  # no other request can join it
                self.merger.answer(short)
            else:
                self.merger.add(short)
        return bool(found)

    def _check_caller(self, route: Route, headers: dict[bytes, bytes]) -> None:
        if route.public:
            return
        if self.keys:
            self._check_key(headers)
        else:
            self.sites.check_origin(headers)
            if route.own_host:
                self.sites.check_host(headers)

    def _check_key(self, headers: dict[bytes, bytes]) -> None:
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        given = token if scheme.lower() == b"bearer" else headers.get(b"x-api-key", b"")
        # Digests have one length, so the time tells nothing of the key's length either.
        digest = sha256(given.strip()).digest()
        if not sum(hmac.compare_digest(digest, key) for key in self.keys):
            text = 'a valid API key is needed, as "Authorization: Bearer KEY" or "X-API-Key: KEY"'
            raise Refusal(text, 401, [(b"www-authenticate", b"Bearer")])

    def _failed(
        self, scope: Message, route: Route | None, name: str, headers: dict[bytes, bytes], error: Exception
    ) -> Reply:
        known = isinstance(error, Refusal)
        refusal = error if isinstance(error, Refusal) else Refusal("the server failed; see its log", 500)
        # So that a page can tell a feed that is refused from one that has stopped.
        if route and route.refused and scope["method"] == route.method and PREVIEW not in headers:
            route.refused(name, refusal)
        # A label for every name that a caller makes up would grow without end.
        self.metrics.of(name if name in self.repository.entries else "").statuses[str(refusal.status)] += 1
        if self.complaints.allows():
            fields = _described(scope) | {"status": refusal.status, "error": str(refusal)}
            level, what = (logging.WARNING, "request refused") if known else (logging.ERROR, "request failed")
            log.log(level, what, extra={"fields": fields}, exc_info=None if known else error)
        reply = json_reply({"error": str(refusal).encode(errors="replace").decode()}, refusal.status)
        reply.headers += refusal.headers
        return reply

    async def _live(self, receive: Receive, send: Send) -> None:
        await receive()
        self.repository.scan()
        follower = asyncio.create_task(self._follow())
        settings, plant = self.settings, self.routes.plant and self.routes.plant.plant
        if plant:
            plant.start()
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        url = f"{'https' if settings.tls_cert else 'http'}://{host}:{settings.port}"
        event(
            "serving", url=url, models=list(self.repository.entries), key=bool(self.keys), release=__version__
        )
        await send({"type": "lifespan.startup.complete"})
        await receive()
        follower.cancel()
        if plant:
            await plant.stop()
        event("stopped")
        await send({"type": "lifespan.shutdown.complete"})

    def _scan(self) -> float:
        """The processor time that it took, unless it had something to load."""
        before, start = self.repository.entries, thread_time()
        self.repository.scan()
        return thread_time() - start if self.repository.entries is before else 0.0

    async def _follow(self) -> None:
        pause = SCAN_SECONDS
        for turn in itertools.count():
            await asyncio.sleep(pause)
            if turn % 8 == 0 and not self.answerer.waiting and not self.bodies.held:
                memory.release()
            try:
                pause = min(
                    max(SCAN_SECONDS, await asyncio.to_thread(self._scan) / SCAN_SHARE), LONGEST_PAUSE
                )
                if self.settings.workers > 1:
                    self.metrics.share()
            except Exception:  # the next scan may succeed, and the models in memory still answer
                if self.complaints.allows():
                    log.exception("scan failed")


async def _send(reply: Reply, send: Send) -> None:
    reply.headers.append((b"content-length", b"%d" % len(reply.body)))
    await send({"type": "http.response.start", "status": reply.status, "headers": reply.headers})
    await send({"type": "http.response.body", "body": reply.body})


def _described(scope: Message) -> dict[str, Any]:
    """Neither the query nor a header, where a key could be."""
    return {
        "client": (scope.get("client") or [None])[0],
        "method": scope["method"],
        "path": scope["path"][:200],
    }
