"""Which web pages may call the server. Without an API key, the operator's browser is a way in."""

import ipaddress
import socket
from urllib.parse import urlsplit

from hydroml_serve.errors import Headers, Refusal, shown
from hydroml_serve.settings import Settings

USUAL_PORTS = {"http": ":80", "https": ":443"}


def _origin(text: str) -> str:
    """As a browser writes it."""
    text = text.lower().removesuffix("/")
    return text.removesuffix(USUAL_PORTS.get(text.partition(":")[0], ""))


def _name(authority: str) -> str:
    try:
        return (urlsplit(f"//{authority}").hostname or authority).removesuffix(".")
    except ValueError:
        return authority


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


class Sites:
    def __init__(self, settings: Settings) -> None:
        self.origins = {_origin(origin).encode() for origin in settings.allow_origin}
        named = [settings.host, socket.gethostname(), "localhost", *settings.allow_host]
        self.names = {_name(name.lower()) for name in named}

    def check_origin(self, headers: dict[bytes, bytes]) -> None:
        """Only browsers send an origin, so programs pass."""
        origin = headers.get(b"origin")
        if origin is None or origin in self.origins:
            return
        # A proxy may change Host. The browser then still says, over HTTPS, that the page is the server's own.
        if headers.get(b"sec-fetch-site") == b"same-origin":
            return
        if origin.partition(b"://")[2].lower() != headers.get(b"host", b"?").lower():
            page = shown(origin.decode(errors="replace"))
            raise Refusal(f"a web page from {page} may not call this server; --allow-origin lets it", 403)

    def check_host(self, headers: dict[bytes, bytes]) -> None:
        """A site can point its own name at this machine, and its pages then count as the server's."""
        name = _name(headers.get(b"host", b"localhost").decode(errors="replace"))
        if name not in self.names and not _is_address(name):
            raise Refusal(
                f"this server does not know itself as {shown(name)}; start it with --allow-host and that "
                "name, or with an API key",
                403,
            )

    def permission(self, headers: dict[bytes, bytes]) -> Headers:
        """What a browser needs before it shows a reply to a page of an allowed origin (CORS)."""
        if (origin := headers.get(b"origin")) not in self.origins:
            return []
        return [
            (b"access-control-allow-origin", origin or b""),
            (b"access-control-allow-headers", b"*, authorization"),
            (b"access-control-expose-headers", b"*"),
            (b"vary", b"origin"),
        ]
