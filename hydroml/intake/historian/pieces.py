"""A CSV or Parquet file of any length as Arrow tables, with a sample from all over it to settle its form."""

import codecs
import io
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from hydroml.intake.spec import Source
from hydroml.intake.tables.delimited import read_delimited
from hydroml.intake.tables.files import arrow_fields
from hydroml.intake.tables.table import Field, Table, read_long
from hydroml.intake.text import code_page
from hydroml_serve.models.tables.cells import as_text, marked_encoding

Result = TypeVar("Result")
Piece = Callable[[], tuple[Any, int]]  # gives an Arrow table, and the count of rows that were unreadable
BLOCK = 16 << 20  # bytes of text in a piece
BATCH = 1 << 20  # values of Parquet in a piece
HEAD, SLICES, SLICE = 1 << 15, 60, 1 << 11  # the sample: bytes at the start, and slices from all over
WORKERS = min(4, os.cpu_count() or 1)
CODED = pa.dictionary(pa.int32(), pa.string())


def in_parallel(work: Callable[[Piece], Result], pieces: Iterator[Piece]) -> Iterator[Result]:
    """In order, with only a few pieces in memory at a time."""
    with ThreadPoolExecutor(WORKERS) as pool:
        waiting: deque[Any] = deque()
        for piece in pieces:
            waiting.append(pool.submit(work, piece))
            if len(waiting) > WORKERS:
                yield waiting.popleft().result()
        yield from (job.result() for job in waiting)


class TextPieces:
    def __init__(self, source: Source, wanted: Sequence[str]) -> None:
        self.path = source.file
        size = self.path.stat().st_size
        with self.path.open("rb") as file:
            slices = [file.read(HEAD)]
            for start in np.linspace(HEAD, size - SLICE, SLICES, dtype=np.int64) // 4 * 4:
                file.seek(start)
                slices.append(file.read(SLICE))
        self.encoding = source.encoding or _encoding(slices, tuple(wanted))
        texts = [part.decode(self.encoding, "ignore") for part in slices]
        whole = [
            texts[0].rpartition("\n")[0],
            *(text.partition("\n")[2].rpartition("\n")[0] for text in texts[1:]),
        ]
        plain = source.model_copy(update={"encoding": None})
        sheet = read_delimited("\n".join(whole).encode(), plain, tuple(wanted))
        self.sample = read_long(sheet, source, tuple(wanted))
        self.delimiter, self.skip = sheet.delimiter, int(self.sample.lines[0]) - 1
        first = sheet.lines.index(self.skip + 1)
        titles = {field.title for field in self.sample.fields}
        header = max(sheet.rows[:first], key=lambda row: len(titles & set(map(as_text, row))), default=[])
        self.titles, self.width = list(map(as_text, header)), len(sheet.rows[first])

    def name_of(self, field: Field) -> str | None:
        """Of its column in the pieces, if it has one of its own."""
        return f"f{self.titles.index(field.title)}" if self.titles.count(field.title) == 1 else None

    def pieces(self, names: Sequence[str], coded: Sequence[str]) -> Iterator[Piece]:
        """Every cell stays text, since most are never needed. The `coded` columns are dictionaries."""
        decoder, rest, skip = codecs.getincrementaldecoder(self.encoding)("replace"), b"", self.skip
        with self.path.open("rb") as file:
            while block := file.read(BLOCK):
                if "16" in self.encoding or "32" in self.encoding:
                    text, _, last = (rest + decoder.decode(block).encode()).rpartition(b"\n")
                    block, rest = text, last
                else:
                    if end := block.rfind(b"\n") + 1:
                        file.seek(end - len(block), io.SEEK_CUR)
                    is_whole = len(block) < BLOCK and end < len(block)
                    if is_whole:
                        file.seek(0, io.SEEK_END)
                    if self.encoding != "utf-8" and not block.isascii():
                        block = (
                            (block if is_whole or not end else block[:end])
                            .decode(self.encoding, "replace")
                            .encode()
                        )
                    elif end and not is_whole:
                        block = memoryview(block)[:end]  # type: ignore[assignment]
                yield partial(self._parsed, block, skip, names, coded)
                skip = 0
        if rest.strip():
            yield partial(self._parsed, rest, 0, names, coded)

    def _parsed(self, block: bytes, skip: int, names: Sequence[str], coded: Sequence[str]) -> tuple[Any, int]:
        broken: list[None] = []

        def left_out(row: Any) -> str:
            broken.append(None)
            return "skip"

        columns = [f"f{k}" for k in range(self.width)]
        table = csv.read_csv(
            pa.BufferReader(pa.py_buffer(block)),
            csv.ReadOptions(use_threads=False, column_names=columns, skip_rows=skip),
            csv.ParseOptions(delimiter=self.delimiter, invalid_row_handler=left_out),
            csv.ConvertOptions(
                column_types={name: CODED if name in coded else pa.string() for name in names},
                include_columns=list(names),
            ),
        )
        return table.unify_dictionaries().combine_chunks(), len(broken)


def _encoding(slices: list[bytes], wanted: tuple[str, ...]) -> str:
    marked = marked_encoding(slices[0])
    if marked in ("utf-16", "utf-32"):
        return marked + ("-le" if slices[0][0] == 0xFF else "-be")
    lines = b"\n".join(part.partition(b"\n")[2].rpartition(b"\n")[0] for part in slices)
    try:
        (lines := slices[0].partition(b"\n")[0] + b"\n" + lines).decode()
    except UnicodeDecodeError:
        return marked or code_page(lines, wanted)
    return marked or "utf-8"


class ParquetPieces:
    def __init__(self, source: Source) -> None:
        self.path = source.file
        with parquet.ParquetFile(self.path) as file:
            self.groups, self.schema = file.num_row_groups, file.schema_arrow
            flat = [f.name for f in self.schema if not pa.types.is_nested(f.type)]
            some = np.unique(np.linspace(0, self.groups - 1, 20, dtype=int)).tolist()
            heads = [next(file.iter_batches(300, [k], flat), None) for k in some]
        data = pa.Table.from_batches([head for head in heads if head is not None])
        self.sample = Table(str(self.path), source, arrow_fields(data), np.arange(1, data.num_rows + 1))

    def name_of(self, field: Field) -> str | None:
        return field.title if field.title in self.schema.names else None

    def pieces(self, names: Sequence[str], coded: Sequence[str]) -> Iterator[Piece]:
        kinds = pa.types.is_string, pa.types.is_large_string
        texts = [name for name in coded if any(kind(self.schema.field(name).type) for kind in kinds)]
        with parquet.ParquetFile(
            self.path, read_dictionary=texts, buffer_size=1 << 20, pre_buffer=False
        ) as file:
            for batch in file.iter_batches(3 * BATCH // max(len(names), 3), columns=list(names)):
                yield partial(lambda own: (pa.table(own), 0), batch)
