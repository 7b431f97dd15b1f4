"""A long data frame as CSV, a column at a time. The text is that of `tables.write_csv`."""

import io
import re
from collections.abc import Iterator

import numpy as np
import orjson
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from hydroml.report.tables import as_cell, write_csv

PIECE_ROWS = 50_000
NEEDS_QUOTES = re.compile(r'[,"\r\n]')


def csv_pieces(frame: pd.DataFrame) -> Iterator[bytes]:
    """In UTF-8: the header, and then whole rows."""
    write_csv(dict.fromkeys(frame, ()), header := io.StringIO())
    yield header.getvalue().encode()
    # A row of one empty cell must not become an empty line.
    empty = "" if frame.shape[1] > 1 else '""'
    for at in range(0, len(frame), PIECE_ROWS):
        columns = [_texts(column) for _, column in frame.iloc[at : at + PIECE_ROWS].items()]
        rows = compute.binary_join_element_wise(
            *columns, ",", null_handling="replace", null_replacement=empty
        )
        text = compute.binary_join(pa.ListArray.from_arrays([0, len(rows)], rows), "\n")
        yield text[0].as_buffer().to_pybytes() + b"\n"


def _texts(column: pd.Series) -> pa.Array:
    """Null for an empty cell."""
    kind = column.dtype.kind
    if kind == "f":
        return _numbers(np.ascontiguousarray(column.to_numpy(np.float64, na_value=np.nan)))
    if kind in "biu":
        return pa.array(column.array).cast(pa.string())
    if kind == "M" and column.dt.tz is None:
        times = column.to_numpy()
        if np.array_equal(seconds := times.astype("datetime64[s]"), times, equal_nan=True):
            return pa.array(seconds, from_pandas=True).cast(pa.string())
    cells = (str(as_cell(value)) for value in column.to_numpy(dtype=object, na_value=None))
    return pa.array([_quoted(cell) or None for cell in cells], pa.string())


def _numbers(values: np.ndarray) -> pa.Array:
    """orjson writes the same digits as Python, and differs only in how it writes an exponent."""
    listed = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]
    texts = compute.split_pattern(pa.array([listed], pa.string()), ",").values
    size = np.abs(values)
    if (others := ~((size >= 1e-4) & (size < 1e15) | (size == 0))).any():
        written = [repr(value) if value == value else None for value in values[others].tolist()]
        texts = compute.replace_with_mask(texts, pa.array(others), pa.array(written, pa.string()))
    return texts


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if NEEDS_QUOTES.search(cell) else cell
