"""From a file to its channels. The content decides the format."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from hydroml.arrays import Array
from hydroml.errors import InputError
from hydroml.intake.recordings.channel import Channel, measurable
from hydroml.intake.recordings.signatures import damage_told, format_of
from hydroml.intake.recordings.spectra import holds_spectra
from hydroml.intake.spec import Source


def read_channels(source: Source, wanted: Sequence[str] = ()) -> list[Channel]:
    """Every time record in the file. A file that holds none is refused."""
    path = source.file

    def read(channel: Channel, start: int, stop: int) -> Array:
        with damage_told(path):
            values = channel.read(start, stop)
            if len(values) != stop - start:
                raise ValueError("it holds fewer samples than it declares")
            return measurable(values)

    kind = format_of(path)
    if not kind and holds_spectra(source):
        raise InputError("spectra_not_record", file=path)
    with damage_told(path):
        channels = [
            replace(c, read=partial(read, c), unit=source.spellings.get(c.unit or "", c.unit))
            for c in _read(kind, source, tuple(wanted))
            if c.samples
        ]
        if not all(abs(c.start or 0) < 1e15 for c in channels):
            raise ValueError("the time at which a channel starts cannot be true")
    if not channels:
        raise InputError("spectra_not_record" if holds_spectra(source) else "no_time_record", file=path)
    return channels


def _read(kind: str | None, source: Source, wanted: tuple[str, ...]) -> list[Channel]:
    # Each reader brings its own library, which takes a while to import.
    if kind == "TDMS":
        from hydroml.intake.recordings.tdms import read_tdms

        return read_tdms(source.file)
    if kind == "WAV":
        from hydroml.intake.recordings.wav import read_wav

        return read_wav(source.file)
    if kind == "LVM":
        from hydroml.intake.recordings.lvm import read_lvm

        return read_lvm(source.file)
    if kind == "MAT":
        from hydroml.intake.recordings.matlab import read_matlab

        return read_matlab(source.file)
    if kind == "UFF":
        from hydroml.intake.recordings.uff import read_uff

        return read_uff(source.file)
    from hydroml.intake.recordings.tabular import read_tabular

    return read_tabular(source, wanted)
