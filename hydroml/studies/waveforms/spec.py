"""The keys of a study file that say which indicators to take."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from hydroml.errors import quoted
from hydroml.intake.recordings.spectra import Scaling
from hydroml.intake.spec import Hint, Hints, Section, listed, lowered, quantity_in
from hydroml.signals.indicators import BANDED, STATISTICS, Indicator
from hydroml.signals.spectra import Band

Hertz = Annotated[NonNegativeFloat, quantity_in("Hz")]
SampleRate = Annotated[PositiveFloat, quantity_in("Hz")]
PLAIN = (*STATISTICS, "overall")


class BandSpec(Section):
    shorthand = "range"
    hints = Hints(
        range=Hint(first=True),
        of=Hint("In multiples of", first=True),
    )

    range: tuple[Hertz, Hertz] | None = None
    centre: Hertz | None = None
    width: Hertz | None = None
    of: Annotated[Literal["hz", "shaft", "blade-passing"], BeforeValidator(lowered)] = "hz"

    @model_validator(mode="after")
    def _has_ends(self) -> Self:
        if (self.range is None) == (self.centre is None) or (self.centre is None) != (self.width is None):
            raise ValueError("a band is [low, high], or has a `range`, or a `centre` and a `width`")
        if not 0 <= self.ends[0] < self.ends[1]:
            raise ValueError("a band runs from a lower frequency, of 0 or more, to a higher one")
        return self

    @property
    def ends(self) -> tuple[float, float]:
        centre, half = self.centre or 0.0, (self.width or 0.0) / 2
        return self.range or (centre - half, centre + half)


def _by_channel(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: listed(kinds or []) for name, kinds in value.items()}
    return {str(name): [] for name in listed(value)}


class Signals(Section):
    """A study's config inherits these keys."""

    hints = Hints(
        channels=Hint(
            "Channels of the recordings",
            "Their names, or each with its indicators: {ch0: [rms, band.rope]}",
            "[ch0, ch1]",
        ),
        bands=Hint("Frequency bands", example="rope"),
        sample_rate=Hint("Sample rate", "For files that state none."),
        blades=Hint("Number of blades or buckets"),
        units=Hint("Units of the channels", example="{ch0: m/s^2}"),
        spectrum=Hint("What stored spectra hold"),
    )

    sample_rate: SampleRate | None = None  # for files that state none
    speed: Annotated[PositiveFloat, quantity_in("rpm")] | None = None
    blades: PositiveInt | None = None
    bands: dict[str, BandSpec] = Field(default_factory=dict)
    channels: Annotated[dict[str, list[str]], BeforeValidator(_by_channel)] = Field(default_factory=dict)
    units: dict[str, str] = Field(default_factory=dict)  # of channels
    spectrum: Annotated[Scaling | Literal["auto"], BeforeValidator(lowered)] = (
        "auto"  # what stored spectra hold
    )

    @model_validator(mode="after")
    def _bands_are_known(self) -> Self:
        for name, band in self.bands.items():
            if band.of != "hz" and not (self.speed and (self.blades or band.of == "shaft")):
                needs = "`speed`" if band.of == "shaft" else "`speed` and `blades`"
                raise ValueError(f'the band "{name}" is in multiples of {band.of}, which needs {needs}')
        if self.channels and (strays := [name for name in self.units if name not in self.channels]):
            raise ValueError(f"`units` names {quoted(strays)}, which is not among the `channels`")
        for channel, kinds in self.channels.items():
            self.channels[channel] = list(dict.fromkeys(kinds)) or self._usual()
        self.indicators()
        return self

    @property
    def scaling(self) -> Scaling | None:
        return None if self.spectrum == "auto" else self.spectrum

    def _usual(self) -> list[str]:
        return [f"band.{name}" for name in self.bands] or ["rms", "p2p", "crest"]

    def band(self, name: str) -> Band:
        """In Hz."""
        spec, shaft = self.bands[name], (self.speed or 0) / 60
        base = {"hz": 1.0, "shaft": shaft, "blade-passing": shaft * (self.blades or 0)}[spec.of]
        return Band(name, spec.ends[0] * base, spec.ends[1] * base)

    def indicators(self, names: Sequence[str] = ()) -> tuple[Indicator, ...]:
        """`names` are a file's channels, which count where the study names none."""
        channels = self.channels or dict.fromkeys(names, self._usual())
        return tuple(self._indicator(channel, text) for channel, kinds in channels.items() for text in kinds)

    def _indicator(self, channel: str, text: str) -> Indicator:
        kind, _, rest = text.strip().partition(".")
        kind = kind.lower()
        if kind in PLAIN and not rest:
            return Indicator(channel, kind)
        if kind not in BANDED:
            kinds = ", ".join([*PLAIN, *(f"{kind}.BAND" for kind in BANDED)])
            raise ValueError(f'the channel "{channel}" asks for "{text}"; choose from {kinds}')
        if rest in self.bands:
            return Indicator(channel, kind, self.band(rest))
        for name in self.bands if kind == "envelope" else ():
            if rest.startswith(f"{name}.") and (carrier := rest[len(name) + 1 :]) in self.bands:
                return Indicator(channel, kind, self.band(name), self.band(carrier))
        raise ValueError(
            f'the channel "{channel}" asks for "{text}", but `bands` holds {quoted(self.bands) or "none"}'
        )
