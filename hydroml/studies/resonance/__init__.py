"""Hydro-acoustic resonance: a circuit's modes, and the load at which the vortex rope meets one."""

from pathlib import Path

from hydroml.studies.contract import Outcome, Study
from hydroml.studies.monitoring import monitor
from hydroml.studies.resonance.answers import predict
from hydroml.studies.resonance.config import ResonanceConfig
from hydroml.studies.resonance.data import RigTests, load
from hydroml.studies.resonance.scoring import scorer


def fit(config: ResonanceConfig, data: RigTests) -> Outcome:
    if config.rig is None:
        from hydroml.studies.resonance.modal import circuit_outcome

        return circuit_outcome(config)
    from hydroml.studies.resonance.report import outcome

    return outcome(config, data)


def write_sample(folder: Path) -> None:
    from hydroml.simulate.rope_rig import write_plant, write_rig_tests

    write_rig_tests(folder)
    write_plant(folder)


STUDY = Study(ResonanceConfig, load, fit, write_sample, predict, monitor, scorer=scorer)
