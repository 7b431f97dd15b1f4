"""The best polynomial of each surface, for the card from which a macro is written."""

from collections.abc import Sequence
from typing import Any

from hydroml.calibration.region import Region
from hydroml.learners.regression.formula import Formula, Series
from hydroml.learners.regression.hermite import Polynomial
from hydroml.studies.surfaces.surface import Surface


def formula_card(surfaces: Sequence[Surface], inputs: Sequence[str], region: Region) -> dict[str, Any]:
    """Empty unless every surface had a polynomial among its candidates."""
    steps, stand_ins = [], []
    for surface in surfaces:
        errors = {name: score.overall for name, score in surface.selection.scores.items()}
        fitted = {name: fit.model for name, fit in surface.fits.items() if isinstance(fit.model, Polynomial)}
        if not fitted:
            return {}
        chosen = surface.winner
        if chosen not in fitted:
            chosen = min(fitted, key=errors.__getitem__)
            won = {"winner": surface.winner, "winner_rmse": errors[surface.winner]}
            stand_ins.append({"output": surface.name, "candidate": chosen, "rmse": errors[chosen]} | won)
        steps.append(Series.of_learner(surface.name, inputs, fitted[chosen]))
    return Formula(inputs, steps).card([surface.name for surface in surfaces], region, stand_ins)
