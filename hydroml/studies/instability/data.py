"""From the index to runs that can be learned from. Importing this costs no torch."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hydroml.arrays import Array, Mask
from hydroml.errors import InputError
from hydroml.intake.dataset import Want, converted, dataset_of, measured
from hydroml.intake.spec import Column, Condition, portable
from hydroml.intake.tables.files import expand, read_table
from hydroml.intake.tables.table import Table
from hydroml.intake.times.clock import usual_step
from hydroml.journal import note, progress, unheard
from hydroml.signals.indicators import Plan
from hydroml.studies.instability import run_files
from hydroml.studies.instability.config import InstabilityConfig
from hydroml.studies.instability.run_files import ROW, Listed
from hydroml.studies.instability.runs import AFTER, Run, Runs, overlap_of
from hydroml.studies.logs import TIME
from hydroml.studies.waveforms.windows import check_window, hop_samples, listed_in, open_for, plan_for
from hydroml_serve.models.tables.cells import as_text, folded

NO_ONSET = ("", "-", "stable", "none", "nan", "na", "n/a")
FEWEST_UNSTABLE, FEWEST_WINDOWS, FEWEST_HOPS = 2, 3, 8
EXAMPLES = 16


def _onsets(table: Table, optional: bool) -> Array:
    """A cell that cannot be read must not make a run stable."""
    if optional and not any("onset" in folded(field.title) for field in table.fields):
        return np.full(len(table.lines), np.nan)
    field = table.require("onset", "onset")
    values, unit = measured(table, field, None)
    for line, cell, value in zip(table.lines, field.cells, values, strict=True):
        if not np.isfinite(value) and as_text(cell).lower() not in NO_ONSET:
            raise InputError("onset_unreadable", file=table.label, line=line, cell=as_text(cell))
    return converted(values, unit or "s", "s", table.label, field.title)


def listed_runs(
    table: Table, filters: Mapping[str, Condition], finds_onsets: bool = False
) -> Iterator[Listed]:
    """The rows of an index. It may lack the column `onset` if the study `finds_onsets` by itself."""
    cells, onsets = table.require("file", "file").cells, _onsets(table, finds_onsets)
    marked, row = run_files.numbered(table)
    for at in dataset_of([marked], row, filters).values[ROW].astype(int):
        if not as_text(cells[at]):
            raise InputError("no_file_named", file=table.label, line=table.lines[at])
        onset = None if np.isnan(onsets[at]) else float(onsets[at])
        yield Listed(portable(as_text(cells[at])), listed_in(table.source, cells[at]), onset)


def _plan(config: InstabilityConfig, recordings: Sequence[Listed]) -> Plan:
    """At the rate of the slowest file."""
    if config.inputs:
        raise InputError("inputs_of_recording", file=recordings[0].path)
    with unheard():
        opened = (open_for(listed.source, config) for listed in recordings)
        rates, seconds = zip(*((found.sample_rate, found.seconds) for found in opened), strict=True)
        slowest = open_for(recordings[rates.index(min(rates))].source, config)
    check_window(config.window, seconds, config.data[0].file)
    return plan_for(config, slowest, config.window)


def _wants(config: InstabilityConfig, plan: Plan | None, first: Listed) -> dict[str, Want]:
    if plan:
        units = zip(plan.names, plan.indicator_units, strict=True)
        return {name: Want(Column(column=name), unit, gaps=True) for name, unit in units}
    columns = config.inputs or {i.name: Column(column=i.name) for i in config.indicators()}
    columns = columns or run_files.numeric_columns(first.source, config)
    if not columns:
        raise InputError("no_indicators", file=first.path)
    return {name: Want(column, gaps=True) for name, column in columns.items()}


def _levels(names: Sequence[str], runs: Sequence[Run]) -> Mask:
    """The indicators that are positive but for a dead sensor. A mean may cross zero in the next run."""
    values = np.vstack([run.values for run in runs])
    means = np.array(["mean" in name.lower().rpartition(".")[2] for name in names])
    return (values >= 0).all(axis=0) & ((values > 0).sum(axis=0) > 0.8 * len(values)) & ~means


def _is_usable(run: Run, listed: Listed) -> bool:
    if run.onset is None:
        enough = len(run.time) >= FEWEST_WINDOWS
    else:
        enough = int(np.sum((run.left > 0) & (run.left < 0.5))) >= FEWEST_WINDOWS
    if not enough and run.onset is None:
        note("run_unsound", file=listed.path)
    elif not enough:
        note("onset_unseen", file=listed.path, onset=run.onset, seconds=run.horizon / 2)
    elif run.found:
        note("onset_found", file=listed.path, onset=run.onset)
    return enough


def _usable(
    runs: Sequence[Run], index: Sequence[Listed], levels: Mask, overlap: int, label: str
) -> list[Run]:
    kept: dict[bytes, Run] = {}
    for run, listed in zip(runs, index, strict=True):
        alive = np.asarray((run.values[:, levels] > 0).all(axis=1))
        if not alive.all():
            note("levels_at_zero", file=listed.path, count=int((~alive).sum()))
        learned = run.left >= -AFTER
        run = replace(run.only(alive & learned, overlap), later=run.values[alive & ~learned])
        if not _is_usable(run, listed):
            continue
        if (twin := kept.setdefault(run.values.tobytes(), run)) is not run:
            raise InputError("run_twice", file=label, first=twin.name, second=run.name)
    usable = list(kept.values())
    if (unstable := sum(run.onset is not None for run in usable)) < FEWEST_UNSTABLE:
        raise InputError("too_few_onsets", file=label, count=unstable, needed=FEWEST_UNSTABLE)
    if unstable == len(usable):
        note("no_stable_runs", file=label)
    if not np.ptp(np.vstack([run.values[run.left > 0] for run in usable]), axis=0).any():
        raise InputError("constant", file=label, name="each indicator", value=usable[0].values[0, 0])
    return usable


def load(config: InstabilityConfig) -> Runs:
    tables, label = (
        (read_table(own, ["file", "onset"]) for own in expand(config.data)),
        str(config.data[0].file),
    )
    rows = [own for table in tables for own in listed_runs(table, config.filters, bool(config.power))]
    index = list({(listed.name, listed.path, listed.onset): listed for listed in rows}.values())
    if len(index) < len(rows):
        note("repeated_rows", file=label, count=len(rows) - len(index))
    # In order of name, so that the order of the index changes no fold.
    index.sort(key=lambda listed: listed.name)
    recordings = [listed for listed in index if not run_files.holds_indicators(listed.source, config)]
    plan = _plan(config, recordings) if recordings else None
    wants = _wants(config, plan, index[0])
    columns = {} if plan else {name: want.column for name, want in wants.items()}
    samples = hop_samples(config.hop, plan) if plan else 0
    hop = samples / plan.sample_rate if plan else config.hop if "hop" in config.model_fields_set else None
    runs = []
    waveforms: list[Array] = []
    for done, listed in enumerate(index):
        progress("Reading runs", done, len(index))
        if plan and listed in recordings:
            run, waveform = run_files.recording_run(listed, config, plan, samples)
            waveforms += [waveform] * (len(waveforms) < EXAMPLES)
        else:
            run, table = run_files.table_run(listed, config, wants)
            wants = {name: replace(want, unit=table.units[name]) for name, want in wants.items()}
            columns |= {"time": Column(column=table.columns[TIME].column)} if TIME in table.columns else {}
            if len(run.time) > 1:
                hop = hop or float(f"{usual_step(run.time):.6g}")
                run_files.check_hop(listed.path, usual_step(run.time), hop)
        runs.append(run)
    progress("Reading runs", len(index), len(index))
    hop = hop or config.hop
    if config.horizon < FEWEST_HOPS * hop:
        raise InputError("horizon_too_short", horizon=config.horizon, hop=hop, hops=FEWEST_HOPS)
    names = list(wants)
    levels = _levels(names, runs)
    overlap = overlap_of(plan.samples, samples) if plan else overlap_of(config.window, hop)
    runs = _usable(runs, index, levels, overlap, label)
    counts = [len(run.time) for run in runs]
    values = {
        "run": np.repeat(np.array([run.name for run in runs], dtype=object), counts),
        "time": np.concatenate([run.time for run in runs]),
        "onset": np.repeat(np.array([run.onset for run in runs], dtype=np.float64), counts),
    } | dict(zip(names, np.vstack([run.values for run in runs]).T, strict=True))
    return Runs(
        values,
        {"run": None, "time": "s", "onset": "s"} | {name: want.unit for name, want in wants.items()},
        columns,
        [source.file for source in expand(config.data)] + [listed.path for listed in index],
        label,
        runs=runs,
        names=names,
        levels=levels,
        hop=hop,
        overlap=overlap,
        plan=plan,
        waveforms=np.array(waveforms) if plan else None,
    )
