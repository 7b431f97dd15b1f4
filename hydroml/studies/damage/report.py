"""Compares the candidates, runs the factor analysis, and says what they found."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from hydroml.errors import Message, message, quoted
from hydroml.journal import note
from hydroml.learners.reduction.factors import Factors
from hydroml.report.findings import Findings, rounded
from hydroml.report.parts import Listing, after_number, labelled
from hydroml.selection.leaderboard import Leaderboard
from hydroml.selection.winner import Selection
from hydroml.studies.contract import ModelSpec, Outcome, Port, interval_ports
from hydroml.studies.damage import paper
from hydroml.studies.damage.candidates import levels_for
from hydroml.studies.damage.config import AGE, CNN, CONSTANT, LEVEL, OUTPUTS, DamageConfig
from hydroml.studies.damage.data import Histories
from hydroml.studies.damage.metrics import measures
from hydroml.studies.damage.model import DamageModel, WaveformDamageModel
from hydroml.studies.damage.paper import Compared
from hydroml.studies.damage.plots import DamagePlots
from hydroml.studies.damage.scoring import WARNING, out_of_fold_record
from hydroml.studies.damage.selection import Answers, DamageProblem, DamageResult
from hydroml.studies.waveforms.spec import Signals

FEW_LIVES = 4
MOST_TOLD = 5  # machines that still run, in the findings


def _model(
    config: DamageConfig, problem: DamageProblem, adi_model: DamageModel, suffix: str = ""
) -> ModelSpec:
    """The main model takes a waveform if there were recordings, and else whatever its candidate reads."""
    data, name = problem.data, adi_model.regressor.name
    unit, of_spectrum = data.units["age"], name == CNN
    card: dict[str, Any] = {
        "columns": config.columns.model_dump(exclude_unset=True),
        "time_unit": data.time_unit,
        "missing": config.data[0].missing,
        "usual_life": problem.training_fold(np.ones(len(data), dtype=bool)).lives.usual,
        "candidate": name,
    }
    if data.spectra or config.bands or config.channels:
        card["signals"] = config.model_dump(mode="json", include=set(Signals.model_fields))
    card |= {"plan": data.plan.as_card()} if data.plan else {}
    module: DamageModel | WaveformDamageModel = adi_model
    if data.plan and not suffix:
        module, examples = WaveformDamageModel(adi_model, data.plan, of_spectrum), [np.array(data.waveforms)]
        units, takes = set(data.plan.units), "waveform"
        ports = [Port(takes, units.pop() if len(units) == 1 else None)]
    elif of_spectrum and data.spectra:
        takes, examples, ports = "spectrum", [data.spectra.bins], [Port("spectrum")]
        card["axis"] = asdict(data.spectra.axis)
    else:
        takes, examples = "indicators", [data.values[name] for name in data.names]
        ports = [Port.of(data, name) for name in data.names]
    ages = data.age[np.linspace(0, len(data) - 1, len(examples[0])).astype(int)]
    return ModelSpec(
        module,
        inputs=[*ports, Port("age", unit, range=(0.0, float(data.age.max())), default=np.nan)],
        outputs=[
            *interval_ports(Port("adi", range=(0.0, 1.0))),
            *interval_ports(Port("remaining_life", unit, needs="age")),
            Port("in_domain"),
        ],
        # Every other example is without its age.
        examples=[*examples, np.where(np.arange(len(ages)) % 2, np.nan, ages)],
        reference=module.reference,
        suffix=suffix,
        card=card | {"takes": takes},
        tolerance=1e-3 if of_spectrum else 1e-6,
    )


def _shown(data: Histories, result: DamageResult, adi_model: DamageModel) -> tuple[Answers, Answers]:
    """Held out for a machine that has failed, and by the final model for one that still runs."""
    levels = levels_for(result.fit.name, data)
    alone, aged = (
        {
            name: np.where(data.failed, held_out[name], final)
            for name, final in zip(OUTPUTS, adi_model.reference(levels, age), strict=False)
        }
        for held_out, age in zip(
            (result.alone, result.aged), (np.full(len(data), np.nan), data.age), strict=True
        )
    )
    return alone, aged


def _running(data: Histories, aged: Answers) -> list[dict[str, Any]]:
    """At each machine's latest visit, as the mean over its samples; the shortest remaining life first."""
    found = []
    for name, rows in data.machines(~data.failed).items():
        latest = rows[data.age[rows] == data.age[rows[-1]]]
        means = {key: float(aged[key][latest].mean()) for key in OUTPUTS}
        found.append({"machine": name, "age": float(data.age[latest[0]])} | means)
    return sorted(found, key=lambda machine: machine["remaining_life"])


def _warn(data: Histories, selection: Selection[DamageResult]) -> None:
    if selection.problem.split.forward:
        note("one_life")
    else:
        if (lives := len(data.machines(data.failed))) < FEW_LIVES:
            note("few_lives", count=lives)
        # Not for a single life, where the age baseline knows how that life ends.
        selection.warn_of_baselines([AGE], "adi with the age", selection.best.metrics["rmse_with_age"])
    selection.warn_if_weak([LEVEL, CONSTANT])


def _of_factors(data: Histories, results: dict[str, Any]) -> list[Message]:
    dropped = [name for name in data.names if name not in results["kept"]]
    found = [
        message(
            "factors_found",
            count=results["factors"],
            share=100 * results["variance_explained"],
            kept=len(results["kept"]),
            total=len(data.names),
            dropped=quoted(dropped, 8) or "none",
        )
    ]
    adequacy = results["adequacy"]
    return [*found, message("factors_adequate", **adequacy) if adequacy else message("adequacy_unknown")]


def _time_left(time: float) -> str:
    """Rounded down to two digits, since a plan should not be late."""
    step = 10 ** (np.floor(np.log10(time)) - 1) if time > 0 else 1
    return rounded(time // step * step)


def _advice(
    data: Histories, selection: Selection[DamageResult], running: list[dict[str, Any]]
) -> list[Message]:
    """What a planner should do, after any reason not to plan on the remaining life at all."""
    ours, constant = (selection.results[name].metrics["phm_score"] for name in (selection.winner, CONSTANT))
    # In a single life the baseline knows how that life ends, and another warning says to plan nothing on it.
    poor = ours < constant and not selection.problem.split.forward
    found, (size, unit) = [message("life_below_constant", ours=ours, constant=constant)] * poor, data.readable
    if poor:
        note("life_unreliable")
    for machine in running[:MOST_TOLD]:
        times = {k: _time_left(v / size) for k, v in machine.items() if k.startswith("remaining")}
        times["age"] = rounded(machine["age"] / size, 3)
        urgent = machine["adi"] >= WARNING or not machine["remaining_life_low"] > 0
        step = message("plan_now" if urgent else "plan_by", **machine | times, unit=after_number(unit))
        state = message("still_running", **machine | times, unit=after_number(unit))
        found.append(replace(step, text=f"{step.text} {state.text}"))
    return found + [message("plan_with_predict", adi=WARNING)] * (not running)


def _findings(
    data: Histories, selection: Selection[DamageResult], results: dict[str, Any], compared: Compared | None
) -> Findings:
    winner, errors = selection.winner, selection.scores
    ours, lives = selection.best.metrics, len(data.machines(data.failed))
    rival = min((name for name in (CONSTANT, LEVEL) if name in errors), key=lambda name: errors[name].overall)
    scores = {key: 100 * value if "coverage" in key else value for key, value in ours.items()}
    how = (
        message("forward_in_time")
        if selection.problem.split.forward
        else message("on_unseen_machines", count=lives)
    )
    found = [
        message(
            "damage_found",
            winner=winner,
            how=how.text,
            rival=rival,
            theirs=errors[rival].overall,
            **scores,
        ),
        message(
            "life_found",
            **scores,
            within=100 * ours["alpha_lambda"],
            age=errors[AGE].overall,
        ),
    ]
    found += _of_factors(data, results)
    if compared:
        means = ", ".join(f"{name} {compared.mean(name):.3f}" for name in compared.sets)
        best = min(compared.errors, key=lambda point: compared.errors[point][paper.CHOSEN].mean())
        scatter = np.mean([own.std() for sets in compared.errors.values() for own in sets.values()])
        found.append(
            message("sets_compared", machine=compared.machine, errors=means, point=best, scatter=scatter)
        )
        if data.spectra and paper.HARMONICS not in compared.sets:
            found.append(message("harmonics_need_speed"))
    return Findings(_advice(data, selection, results["running"]), found)


def _listings(data: Histories, winner: DamageResult, aged: Answers, results: dict[str, Any]) -> list[Listing]:
    size, unit = data.readable

    def readable(row: dict[str, Any]) -> dict[str, Any]:
        timed = {key for key in row if key in ("age", "life") or key.startswith("remaining")}
        return {labelled(k, unit) if k in timed else k: v / size if k in timed else v for k, v in row.items()}

    errors, points = (winner.alone["adi"] - data.adi) ** 2, data.values["point"]
    by_point = [
        {"point": point, "rmse": float(np.sqrt(errors[rows].mean()))}
        for point in sorted(set(points) - {""})
        if (rows := np.isfinite(errors) & (points == point)).any()
    ]
    loadings = [
        {"indicator": name}
        | {f"F{k + 1}": value for k, value in enumerate(row)}
        | {"length": float(np.linalg.norm(row)), "kept": name in results["kept"]}
        for name, row in results["loadings"].items()
    ]
    sets = [{"point": point} | errors for point, errors in results["comparison"].items()]
    samples = (
        {key: data.values[key] for key in ("machine", "point", "age")} | {"true_adi": data.adi} | dict(aged)
    )
    return [
        *Listing.of_rows(
            "running",
            "The machines that still run. adi is the damage index, and _low to _high is a 95 % interval.",
            list(map(readable, results["running"])),
            leads=True,
        ),
        *Listing.of_rows(
            "lives",
            "The scores for each life that has ended, by a model that had not seen it.",
            list(map(readable, results["lives"])),
        ),
        *Listing.of_rows("points", "The winner's held-out error at each measuring point.", by_point),
        *Listing.of_rows(
            "loadings",
            "How strongly each indicator belongs to each factor: its loadings after the varimax rotation. "
            "An indicator is kept if the vector of its loadings is long enough.",
            loadings,
        ),
        *Listing.of_rows(
            "indicator-sets",
            "The mean RMSE of each set of indicators, with one sample at a time left out of one life.",
            sets,
        ),
        Listing(
            "samples", "Each sample, with its age given.", {k: v.tolist() for k, v in samples.items()}, False
        ),
    ]


def outcome(config: DamageConfig, data: Histories) -> Outcome:
    problem = DamageProblem(config, data)
    selection, compared = problem.select(config), paper.compare(config, data)
    _warn(data, selection)
    winner, adi_model = selection.best, problem.model(selection.best)
    models = [_model(config, problem, adi_model)]
    if selection.winner != CNN:
        models.append(_model(config, problem, adi_model, "-indicators"))
    elif companion := selection.winner_among(name for name in selection.results if name != CNN):
        models.append(_model(config, problem, problem.model(selection.results[companion]), "-indicators"))
    else:
        note("no_companion")
    factors, answers = Factors.of(data.indicators, config.factors.count), _shown(data, winner, adi_model)
    kept, adequacy = factors.kept(config.factors.shortest_loading), factors.adequacy()
    results = {
        "loadings": dict(zip(data.names, factors.loadings.tolist(), strict=True)),
        "kept": [name for name, is_kept in zip(data.names, kept, strict=True) if is_kept],
        "factors": factors.count,
        "eigenvalues": factors.eigenvalues.tolist(),
        "variance_explained": float(factors.eigenvalues[: factors.count].sum() / factors.eigenvalues.sum()),
        "adequacy": adequacy and asdict(adequacy),
        "validation": "forward in time" if problem.split.forward else "unseen machines",
        "lives": [
            {"machine": name, "life": float(data.life[rows[0]])}
            | measures(
                data.machine, data.age, data.life, rows[problem.split.scored[rows]], winner.alone, winner.aged
            )
            for name, rows in data.machines(data.failed).items()
        ],
        "use_of_age": adi_model.life.way,
        "running": _running(data, answers[1]),
        "comparison": {
            point: {name: float(errors.mean()) for name, errors in sets.items()}
            for point, sets in (compared.errors if compared else {}).items()
        },
    }
    return Outcome(
        leaderboard=Leaderboard.of([selection], data.rows),
        models=models,
        results=results,
        findings=_findings(data, selection, results, compared),
        plots=DamagePlots(data, selection, answers, factors, kept, compared).of_study(),
        listings=_listings(data, winner, answers[1], results),
        record=out_of_fold_record(data, winner.alone["adi"], problem.split.folds),
    )
