"""gzip and deflate, over a whole body."""

import re
import zlib
from functools import lru_cache

from hydroml_serve.errors import Refusal, shown
from hydroml_serve.http.exchange import Reply

WINDOWS = {b"gzip": 31, b"deflate": 15}
# Below this, compression gains nothing, and is used only for a caller that names one coding alone.
WORTHWHILE = 1024


def inflated(body: memoryview, coding: bytes, limit: int) -> memoryview | None:
    """None if it would pass `limit` bytes, which is found without inflating the rest."""
    coding = coding.strip().lower()
    if coding in (b"", b"identity"):
        return body if len(body) <= limit else None
    if coding not in WINDOWS:
        raise Refusal(f"Content-Encoding {shown(coding.decode('latin-1'))} is not gzip or deflate", 415)
    # Some clients send deflate without zlib's header.
    bare = coding == b"deflate" and (int.from_bytes(body[:2]) % 31 or not body or body[0] & 15 != 8)
    stream = zlib.decompressobj(-15 if bare else WINDOWS[coding])
    try:
        content = stream.decompress(body, limit + 1)
    except zlib.error:
        content = b""
    if len(content) > limit:
        return None
    if not stream.eof or stream.unused_data:
        raise Refusal(f"the body is not one whole {coding.decode()} stream, as Content-Encoding says")
    return memoryview(content)


@lru_cache(64)
def _chosen(accepted: bytes) -> bytes | None:
    offers = [offer for offer in accepted.lower().split(b",") if not re.search(rb"q=0(\.0*)?\s*$", offer)]
    names = [offer.partition(b";")[0].strip() for offer in offers]
    return next((name for name in names if name in WINDOWS), None)


def compress(reply: Reply, accepted: bytes) -> None:
    if (len(reply.body) >= WORTHWHILE or accepted in WINDOWS) and (coding := _chosen(accepted[:200])):
        reply.body = zlib.compress(reply.body, 1, WINDOWS[coding])
        reply.headers.append((b"content-encoding", coding))
