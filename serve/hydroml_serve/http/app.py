"""The ASGI application: the key, the life of the process, and where an error becomes a reply."""

import asyncio
import hmac
import itertools
import logging
from collections.abc import Awaitable, Callable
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
from hydroml_serve.http.metrics import Metrics
from hydroml_serve.http.records import MISSING
from hydroml_serve.http.routes import Routes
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
        try:
            route, name, version = self.routes.match(scope["path"])
            if self.keys and not route.public:
                self._check_key(headers)
            if scope["method"] != route.method and (scope["method"], route.method) != ("HEAD", "GET"):
                raise Refusal(f"this route takes {route.method}", 405, [(b"allow", route.method.encode())])
            infers = route.read is not None
            if infers and b"missing=empty" in scope["query_string"].split(b"&"):
                headers[MISSING] = b"empty"
            if route.method == "POST":
                body = await self.bodies.take(scope, receive, headers)
            reply = await route.handle(Request(headers, name, version, body, scope["query_string"]))
        except Exception as error:
            reply = self._failed(error, scope, name)
            # So that a page can tell a feed that is refused from one that has stopped.
            if route and route.refused and scope["method"] == route.method and PREVIEW not in headers:
                route.refused(name, error if isinstance(error, Refusal) else Refusal("the server failed"))
        finally:
            self.bodies.held -= len(body)
        seconds = perf_counter() - start
        if infers and name in self.repository.entries:
            self.metrics.of(name).request(seconds)
        if self.settings.access_log:
            event("request", **_described(scope), status=reply.status, ms=round(1000 * seconds, 3))
        reply.headers.append((b"content-length", b"%d" % len(reply.body)))
        await send({"type": "http.response.start", "status": reply.status, "headers": reply.headers})
        return await send({"type": "http.response.body", "body": reply.body})

    def at_once(self, url: bytes, headers: dict[bytes, bytes], body: bytes) -> Reply | None:
        """The answer to a sound and short inference. None leaves the request untouched, for `__call__`."""
        start = perf_counter()
        if self.settings.access_log or len(body) > self.bodies.largest or b"%" in url:
            return None
        try:
            route, name, version = self.routes.match(url.decode())
            if self.keys:
                self._check_key(headers)
            request = Request(headers, name, version, memoryview(body))
            reply = self.answerer.at_once(route.read, request) if route.read and b"?" not in url else None
        except Exception:
            return None
        if reply:
            self.metrics.of(name).request(perf_counter() - start)
        return reply

    def _check_key(self, headers: dict[bytes, bytes]) -> None:
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        given = token if scheme.lower() == b"bearer" else headers.get(b"x-api-key", b"")
        # Digests have one length, so the time tells nothing of the key's length either.
        digest = sha256(given.strip()).digest()
        if not sum(hmac.compare_digest(digest, key) for key in self.keys):
            text = 'a valid API key is needed, as "Authorization: Bearer KEY" or "X-API-Key: KEY"'
            raise Refusal(text, 401, [(b"www-authenticate", b"Bearer")])

    def _failed(self, error: Exception, scope: Message, name: str) -> Reply:
        known = isinstance(error, Refusal)
        refusal = error if isinstance(error, Refusal) else Refusal("the server failed; see its log", 500)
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


def _described(scope: Message) -> dict[str, Any]:
    """Neither the query nor a header, where a key could be."""
    return {
        "client": (scope.get("client") or [None])[0],
        "method": scope["method"],
        "path": scope["path"][:200],
    }
