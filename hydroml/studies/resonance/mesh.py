"""A study's circuit made ready to solve, within a size that a desk computer can take."""

import math

from hydroml.errors import InputError
from hydroml.physics.acoustics import Acoustics
from hydroml.physics.circuit import Line, Pipe, elements_of
from hydroml.physics.mesh import Mesh, cell_count

MOST_CELLS = 4000


def acoustics_of(line: Line, frequency: float, cavity_speed: float = math.inf) -> Acoustics:
    cells = {p.name: cell_count(p, frequency, cavity_speed) for p in elements_of(line) if isinstance(p, Pipe)}
    if (total := sum(cells.values())) > MOST_CELLS:
        most = max(cells, key=cells.__getitem__)
        raise InputError("mesh_too_fine", frequency=frequency, cells=total, limit=MOST_CELLS, name=most)
    return Acoustics(Mesh.of(line, frequency, cavity_speed))
