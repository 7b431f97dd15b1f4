"""What real clients do to a connection, and what a browser may ask."""

import http.client
import json
import os
import socket
import sys
from contextlib import ExitStack, contextmanager

import pytest

from hydroml_serve.errors import Refusal
from hydroml_serve.http.open_connections import OpenConnections
from hydroml_serve.http.sites import Sites
from hydroml_serve.models.repository import Repository
from hydroml_serve.settings import Settings, SettingsError
from onnx_files import PLANT, publish
from support import Server, wait_for

PREDICT, ROW = "/models/plant/predict", {"head": 3, "discharge": 5}
H2C = "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABkAAQCAAAAAAIAAAAA\r\n"
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="sets the limit of open files as Linux does")


def connect(server):
    return socket.create_connection(server.address.split(":"), timeout=30)


def post(rows, more=""):
    body = json.dumps({"head": [3] * rows, "discharge": [5] * rows})
    return f"POST {PREDICT} HTTP/1.1\r\n{more}Content-Length: {len(body)}\r\n\r\n".encode(), body.encode()


def answer(line):
    reply = http.client.HTTPResponse(line)
    reply.begin()
    return json.loads(reply.read())


@pytest.mark.parametrize("rows", [1, 20_000])
def test_an_offer_of_http2_is_ignored_and_the_body_is_read(server, rows):
    head, body = post(rows, H2C)
    chunked = f"POST {PREDICT} HTTP/1.1\r\n{H2C}Transfer-Encoding: chunked\r\n\r\n{len(body):x}\r\n".encode()
    with connect(server) as line:
        for pieces in [head + body], [head, body], [chunked + body + b"\r\n0\r\n\r\n"]:
            for piece in pieces:
                line.sendall(piece)
                assert server.http.get("/v2").is_success  # so that the piece has been read
            assert answer(line)["power"] == [30] * rows
        line.sendall(f"GET /v2/health/live HTTP/1.1\r\n{H2C}\r\n".encode())
        assert answer(line) == {"live": True}
        line.sendall(f"CONNECT / HTTP/1.1\r\n{H2C}\r\n".encode())
        assert "not valid HTTP" in answer(line)["error"]


@pytest.mark.parametrize("rows", [1, 20_000])
def test_a_client_that_half_closes_gets_its_answer_and_then_the_end(server, rows):
    with connect(server) as line:
        line.sendall(b"".join(post(rows)))
        line.shutdown(socket.SHUT_WR)
        assert answer(line)["power"] == [30] * rows
        assert line.recv(1) == b""


def test_a_client_that_half_closes_inside_a_body_is_dropped(server):
    with connect(server) as line:
        line.sendall(b"".join(post(1))[:-3])
        line.shutdown(socket.SHUT_WR)
        assert line.recv(1) == b""


@on_linux
@pytest.mark.slow
def test_more_idle_connections_than_open_files_stop_neither_answers_nor_promotions(tmp_path):
    publish(tmp_path, "plant", 1, PLANT(1))
    with ExitStack() as stack:
        with open_files(128):
            server = Server(tmp_path)
        stack.enter_context(server)
        lines = [stack.enter_context(connect(server)) for _ in range(150)]
        assert lines[0].recv(1) == b""
        publish(tmp_path, "plant", 2, PLANT(2))
        wait_for(lambda: lines[-1].sendall(b"".join(post(1))) or answer(lines[-1])["power"] == [30])
        assert not server.events("model removed")


def test_at_the_limit_the_connection_idle_longest_makes_room_and_a_busy_one_never():
    class Line:
        def __init__(self, idle):
            self.close_if_idle = lambda: idle

    busy, early, late, new = Line(False), Line(True), Line(True), Line(False)
    connections = OpenConnections(3)
    assert all(map(connections.admit, [busy, early, late]))
    connections.used(early)
    assert connections.admit(new)
    assert list(connections.by_last_use) == [busy, early, new]
    assert [connections.admit(Line(False)) for _ in "ab"] == [True, False]


@contextmanager
def open_files(most):
    import resource

    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)


@pytest.mark.parametrize("failing", ["", "plant", "plant/2/model.onnx"])
def test_files_that_cannot_be_opened_for_a_while_change_nothing_until_they_can(
    tmp_path, monkeypatch, failing
):
    def short(opener):
        def opened(path, *more, **options):
            if path == tmp_path / failing:
                raise OSError(24, "Too many open files")
            return opener(path, *more, **options)

        return opened

    publish(tmp_path, "plant", 1, PLANT(1))
    repository = Repository(tmp_path, tmp_path)
    repository.scan()
    publish(tmp_path, "plant", 2, PLANT(2))
    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", short(os.scandir))
        patch.setattr(type(tmp_path), "open", short(type(tmp_path).open))
        repository.scan()
    assert (repository.find("plant", None).version, list(repository.unreadable)) == ("1", [failing[:5]])
    repository.scan()
    assert (repository.find("plant", None).version, repository.unreadable) == ("2", {})


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"origin": "https://other.example"}, 403),
        ({"origin": "null"}, 403),
        ({"origin": "http://127.0.0.1:1"}, 403),
        ({"host": "proxy.example"}, 200),
        ({"host": "proxy.example", "origin": "http://proxy.example"}, 200),
        ({"origin": "https://proxy.example", "sec-fetch-site": "same-origin"}, 200),
    ],
)
def test_a_foreign_page_is_refused_and_a_proxy_is_not(server, headers, status):
    reply = server.http.post(PREDICT, json=ROW, headers=headers)
    assert (reply.status_code, "access-control-allow-origin" in reply.headers) == (status, False)


def test_only_addresses_and_known_names_are_the_servers_own(root):
    sites = Sites(Settings(root, allow_host=["Plant.example"]))
    for host in b"127.0.0.1:8000", b"[::1]:8000", b"LOCALHOST", b"10.1.2.3", b"plant.example:443":
        sites.check_host({b"host": host})
    for host in b"other.example", b"127.0.0.1.other.example:8000", b"[", b"\xff":
        with pytest.raises(Refusal, match="--allow-host"):
            sites.check_host({b"host": host})
    for wrong in "*", "scada.example", "https://scada.example/page":
        with pytest.raises(SettingsError, match="--allow-origin"):
            Settings(root, allow_origin=[wrong]).check()


@pytest.mark.slow
def test_the_options_for_sites_and_readiness_take_effect(tmp_path):
    publish(models := tmp_path / "models", "plant", 1, PLANT(1))
    publish(models, "broken", 1, b"half a file")
    (plant := tmp_path / "plant.yaml").write_text("units:\n  one:\n    models: [plant]\n")
    options = "--allow-origin", "https://Scada.example:443/", "--allow-host", "proxy.example"
    with Server(models, "--plant", plant, "--strict-readiness", *options) as server:
        ready = server.http.get("/v2/health/ready")
        assert (ready.status_code, "broken" in ready.text) == (503, True)
        page = {"origin": "https://scada.example"}
        for reply in (
            server.http.options(PREDICT, headers=page),
            server.http.post(PREDICT, json=ROW, headers=page),
        ):
            assert (reply.status_code, reply.headers["access-control-allow-origin"]) == (200, page["origin"])
        for host, status in ("proxy.example", 200), ("other.example", 403):
            assert server.http.get("/events", headers={"host": host}).status_code == status
