"""Numbers and lists as a person types them into a form, with a decimal point or a decimal comma."""

import re
from typing import Any

NUMBER = re.compile(r"([-+]?(?:\d[\d.,'’ ]*\d|\d[.,]?|[.,]\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.,;].*)?")
THOUSAND_OR_FRACTION = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def typed_number(text: str) -> int | float | str:
    """A number, or with a unit such a text as "0.5 m". Raises ValueError where it could be misread."""
    if not (found := NUMBER.fullmatch(text.strip().replace("−", "-"))):
        raise ValueError(f'"{text}" is not a number')
    digits, unit = found.groups()
    if THOUSAND_OR_FRACTION.fullmatch(digits):
        whole, fraction = digits.replace(",", ""), digits.replace(",", ".")
        raise ValueError(f'"{digits}" could mean {whole} or {fraction}; type one of those')
    try:
        number = int(digits) if re.fullmatch(r"[-+]?\d+", digits) else float(digits.replace(",", "."))
    except ValueError:
        raise ValueError(f'"{text}" is not one number; leave out any marks between the thousands') from None
    return f"{number} {unit}" if unit else number


def typed_value(text: str) -> Any:
    """For a key that takes a number, a date or a word."""
    if re.fullmatch(r"\d{1,2}\.\d{1,2}\.\d{4}", text):
        raise ValueError(f'"{text}": write a date with the year first, such as 2025-06-30')
    found = NUMBER.fullmatch(text)
    return typed_number(text) if found and not found[2] else text


def typed_items(text: str) -> list[str]:
    """A semicolon parts the items. So does a comma, unless it stands between two digits."""
    items = text.split(";") if ";" in text else re.split(r"(?<!\d),|,(?!\d)", text)
    return [item.strip() for item in items if item.strip()]
