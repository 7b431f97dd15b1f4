"""Time and memory for a year of ten-second values of 20 tags, in tag rows, beside pyarrow's reading.

    python experiments/historian_speed.py FOLDER [DAYS] [FORM ...]

The simulated files are written into FOLDER once, and take 6 GB. Each reading runs in a process of its own.
"""

import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv, parquet

TAGS = [f"G1.Signal{k:02}" for k in range(20)]
START, STEP, EVERY = 1_735_689_600, 10, 600
FORMS = {"parquet": "year.parquet", "csv": "year.csv", "wincc": "wincc.csv"}


def value(seconds: np.ndarray, tag: np.ndarray) -> np.ndarray:
    return np.round(50 + tag + 10 * np.sin((seconds - START) / 5000 + tag), 3)


def day_of(day: int, form: str) -> pa.Table:
    stamps = START + 86_400 * day + np.arange(0, 86_400, STEP)
    rows, tag = np.repeat(np.arange(len(stamps)), len(TAGS)), np.tile(np.arange(len(TAGS)), len(stamps))
    times, values = pa.array(stamps, pa.timestamp("s")), pa.array(value(stamps[rows], tag))
    if form == "wincc":
        times = compute.strftime(times, "%d.%m.%Y %H:%M:%S")
        values = compute.replace_substring(values.cast(pa.string()), ".", ",")
    elif form == "csv":
        times = times.cast(pa.string())
    return pa.table({"tag": pa.array(TAGS).take(tag), "time": times.take(rows), "value": values})


def write(path: Path, form: str, days: int) -> None:
    schema, options = (
        day_of(0, form).schema,
        csv.WriteOptions(delimiter=",;"[form == "wincc"], quoting_style="none"),
    )
    with (
        parquet.ParquetWriter(path, schema)
        if form == "parquet"
        else csv.CSVWriter(path, schema, write_options=options) as file
    ):
        for first in range(0, days, 6):
            file.write_table(
                pa.concat_tables(day_of(day, form) for day in range(first, min(first + 6, days)))
            )


def measure(reader: str, path: Path) -> None:
    from hydroml.intake.dataset import Want, read_dataset
    from hydroml.intake.spec import Column, Source

    wants = {name: Want(Column(column=name)) for name in TAGS} | {
        "time": Want(Column(column="time"), kind="time")
    }
    start = time.perf_counter()
    if reader == "hydroml":
        data = read_dataset([Source(file=path, every=EVERY)], wants, {})
    elif path.suffix == ".parquet":
        parquet.read_table(path)
    else:
        marks = (";", ",") if path.name == FORMS["wincc"] else (",", ".")
        csv.read_csv(
            path, None, csv.ParseOptions(delimiter=marks[0]), csv.ConvertOptions(decimal_point=marks[1])
        )
    seconds = time.perf_counter() - start
    if reader == "hydroml":
        times = data.values["time"][:-1]  # the last row holds the last sample, 10 s before it
        assert np.allclose(data.matrix(TAGS)[:-1], value(times[:, None], np.arange(len(TAGS))))
    print(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)


def main(folder: Path, days: int, forms: list[str]) -> None:
    print(f"{days * 86_400 // STEP * len(TAGS):,} rows, read with every: {EVERY} s")
    for form in forms:
        if not (path := folder / FORMS[form]).exists():
            write(path, form, days)
        runs = {"pyarrow": [], "hydroml": []}
        for reader in [*runs] * 2:
            printed = subprocess.check_output([sys.executable, __file__, "--measure", reader, path])
            runs[reader].append(tuple(map(float, printed.split())))
        (peer, peer_gb), (own, own_gb) = map(min, runs.values())
        print(
            f"{form}, {path.stat().st_size / 1e9:.2f} GB: hydroml {own:.1f} s in {own_gb:.2f} GB, "
            f"pyarrow {peer:.1f} s in {peer_gb:.2f} GB, ratio {own / peer:.2f}"
        )


if __name__ == "__main__":
    if sys.argv[1] == "--measure":
        measure(sys.argv[2], Path(sys.argv[3]))
    else:
        main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 365, sys.argv[3:] or list(FORMS))
