"""From a file to a table. The content decides the format, since extensions often lie."""

import glob
import io
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hydroml.errors import InputError
from hydroml.intake import limits
from hydroml.intake.spec import Source
from hydroml.intake.study_file import overridden, validated
from hydroml.intake.tables.charts import read_contours, read_grid
from hydroml.intake.tables.delimited import read_delimited
from hydroml.intake.tables.table import Field, Table, read_long, titled
from hydroml.intake.tables.workbooks import read_workbook
from hydroml.journal import note
from hydroml_serve.models.tables.cells import Sheet

WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def expand(sources: Iterable[Source]) -> list[Source]:
    """One source for each file, with patterns written out in order of name."""
    found: list[Source] = []
    for source in sources:
        pattern = str(source.file)
        if not re.search(r"[*?]", pattern) or source.file.exists():
            found.append(source)
            continue
        # Square brackets are common in names, so they are no wildcards here. "~$" marks Excel's lock files.
        matches = map(Path, glob.iglob(pattern.replace("[", "[[]"), recursive=True))  # noqa: PTH207
        paths = sorted(path for path in matches if path.is_file() and not path.name.startswith("~$"))
        if not paths:
            raise InputError("no_match", pattern=pattern)
        if len(paths) > limits.FILES:
            raise InputError("too_many_files", pattern=pattern, limit=limits.FILES)
        found += [source.model_copy(update={"file": path}) for path in paths]
    return found


def source_of(path: Path, options: Mapping[str, Any] | None) -> Source:
    """A file that the user named, with the options that a study file's `data` would take."""
    settings: dict[str, Any] = {}
    for key, value in (options or {}).items():
        settings = overridden(settings, key, value)
    return validated(Source, {**settings, "file": path.name or "."}, path)


def table_of(columns: Any, source: Source | None = None) -> Table:
    """From a data frame, or a mapping of names to columns or single values."""
    label = "the given table"
    try:
        titles = [str(title) for title, _ in columns.items()]
        cells = np.broadcast_arrays(*(np.atleast_1d(np.asarray(column)) for _, column in columns.items()))
        (count,) = cells[0].shape
    except (AttributeError, ValueError, IndexError):
        raise InputError("not_columns") from None
    fields = [titled(title, column) for title, column in zip(titles, cells, strict=True)]
    return Table(label, source or Source(file=Path(label)), fields, np.arange(1, count + 1))


def with_index(data: Any) -> Any:
    """A data frame's named index, such as the time, is a column too."""
    names = getattr(getattr(data, "index", None), "names", ()) if hasattr(data, "columns") else ()
    levels = [name for name in names if name is not None and name not in data]
    return data.reset_index(levels) if levels else data


def read_table(source: Source, wanted: Iterable[str] = ()) -> Table:
    """The names of the `wanted` columns help to find the sheet, the delimiter and the header."""
    table = _read(source, tuple(wanted)).annotated()
    if source.rows:
        part = table.only(slice(*source.rows))
        if not len(part.lines):
            raise InputError("rows_outside", file=table.label, count=len(table.lines))
        note("rows_taken", file=table.label, count=len(part.lines), total=len(table.lines))
        return part
    return table


def is_study_file(path: Path) -> bool:
    return path.name.lower().removesuffix(".txt").endswith((".yaml", ".yml"))


def is_parquet(start: bytes) -> bool:
    return start.startswith(b"PAR1") and not start[4:5].isalnum() and start[4:5] not in b",;\t "


def _read(source: Source, wanted: tuple[str, ...]) -> Table:
    if source.frame is not None:
        if source.frame.empty:
            raise InputError("no_rows", file=source.file)
        return table_of(with_index(source.frame), source)
    is_long = source.layout in ("long", "tags")
    content = limits.read_bytes(source.file, limits.TABLE_BYTES)
    if is_parquet(content):
        table = _read_parquet(content, source)
        if is_long:
            return table
        rows = [
            [f.title for f in table.fields],
            *map(list, zip(*(f.cells for f in table.fields), strict=True)),
        ]
        sheet = Sheet(
            table.label, [[cell if cell == cell else "" for cell in row] for row in rows], [0, *table.lines]
        )
    else:
        reader = read_workbook if content.startswith(WORKBOOK) else read_delimited
        # A chart's layout has no names to look for, but still needs its sheet settled.
        sheet = reader(content, source, wanted if is_long else ("",))
    if not sheet.rows:
        raise InputError("empty_file", file=source.file)
    if is_long:
        return read_long(sheet, source, wanted)
    return read_grid(sheet, source) if source.layout == "grid" else read_contours(sheet, source)


def arrow_fields(data: Any) -> list[Field]:
    import pyarrow as pa

    fields = []
    for name, column in zip(data.column_names, data.columns, strict=True):
        if pa.types.is_decimal(column.type):
            column = column.cast(pa.float64())
        numeric = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
        cells = (
            column.to_numpy()
            if numeric
            else column.to_pandas().astype(object).where(lambda c: c.notna(), "").tolist()
        )
        fields.append(titled(name, cells))
    return fields


def _read_parquet(content: bytes, source: Source) -> Table:
    import pyarrow as pa
    from pyarrow import parquet

    path = source.file
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        about = file.metadata
        limits.check_extent(path, about.num_rows, about.num_columns)
        limits.check_unpacked(
            path, sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        )
        # As a dictionary, a long text that repeats is held once.
        texts = [
            f.name
            for f in file.schema_arrow
            if pa.types.is_string(f.type) or pa.types.is_large_string(f.type)
        ]
        flat = [f.name for f in file.schema_arrow if not pa.types.is_nested(f.type)]
        data = parquet.ParquetFile(io.BytesIO(content), read_dictionary=texts).read(columns=flat)
        fields = arrow_fields(data)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError("damaged_file", file=path, cause=error) from None
    if not data.num_rows:
        raise InputError("no_rows", file=path)
    return Table(str(path), source, fields, np.arange(1, data.num_rows + 1))
