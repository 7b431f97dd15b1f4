"""uvicorn's HTTP connection, with bounds on a request's head, and two short cuts past the ASGI machinery."""

import asyncio
from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from hydroml_serve.http.bodies import POUR
from hydroml_serve.http.exchange import BUSY, Reply, json_reply

HEAD_BYTES = 65_536


class Connection(HttpToolsProtocol):
    """A short inference that arrives in one read is answered in the same turn of the event loop.

    A task, an event and a second write would cost as much as the answer. Whatever the application does not
    take at once goes the usual way.
    """

    app: Any
    in_head = True
    head_bytes = 0
    owed = False  # the reply to a request that the application took at once
    plain_head = b""  # of a request that offers another protocol, without the offer
    asked = True
    kept: list[bytes] | None = None  # the body of a request that uvicorn has not been told of yet

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._watch()
        if not self.app.connections.admit(self):
            self._refuse(503, f"all {self.app.connections.most} connections are busy; try again")

    def connection_lost(self, exc: Exception | None) -> None:
        self.watch.cancel()
        self.app.connections.forget(self)
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self.head_bytes += len(data)
        self.app.connections.used(self)
        self._unset_keepalive_if_required()
        self._parse(data)
        if self.kept is not None and not self.transport.is_closing():
            self._hand_over()
        elif self.in_head and self.head_bytes > HEAD_BYTES:
            self._refuse(431, f"the headers are larger than {HEAD_BYTES} bytes")

    def eof_received(self) -> bool:  # type: ignore[override]
        """A client that has sent a whole request may still listen. True keeps the connection open."""
        self._settle()
        if self._is_answered() or not self.in_head or self.scheme != "http":
            return False
        self.cycle.keep_alive = False
        return True

    def close_if_idle(self) -> bool:
        idle = self.in_head and not self.owed and self._is_answered()
        if idle := idle and not self.transport.get_write_buffer_size():
            self.transport.abort()
        return idle

    def restart_parser(self) -> None:
        self.parser = httptools.HttpRequestParser(self)
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)

    def _parse(self, data: bytes) -> None:
        while True:
            try:
                return self.parser.feed_data(data)
            except httptools.HttpParserUpgrade as offer:
                # The parser would skip the body, so the request is read again without the offer.
                if not self.plain_head:
                    break
                data, self.plain_head = self.plain_head + data[offer.args[0] :], b""
                self.restart_parser()
            except httptools.HttpParserError:
                break
        return self._refuse(400, "the request is not valid HTTP")

    def _without_upgrade(self) -> bytes:
        """Empty if no header offers it, as with CONNECT."""
        lines = [b"%s: %s\r\n" % line for line in self.headers if line[0] != b"upgrade"]
        start = self.parser.get_method(), self.url, self.parser.get_http_version().encode()
        return b"".join([b"%s %s HTTP/%s\r\n" % start, *lines, b"\r\n"]) * (len(lines) < len(self.headers))

    def on_headers_complete(self) -> None:
        self._settle()
        if self.parser.should_upgrade():
            self.plain_head = self._without_upgrade()
            return
        self.in_head, self.asked = False, True
        parser, idle = self.parser, self._is_answered()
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
        if self.in_head:  # it offered an upgrade, and is not complete
            return
        self.in_head, self.head_bytes = True, 0
        self.owed = True  # until `_send`, which may be called at once
        is_open = self.kept is not None and not self.flow.write_paused
        if is_open and self.app.takes_at_once(self.url, self.scope, b"".join(self.kept or ()), self._send):
            self.kept = None
        else:
            self.owed = False
            self._hand_over()
            super().on_message_complete()

    def shutdown(self) -> None:
        self._settle()
        super().shutdown()

    def _is_answered(self) -> bool:
        """Whether every request that uvicorn was told of has its reply."""
        return self.cycle is None or self.cycle.response_complete

    def _settle(self) -> None:
        """Sends the reply that is owed, before anything else is written or the connection closes."""
        if self.owed:
            self.app.merger.answer_all()

    def _send(self, reply: Reply) -> None:
        self.owed = False
        if not self.transport.is_closing():
            lines = [b"%s: %s\r\n" % line for line in self.server_state.default_headers + reply.headers]
            length = b"content-length: %d\r\n\r\n" % len(reply.body)
            self.transport.write(b"".join([STATUS_LINE[reply.status], *lines, length, reply.body]))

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
        if self.asked or not self._is_answered():
            self.asked, self.watch = False, self.loop.call_later(self.timeout_keep_alive, self._watch)
        else:
            self.transport.close()

    def _refuse(self, status: int, text: str) -> None:
        self._settle()
        reply = json_reply({"error": text}, status)
        reply.headers += [(b"connection", b"close"), *BUSY * (status == 503)]
        self._send(reply)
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
            connection.restart_parser()
            connection.on_message_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        self.connection.connection_lost(exc)

    def pause_writing(self) -> None:
        self.connection.pause_writing()

    def resume_writing(self) -> None:
        self.connection.resume_writing()
