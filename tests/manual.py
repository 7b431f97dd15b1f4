"""The manual's code blocks, and a reader who types them in."""

import contextlib
import io
import os
import re
import shlex
import socket
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import httpx
import pandas as pd

from support import ROOT, cli_here, wait_for

PAGES = {page.name: page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
# A command ends at a comment or where its output is sent on. In cron and systemd it has a path before it.
COMMAND = re.compile(r"(?:^(?:\$ )?|/bin/)(hydroml(?:-serve)? [^#>|\n]*|cd [^/\s]\S*$)", re.M)
SERVERS = ("serve", "hydroml-serve", "ui", "app")


def blocks(page):
    """The language and the text of each."""
    return re.findall(r"^```(\w*)\n(.*?)^```", PAGES[page].read_text("utf-8"), re.S | re.M)


def examples(page, language):
    return [text for own, text in blocks(page) if own == language]


def commands(text):
    return [line.strip() for line in COMMAND.findall(text.replace("\\\n", ""))]


@dataclass
class Step:
    """A command that has been carried out."""

    words: list[str]
    out: str = ""

    @property
    def verb(self):
        return self.words[1] if self.words[0] == "hydroml" else self.words[0]

    def option(self, flag):
        return self.words[self.words.index(flag) + 1] if flag in self.words else None

    @property
    def table(self):
        return pd.read_csv(self.option("-o") or io.StringIO(self.out))


def typed(line):
    step = Step(shlex.split(line))
    if step.verb == "cd":
        os.chdir(step.words[1])
        return step
    words, file = step.words[1:], step.option("<")
    job = cli_here(*words[:-2], stdin=Path(file).read_bytes()) if file else cli_here(*words)
    assert job.returncode == 0, f"{line}\n{job.stderr}"
    step.out = job.stdout
    return step


@contextlib.contextmanager
def serving(line):
    """A client for a command that runs until it is stopped. It gets a free port in place of its usual one."""
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    program, *words = shlex.split(line)
    command = [sys.executable, "-m", program.replace("-", "_"), *words, "--port", str(port)]
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL)

    def answers():
        assert process.poll() is None, line
        with contextlib.suppress(httpx.TransportError):
            return client.get("/").is_success

    try:
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60) as client:
            wait_for(answers, 120)
            yield client
    finally:
        process.terminate()
        process.wait(60)


def executed(script, names):
    """What a Python example prints. `names` carries its variables to the page's next one."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(script, names)
    return printed.getvalue()
