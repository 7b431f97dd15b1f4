"""Units as plants write them, converted by pint."""

import math
import re
import unicodedata
from functools import cache
from typing import Any

from hydroml.arrays import Array

FRACTION = "1"
SPELLINGS = {
    **dict.fromkeys(["1", "-", "–", "—", "pu", "p.u.", "fraction"], "dimensionless"),
    **dict.fromkeys(["mwc", "mh2o", "mca", "mce", "mws", "masl", "m.a.s.l."], "m"),
    **dict.fromkeys(["rpm", "r/min", "rev/min", "u/min", "tr/min"], "1/min"),
    **dict.fromkeys(["rps", "r/s", "rev/s"], "1/s"),
    **dict.fromkeys(["cms", "cumec", "cumecs"], "m^3/s"),
    "cfs": "ft^3/s",
    "kcfs": "kcfs",
    "%": "percent",
    "°": "degree",
    "g": "standard_gravity",
    "mw": "MW",  # no plant means milliwatts
    "kw": "kW",
}
# For a header in one case throughout. To pint, M is molar, S siemens and pa a picoyear.
CASED = "m mm cm km um ft s ms min h d Hz kHz Pa kPa MPa bar mbar psi l deg degC".split()
RECASED = {unit.lower(): unit for unit in CASED}
# pint evaluates arithmetic, so only names with small powers are let through.
FACTOR = r"(?:[^\W\d]|°)+(?:\^-?\d(?:\.\d)?)?"
PLAIN = re.compile(rf"(?:1|{FACTOR})(?:[*/ ](?:{FACTOR}|\({FACTOR}(?:[* ]{FACTOR})*\)))*")


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("kcfs = 1000 * ft ** 3 / s")
    return registry


@cache
def _parse(unit: str) -> Any:
    text = unicodedata.normalize("NFKC", unit.replace("º", "°")).strip()
    text = text.replace("−", "-").replace("**", "^").replace("·", "*")
    if text.isupper() or text.islower():
        text = re.sub("[a-zA-Z]+", lambda word: RECASED.get(word[0].lower(), word[0]), text)
    text = SPELLINGS.get(text.lower()) or re.sub(r"(?<=[a-zA-Z])(-?\d)", r"^\1", re.sub(r" ?/ ?", "/", text))
    if len(text) > 40 or not PLAIN.fullmatch(text):
        return None
    try:
        return _registry().parse_units(text)
    except Exception:  # pint's parser raises many kinds
        return None


def is_unit(text: str) -> bool:
    return _parse(text) is not None


def convert(values: Array, source: str, target: str) -> Array:
    """Raises ValueError if the units measure different things. A revolution per second is one hertz."""
    if source == target:
        return values
    have, want = _parse(source), _parse(target)
    if have is None or want is None or have.dimensionality != want.dimensionality:
        raise ValueError(f'"{source}" cannot be converted to "{target}"')
    # To pint an angle is a bare number: it would turn degrees into per cent, and rad/s into as many hertz.
    turns = _is_angular(have) - _is_angular(want)
    if turns and have.dimensionless:
        raise ValueError(f'"{source}" cannot be converted to "{target}"')
    return _registry().Quantity(values, have).to(want).magnitude / math.tau**turns


def _is_angular(unit: Any) -> bool:
    return "radian" in str(_registry().get_root_units(unit)[1])
