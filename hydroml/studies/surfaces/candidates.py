"""The candidates for a surface, simplest first, with the options that a study file may set."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat

from hydroml.intake.spec import Section, listed

if TYPE_CHECKING:
    from hydroml.learners.base import Learner

BASELINE = "linear"
Degree = Annotated[int, Field(ge=1, le=20)]
Centres = Annotated[int, Field(ge=10, le=4000)]
Count = Annotated[int, Field(ge=1, le=100)]


# An option that is left out keeps the learner's own default.
class HermiteOptions(Section):
    p_max: Annotated[int, Field(ge=3, le=1000)] | None = None
    degree: Degree | None = None
    tolerance: NonNegativeFloat | None = None


class SparseOptions(Section):
    degree: Degree | None = None
    max_terms: Annotated[int, Field(ge=2, le=500)] | None = None


class SplineOptions(Section):
    smoothing: PositiveFloat | None = None
    max_centres: Centres | None = None


class ProcessOptions(Section):
    warp: bool | None = None
    max_centres: Centres | None = None


class NetworkOptions(Section):
    neurons: Annotated[list[Count], BeforeValidator(listed), Field(min_length=1, max_length=20)] | None = None
    starts: Count | None = None
    members: Count | None = None
    steps: Annotated[int, Field(ge=1, le=10_000)] | None = None


OFFERED: dict[str, type[Section]] = {
    BASELINE: Section,
    "hermite": HermiteOptions,
    "sparse-hermite": SparseOptions,
    "thin-plate-spline": SplineOptions,
    "gaussian-process": ProcessOptions,
    "network": NetworkOptions,
    "network-ensemble": NetworkOptions,
}


def build(candidates: Mapping[str, Mapping[str, Any]], seed: int) -> dict[str, "Learner"]:
    """Unfitted learners for the chosen candidates, and always the baseline."""
    from hydroml.learners.regression.gaussian_process import GaussianProcess
    from hydroml.learners.regression.hermite import Hermite, SparseHermite
    from hydroml.learners.regression.linear import LinearInterpolation
    from hydroml.learners.regression.network import Network
    from hydroml.learners.regression.spline import ThinPlateSpline
    from hydroml.studies.comparison import configured

    learners: dict[str, Learner] = {
        BASELINE: LinearInterpolation(),
        "hermite": Hermite(),
        "sparse-hermite": SparseHermite(),
        "thin-plate-spline": ThinPlateSpline(),
        "gaussian-process": GaussianProcess(),
        "network": Network(random_state=seed),
        "network-ensemble": Network(neurons=(16,), starts=5, members=5, bayesian=True, random_state=seed),
    }
    return configured(learners, {BASELINE: {}, **candidates})
