"""How `hydroml app` starts, and its refusals."""

import socket

import pytest

import hydroml
from hydroml.lifecycle import servers
from support import refused


def test_without_streamlit_the_command_names_the_extra(root, monkeypatch):
    monkeypatch.setattr(servers, "find_spec", lambda name: None)
    with pytest.raises(hydroml.HydromlError, match=r"(?s)E980.*\[app\]"):
        servers.workbench()


def test_a_port_in_use_is_refused(root):
    with socket.create_server(("127.0.0.1", 0)) as own, refused("E516"):
        servers.workbench(port=own.getsockname()[1])


def test_streamlit_starts_on_loopback_and_reports_to_nobody(root, monkeypatch):
    commands = []
    monkeypatch.setattr(servers, "start_process", lambda command, *rest, **more: commands.append(command))
    monkeypatch.setattr(servers, "supervise", lambda *arguments: 0)
    servers.workbench(port=0)
    assert set(commands[0]) >= {
        "--server.address=127.0.0.1",
        "--server.allowedHosts=127.0.0.1",
        "--browser.gatherUsageStats=false",
        "--server.showEmailPrompt=false",
    }
