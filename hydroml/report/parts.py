"""What a study hands over to be shown. Importing this costs no matplotlib."""

import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# It names the formats in which a run stores its plots, beside PNG.
FORMATS_VARIABLE, VECTOR_FORMATS = "HYDROML_PLOT_FORMATS", ("svg", "pdf")


@dataclass(frozen=True)
class Plot:
    """A picture for the report and for MLflow.

    Parameters
    ----------
    name
        The name of its file.
    caption
        What it shows.
    draw
        A function that draws on a matplotlib `Figure`.
    size
        Its width and height, in inches.
    leads
        Show it with the answer at the top of the report. The study's first plot is always shown there.

    Examples
    --------
    >>> Plot("loss", "The rack's loss.", lambda figure: figure.subplots().plot(discharge, loss))
    """

    name: str
    caption: str
    draw: Callable[["Figure"], object]
    size: tuple[float, float] = (8.0, 5.6)
    leads: bool = False

    @property
    def identity(self) -> Hashable:
        """Equal for plots that one function draws of the same things, for as long as both exist."""
        return self.name, self.size, _identity(self.draw)


def _identity(thing: object) -> Hashable:
    if isinstance(thing, partial):
        return thing.func, _identity([*thing.args, *thing.keywords, *thing.keywords.values()])
    if isinstance(thing, list):
        return tuple(map(_identity, thing))
    return thing if isinstance(thing, str) else id(thing)


@dataclass(frozen=True)
class Listing:
    """A table for the report, also stored as CSV."""

    name: str
    caption: str
    columns: Mapping[str, Sequence[object]]
    shown: bool = True  # False keeps it out of the report
    leads: bool = False  # it says what to do, and so stands with the answer

    @classmethod
    def of_rows(
        cls,
        name: str,
        caption: str,
        rows: Sequence[Mapping[str, object]],
        title: Callable[[str], str] = str,
        shown: bool = True,
        leads: bool = False,
    ) -> list["Listing"]:
        """One, or none if there are no rows. `title` makes a column's header of its key."""
        columns = {title(key): [row[key] for row in rows] for key in rows[0]} if rows else None
        return [cls(name, caption, columns, shown, leads)] if columns else []


def slug(name: str) -> str:
    """A user's name made fit for a file or an MLflow key."""
    return re.sub(r"[^\w-]+", "_", name)[:100]


def spaced(key: str) -> str:
    return key.replace("_", " ")


def labelled(name: str, unit: str | None) -> str:
    return f"{name} [{unit}]" if unit and unit != "1" else name


def after_number(unit: str | None) -> str:
    return " " + re.sub(r"^m\^?3/s$", "m³/s", unit) if unit and unit != "1" else ""


def shown(value: object, digits: int = 5) -> str:
    """A value as a person would want to read it."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        if value != value:
            return ""
        return f"{value:.0f}" if 10**digits <= abs(value) < 1e12 else f"{value:.{digits}g}"
    if isinstance(value, Mapping):
        return ", ".join(f"{key} = {shown(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return "; ".join(map(shown, value[:6])) + (f"; … ({len(value)} in all)" if len(value) > 6 else "")
    return "" if value is None else str(value)
