"""The HTML report: one file, with its pictures inside and nothing fetched."""

import base64
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from html import escape
from pathlib import Path

import jinja2

from hydroml.errors import Message
from hydroml.journal import is_warning
from hydroml.report.findings import Findings
from hydroml.report.parts import Listing, shown


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    findings: Findings
    remarks: Sequence[Message]
    answer_pictures: Sequence[tuple[str, Path]]  # caption and PNG file
    other_pictures: Sequence[tuple[str, Path]]
    listings: Sequence[Listing]
    provenance: Mapping[str, object]
    study_file: str


def _with_code(text: str) -> str:
    """As safe HTML, in which what a message sets in backticks is code."""
    return re.sub("`([^`]+)`", r"<code>\1</code>", escape(text))


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    environment.filters["shown"] = shown
    environment.filters["embedded"] = lambda file: base64.b64encode(file.read_bytes()).decode()
    environment.filters["with_code"] = _with_code
    environment.filters["rows"] = lambda columns: zip(*columns.values(), strict=True)
    return environment.get_template("page.html")


def write_page(page: Page, path: Path) -> None:
    html = _template().render(
        page=page,
        warnings=[remark for remark in page.remarks if is_warning(remark)],
        notes=[remark for remark in page.remarks if not is_warning(remark)],
    )
    path.write_text(html, encoding="utf-8")


def with_decision(html: str, sentences: Iterable[str]) -> str:
    """The report, with what the gate decided under its title, in place of any earlier decision."""
    text = " ".join(escape(sentence) for sentence in sentences if sentence)
    html = re.sub('<p class="decision">.*?</p>', "", html, flags=re.DOTALL)
    return re.sub(
        "(?s)</h1>.*?</p>", lambda title: f'{title[0]}<p class="decision">{text}</p>', html, count=1
    )
