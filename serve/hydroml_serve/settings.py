"""What the server is told at its start."""

import ipaddress
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path

KEY_VARIABLE = "HYDROML_API_KEY"
MB = 1_000_000


class SettingsError(Exception):
    """The server cannot start as it was told to."""


@dataclass(frozen=True)
class Settings:
    root: Path
    host: str = "127.0.0.1"
    port: int = 8000
    workers: int = 1
    threads: int = 1
    api_key_file: Path | None = None
    no_api_key: bool = False
    tls_cert: Path | None = None
    tls_key: Path | None = None
    allow_load: bool = False
    access_log: bool = False
    max_body: float = 64
    max_text: float = 16
    max_rows: int = 1_000_000
    max_waiting: int = 64
    timeout: float = 60
    plant: Path | None = None
    # MODULE:FUNCTION that makes the rule for a unit's `diagnosis`. `hydroml serve` sets it.
    diagnose: str | None = None
    max_connections: int = 10_000
    strict_readiness: bool = False
    allow_origin: Sequence[str] = ()
    allow_host: Sequence[str] = ()

    def check(self) -> None:
        if not Path(self.root).is_dir():
            raise SettingsError(
                f"{self.root} is not a folder. Name the one that holds NAME/VERSION/model.onnx."
            )
        if not 0 <= self.port <= 65535:
            raise SettingsError("--port must be between 0 and 65535.")
        for field in fields(self):
            counts = field.name.startswith("max_") or field.name in ("workers", "threads", "timeout")
            if counts and not 0 < getattr(self, field.name) < 1e12:
                raise SettingsError(f"--{field.name.replace('_', '-')} must be a number above 0.")
        if self.plant and self.workers > 1:
            raise SettingsError(
                "--plant needs --workers 1, since one process must see all of a unit's samples in order. For "
                "more cores, split the units over several plant files and servers."
            )
        self._check_sites()
        if self.tls_key and not self.tls_cert:
            raise SettingsError("--tls-key needs its certificate: add --tls-cert.")
        if not (self.api_keys() or self.no_api_key or _is_loopback(self.host)):
            raise SettingsError(
                f'other machines can reach "{self.host}", so it needs an API key. Set {KEY_VARIABLE} or '
                "give --api-key-file; or, on a network that you trust, --no-api-key."
            )

    def _check_sites(self) -> None:
        for flag, given, pattern, example in (
            ("--allow-origin", self.allow_origin, r"https?://[^/*\s]+/?", "https://scada.example:8443"),
            ("--allow-host", self.allow_host, r"[^/*\s]+", "plant.example"),
        ):
            if isinstance(given, str):
                raise SettingsError(f'{flag} takes a list, such as ["{example}"].')
            for text in given:
                if not (text.isascii() and re.fullmatch(pattern, text, re.IGNORECASE)):
                    raise SettingsError(
                        f'{flag} cannot be "{text}". Write it as {example}, with no path or *.'
                    )

    def api_keys(self) -> list[bytes]:
        """Several, so that callers can move to a new key one by one."""
        if not self.api_key_file:
            return os.fsencode(os.environ.get(KEY_VARIABLE, "")).split()
        try:
            keys = Path(self.api_key_file).read_bytes().removeprefix(b"\xef\xbb\xbf").split()
        except OSError as error:
            raise SettingsError(f"the API key file cannot be read: {error.strerror}.") from None
        if not keys or b"\0" in b"".join(keys):
            raise SettingsError(f"{self.api_key_file} holds no key. Write one on each line, in UTF-8.")
        return keys


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
