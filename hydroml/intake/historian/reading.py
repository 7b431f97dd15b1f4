"""Reads files as tables with one row for each sample, whichever way the historian exported them."""

from collections.abc import Iterable, Iterator, Sequence

from hydroml.intake.historian import large, layouts
from hydroml.intake.historian.alignment import aligned
from hydroml.intake.historian.series import TagLog
from hydroml.intake.spec import Column, Source
from hydroml.intake.tables.files import expand, read_table
from hydroml.intake.tables.table import Table
from hydroml.intake.times.columns import point_out_unused


def _as_log(table: Table, wanted: Sequence[str], time: Column | None, sparse: bool) -> TagLog | None:
    source = table.source
    if source.layout not in ("long", "tags"):
        return None
    if columns := layouts.tag_columns(table, wanted, time):
        return layouts.from_tag_rows(table, columns, wanted, time)
    always = bool(source.every or source.hold)
    return layouts.from_time_for_each_tag(table, wanted, time) or (
        layouts.from_columns(table, wanted, time, always) if always or sparse else None
    )


def by_sample(
    table: Table, wanted: Sequence[str] = (), time: Column | None = None, sparse: bool = True
) -> Table:
    """The table itself, if it has one row for each sample already."""
    log = _as_log(table, wanted, time, sparse)
    return aligned([log]) if log else table


def _read(source: Source, wanted: Sequence[str], time: Column | None, sparse: bool) -> TagLog | Table:
    if log := large.read_in_pieces(source, wanted, time):
        return log
    table = read_table(source, wanted)
    return _as_log(table, wanted, time, sparse) or table


def read_samples(
    source: Source, wanted: Sequence[str] = (), time: Column | None = None, sparse: bool = True
) -> Table:
    """One file. `time` is the column of times; without it, sparse rows are aligned only on request."""
    read = _read(source, wanted, time, sparse)
    return aligned([read]) if isinstance(read, TagLog) else read


def read_tables(
    sources: Iterable[Source], wanted: Sequence[str], time: Column | None = None, sparse: bool = True
) -> Iterator[Table]:
    """A table for each file. Files that need aligning become one, since each may hold other tags."""
    logs: list[TagLog] = []
    for source in expand(sources):
        source.learn(columns=list(dict.fromkeys(wanted)))
        read = _read(source, wanted, time, sparse)
        if isinstance(read, TagLog):
            logs.append(read)
        else:
            point_out_unused(read, list(wanted), time.column if time else None)
            yield read
    if logs:
        yield aligned(logs)
