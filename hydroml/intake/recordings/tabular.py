"""Waveforms in tables: a column for each channel, and one of times unless the sample rate is stated."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, zip_longest

import numpy as np
import pandas as pd

from hydroml.arrays import Array
from hydroml.errors import InputError
from hydroml.intake import limits
from hydroml.intake.dataset import measured
from hydroml.intake.historian.layouts import tag_columns
from hydroml.intake.recordings.abscissa import seconds_in
from hydroml.intake.recordings.channel import PIECE, Channel, Spool
from hydroml.intake.recordings.timing import on_grid
from hydroml.intake.spec import Source
from hydroml.intake.tables.delimited import read_delimited
from hydroml.intake.tables.files import WORKBOOK, is_parquet, read_table
from hydroml.intake.tables.table import Field, Table, read_long, titled
from hydroml.intake.text import decode
from hydroml.intake.times.columns import completed, numbered_dates
from hydroml.intake.times.dates import read_stamps
from hydroml.journal import note, unheard
from hydroml_serve.models.tables.cells import MARKS, as_text, folded, is_blank, split_unit
from hydroml_serve.models.tables.delimited import SPACES

TIME = re.compile(
    r"t|(date|rel(ative)?|elapsed)?[ _]?time([ _]?stamp)?([ _](s|ms|sec))?|t_m?s|sec(ond)?s?|x_value"
    r"|zeit|temps|tempo|tiempo|tid",
    re.IGNORECASE,
)
FREQUENCY = re.compile(r"f|hz|f_hz|(cent(re|er)[ _])?(fr[eé]q|frek|frec)\w*\.?( hz)?", re.IGNORECASE)
TEXT_PIECE = 1 << 16  # characters
LONGEST_LINE = 1 << 22


def bare_title(field: Field) -> str:
    return split_unit(field.title)[0] if field.unit and split_unit(field.title)[0] else field.title


def is_frequency(field: Field) -> bool:
    return bool(FREQUENCY.fullmatch(bare_title(field))) or (field.unit or "").lower() in ("hz", "khz", "cpm")


def counts_rows(table: Table, field: Field) -> bool:
    """Whether it is the untitled first column, or the index, in which pandas and R number the rows."""
    if field.title.startswith("__index_level_"):
        return True
    if field is not table.fields[0] or not field.unnamed or all(f.unnamed for f in table.fields):
        return False
    values = table.numbers(field).values
    return bool((values % 1 == 0).all() and (np.diff(values) > 0).all())


def time_field(table: Table) -> Field | None:
    named = [field for field in table.fields if TIME.fullmatch(bare_title(field))]
    first = table.fields[0]
    return (
        named[0]
        if named
        else first
        if first.unit in ("s", "ms", "sec") or read_stamps(table, first)
        else None
    )


def _seconds(table: Table, field: Field) -> Array:
    if stamps := read_stamps(table, completed(table, field)):
        return stamps.seconds
    values, unit = measured(table, field, None, plain=True)
    if (dates := numbered_dates(values, unit, field.title)) and dates[0].absolute:
        return dates[0].seconds
    unit = unit or field.unread or "ms" * field.title.lower().endswith(("_ms", " ms"))
    return values * seconds_in(unit, field.title, table.source.file)


def head_of(source: Source, wanted: tuple[str, ...] = ()) -> Table:
    """The first rows of a table of any length."""
    try:
        return next(_pieces(source, wanted))
    except (OSError, ValueError, LookupError):  # the reader of whole tables has the words for it
        return read_table(source, wanted)


def is_sampled_fast(source: Source) -> bool:
    """Whether a table has times that are less than a second apart, as a waveform does and a log does not."""
    with unheard(), suppress(InputError):
        # A pipe can be read only once.
        if (
            source.layout == "long"
            and source.file.is_file()
            and (time := time_field(head := head_of(source)))
            and not tag_columns(head, (), None)
        ):
            seconds = _seconds(head, time)
            seconds = seconds[np.isfinite(seconds)]
            steps = np.diff(seconds)
            return bool(len(steps) >= 8 and 0 < steps.mean() < 0.9 and np.mean(steps > 0) > 0.1)
    return False


def read_tabular(source: Source, wanted: tuple[str, ...] = ()) -> list[Channel]:
    pieces = _pieces(source, wanted)
    head = next(pieces)
    time = time_field(head)
    read = {
        k: measured(head, field, None, plain=True) for k, field in enumerate(head.fields) if field is not time
    }
    kept = [
        k
        for k, (values, _) in read.items()
        if bare_title(head.fields[k]) in wanted
        or (np.isfinite(values).any() and not counts_rows(head, head.fields[k]))
    ]
    clock = [k for k, field in enumerate(head.fields) if field is time]
    spool = Spool(len(kept) + len(clock) or 1)
    total = 0
    for table in chain([head], pieces) if kept else ():
        columns = [measured(table, table.fields[k], read[k][1], plain=True)[0] for k in kept]
        rows = np.column_stack(columns + [_seconds(table, table.fields[k]) for k in clock])
        # A row without a time leaves a gap, which the times around it show.
        spool.append(rows[np.isfinite(rows[:, -1])] if clock else rows)
        total += len(rows)
    if total > spool.rows:
        note("rows_untimed", file=source.file, count=total - spool.rows)
    names = [bare_title(head.fields[k]) for k in kept]
    channels = [
        Channel(
            name if names.count(name) == 1 else f"{name} {k + 1}",
            spool.rows,
            None,
            read[k][1],
            spool.column(at),
        )
        for at, (k, name) in enumerate(zip(kept, names, strict=True))
    ]
    if all(field.unnamed for field in head.fields):
        return _unheaded(channels, source)
    return on_grid(channels, spool.column(len(kept)), source.file) if clock and channels else channels


def _unheaded(channels: list[Channel], source: Source) -> list[Channel]:
    """Named as in a WAV file. A first column that only rises could be times in any unit, or a count."""
    if len(channels) > 1 and (np.diff(channels[0].read(0, min(channels[0].samples, 1000))) > 0).all():
        raise InputError("untitled_axis", file=source.file)
    return [replace(channel, name=f"ch{k}") for k, channel in enumerate(channels)]


def _pieces(source: Source, wanted: tuple[str, ...]) -> Iterator[Table]:
    """The table in parts, which all have the fields of the first."""
    start = limits.read_start(source.file)
    if is_parquet(start):
        return _parquet_pieces(source, wanted)
    if (
        start.startswith(WORKBOOK)
        or source.rows
        or source.layout != "long"
        or source.file.stat().st_size <= TEXT_PIECE
    ):
        return iter([read_table(source, wanted)])
    marked = [encoding for mark, encoding in MARKS.items() if start.startswith(mark)]
    return _text_pieces(source, wanted, source.encoding or next(iter(marked), None))


def _parquet_pieces(source: Source, wanted: tuple[str, ...]) -> Iterator[Table]:
    import pyarrow as pa
    from pyarrow import parquet

    with parquet.ParquetFile(source.file, buffer_size=PIECE) as file:
        kinds = pa.types.is_integer, pa.types.is_floating, pa.types.is_timestamp, pa.types.is_duration
        names = [
            f.name
            for f in file.schema_arrow
            if TIME.fullmatch(f.name)
            or folded(f.name) in map(folded, wanted)
            or (any(kind(f.type) for kind in kinds) and not f.name.startswith("__index"))
        ]
        if not names or not file.metadata.num_rows:
            raise InputError("no_rows", file=source.file)
        for batch in file.iter_batches(max(1, PIECE // 8 // len(names)), columns=names):
            cells = [column.to_numpy(zero_copy_only=False) for column in batch.columns]
            cells = [c / np.timedelta64(1, "s") if c.dtype.kind == "m" else c for c in cells]
            fields = [titled(name, column) for name, column in zip(names, cells, strict=True)]
            yield Table(str(source.file), source, fields, np.arange(1, len(batch) + 1))


def _text_pieces(source: Source, wanted: tuple[str, ...], encoding: str | None) -> Iterator[Table]:
    """The first part gets every repair that a table does. The rest follows its lead, which is faster."""
    # Latin-1 gives back the very bytes, so the first part can still be tried in each code page.
    with source.file.open(encoding=encoding or "latin-1") as file:
        text = file.read(TEXT_PIECE) + "".join(file.readline(LONGEST_LINE) for _ in range(3))
        if not encoding:
            text = decode(text.encode("latin-1"), source.file, None, wanted)
        plain = source.model_copy(update={"encoding": None})
        sheet = read_delimited(text.encode().removeprefix(codecs.BOM_UTF8), plain, wanted)
        if not sheet.rows:
            raise InputError("empty_file", file=source.file)
        head = read_long(sheet, source, wanted)
        yield head
        middle = len(head.lines) // 2
        row = sheet.rows[sheet.lines.index(head.lines[middle])]
        delimiter = sheet.delimiter
        columns = list(zip_longest(*sheet.rows[sheet.lines.index(head.lines[0]) :], fillvalue=""))
        header = next((r for r in sheet.rows if head.fields[0].title in map(as_text, r)), [])
        # As in `read_long`, a column with no title and no cell is no field.
        places = [
            k
            for k, cells in enumerate(zip_longest(header, columns))
            if not is_blank(cells[0]) or not all(map(is_blank, cells[1] or ()))
        ]
        while text := file.read(16 * TEXT_PIECE) + file.readline(LONGEST_LINE):
            text = text if encoding else text.encode("latin-1").decode(errors="replace")
            if text.strip():
                yield _following(text, head, delimiter, len(row), places)


def _cells(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))


def _following(text: str, head: Table, delimiter: str, width: int, places: list[int]) -> Table:
    comma = (head.source.decimal or ("," if head.marks == {","} else ".")) == "," != delimiter
    lines = [line for line in text.split("\n") if line.strip()]
    if delimiter == SPACES or '"' in text:
        counts = [len(_cells(line, delimiter)) for line in lines]
    else:
        counts = [line.count(delimiter) + 1 for line in lines]
    # In a row with a delimiter too many or too few, the numbers may be in the wrong columns.
    lines = [
        line if count == width and not line.count('"') % 2 else "nan"
        for line, count in zip(lines, counts, strict=True)
    ]
    frame = pd.read_csv(
        io.StringIO("\n".join(lines)),
        sep=r"\s+" if delimiter == SPACES else delimiter,
        decimal="," if comma else ".",
        names=range(max(width, places[-1] + 1)),
        skipinitialspace=True,
        low_memory=False,
    )
    fields = []
    for field, place in zip(head.fields, places, strict=False):
        column = frame[place]
        cells = column.to_numpy() if column.dtype.kind in "fiu" else column.fillna("").tolist()
        fields.append(replace(field, cells=cells))
    return replace(head, fields=fields, lines=np.arange(1, len(frame) + 1))
