"""uvicorn's HTTP connection, with bounds on a request's head, and two short cuts past the ASGI machinery."""

import asyncio
from typing import Any

import httptools
import orjson
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from hydroml_serve.http.bodies import POUR

HEAD_BYTES = 65_536


class Connection(HttpToolsProtocol):
    """A short inference that arrives in one read is answered inside that read.

    A task, an event and a second write would cost as much as the answer. Whatever the application does not
    answer at once, every refusal included, goes the usual way.
    """

    app: Any
    in_head = True
    head_bytes = 0
    unsent = b""
    asked = True
    kept: list[bytes] | None = None  # the body of a request that uvicorn has not been told of yet

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._watch()

    def connection_lost(self, exc: Exception | None) -> None:
        self.watch.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self.head_bytes += len(data)
        super().data_received(data)
        if self.kept is not None and not self.transport.is_closing():
            self._hand_over()
        elif self.in_head and self.head_bytes > HEAD_BYTES:
            self._refuse(b"431 Request Header Fields Too Large", f"the headers pass {HEAD_BYTES} bytes")

    def on_headers_complete(self) -> None:
        self.in_head, self.asked = False, True
        parser, idle = self.parser, self.cycle is None or self.cycle.response_complete
        plain = self.url[:1] == b"/" and self.url.isascii() and parser.get_http_version() == "1.1"
        if plain and idle and parser.get_method() == b"POST" and parser.should_keep_alive():
            self.kept = []
        else:
            super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        if self.kept is not None:
            self.kept.append(body)
        else:
            super().on_body(body)

    def on_message_complete(self) -> None:
        self.in_head, self.head_bytes = True, 0
        is_open = self.kept is not None and not self.flow.write_paused
        if is_open and (reply := self.app.at_once(self.url, dict(self.headers), b"".join(self.kept or ()))):
            self.kept = None
            lines = [b"%s: %s\r\n" % line for line in self.server_state.default_headers + reply.headers]
            start = b"HTTP/1.1 200 OK\r\ncontent-length: %d\r\n" % len(reply.body)
            # Written after the other connections have been read, while the caches are still warm for them.
            self.unsent += b"".join([start, *lines, b"\r\n", reply.body])
            self.loop.call_soon(self._send)
        else:
            self._hand_over()
            super().on_message_complete()

    def send_400_response(self, msg: str) -> None:
        self._refuse(b"400 Bad Request", "the request is not valid HTTP")

    def shutdown(self) -> None:
        self._send()
        super().shutdown()

    def _send(self) -> None:
        if self.unsent and not self.transport.is_closing():
            self.transport.write(self.unsent)
        self.unsent = b""

    def _hand_over(self) -> None:
        if self.kept is not None:
            body, self.kept = b"".join(self.kept), None
            if self.scheme == "http":
                self.scope[POUR] = self._pour  # type: ignore[literal-required]
            super().on_headers_complete()
            if body:
                super().on_body(body)

    def _pour(self, space: memoryview) -> None:
        self.transport.set_protocol(_Pouring(self, space))
        self.flow.resume_reading()

    def _watch(self) -> None:
        """Closes a connection that was silent for a period. A timer for each request would cost more."""
        if self.asked or not (self.cycle is None or self.cycle.response_complete):
            self.asked, self.watch = False, self.loop.call_later(self.timeout_keep_alive, self._watch)
        else:
            self.transport.close()

    def _refuse(self, status: bytes, text: str) -> None:
        self._send()
        body = orjson.dumps({"error": text})
        head = b"HTTP/1.1 %s\r\ncontent-type: application/json\r\ncontent-length: %d\r\nconnection: close"
        self.transport.write(head % (status, len(body)) + b"\r\n\r\n" + body)
        self.transport.close()


class _Pouring(asyncio.BufferedProtocol):
    """Stands in for a connection while the rest of a large body is read into place, without copies."""

    def __init__(self, connection: Connection, space: memoryview) -> None:
        self.connection, self.space = connection, space

    def get_buffer(self, sizehint: int) -> memoryview:
        return self.space

    def buffer_updated(self, nbytes: int) -> None:
        self.space, connection = self.space[nbytes:], self.connection
        if not self.space:
            connection.transport.set_protocol(connection)
            # The old parser still waits for the bytes that went past it.
            connection.parser = httptools.HttpRequestParser(connection)
            connection.on_message_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        self.connection.connection_lost(exc)

    def pause_writing(self) -> None:
        self.connection.pause_writing()

    def resume_writing(self) -> None:
        self.connection.resume_writing()
