"""A table of indicators from recordings or stored spectra, without fitting or storing anything."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import PositiveFloat

from hydroml.errors import InputError
from hydroml.intake.recordings.signatures import is_recording
from hydroml.intake.recordings.spectra import beside_spectra, holds_spectra
from hydroml.intake.recordings.tabular import head_of
from hydroml.intake.spec import Source, Sources, quantity_in
from hydroml.intake.study_file import overridden, read_settings, validated
from hydroml.intake.tables.files import expand, is_study_file, read_table, source_of
from hydroml.intake.tables.table import Field
from hydroml.journal import capture_notes, progress, unheard
from hydroml.studies.waveforms import windows
from hydroml.studies.waveforms.spec import Signals
from hydroml_serve.models.tables.cells import as_text

PathLike = str | os.PathLike[str]
Seconds = Annotated[PositiveFloat, quantity_in("s")]


class _Request(Signals):
    data: Sources | None = None
    window: Seconds | None = None
    hop: Seconds | None = None


def indicators(
    files: PathLike | Sequence[PathLike],
    *,
    study: PathLike | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Computes indicators, such as the level in each frequency band, from recordings or stored spectra.

    Parameters
    ----------
    files
        Recordings, stored spectra, an index of them with a column `file`, or a study file whose `data` is one
        of these.
    study
        A study file that gives the keys `channels`, `bands`, `speed`, `blades`, `window`, `hop`,
        `sample_rate`, `units` and `spectrum`.
    overrides
        The same keys, and the options of a study file's `data`, such as `{"decimal": ","}`.

    Returns
    -------
    A data frame with a row for each file, or for each window if `window` is set. `sound` is false where the
    signal is faulty.

    Examples
    --------
    >>> hydroml.indicators(["a.wav", "b.wav"], overrides={"bands": {"rope": [0.5, 2]}})
    """
    paths = [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]
    if len(paths) == 1 and is_study_file(paths[0]):
        study = paths.pop()
    reading = {key: value for key, value in (overrides or {}).items() if key in Source.model_fields}
    origin = Path(study) if study else paths[0] if paths else Path()
    settings = read_settings(origin) if study else {}
    settings = {key: value for key, value in settings.items() if key in _Request.model_fields}
    for key, value in (overrides or {}).items():
        settings = settings if key in reading else overridden(settings, key, value)
    with capture_notes():
        request = validated(_Request, settings, origin)
        if (
            missing := "data"
            if not (paths or request.data)
            else request.hop and not request.window and "window"
        ):
            raise InputError("missing_key", file=origin, key=missing)
        sources = expand([source_of(path, reading) for path in paths] or request.data or [])
        if len(sources) == 1 and holds_spectra(sources[0]):
            return _frame(_as_text(beside_spectra(sources[0])), windows.spectra_table(sources[0], request))
        labels, sources = _listed(sources)
        if request.window and not all(map(holds_spectra, sources)):
            return _by_window(labels, sources, request, request.window)
        return _frame(labels, windows.indicator_table(sources, request))


def _as_text(fields: Sequence[Field]) -> dict[str, list[str]]:
    return {f.title: [as_text(cell) if cell == cell else "" for cell in f.cells] for f in fields}


def _is_index(source: Source) -> bool:
    with unheard(), suppress(InputError):
        return not is_recording(source) and head_of(source, ("file",)).find("file") is not None
    return False


def _listed(sources: list[Source]) -> tuple[dict[str, list[str]], list[Source]]:
    """The columns that tell the files apart, and the files."""
    if len(sources) > 1:
        return {"file": [str(source.file) for source in sources]}, sources
    if not _is_index(sources[0]):
        return {}, sources
    with unheard():
        labels = _as_text(read_table(sources[0], ["file"]).fields)
    return labels, [
        Source.model_construct(file=path, spellings=sources[0].spellings)
        for path in windows.files_of(sources[0])
    ]


def _by_window(
    labels: dict[str, list[str]], sources: list[Source], request: _Request, window: float
) -> pd.DataFrame:
    plan, frames = None, []
    for done, source in enumerate(sources):
        progress("Reading recordings", done, len(sources))
        opened = windows.open_for(source, request, plan)
        plan = plan or windows.plan_for(request, opened, window)
        series = windows.measure_windows(opened, plan, windows.hop_samples(request.hop or window, plan))
        own: dict[str, Any] = {
            f"{title} (given)" if title == "time" else title: cells[done] for title, cells in labels.items()
        }
        table = windows.IndicatorTable(plan.names, plan.indicator_units, series.values, series.sound)
        frames.append(_frame(own | {"time": np.round(series.time, 9)}, table))
    return pd.concat(frames, ignore_index=True)


def _frame(labels: Mapping[str, Any], table: windows.IndicatorTable) -> pd.DataFrame:
    titles = [
        f"{name} [{unit}]" if unit else name for name, unit in zip(table.names, table.units, strict=True)
    ]
    return pd.DataFrame({**labels, **dict(zip(titles, table.values.T, strict=True)), "sound": table.sound})
