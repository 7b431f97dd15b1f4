"""A column of time stamps, as people and historians write them, read as seconds."""

import datetime
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hydroml.arrays import Array
from hydroml.errors import InputError
from hydroml.intake.tables.table import Field, Table
from hydroml.journal import note
from hydroml_serve.models.tables.cells import as_text

MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
TIME = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?"
DATE = re.compile(
    r"^(?:[a-z]{3,9}\.?, ?)?(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]) ?(?P<b>\d{1,2}|[a-z]{3,9})[-/., ]+"
    r"(?P<c>\d{1,4})\.?"
    rf"(?:[ t,_]+(?P<time>{TIME}) ?(?P<half>[ap]m)? ?(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?$"
)
ISO = re.compile(r"\d{4}-\d\d-\d\d([ T](?!24)\d\d:\d\d(:\d\d(\.\d+)?)?)?(Z|[-+]\d\d:?\d\d)?")
OFFSET = r":\d\d(?:\.\d+)? ?(?:[Zz]|utc|gmt|[-+]\d\d:?\d\d)$"
DAY = 86_400


@dataclass(frozen=True)
class Stamps:
    seconds: Array  # from 1970 on the file's own clock; NaN where a cell holds no time
    absolute: bool = False  # the cells carry their offset from UTC
    dated: bool = True  # False for times of day alone


def to_seconds(moments: pd.Series | pd.DatetimeIndex) -> Array:
    index = pd.DatetimeIndex(moments)
    return np.array((index - pd.Timestamp(0, tz="UTC" if index.tz else None)) / pd.Timedelta(seconds=1))


def read_stamps(table: Table, field: Field) -> Stamps | None:
    """None for a column that holds no dates or times."""
    stated, usual = table.source.time_format, table.source.usual.get("time_format")
    if isinstance(field.cells, np.ndarray) and field.cells.dtype.kind == "M":
        return Stamps(to_seconds(pd.DatetimeIndex(field.cells)), field.utc)
    if usual and not stated:
        # This file may write its dates in another way than a model's training files did.
        written = pd.Series(
            [text for cell in field.cells if re.search(r"\d", text := as_text(cell)[:80])], dtype=object
        )
        stated = usual if len(written) and np.isnan(_by_format(written, usual)).mean() < 0.02 else None
    sample = [text for cell in field.cells[:: len(field.cells) // 200 + 1] if (text := as_text(cell))]
    is_native = any(isinstance(cell, datetime.date) for cell in field.cells[:200])

    def most(pattern: str | re.Pattern[str]) -> bool:
        return sum(bool(re.fullmatch(pattern, text[:80].lower())) for text in sample) > len(sample) / 2

    is_iso = sum(bool(ISO.fullmatch(text)) for text in sample)
    if not (stated or is_native or most(DATE) or most(TIME)):
        return None
    texts = pd.Series([as_text(cell)[:80] for cell in field.cells], dtype=object)
    if stated and not is_native:
        seconds = _by_format(texts, stated)
        if np.isnan(seconds[texts.ne("")]).sum() > len(seconds[texts.ne("")]) / 2:
            raise InputError("wrong_time_format", file=table.label, format=stated, cell=(sample or [""])[0])
        return Stamps(seconds, "%z" in stated)
    if most(TIME):
        return Stamps(_times_of_day(texts), dated=False)
    if is_iso < len(sample):
        texts = _as_iso(texts, table, field.title)
    absolute = texts.str.contains(OFFSET)
    texts = texts.where(texts.str.match(r"\d{4}-"), "")
    seconds = to_seconds(pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True))
    if absolute.any() and not absolute[np.isfinite(seconds)].all():
        raise InputError("mixed_times", file=table.label, column=field.title)
    return Stamps(seconds, bool(absolute.any()))


def _by_format(texts: pd.Series, form: str) -> Array:
    midnight = r"(?<![\d:.+-])24(?=[:.]00)"  # 24:00 ends its day
    late = texts.str.contains(r"[ T]24[:.]00").to_numpy(dtype=bool)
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


def _as_iso(texts: pd.Series, table: Table, column: str) -> pd.Series:
    label, usual = table.label, table.source.usual.get("order")
    parts = texts.str.lower().str.extract(DATE).fillna("").astype(object)
    a, b, c = (pd.to_numeric(parts[key], errors="coerce") for key in "abc")
    named_a, named_b = (parts[key].str[:3].map({m: k + 1 for k, m in enumerate(MONTHS)}) for key in "ab")
    clock = _times_of_day_in(parts)
    year_first = parts.a.str.len().eq(4) & a.notna()
    year = a.where(year_first, c.where(c >= 100, c + np.where(c < 70, 2000, 1900)))

    def reading(day_first: bool) -> pd.Series:
        month = named_a.fillna(named_b).fillna(b.where(year_first | day_first, a))
        day = c.where(year_first, b.where(named_a.notna() | (named_b.isna() & (not day_first)), a))
        dates = pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce")
        return dates + pd.to_timedelta(clock, unit="s").dt.round("us")

    by_day, by_month = reading(True), reading(False)
    open_rows = by_day.ne(by_month) & (by_day.notna() | by_month.notna())
    # With two digits for the year, the field that changes most often must not be the last.
    short = c.lt(100) & ~year_first & named_a.isna() & named_b.isna()
    doubtful = short.any() and c[short].nunique() > max(a[short].nunique(), b[short].nunique())
    chosen = by_day
    if open_rows.any() or doubtful:
        day_first = None if doubtful else _day_first(by_day, by_month, parts.mark[open_rows].eq(".").all())
        if day_first is None and usual and not doubtful:
            day_first = usual == "day first"
        if day_first is None:
            raise InputError(
                "ambiguous_date", file=label, column=column, cell=texts[open_rows | short].iloc[0]
            )
        chosen = by_day if day_first else by_month
        table.source.learn(order="day first" if day_first else "month first")
        note("day_first" if day_first else "month_first", file=label, column=column)
    zones = parts.zone.replace({"z": "Z", "utc": "Z", "gmt": "Z"}).str.replace(
        r"^(.\d\d)$", r"\1:00", regex=True
    )
    return pd.Series(np.datetime_as_string(chosen.to_numpy(), "us"), dtype=object) + zones


def _times_of_day_in(parts: pd.DataFrame) -> pd.Series:
    clock = parts.time.str.replace(",", ".").str.extract(r"(\d+):(\d+):?(.+)?").astype(float).fillna(0)
    hour = clock[0].where(parts.half.eq(""), clock[0] % 12 + 12 * parts.half.eq("pm"))
    return (3600 * hour + 60 * clock[1] + clock[2]).where((hour <= 24) & (clock[1] < 60) & (clock[2] < 61))


def _day_first(by_day: pd.Series, by_month: pd.Series, dotted: bool) -> bool | None:
    """Settled by a day past the twelfth, by a log that runs on through midnight, or by German dots."""
    only_day, only_month = (by_day.notna() & by_month.isna()).any(), (by_month.notna() & by_day.isna()).any()
    if only_day or only_month:
        return None if only_day and only_month else bool(only_day)
    day, month = (np.diff(np.sort(to_seconds(m.dropna()))).max(initial=0) for m in (by_day, by_month))
    if min(day, month) < DAY / 2 and max(day, month) > 20 * DAY:
        return bool(day < month)
    return True if dotted else None
