"""The commands that work on recordings."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import hydroml
from hydroml.cli import terminal
from hydroml.cli.options import IgnoredFolder, Output, check_output, parsed, write_frame
from hydroml.journal import capture_notes

commands = typer.Typer()


@commands.command()
def indicators(
    files: Annotated[
        list[Path],
        Argument(
            metavar="FILE", help="Recordings, stored spectra, a table that lists them, or a study file."
        ),
    ],
    study: Annotated[
        Path | None,
        Option("--study", metavar="FILE", help="Take channels, bands and window from this study file."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help="Set a key, such as bands.rope=[0.5,1.2] (Hz), channels.ch0=[rms,band.rope], window=4 (s) "
            "or hop=0.25 (s between windows). May be repeated.",
        ),
    ] = None,
    output: Output = None,
    workspace: IgnoredFolder = None,
) -> None:
    """Compute band levels and other indicators from recordings.

    The result is CSV, with one row for each file, or for each window if a window is set.

    Example: hydroml indicators test1.tdms --set window=4 -o levels.csv
    """
    for file in *files, *filter(None, [study]):
        check_output(output, file)
    with terminal.progress_bar() as progress, capture_notes(progress):
        frame = hydroml.indicators(files, study=study, overrides=parsed(settings))
    write_frame(frame, output)
