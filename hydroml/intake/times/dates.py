"""A column of time stamps, as people and historians write them, read as seconds."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from hydroml.arrays import Array, Mask
from hydroml.errors import InputError
from hydroml.intake.tables.table import Field, Table
from hydroml.intake.times.date_fields import DATE, MANY, TIME, YEARS, calendar_days, date_fields
from hydroml.journal import note
from hydroml_serve.models.tables.cells import as_text

ISO = re.compile(r"\d{4}-\d\d-\d\d([ T](?!24)\d\d:\d\d(:\d\d(\.\d+)?)?)?(Z|[-+]\d\d:?\d\d)?")
OFFSET = r":\d\d(?:\.\d+)? ?(?:[Zz]|utc|gmt|[-+]\d\d:?\d\d)$"
DAY = 86_400
PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
EARLIEST, LATEST = (
    datetime.datetime(y, 1, 1, tzinfo=datetime.UTC).timestamp() for y in (YEARS[0], YEARS[1] + 1)
)
ZEROS = str.maketrans("123456789", "0" * 9)


@dataclass(frozen=True)
class Stamps:
    seconds: Array  # from 1970 on the file's own clock; NaN where a cell holds no time
    absolute: bool = False  # the cells carry their offset from UTC
    dated: bool = True  # False for times of day alone


def to_seconds(moments: pd.Series | pd.DatetimeIndex) -> Array:
    """NaN for a year that cannot be true. Databases write 0001-01-01 or 9999-12-31 for no date."""
    index = pd.DatetimeIndex(moments)
    seconds = (index.tz_convert(None) if index.tz else index).to_numpy().view(np.int64) / PER_SECOND[
        index.unit
    ]
    return np.where(index.notna() & (seconds >= EARLIEST) & (seconds < LATEST), seconds, np.nan)


def read_stamps(table: Table, field: Field) -> Stamps | None:
    """None for a column that holds no dates or times."""
    stated, usual = table.source.time_format, table.source.usual.get("time_format")
    if isinstance(field.cells, np.ndarray) and field.cells.dtype.kind == "M":
        return Stamps(to_seconds(pd.DatetimeIndex(field.cells)), field.utc)
    if usual and not stated:
        # This file may write its dates in another way than a model's training files did.
        texts = _texts(field.cells[:: len(field.cells) // MANY + 1])[0]
        is_read = np.isfinite(_by_format(texts, usual))
        failed = sum(bool(re.search(r"\d", text)) for text in texts[~is_read])
        stated = usual if failed < 0.02 * (failed + is_read.sum()) else None
    sample = [text for cell in field.cells[:: len(field.cells) // 200 + 1] if (text := as_text(cell))]
    is_native = any(isinstance(cell, datetime.date) for cell in field.cells[:200])

    def most(pattern: str | re.Pattern[str]) -> bool:
        return sum(bool(re.fullmatch(pattern, text[:80].lower())) for text in sample) > len(sample) / 2

    is_iso = sum(bool(ISO.fullmatch(text)) for text in sample)
    if not (stated or is_native or most(DATE) or most(TIME)):
        return None
    texts, is_uniform = _texts(field.cells)
    if stated and not is_native:
        seconds = _by_format(texts, stated)
        if np.isnan(seconds[texts.ne("")]).sum() > len(seconds[texts.ne("")]) / 2:
            raise InputError("wrong_time_format", file=table.label, format=stated, cell=(sample or [""])[0])
        return Stamps(seconds, "%z" in stated)
    if most(TIME):
        return Stamps(_times_of_day(texts), dated=False)
    if is_iso < len(sample):
        return _from_parts(texts, table, field.title)
    telling = texts[:1] if is_uniform else texts
    absolute = np.broadcast_to(telling.str.contains(OFFSET).to_numpy(bool), len(texts))
    if not is_uniform:
        texts = texts.where(texts.str.match(r"\d{4}-"), "")
    seconds = to_seconds(pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True))
    return _stamps(seconds, absolute, table, field.title)


def _texts(cells: Sequence[Any]) -> tuple[pd.Series, bool]:
    """The cells as tidy text, and whether they differ in their digits alone, so that one speaks for all."""
    with suppress(TypeError, IndexError):
        shape = (cells[0] + "\n").translate(ZEROS)
        if (
            "\n".join([*cells, ""]).translate(ZEROS) == shape * len(cells)
            and cells[0] == as_text(cells[0])[:80]
        ):
            return pd.Series(cells, dtype=object), True
    return pd.Series([as_text(cell)[:80] for cell in cells], dtype=object), False


def _stamps(seconds: Array, absolute: Mask, table: Table, column: str) -> Stamps:
    if absolute.any() and not absolute[np.isfinite(seconds)].all():
        raise InputError("mixed_times", file=table.label, column=column)
    return Stamps(seconds, bool(absolute.any()))


def _by_format(texts: pd.Series, form: str) -> Array:
    midnight = r"(?<![\d:.+-])24(?=[:.]00)"  # 24:00 ends its day
    late = np.asarray(compute.match_substring_regex(pa.array(texts, pa.string()), r"[ T]24[:.]00"))
    texts = texts.where(~late, texts[late].str.replace(midnight, "00", regex=True))
    try:
        return to_seconds(pd.to_datetime(texts, format=form, errors="coerce", utc=True)) + DAY * late
    except (ValueError, re.error):
        return np.full(len(texts), np.nan)


def _times_of_day(texts: pd.Series) -> Array:
    parts = texts.str.replace(",", ".").str.extract(r"^(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?$").astype(float)
    seconds = np.array(3600 * parts[0] + 60 * parts[1] + parts[2].fillna(0))
    known = np.isfinite(seconds)
    seconds[known] = np.unwrap(seconds[known], period=DAY)
    return seconds


def _from_parts(texts: pd.Series, table: Table, column: str) -> Stamps:
    """For dates in any other form than ISO 8601."""
    label, usual, parts = table.label, table.source.usual.get("order"), date_fields(texts)
    a, b, c, year_first = parts.a, parts.b, parts.c, parts.year_first
    year = a.where(year_first, c.where(c >= 100, c + np.where(c < 70, 2000, 1900)))
    clock = pd.to_timedelta((parts.clock * 1e6).round(), unit="us")

    def reading(day_first: bool) -> pd.Series:
        month = parts.month_a.fillna(parts.month_b).fillna(b.where(year_first | day_first, a))
        day = c.where(
            year_first, b.where(parts.month_a.notna() | (parts.month_b.isna() & (not day_first)), a)
        )
        return calendar_days(year, month, day) + clock

    by_day, by_month = reading(True), reading(False)
    open_rows = by_day.ne(by_month) & (by_day.notna() | by_month.notna())
    # With two digits for the year, the field that changes most often must not be the last.
    short = c.lt(100) & ~year_first & parts.month_a.isna() & parts.month_b.isna()
    doubtful = short.any() and c[short].nunique() > max(a[short].nunique(), b[short].nunique())
    chosen = by_day
    if open_rows.any() or doubtful:
        day_first = None if doubtful else _day_first(by_day, by_month, parts.dotted[open_rows].all())
        if day_first is None and usual and not doubtful:
            day_first = usual == "day first"
        if day_first is None:
            raise InputError(
                "ambiguous_date", file=label, column=column, cell=texts[open_rows | short].iloc[0]
            )
        chosen = by_day if day_first else by_month
        table.source.learn(order="day first" if day_first else "month first")
        note("day_first" if day_first else "month_first", file=label, column=column)
    seconds = to_seconds(chosen - pd.to_timedelta(parts.offset, unit="s"))
    return _stamps(seconds, (parts.zoned & chosen.notna()).to_numpy(bool), table, column)


def _day_first(by_day: pd.Series, by_month: pd.Series, dotted: bool) -> bool | None:
    """Settled by a day past the twelfth, by a log that runs on through midnight, or by German dots."""
    only_day, only_month = (by_day.notna() & by_month.isna()).any(), (by_month.notna() & by_day.isna()).any()
    if only_day or only_month:
        return None if only_day and only_month else bool(only_day)
    day, month = (np.diff(np.sort(to_seconds(m.dropna()))).max(initial=0) for m in (by_day, by_month))
    if min(day, month) < DAY / 2 and max(day, month) > 20 * DAY:
        return bool(day < month)
    return True if dotted else None
