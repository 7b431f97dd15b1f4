"""The servers of a workspace: inference, MLflow's pages, and the workbench."""

import errno
import ipaddress
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from hydroml.errors import HydromlError, InputError
from hydroml.intake.limits import MB, TABLE_BYTES
from hydroml.journal import note
from hydroml.lifecycle.workspace import PathLike, Workspace
from hydroml.report.parts import FORMATS_VARIABLE, VECTOR_FORMATS

LOOPBACK = "127.0.0.1"
# On the command line, these come before any settings that the user keeps for Streamlit.
STREAMLIT = {
    "browser.gatherUsageStats": "false",
    "server.headless": "true",
    "server.showEmailPrompt": "false",
    "server.fileWatcherType": "none",
    "server.enableCORS": "true",
    "server.enableXsrfProtection": "true",
    "server.baseUrlPath": "",
    "server.maxUploadSize": TABLE_BYTES // MB,
    "client.toolbarMode": "minimal",  # no deploy button
    "client.showErrorLinks": "false",
    "global.developmentMode": "false",
    "runner.magicEnabled": "false",
    "runner.postScriptGC": "false",  # with torch loaded, it would take most of the time from a run
    "theme.base": "light",
    "theme.primaryColor": "#2166ac",
}


def serve(*, workspace: PathLike | None = None, **options: Any) -> None:
    """Serves the champions in `models/` over HTTP, until it is stopped.

    Parameters
    ----------
    workspace
        The folder with `mlflow.db` and `models/`. By default `HYDROML_WORKSPACE`, or the current folder.
    options
        Those of the command `hydroml-serve`, with `_` in place of `-`.

    Examples
    --------
    >>> hydroml.serve(port=8000, plant="plant.yaml")
    """
    from hydroml_serve.settings import Settings, SettingsError
    from hydroml_serve.start import start

    place = Workspace.at(workspace)
    if options.get("plant"):
        options["diagnose"] = "hydroml.lifecycle.plant:diagnosis_rule"
        # A waterway's diagnosis needs no model.
        with suppress(OSError):
            place.models.mkdir(exist_ok=True)
    if not place.models.is_dir():
        raise InputError("nothing_to_show", folder=place.root)
    try:
        start(Settings(place.models, **options))
    except SettingsError as error:
        raise InputError("cannot_serve", cause=error) from None


def _answers(port: int, host: str = LOOPBACK) -> bool:
    with socket.socket() as probe:
        probe.settimeout(1)
        return probe.connect_ex((host, port)) == 0


def ui(*, port: int = 5000, workspace: PathLike | None = None) -> None:
    """Runs MLflow's pages for the workspace on this machine, until it is stopped.

    Parameters
    ----------
    port
        The port, on 127.0.0.1.
    workspace
        The folder with `mlflow.db` and `models/`. By default `HYDROML_WORKSPACE`, or the current folder.

    Examples
    --------
    >>> hydroml.ui(port=5000)
    """
    from hydroml.lifecycle.tracking.store import open_store, without_password

    place = Workspace.at(workspace)
    uri = place.tracking_uri
    if uri.startswith("http"):
        note("ui_elsewhere", uri=without_password(uri))
        return
    if uri == place.own_uri and not place.database.exists():
        raise InputError("nothing_to_show", folder=place.root)
    if _answers(port):
        raise InputError("port_taken", port=port)
    with open_store(place) as client:  # which also mends the paths of a workspace that was moved
        latest = client.search_experiments(max_results=1)
    # Left to itself, MLflow opens on its pages for language models.
    page = (
        f"#/experiments{f'/{latest[0].experiment_id}/runs' if latest else ''}?workflowType=machine_learning"
    )
    command = [sys.executable, "-m", "mlflow", "server", "--host", LOOPBACK, "--port", str(port)]
    command += ["--workers", "1"]
    command += ["--no-serve-artifacts", "--default-artifact-root", place.artifacts.as_uri()]
    command += ["--uvicorn-opts", "--log-level warning"]
    # The address may hold a password, so it stays off the command line. Jobs are for language models.
    settings = {
        "MLFLOW_BACKEND_STORE_URI": uri,
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        "MLFLOW_ENABLE_AI_GATEWAY": "false",
    }
    log, url = place.root / "mlflow-ui.log", f"http://{LOOPBACK}:{port}/{page}"
    server = start_process(command, settings, log, place.root)
    if status := supervise(server, lambda: _answers(port), lambda: note("ui_ready", url=url)):
        raise HydromlError("ui_failed", status=status, log=log)


def workbench(*, port: int = 8501, host: str = LOOPBACK, workspace: PathLike | None = None) -> None:
    """Runs the workbench until it is stopped. It needs the extra `app`.

    Parameters
    ----------
    port
        The port.
    host
        The address to listen on. By default, only this machine can reach it.
    workspace
        The folder with `mlflow.db` and `models/`. By default `HYDROML_WORKSPACE`, or the current folder.

    Examples
    --------
    >>> hydroml.workbench(port=8501)
    """
    if not find_spec("streamlit"):
        raise HydromlError("no_streamlit")
    address = free_address(host, port)
    place = Workspace.at(workspace)
    place.create()
    script = Path(__file__).parents[1] / "app" / "page.py"
    options = STREAMLIT | {"server.address": address, "server.port": port}
    command = [sys.executable, "-m", "streamlit", "run", str(script)]
    command += [f"--{key}={value}" for key, value in options.items()]
    if address.is_loopback:
        # Or a web page could reach the workbench by pointing its own name at this machine.
        command += [f"--server.allowedHosts={name}" for name in (address, "localhost")]
    else:
        note("workbench_open", host=host)
    reached = LOOPBACK if address.is_unspecified else str(address)
    log, url = place.root / "workbench.log", f"http://{reached}:{port}/"
    # Its user downloads the plots, and cannot be asked to set a variable first.
    formats = os.environ.get(FORMATS_VARIABLE, ",".join(VECTOR_FORMATS))
    server = start_process(command, {"HYDROML_WORKSPACE": str(place.root), FORMATS_VARIABLE: formats}, log)
    if status := supervise(server, lambda: _answers(port, reached), lambda: note("workbench_ready", url=url)):
        raise HydromlError("workbench_failed", status=status, log=log)


def free_address(host: str, port: int) -> ipaddress.IPv4Address:
    try:
        with socket.create_server((host, port)) as trial:
            return ipaddress.IPv4Address(trial.getsockname()[0])
    except (OSError, OverflowError, TypeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise InputError("port_taken", port=port) from None
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise InputError("cannot_listen", host=host, port=port, cause=cause) from None


def start_process(
    command: Sequence[str], variables: Mapping[str, str], log: Path, folder: Path | None = None
) -> "subprocess.Popen[bytes]":
    with log.open("wb") as output:
        return subprocess.Popen(
            command,
            env={**os.environ, **variables},
            cwd=folder,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )


def supervise(
    server: "subprocess.Popen[bytes]", is_ready: Callable[[], bool], announce: Callable[[], None]
) -> int:
    """The exit status, or 0 if it was stopped. It may start others, so its whole group is ended together."""
    endings = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    in_main = threading.current_thread() is threading.main_thread()
    before = {ending: signal.signal(ending, signal.default_int_handler) for ending in endings if in_main}
    try:
        while server.poll() is None and not is_ready():
            time.sleep(0.2)
        if server.poll() is None:
            announce()
        return server.wait()
    except KeyboardInterrupt:
        if sys.platform == "win32":
            server.terminate()
        else:
            os.killpg(server.pid, signal.SIGTERM)
        server.wait()
        return 0
    finally:
        for ending, handler in before.items():
            signal.signal(ending, handler)
