"""Delivers the stored messages to each receiver in order, and keeps each until it has been taken."""

import asyncio
import base64
import http.client
import logging
import ssl
from collections.abc import Awaitable, Callable
from functools import partial
from urllib.parse import unquote, urlsplit

from hydroml_serve.logs import event
from hydroml_serve.monitoring.event_list import receiver_key
from hydroml_serve.monitoring.feeds.sampler import feed_module
from hydroml_serve.monitoring.plant import PlantMonitor
from hydroml_serve.monitoring.plant_file import Receiver
from hydroml_serve.settings import SettingsError

# Seconds: between two looks at the outbox, for a receiver's answer, and the longest between two attempts.
LOOK, PATIENCE, LONGEST_PAUSE = 0.2, 10, 10
AT_ONCE = 100


class Notifier:
    def __init__(self, monitor: PlantMonitor, receiver: Receiver, place: int) -> None:
        self.monitor, self.receiver, self.key = monitor, receiver, receiver_key(receiver)
        self.name = f"{receiver.kind} {place}"  # never its address, which may hold a secret
        self.error: str | None = None
        if receiver.kind == "mqtt":
            self.mqtt, self.broker = feed_module(monitor.plant, "mqtt"), monitor.plant.feeds["mqtt"]
            self.tls = self.mqtt.tls_of(self.broker)
            return
        try:
            secure = receiver.address.startswith("https")
            self.tls = ssl.create_default_context(cafile=receiver.ca) if secure else None
        except OSError:
            raise SettingsError(f"{receiver.ca} is no certificate in PEM.") from None

    async def run(self) -> None:
        pause, seen = LOOK, -1
        while True:
            await asyncio.sleep(pause)
            try:
                if (sent := self.monitor.events.committed) != seen:
                    while await self._deliver_some():
                        pass
                    seen = sent
                if self.error:
                    event("receiver is back", receiver=self.name)
                pause, self.error = LOOK, None
            except Exception as error:  # whatever the network does, the messages wait
                text = str(error) or type(error).__name__
                text = self.broker.scrubbed(text) if self.receiver.kind == "mqtt" else text
                if not self.error:
                    event("receiver is down", logging.ERROR, receiver=self.name, error=text)
                pause, self.error = min(2 * pause, LONGEST_PAUSE), text

    def _waiting(self) -> list[tuple[int, bytes]]:
        with self.monitor.store.reading() as db:
            query = "SELECT id, body FROM outbox WHERE receiver = ? ORDER BY id LIMIT ?"
            return db.execute(query, [self.key, AT_ONCE]).fetchall()

    async def _deliver_some(self) -> bool:
        if not (waiting := await asyncio.to_thread(self._waiting)):
            return False
        if self.receiver.kind == "mqtt":
            async with self.mqtt.connection(self.broker, self.tls) as client:
                await self._each(waiting, lambda body: client.publish(self.receiver.address, body, qos=1))
        else:
            await self._each(waiting, lambda body: asyncio.to_thread(self._post, body))
        return True

    async def _each(self, waiting: list[tuple[int, bytes]], send: Callable[[bytes], Awaitable[None]]) -> None:
        for number, body in waiting:
            await send(body)
            await self.monitor.write(partial(self._forget, number))

    def _forget(self, number: int) -> None:
        self.monitor.db.execute("DELETE FROM outbox WHERE id = ?", [number])

    def _post(self, body: bytes) -> None:
        """Straight to the address: through no proxy, and after no redirection."""
        parts, token = urlsplit(self.receiver.address), self.receiver.token
        host, headers = parts.hostname or "", {"Content-Type": "application/json"}
        if token:
            headers["Authorization"] = f"Bearer {token}"
        elif parts.username:
            login = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
            headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
        connection = (
            http.client.HTTPSConnection(host, parts.port, timeout=PATIENCE, context=self.tls)
            if self.tls
            else http.client.HTTPConnection(host, parts.port, timeout=PATIENCE)
        )
        try:
            connection.request(
                "POST", (parts.path or "/") + f"?{parts.query}" * bool(parts.query), body, headers
            )
            status = connection.getresponse().status
        except (ValueError, http.client.InvalidURL):  # their texts quote the address or the token
            raise ConnectionError("its address or token holds a sign that HTTP does not allow") from None
        finally:
            connection.close()
        if not 200 <= status < 300:
            raise ConnectionError(f"it answers {status}")
