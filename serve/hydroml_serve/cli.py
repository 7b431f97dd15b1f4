"""The command `hydroml-serve`."""

import argparse
import sys
from pathlib import Path

from hydroml_serve import __version__
from hydroml_serve.settings import KEY_VARIABLE, Settings, SettingsError

# Each option's type, the name of its value, and its help. The defaults are those of Settings.
OPTIONS: dict[str, tuple[type, str, str]] = {
    "host": (str, "ADDRESS", "the address to listen on; one that other machines can reach needs an API key"),
    "port": (int, "N", "the port to listen on; 0 takes any free port"),
    "plant": (Path, "FILE", "monitor the units of this plant file"),
    "workers": (int, "N", "the number of server processes; raise it to use more cores"),
    "threads": (int, "N", "the threads that one call of a model may use"),
    "api_key_file": (
        Path,
        "FILE",
        f"a file with one API key on each line; without it, the keys are read from {KEY_VARIABLE}",
    ),
    "no_api_key": (bool, "", "let other machines call the server without a key"),
    "tls_cert": (Path, "FILE", "serve HTTPS with this PEM certificate"),
    "tls_key": (Path, "FILE", "the certificate's private key, if it is in a separate file"),
    "allow_load": (bool, "", "let callers load and unload models"),
    "allow_origin": (list, "URL", "a web site whose pages may call the server; may be repeated"),
    "allow_host": (
        list,
        "NAME",
        "a host name, such as a proxy's, that may reach the plant's routes without a key; may be repeated",
    ),
    "strict_readiness": (bool, "", "report ready only when every model can be served"),
    "access_log": (bool, "", "log every request"),
    "max_body": (float, "MB", "the largest request body, before and after it is decompressed"),
    "max_text": (float, "MB", "the largest JSON or CSV in a request"),
    "max_rows": (int, "N", "the most rows in a request"),
    "max_waiting": (int, "N", "the most requests that run or wait in the background"),
    "max_connections": (int, "N", "the most open connections"),
    "timeout": (
        float,
        "SECONDS",
        "the longest time for a request's body to arrive, and again for its model to run",
    ),
}


def parser(prog: str) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(
        prog, description="Serves ONNX files by the Open Inference Protocol.", allow_abbrev=False
    )
    for name, (kind, metavar, text) in OPTIONS.items():
        flag, default = f"--{name.replace('_', '-')}", getattr(Settings, name)
        if kind is bool:
            options.add_argument(flag, action="store_true", help=text)
        elif kind is list:
            options.add_argument(flag, action="append", metavar=metavar, default=[], help=text)
        else:
            text += "" if default is None else f" (default: {default})"
            options.add_argument(flag, type=kind, metavar=metavar, default=default, help=text)
    return options


def _check(settings: Settings) -> int:
    from hydroml_serve.monitoring.check import check_plant

    if not settings.plant:
        raise SettingsError("--check needs --plant.")
    found = check_plant(settings.plant, settings.root)
    for tag in found["tags"]:
        print(f"{tag['unit']} {tag['tag']}: {'no value' if tag['value'] is None else tag['value']}")
    print(*found["faults"] or ["No fault was found."], sep="\n", file=sys.stderr)
    return 2 if found["faults"] else 0


def main() -> None:
    options = parser("hydroml-serve")
    options.add_argument("root", metavar="DIR", type=Path, help="the folder with NAME/VERSION/model.onnx")
    options.add_argument("--version", action="version", version=f"hydroml-serve {__version__}")
    options.add_argument(
        "--check", action="store_true", help="check the plant file, read each tag once, and stop"
    )
    given = vars(options.parse_args())
    checks, settings = given.pop("check"), Settings(**given)
    from hydroml_serve.start import start

    try:
        sys.exit(_check(settings)) if checks else start(settings)
    except SettingsError as error:
        print(f"The server cannot start: {error}", file=sys.stderr)
        sys.exit(2)
