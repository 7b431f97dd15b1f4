"""The pictures of a diagnosis."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydroml.arrays import Array
from hydroml.report.charts import BLUE, GREY, INK, RED, date_axis
from hydroml.report.findings import rounded
from hydroml.report.parts import Plot, labelled
from hydroml.studies.waterway import sentences
from hydroml.studies.waterway.diagnosis import Diagnosis

LEADERS = 6


def plots(diagnosis: Diagnosis) -> list[Plot]:
    height = min(12.0, max(3.6, 1.6 + 0.22 * len(diagnosis.waterway.gauges)))
    drawings = [
        (
            "diagnosis",
            "The most likely causes. Right: how far each sensor is from what they predict.",
            _ranking,
            height,
        ),
        (
            "probabilities",
            "The leading hypotheses after each steady sample, before tied ones share their probability.",
            _probabilities,
            4.2,
        ),
        (
            "parameters",
            "The size of each likely fault, with two standard deviations.",
            _parameters,
            6.0,
        ),
        ("states", "The discharges and levels, as the leading hypothesis estimates them.", _states, 5.6),
        (
            "record",
            "The readings that move most. The shaded stretches were steady, and were used.",
            _record,
            6.0,
        ),
    ]
    if (drifts := diagnosis.verdict.drifts) and any(drifts.drifts):
        caption = (
            "Each parameter's change from normal in each period of the record, with two standard deviations."
        )
        drawings.insert(0, ("drift", caption, _drift, 1.4 + 1.5 * len(drifts.parameters)))
    return [
        Plot(name, caption, partial(draw, diagnosis), (9.0, inches))
        for name, caption, draw, inches in drawings
        if draw is not _parameters or len(diagnosis.tracker.hypotheses.names) > 1
    ]


def _ranking(diagnosis: Diagnosis, figure: Figure) -> None:
    verdict, tracker = diagnosis.verdict, diagnosis.tracker
    left, right = figure.subplots(1, 2)
    top = verdict.order[:LEADERS]
    names, chosen = tracker.hypotheses.names, verdict.tie or [tracker.leader] * verdict.fits
    labels = [
        "\n".join(filter(None, [names[k].replace("+", " +\n"), sentences.sizes_of(verdict, k)])) for k in top
    ]
    bars = left.barh(
        range(len(top)), verdict.stated[top], 0.6, color=[BLUE if k in chosen else GREY for k in top]
    )
    left.bar_label(bars, [f"{p:.3f}" if p >= 0.001 else "< 0.001" for p in verdict.stated[top]], padding=3)
    title = "No hypothesis fits" if not verdict.fits else "A tie" if verdict.tie else "Hypotheses"
    left.set(xlim=(0, 1.2), xticks=np.linspace(0, 1, 5), xlabel="probability", title=title)
    left.set_yticks(range(len(top)), labels)
    offsets, rows = tracker.fit.offsets(), np.arange(len(diagnosis.waterway.gauges))
    for k, colour, width in [(0, GREY, 0.75), *[(tracker.leader, BLUE, 0.4)] * bool(tracker.leader)]:
        right.barh(rows, offsets[:, k], width, color=colour, label=f"if {names[k]}")
    right.set_yticks(rows, [gauge.name for gauge in diagnosis.waterway.gauges])
    right.set(
        xlim=(0, max(1, right.get_xlim()[1])),
        xlabel="mean residual, in multiples of the noise",
        title="Sensors",
    )
    figure.legend(loc="outside lower right", ncols=2)
    for axes in left, right:
        axes.invert_yaxis()
        axes.grid(axis="y", visible=False)


def _series(diagnosis: Diagnosis, values: Array) -> tuple[np.ndarray, Array]:
    """Against time, with the line broken between stretches and where the filters started again."""
    times = np.array([moment.time for moment in diagnosis.tracker.moments.items])
    edges = sorted(
        [start for start, _, _ in diagnosis.steady.stretches] + [t for t, _ in diagnosis.tracker.changes]
    )
    breaks = np.flatnonzero(np.diff(np.searchsorted(edges, times, side="right"))) + 1
    return diagnosis.clock.axis(np.insert(times, breaks, times[breaks])), np.insert(
        values, breaks, np.nan, axis=0
    )


def _panels(diagnosis: Diagnosis, figure: Figure, count: int) -> list[Axes]:
    panels = list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])
    clock = diagnosis.clock
    if clock.dated:
        date_axis(panels[-1])
    else:
        panels[-1].set_xlabel("time [s]" if clock.scale == 1 else "time")
    for axes in panels:
        for time, _ in diagnosis.tracker.changes:
            axes.axvline(clock.axis(np.array([time]))[0], color=RED, linestyle="--", linewidth=1)
    return panels


def _probabilities(diagnosis: Diagnosis, figure: Figure) -> None:
    tracker, (axes,) = diagnosis.tracker, _panels(diagnosis, figure, 1)
    series = np.array([moment.probabilities for moment in tracker.moments.items])
    times, values = _series(diagnosis, series)
    ever = [k for k in np.argsort(-series.mean(axis=0))[:3].tolist() if series[:, k].max() > 0.3]
    for k in list(dict.fromkeys([*diagnosis.verdict.order[:3], 0, *ever, *diagnosis.verdict.tie]))[:8]:
        style = {"color": INK, "linestyle": ":"} if k == 0 else {}
        axes.plot(times, values[:, k], label=tracker.hypotheses.names[k], **style)  # type: ignore[arg-type]
    axes.set(ylim=(-0.03, 1.03), ylabel="probability")
    figure.legend(loc="outside lower center", ncols=4)


def _parameters(diagnosis: Diagnosis, figure: Figure) -> None:
    tracker, hypotheses = diagnosis.tracker, diagnosis.tracker.hypotheses
    shown = [(k, slot, j) for k in diagnosis.verdict.order[:5] for slot, j in enumerate(hypotheses.parts[k])]
    shown = shown[: max(3, len(hypotheses.parts[tracker.leader]))]
    for axes, (k, slot, j) in zip(_panels(diagnosis, figure, len(shown)), shown, strict=True):
        parameter = diagnosis.waterway.parameters[j]
        scale, unit = sentences.measure(parameter)
        series = scale * np.array(
            [(m.estimates[slot, k], 2 * m.deviations[slot, k]) for m in tracker.moments.items]
        )
        times, values = _series(diagnosis, series)
        axes.fill_between(
            times, values[:, 0] - values[:, 1], values.sum(axis=1), color=BLUE, alpha=0.2, linewidth=0
        )
        axes.plot(times, values[:, 0], color=BLUE)
        axes.axhline(0, color=INK, linewidth=0.8)
        # The first samples' wide band would flatten all the rest.
        band = 2 * np.median(series[:, 1])
        low, high = np.quantile(np.append(series[len(series) // 20 :, 0], 0), [0, 1])
        band = max(band, 0.1 * (high - low))
        title = parameter.name + (f", in {hypotheses.names[k]}" if len(hypotheses.parts[k]) > 1 else "")
        axes.set(ylim=(low - band, high + band), ylabel=f"change [{unit}]", title=title)


def _drift(diagnosis: Diagnosis, figure: Figure) -> None:
    drifts = diagnosis.verdict.drifts
    assert drifts
    panels = _panels(diagnosis, figure, len(drifts.parameters))
    for k, (axes, index) in enumerate(zip(panels, drifts.parameters, strict=True)):
        parameter = diagnosis.waterway.parameters[index]
        scale, unit = sentences.measure(parameter)
        times, changes = diagnosis.clock.axis(drifts.times), scale * drifts.changes[:, k]
        axes.errorbar(
            times, changes, 2 * scale * drifts.deviations[:, k], color=BLUE, marker="o", markersize=3
        )
        axes.axhline(0, color=INK, linewidth=0.8)
        axes.set(
            title=f"{parameter.name}: cost {rounded(drifts.energies[k], 3)} MWh",
            ylabel=f"change [{unit}]",
        )


def _states(diagnosis: Diagnosis, figure: Figure) -> None:
    flows, upper, lower = _panels(diagnosis, figure, 3)
    times, values = _series(diagnosis, np.array([moment.state for moment in diagnosis.tracker.moments.items]))
    for turbine, series in zip(diagnosis.waterway.plant.turbines, values.T, strict=False):
        flows.plot(times, series, label=turbine.name)
    flows.set_ylabel("discharge [m³/s]")
    for axes, series, name in (upper, values[:, -2], "headwater"), (lower, values[:, -1], "tailwater"):
        axes.plot(times, series, color=BLUE)
        axes.set_ylabel(f"{name} [m]")
    figure.legend(loc="outside upper center", ncols=6)


def _record(diagnosis: Diagnosis, figure: Figure) -> None:
    samples, gauges, channels = diagnosis.readings.items, diagnosis.waterway.gauges, diagnosis.steady.channels
    times, values = (
        np.array([sample.time for sample in samples]),
        np.array([sample.values for sample in samples]),
    )
    values[(values < channels.low) | (values > channels.high)] = np.nan
    spread = np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values)) / channels.noise
    # The liveliest sensor of each kind.
    chosen = list({gauges[k].kind: k for k in np.argsort(spread)}.values())[:4]
    for axes, k in zip(_panels(diagnosis, figure, len(chosen)), chosen, strict=True):
        for start, end, _ in diagnosis.steady.stretches:
            axes.axvspan(*diagnosis.clock.axis(np.array([start, end])), color=BLUE, alpha=0.13, linewidth=0)
        axes.plot(diagnosis.clock.axis(times), values[:, k], color=INK, linewidth=0.8)
        axes.set_ylabel(labelled(gauges[k].name, gauges[k].unit))
