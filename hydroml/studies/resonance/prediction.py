"""Everything that the study finds out about the prototype, short of the exported model."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hydroml.arrays import Array, Mask
from hydroml.calibration.region import Region
from hydroml.intake.dataset import Dataset
from hydroml.journal import note, progress
from hydroml.learners.regression.spline import ThinPlateSpline
from hydroml.physics.acoustics import Acoustics, Mode
from hydroml.studies.resonance.config import ResonanceConfig
from hydroml.studies.resonance.data import RigTests
from hydroml.studies.resonance.first_mode import IN_CAVITY
from hydroml.studies.resonance.mesh import acoustics_of
from hydroml.studies.resonance.modal import Modal, warn_if_unstable
from hydroml.studies.resonance.plant import (
    Efficiency,
    LoadSweep,
    PrototypePlant,
    ResonanceVerdict,
    check_similitude,
)
from hydroml.studies.resonance.rig import RigLaws

# A mode with more damping than this hardly resonates.
LIVELY = 0.2


@dataclass(frozen=True)
class Prediction:
    plant: PrototypePlant
    sweeps: list[LoadSweep]  # part load first
    verdict: ResonanceVerdict
    outline: Region | None  # of the hill chart

    @classmethod
    def of(cls, config: ResonanceConfig, data: RigTests) -> Self:
        plant = PrototypePlant(config, RigLaws.of(config, data), _efficiency(config, data.hill))
        sweeps = [LoadSweep.of(plant, regime) for regime in plant.laws.cavities]
        check_similitude(plant, sweeps[0], data.values["n_ed"])
        outline = Region.around(data.hill.matrix(["n_ed", "q_ed"])) if data.hill else None
        q_ed = np.concatenate([sweep.q_ed for sweep in sweeps])
        if (
            data.hill
            and outline
            and not outline.contains(np.column_stack([0 * q_ed + plant.n_ed, q_ed])).all()
        ):
            note("beyond_hill_chart", file=data.hill.label, n_ed=plant.n_ed, low=q_ed.min(), high=q_ed.max())
        return cls(plant, sweeps, ResonanceVerdict.of(plant, sweeps[0]), outline)

    def at_loads(self, name: str, load: Array) -> Array:
        """A frequency and its band [3, loads], NaN beyond the tested swirl."""
        found = np.array([sweep.between(getattr(sweep, name), load) for sweep in self.sweeps])
        return np.where(np.isnan(found[0]), found[-1], found[0])


def _efficiency(config: ResonanceConfig, hill: Dataset | None) -> Efficiency:
    assert config.prototype is not None
    if hill is None:
        constant = config.prototype.efficiency
        return lambda n_ed, q_ed: np.full(len(q_ed), constant)
    spline = ThinPlateSpline(max_centres=400).fit(hill.matrix(["n_ed", "q_ed"]), hill.values["efficiency"])
    return lambda n_ed, q_ed: spline.predict(np.column_stack([n_ed, q_ed])).clip(0.01, 1)


@dataclass(frozen=True)
class AllModes:
    """Every mode of the circuit at each load of the sweeps."""

    table: dict[str, Array]  # a row for each mode and load
    modal: Modal  # at the load nearest to resonance
    load: float
    avoid: list[tuple[float, float]]  # the loads at which the rope is near any mode that it excites

    @classmethod
    def of(cls, prediction: Prediction) -> Self:
        plant, sweeps, config = prediction.plant, prediction.sweeps, prediction.plant.config
        slowest = min(flow.wave_speed for sweep in sweeps for flow in sweep.flows[1])
        top = config.max_frequency or 1.15 * max(
            0.5 * plant.unit.frequency, *(s.eigenfrequency.max() for s in sweeps)
        )
        acoustics = acoustics_of(config.line, top, slowest)
        rows, growing = [], []
        points = [(sweep, k) for sweep in sweeps for k in range(len(sweep.load))]
        for done, (sweep, k) in enumerate(points):
            modes = acoustics.modes(sweep.flows[0][k])
            rows += [_row(acoustics, sweep, k, mode) for mode in modes]
            growing += [(sweep.load[k], mode) for mode in modes if mode.damping < 0]
            progress("Finding all modes", done + 1, len(points))
        if growing:
            where = f" between {growing[0][0]:.2f} and {growing[-1][0]:.2f} of rated power"
            warn_if_unstable([mode for load, mode in growing if load == growing[0][0]], where)
        nearest = int(np.abs(sweeps[0].load - prediction.verdict.closest[0]).argmin())
        modal = Modal.of(config, acoustics, sweeps[0].flows[0][nearest])
        table = {key: np.array([row[key] for row in rows]) for key in rows[0]}
        near = _near_rope(table, prediction)
        if len(loads := table["load"][near]):
            frequency = np.median(table["frequency"][near])
            note("other_mode_near_rope", frequency=frequency, low=loads.min(), high=loads.max())
        avoid, ends = _widened(prediction, loads), sweeps[0].load[[0, -1]]
        if np.isin(avoid, ends).any():
            note("zone_at_edge", low=ends[0], high=ends[1])
        return cls(table, modal, float(sweeps[0].load[nearest]), avoid)


def _row(acoustics: Acoustics, sweep: LoadSweep, k: int, mode: Mode) -> dict[str, float]:
    share, ends = float(mode.energy[acoustics.cavity].sum()), [mode.frequency]
    # The cavity cannot move a mode that keeps no energy in it.
    for flow in (sweep.flows[1][k], sweep.flows[2][k]) if share > 1e-3 and mode.frequency else ():
        guess = mode.s * (flow.wave_speed / sweep.flows[0][k].wave_speed) ** share
        ends.append((acoustics.follow(flow, mode, guess) or mode).frequency)
    return {
        "load": sweep.load[k],
        "frequency": mode.frequency,
        "frequency_low": min(ends),
        "frequency_high": max(ends),
        "damping": mode.damping,
        "in_draft_tube": share,
        "first": share >= IN_CAVITY and abs(mode.frequency / sweep.eigenfrequency[0, k] - 1) < 0.005,
    }


def _near_rope(table: dict[str, Array], prediction: Prediction) -> Mask:
    """The rows of modes beside the first that the rope would excite, such as two units against each other."""
    rope, margin = prediction.at_loads("rope_frequency", table["load"]), prediction.plant.config.margin
    near = (table["frequency_low"] * (1 - margin) <= rope[2]) & (
        table["frequency_high"] * (1 + margin) >= rope[1]
    )
    # The rope drives a mode by its amplitude in the draft tube, and the mode's damping holds it back.
    lively = table["damping"] < LIVELY * np.sqrt(table["in_draft_tube"])
    return near & lively & (table["first"] == 0) & (rope[0] > 0)


def _widened(prediction: Prediction, loads: Array) -> list[tuple[float, float]]:
    """The first mode's zone, joined with each of these loads as far as its neighbours in the sweep."""
    sweep, zones = prediction.sweeps[0].load, list[tuple[float, float]]()
    at = np.searchsorted(sweep, loads)
    around = zip(*(sweep.take(at + side, mode="clip").tolist() for side in (-1, 1)), strict=True)
    for low, high in sorted([*prediction.verdict.avoid, *around]):
        if zones and low <= zones[-1][1]:
            low, high = zones[-1][0], max(zones.pop()[1], high)
        zones.append((low, high))
    return zones
