"""The resonant band, as loads against the head."""

import numpy as np

from hydroml.physics.water import GRAVITY
from hydroml.studies.contract import ModelSpec
from hydroml.studies.load_zones import LoadZone
from hydroml.studies.resonance.plant import PrototypePlant, gap_and_doubt

HEADS, LOADS = 15, 200


def load_zone(plant: PrototypePlant, model: ModelSpec) -> LoadZone:
    """Where the rope is within the margin of any mode, beyond the bands of the first."""
    speeds, flows = (port.range or (0, 1) for port in model.inputs[:2])
    n_ed, q_ed = np.array(
        np.meshgrid(np.linspace(speeds[0], speeds[1], HEADS), np.linspace(flows[0], flows[1], LOADS))
    ).reshape(2, -1)
    answers = model.reference(n_ed, q_ed, plant.cone_pressure(n_ed, q_ed))
    doubt = gap_and_doubt(np.array(answers[:3]), np.array(answers[3:6]))[1]
    depth, power = plant.config.margin + doubt - answers[6], plant.load(n_ed, q_ed) * plant.unit.rated_power
    grids = (
        np.reshape(own, (LOADS, HEADS)) for own in (plant.energy(n_ed) / GRAVITY, power, depth, answers[-1])
    )
    return LoadZone.from_grid("resonance", *grids)
