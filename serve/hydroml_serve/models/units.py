"""Reads a unit as plants write it, and converts between two. It needs only NumPy."""

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hydroml_serve.models import spellings

FACTOR = re.compile(r"([*/ ]?)(?:\(([^()]+)\)|((?:[^\W\d]|[°%])+|1))(?:\^?(-?\d(?:\.\d)?))?")


class UnitError(ValueError):
    """`unknown` is the spelling that is not understood, or None if the two measure different things."""

    def __init__(self, source: str, target: str, unknown: str | None = None) -> None:
        cause = f'"{unknown}" is not a known unit' if unknown is not None else "they measure different things"
        super().__init__(f'"{source}" cannot be converted to "{target}": {cause}')
        self.source, self.target, self.unknown = source, target, unknown


@dataclass(frozen=True, slots=True)
class Unit:
    scale: float  # in SI
    powers: tuple[float, ...]  # of `spellings.BASES`
    zero: float = 0.0  # of a scale of temperature, in kelvin
    measure: str | None = None  # a key of `spellings.MEASURES`
    water: bool = False  # a length that also stands for the pressure under so much water


def powers(**given: float) -> tuple[float, ...]:
    return tuple(given.get(base, 0) for base in spellings.BASES)


LENGTH, PRESSURE = powers(m=1), powers(m=-1, kg=1, s=-2)
_exact: dict[str, Unit] = {"1": Unit(1, powers())}
_any_case: dict[str, Unit] = {}


def _named(word: str) -> Unit | None:
    return _exact.get(word) or (None if word in spellings.OWN_CASE else _any_case.get(word.lower()))


def _product(text: str) -> Unit | None:
    """Names with small powers, multiplied and divided from left to right."""
    scale, total, at = 1.0, np.zeros(len(spellings.BASES)), 0
    while at < len(text):
        found = FACTOR.match(text, at)
        if not found or bool(found[1]) != bool(at):
            return None
        unit = _product(found[2]) if found[2] else _named(found[3])
        if unit is None:
            return None
        power = float(found[4] or 1) * (-1 if found[1] == "/" else 1)
        if abs(math.log10(unit.scale) * power + math.log10(scale)) > 100:
            return None
        scale, total, at = scale * unit.scale**power, total + power * np.array(unit.powers), found.end()
    return Unit(scale, tuple(total.tolist())) if text else None


def _define(names: str, unit: Unit) -> None:
    for name in names.split():
        _exact[name] = _any_case[name.lower()] = unit


def _fill() -> None:
    for base in spellings.BASES:
        _define(base, Unit(1, powers(**{base: 1})))
    for names, (factor, expression) in spellings.UNITS.items():
        unit = _product(expression)
        assert unit, expression
        _define(names, replace(unit, scale=factor * unit.scale))
    for names, (degree, zero) in spellings.TEMPERATURES.items():
        _define(names, Unit(degree, powers(K=1), zero))


_fill()


def tidied(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°")).strip()
    text = text.replace("−", "-").replace("**", "^").replace("·", "*").replace("⋅", "*")
    return re.sub(r" ?([/*]) ?", r"\1", re.sub(r"\s+", " ", text).replace(" per ", "/"))


def _plain(text: str) -> Unit | None:
    # "Deg C" and "m ü. M." are one name each, but "m s" is no millisecond.
    joined = re.sub(r"[ ._]", "", text)
    whole = _named(text) or (_named(joined) if len(joined) > 2 or "°" in joined else None)
    if whole:
        return whole
    if head := re.fullmatch(rf"(mm|cm|m|in|ft) ?(?:{spellings.WATER_COLUMN})", text, re.IGNORECASE):
        return replace(_exact[head[1].lower()], water=True)
    return _product(text)


def split_measure(text: str) -> tuple[str, str | None]:
    """ "in/s RMS" gives ("in/s", "RMS"), and "bar(g)" gives ("bar", "gauge")."""
    for measure, pattern in spellings.MEASURES.items():
        found = re.fullmatch(rf"(.+?)[ _,-]*\(?(?:{pattern})\)?", text, re.IGNORECASE)
        if found and measure not in ("gauge", "absolute"):
            return found[1], measure
        if found and (unit := _plain(found[1])) and (unit.powers == PRESSURE or unit.water):
            return found[1], measure
    return text, None


@lru_cache(1024)
def _parse(text: str) -> Unit | None:
    text = tidied(text)
    bare, measure = (text, None) if _named(text) else split_measure(text)
    unit = _plain(bare)
    return replace(unit, measure=measure) if unit else _plain(text)


def parse(text: str) -> Unit | None:
    return _parse(text) if len(text) <= 40 else None


def is_unit(text: str) -> bool:
    return parse(text) is not None


def _same_measure(have: Unit, want: Unit) -> bool:
    """A bare unit is RMS and gauge. A bare length may also be peak-to-peak, as shaft vibration is."""
    if have.measure and want.measure:
        return have.measure == want.measure
    stated = have.measure or want.measure
    return stated in (None, "RMS", "gauge") or (stated == "peak-to-peak" and have.powers == LENGTH)


def _like(unit: Unit, other: Unit) -> Unit:
    """As the other's kind of quantity, where the unit can stand for two."""
    if unit.water and other.powers == PRESSURE:
        return replace(unit, scale=unit.scale * spellings.WATER, powers=PRESSURE)
    if unit.powers == powers(rad=1, s=-1) and other.powers == powers(s=-1):
        return replace(unit, scale=unit.scale / math.tau, powers=other.powers)
    return unit


def convert(
    values: np.ndarray, source: str, target: str, read: Callable[[str], Unit | None] = parse
) -> np.ndarray:
    """Raises UnitError. A revolution per second is one hertz."""
    if source == target:
        return values
    have, want = read(source), read(target)
    if have is None or want is None:
        if have is want and tidied(source).replace("^", "") == tidied(target).replace("^", ""):
            return values
        raise UnitError(source, target, source if have is None else target)
    have, want = _like(have, want), _like(want, have)
    if have.powers != want.powers or not _same_measure(have, want):
        raise UnitError(source, target)
    scaled = values * float(f"{have.scale / want.scale:.16g}")
    return scaled if have.zero == want.zero else scaled + (have.zero - want.zero) / want.scale
