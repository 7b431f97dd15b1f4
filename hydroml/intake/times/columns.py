"""A table's column of times: dates, a date beside a time of day, or numbers."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hydroml.arrays import Array
from hydroml.errors import InputError
from hydroml.intake import units
from hydroml.intake.spec import DATE_AND_TIME
from hydroml.intake.tables.table import Field, Table, explained, joined
from hydroml.intake.times.clock import Clock, usual_step
from hydroml.intake.times.dates import DAY, Stamps, read_stamps
from hydroml.journal import note, unheard
from hydroml_serve.models.tables.cells import as_text, split_unit
from hydroml_serve.monitoring.times import SERIALS, may_be_days

TIME_TITLE = re.compile(
    r".*(time|date|zeit|datum|epoch|fecha|hora|heure).*|t|ts|t_stamp|utc|tid|dato|data|day|tag|hour",
    re.IGNORECASE,
)
EPOCH = 9.4e8, 4.1e9  # seconds from 1970, for the years from 2000 to 2099
EPOCH_UNITS = {"seconds": 1.0, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
SERIAL_OF_1970 = 25_569
LOGGED_STEPS = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600, 7200])
LARGEST_TIME = 1e20  # in any unit
SAMPLE = 300  # rows that tell what a column holds
CLOCK = r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?"
TIME_OF_DAY = re.compile(rf"(1899-12-3[01] )?{CLOCK}", re.IGNORECASE)
DATE_ALONE = re.compile(r"\w{1,4}[-/. ]\w{1,9}[-/., ]+\d{1,4}\.?([ T]00:00(:00(\.0+)?)?)?")


def is_time_title(field: Field) -> bool:
    return bool(TIME_TITLE.fullmatch((split_unit(field.title)[0] or field.title)[:200]))


def _holds(field: Field, pattern: re.Pattern[str], share: float) -> bool:
    # An odd stride, so that it does not land on every midnight of an hourly log.
    cells = [*field.cells[:20], *field.cells[:: len(field.cells) // SAMPLE * 2 + 1]]
    texts = [text[:80] for cell in cells if any(map(str.isdigit, text := as_text(cell)))]
    return bool(texts) and sum(bool(pattern.fullmatch(text)) for text in texts) >= share * len(texts)


def other_half(table: Table, field: Field) -> Field | None:
    """The only column of dates beside a time of day, or the only time of day beside a column of dates."""
    kinds = (TIME_OF_DAY, 0.6), (DATE_ALONE, 0.98)
    for own, other in kinds, kinds[::-1]:
        if _holds(field, *own):
            at = next((k for k, f in enumerate(table.fields) if f is field), -9)
            near = [
                f for k, f in enumerate(table.fields) if abs(k - at) == 1 or (k != at and is_time_title(f))
            ]
            found = [f for f in near if _holds(f, *other)]
            return found[0] if len(found) == 1 else None
    return None


def completed(table: Table, field: Field) -> Field:
    """With its other half, if the date and the time of day stand in two columns."""
    stated = table.source.time_format or ""
    if DATE_AND_TIME in field.title or not (other := other_half(table, field)):
        return field
    if stated and not (re.search("%[dj]", stated) and re.search("%[HI]", stated)):
        return field
    date, time = (other, field) if _holds(field, TIME_OF_DAY, 0.6) else (field, other)
    note("date_joined", file=table.label, date=date.title, time=time.title)
    return replace(joined(date, time), title=field.title)


def numbered_dates(values: Array, unit: str | None, title: str) -> tuple[Stamps, str] | None:
    """Numbers that count from 1970, or a spreadsheet's days, with the key of the message that says so."""
    known = values[np.isfinite(values)]
    if not len(known):
        return None
    low, high = known.min(), known.max()
    stamped = known[known != 0]  # a logger writes 0 for a sample without a time
    first = stamped.min() if len(stamped) > 0.8 * len(known) else low
    scale = None
    with suppress(ValueError):
        scale = float(units.convert(np.ones(1), unit, "s")[0]) if unit else None
    for name, per_second in EPOCH_UNITS.items():
        fits = scale is None or np.isclose(scale * per_second, 1)
        if fits and EPOCH[0] < first / per_second <= high / per_second < EPOCH[1]:
            seconds = np.where(values == 0, np.nan, values / per_second)
            return Stamps(seconds, absolute=True), f"{name} since 1970"
    per_day = 1e6 if title == "Time_ms" else 1  # WinCC's own count
    if not SERIALS[0] < low / per_day <= high / per_day < SERIALS[1]:
        return None
    # Seconds from midnight have the same size, but no logger's step of theirs is a round share of a day.
    step = usual_step(known) / per_day * DAY
    # Where up to three tags are stored in turn, the logger's step lies between every second or third time.
    times = np.unique(known) / per_day * DAY
    steps = np.array([step, *(usual_step(times[::tags]) for tags in (2, 3) if len(times) > 3 * tags)])
    is_logged = np.abs(steps[:, None] / LOGGED_STEPS - 1).min() < 0.02
    is_named = per_day > 1 or re.search("date|datum", title, re.IGNORECASE)
    if scale == DAY or (scale is None and (is_logged or is_named)):
        seconds = np.round((values / per_day - SERIAL_OF_1970) * DAY, 0 if step > 0.9 else 3)
        return Stamps(seconds), "a spreadsheet's day numbers"
    return None


def read_times(table: Table, field: Field, stated: str | None) -> tuple[Array, Clock]:
    """In seconds. Local dates are left on their own clock, whose changes show only when files are joined."""
    stamps = read_stamps(table, completed(table, field))
    if not stamps:
        with explained(table.label):
            values, unit = table.reading.measured(field, table.lines, stated, plain=True)
            values = np.where(np.abs(values) < LARGEST_TIME, values, np.nan)
            if not (dates := numbered_dates(values, unit, field.title)):
                return _counted(table, field, values, unit)
        stamps = dates[0]
        note("numbers_as_dates", file=table.label, column=field.title, kind=dates[1])
    zone = (table.source.timezone or "UTC") if stamps.absolute else None
    return stamps.seconds, Clock(stamps.dated, zone, stamps.absolute)


def _counted(table: Table, field: Field, values: Array, unit: str | None) -> tuple[Array, Clock]:
    known = values[np.isfinite(values)]
    if not unit and len(known) and may_be_days(known.min(), known.max(), usual_step(known)):
        note("serial_dates", file=table.label, column=field.title, value=known[0])
    # A row of units may hold a date's pattern or a word for the clock, which is no unit.
    is_unit = unit and not re.search(r":|yy|utc|local", unit, re.IGNORECASE)
    scale = (
        table.reading.converted(np.ones(1), unit, "s", field.title)[0]
        if unit and is_unit and not units.is_plain(unit)
        else 1
    )
    return values * scale, Clock(scale=float(scale))


def holds_dates(table: Table, field: Field) -> bool:
    """By a sample: whether it holds dates or times of day, written out or as numbers."""
    part = replace(field, cells=field.cells[:SAMPLE], bad=None)
    with unheard():
        try:
            if stamps := read_stamps(table, part):
                return bool(np.isfinite(stamps.seconds).any())
            return is_time_title(field) and bool(
                numbered_dates(table.numbers(part).values, field.unit, field.title)
            )
        except InputError as error:
            return error.code == "E221"  # dates whose order is open


def time_column(table: Table) -> Field | None:
    """Where the user has named none."""
    ranked = "_time", "time", "timestring", "timestamp", "ts", "datetime"
    for name in ranked:
        for field in table.fields:
            if name in (field.title.lower(), *map(str.lower, field.aliases)):
                return field
    likely = [field for k, field in enumerate(table.fields[:100]) if k < 3 or is_time_title(field)]
    return next((field for field in likely if holds_dates(table, field)), None)


def point_out_unused(table: Table, wanted: list[str], time: str | None) -> None:
    """Notes each column of dates or times that nothing reads."""
    with unheard():
        used = [table.find(part) for name in wanted for part in name.split(DATE_AND_TIME)]
        used += [other_half(table, own) for own in [time and table.find(time)] if own]
    for at, field in enumerate(table.fields[:100]):
        is_free = not any(field is own for own in used)
        if is_free and (at < 3 or is_time_title(field)) and holds_dates(table, field):
            note("time_unused", file=table.label, column=field.title)
