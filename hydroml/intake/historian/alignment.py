"""Puts the series of several tags on one time base. A value is held forward, and never across an outage."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hydroml.arrays import Array, Indices
from hydroml.errors import InputError, quoted
from hydroml.intake import limits
from hydroml.intake.historian import time_base
from hydroml.intake.historian.series import TagLog, TagSeries, step_number
from hydroml.intake.historian.time_base import SLACK, Pace
from hydroml.intake.spec import Source
from hydroml.intake.tables.table import Field, Table
from hydroml.intake.times.clock import HOUR, Clock, from_local, newest_first
from hydroml.journal import note, unheard
from hydroml_serve.models.tables import status
from hydroml_serve.models.tables.cells import folded

MOST_NAMED = 8
# A time is a stray if it makes the log so many times as long, and gives it more than a few steps.
STRAY, FEW_STEPS = 100, 100_000


def span_text(seconds: float) -> str:
    size, unit = next(
        (s, u)
        for s, u in ((86_400, "d"), (HOUR, "h"), (60, "min"), (1, "s"))
        if seconds >= 2 * s - 0.01 or s == 1
    )
    return f"{seconds / size:.3g} {unit}"


def aligned(logs: Sequence[TagLog]) -> Table:
    """The files are one log, so a value in one may be held into the next."""
    first, source = logs[0], logs[0].source
    label = first.label + (f" (+{len(logs) - 1})" if len(logs) > 1 else "")
    if len({replace(log.clock, scale=1.0) for log in logs}) > 1:
        raise InputError("mixed_times", file=label, column=first.time.title)
    every = source.every or source.usual.get("every")
    series = _joined(logs, label)
    outages = np.concatenate([log.outages for log in logs])
    series, outages, zone = _on_one_clock(series, outages, first.clock, source, every, label)
    series = [_tidied(own, source, label).thinned(every) for own in series]
    paces = [Pace.of(own.seconds, own.values) for own in series]
    base, how = _base(
        series, paces, every, source, replace(first.clock, zone=zone or first.clock.zone), label
    )
    hold = source.hold or source.usual.get("hold")
    if not hold:
        outages = np.append(outages, time_base.silences([own.seconds for own in series], paces))
    holds = [hold + SLACK if hold else pace.hold for pace in paces]
    fields, places = _held(series, holds, base, np.sort(outages))
    rows = np.flatnonzero(places >= 0)
    if not len(rows):
        raise InputError("no_rows", file=label)
    if len(rows) < len(base):
        fields = [replace(field, cells=np.asarray(field.cells)[rows]) for field in fields]  # type: ignore[arg-type]
    _report(label, sum(log.rows for log in logs), len(rows), how, series, holds, len(outages))
    stale = [
        own.column.title
        for own, pace in zip(series, paces, strict=True)
        if pace.drifts and not np.isin(own.seconds, base).all()
    ]
    if stale and not hold:
        note("held_stale", file=label, tags=quoted(stale))
    places = places[rows]
    lines = first.lines[places] if first.lines is not None and len(logs) == 1 else places + 1
    time = _time_field(first.time, base[rows], first.clock, zone)
    return Table(
        label, source, [time, *fields], lines, files=tuple(log.source.file for log in logs), places=places
    )


def _joined(logs: Sequence[TagLog], label: str) -> list[TagSeries]:
    parts: dict[str, list[TagSeries]] = {}
    before = 0
    for log in logs:
        titles = [own.column.title for own in log.series]
        for at, own in enumerate(log.series):
            # Two columns of one title stay two, for `Table.find` to judge.
            name = own.column.aliases[0] if own.column.unit and own.column.aliases else own.column.title
            key = f"{name}\0{titles[:at].count(titles[at])}"
            if len(own.seconds):
                parts.setdefault(key, []).append(replace(own, places=own.places + before) if before else own)
        before += log.rows
    if not parts:
        raise InputError(
            "no_such_tags", file=label, tags=quoted(dict.fromkeys(n for log in logs for n in log.others))
        )
    return _respelt([TagSeries.joined(own, label) for own in parts.values()], label)


def _respelt(series: list[TagSeries], label: str) -> list[TagSeries]:
    """A few rows may write their tag in another case. But P and p, or two tags of one scan, are two."""
    usual: dict[str, int] = {}
    merged = dict(enumerate(series))
    for at in sorted(merged, key=lambda at: -len(series[at].seconds)):
        own = series[at]
        first = usual.setdefault(name := folded(own.column.title), at)
        is_rare = len(own.seconds) < 0.2 * len(series[first].seconds)
        if is_rare and len(name) > 2 and not np.isin(own.seconds, series[first].seconds).any():
            note("column_matched", file=label, column=series[first].column.title, title=own.column.title)
            merged[first] = TagSeries.joined([merged[first], merged.pop(at)], label)
    return list(merged.values())


def _on_one_clock(
    series: list[TagSeries], outages: Array, clock: Clock, source: Source, every: float | None, label: str
) -> tuple[list[TagSeries], Array, str | None]:
    """Local times in UTC, with their zone. Steps of over an hour keep to the local clock."""
    if not clock.dated or clock.known or (every or 0) > HOUR:
        return series, outages, None
    longest = max(series, key=lambda own: len(own.seconds)).seconds
    with unheard():  # the changes are told when the aligned table is read
        seconds, found = from_local(longest, source.timezone, label)
        if not (zone := found.zone):
            return series, outages, None
        moved = [
            replace(
                own,
                seconds=seconds
                if np.array_equal(own.seconds, longest)
                else from_local(own.seconds, zone, label)[0],
            )
            for own in series
        ]
        return moved, from_local(outages, zone, label)[0] if len(outages) else outages, zone


def _tidied(series: TagSeries, source: Source, label: str) -> TagSeries:
    """In order, with one sample for each time, and with its digital states as numbers."""
    if not (np.diff(series.seconds) > 0).all():
        order = np.arange(len(series.seconds))[:: -1 if newest_first(series.seconds) else 1]
        series = series.take(order[np.argsort(series.seconds[order], kind="stable")])
        same = np.diff(series.seconds) == 0
        differ = int(np.sum(same & (np.abs(np.diff(series.values)) > 0)))
        if differ > max(0.2 * len(same), 2):
            raise InputError("tag_twice", file=label, tag=series.column.title, count=differ)
        if differ:
            note("tag_times_shared", file=label, tag=series.column.title, count=differ)
        series = series.take(np.flatnonzero(np.append(~same, True)))
    if series.words is None:
        return series
    known = series.values[np.isfinite(series.values)]
    digital = bool(np.isin(known[~status.markers(known)], (0, 1)).all())
    values, words = status.with_states(
        series.values, series.words, status.state_words(source.states), digital
    )
    if words:
        note("states", file=label, column=series.column.title, words=status.told(words))
    return replace(series, values=values, words=None if np.isfinite(values).any() else series.words)


def _base(
    series: Sequence[TagSeries],
    paces: Sequence[Pace],
    every: float | None,
    source: Source,
    clock: Clock,
    label: str,
) -> tuple[Array, str]:
    times = [own.seconds for own in series]
    if not every and (own := time_base.own_times(times, paces)) is not None:
        return own, "at their own times"
    steps = [pace.step for pace, own in zip(paces, times, strict=True) if len(own) >= time_base.FEWEST]
    step = every or time_base.round_step(min(steps or [min(86_400, *(pace.step for pace in paces))]))
    source.learn(every=step)
    first, last = step_number(np.array([min(own[0] for own in times), max(own[-1] for own in times)]), step)
    if last - first > max(FEW_STEPS, STRAY * sum(map(len, times))):
        _check_strays(np.concatenate(times), clock, label)
    if (last - first + 1) * len(series) > limits.ALIGNED_VALUES:
        enough = step * (last - first + 1) * len(series) / limits.ALIGNED_VALUES
        raise InputError(
            "too_many_steps", file=label, limit=limits.ALIGNED_VALUES, every=f"{np.ceil(1.05 * enough):.0f} s"
        )
    return np.arange(first, last + 1) * step, f"every {span_text(step)}"


def _check_strays(seconds: Array, clock: Clock, label: str) -> None:
    """Refuses a few times that lie far from all the others. Values would be held all the way to them."""
    seconds = np.sort(seconds)
    few = min(max(3, len(seconds) // 100), (len(seconds) - 1) // 4)
    low, high = seconds[[few, -1 - few]]
    stray = seconds[0] if low - seconds[0] > seconds[-1] - high else seconds[-1]
    if seconds[-1] - seconds[0] > STRAY * (high - low):
        first, last, time = clock.texts(np.array([low, high, stray]))
        raise InputError("stray_time", file=label, time=time, first=first, last=last)


def _held(
    series: Sequence[TagSeries], holds: Sequence[float], base: Array, outages: Array
) -> tuple[list[Field], Indices]:
    """The columns, and for each row the place of its newest sample, or -1 if no tag has one."""
    places, newest = np.full(len(base), -1), np.full(len(base), -np.inf)
    # Logging last stopped at this time, so only a later sample is valid.
    stopped = np.append(-np.inf, outages)[np.searchsorted(outages, base)]
    fields, known, at = [], np.empty(0), np.empty(0, dtype=np.intp)
    for own, hold in zip(series, holds, strict=True):
        if not np.array_equal(own.seconds, known):
            known, at = own.seconds, time_base.latest(own.seconds, base)
        stamp = own.seconds[at]
        valid = (at >= 0) & (base - stamp < hold) & (stamp > stopped)
        cells = (
            np.where(valid, own.values[at], np.nan)
            if own.words is None
            else np.where(valid, own.words[at], "")
        )
        fields.append(replace(own.column, cells=cells))  # type: ignore[arg-type]
        if (newer := valid & (stamp > newest)).any():
            places, newest = np.where(newer, own.places[at], places), np.where(newer, stamp, newest)
    return fields, places


def _time_field(time: Field, seconds: Array, clock: Clock, zone: str | None) -> Field:
    if not clock.dated:
        return replace(time, cells=seconds, unit="s", bad=None)  # type: ignore[arg-type]
    moments = pd.to_datetime(np.round(seconds * 1e6).astype(np.int64), unit="us")
    if zone:
        moments = moments.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    cells = moments.to_numpy().astype("datetime64[us]" if (seconds % 1).any() else "datetime64[s]")
    return replace(time, cells=cells, unit=None, bad=None, utc=clock.known)


def _report(
    label: str,
    total: int,
    rows: int,
    how: str,
    series: Sequence[TagSeries],
    holds: Sequence[float],
    outages: int,
) -> None:
    note("tags_aligned", file=label, total=total, count=len(series), rows=rows, how=how)
    groups: dict[str, list[str]] = {}
    for own, hold in zip(series, holds, strict=True):
        groups.setdefault(span_text(hold) if np.isfinite(hold) else "", []).append(own.column.title)
    for span, names in list(groups.items())[:MOST_NAMED]:
        note("held_for" if span else "held_until_change", file=label, tags=quoted(names), span=span)
    if outages:
        note("outages", file=label, count=outages)
