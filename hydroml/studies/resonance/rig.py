"""What the rig's tests say of the rope: its numbers at each test, and their laws against swirl."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hydroml.arrays import Array, Mask, Numeric
from hydroml.errors import InputError
from hydroml.intake.dataset import Dataset
from hydroml.journal import note, progress
from hydroml.physics import rope, similitude
from hydroml.physics.acoustics import Flow
from hydroml.physics.water import DENSITY, GRAVITY
from hydroml.studies.resonance.config import PowerLaw, Regime, ResonanceConfig, RigSection
from hydroml.studies.resonance.data import FEWEST_TESTS
from hydroml.studies.resonance.elements import built
from hydroml.studies.resonance.first_mode import FirstMode
from hydroml.studies.resonance.laws import Law

SIGNS: dict[Regime, int] = {"part_load": 1, "full_load": -1}
# Two Thoma numbers within this share of each other count as the same.
SAME_THOMA = 0.05
SYMBOLS = {"strouhal": "St", "wave_number": "Π", "viscosity_number": "M″"}


def in_words(regime: Regime) -> str:
    return regime.replace("_", " ")


@dataclass(frozen=True)
class Cavity:
    """The laws of one regime."""

    wave: Law
    viscosity: Law | PowerLaw  # the user's, if no damping was measured
    span: tuple[float, float]  # of |S|, over which every law of the regime was measured

    def viscosity_at(self, swirl: Numeric) -> Numeric:
        if isinstance(self.viscosity, Law):
            return self.viscosity.at(swirl)[0]
        return _given(self.viscosity, swirl)


def _given(law: PowerLaw, swirl: Numeric) -> Numeric:
    return law.factor * np.abs(swirl) ** law.exponent


@dataclass(frozen=True)
class RigLaws:
    numbers: dict[str, Array]  # of each test; NaN where it gave none
    strouhal: Law
    cavities: dict[Regime, Cavity]
    # (p_cone − p_v) / (ρ E) = first + second × Q_ED²: the Thoma number, less the velocity head in the cone.
    cone_terms: Array

    @classmethod
    def of(cls, config: ResonanceConfig, tests: Dataset) -> Self:
        assert config.rig is not None
        rig, values = config.rig, tests.values
        swirl, energy = values["swirl"], GRAVITY * values["head"]
        pressure = values["cone_pressure"] - config.vapour_pressure
        discharge = similitude.discharge_at(values["q_ed"], rig.diameter, energy)
        regimes = _regimes(rig, tests)
        speed, viscosity = _identified(rig, tests, regimes, discharge, pressure)
        strouhal = rope.strouhal_number(values["rope_frequency"], rig.diameter, discharge)
        numbers = {
            "wave_speed": speed,
            "bulk_viscosity": viscosity,
            "strouhal": np.where(swirl > 0, strouhal, np.nan),
            "wave_number": rope.wave_number(speed, pressure),
            "viscosity_number": rope.viscosity_number(viscosity, values["eigenfrequency"], pressure),
        }

        def law(name: str, regime: Regime, rows: Mask) -> Law:
            fitted = Law.through(swirl[rows], numbers[name][rows], power=name != "strouhal")
            where = {"file": tests.label, "name": SYMBOLS[name], "regime": in_words(regime)}
            if not fitted.used.all():
                note("stray_tests", **where, swirls=", ".join(f"{s:.3f}" for s in fitted.swirl[~fitted.used]))
            if fitted.bends:
                note("law_bends", **where)
            return fitted

        rope_law = law("strouhal", "part_load", np.isfinite(numbers["strouhal"]))
        cavities = {}
        for regime, rows in regimes.items():
            wave = law("wave_number", regime, rows)
            damped = rows & np.isfinite(values["damping"]) & (viscosity > 0)
            damped[rows] &= wave.used
            given = rig.viscosity_law.get(regime) or _no_viscosity(tests, regime, rows, damped)
            spans = np.array([wave.span, rope_law.span][: 1 + (regime == "part_load")])
            span = float(spans[:, 0].max()), float(spans[:, 1].min())
            if span[0] >= span[1]:
                raise InputError("few_rig_tests", file=tests.label, name="both", count=0, needed=FEWEST_TESTS)
            cavities[regime] = Cavity(wave, given or law("viscosity_number", regime, damped), span)
        return cls(numbers, rope_law, cavities, _cone_terms(rig, tests, pressure / (DENSITY * energy)))

    def cone_number(self, q_ed: Numeric) -> Numeric:
        return self.cone_terms[0] + self.cone_terms[1] * q_ed**2

    def summary(self) -> dict[str, Any]:
        return {
            regime: ({"strouhal": self.strouhal.summary()} if regime == "part_load" else {})
            | {
                "wave_number": cavity.wave.summary(),
                "viscosity_number": cavity.viscosity.summary()
                if isinstance(cavity.viscosity, Law)
                else cavity.viscosity.model_dump(),
                "swirl": sorted(SIGNS[regime] * end for end in cavity.span),
            }
            for regime, cavity in self.cavities.items()
        }


def _enough(swirl: Array) -> bool:
    return len(np.unique(swirl.round(3))) >= FEWEST_TESTS


def _regimes(rig: RigSection, tests: Dataset) -> dict[Regime, Mask]:
    """The tests of each regime that has enough for a law."""
    values, regimes = tests.values, {}
    for regime, sign in SIGNS.items():
        rows = (sign * values["swirl"] > 0) & np.isfinite(values["eigenfrequency"])
        if not _enough(values["swirl"][rows]):
            note("no_full_load", file=tests.label, count=int(rows.sum()), needed=FEWEST_TESTS)
            continue
        if regime not in rig.viscosity_law and not _enough(
            values["swirl"][rows & np.isfinite(values["damping"])]
        ):
            raise InputError(
                "no_damping", file=tests.label, regime=in_words(regime), key=regime, needed=FEWEST_TESTS
            )
        regimes[regime] = rows
    return regimes


def _identified(
    rig: RigSection, tests: Dataset, regimes: dict[Regime, Mask], discharge: Array, pressure: Array
) -> tuple[Array, Array]:
    values = tests.values
    swirl, frequency, damping = values["swirl"], values["eigenfrequency"], values["damping"]
    solver = FirstMode(built(rig.circuit), float(np.nanmax(frequency)))
    found = np.full((2, len(tests)), np.nan)
    for regime, rows in regimes.items():
        given, measured = rig.viscosity_law.get(regime), rows & np.isfinite(damping)
        for k in np.flatnonzero(rows):
            progress(f"Identifying {in_words(regime)}", int(rows[: k + 1].sum()), int(rows.sum()))
            flow, ratio = Flow(discharge[k] / solver.share, values["head"][k]), None
            if given:
                viscosity = rope.bulk_viscosity_at(_given(given, swirl[k]), frequency[k], pressure[k])
                flow = Flow(flow.discharge, flow.head, bulk_viscosity=viscosity)
            else:
                # A test with no damping of its own takes its neighbours', which moves its wave speed little.
                between = np.interp(swirl[k], swirl[measured], damping[measured])
                ratio = float(damping[k] if measured[k] else between)
            place = f"{tests.label}, n_ED {values['n_ed'][k]:g} and Q_ED {values['q_ed'][k]:g}"
            flow = solver.identify(flow, frequency[k], ratio, place)
            found[:, k] = flow.wave_speed, flow.bulk_viscosity
    return found[0], found[1]


def _no_viscosity(tests: Dataset, regime: Regime, rows: Mask, damped: Mask) -> PowerLaw | None:
    """A law of nothing, if the circuit alone explains the damping of most tests."""
    measured = rows & np.isfinite(tests.values["damping"])
    where = {"file": tests.label, "regime": in_words(regime), "count": int((measured & ~damped).sum())}
    if not _enough(tests.values["swirl"][damped]) or damped.sum() < measured.sum() / 2:
        note("no_viscosity", **where, key=regime)
        return PowerLaw(factor=0)
    if where["count"]:
        note("tests_without_viscosity", **where)
    return None


def _cone_terms(rig: RigSection, tests: Dataset, cone_number: Array) -> Array:
    squared = tests.values["q_ed"] ** 2
    terms = np.polyfit(squared, cone_number, 1)
    if (spread := np.std(cone_number - np.polyval(terms, squared))) > SAME_THOMA * rig.thoma:
        note("mixed_thoma", file=tests.label, spread=spread, thoma=rig.thoma)
    return terms[::-1]
