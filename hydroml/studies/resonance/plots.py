"""The prototype's frequencies, the zone to avoid, and the evidence from the rig."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydroml.arrays import Array
from hydroml.calibration.region import Region
from hydroml.report import charts
from hydroml.report.charts import BLUE, GREY, INK, ORANGE, RED
from hydroml.report.parts import Plot, labelled
from hydroml.studies.contract import ModelSpec
from hydroml.studies.resonance.data import RigTests
from hydroml.studies.resonance.laws import Law
from hydroml.studies.resonance.plant import gap_and_doubt
from hydroml.studies.resonance.prediction import LIVELY, AllModes, Prediction
from hydroml.studies.resonance.rig import SIGNS, SYMBOLS, RigLaws, in_words


def study_plots(prediction: Prediction, modes: AllModes, data: RigTests, model: ModelSpec) -> list[Plot]:
    laws = prediction.plant.laws
    plots = [
        Plot(
            "frequencies",
            "The rope's frequency and the eigenfrequencies against load, with their 95 % bands. "
            "Nothing is drawn at a swirl that the rig did not test.",
            partial(_frequencies, prediction, modes, data),
        ),
        Plot(
            "zone-to-avoid",
            "The zone to avoid on the hill chart, with lines of equal load as fractions of the rated power.",
            partial(_zone, prediction, modes, data, model),
            leads=True,
        ),
        Plot(
            "laws",
            "The rig's tests against swirl, with each law and its 95 % band. A cross marks a stray test.",
            partial(_laws, laws),
            (9.0, 0.4 + 2.7 * len(laws.cavities)),
        ),
    ]
    if data.heard:
        caption = (
            "The cone's pressure in some of the rig's tests, and the frequencies that were taken for them."
        )
        plots.append(Plot("spectra", caption, partial(_spectra, data), (9.0, 3.6)))
    return plots


def _frequencies(prediction: Prediction, modes: AllModes, data: RigTests, figure: Figure) -> None:
    axes, unit, verdict = figure.subplots(), prediction.plant.unit, prediction.verdict
    for k, zone in enumerate(modes.avoid):
        axes.axvspan(*zone, color=RED, alpha=0.1, linewidth=0, label=None if k else "zone to avoid")
    curves = [(prediction.sweeps[0], "rope_frequency", ORANGE, "rope")]
    curves += [
        (s, "eigenfrequency", BLUE, "" if k else "first eigenfrequency")
        for k, s in enumerate(prediction.sweeps)
    ]
    for sweep, name, colour, label in curves:
        value, low, high = getattr(sweep, name)
        axes.fill_between(sweep.load, low, high, color=colour, alpha=0.22, linewidth=0)
        axes.plot(sweep.load, value, color=colour, label=label)
    table = modes.table
    others, growing = table["first"] == 0, table["damping"] < 0
    for rows, colour, label in [
        (others & ~growing & (table["damping"] < LIVELY), INK, "other modes"),
        (others & (table["damping"] >= LIVELY), GREY, f"other modes, damped over {100 * LIVELY:.0f} %"),
        (growing, RED, "unstable"),
    ]:
        if rows.any():
            load = table["load"][rows]
            axes.vlines(
                load, table["frequency_low"][rows], table["frequency_high"][rows], colour, linewidth=0.7
            )
            axes.plot(load, table["frequency"][rows], ".", color=colour, markersize=3, label=label)
    for name, colour, marker in ("rope_frequency", ORANGE, "s"), ("eigenfrequency", BLUE, "o"):
        if data.site and np.isfinite(values := data.site.values[name]).any():
            load, label = data.site.values["power"] / unit.rated_power, f"{name.replace('_', ' ')} on site"
            axes.plot(load, values, marker, color=colour, markerfacecolor="white", markersize=5, label=label)
    if at := verdict.crossing:
        height = prediction.at_loads("eigenfrequency", np.array([at.load]))[0, 0]
        axes.plot([at.low, at.high], [height, height], "|-", color=RED, zorder=5)
        charts.best_marker(
            axes, at.load, height, f"resonance at {at.load:.3f} ({at.low:.3f} to {at.high:.3f})"
        )
    axes.set(xlabel="load, as a fraction of the rated power", ylabel="frequency [Hz]", ylim=(0, None))
    scaled = {
        "top": (unit.rated_power, "power [MW]"),
        "right": (1 / unit.frequency, "frequency / runner speed"),
    }
    for side, (factor, label) in scaled.items():
        second = axes.secondary_xaxis if side == "top" else axes.secondary_yaxis
        added = second(side, functions=(partial(np.multiply, factor), partial(np.multiply, 1 / factor)))  # type: ignore[arg-type]
        added.set(**{"xlabel" if side == "top" else "ylabel": label})
    charts.legend_below(figure, axes)


def _zone(prediction: Prediction, modes: AllModes, data: RigTests, model: ModelSpec, figure: Figure) -> None:
    axes, plant = figure.subplots(), prediction.plant
    (n_low, n_high), (q_low, q_high) = (port.range or (0, 1) for port in model.inputs[:2])
    corners = np.array([[q, n] for q in (q_low, q_high) for n in (n_low, n_high)])
    points = data.hill.matrix(["q_ed", "n_ed"]) if data.hill else corners
    outline = prediction.outline or Region.hull(corners[:, ::-1])
    mesh = charts.PlotGrid.over(points, lambda at: outline.depth(at[:, ::-1]), 90)
    q_ed, n_ed = mesh.x.ravel(), mesh.y.ravel()
    if data.hill:
        efficiency = plant.efficiency(n_ed, q_ed).reshape(mesh.x.shape)
        levels = charts.hill_levels(efficiency[mesh.depth >= 0])
        charts.iso_lines(axes, mesh, efficiency, levels, filled=True, linewidths=0.5)
    load = plant.load(n_ed, q_ed).reshape(mesh.x.shape)
    charts.iso_lines(axes, mesh, load, colors=BLUE, linestyles="dashed")
    answers = model.reference(n_ed, q_ed, plant.cone_pressure(n_ed, q_ed))
    gap, doubt = gap_and_doubt(np.array(answers[:3]), np.array(answers[3:6]))
    unknown = ~answers[-1] | (answers[3] == 0)
    gap, room = (np.ma.masked_where(unknown, v).reshape(mesh.x.shape) for v in (gap, np.abs(gap) - doubt))
    if room.count() and room.min() < plant.config.margin:
        axes.contourf(mesh.x, mesh.y, room, [room.min() - 1, plant.config.margin], colors=RED, alpha=0.35)
        axes.fill([], [], color=RED, alpha=0.35, label="zone to avoid")
    if gap.count() and gap.min() < 0 < gap.max():
        axes.contour(mesh.x, mesh.y, gap, [0], colors=RED, linewidths=1.8)
        axes.plot([], [], color=RED, linewidth=1.8, label="resonance")
    axes.plot([], [], "--", color=BLUE, linewidth=0.7, label="load")
    axes.axhline(plant.n_ed, color=INK, linewidth=1.2, label=f"head of {plant.unit.head:.4g} m")
    if modes.avoid != prediction.verdict.avoid:
        sweep = prediction.sweeps[0]
        ends = np.interp(modes.avoid, sweep.load, sweep.q_ed).T
        axes.hlines(
            [plant.n_ed] * len(modes.avoid), ends[0], ends[1], RED, linewidth=5, label="zone of all modes"
        )
    charts.measured_points(axes, data.matrix(["q_ed", "n_ed"]), "rig tests")
    axes.set(xlabel="Q_ED", ylabel="n_ED")
    axes.grid(visible=False)
    charts.legend_below(figure, axes, 3)


def _law(axes: Axes, law: Law, swirl: Array) -> None:
    value, half = law.at(swirl)
    band = (value * np.exp(-half), value * np.exp(half)) if law.power else (value - half, value + half)
    axes.fill_between(swirl, *band, color=BLUE, alpha=0.18, linewidth=0)
    axes.plot(swirl, value, color=BLUE)
    axes.plot(law.swirl[law.used], law.values[law.used], ".", color=INK)
    axes.plot(law.swirl[~law.used], law.values[~law.used], "x", color=RED)


def _laws(laws: RigLaws, figure: Figure) -> None:
    grid = figure.subplots(len(laws.cavities), 3, squeeze=False)
    for row, (regime, cavity) in zip(grid, laws.cavities.items(), strict=True):
        swirl = SIGNS[regime] * np.linspace(*cavity.span, 50)
        own = cavity.wave, cavity.viscosity, laws.strouhal if regime == "part_load" else None
        for axes, law, name in zip(row, own, ("wave_number", "viscosity_number", "strouhal"), strict=True):
            axes.set(xlabel="swirl number S", ylabel=SYMBOLS[name], title=in_words(regime))
            if isinstance(law, Law):
                _law(axes, law, swirl)
            elif law is None:
                axes.remove()
            else:
                axes.plot(swirl, cavity.viscosity_at(swirl), "--", color=BLUE)
                axes.set_title(f"{in_words(regime)}, not fitted")


def _spectra(data: RigTests, figure: Figure) -> None:
    picks = np.unique((np.array([0.05, 0.45, 0.95]) * len(data.heard)).astype(int))[::-1]
    row = figure.subplots(1, len(picks), squeeze=False, sharey=True)[0]
    for axes, heard in zip(row, (data.heard[k] for k in picks), strict=True):
        spectra, marks = (
            heard.spectra,
            [data.values[n][heard.row] for n in ("rope_frequency", "eigenfrequency")],
        )
        shown = (spectra.frequency > 0) & (
            spectra.frequency < np.nanmax([1.1 * spectra.speed, 1.3 * marks[1]])
        )
        parts = [
            (spectra.convective, ORANGE, "convective", "rope"),
            (spectra.synchronous, BLUE, "synchronous", "first eigenfrequency"),
        ]
        for (power, colour, label, found), mark in zip(parts, marks, strict=True):
            axes.plot(
                spectra.frequency[shown],
                10 * np.log10(power[shown]),
                color=colour,
                linewidth=0.9,
                label=label,
            )
            axes.axvline(mark, color=colour, linestyle=":", linewidth=1, label=found)
        axes.set(xlabel="frequency [Hz]", title=f"S = {data.values['swirl'][heard.row]:.2f}")
    unit = data.heard[0].unit
    row[0].set_ylabel(labelled("spectral density", f"dB re 1 {unit}²/Hz" if unit else "dB"))
    charts.legend_below(figure, row[0], 4)
