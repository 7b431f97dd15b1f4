"""The verdict in the operator's words, all from the message catalogue."""

import numpy as np

from hydroml.errors import message
from hydroml.physics.waterway import Parameter
from hydroml.report.findings import rounded
from hydroml.studies.waterway.verdict import Verdict

SENTENCES = {
    "loss": "loss_changed",
    "efficiency": "efficiency_changed",
    "torricelli": "torricelli_changed",
    "gain": "sensor_scaled",
    "bias": "sensor_biased",
}
STEPS = {
    "loss": "inspect_conduit",
    "efficiency": "inspect_runner",
    "torricelli": "inspect_vanes",
    "gain": "check_sensor",
    "bias": "check_sensor",
}


def measure(parameter: Parameter) -> tuple[float, str]:
    """The factor and unit in which an engineer gives a change: per cent, points, or the sensor's own."""
    if parameter.kind == "efficiency":
        return 100, message("efficiency_points").text
    return (
        (100 / parameter.normal, "%")
        if parameter.kind != "bias" and parameter.normal
        else (1, parameter.unit)
    )


def amount(parameter: Parameter, change: float, sign: str = "") -> str:
    scale, unit = measure(parameter)
    return f"{sign if change > 0 else ''}{rounded(scale * change)} {unit}"


def sizes_of(verdict: Verdict, hypothesis: int) -> str:
    tracker = verdict.tracker
    changes = tracker.changes_of(hypothesis)
    return ", ".join(
        amount(tracker.waterway.parameters[k], changes[k], "+") for k in tracker.hypotheses.parts[hypothesis]
    )


def _named(verdict: Verdict, hypothesis: int) -> str:
    name, sizes = verdict.tracker.hypotheses.names[hypothesis], sizes_of(verdict, hypothesis)
    return f"{name} ({sizes})" if sizes else name


def statement(verdict: Verdict) -> str:
    tracker, leader = verdict.tracker, verdict.tracker.leader
    if not verdict.fits:
        offsets = tracker.fit.offsets()[:, leader]
        sensor = tracker.waterway.gauges[offsets.argmax()].name
        return message(
            "nothing_fits", closest=_named(verdict, leader), sensor=sensor, times=rounded(offsets.max())
        ).text
    doubt = [message("record_unsettled", count=len(tracker.changes)).text] * tracker.unsettled
    return " ".join([_explanation(verdict), *_if_recent(verdict), *doubt])


def _if_recent(verdict: Verdict) -> list[str]:
    parameters, late = verdict.tracker.waterway.parameters, verdict.tracker.leader and verdict.latecomers
    if not late:
        return []
    names = "; ".join(
        f"{parameters[k].name} ({amount(parameters[k], size, '+')})" for k, size in late.items()
    )
    return [message("if_recent", hypotheses=names).text]


def _explanation(verdict: Verdict) -> str:
    tracker, leader = verdict.tracker, verdict.tracker.leader
    if verdict.tie and not verdict.only_gains_tie:
        names = "; ".join(_named(verdict, k) for k in verdict.tie[:8]) + "; …" * (len(verdict.tie) > 8)
        return message("tie", hypotheses=names).text
    if not leader:
        return _normal(verdict)
    sentences = []
    for k in tracker.hypotheses.parts[leader]:
        parameter, change = tracker.waterway.parameters[k], verdict.changes[k]
        normal = rounded(parameter.normal * (100 if parameter.kind == "efficiency" else 1), 4)
        side, size = (
            message("side_above" if change > 0 else "side_below").text,
            amount(parameter, abs(change)),
        )
        sentences.append(
            message(SENTENCES[parameter.kind], name=parameter.owner, size=size, side=side, normal=normal).text
        )
    if verdict.tie:
        sentences.append(
            message("or_a_gain", hypotheses="; ".join(_named(verdict, k) for k in verdict.tie[1:])).text
        )
    return " ".join(sentences)


def _tested(verdict: Verdict) -> list[int]:
    return sorted({k for part in verdict.tracker.hypotheses.parts for k in part})


def _normal(verdict: Verdict) -> str:
    if verdict.unseen.all():
        return message("cannot_tell").text
    parameters, sentences = verdict.tracker.waterway.parameters, [message("plant_normal").text]
    for kind, key in ("loss", "losses_within"), ("efficiency", "efficiencies_within"):
        seen = [k for k in _tested(verdict) if parameters[k].kind == kind and not verdict.unseen[k]]
        if seen:
            worst = max(seen, key=lambda k: verdict.tolerances[k] / (parameters[k].normal or np.inf))
            sentences.append(message(key, size=amount(parameters[worst], verdict.tolerances[worst])).text)
    return " ".join(sentences)


def consequences(verdict: Verdict) -> list[str]:
    """What the fault costs, and what to do about it."""
    tracker, sentences = verdict.tracker, []
    costs = [verdict.power_loss(k) for k in verdict.tie or [tracker.leader]]
    if verdict.fits and tracker.leader:
        low, high = rounded(min(costs)), rounded(max(costs))
        key = "costs" if low == high else "costs_between"
        sentences.append(
            message(key if np.abs(costs).max() > 1e-9 else "costs_nothing", low=low, high=high).text
        )
        if not verdict.tie or verdict.only_gains_tie:
            parts = [tracker.waterway.parameters[k] for k in tracker.hypotheses.parts[tracker.leader]]
            steps = "; ".join(message(STEPS[own.kind], name=own.owner).text for own in parts)
            name = tracker.hypotheses.names[tracker.leader]
            sentences.append(message("fault_next_step", steps=steps, hypothesis=name).text)
    elif verdict.fits and not verdict.tie and not verdict.unseen.all():
        sentences.append(message("nothing_to_do").text)
    return sentences


def unseen(verdict: Verdict) -> list[str]:
    names = [verdict.tracker.waterway.names[k] for k in _tested(verdict) if verdict.unseen[k]]
    return [message("unseen_faults", names=", ".join(names)).text] * bool(names)


def drifts(verdict: Verdict) -> list[str]:
    if not (found := verdict.drifts) or not any(found.drifts):
        return []
    parameters = [verdict.tracker.waterway.parameters[k] for k in found.parameters]
    each = [
        message("one_drift", name=own.name, size=amount(own, total, "+"), cost=rounded(energy, 3)).text
        for own, total, energy, moves in zip(
            parameters, found.totals, found.energies, found.drifts, strict=True
        )
        if moves
    ]
    return [message("drifts", each="; ".join(each), cost=rounded(found.energies[found.drifts].sum(), 3)).text]
