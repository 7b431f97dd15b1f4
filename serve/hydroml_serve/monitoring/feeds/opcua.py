"""Tags from an OPC UA server, by subscription."""

import asyncio
import itertools
import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC
from typing import Any

from asyncua import Client, ua
from asyncua.crypto import security_policies, uacrypto
from cryptography import x509

from hydroml_serve.errors import listed
from hydroml_serve.monitoring.feeds.link import PATIENCE, Link, LinkRefused, Tag, number
from hydroml_serve.monitoring.plant_file import FeedEntry, PlantFile

POLICIES = "Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"
REFUSALS = "BadUser", "BadIdentity", "BadCertificate", "BadSecurity"
RETRY_EVERY = 10  # s, for nodes that the server does not have
NODES_AT_ONCE = 500


class OpcUaLink(Link):
    kind, vouches = "opcua", True

    def __init__(self, entry: FeedEntry, plant: PlantFile, tags: Mapping[str, list[Tag]]) -> None:
        super().__init__(entry, plant, tags)
        self.nodes: dict[ua.NodeId, list[Tag]] = {}
        for address, own in self.tags.items():
            try:
                self.nodes.setdefault(ua.NodeId.from_string(address), []).extend(own)
            except (ua.UaError, ValueError):
                self.entries.fail(
                    "", f'the tag {own[0].entry.name} has "{address}"; write a node as ns=2;s=NAME'
                )
        self.certificate, self.key = self.entries.path("certificate"), self.entries.path("private_key")
        self.trusted, self.policy = self.entries.path("server_certificate"), self.entries.text("policy")
        if self.policy not in (None, *POLICIES):
            self.entries.fail("policy", f"it is one of {listed(POLICIES)}")
        if (self.certificate or self.key or self.trusted or self.policy) and not (
            self.certificate and self.key
        ):
            self.entries.fail("", "a secure connection needs both certificate and private_key")
        steps = [plant.units[unit].every or 1 for unit in tags]
        self.period = min(max(min(steps) / 2, 0.01), 1)
        self.ended: str | None = None

    async def _client(self) -> Client:
        # Without the user in the address, which the library would log.
        scheme, _, rest = self.entry.url.partition("//")
        host, slash, path = rest.partition("/")
        client = Client(f"{scheme}//{host.rpartition('@')[2]}{slash}{path}", PATIENCE, PATIENCE)
        client.name = client.description = "hydroml"
        if self.entry.user:
            client.set_user(self.entry.user)
            client.set_password(self.entry.password or "")
        if self.certificate and self.key:
            # A server wants the name that the certificate gives.
            with suppress(x509.ExtensionNotFound, IndexError):
                extensions = (await uacrypto.load_certificate(self.certificate)).extensions
                names = extensions.get_extension_for_class(x509.SubjectAlternativeName).value
                client.application_uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
            policy = getattr(security_policies, f"SecurityPolicy{self.policy or POLICIES[0]}")
            trusted = str(self.trusted) if self.trusted else None
            await client.set_security(policy, self.certificate, self.key, server_certificate=trusted)
        client.application_uri = self.entries.text("application_uri") or client.application_uri
        return client

    async def session(self) -> None:
        client, self.ended = await self._client(), None
        try:
            await self._follow(client)
        except Exception as error:
            refused = type(error).__name__.startswith(REFUSALS) or "No matching endpoints" in str(error)
            cause = LinkRefused(str(error)) if refused else error
            # Before the farewell, which takes its time with a server that hangs.
            self.lost(cause)
            raise cause from None
        finally:
            with suppress(Exception):
                await asyncio.wait_for(client.disconnect(), 1)
            with suppress(Exception):
                client.disconnect_socket()

    async def _follow(self, client: Client) -> None:
        await asyncio.wait_for(client.connect(), 3 * PATIENCE)
        room = max(1000, 20 * len(self.nodes))
        subscription = await client.create_subscription(1000 * self.period, self, queue_maxsize=room)
        missing = list(self.nodes)
        for second in itertools.count():
            if second % RETRY_EVERY == 0:
                missing = await self._subscribe(client, subscription, missing)
            # A server that hangs keeps its connection open, and only a question shows it.
            state = await asyncio.wait_for(client.nodes.server_state.read_value(), PATIENCE)
            if self.ended or state != ua.ServerState.Running:
                raise ConnectionError(
                    self.ended or f"the server is in the state {ua.ServerState(state).name}"
                )
            self.connected()
            await asyncio.sleep(1)

    async def _subscribe(self, client: Client, subscription: Any, nodes: list[ua.NodeId]) -> list[ua.NodeId]:
        """Returns those that the server does not give."""
        missing = []
        for at in range(0, len(nodes), NODES_AT_ONCE):
            part = nodes[at : at + NODES_AT_ONCE]
            results = await subscription.subscribe_data_change(
                [client.get_node(node) for node in part], sampling_interval=1000 * self.period
            )
            for node, result in zip(part, results, strict=True):
                if isinstance(result, ua.StatusCode):
                    missing.append(node)
                    for tag in self.nodes[node]:
                        tag.forget(f"the server answers {result.name}")
        return missing

    def datachange_notification(self, node: Any, value: object, data: Any) -> None:
        """A value that has not changed for long rightly has an old time, so only the order is checked."""
        given = data.monitored_item.Value
        status, at = given.StatusCode or ua.StatusCode(), given.SourceTimestamp
        for tag in self.nodes.get(node.nodeid, ()):
            if status.is_good():
                tag.take(number(value), at and at.replace(tzinfo=at.tzinfo or UTC).timestamp())
            else:
                tag.take(math.nan, fault=f"its status is {status.name}")

    def status_change_notification(self, status: Any) -> None:
        self.ended = f"the subscription has ended: {status.Status.name}"
