import shutil
import socket
import ssl
import subprocess
import sys
import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import numpy as np
import pytest
import tritonclient.http as triton
import trustme
from prometheus_client.parser import text_string_to_metric_families
from tritonclient.utils import InferenceServerException

from hydroml_serve.errors import Refusal
from hydroml_serve.models.repository import Repository
from hydroml_serve.settings import Settings, SettingsError
from hydroml_serve.start import start
from onnx_files import COUNTER, PLANT, publish
from support import ROOT, Server, wait_for

ROW, PREDICT = {"head": 1, "discharge": 1}, "/models/plant/predict"


def metric(server, name, **labels):
    families = text_string_to_metric_families(server.http.get("/metrics").text)
    samples = [sample for family in families for sample in family.samples if sample.name == name]
    return next((sample.value for sample in samples if sample.labels == labels), None)


def test_no_request_fails_through_promotions_and_each_names_the_version_that_answered(tmp_path):
    publish(tmp_path, "plant", 1, PLANT(1))
    replies, done = [], threading.Event()
    with Server(tmp_path) as server, ThreadPoolExecutor(1) as pool:

        def ask():
            while not done.wait(0.002):
                replies.append(server.http.post(PREDICT, json=ROW).json())

        caller = pool.submit(ask)
        try:
            for version in 2, 3, 1:
                publish(tmp_path, "plant", version, PLANT(version))
                wait_for(lambda v=version: replies and replies[-1].get("model_version") == str(v))
        finally:
            done.set()
        caller.result()
    assert all(reply["power"] == int(reply["model_version"]) for reply in replies)


FAULTY = {"half": PLANT(2)[:90], "empty": b"", "newer": PLANT(2, **{"hydroml.format_version": "2"})}


@pytest.mark.parametrize("fault", FAULTY)
def test_the_version_before_a_faulty_one_keeps_answering_until_it_is_mended(tmp_path, fault):
    publish(tmp_path, "plant", 1, PLANT(1))
    publish(tmp_path, "plant", 3, PLANT(3), champion=False)
    running, started_later = Repository(tmp_path, tmp_path), Repository(tmp_path, tmp_path)
    running.scan()
    publish(tmp_path, "plant", 2, FAULTY[fault])
    for repository in running, started_later:
        repository.scan()
        assert repository.find("plant", None).version == "1"
        assert ("format version" in repository.entry("plant").faults["2"]) == (fault == "newer")
    publish(tmp_path, "plant", 2, PLANT(2))
    running.scan()
    assert (running.find("plant", None).version, running.entry("plant").faults) == ("2", {})


def test_without_a_champion_file_the_highest_version_that_loads_is_served_and_faults_are_reported(tmp_path):
    for version, content in {2: PLANT(2), 10: PLANT(10), 11: b"rubbish"}.items():
        publish(tmp_path, "plant", version, content, champion=False)
    with Server(tmp_path) as server:
        assert server.http.post(PREDICT, json=ROW).json()["power"] == 10
        states = {row["version"]: row["state"] for row in server.http.post("/v2/repository/index").json()}
        assert states == {"10": "READY", "11": "UNAVAILABLE", "2": "READY"}
        assert server.events("version refused")[0]["version"] == "11"
        assert metric(server, "hydroml_model_faults", model="plant") == 1
        shutil.rmtree(tmp_path / "plant")
        wait_for(lambda: server.http.post(PREDICT, json=ROW).status_code == 404)


def test_a_model_in_memory_outlasts_damage_to_its_files(tmp_path):
    publish(tmp_path, "plant", 1, PLANT(1))
    (repository := Repository(tmp_path, tmp_path)).scan()
    publish(tmp_path, "plant", 1, b"rubbish")
    (tmp_path / "plant" / "champion").write_text("../..")
    repository.scan()
    assert (repository.find("plant", None).version, "" in repository.entry("plant").faults) == ("1", True)


@pytest.mark.parametrize("version", [None, "1"])
def test_a_load_holds_in_another_worker_before_its_next_scan(tmp_path, version):
    publish(tmp_path, "plant", 1, PLANT(1))
    one, other = Repository(tmp_path, tmp_path), Repository(tmp_path, tmp_path)
    one.set_unloaded("plant", True)
    other.scan()
    with pytest.raises(Refusal, match="has been unloaded"):
        other.fetch("plant", version)
    one.set_unloaded("plant", False)
    assert other.fetch("plant", version).version == "1"


def test_workers_share_their_metrics_and_an_unload(root):
    with Server(root, "--workers", 2, "--allow-load") as server:
        wait_for(lambda: len(server.events("serving")) == 2)

        def post(head):
            return server.http.post(PREDICT, json=ROW | {"head": head}, headers={"connection": "close"})

        assert [post(head).status_code for head in [1, 1, 1, 300, "x"] * 4] == [200, 200, 200, 200, 400] * 4
        wait_for(lambda: metric(server, "hydroml_requests_total", model="plant") == 20)
        assert metric(server, "hydroml_errors_total", model="plant", status="400") == 4
        assert metric(server, "hydroml_request_seconds_count", model="plant") == 20
        assert metric(server, "hydroml_out_of_domain_ratio", model="plant") == pytest.approx(0.25, abs=0.01)
        with triton.InferenceServerClient(server.address) as client:
            client.unload_model("plant")
            wait_for(lambda: len(server.events("model unloaded")) == 2)
            assert (client.is_model_ready("plant"), post(1).status_code) == (False, 404)
            with pytest.raises(InferenceServerException, match="cannot be sent"):
                client.load_model("plant", config="{}", files={"file:1/model.onnx": b"x"})
            client.load_model("plant")
            assert client.is_model_ready("plant")


def test_a_long_request_holds_up_nobody_and_is_bounded_in_number_and_time(tmp_path):
    publish(tmp_path, "plant", 1, PLANT(1))
    publish(tmp_path, "counter", 1, COUNTER)
    with Server(tmp_path, "--max-waiting", 1, "--timeout", 3) as server, ThreadPoolExecutor(2) as pool:
        wait_for(lambda: server.http.post(PREDICT, json=ROW).is_success)
        assert server.infer("counter", limit=[5])["total"] == 5
        jobs = [pool.submit(server.http.post, "/models/counter/predict", json={"limit": 1e15}) for _ in "ab"]
        turned_away = wait_for(lambda: [job for job in jobs if job.done()])[0]
        assert "waiting" in turned_away.result().json()["error"]
        assert server.http.get("/v2/health/ready").is_success
        wait_for(lambda: server.http.post(PREDICT, json=ROW).is_success)
        jobs.remove(turned_away)
        assert not jobs[0].done()
        assert (jobs[0].result().status_code, "within 3 s" in jobs[0].result().text) == (503, True)


def test_large_bodies_are_bounded_together_and_an_abandoned_one_frees_its_room(root):
    head = np.arange(300_000.0)
    inputs = [
        triton.InferInput(n, head.shape, "FP64").set_data_from_numpy(head) for n in ("head", "discharge")
    ]
    with Server(root, "--max-body", 5, "--timeout", 3) as server, ExitStack() as stack:
        lines = [
            stack.enter_context(socket.create_connection(server.address.split(":"), 20)) for _ in range(4)
        ]
        for line in lines:
            line.sendall(b"POST /v2/models/plant/infer HTTP/1.1\r\nExpect: 100-continue\r\n")
            line.sendall(b"Content-Length: 5000000\r\n\r\n")
            assert b"100" in line.recv(100)
            line.sendall(b"{")
        assert server.http.post(PREDICT, content=b" " * 2_000_000).status_code == 503
        assert server.http.post(PREDICT, json=ROW).is_success
        lines.pop().close()
        assert [line.recv(1000).split()[1] for line in lines] == [b"408"] * 3
        with triton.InferenceServerClient(server.address) as client:
            for _ in range(6):  # on one connection, and more than would fit at once
                assert (client.infer("plant", inputs).as_numpy("power") == 2 * head**2).all()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM")
def test_sigterm_finishes_the_request_under_way(root):
    body = b"head,discharge\n2,3\n"
    with Server(root) as server, socket.create_connection(server.address.split(":"), timeout=20) as line:
        line.sendall(
            b"POST /models/plant/predict HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 19\r\n\r\n"
        )
        assert b"100" in line.recv(100)
        server.process.terminate()
        wait_for(lambda: not server._answers())
        line.sendall(body)
        assert line.makefile("rb").read().endswith(b"12.0,true,2\n")
        assert server.process.wait(20) == 0


def test_a_key_guards_all_but_health_over_tls_and_is_never_logged(root, tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context()
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "tls.pem")
    authority.configure_trust(context)
    (tmp_path / "keys").write_text("old-secret\nnew-secret\n")
    options = "--api-key-file", tmp_path / "keys", "--tls-cert", tmp_path / "tls.pem", "--access-log"
    with Server(root, *options, verify=context) as server:
        offers = [
            {},
            {"x-api-key": "old-secre"},
            {"x-api-key": "old-secret"},
            {"authorization": "Bearer new-secret"},
        ]
        replies = [server.http.post(f"{PREDICT}?key=old-secret", json=ROW, headers=offer) for offer in offers]
        assert [reply.status_code for reply in replies] == [401, 401, 200, 200]
        assert server.http.get("/metrics").status_code == 401
        assert "secre" not in server.log.read_text()
        assert len(server.events("request")) >= 5
        with pytest.raises(httpx.TransportError):
            server.http.get(f"http://{server.address}/v2")


def test_an_address_beyond_loopback_wants_a_key_or_the_flag(root, monkeypatch):
    with pytest.raises(SettingsError, match="--no-api-key"):
        Settings(root, host="0.0.0.0").check()
    Settings(root, host="0.0.0.0", no_api_key=True).check()
    monkeypatch.setenv("HYDROML_API_KEY", "secret")
    Settings(root, host="0.0.0.0").check()


def test_a_port_in_use_is_said_plainly(root):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(SettingsError, match="--port"):
        start(Settings(root, port=taken.getsockname()[1]))


def test_the_server_needs_only_what_its_own_package_names():
    own, whole = (tomllib.loads((folder / "pyproject.toml").read_text()) for folder in (ROOT / "serve", ROOT))
    assert set(own["project"]["dependencies"]) < set(whole["project"]["dependencies"])
    script = "import sys, hydroml_serve.start, hydroml_serve.http.app; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"torch", "mlflow", "pandas", "hydroml", "onnx"} & set(loaded.split())
