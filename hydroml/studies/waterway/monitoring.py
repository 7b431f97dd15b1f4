"""The online diagnosis as a rule of the server's event engine."""

from dataclasses import replace

import numpy as np

from hydroml.journal import unheard
from hydroml.studies.waterway.config import WaterwayConfig, factor
from hydroml.studies.waterway.diagnosis import Diagnosis
from hydroml.studies.waterway.model import constant_inflows, waterway_of
from hydroml_serve.models.card import ModelCard, PortCard
from hydroml_serve.monitoring.events import WARNING, Episodes
from hydroml_serve.monitoring.rule import Memory, Row, Rule

LOOK = 10  # steady samples between two looks at the verdict
FEWEST = 50  # before it is said that nothing fits
UNEXPLAINED = "unexplained"


class DiagnosisRule(Rule):
    """Its filters are not stored: after a start they go through the latest stored samples again."""

    spans_gaps = True

    def __init__(self, config: WaterwayConfig) -> None:
        self.brooks = {k: part.inflow for k, part in enumerate(config.plant.tunnel) if part.inflow.column}
        sensors = [PortCard(name, sensor.own_unit) for name, sensor in config.sensors.items()]
        inflows = [PortCard(str(brook.column), brook.unit) for brook in self.brooks.values()]
        log = {"time": config.time.column, "time_unit": config.time.unit} if config.time else {}
        super().__init__(ModelCard(inputs=[*sensors, *inflows], extras={"log": log}), {})
        # The diagnosis has its own checks of a sensor, and does without one that is missing.
        self.inputs, self.optional = [], [replace(port, optional=True) for port in inflows]
        self.measured, self.checks_sensors = sensors, True
        with unheard():
            self.diagnosis = Diagnosis(config, waterway_of(config), config.name)
        self.looked = 0

    def replay(self, row: Row) -> None:
        config = self.diagnosis.config
        inflows = constant_inflows(config)
        for k, brook in self.brooks.items():
            inflows[k] = row.readings[str(brook.column)] * factor(brook.unit, "m^3/s")
        with unheard():
            self.diagnosis.push(row.time, np.array([row.readings[name] for name in config.sensors]), inflows)

    def step(self, row: Row, memory: Memory, events: Episodes) -> None:
        """A finding stands until the diagnosis has converged on another."""
        self.replay(row)
        tracker = self.diagnosis.tracker
        if tracker.taken >= self.looked + LOOK:
            self.looked = tracker.taken
            with unheard():
                self._look(memory)
        if finding := memory.get("finding"):
            name, size, statement = finding
            event = events.mark(f"finding {name}", WARNING, name)
            event.peak, event.detail = size, statement

    def _look(self, memory: Memory) -> None:
        tracker, verdict = self.diagnosis.tracker, self.diagnosis.verdict
        if not verdict.fits:
            if tracker.count >= FEWEST:
                memory["finding"] = [UNEXPLAINED, None, self.diagnosis.results()["statement"]]
        elif not tracker.hypotheses.parts[tracker.leader]:
            if tracker.count >= FEWEST:
                memory.pop("finding", None)
        elif verdict.converged:
            results = self.diagnosis.results()
            leader = results["ranking"][0]
            size = leader["estimate"] if isinstance(leader["estimate"], float) else None
            memory["finding"] = [leader["hypothesis"], size, results["statement"]]
        elif tracker.count >= FEWEST and verdict.tie and verdict.probabilities[self._healthy] < 0.001:
            # Several faults would give these readings. Which of them leads may change from look to look.
            names = sorted(tracker.hypotheses.names[k] for k in verdict.tie)
            known = memory.get("finding", [None])[0]
            name = known if known and set(known.split(" or ")) & set(names) else " or ".join(names[:3])
            memory["finding"] = [name, None, self.diagnosis.results()["statement"]]

    @property
    def _healthy(self) -> int:
        return next(k for k, parts in enumerate(self.diagnosis.tracker.hypotheses.parts) if not parts)
