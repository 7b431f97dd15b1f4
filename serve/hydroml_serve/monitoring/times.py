"""The times of live samples, read and written as `hydroml monitor` writes them.

A clock says what a number of seconds stands for: a time zone's name, WALL for dates without a zone, or
COUNT for plain numbers.
"""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

WALL, COUNT = "wall", "count"
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Numbers in this range are seconds since 1970, and a thousand times them are milliseconds.
EPOCH_RANGE = 1e9, 1e10
SERIALS = 30_000, 60_000  # a spreadsheet's numbers for the days from 1982 to 2064
SECONDS = {"ms": 0.001, "s": 1, "min": 60, "h": 3600, "d": 86400, "day": 86400, "days": 86400}
DOTTED = "%d.%m.%Y %H:%M:%S", "%d.%m.%Y %H:%M"


def duration(given: object) -> float:
    """Seconds, from a number of them or from text such as "10 min". Raises ValueError."""
    found = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([a-z]*)\s*", str(given))
    if not found or found[2] not in ("", *SECONDS) or not 0 < float(found[1]) < 1e9:
        raise ValueError("it must be a time above 0, such as 500 ms, 10 s, 5 min, 8 h or 30 d")
    return float(found[1]) * SECONDS[found[2] or "s"]


def may_be_days(first: float, last: float, step: float) -> bool:
    """Whether plain numbers look like a spreadsheet's dates more than like seconds."""
    return step < 0.05 and SERIALS[0] < first < last < SERIALS[1]


def moment(seconds: float, clock: str = "UTC") -> datetime:
    utc = EPOCH + timedelta(microseconds=round(seconds * 1e6))
    if clock in (WALL, "UTC"):
        return utc.replace(tzinfo=None) if clock == WALL else utc
    return utc.astimezone(ZoneInfo(clock))


def written(seconds: float, clock: str = "UTC") -> str | float:
    return float(f"{seconds:.15g}") if clock == COUNT else moment(seconds, clock).isoformat(" ")


def _parsed(cell: object, pattern: str | None) -> datetime | float:
    if isinstance(cell, datetime):
        return cell
    if isinstance(cell, int | float | Decimal) and not isinstance(cell, bool):
        return float(cell)
    text = cell.strip() if isinstance(cell, str) else ""
    if not pattern and re.fullmatch(r"-?\d+([.,]\d*)?", text):
        return float(text.replace(",", "."))
    for own in (*filter(None, [pattern]), None, *DOTTED):
        try:
            return datetime.strptime(text, own) if own else datetime.fromisoformat(text)
        except ValueError:
            continue
    if pattern:
        return _parsed(cell, None)
    raise ValueError("write it as 2025-01-31T14:00:00+01:00, or as seconds since 1970")


def read_time(
    cell: object, zone: str | None = None, pattern: str | None = None, after: float = -math.inf
) -> tuple[float, str]:
    """The seconds and their clock. Raises ValueError.

    In the hour that comes twice, a local time is the first of the two unless that lies before `after`.
    """
    given = _parsed(cell, pattern)
    if isinstance(given, float):
        low, high = EPOCH_RANGE
        if not abs(given) < 1000 * high:
            raise ValueError("it is too large for seconds or milliseconds since 1970")
        scale = next((scale for scale in (1, 1000) if low <= given / scale < high), None)
        return (given / scale, zone or "UTC") if scale else (given, COUNT)
    if not 1900 < given.year < 9000:
        raise ValueError("its year cannot be true")
    if given.tzinfo or not zone:
        return given.replace(tzinfo=given.tzinfo or UTC).timestamp(), (
            zone or "UTC"
        ) if given.tzinfo else WALL
    first, second = (given.replace(tzinfo=ZoneInfo(zone), fold=fold).timestamp() for fold in (0, 1))
    if first > second:
        raise ValueError(f"the clocks of {zone} skip that time")
    return second if first < after else first, zone


def read_times(
    cells: Sequence[object], zone: str | None, pattern: str | None, after: float | None
) -> tuple[list[float], str]:
    """Of rows that come after the time `after`. Raises ValueError, which names the row."""
    times, clocks, latest = [], set(), -math.inf if after is None else after
    for row, cell in enumerate(cells, 1):
        try:
            time, clock = read_time(cell, zone, pattern, latest)
        except ValueError as error:
            raise ValueError(f"the time in row {row}, {str(cell)[:60]!r}, cannot be read: {error}") from None
        times.append(time)
        clocks.add(clock)
        latest = math.nextafter(time, math.inf)
    if len(clocks) > 1:
        raise ValueError("the times mix plain numbers, dates with an offset, or dates without; use one kind")
    return times, clocks.pop() if clocks else "UTC"
