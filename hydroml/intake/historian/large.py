"""Reads a long log in pieces. Only the samples that can reach the time base are parsed and kept."""

from collections.abc import Sequence
from contextlib import suppress

from hydroml.errors import InputError
from hydroml.intake import limits
from hydroml.intake.historian import layouts
from hydroml.intake.historian.series import TagLog
from hydroml.intake.spec import Column, Source
from hydroml.intake.tables.files import WORKBOOK, is_parquet
from hydroml.intake.tables.sql_dump import is_dump
from hydroml.journal import unheard

LARGE_TEXT, LARGE_PARQUET = 4 * limits.MB, 200_000  # bytes, and rows, from which pieces are faster


def _is_large(source: Source, start: bytes) -> bool:
    if not is_parquet(start):
        is_text = not start.startswith(WORKBOOK) and not is_dump(start.decode("utf-8-sig", "ignore"))
        return is_text and source.file.stat().st_size > LARGE_TEXT
    from pyarrow import parquet

    with suppress(OSError, ValueError):  # the reader of whole files has the words for it
        return bool(parquet.read_metadata(source.file).num_rows > LARGE_PARQUET)
    return False


def read_in_pieces(source: Source, wanted: Sequence[str], time: Column | None) -> TagLog | None:
    """None for a file that is small, or that is neither in tag rows nor to be read with `every`."""
    if source.frame is not None or source.rows or source.layout not in ("long", "tags"):
        return None
    start = limits.read_start(source.file)
    if not start or not _is_large(source, start):
        return None
    from hydroml.intake.historian import pieces
    from hydroml.intake.historian.thinning import Thinner

    try:
        with unheard():
            file = pieces.ParquetPieces(source) if is_parquet(start) else pieces.TextPieces(source, wanted)
            sample = file.sample.annotated()
            # A wanted tag may be missing from the sample, so the titles may decide too.
            absent = any(not sample.find(name) for name in wanted)
            columns = layouts.tag_columns(sample, wanted, time) or (
                layouts.tag_columns(sample, (), time) if absent else None
            )
            thinner = Thinner.of(file, sample, columns, wanted, time) if columns or source.every else None
    except (InputError, LookupError, ValueError):
        if source.file.stat().st_size > limits.TABLE_BYTES and (source.every or source.layout == "tags"):
            raise
        return None
    return thinner.read() if thinner else None
