"""The real things that feeds read from, each on a free port of loopback: OPC UA, mosquitto and PostgreSQL."""

import asyncio
import json
import os
import pwd
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import closing, suppress
from pathlib import Path

import pytest

from plants import free_port
from support import wait_for

USER, PASSWORD = "reader", "pa55-w0rd"


def program(name, *folders):
    if not (found := shutil.which(name, path=os.pathsep.join([os.environ["PATH"], *map(str, folders)]))):
        (pytest.fail if os.environ.get("HYDROML_REQUIRE_DATA") else pytest.skip)(f"{name} is not installed")
    return found


class Service:
    """A process that can be stopped, frozen and started again on its port."""

    stop_signal = signal.SIGKILL

    def __init__(self):
        # Not under tmp_path, which a service's own user cannot enter.
        self.scratch, self.port, self.options = tempfile.TemporaryDirectory(), free_port(), {}
        self.folder = Path(self.scratch.name)
        self.folder.chmod(0o755)

    def start(self):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                self.command, stdin=subprocess.PIPE, stdout=log, stderr=log, **self.options
            )
        wait_for(self._is_up, 120)

    def _is_up(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        return self.answers()

    def answers(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port), 1):
            return True

    def stop(self):
        self.process.send_signal(self.stop_signal)
        self.process.wait(60)
        self.process.stdin.close()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self.stop()
        self.scratch.cleanup()


class Broker(Service):
    """With TLS and a user."""

    def __init__(self):
        import trustme

        super().__init__()
        authority, self.ca = trustme.CA(), self.folder / "ca.pem"
        authority.cert_pem.write_to_path(self.ca)
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
            self.folder / "own.pem"
        )
        users = self.folder / "users"
        subprocess.run([program("mosquitto_passwd"), "-c", "-b", users, USER, PASSWORD], check=True)
        lines = [f"listener {self.port} 127.0.0.1", f"password_file {users}", f"cafile {self.ca}"]
        lines += [f"{key} {self.folder / 'own.pem'}" for key in ("certfile", "keyfile")]
        (self.folder / "conf").write_text(
            "\n".join([f"user {pwd.getpwuid(os.geteuid()).pw_name}", *lines, ""])
        )
        self.command = [program("mosquitto", "/usr/sbin"), "-c", self.folder / "conf"]
        self.feed = {"url": f"mqtts://127.0.0.1:{self.port}", "ca": str(self.ca), "user": USER}

    def client(self, *topics):
        """Connected, and again after a restart. `heard` has the messages of the topics."""
        from paho.mqtt.client import CallbackAPIVersion, Client

        client = Client(CallbackAPIVersion.VERSION2)
        client.heard, client.ready = [], not topics
        client.tls_set(str(self.ca))
        client.username_pw_set(USER, PASSWORD)
        client.reconnect_delay_set(1, 1)
        client.on_connect = lambda *_: [client.subscribe(topic, 1) for topic in topics]
        client.on_subscribe = lambda *_: setattr(client, "ready", True)
        client.on_message = lambda _, __, message: client.heard.append(json.loads(message.payload))
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        wait_for(lambda: client.is_connected() and client.ready)
        return client


class Database(Service):
    stop_signal = signal.SIGQUIT
    # A name that would end a query into which it was pasted.
    TABLE = 'archive"; DROP TABLE x; --'

    def __init__(self):
        super().__init__()
        programs = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
        initdb, data = Path(program("initdb", *programs)).resolve(), self.folder / "data"
        data.mkdir()
        (self.folder / "password").write_text(PASSWORD)
        self.options = {"cwd": self.folder}
        if not os.geteuid():  # PostgreSQL refuses to run as root
            owner = pwd.getpwnam("nobody")
            os.chown(data, owner.pw_uid, owner.pw_gid)
            self.options |= {"user": owner.pw_uid, "group": owner.pw_gid, "extra_groups": []}
        making = [initdb, "-N", "-A", "scram-sha-256", "-U", USER, "--pwfile", self.folder / "password", data]
        subprocess.run(making, check=True, capture_output=True, **self.options)
        self.command = [
            initdb.with_name("postgres"),
            "-D",
            data,
            "-h",
            "127.0.0.1",
            "-p",
            str(self.port),
            "-k",
            "",
            "-F",
        ]
        self.url = f"postgresql://{USER}:{PASSWORD}@127.0.0.1:{self.port}/postgres"
        self.feed = {
            "url_from": "HISTORIAN",
            "table": self.TABLE,
            "time": "ts",
            "tag": "name",
            "value": "value",
        }

    def answers(self):
        import psycopg2

        with suppress(psycopg2.OperationalError):
            self.insert([])
            return True

    def insert(self, rows):
        import psycopg2

        table = '"{}"'.format(self.TABLE.replace('"', '""'))
        with closing(psycopg2.connect(self.url)) as db, db, db.cursor() as cursor:
            cursor.execute(f"CREATE TABLE IF NOT EXISTS {table} (ts timestamp, name text, value float8)")
            cursor.executemany(f"INSERT INTO {table} VALUES (%s, %s, %s)", rows)


class OpcUaServer(Service):
    """Signed and encrypted, with a user. It has the nodes ns=2;s=Head and ns=2;s=Overall."""

    def __init__(self):
        from asyncua.crypto.cert_gen import setup_self_signed_certificate
        from cryptography.x509.oid import ExtendedKeyUsageOID as Usage

        super().__init__()
        for name, usage in ("server", Usage.SERVER_AUTH), ("client", Usage.CLIENT_AUTH):
            files = self.folder / f"{name}.pem", self.folder / f"{name}.der"
            asyncio.run(setup_self_signed_certificate(*files, f"urn:test:{name}", "localhost", [usage], {}))
        self.command = [sys.executable, __file__, self.folder, str(self.port)]
        files = {"certificate": "client.der", "private_key": "client.pem", "server_certificate": "server.der"}
        self.feed = {"url": f"opc.tcp://127.0.0.1:{self.port}", "user": USER}
        self.feed |= {key: str(self.folder / name) for key, name in files.items()}

    def write(self, node, value, status="Good"):
        self.process.stdin.write(json.dumps([node, value, status]).encode() + b"\n")
        self.process.stdin.flush()


async def _serve_opcua(folder, port):
    from datetime import UTC, datetime

    from asyncua import Server, ua
    from asyncua.crypto.permission_rules import User, UserRole

    class Users:
        def get_user(self, server, username=None, password=None, certificate=None):
            # Without a name it is asked about the channel, and with one about the session.
            return User(UserRole.User) if (username, password) in ((USER, PASSWORD), (None, None)) else None

    server = Server(user_manager=Users())
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    await server.set_application_uri("urn:test:server")
    server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
    server.set_identity_tokens([ua.UserNameIdentityToken])
    await server.load_certificate(f"{folder}/server.der")
    await server.load_private_key(f"{folder}/server.pem")
    await server.register_namespace("plant")
    for name, value in ("Head", 10_000.0), ("Overall", 1.0):
        await server.nodes.objects.add_variable(f"ns=2;s={name}", f"2:{name}", value)
    async with server:
        while line := await asyncio.to_thread(sys.stdin.readline):
            name, value, status = json.loads(line)
            code = ua.StatusCode(getattr(ua.StatusCodes, status))
            given = ua.DataValue(ua.Variant(float(value)), code, SourceTimestamp=datetime.now(UTC))
            await server.write_attribute_value(ua.NodeId(name, 2), given)


if __name__ == "__main__":
    asyncio.run(_serve_opcua(*sys.argv[1:]))
