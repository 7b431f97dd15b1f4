"""The candidates for a surface, simplest first, with the options that a study file may set."""

from typing import Annotated

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat

from hydroml.intake.spec import Section, listed
from hydroml.selection.candidates import Candidate, Task
from hydroml.studies.contract import Config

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


LEARNERS = "hydroml.learners.regression"
OFFERED = {
    "linear": Candidate.of_baseline(f"{LEARNERS}.linear:LinearInterpolation"),
    "hermite": Candidate(f"{LEARNERS}.hermite:Hermite", HermiteOptions),
    "sparse-hermite": Candidate(f"{LEARNERS}.hermite:SparseHermite", SparseOptions),
    "thin-plate-spline": Candidate(f"{LEARNERS}.spline:ThinPlateSpline", SplineOptions),
    "gaussian-process": Candidate(f"{LEARNERS}.gaussian_process:GaussianProcess", ProcessOptions),
    "network": Candidate(f"{LEARNERS}.network:Network", NetworkOptions),
    "network-ensemble": Candidate(
        f"{LEARNERS}.network:Network",
        NetworkOptions,
        {"neurons": (16,), "starts": 5, "members": 5, "bayesian": True},
    ),
}


class SurfaceConfig(Config):
    """A `Config` whose candidates are the built-in regressors for smooth functions, and the user's own.

    Examples
    --------
    >>> class RackConfig(SurfaceConfig):
    ...     data: Sources
    ...     loss: Column
    """

    offered = OFFERED
    task = Task.REGRESSOR
