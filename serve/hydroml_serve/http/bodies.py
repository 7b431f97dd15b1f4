"""Takes in a request's body, within the limits on its size, its time and the memory of all together."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

import numpy as np

from hydroml_serve.errors import Refusal
from hydroml_serve.http.exchange import BUSY, HEAD_LENGTH
from hydroml_serve.settings import MB, Settings

Message = dict[str, Any]
Receive = Callable[[], Awaitable[Message]]
# The key in an ASGI scope of the connection's offer to read the rest of a body straight into a buffer.
POUR = "hydroml.pour"
# The bodies in memory may together be this many times the largest.
BODIES = 4


class Bodies:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.largest = settings, int(settings.max_body * MB)
        self.held = 0

    async def take(self, scope: Message, receive: Receive, headers: dict[bytes, bytes]) -> memoryview:
        """The caller takes the body's length off `held` when it has finished with it."""
        length = int(headers.get(b"content-length", -1))
        head = headers.get(HEAD_LENGTH, b"")
        # Placed so that the binary tensors are aligned, and need no copy.
        start = -int(head) % 8 if head.isdigit() and len(head) < 12 else 0
        end, counted = 0, self._count(0, length)
        try:
            # Memory is taken only as it is written to.
            buffer = np.empty(start + (length if length >= 0 else self.largest), np.uint8).data[start:]
            async with asyncio.timeout(self.settings.timeout):
                while (message := await receive())["type"] == "http.request":
                    piece = message["body"]
                    counted = self._count(counted, end + len(piece))
                    buffer[end : end + len(piece)] = piece
                    end += len(piece)
                    if not message["more_body"]:
                        return buffer[:end]
                    if length - end > MB and POUR in scope:
                        scope[POUR](buffer[end:])
                        end = length
            raise Refusal("the connection closed before the end of the body")
        except BaseException as error:
            self.held -= counted
            if isinstance(error, TimeoutError):
                text = f"the body did not arrive within {self.settings.timeout:g} s"
                raise Refusal(text, 408, [(b"connection", b"close")]) from None
            raise

    def _count(self, counted: int, size: int) -> int:
        """Makes room for a body that was known to have `counted` bytes, and is now known to have `size`."""
        if size <= counted:
            return counted
        if size > self.largest:
            raise Refusal(
                f"the body is larger than the limit of {self.settings.max_body:g} MB; send fewer rows", 413
            )
        if size > MB and self.held + size - counted > BODIES * self.largest:
            raise Refusal("the server is busy with other large requests; try again", 503, BUSY)
        self.held += size - counted
        return size
