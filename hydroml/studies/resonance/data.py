"""The rig's tests, the site's measurements and the hill chart."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hydroml.arrays import Array, Mask
from hydroml.errors import InputError
from hydroml.intake.dataset import Dataset, Want, read_dataset
from hydroml.intake.spec import Column, Condition, Source, portable
from hydroml.intake.units import FRACTION
from hydroml.journal import note
from hydroml.physics.water import DENSITY, GRAVITY
from hydroml.studies.resonance.config import (
    HillChart,
    PrototypeSection,
    ResonanceConfig,
    Sensors,
    SiteSection,
)
from hydroml.studies.surfaces.checks import check_points
from hydroml.studies.surfaces.faulty_points import without_faulty_points

if TYPE_CHECKING:
    from hydroml.studies.resonance.cone_spectra import Heard

UNITS = {"head": "m", "cone_pressure": "Pa", "power": "MW", "efficiency": FRACTION}
MEASURED = {"rope_frequency": "Hz", "eigenfrequency": "Hz", "damping": FRACTION}
# What no turbine exceeds, so that n11, per cent or a logger's code for "missing" is caught.
HIGHEST = {"n_ed": 3.0, "q_ed": 3.0, "head": 3000.0, "cone_pressure": 1e8, "efficiency": 1.0, "damping": 0.9}
FEWEST_TESTS = 5


@dataclass(frozen=True)
class RigTests(Dataset):
    """The rig's tests, by rising swirl. A circuit alone has none."""

    heard: list["Heard"] = field(default_factory=list)
    site: Dataset | None = None
    hill: Dataset | None = None

    @property
    def recordings(self) -> list[Path]:
        """The files that the rig's and the site's tables name, so that a run can keep their digests."""
        from hydroml.studies.waveforms.windows import path_in

        return [
            path_in(table, name)
            for part in (self, self.site)
            if part is not None
            for name in part.values.get("recording", ())
            for table in part.files
            if isinstance(name, str) and name
        ]


def load(config: ResonanceConfig) -> RigTests:
    if not (config.data and config.rig and config.prototype and config.no_swirl):
        return RigTests({}, {}, {}, [], config.name)
    names = ["n_ed", "q_ed", "head", "cone_pressure"]
    tests = _read(config.data, config.columns, names, list(MEASURED), config.filters)
    values = tests.values
    check_cone(config, values["cone_pressure"], values["head"], config.rig.thoma, tests.label)
    values["swirl"], tests.units["swirl"] = config.no_swirl.swirl(values["n_ed"], values["q_ed"]), None
    tests.columns["swirl"] = Column(column="(computed)")
    tests = tests.take(np.lexsort((values["n_ed"], values["swirl"])))
    speeds = tests.values["n_ed"] * np.sqrt(GRAVITY * tests.values["head"]) / config.rig.diameter
    heard = _listen(tests, config.rig, speeds, tests.values["swirl"] > 0)
    _check_tests(tests, speeds)
    return RigTests(
        **vars(tests),
        heard=heard,
        site=_site(config.site, config.prototype) if config.site else None,
        hill=_hill(config.prototype.hill_chart) if config.prototype.hill_chart else None,
    )


def check_cone(
    config: ResonanceConfig, pressure: Array, head: Array | float, thoma: float, origin: str
) -> None:
    """A gauge pressure, or one in another unit than it is said to have, is far from the Thoma number."""
    vapour = config.vapour_pressure
    ratio = (pressure - vapour) / (DENSITY * GRAVITY * head * thoma)
    if (odd := (ratio < 0.05) | (ratio > 5)).any():
        raise InputError(
            "odd_cone_pressure", file=origin, pressure=pressure[odd][0], thoma=thoma, vapour=vapour
        )


def _read(
    sources: list[Source],
    columns: Mapping[Any, Column],
    required: list[str],
    measured: list[str],
    filters: Mapping[str, Condition],
) -> Dataset:
    """Each of `measured` is there afterwards, as NaN if need be."""

    def column(name: str) -> Column:
        return columns.get(name, Column(column=name))

    wants = {name: Want(column(name), UNITS.get(name)) for name in required}
    wants |= {
        n: Want(column(n), MEASURED[n], gaps=True, sparse=True, optional=n not in columns) for n in measured
    }
    if measured:
        wants["recording"] = Want(
            column("recording"), kind="label", gaps=True, optional="recording" not in columns
        )
    data = read_dataset(sources, wants, filters)
    if measured and not data.values.keys() & {"recording", "rope_frequency", "eigenfrequency"}:
        raise InputError("no_frequencies", file=data.label)
    for name in measured:
        data.values.setdefault(name, np.full(len(data), np.nan))
        data.units[name] = MEASURED[name]
        data.columns.setdefault(name, column("recording") if "recording" in data.values else column(name))
    for name in required + measured:
        # A frequency of 0 is how a table says that there was none.
        values, may_be_zero = data.values[name], name in measured
        wrong = (values < 0) | (values > HIGHEST.get(name, 1e6)) | ((values == 0) & (not may_be_zero))
        if wrong.any():
            raise InputError("impossible_test_value", file=data.label, name=name, value=values[wrong][0])
        data.values[name] = np.where((values == 0) & (name != "damping"), np.nan, values)
    if "recording" in data.values and data.values["recording"].dtype == object:
        data.values["recording"] = np.array([portable(name) for name in data.values["recording"]], object)
    return data.without_repeats()


def _listen(data: Dataset, setup: Sensors, speeds: Array, part_load: Mask | None) -> list["Heard"]:
    """Fills each empty frequency from the row's recording."""
    if "recording" not in data.values:
        return []
    from hydroml.studies.resonance.cone_spectra import listen

    return listen(data, setup, speeds, part_load)


def _check_tests(tests: Dataset, speeds: Array) -> None:
    values = tests.values
    part_load = values["swirl"] > 0
    for name in "rope_frequency", "eigenfrequency":
        count = len(np.unique(values["swirl"][part_load & np.isfinite(values[name])].round(3)))
        if count < FEWEST_TESTS:
            raise InputError("few_rig_tests", file=tests.label, name=name, count=count, needed=FEWEST_TESTS)
    ratio = float(np.nanmedian((values["rope_frequency"] / speeds)[part_load]))
    if not 0.1 <= ratio <= 0.6:
        raise InputError("odd_rope_frequency", file=tests.label, ratio=ratio)
    if len(beyond := values["swirl"][~part_load & np.isfinite(values["rope_frequency"])]):
        swirls = ", ".join(f"{swirl:.3f}" for swirl in beyond)
        note("stray_tests", file=tests.label, swirls=swirls, name="St", regime="part load")


def _site(site: SiteSection, prototype: PrototypeSection) -> Dataset:
    data = _read(site.data, site.columns, ["power"], ["rope_frequency", "eigenfrequency"], {})
    load = data.values["power"] / prototype.rated_power
    if not 0.05 < np.median(load) < 1.5:
        raise InputError(
            "impossible_test_value", file=data.label, name="power", value=np.median(data.values["power"])
        )
    data = data.take(np.argsort(load))
    _listen(data, site, np.full(len(data), prototype.frequency), None)
    return data


def _hill(chart: HillChart) -> Dataset:
    data = _read(chart.data, chart.columns, ["n_ed", "q_ed", "efficiency"], [], {}).distinct()
    data = without_faulty_points(data, ["n_ed", "q_ed"], ["efficiency"])
    check_points(data, ["n_ed", "q_ed"], ["efficiency"])
    return data
