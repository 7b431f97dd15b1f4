"""What was understood of a table, in plain values."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hydroml.errors import InputError
from hydroml.intake.dataset import Dataset, measured, report_gaps
from hydroml.intake.historian.reading import read_samples
from hydroml.intake.tables.files import read_table, source_of
from hydroml.intake.tables.table import Table
from hydroml.intake.times.clock import Clock
from hydroml.intake.times.columns import is_time_title, numbered_dates
from hydroml.intake.times.dates import read_stamps
from hydroml.journal import note, unheard
from hydroml_serve.models.tables.cells import as_text

LARGEST_CHART = 2_000_000  # bytes; a larger file is not tried in other layouts


def _summary(values: np.ndarray, clock: Clock | None = None) -> dict[str, Any]:
    if values.dtype.kind != "f":
        return {"kind": "text", "distinct": len(set(values) - {""}), "missing": int(np.sum(values == ""))}
    shown = clock.text if clock else float
    sound = values[np.isfinite(values)]
    return {
        "kind": "time" if clock else "number",
        "distinct": len(np.unique(sound)),
        "missing": len(values) - len(sound),
        "min": shown(sound.min()) if len(sound) else None,
        "max": shown(sound.max()) if len(sound) else None,
    }


def describe_dataset(data: Dataset) -> dict[str, Any]:
    columns = [
        {
            "name": name,
            "column": data.columns[name].column if name in data.columns else None,
            "unit": data.units[name],
        }
        | _summary(values, data.clocks.get(name))
        for name, values in data.values.items()
    ]
    return {
        "files": [str(file) for file in data.files],
        "rows": len(data),
        "columns": columns,
        "digest": data.digest(),
    }


def describe_table(path: Path, options: Mapping[str, Any]) -> dict[str, Any]:
    if "layout" not in options and (layout := _chart_layout(path, options)):
        note("looks_like", file=path, layout=layout)
        options = {**options, "layout": layout}
    table = read_samples(source_of(path, options))
    columns = []
    for field in table.fields:
        with suppress(InputError):  # a date that could be read in two ways is shown as text
            if (stamps := read_stamps(table, field)) and stamps.dated and np.isfinite(stamps.seconds).any():
                clock = Clock(True, None, stamps.absolute)
                columns.append({"name": field.title, "unit": None} | _summary(stamps.seconds, clock))
                continue
        values, unit = measured(table, field, None)
        if is_time_title(field) and (dates := numbered_dates(values, unit, field.title)):
            note("numbers_as_dates", file=table.label, column=field.title, kind=dates[1])
            clock = Clock(True, None, dates[0].absolute)
            columns.append({"name": field.title, "unit": None} | _summary(dates[0].seconds, clock))
            continue
        numeric = np.isfinite(values)
        if not numeric.all():
            texts = np.array([as_text(cell) for cell in field.cells], dtype=object)
            if numeric.any() and numeric.sum() >= np.sum(texts != "") / 4:
                report_gaps(table, field, ~numeric, "gaps")
            else:
                values, unit = texts, None
        columns.append({"name": field.title, "unit": unit} | _summary(values))
    return {"kind": "table", "layout": table.source.layout, "rows": len(table.lines), "columns": columns}


def _is_headed(table: Table) -> bool:
    return sum(field.unnamed or field.title[0].isdigit() for field in table.fields) <= len(table.fields) / 3


def _chart_layout(path: Path, options: Mapping[str, Any]) -> str | None:
    """A table whose columns lack names may be a chart."""
    if not path.is_file() or path.stat().st_size > LARGEST_CHART:
        return None
    with unheard():
        with suppress(InputError):
            if _is_headed(read_table(source_of(path, options))):
                return None
        for layout in "grid", "contours":
            with suppress(InputError):
                read_table(source_of(path, {**options, "layout": layout}))
                return layout
    return None
