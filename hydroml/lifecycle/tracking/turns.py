"""Makes jobs take turns to write to a workspace's SQLite store, one transaction at a time.

SQLite has a lock of its own. But a writer that has waited 20 s for it fails, as one of many workers may.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from filelock import BaseFileLock
from sqlalchemy import Connection, Engine, Pool, event

HELD = "hydroml.lock"  # in a connection's `info`
WRITES = "INSERT", "UPDATE", "DELETE"
PAUSE = 0.005  # s between two tries for the lock

_lock: ContextVar[BaseFileLock | None] = ContextVar("lock", default=None)


@event.listens_for(Engine, "before_cursor_execute")
def _acquire(connection: Connection, cursor: Any, statement: str, *_: Any) -> None:
    if (lock := _lock.get()) and HELD not in connection.info and statement.lstrip().startswith(WRITES):
        lock.acquire(poll_interval=PAUSE)
        connection.info[HELD] = lock


@event.listens_for(Pool, "checkin")
@event.listens_for(Pool, "invalidate")
def _release(connection: Any, record: Any, *_: Any) -> None:
    """A connection goes back to its pool when its transaction has ended."""
    if lock := record.info.pop(HELD, None):
        lock.release()


@contextmanager
def taking_turns(lock: BaseFileLock | None) -> Iterator[None]:
    """Inside it, each transaction that writes holds the lock."""
    token = _lock.set(lock)
    try:
        yield
    finally:
        _lock.reset(token)
