"""The change of load, and the further sensor, that would settle a tie."""

from collections.abc import Iterable, Iterator

import numpy as np

from hydroml.errors import message
from hydroml.physics.waterway import LEVELS, OUTLET, Gauge
from hydroml.studies.waterway.load_means import LoadMeans
from hydroml.studies.waterway.verdict import VISIBLE, Verdict

SAMPLES = 200  # at the proposed load
PART_LOAD = 0.7
# The noise of a sensor that might be added: in m for a head, and as a share of the reading for the others.
HEAD_NOISE, NOISE = 0.05, 0.005

Option = tuple[str, LoadMeans]


def remedies(verdict: Verdict) -> list[str]:
    """A sentence for each of the two that would help."""
    found = [_best(verdict, _loads(verdict.tracker.load_means)), _best(verdict, _sensors(verdict))]
    return [text for text in found if text] or [message("tie_stays").text]


def _best(verdict: Verdict, options: Iterable[Option]) -> str | None:
    """The first option that tells the most pairs apart."""
    tracker, tie = verdict.tracker, verdict.tie[:8]
    pairs = [(a, b) for k, a in enumerate(tie) for b in tie[k + 1 :]]
    best, most = None, 0
    for text, load_means in options:
        extra = (0, len(load_means.waterway.parameters) - len(verdict.changes))
        information = load_means.information(np.pad(verdict.changes, extra))
        apart = sum(
            information.separation(tracker.changes_of(a), tracker.hypotheses.parts[b], tracker.sizes)
            > VISIBLE
            for a, b in pairs
        )
        if apart > most:
            best, most = text, apart
        if most == len(pairs):
            break
    return best and message("would_settle" if most == len(pairs) else "would_narrow", remedy=best).text


def _loads(load_means: LoadMeans) -> Iterator[Option]:
    """From the last load, the gentlest change first."""
    turbines, now = load_means.waterway.plant.turbines, load_means.loads[-1].state[:-2]
    running = now > 1e-3
    known = np.maximum(load_means.states[:-2].max(axis=1), [t.efficiency.middle[0] for t in turbines])
    for share in PART_LOAD, 0.0:
        for k, turbine in enumerate(turbines):
            flows = now.copy()
            flows[k] = share * now[k] if running[k] else known[k]
            if flows[k] > 1e-3:
                text = message("run_turbine", turbine=turbine.name, discharge=flows[k]).text
                yield text, load_means.with_load(flows, SAMPLES)
            elif running[k]:
                yield message("stop_turbine", turbine=turbine.name).text, load_means.with_load(flows, SAMPLES)
    if running.sum() > 1:
        yield (
            message("stop_turbine", turbine=", ".join(t.name for t in turbines)).text,
            load_means.with_load(0 * now, SAMPLES),
        )


def _sensors(verdict: Verdict) -> Iterator[Option]:
    """The cheapest first."""
    load_means, persistence = verdict.tracker.load_means, float(np.median(verdict.tracker.persistence))
    plant, flows = load_means.waterway.plant, np.maximum(load_means.states[:-2].max(axis=1), 1e-3)
    weight = plant.density * plant.gravity * abs(load_means.states[-2, -1] - load_means.states[-1, -1])
    places = [*LEVELS, *(conduit.name for conduit in (*plant.upstream, *plant.penstocks)), OUTLET]
    gauges = [Gauge("", "head", place, HEAD_NOISE) for place in places]
    for kind, scale in ("power", weight), ("discharge", 1.0):
        gauges += [
            Gauge("", kind, t.name, NOISE * scale * flow)
            for t, flow in zip(plant.turbines, flows, strict=True)
        ]
    gauges += [
        Gauge("", g.kind, g.at, g.noise, scale=g.scale)
        for g in load_means.waterway.gauges
        if g.kind == "opening"
    ]
    for gauge in gauges:
        text = message("new_sensor", kind=gauge.kind, place=gauge.at).text
        yield text, load_means.with_gauge(gauge, persistence)
