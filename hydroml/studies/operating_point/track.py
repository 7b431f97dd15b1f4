"""The site's measurements on the chart, and the check of the gross head against them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hydroml.arrays import Array
from hydroml.errors import message
from hydroml.intake.dataset import Dataset
from hydroml.journal import note
from hydroml.report.parts import Listing
from hydroml.studies.operating_point.budget import Budget, combined
from hydroml.studies.operating_point.data import INPUTS
from hydroml.studies.operating_point.model import PrototypeChartModule

LONGEST_SHOWN = 60
# A longer log is thinned evenly in a plot, and would otherwise hide the chart. The results count every row.
MOST_DRAWN = 2000


@dataclass(frozen=True)
class Track:
    """Every row of the site's table, with the model's answer."""

    label: str
    rows: Mapping[str, np.ndarray]
    measured: Array  # gross head; NaN where there is none

    @classmethod
    def of(cls, site: Dataset, control: str, module: PrototypeChartModule) -> Self:
        inputs = {name: site.values[name] for name in (control, "power")}
        rows = inputs | dict(zip(module.outputs, module.answers(*inputs.values()), strict=True))
        # A unit that stands still is rightly outside.
        running = inputs["power"] > 0
        if not rows["in_domain"].any() or rows["in_domain"].sum() < running.sum() / 2:
            note(
                "site_outside",
                file=site.label,
                count=rows["in_domain"].sum(),
                total=len(site),
                control=control,
            )
        measured = site.values.get("gross_head", np.full(len(site), np.nan))
        usable = measured > 0
        if "gross_head" in site.values and (lacking := int(np.sum(rows["in_domain"] & ~usable))):
            note("site_without_head", file=site.label, count=lacking)
        return cls(site.label, rows, np.where(usable, measured, np.nan))

    def inside(self, name: str) -> np.ndarray:
        return self.rows[name][self.rows["in_domain"]]

    def results(self) -> dict[str, Any]:
        zones = {
            name.removeprefix("zone_"): int(flags.sum())
            for name, flags in self.rows.items()
            if name.startswith("zone_")
        }
        return {"points": len(self.measured), "in_domain": int(self.rows["in_domain"].sum()), "zones": zones}

    def listing(self) -> Listing:
        columns = {name: v.tolist() for name, v in self.rows.items() if not name.endswith(("_low", "_high"))}
        if np.isfinite(self.measured).any():
            columns["measured_gross_head"] = self.measured.tolist()
        caption = "The site's measurements, and where the model places each, in m, m³/s and MW."
        return Listing("site", caption, columns, shown=len(self.measured) <= LONGEST_SHOWN)


@dataclass(frozen=True)
class Validation:
    """The rows of a track that lie in the domain and have a measured gross head. None of them was fitted."""

    discharge: Array
    estimated: Array
    measured: Array
    uncertainty: Array  # of the estimate, in m

    @classmethod
    def of(cls, track: Track, budget: Budget) -> Self | None:
        rows = track.rows["in_domain"] & np.isfinite(track.measured)
        if not rows.any():
            return None
        share = combined(
            budget.estimated(np.column_stack([track.rows[n][rows] for n in INPUTS]))["gross_head"]
        )
        estimated = track.rows["gross_head"][rows]
        validation = cls(
            track.rows["discharge"][rows], estimated, track.measured[rows], estimated * share / 100
        )
        if validation.within.mean() < 0.5:
            outside, bias = int((~validation.within).sum()), validation.errors.mean()
            note("site_disagrees", file=track.label, count=outside, total=rows.sum(), bias=bias)
        return validation

    @property
    def errors(self) -> Array:
        return 100 * (self.estimated / self.measured - 1)

    @property
    def within(self) -> np.ndarray:
        return np.abs(self.estimated - self.measured) <= self.uncertainty

    def results(self) -> dict[str, Any]:
        return {
            "points": len(self.errors),
            "bias": float(self.errors.mean()),
            "rmse": float(np.sqrt(np.mean(self.errors**2))),
            "max_error": float(np.abs(self.errors).max()),
            "max_error_metres": float(np.abs(self.estimated - self.measured).max()),
            "within_uncertainty": int(self.within.sum()),
        }

    def finding(self) -> str:
        return message("site_validated", **self.results()).text
