"""The log: one JSON object on each line of standard error."""

import json
import logging
import time
from datetime import UTC, datetime
from typing import Any

log = logging.getLogger("hydroml_serve")


class JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry, default=str)


# The feeds' libraries may quote an address or a login. What they raise is logged, without those.
SILENCED = "asyncua", "mqtt", "sqlalchemy"
CONFIG: dict[str, Any] = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"json": {"()": JsonLines}},
    "handlers": {
        "json": {"class": "logging.StreamHandler", "formatter": "json"},
        "none": {"class": "logging.NullHandler"},
    },
    "loggers": {
        name: {"handlers": ["json"], "level": level, "propagate": False}
        for name, level in {"hydroml_serve": "INFO", "uvicorn": "ERROR", "asyncio": "ERROR"}.items()
    }
    | {name: {"handlers": ["none"], "level": "CRITICAL", "propagate": False} for name in SILENCED},
}


def event(name: str, level: int = logging.INFO, /, **fields: object) -> None:
    log.log(level, name, extra={"fields": fields})


class Rationed:
    """A caller that fails a thousand times a second must not fill the disk. The metrics count them all."""

    def __init__(self, per_minute: int = 60) -> None:
        self.per_minute, self.minute, self.used = per_minute, 0, 0

    def allows(self) -> bool:
        if (minute := int(time.monotonic() // 60)) != self.minute:
            self.minute, self.used = minute, 0
        self.used += 1
        return self.used <= self.per_minute
