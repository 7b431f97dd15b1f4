"""Starts uvicorn, with one application in each worker."""

import json
import os
import signal
import socket
import ssl
import sys
import tempfile
import threading
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import uvicorn

from hydroml_serve import logs, memory
from hydroml_serve.settings import Settings, SettingsError

# Workers are new processes, which learn their settings from this variable.
HANDOVER = "HYDROML_SERVE_WORKER"
# Longer than a monitoring system's usual pause, so that it does not write to a connection that is closing.
IDLE_SECONDS = 75


def start(settings: Settings) -> None:
    """Returns after SIGTERM or Ctrl+C, when the requests under way are answered."""
    settings.check()
    _check_tls(settings)
    settings = replace(settings, port=_free_port(settings))
    # The server does no linear algebra of its own, and each idle BLAS thread costs memory.
    if "numpy" not in sys.modules:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from hydroml_serve.http.connection import Connection

    in_main = threading.current_thread() is threading.main_thread()
    # uvicorn raises the signal again when it has finished, which would skip the cleaning up.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler) if in_main else None
    try:
        with tempfile.TemporaryDirectory(prefix="hydroml-serve-") as shared:
            os.environ[HANDOVER] = json.dumps([asdict(settings), shared], default=str)
            uvicorn.run(
                f"{__name__}:application",
                factory=True,
                interface="asgi3",
                host=settings.host,
                port=settings.port,
                workers=settings.workers,
                http=Connection,
                ws="none",
                lifespan="on",
                proxy_headers=False,
                server_header=False,
                access_log=False,
                log_config=logs.CONFIG,
                timeout_keep_alive=IDLE_SECONDS,
                timeout_graceful_shutdown=int(2 * settings.timeout) + 1,
                ssl_certfile=settings.tls_cert,
                ssl_keyfile=settings.tls_key,
            )
    finally:
        if before is not None:
            signal.signal(signal.SIGTERM, before)


def application() -> Any:
    memory.pool()
    from hydroml_serve.http.app import Application

    options, shared = json.loads(os.environ[HANDOVER])
    return Application(Settings(**options | {"root": Path(options["root"])}), Path(shared))


def _free_port(settings: Settings) -> int:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        with socket.create_server((settings.host, settings.port), family=family) as probe:
            return int(probe.getsockname()[1])
    except (OSError, TypeError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise SettingsError(
            f"it cannot listen on {settings.host}, port {settings.port}: {cause}. "
            "Choose another --port or --host."
        ) from None


def _check_tls(settings: Settings) -> None:
    if settings.tls_cert:
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(settings.tls_cert, settings.tls_key, "")
        except OSError as error:
            raise SettingsError(
                f"{settings.tls_cert} and its key cannot be loaded: {error.strerror}. "
                "Give --tls-cert and --tls-key a matching pair of PEM files, without a password."
            ) from None
