"""From the rig's tests to the prototype's resonance, and what is said of it."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from hydroml.errors import message
from hydroml.intake.dataset import Dataset
from hydroml.report.findings import Findings, between, rounded
from hydroml.report.parts import Listing, labelled
from hydroml.selection.leaderboard import Leaderboard
from hydroml.studies.contract import Outcome
from hydroml.studies.load_zones import zone_rows, zones_card, zones_listing
from hydroml.studies.resonance.config import ResonanceConfig
from hydroml.studies.resonance.data import RigTests
from hydroml.studies.resonance.model import StandIn, model_of
from hydroml.studies.resonance.plant import gap_and_doubt
from hydroml.studies.resonance.plots import study_plots
from hydroml.studies.resonance.prediction import AllModes, Prediction
from hydroml.studies.resonance.rig import SYMBOLS
from hydroml.studies.resonance.scoring import out_of_fold_record
from hydroml.studies.resonance.zones import load_zone

FREQUENCIES = "rope_frequency", "eigenfrequency"
ENDS = "", "_low", "_high"


def outcome(config: ResonanceConfig, data: RigTests) -> Outcome:
    prediction = Prediction.of(config, data)
    plant, modes = prediction.plant, AllModes.of(prediction)
    stand_ins = [
        StandIn.of(plant, sweep, data.values["n_ed"], mode)
        for sweep in prediction.sweeps
        for mode in range(1 + len(sweep.others))
    ]
    model, surfaces = model_of(plant, stand_ins), [stand_in.surface for stand_in in stand_ins]
    for surface in surfaces:
        surface.selection.warn_if_weak()
    zones = [load_zone(plant, model)]
    results: dict[str, Any] = {
        "resonance": _resonance(prediction),
        "avoid": [list(zone) for zone in modes.avoid],
        "load_zones": zone_rows(zones),
        "full_load": _full_load(prediction),
        "modes": modes.modal.records(),
        "modes_at_load": modes.load,
        "stable": bool((modes.table["damping"] >= 0).all()),
        "laws": plant.laws.summary(),
        "surrogate_error": max(stand_in.error for stand_in in stand_ins),
    } | ({"site": _site(prediction, data.site)} if data.site else {})
    crossing = prediction.verdict.crossing
    return Outcome(
        leaderboard=Leaderboard.of([surface.selection for surface in surfaces], None),
        models=[replace(model, card={**model.card, **zones_card(zones)})],
        results=results,
        findings=_findings(prediction, results, surfaces[0].winner),
        plots=[
            *study_plots(prediction, modes, data, model),
            *modes.modal.plots(f" at {modes.load:.2f} of rated power"),
        ],
        listings=[
            *zones_listing(zones),
            *_listings(prediction, modes, data, results["laws"]),
            *modes.modal.listings(),
        ],
        metrics={"surrogate_error": results["surrogate_error"]}
        | ({"resonant_load": crossing.load} if crossing else {}),
        record=out_of_fold_record(data, plant.laws),
    )


def _resonance(prediction: Prediction) -> dict[str, float] | None:
    if not (crossing := prediction.verdict.crossing):
        return None
    sweep = prediction.verdict.sweep
    there = {
        "frequency": sweep.eigenfrequency[0],
        "damping": sweep.damping,
        "q_ed": sweep.q_ed,
        "swirl": sweep.swirl,
    }
    found = {name: float(sweep.between(values, crossing.load)) for name, values in there.items()}
    return asdict(crossing) | {"power": crossing.load * prediction.plant.unit.rated_power} | found


def _full_load(prediction: Prediction) -> dict[str, float] | None:
    """At the highest load tested, where a surge is likeliest."""
    if len(prediction.sweeps) == 1:
        return None
    sweep = prediction.sweeps[1]
    band = dict(zip(("frequency", "low", "high"), sweep.eigenfrequency[:, -1].tolist(), strict=True))
    return {"load": float(sweep.load[-1])} | band


def _site(prediction: Prediction, site: Dataset) -> dict[str, Any]:
    load = site.values["power"] / prediction.plant.unit.rated_power
    measured = np.array([site.values[name] for name in FREQUENCIES])
    value, low, high = np.stack([prediction.at_loads(name, load) for name in FREQUENCIES], axis=1)
    compared = np.isfinite(measured) & (value > 0)
    both = np.isfinite(measured).all(axis=0)
    load, gap = load[both], np.diff(measured[:, both], axis=0)[0]
    crossings = [
        load[k] - gap[k] * (load[k + 1] - load[k]) / (gap[k + 1] - gap[k])
        for k in np.flatnonzero(np.diff(gap > 0))
    ]
    return {
        "compared": int(compared.sum()),
        "inside": int((compared & (measured >= low) & (measured <= high)).sum()),
        "largest_error": float(np.abs(value / measured - 1)[compared].max()) if compared.any() else None,
        "resonant_load": float(np.median(crossings)) if crossings else None,
    }


def _findings(prediction: Prediction, results: dict[str, Any], winner: str) -> Findings:
    rated, load = prediction.plant.unit.rated_power, prediction.sweeps[0].load

    def loads(low: float, high: float) -> str:
        return message("load_range", powers=between(low * rated, high * rated, "MW"), low=low, high=high).text

    reliability = []
    if at := results["resonance"]:
        answer = [message("resonant_load", **at | {"power": rounded(at["power"], 3)})]
        reliability.append(message("resonance_interval", loads=loads(at["low"], at["high"])))
    else:
        closest, margin = prediction.verdict.closest
        power = rounded(closest * rated, 3)
        answer = [message("no_resonance", loads=loads(load[0], load[-1]), power=power, margin=100 * margin)]
    answer += [message("zone_to_avoid", loads=loads(low, high)) for low, high in results["avoid"]]
    answer += [message("no_zone_to_avoid")] * (not results["avoid"])
    if surge := results["full_load"]:
        answer.append(message("surge_frequency", **surge, power=rounded(surge["load"] * rated, 3)))
    if site := results.get("site"):
        reliability.append(message("site_compared", **site))
        if site["resonant_load"]:
            reliability.append(message("site_resonance", power=rounded(site["resonant_load"] * rated, 3)))
    reliability.append(message("surrogate_fit", winner=winner, error=100 * results["surrogate_error"]))
    return Findings(answer, reliability)


def _listings(prediction: Prediction, modes: AllModes, data: RigTests, laws: dict[str, Any]) -> list[Listing]:
    rated, parts = prediction.plant.unit.rated_power, []
    for sweep in prediction.sweeps:
        parts.append(
            {"load": sweep.load, "power [MW]": sweep.load * rated, "q_ed": sweep.q_ed, "swirl": sweep.swirl}
            | {"cone_pressure [Pa]": sweep.cone_pressure}
            | {"wave_speed [m/s]": np.array([flow.wave_speed for flow in sweep.flows[0]])}
            | {"bulk_viscosity [Pa s]": np.array([flow.bulk_viscosity for flow in sweep.flows[0]])}
            | {
                f"{name}{end} [Hz]": getattr(sweep, name)[k]
                for name in FREQUENCIES
                for k, end in enumerate(ENDS)
            }
            | {
                "damping": sweep.damping,
                "margin": np.abs(gap_and_doubt(sweep.eigenfrequency, sweep.rope_frequency)[0]),
            }
        )
    against_load = {key: np.concatenate([part[key] for part in parts]).tolist() for key in parts[0]}
    units = data.units | {"wave_speed": "m/s", "bulk_viscosity": "Pa s"}
    tests = {
        labelled(n, units.get(n)): v.tolist()
        for n, v in (data.values | prediction.plant.laws.numbers).items()
    }
    heard = {one.row: one for one in data.heard}
    for part in ("synchronous", "convective") if heard else ():
        tests[f"{part} RMS"] = [getattr(heard.get(row), part, None) for row in range(len(data))]
    rows = [
        (regime, name, law) for regime, own in laws.items() for name, law in own.items() if name in SYMBOLS
    ]
    table: dict[str, list[Any]] = {
        "regime": [regime.replace("_", " ") for regime, _, _ in rows],
        "law": [f"{SYMBOLS[name]} = {_formula(law)}" for _, name, law in rows],
    } | {key: [law.get(key) for _, _, law in rows] for key in ("scatter", "coverage", "tests")}
    caption = (
        "The laws fitted to the rig's tests. The scatter is a standard deviation, and is relative for "
        "a power law. The coverage is the share of left-out tests that lie inside the 95 % band."
    )
    return [
        Listing("laws", caption, table),
        Listing("against-load", "The prototype at its head.", against_load, shown=False),
        Listing(
            "modes-against-load", "Every mode.", {k: v.tolist() for k, v in modes.table.items()}, shown=False
        ),
        Listing("rig-tests", "What was read from each test, and identified.", tests, shown=False),
    ]


def _formula(law: dict[str, float]) -> str:
    if "slope" in law:
        return f"{law['intercept']:.4g} {'−+'[law['slope'] >= 0]} {abs(law['slope']):.4g} S"
    return f"{law['factor']:.4g} |S|^{law['exponent']:.3g}"
