"""The server beside MLServer, `mlflow models serve` and a bare ASGI loop, under wrk on loopback.

A 32-30-1 network with random weights; one row in each request, 16 connections, one worker each. Needs Linux
and wrk. MLServer is installed into the environment given as the argument, by default a temporary one.
"""

import http.client
import json
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import onnx
import onnxruntime
import server_rivals as rivals
from common import best_time, print_markdown

from hydroml.lifecycle.workspace import write_atomically
from hydroml_serve.models.card import ModelCard

ROUNDS, SECONDS = 3, 3


@dataclass
class Running:
    pid: int
    port: int
    ready: float  # seconds from the start

    def call(self, path: str) -> bytes:
        line = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        line.request("GET", path)
        reply = line.getresponse()
        if reply.status != 200:
            raise ConnectionError(reply.read())
        return reply.read()

    def megabytes(self) -> float:
        """Resident, over all of its processes."""
        sizes = []
        for file in Path("/proc").glob("[0-9]*/stat"):
            with suppress(OSError):
                fields = file.read_text().rpartition(")")[2].split()
                sizes.append(int(fields[21]) * (int(fields[3]) == self.pid))
        return sum(sizes) * os.sysconf("SC_PAGE_SIZE") / 1e6

    def load(
        self, folder: Path, path: str, request: object, seconds: int, connections: int = 16
    ) -> "subprocess.Popen[str]":
        script = folder / "post.lua"
        script.write_text(
            f"wrk.method = 'POST'\nwrk.headers['content-type'] = 'application/json'\n"
            f"wrk.body = '{json.dumps(request)}'"
        )
        command = ["wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "-s", script]
        command.append(f"http://127.0.0.1:{self.port}{path}")
        return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def summary(wrk: "subprocess.Popen[str]") -> tuple[float, int, int]:
    """Requests per second, requests, and failures."""
    text = wrk.communicate()[0]
    failures = re.findall(r"(?:responses:|connect|read|write|timeout) (\d+)", text)
    rate, count = (
        re.findall(pattern, text)[0] for pattern in (r"Requests/sec: +(\S+)", r"(\d+) requests in")
    )
    return float(rate), int(count), sum(map(int, failures))


@contextmanager
def started(command_for: Callable[[Path, int], list[str]], folder: Path, ready: str) -> Iterator[Running]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = command_for(folder, port)
    settings = {
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "MLFLOW_DISABLE_TELEMETRY": "true",
    }
    start, quiet = time.perf_counter(), subprocess.DEVNULL
    process = subprocess.Popen(
        command, cwd=folder, env=os.environ | settings, stdout=quiet, stderr=quiet, start_new_session=True
    )
    try:
        server = Running(process.pid, port, 0)
        while not server.ready:
            if process.poll() is not None or time.perf_counter() > start + 120:
                raise SystemExit(f"{command} did not start")
            with suppress(OSError):
                time.sleep(0.01)
                server.call(ready)
                server.ready = time.perf_counter() - start
        yield server
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGTERM)
        process.wait()


def promote(folder: Path, version: int) -> None:
    (place := folder / "models" / "net" / str(version)).mkdir(parents=True)
    write_atomically(place / "model.onnx", rivals.network(version - 1).SerializeToString())
    write_atomically(place.with_name("champion"), b"%d" % version)


def race(folder: Path, environment: Path) -> None:
    v2 = rivals.V2_READY, rivals.V2_PATH, rivals.V2_REQUEST
    entrants = {
        "hydroml-serve": (rivals.hydroml, *v2),
        "bare ASGI loop": (rivals.bare, *v2),
        "MLServer": (partial(rivals.mlserver, environment), *v2),
        "mlflow models serve": (rivals.mlflow, "/ping", "/invocations", {"inputs": {"x": [rivals.ROW]}}),
    }
    with ExitStack() as stack:
        for command, ready, *_ in list(entrants.values())[:3]:
            with started(command, folder, ready):
                pass  # so that each is timed with its files in the cache
        servers = {n: stack.enter_context(started(e[0], folder, e[1])) for n, e in entrants.items()}
        rates: dict[str, list[float]] = {name: [] for name in entrants}
        # In turns, so that a slow spell of the machine falls on all alike.
        for name in [*entrants] * ROUNDS:
            rate, _, failures = summary(servers[name].load(folder, *entrants[name][2:], SECONDS))
            assert not failures, name
            rates[name].append(rate)
        own = median(rates["hydroml-serve"])
        rows = [
            [n, round(median(rates[n])), own / median(rates[n]), s.megabytes(), s.ready]
            for n, s in servers.items()
        ]
    print_markdown(["Server", "Requests/s", "hydroml ÷ it", "Resident MB", "Ready, s"], rows)


def batch(folder: Path, server: Running) -> None:
    x = np.random.default_rng(0).uniform(-1, 1, (100_000, 32))
    tensor = {"name": "x", "shape": x.shape, "datatype": "FP64", "parameters": {"binary_data_size": x.nbytes}}
    head = json.dumps({"inputs": [tensor], "parameters": {"binary_data_output": True}}).encode()
    body, length = head + x.tobytes(), {"inference-header-content-length": str(len(head))}
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(rivals.network().SerializeToString(), options)
    line = http.client.HTTPConnection("127.0.0.1", server.port, timeout=60)

    def served(name: str) -> bytes:
        line.request("POST", f"/v2/models/{name}/infer", body, length)
        return line.getresponse().read()

    def bare() -> np.ndarray:
        return session.run(None, {"x": x})[0]

    # With hydroml's metadata the rows are known to be independent, and run in pieces that fit the cache.
    onnx.helper.set_model_props(own := rivals.network(), ModelCard().to_metadata())
    (place := folder / "models" / "own" / "1").mkdir(parents=True)
    write_atomically(place / "model.onnx", own.SerializeToString())
    time.sleep(1)
    rows = []
    for name, kind in ("net", "an ordinary ONNX file"), ("own", "the same, as a hydroml model"):
        np.testing.assert_allclose(np.frombuffer(served(name)[-8 * len(x) :]), bare()[:, 0], atol=1e-12)
        times = np.min(
            [[best_time(job, 4) for job in (partial(served, name), bare)] for _ in range(10)], axis=0
        )
        rows.append([kind, *(1000 * times).tolist(), float(times[0] / times[1])])
    print()
    print_markdown(["100,000 rows", "Served, ms", "Bare call, ms", "Ratio"], rows)


def soak(folder: Path, server: Running) -> None:
    """Each promotion is awaited, under load, until there have been 50 and half a million requests."""
    count, failures, version, sizes, delays = 0, 0, 1, [], []
    while version <= 50 or count < 500_000:
        wrk = server.load(folder, rivals.V2_PATH, rivals.V2_REQUEST, 6)
        for _ in range(5):
            time.sleep(0.6)
            promote(folder, version := version + 1)
            start = time.perf_counter()
            while json.loads(server.call(rivals.V2_READY))["version"] != str(version):
                time.sleep(0.02)
            delays.append(time.perf_counter() - start)
        _, done, failed = summary(wrk)
        count, failures = count + done, failures + failed
        sizes.append(round(server.megabytes(), 1))
    print(f"{count:,} requests, {version - 1} promotions, {failures} failures")
    print(f"Slowest promotion {max(delays):.2f} s. Resident MB after each five: {sizes}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        place = Path(scratch)
        promote(place, 1)
        race(place, Path(sys.argv[1]).resolve() if len(sys.argv) > 1 else place / "environment")
        for trial in batch, soak:
            with started(rivals.hydroml, place, rivals.V2_READY) as running:
                trial(place, running)
