"""What can be proved of the manual by reading it. test_manual_commands.py follows it."""

import re

import pytest

from hydroml.studies import STUDIES
from hydroml.studies.study_file import open_study
from manual import PAGES, blocks, commands, examples
from releases.record import interface


def test_every_link_in_the_manual_leads_somewhere():
    broken = []
    for page in PAGES.values():
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            titles = (
                re.findall("^#+ (.*)", target.read_text("utf-8"), re.M) if anchor and target.exists() else []
            )
            anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
            if not target.exists() or (anchor and anchor not in anchors):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []


def test_every_command_and_flag_in_the_manual_exists():
    flags = interface()["flags"]
    flags["hydroml-serve"] = [f"--{name.replace('_', '-')}" for name in flags["hydroml-serve"]]
    lines = [line for page in PAGES for _, text in blocks(page) for line in commands(text)]
    lines += [
        line for page in PAGES.values() for line in re.findall("`(hydroml [^`]*)`", page.read_text("utf-8"))
    ]
    found = re.findall(r"^(?:hydroml |(?=hydroml-serve))([a-z][a-z-]+)(.*)", "\n".join(lines), re.M)
    assert {command for command, _ in found} == flags.keys()
    for command, rest in found:
        known = flags[command] + flags["hydroml-serve"] * (command == "serve")
        assert set(re.findall(r"(?<=[ \[])--[a-z-]+", rest)) <= set(known), (command, rest)


def test_every_study_file_in_the_manual_is_valid(tmp_path):
    files = [text for page in PAGES for text in examples(page, "yaml")]
    studies = [text for text in files if text.startswith("study:") and "for_each" not in text]
    assert len(studies) >= len(STUDIES)
    for text in studies:
        (tmp_path / "study.yaml").write_text(text, encoding="utf-8")
        assert open_study(tmp_path / "study.yaml").config.study in STUDIES


@pytest.mark.parametrize("study", STUDIES)
def test_each_study_has_a_page_with_the_same_parts_in_the_same_order(study):
    parts = ["Data", "Study file", "Reading the result", "Limits"]
    titles = re.findall("^## (.*)", PAGES[f"{study}.md"].read_text("utf-8"), re.M)
    assert [title for title in titles if title in parts] == parts
