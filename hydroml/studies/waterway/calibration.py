"""New normal values: all of them from a healthy log, or those of one confirmed hypothesis."""

from itertools import compress

import numpy as np
from scipy.optimize import least_squares

from hydroml.arrays import Array
from hydroml.errors import InputError
from hydroml.intake.dataset import Dataset
from hydroml.journal import note, unheard
from hydroml.studies.waterway import diagnose
from hydroml.studies.waterway.config import NORMAL, WaterwayConfig, is_possible
from hydroml.studies.waterway.first_guess import AT_REST
from hydroml.studies.waterway.load_means import Information, LoadMeans
from hydroml.studies.waterway.model import waterway_of
from hydroml.studies.waterway.tracker import Tracker

OFFSET = 3.5  # standard deviations, from which a sensor is given an offset
SHOWN = 0.05  # of its first uncertainty, to which the log must narrow a parameter
LOOSE = 10  # the study file's values are first guesses, so many times as uncertain as a fault is large
LEAST_EFFICIENCY = 0.4  # at the best point
# In multiples of a sensor's noise: a clear reading, a misfit worth telling, and a gross one.
CLEAR, MISFIT, GROSS = 10, 0.5, 3

Values = dict[str, dict[str, float | str]]


def accepted(config: WaterwayConfig, data: Dataset, hypothesis: str) -> Values:
    """Where the hypothesis puts its parameters."""
    try:
        if not config.parts(hypothesis):
            config.parameter(hypothesis)
    except ValueError as error:
        raise InputError("bad_value", file=config.name, key="the hypothesis", cause=error) from None
    diagnosis = diagnose(config.model_copy(update={"hypotheses": [hypothesis]}), data)
    tracker = diagnosis.tracker
    part = list(tracker.hypotheses.parts[1])
    changes, deviations = tracker.changes_of(1)[part], tracker.deviations()[:, 1]
    if not tracker.fit.fits(tracker.persistence)[1] or (np.abs(changes) < 2 * deviations).all():
        raise InputError("does_not_explain", file=data.label, hypothesis=hypothesis)
    return _values(tracker, part, changes, deviations)


def calibrated(config: WaterwayConfig, data: Dataset) -> Values:
    """Every loss, efficiency and Torricelli constant that the log shows, and the offsets that it needs."""
    config = config.model_copy(update={"hypotheses": [NORMAL]})
    with unheard():
        stated = waterway_of(config).normal
        # The first round mends the guesses, so that the second weighs and sorts the samples rightly.
        rough = _fitted(_whole(config, data), data)
    start = config.normal | {name: float(value["value"]) for name, value in rough.items()}
    tracker = _whole(config.model_copy(update={"normal": start}), data)
    values = _fitted(tracker, data, stated - tracker.waterway.normal)
    return {
        name: value | {"was": float(stated[tracker.waterway.names.index(name)])}
        for name, value in values.items()
    }


def _whole(config: WaterwayConfig, data: Dataset) -> Tracker:
    tracker = diagnose(config, data, calibrating=True).tracker
    if tracker.absurd.max() > 0.1 * tracker.count:
        taken = np.abs(tracker.load_means.states[:-2].sum(axis=0)).max()
        brooks = np.median(tracker.load_means.inflows, axis=1)
        for section, inflow in zip(config.plant.tunnel, brooks, strict=False):
            if abs(inflow) > 3 * taken > 0:
                raise InputError("inflow_too_large", file=data.label, section=section.name, inflow=inflow)
        raise InputError(
            "absurd_readings", file=data.label, sensor=tracker.waterway.gauges[tracker.absurd.argmax()].name
        )
    return tracker


def _check_scale(tracker: Tracker, data: Dataset, values: Array, misfit: float) -> None:
    """A fit can hide a sensor in a wrong unit behind values that no plant has."""
    waterway, gauges = tracker.waterway, tracker.waterway.gauges
    largest = np.nan_to_num(np.abs(data.matrix(tracker.config.sensors))).max(axis=0)
    flowing = np.array([gauge.kind in ("discharge", "power", "winter_kennedy") for gauge in gauges])
    loud = {g.at for g, top in compress(zip(gauges, largest, strict=True), flowing) if top > CLEAR * g.noise}
    for gauge, top in compress(zip(gauges, largest, strict=True), flowing):
        contradicted = misfit > MISFIT and gauge.at in loud if loud else misfit > GROSS
        if 0 < top < AT_REST * gauge.noise and contradicted:
            raise InputError(
                "reads_nothing", file=data.label, sensor=gauge.name, largest=top, unit=gauge.unit
            )
    # A head may count from another datum, so its offset alone proves nothing.
    pressures = np.array([sensor.measures == "pressure" for sensor in tracker.config.sensors.values()])
    biases = np.abs(values[-len(gauges) :]) * (flowing | (pressures & (misfit > MISFIT)))
    shares = biases / np.maximum(largest, CLEAR * waterway.noise)
    efficiencies = np.where([p.kind == "efficiency" for p in waterway.parameters], values, np.inf)
    if shares.max() > 2:
        worst, suspects = int(shares.argmax()) - len(gauges), [gauges[shares.argmax()]]
    elif efficiencies.min() < LEAST_EFFICIENCY:
        worst = int(efficiencies.argmin())
        turbine = waterway.parameters[worst].owner
        suspects = [g for g in compress(gauges, flowing) if g.at == turbine or g.kind == "discharge"]
    else:
        return
    named = " or ".join(f'"{gauge.name}" (taken as {gauge.unit})' for gauge in suspects)
    raise InputError(
        "wrong_scale", file=data.label, name=waterway.names[worst], value=values[worst], sensors=named
    )


def _fitted(tracker: Tracker, data: Dataset, stated: Array | None = None) -> Values:
    """`stated` is the change that leads back to the study file's values."""
    waterway, load_means, label = tracker.waterway, tracker.load_means, data.label
    final = stated is not None
    stated = np.zeros(len(tracker.sizes)) if stated is None else stated
    sizes, gauges = LOOSE * tracker.sizes, len(waterway.gauges)
    # A sensor's gain is left as it is: the efficiencies and losses would stand in for it.
    free = [k for k, own in enumerate(waterway.parameters) if own.kind not in ("gain", "bias")]
    offsets = list(range(len(sizes) - gauges, len(sizes)))
    while True:
        states, changes = _solve(load_means, free, stated, sizes)
        information = load_means.information(changes, states)
        information = Information(information.matrix, information.vector - information.matrix @ stated)
        trials = [information.estimate([*free, k], sizes) for k in offsets]
        # An offset that the other parameters could stand in for is left to them.
        scores = [
            abs(change[-1]) / deviation[-1] * (deviation[-1] < SHOWN * sizes[k])
            for k, (change, deviation) in zip(offsets, trials, strict=True)
        ]
        if not offsets or max(scores) < OFFSET:
            break
        free.append(offsets.pop(int(np.argmax(scores))))
    residual = load_means.misfit(states, changes)[0][: gauges * len(load_means.loads)].reshape(gauges, -1)
    weights = np.column_stack([load.weights for load in load_means.loads])
    excess = np.where(np.abs(residual) > 5, np.abs(residual) / np.sqrt(np.maximum(weights, 1e-300)), 0)
    excess = excess.max(axis=1) / waterway.noise
    _check_scale(tracker, data, waterway.normal + changes, excess.max())
    if final and excess.max() > GROSS:
        raise InputError(
            "gross_misfit", file=label, sensor=waterway.gauges[excess.argmax()].name, times=excess.max()
        )
    if excess.max() > MISFIT:
        note(
            "calibration_misfit", file=label, sensor=waterway.gauges[excess.argmax()].name, times=excess.max()
        )
    deviations = information.estimate(free, sizes)[1]
    alone = np.array([information.estimate([k], sizes)[1][0] for k in free])
    seen = alone < SHOWN * sizes[free]
    part = [k for k, is_seen in zip(free, seen, strict=True) if is_seen]
    if not part:
        raise InputError("nothing_to_calibrate", file=label)
    if kept := [waterway.names[k] for k in free if k not in part]:
        note("not_calibrated", file=label, names=", ".join(kept))
    if shared := [
        waterway.names[k]
        for k, wide in zip(free, deviations, strict=True)
        if k in part and wide > SHOWN * sizes[k]
    ]:
        note("calibrated_together", file=label, names=", ".join(shared))
    if offset := [waterway.parameters[k].owner for k in part if waterway.parameters[k].kind == "bias"]:
        note("offsets_found", file=label, sensors=", ".join(offset))
    return _values(tracker, part, changes[part], deviations[seen])


def _solve(load_means: LoadMeans, free: list[int], stated: Array, sizes: Array) -> tuple[Array, Array]:
    """Least squares over the states of all loads and the free parameters, which stay physical."""
    waterway, shape = load_means.waterway, load_means.states.shape
    count, normal = load_means.states.size, waterway.normal[free]
    kinds = np.array([waterway.parameters[k].kind for k in free])
    low = np.where(kinds == "bias", -np.inf, np.where(kinds == "loss", 0, 1e-9) - normal)
    high = np.where(kinds == "efficiency", 1 - normal, np.inf)

    def unpacked(unknowns: Array) -> tuple[Array, Array]:
        changes = stated.copy()
        changes[free] = unknowns[count:]
        return unknowns[:count].reshape(shape), changes

    def residuals(unknowns: Array) -> Array:
        pull = (stated[free] - unknowns[count:]) / sizes[free]
        return np.concatenate([load_means.misfit(*unpacked(unknowns))[0], pull])

    def jacobian(unknowns: Array) -> Array:
        _, by_state, by_parameter = load_means.misfit(*unpacked(unknowns))
        return -np.block(
            [[by_state, by_parameter[:, free]], [np.zeros((len(free), count)), np.diag(1 / sizes[free])]]
        )

    start = np.append(load_means.states, np.zeros(len(free)))
    bounds = np.append(np.full(count, -np.inf), low), np.append(np.full(count, np.inf), high)
    return unpacked(
        least_squares(residuals, start, jacobian, bounds, x_scale="jac", xtol=1e-12, max_nfev=200).x
    )


def _values(tracker: Tracker, part: list[int], changes: Array, deviations: Array) -> Values:
    values: Values = {}
    for k, change, deviation in zip(part, changes, deviations, strict=False):
        parameter = tracker.waterway.parameters[k]
        value = float(f"{parameter.normal + change:.6g}")
        if not is_possible(parameter.name, value):
            raise InputError("impossible_value", name=parameter.name, value=value)
        values[parameter.name] = {
            "value": value,
            "std": float(deviation),
            "was": parameter.normal,
            "unit": parameter.unit,
        }
    return values
