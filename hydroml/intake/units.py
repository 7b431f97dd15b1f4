"""Units by the table that the server shares. pint reads the rare ones that the table lacks."""

import re
from functools import cache
from typing import Any

from hydroml.arrays import Array
from hydroml_serve.models import units as shared
from hydroml_serve.models.units import Unit

FRACTION = "1"
# pint evaluates arithmetic, so only names with small powers are let through.
FACTOR = r"(?:[^\W\d]|°)+(?:\^-?\d(?:\.\d)?)?"
PLAIN = re.compile(rf"(?:1|{FACTOR})(?:[*/ ](?:{FACTOR}|\({FACTOR}(?:[* ]{FACTOR})*\)))*")
BASES = {"meter": "m", "kilogram": "kg", "second": "s", "ampere": "A", "kelvin": "K", "radian": "rad"}
# To pint, almost any short word is a prefix and a unit: "pa" is a picoyear, and "Pt" a petatonne.
USUAL_PREFIXES = {"", "micro", "milli", "centi", "kilo", "mega"}


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _is_meant(word: str) -> bool:
    readings = _registry().parse_unit_name(word)
    return bool(readings) and (len(word) > 6 or readings[0][0] in USUAL_PREFIXES or word == "GPa")


@cache
def _by_pint(spelling: str) -> Unit | None:
    text = re.sub(r"(?<=[a-zA-Z])(-?\d)", r"^\1", shared.tidied(spelling))
    if len(text) > 40 or not PLAIN.fullmatch(text):
        return None
    try:
        if not all(map(_is_meant, re.findall(r"[^\W\d]+", text))):
            return None
        zero, one = (_registry().Quantity(value, text).to_base_units() for value in (0.0, 1.0))
        powers = shared.powers(**{BASES[name]: power for name, power in one.unit_items()})
        return Unit(one.magnitude - zero.magnitude, powers, zero.magnitude)
    except Exception:  # pint's parser raises many kinds
        return None


def _parse(text: str) -> Unit | None:
    return shared.parse(text) or _by_pint(text)


def is_unit(text: str) -> bool:
    return _parse(text) is not None


def is_plain(text: str) -> bool:
    """Whether it marks a bare number, as "-" does."""
    return shared.parse(text) == shared.parse(FRACTION)


def convert(values: Array, source: str, target: str) -> Array:
    """Raises UnitError, a ValueError, if a unit is unknown or the two measure different things."""
    return shared.convert(values, source, target, _parse)
