"""Takes written dates apart into their fields, before it is known which is the day and which the month."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
TIME = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?"
DATE = re.compile(
    r"^(?:[a-z]{3,9}\.?, ?)?(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]) ?(?P<b>\d{1,2}|[a-z]{3,9})[-/., ]+"
    r"(?P<c>\d{1,4})\.?"
    rf"(?:[ t,_]+(?P<time>{TIME}) ?(?P<half>[ap]m)? ?(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?$"
)
YEARS = 1700, 2200  # the first and the last that a date may have
MANY = 1000  # cells, from which it pays to read each different date only once


def _fields(texts: pd.Series) -> pd.DataFrame:
    """What DATE finds in each text. `a`, `b` and `c` are the date's three fields, in the order written."""
    found = texts.str.lower().str.extract(DATE).fillna("").astype(object)
    parts = pd.DataFrame({key: pd.to_numeric(found[key], errors="coerce").astype(float) for key in "abc"})
    for key in "ab":
        parts[f"month_{key}"] = found[key].str[:3].map({m: k + 1 for k, m in enumerate(MONTHS)}).astype(float)
    clock = found.time.str.replace(",", ".").str.extract(r"(\d+):(\d+):?(.+)?").astype(float).fillna(0)
    hour = clock[0].where(found.half.eq(""), clock[0] % 12 + 12 * found.half.eq("pm"))
    zone = found.zone.str.extract(r"([-+])(\d\d):?(\d\d)?")
    hours, minutes = (zone[k].astype(float).fillna(0) for k in (1, 2))
    offset = (3600 * hours + 60 * minutes).where((hours < 24) & (minutes < 60))
    return parts.assign(
        year_first=found.a.str.len().eq(4) & parts.a.notna(),
        dotted=found.mark.eq("."),
        clock=(3600 * hour + 60 * clock[1] + clock[2]).where(
            (hour <= 24) & (clock[1] < 60) & (clock[2] < 61)
        ),
        offset=offset.where(zone[0].ne("-"), -offset),
        zoned=found.zone.ne(""),
    )


def date_fields(texts: pd.Series) -> pd.DataFrame:
    """As `_fields`. A long log has few different dates and times of day, so each is read only once."""
    if len(texts) < MANY:
        return _fields(texts)
    halves = compute.extract_regex(pa.array(texts, pa.string()), r"^(?P<date>[^ ]+) (?P<time>\d+:.*)$")
    (date_at, dates), (time_at, times) = (
        pd.factorize(half.fill_null("").to_pandas()) for half in halves.flatten()
    )
    parts = _fields(pd.Series(dates, dtype=object) + " 0:00").take(date_at).reset_index(drop=True)
    clocks = _fields("2000-1-1 " + pd.Series(times, dtype=object)).take(time_at).reset_index(drop=True)
    parts[["clock", "offset", "zoned"]] = clocks[["clock", "offset", "zoned"]]
    if (others := parts.c.isna() | clocks.c.isna()).any():
        parts = pd.concat([parts[~others], _fields(texts[others])]).sort_index()
    return parts


def calendar_days(year: pd.Series, month: pd.Series, day: pd.Series) -> pd.Series:
    """NaT for a date that no calendar has, or whose year cannot be true."""
    is_known = year.between(*YEARS) & month.between(1, 12) & day.between(1, 31)
    months = (12 * (year - 1970) + month - 1).where(is_known, 0).to_numpy(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).where(is_known, 0).to_numpy(np.int64)
    return pd.Series(days.astype("datetime64[us]")).where(is_known & (days.astype(months.dtype) == months))
