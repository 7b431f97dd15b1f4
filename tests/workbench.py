"""The workbench's page without a browser."""

import re
from html import unescape

import pytest

pytest.importorskip("streamlit")
from streamlit.testing.v1 import AppTest

from hydroml.app.jobs import BackgroundRun
from hydroml.intake.study_file import parse_yaml
from support import ROOT

KINDS = "radio", "selectbox", "multiselect", "text_input", "text_area", "checkbox"


def _plain(label):
    return " ".join(label.replace("`", "").split())


class Page:
    def __init__(self):
        self.app = AppTest.from_file(str(ROOT / "hydroml" / "app" / "page.py"), default_timeout=120)
        self.tabs, self.uploads = {}, []
        self.run()

    def run(self):
        for key, tab in self.tabs.items():  # AppTest does not send back which tab is open
            self.app.session_state[key] = tab
        self.app.run()
        assert not self.app.exception
        assert "E521" not in self.said()
        return self

    def fields(self, label, inside=None):
        """`inside` is the title of a fold."""
        blocks = [
            own for own in self.app.get("expander") + self.app.get("status") if _plain(own.label) == inside
        ]
        block = blocks[0] if inside else self.app
        return [own for kind in KINDS for own in block.get(kind) if _plain(own.label) == label]

    def field(self, label, at=0, inside=None):
        return self.fields(label, inside)[at]

    def set(self, label, value, at=0, inside=None):
        self.field(label, at, inside).set_value(value)
        return self.run()

    def buttons(self):
        return {_plain(own.label): own for own in reversed(self.app.button)}

    def click(self, label):
        self.buttons()[label].click()
        return self.run()

    def folder(self, name, at=0):
        return self.set("Data", "In the workspace", at).set("Folder", name, -1)

    def upload(self, *files):
        """Each is a name and a content. As in a browser, they join those that are there."""
        self.uploads += [(name, content, "text/plain") for name, content in files]
        self.app.file_uploader[-1].set_value(self.uploads)
        return self.run()

    def results(self, name=None, part=None):
        self.tabs["tab"] = "Results"
        self.tabs |= {f"part.{count}": part for count in range(1, 8) if part}
        return self.run().set("Model or diagnosis", name) if name else self.run()

    def said(self):
        """The messages, tables and texts, with a bar between two cells."""
        parts = [own.proto.body for own in self.app.get("html") if not own.proto.body.startswith("<s")]
        parts = [re.sub("</?code>", "`", part) for part in parts]
        texts = [own.value for own in (*self.app.text, *self.app.warning, *self.app.info)]
        return "\n".join([*(unescape(re.sub("(<[^>]*>)+", "|", part)) for part in parts), *texts])

    def text(self):
        assert self.app.code, self.said()
        return self.app.code[0].value

    def settings(self):
        return parse_yaml(self.text(), "the form")

    def finish_run(self):
        BackgroundRun.latest.thread.join(200)
        return self.run()
