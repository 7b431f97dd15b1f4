"""A diagnosis in progress. A file and a stream go through the same steps, one sample at a time."""

from typing import Any

import numpy as np

from hydroml.arrays import Array
from hydroml.errors import InputError, message
from hydroml.intake.steady import FLAWS, Sample, SteadySamples
from hydroml.intake.times.clock import Clock
from hydroml.journal import note
from hydroml.physics.waterway import Waterway
from hydroml.report.findings import Findings
from hydroml.report.parts import shown
from hydroml.studies.waterway import sentences
from hydroml.studies.waterway.config import WaterwayConfig
from hydroml.studies.waterway.model import channels_of, constant_inflows
from hydroml.studies.waterway.remedies import remedies
from hydroml.studies.waterway.tracker import Thinned, Tracker
from hydroml.studies.waterway.verdict import Verdict

FLAW_NOTES = dict(
    zip(FLAWS, ("readings_missing", "readings_outside", "readings_spiked", "sensor_frozen"), strict=True)
)


class Diagnosis:
    def __init__(
        self,
        config: WaterwayConfig,
        waterway: Waterway,
        label: str,
        clock: Clock | None = None,
        calibrating: bool = False,
    ) -> None:
        self.config, self.waterway, self.label, self.clock = config, waterway, label, clock or Clock()
        self.steady = SteadySamples(channels_of(config), config.steady_time)
        self.tracker = Tracker(config, waterway, calibrating)
        self.readings: Thinned[Sample] = Thinned(2000)
        self._inflows = constant_inflows(config)
        self._held_inflows = np.zeros(len(self._inflows), dtype=int)
        self._verdict: Verdict | None = None

    def push(self, time: float, values: Array, inflows: Array) -> None:
        """`values` in the sensors' units; `inflows` in m³/s, where one that is NaN keeps its last value."""
        known = np.abs(inflows) < 1e6
        self._held_inflows += ~known
        self._inflows = np.where(known, inflows, self._inflows)
        if self.readings.is_due():
            self.readings.items.append(Sample(time, values, self._inflows))
        self._take(self.steady.push(time, values, self._inflows))

    def close(self) -> None:
        """Takes the last samples, and tells what was left out. Raises if nothing was steady."""
        self._take(self.steady.close())
        steady, file = self.steady, self.label
        for k, gauge in enumerate(self.waterway.gauges):
            for flaw, key in FLAW_NOTES.items():
                if count := steady.flaws[flaw][k]:
                    note(key, file=file, sensor=gauge.name, count=count)
            if count := self.tracker.off_chart[k]:
                note("off_chart", file=file, sensor=gauge.name, count=count, turbine=gauge.at)
            # The scatter of a short record is itself uncertain.
            if steady.scatter[k] > gauge.noise * max(1.5, 1 + 8 / max(steady.count, 1) ** 0.5):
                note(
                    "noise_understated",
                    file=file,
                    sensor=gauge.name,
                    seen=steady.scatter[k],
                    stated=gauge.noise,
                )
        for section, count in zip(self.config.plant.tunnel, self._held_inflows, strict=False):
            if count:
                note("readings_missing", file=file, sensor=section.inflow.column, count=count)
        if not steady.passed and not steady.unsteady.any():
            raise InputError("too_few_samples", file=file, count=steady.count)
        if not steady.passed:
            sensor = self.waterway.gauges[steady.unsteady.argmax()].name
            raise InputError("never_steady", file=file, count=steady.count, sensor=sensor)
        if steady.count > steady.passed:
            note("transients", file=file, count=steady.count - steady.passed, total=steady.count)
        if slow := [
            g.name for g, p in zip(self.waterway.gauges, self.tracker.persistence, strict=True) if p >= 5
        ]:
            note("slow_noise", file=file, sensors=", ".join(slow))

    def _take(self, samples: list[Sample]) -> None:
        for sample in samples:
            self.tracker.take(sample)
            self._verdict = None

    @property
    def verdict(self) -> Verdict:
        """Only once a sample has proved steady."""
        self._verdict = self._verdict or Verdict(self.tracker)
        return self._verdict

    def ranking(self) -> list[dict[str, Any]]:
        """`estimate`, `std` and `unit` are single values for one fault, and go by parameter for several."""
        tracker, verdict, parameters = self.tracker, self.verdict, self.waterway.parameters
        estimates, deviations = tracker.bank.state[self.waterway.states :], tracker.deviations()
        fits, rows = tracker.fit.fits(tracker.persistence), []
        for k in verdict.order:
            own = [parameters[j] for j in tracker.hypotheses.parts[k]]
            columns = {
                "estimate": estimates[:, k].tolist(),
                "std": deviations[:, k].tolist(),
                "unit": [p.unit for p in own],
            }
            row = {"hypothesis": tracker.hypotheses.names[k], "probability": float(verdict.stated[k])}
            for key, values in columns.items():
                by_name = dict(zip((p.name for p in own), values, strict=False))
                row[key] = by_name if len(own) > 1 else values[0] if own else None
            rows.append(row | {"fits": bool(fits[k])})
        return rows

    def results(self) -> dict[str, Any]:
        tracker, steady, text = self.tracker, self.steady, self.clock.text
        names = [gauge.name for gauge in self.waterway.gauges]
        counts = steady.flaws | {"off_chart": tracker.off_chart}
        record = {
            "samples": steady.count,
            "used": tracker.taken,
            "left_out": {"transients": steady.count - steady.passed}
            | {k: int(v.sum()) for k, v in counts.items()},
            "stretches": [
                {"start": text(a), "end": text(b), "samples": int(n)} for a, b, n in steady.stretches
            ],
            "sensors": {name: {k: int(v[j]) for k, v in counts.items()} for j, name in enumerate(names)},
        }
        if not tracker.taken:
            empty: dict[str, Any] = {key: [] for key in ("ranking", "tie", "remedies", "unseen", "changes")}
            waiting = {"statement": message("no_steady_yet").text, "fits": False, "converged": False}
            return empty | waiting | {"power_loss": None, "state": {}} | record
        verdict, state = self.verdict, tracker.bank.state[:, tracker.leader]
        titles = [f"{turbine.name}.discharge" for turbine in self.waterway.plant.turbines]
        return {
            "ranking": self.ranking(),
            "statement": sentences.statement(verdict),
            "fits": verdict.fits,
            "converged": verdict.converged,
            "power_loss": verdict.power_loss(tracker.leader) if verdict.fits else None,
            "tie": [tracker.hypotheses.names[k] for k in verdict.tie],
            "remedies": remedies(verdict) if verdict.tie else [],
            "unseen": [
                name for name, unseen in zip(self.waterway.names, verdict.unseen, strict=True) if unseen
            ],
            "changes": [{"time": text(time), "before": name} for time, name in tracker.changes],
            "state": dict(zip([*titles, "headwater", "tailwater"], state.round(6).tolist(), strict=False)),
        } | record

    def findings(self, results: dict[str, Any]) -> Findings:
        """The statement, and what goes with it."""
        changes = [
            message("plant_changed", time=shown(change["time"], 9), before=change["before"]).text
            for change in results["changes"][-3:]
        ]
        used = message(
            "samples_used", used=results["used"], total=results["samples"], count=self.steady.stretch_count
        )
        answer = [
            results["statement"],
            *sentences.consequences(self.verdict),
            *results["remedies"],
            *sentences.drifts(self.verdict),
            *changes,
        ]
        return Findings(answer, [*sentences.unseen(self.verdict), used.text])
