"""A version's answers and events over the time of a new file, beside what was measured."""

from contextlib import suppress

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from hydroml.errors import InputError
from hydroml.intake.matching import inputs_from
from hydroml.intake.times.clock import Clock
from hydroml.journal import unheard
from hydroml.report.charts import BLUE, GREY, INK, ORANGE, RED
from hydroml.report.parts import Plot, labelled, spaced
from hydroml.studies.logs import log_of, log_table
from hydroml.studies.query import Query, answer_rows
from hydroml_serve.models.card import PortCard
from hydroml_serve.models.tables.cells import split_unit
from hydroml_serve.monitoring.rule import HISTORY

TIME, ROW = "time", "(row)"
MOST_PANELS, MOST_LANES = 6, 20
DAY = 86_400  # s
# A level that is not here, such as no_data, says that the model could not judge. It is drawn grey.
LEVEL_COLOURS = {"warning": "#e6b800", "alarm": ORANGE, "trip": RED}


def _outputs(query: Query) -> list[PortCard]:
    """Those with an interval, or else the first that is one real number."""
    tensors = query.model.outputs
    ports = [own for own in query.model.card.outputs if tensors[own.name].dtype.kind == "f"]
    ports = [own for own in ports if len(tensors[own.name].shape) == 1]
    return [own for own in ports if f"{own.name}_low" in tensors] or ports[:1]


def _logged(query: Query, outputs: list[PortCard]) -> tuple[pd.DataFrame, Clock, int]:
    """The file's inputs and measured outputs in order of time, its clock, and its number of rows."""
    table = log_table(query, *(hint for port in outputs for hint in (port.name, port.header)))
    ports = [
        port
        for port in (*query.ports, *outputs)
        if any(map(table.find, (port.name, port.header, split_unit(port.header)[0])))
    ]
    rows = np.arange(len(table.lines), dtype=np.float64)
    log = log_of(query, table, inputs_from(table, ports, may_be_empty=True) | {ROW: rows})
    return pd.DataFrame({**log.readings, TIME: log.clock.axis(log.seconds)}), log.clock, len(rows)


def _timed(query: Query, answers: pd.DataFrame, logged: pd.DataFrame, count: int) -> pd.DataFrame | None:
    """The answers at the log's times. A log that was put on another time step is answered anew."""
    needed = [port.name for port in query.ports if not port.optional]
    if len(answers) == count:
        answers = answers.iloc[logged[ROW].astype(int)]
    elif HISTORY not in query.model.inputs and set(needed) <= set(logged):
        answers = answer_rows(query.model, {name: logged[name].to_numpy() for name in needed})
    else:
        return None
    return answers.assign(**{TIME: logged[TIME].to_numpy()})


def _axis(times: pd.Series) -> np.ndarray:
    """Numbers stay. Dates become the file's own clock time, without any offset from UTC."""
    if times.dtype.kind in "fiM":
        return np.asarray(times)
    return np.array([own if isinstance(own, float) else pd.Timestamp(own).tz_localize(None) for own in times])


def time_plot(query: Query, answers: pd.DataFrame, events: pd.DataFrame | None, title: str) -> Plot | None:
    outputs, measured, clock = _outputs(query), pd.DataFrame(), Clock()
    lines = answers if TIME in answers and TIME not in query.model.inputs else None
    # A recording has no such columns, and the file's faults were told when it was read before.
    with unheard(), suppress(InputError):
        if not query.takes_recordings or lines is None:
            measured, clock, count = _logged(query, outputs)
            lines = _timed(query, answers, measured, count) if lines is None else lines
    if events is None and not clock.dated:
        return None
    found = events if events is not None else pd.DataFrame(columns=["start", "end", "indicator", "level"])
    drawn = [port for port in outputs if lines is not None and port.name in lines]
    drawn = sorted(drawn, key=lambda port: port.name not in set(found["indicator"]))[:MOST_PANELS]
    lanes = list(dict.fromkeys(found["indicator"]))[:MOST_LANES]
    heights = [0.25 * max(len(lanes), 2) + 0.1] * (events is not None) + [1.7] * len(drawn)

    def draw(figure: Figure) -> None:
        panels = list(figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0])
        panels[0].set_title(title, loc="left")
        for axes, port in zip(panels[len(panels) - len(drawn) :], drawn, strict=True):
            _draw_output(axes, port, lines, measured)
        if events is not None:
            _draw_events(panels[0], found, lanes)
        if panels[-1].xaxis.get_converter():
            panels[-1].xaxis.set_major_formatter(ConciseDateFormatter(panels[-1].xaxis.get_major_locator()))
        else:
            panels[-1].set_xlabel("time" if query.takes_recordings else "time, or the number of the row")
        entries = {line.get_label(): line for axes in panels for line in axes.get_legend_handles_labels()[0]}
        figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=8)

    return Plot("over-time", "", draw, (10.0, sum(heights) + 1.4)) if heights else None


def _draw_events(axes: Axes, events: pd.DataFrame, lanes: list[str]) -> None:
    for level, own in events[events["indicator"].isin(lanes)].groupby("level"):
        colour, places = LEVEL_COLOURS.get(level, GREY), own["indicator"].map(lanes.index)
        axes.hlines(places, _axis(own["start"]), _axis(own["end"]), colour, linewidth=8, label=spaced(level))
        axes.plot(_axis(own["start"]), places, "|", color=colour, markersize=12, markeredgewidth=2)
    axes.set(yticks=range(len(lanes)), yticklabels=lanes, ylim=(max(len(lanes), 1) - 0.4, -0.6))
    if not lanes:
        axes.text(0.5, 0.5, "no events", transform=axes.transAxes, ha="center", va="center")


def _in_days(table: pd.DataFrame, name: str) -> pd.DataFrame:
    columns = [own for own in (name, f"{name}_low", f"{name}_high") if own in table]
    return table.assign(**{own: table[own] / DAY for own in columns})


def _draw_output(axes: Axes, port: PortCard, lines: pd.DataFrame, measured: pd.DataFrame) -> None:
    name, lines = port.name, lines[lines[TIME].notna()]
    time = _axis(lines[TIME])
    unit = port.unit
    if unit == "s" and lines[name].max() > 3 * DAY:  # such as a remaining life
        lines, measured, unit = _in_days(lines, name), _in_days(measured, name), "days"
    # Rows of several machines, or out of order, cannot be joined by a line.
    in_order = bool((time[1:] > time[:-1]).all())
    if name in measured:
        axes.plot(measured[TIME], measured[name], ".", color=INK, markersize=2.5, label="measured")
    axes.plot(time, lines[name], "-" if in_order else ".", color=BLUE, linewidth=1, label="model")
    if in_order and f"{name}_low" in lines:
        low, high = lines[f"{name}_low"], lines[f"{name}_high"]
        axes.fill_between(time, low, high, color=BLUE, alpha=0.2, linewidth=0, label="95 % interval")
    if in_order and f"{name}_alarm" in lines:
        axes.plot(time, lines[f"{name}_alarm"], color=ORANGE, linewidth=0.7, label="alarm limit")
    axes.set_ylabel(labelled(name, unit))
