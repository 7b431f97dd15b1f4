"""A long data frame as CSV, a column at a time. The text is that of `tables.write_csv`."""

import io
import re
from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np
import orjson
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from hydroml.report.tables import as_cell, write_csv

PIECE_ROWS = 20_000
SHORT_EXPONENT = re.compile(rb"e-(?!\d\d)")
NEEDS_QUOTES = re.compile(r'[,"\r\n]')


def csv_pieces(frame: pd.DataFrame) -> Iterator[bytes]:
    """In UTF-8: the header, and then whole rows."""
    write_csv(dict.fromkeys(frame, ()), header := io.StringIO())
    yield header.getvalue().encode()
    # A row of one empty cell must not become an empty line.
    empty = "" if frame.shape[1] > 1 else '""'
    for at in range(0, len(frame), PIECE_ROWS):
        piece = frame.iloc[at : at + PIECE_ROWS]
        parts: list[pa.Array] = []
        for are_floats, run in groupby((own for _, own in piece.items()), lambda own: own.dtype.kind == "f"):
            columns = list(run)
            parts += [_numbers(columns, empty)] if are_floats else map(_texts, columns)
        rows = compute.binary_join_element_wise(*parts, ",", null_handling="replace", null_replacement=empty)
        text = compute.binary_join(pa.ListArray.from_arrays([0, len(rows)], rows), "\n")
        yield text[0].as_buffer().to_pybytes() + b"\n"


def _texts(column: pd.Series) -> pa.Array:
    """Null for an empty cell."""
    kind = column.dtype.kind
    if kind in "biu":
        return pa.array(column.array).cast(pa.string())
    if kind == "M" and column.dt.tz is None:
        times = column.to_numpy()
        if np.array_equal(seconds := times.astype("datetime64[s]"), times, equal_nan=True):
            return pa.array(seconds, from_pandas=True).cast(pa.string())
    cells = (str(as_cell(value)) for value in column.to_numpy(dtype=object, na_value=None))
    return pa.array([_quoted(cell) or None for cell in cells], pa.string())


def _numbers(columns: Iterable[pd.Series], empty: str) -> pa.Array:
    """One text for each row of these columns.

    orjson writes the same digits as Python, but 1e-7 for 1e-07, and it starts to use exponents elsewhere.
    """
    values = np.column_stack([column.to_numpy(np.float64, na_value=np.nan) for column in columns])
    size = np.abs(values)
    others = ~((size >= 1e-4) & (size < 1e15) | (size < 1e-5))
    written = tuple(b"%r" % own if own == own else empty.encode() for own in values[others].tolist())
    values[others] = np.nan
    text = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)[2:-2]
    if ((size > 0) & (size < 1e-5)).any():
        text = SHORT_EXPONENT.sub(b"e-0", text)
    if written:
        text = text.replace(b"null", b"%b") % written
    return pa.array(text.split(b"],["), pa.binary()).view(pa.string())


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if NEEDS_QUOTES.search(cell) else cell
