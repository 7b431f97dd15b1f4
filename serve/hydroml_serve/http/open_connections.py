"""Keeps a worker's connections so few that it can still open its models and its plant's files."""

import sys
from collections import OrderedDict
from typing import Protocol

# Of the process's limit of open files.
CONNECTIONS_SHARE = 0.75


class Closable(Protocol):
    def close_if_idle(self) -> bool: ...


def _open_files() -> int | None:
    if sys.platform == "win32":
        return None
    import resource

    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return None if limit == resource.RLIM_INFINITY else limit


class OpenConnections:
    def __init__(self, most: int) -> None:
        files = _open_files()
        self.most = most if files is None else min(most, int(CONNECTIONS_SHARE * files))
        self.by_last_use: OrderedDict[Closable, None] = OrderedDict()

    def admit(self, connection: Closable) -> bool:
        """At the limit, the one that has been idle longest makes room. False if all are busy."""
        if len(self.by_last_use) >= self.most:
            closed = next((own for own in self.by_last_use if own.close_if_idle()), None)
            if closed is None:
                return False
            self.forget(closed)
        self.by_last_use[connection] = None
        return True

    def used(self, connection: Closable) -> None:
        if connection in self.by_last_use:
            self.by_last_use.move_to_end(connection)

    def forget(self, connection: Closable) -> None:
        self.by_last_use.pop(connection, None)
