"""The command line: each command is one call in the Python API."""

import os
import sys

from hydroml.errors import InputError, message_of


def exit_status(error: BaseException) -> int:
    """Prints the error's message. Returns 2 if the user's input is at fault, and otherwise 1."""
    if os.environ.get("HYDROML_DEBUG"):
        raise error
    print(message_of(error), file=sys.stderr)
    return 2 if isinstance(error, InputError) else 1


def run_command() -> None:
    """Carries out the command in `sys.argv`."""
    from hydroml.cli.commands import app

    for stream in sys.stdout, sys.stderr:
        # A pipe on Windows would otherwise take a code page that has no η.
        stream.reconfigure(encoding="utf-8", errors="replace")  # type: ignore[union-attr]
    try:
        app(prog_name="hydroml")
    except Exception as error:
        sys.exit(exit_status(error))


def main() -> None:
    """The entry point of a process that runs one command and then ends."""
    from hydroml.lifecycle.imports import claim_process

    claim_process()
    run_command()
