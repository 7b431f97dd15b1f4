"""Tags from an MQTT broker, and the connection over which events are published to it."""

import math
import secrets
import ssl
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from typing import Any
from urllib.parse import urlsplit

import aiomqtt
import orjson
from aiomqtt.exceptions import MqttConnectError

from hydroml_serve.monitoring.feeds.link import PATIENCE, Link, LinkRefused, Tag, number
from hydroml_serve.monitoring.plant_file import FeedEntry, PlantFile
from hydroml_serve.monitoring.times import COUNT, WALL, read_time

TIME_FIELDS = "time", "timestamp", "ts"
# A message whose own time is farther than this from the server's clock is not fresh.
SKEW = 300
# A broker that hangs is noticed after twice this many seconds.
KEEP_ALIVE = 3


def tls_of(entry: FeedEntry) -> ssl.SSLContext | None:
    entries = entry.entries
    ca, certificate, key = map(entries.path, ("ca", "certificate", "private_key"))
    if urlsplit(entry.url).scheme != "mqtts":
        if ca or certificate or key:
            entries.fail("url", "with certificates it must start with mqtts://")
        return None
    try:
        context = ssl.create_default_context(cafile=ca)
        if certificate:
            context.load_cert_chain(certificate, key, "")
    except OSError as error:
        entries.fail(
            "", f"its certificates cannot be loaded: {error.strerror}. Give PEM files, without a password"
        )
    return context


@asynccontextmanager
async def connection(entry: FeedEntry, tls: ssl.SSLContext | None) -> AsyncIterator[aiomqtt.Client]:
    parts = urlsplit(entry.url)
    client = aiomqtt.Client(
        parts.hostname or "",
        parts.port or (8883 if tls else 1883),
        username=entry.user,
        password=entry.password,
        identifier=f"hydroml-{secrets.token_hex(6)}",
        tls_context=tls,
        keepalive=KEEP_ALIVE,
        timeout=PATIENCE,
        max_queued_incoming_messages=100_000,
    )
    try:
        async with client:
            yield client
    except aiomqtt.MqttError as error:
        if isinstance(error, MqttConnectError) or "CERTIFICATE" in str(error):
            raise LinkRefused(str(error)) from None
        raise


class MqttLink(Link):
    kind = "mqtt"

    def __init__(self, entry: FeedEntry, plant: PlantFile, tags: Mapping[str, list[Tag]]) -> None:
        super().__init__(entry, plant, tags)
        self.tls = tls_of(entry)

    async def session(self) -> None:
        async with connection(self.entry, self.tls) as client:
            granted = await client.subscribe([(topic, 1) for topic in self.tags])
            for tags, code in zip(self.tags.values(), granted, strict=True):
                for tag in (
                    tags
                    if (isinstance(code, int) and code >= 0x80) or getattr(code, "is_failure", False)
                    else ()
                ):
                    tag.forget("the broker does not let this user subscribe to it")
            self.connected()
            async for message in client.messages:
                self.take(message.topic.value, message.payload, message.retain)

    def take(self, topic: str, payload: Any, retained: bool) -> None:
        try:
            content = orjson.loads(payload)
        except orjson.JSONDecodeError:
            content = payload
        stamp = self._stamp(content)
        for tag in self.tags.get(topic, ()):
            field = tag.entry.field or ("value" if isinstance(content, dict) else None)
            value = _field(content, field) if field else content
            if retained and (stamp is None or abs(stamp - time.time()) > SKEW):
                # The broker may have kept it for years.
                tag.counts["retained"] += 1
                tag.fault = "only an old retained message has come" if math.isnan(tag.value) else None
            elif value is ...:
                # A topic's messages need not all have every field.
                tag.fault = f'the messages have no field "{field}"' if math.isnan(tag.value) else None
            elif stamp is not None and abs(stamp - time.time()) > SKEW:
                tag.stray("late" if stamp < time.time() else "ahead")
            else:
                tag.take(number(value), stamp)

    def _stamp(self, content: object) -> float | None:
        """A time without an offset is of the plant's zone, or else of the server's."""
        if not isinstance(content, dict):
            return None
        try:
            given = next(content[key] for key in TIME_FIELDS if key in content)
            seconds, clock = read_time(given, self.plant.timezone, after=time.time() - 1800)
        except (StopIteration, ValueError):
            return None
        return None if clock == COUNT else seconds - time.localtime().tm_gmtoff * (clock == WALL)


def _field(content: Any, name: str) -> object:
    """`a.b` is b inside a, unless there is a field of that very name. Ellipsis if there is none."""
    if not isinstance(content, dict):
        return ...
    if name in content:
        return content[name]
    first, dot, rest = name.partition(".")
    return _field(content.get(first), rest) if dot else ...
