"""The study file of `hillchart`."""

from typing import Self

from pydantic import Field, model_validator

from hydroml.errors import quoted
from hydroml.intake.spec import Hint, Hints, Sources
from hydroml.studies.contract import Quantities, check_distinct
from hydroml.studies.surfaces.candidates import SurfaceConfig

CURVE = "(curve)"


class HillChartConfig(SurfaceConfig):
    hints = Hints(
        Hint("efficiency, or any smooth quantity, over the operating range"),
        inputs=Hint(
            "Inputs",
            "The chart's axes: one to four.",
            usual=("n11 q11", "n_ed q_ed", "discharge head", "x y"),
        ),
        outputs=Hint("Outputs", "What the chart shows.", usual=("efficiency", "value")),
    )

    data: Sources
    inputs: Quantities = Field(min_length=1, max_length=4)
    outputs: Quantities = Field(min_length=1, max_length=20)
    curves: str | None = None

    @property
    def main_output(self) -> str:
        """The one that ranks the candidates and has a best point."""
        return next((name for name in self.outputs if name.lower() == "efficiency"), next(iter(self.outputs)))

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        names = [
            *self.inputs,
            "in_domain",
            CURVE,
            *(name + end for name in self.outputs for end in ("", "_low", "_high")),
        ]
        check_distinct(names)
        if both := {c.column for c in self.inputs.values()} & {c.column for c in self.outputs.values()}:
            raise ValueError(f"the column {quoted(sorted(both))} is both an input and an output")
        return self
