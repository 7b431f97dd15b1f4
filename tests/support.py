"""What tests of several parts share."""

import io
import json
import logging
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest

from hydroml import InputError

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("HYDROML_DATA", ROOT.parent / "shared" / "data")).resolve()


def public_data(name):
    """A public data set. Without it the test is skipped, or fails where HYDROML_REQUIRE_DATA is set."""
    if not (DATA / name).exists():
        give_up = pytest.fail if os.environ.get("HYDROML_REQUIRE_DATA") else pytest.skip
        give_up(f"{DATA / name} is absent; point HYDROML_DATA at the public data")
    return DATA / name


@contextmanager
def browser(*hosts):
    """A page in the system's Chromium, which can reach only `hosts`. A script's error fails the test."""
    from playwright.sync_api import sync_playwright

    if not (program := shutil.which("chromium")):
        (pytest.fail if os.environ.get("HYDROML_REQUIRE_DATA") else pytest.skip)("chromium is not installed")
    flags = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program, args=flags).new_page()
        page.set_viewport_size({"width": 1400, "height": 760})
        faults = []
        page.on("pageerror", faults.append)
        page.on("request", lambda r: r.url.startswith((*hosts, "data:", "blob:")) or faults.append(r.url))
        yield page
        assert faults == []


@contextmanager
def refused(code, *words):
    """The user's input is refused with this number, in a message that holds each of the words."""
    with pytest.raises(InputError) as caught:
        yield
    assert caught.value.code == code, caught.value
    for word in words:
        assert word in str(caught.value)


def shows_data(picture):
    """Whether a PNG file has more than its frames, grids and texts, which are grey."""
    import numpy as np
    from PIL import Image

    with Image.open(picture) as opened:
        return (np.ptp(np.asarray(opened.convert("RGB")), axis=2) > 40).sum() > 100


def codes(notes):
    return [str(note)[:4] for note in notes]


def cli(*arguments, **options):
    command = [sys.executable, "-m", "hydroml", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, check=False, **options)


def cli_here(*arguments, stdin=b""):
    """As `cli`, but in this process, which has paid for its imports already."""
    from hydroml.cli import run_command

    log, status = logging.getLogger("hydroml"), None
    streams = [
        io.TextIOWrapper(io.BytesIO(given), "utf-8", write_through=True) for given in (stdin, b"", b"")
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", ["hydroml", *map(str, arguments)])
        for name, stream in zip(("stdin", "stdout", "stderr"), streams, strict=True):
            patch.setattr(sys, name, stream)
        # The command line sets up the logger for the whole process.
        before = log.handlers, log.propagate, log.level
        try:
            run_command()
        except SystemExit as end:
            status = end.code
        finally:
            log.handlers, log.propagate, level = before
            log.setLevel(level)
    out, err = (stream.buffer.getvalue().decode() for stream in streams[1:])
    return subprocess.CompletedProcess(arguments, status, out, err)


def wait_for(condition, seconds=30):
    end = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < end, "waited in vain"
        time.sleep(0.02)
    return result


class Server:
    """A real server on a free port of the loopback address. `http` is a client for it."""

    def __init__(self, root, *options, env=None, command=("hydroml_serve",), verify=True):
        self.folder = tempfile.TemporaryDirectory()
        self.log = Path(self.folder.name) / "log"
        arguments = [sys.executable, "-m", *command, str(root), "--port", "0", *map(str, options)]
        with self.log.open("w") as log:
            self.process = subprocess.Popen(arguments, stderr=log, env=os.environ | (env or {}))
        self.verify = verify

    def events(self, name):
        lines = self.log.read_text().split("\n")[:-1]
        return [entry for entry in map(json.loads, lines) if entry["event"] == name]

    def __enter__(self):
        try:
            self.url = wait_for(lambda: self.events("serving"), 60)[0]["url"]
            self.address = self.url.partition("//")[2]
            self.http = httpx.Client(base_url=self.url, trust_env=False, timeout=60, verify=self.verify)
            wait_for(self._answers)
        except BaseException:
            self.process.kill()
            print(self.log.read_text())
            raise
        return self

    def _answers(self):
        try:
            return self.http.get("/v2/health/live").is_success
        except httpx.TransportError:  # a server that is stopping may close a connection that it has taken
            return False

    def __exit__(self, *error):
        self.http.close()
        self.process.terminate()
        try:
            self.process.wait(30)
        finally:
            self.process.kill()
            self.folder.cleanup()

    def infer(self, name, **inputs):
        """Arrays in and out, as JSON tensors."""
        import numpy as np

        tensors = [
            {"name": key, "shape": np.shape(values), "datatype": "FP64", "data": np.ravel(values).tolist()}
            for key, values in inputs.items()
        ]
        reply = self.http.post(f"/v2/models/{name}/infer", json={"inputs": tensors})
        assert reply.status_code == 200, reply.text
        return {out["name"]: np.reshape(out["data"], out["shape"]) for out in reply.json()["outputs"]}
