"""A server with a plant file, fed over HTTP."""

import io
import json
import re
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pandas as pd
import pytest

import hydroml
from hydroml_serve.models.repository import Repository
from hydroml_serve.monitoring.live import LivePlant
from hydroml_serve.settings import Settings, SettingsError
from onnx_files import publish
from plants import LEVELS, PlantServer, as_monitor, level_log, released, write_plant
from support import ROOT, wait_for

pytestmark = pytest.mark.slow

OLD = ["demo-vibration", "demo-states", "demo-instability-indicators"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    released(folder, "vibration-map", "states", "instability")
    units = {name: {"models": [name], "silence": "1 h"} for name in [*OLD, "demo-instability"]}
    units |= {name: {"silence": "1 h"} for name in ("life", "twice", "faulty", "export", "shelf", "single")}
    write_plant(folder, units | {"quiet": {"silence": "1 s"}, "two": {"models": ["levels", "demo-states"]}})
    return folder


@pytest.fixture(scope="module")
def plant(folder):
    with PlantServer(folder) as server:
        yield server


@pytest.mark.parametrize("name", OLD)
def test_a_log_posted_in_pieces_gives_the_events_of_monitor(plant, folder, name):
    log = pd.read_csv(folder / "inputs" / f"{name}.csv")
    for at in range(0, len(log), 7):
        piece = log[at : at + 7]
        if at % 2:
            plant.post(name, piece)
        else:
            plant.http.post(f"/units/{name}/samples", json=piece.to_dict("records")).raise_for_status()
    assert as_monitor(plant.listed(name)) == as_monitor(
        pd.read_csv(folder / "answers" / name / "monitor.csv")
    )


def test_posted_waveforms_raise_the_alarm_and_are_kept(plant, folder):
    from hydroml.lifecycle.published import load_champion
    from hydroml.lifecycle.workspace import Workspace
    from hydroml.studies.instability.answers import _windows
    from hydroml.studies.query import Query

    name = "demo-instability"
    query = Query(*load_champion(name, Workspace.at(folder)), folder / "inputs" / f"{name}.tdms")
    for times, windows in _windows(query):
        body = {"time": times.tolist(), "waveform": windows.tolist()}
        plant.http.post(f"/units/{name}/samples", json=body).raise_for_status()
    assert as_monitor(plant.listed(name)) == as_monitor(
        pd.read_csv(folder / "answers" / name / "monitor.csv")
    )
    kept = plant.http.get(f"/units/{name}/export", params={"format": "json", "since": times[-1]}).json()
    assert kept["waveform"] == windows[-1:].tolist()
    reply = plant.http.post(f"/units/{name}/samples", json={"time": 99, "waveform": [[1, 2]]})
    assert (reply.status_code, "7 × 512" in reply.text) == (400, True)


def test_an_event_opens_is_acknowledged_escalates_and_closes_under_one_id(plant):
    assert plant.unit("life")["level"] == "no_data"
    plant.post("life", level_log([1, 1, 3.5]))
    (event,) = plant.listed("life")
    assert (event["level"], event["start"], event["version"]) == ("alarm", "2025-03-01 00:02:00", "1")
    seen = plant.http.post(f"/events/{event['id']}/acknowledge", json={"by": "=shift A", "note": "looking"})
    assert seen.json()["acknowledged"].items() >= {"by": "=shift A", "note": "looking"}.items()

    plant.post("life", level_log([7], 3))
    assert plant.unit("life")["level"] == "trip"
    metrics = plant.http.get("/metrics").text
    assert 'hydroml_unit_level{unit="life"} 5.0' in metrics
    for name in re.findall(r"hydroml_\w+", (ROOT / "serve" / "alerts.yml").read_text()):
        assert f"# TYPE {name} gauge" in metrics
    assert 'hydroml_unit_unacknowledged_events{unit="life"} 1.0' in metrics

    plant.post("life", level_log([1] * 5, 4))
    (last,) = plant.listed("life", open=False)
    assert (last["id"], last["level"], last["peak"]) == (event["id"], "trip", 7.0003)
    assert (plant.unit("life")["level"], plant.unit("life")["last_sample"]) == ("ok", "2025-03-01 00:08:00")
    assert plant.listed("life", since="2025-03-01T00:04") == plant.listed("life", open=True) == []
    table = pd.read_csv(io.StringIO(plant.http.get("/events?unit=life&format=csv").text))
    assert table["acknowledged_by"].tolist() == ["'=shift A"]


def test_a_repeated_late_or_future_sample_is_counted_and_never_judged(plant):
    log = level_log([1, 1, 1, 9, 1, 1])
    assert plant.post("twice", log.drop(3))["taken"] == 5
    future = level_log([9]).assign(time="2099-01-01 00:00:00")
    counts = plant.post("twice", pd.concat([log, future]))
    assert [counts[fate] for fate in ("taken", "repeated", "late", "ahead")] == [0, 5, 1, 1]
    assert plant.post("twice", level_log([1], 6))["taken"] == 1
    assert plant.listed("twice") == []
    assert len(pd.read_csv(io.StringIO(plant.http.get("/units/twice/export").text))) == 8


def test_single_samples_are_read_as_a_table_is_and_a_clock_that_stays_ahead_is_followed(plant):
    start = time.time()
    for row, (level, quality) in enumerate(
        [(1.0, "Good"), (9.0, "Bad"), (9999.0, None), (1.1, None), (1.2, None)]
    ):
        sample = {"time": start + row, "head": 100.0, "overall": level} | (
            {"quality": quality} if quality else {}
        )
        plant.http.post("/units/single/samples", json=sample).raise_for_status()
    assert [(e["indicator"], e["level"]) for e in plant.listed("single")] == [
        ("head", "no_data"),
        ("overall", "no_data"),
    ]
    jumped = level_log([1] * 5).assign(time=start + 3600 + np.arange(5))
    assert plant.post("single", jumped).items() >= {"ahead": 3, "taken": 2}.items()


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ('{"head": 100, "overall": 1}', "needs its time"),
        ('{"time": "03/04/2025", "head": 100, "overall": 1}', "row 1"),
        ('{"time": "2025-03-01", "head": 100}', "overall"),
        ("time,head,overall [MW]\n2025-03-01,100,1", "MW"),
        ("[1, 2]", "record"),
    ],
)
def test_samples_at_fault_are_refused_and_the_unit_shows_why(plant, body, words):
    reply = plant.http.post("/units/faulty/samples", content=body)
    assert (reply.status_code, words in reply.json()["error"]) == (400, True)
    assert plant.unit("faulty")["feeds"]["http"] == {
        "state": "refused",
        "error": reply.json()["error"],
        "tags": {},
    }


def test_other_requests_at_fault_are_refused(plant):
    assert plant.http.post("/units/G9/samples", content="x").status_code == 404
    assert plant.http.post("/events/999999/acknowledge", json={"by": "A"}).status_code == 404
    assert plant.http.post("/events/1/acknowledge", json={"note": "by nobody"}).status_code == 400
    foreign = {"sec-fetch-site": "cross-site"}
    assert plant.http.post("/events/1/acknowledge", json={"by": "A"}, headers=foreign).status_code == 403
    assert plant.http.get("/events?opne=true").status_code == 400
    assert "/events/{id}/acknowledge" in plant.http.get("/openapi.json").json()["paths"]


def test_two_senders_may_each_feed_one_model_of_a_unit(plant, folder):
    states = pd.read_csv(folder / "inputs" / "demo-states.csv")
    assert list(plant.post("two", states)["skipped"]) == ["levels"]
    assert plant.post("two", level_log([1, 4]))["taken"] == 2
    assert {event["model"] for event in plant.listed("two")} == {"levels", "demo-states"}


def test_the_export_has_the_studys_headers_and_units(plant):
    plant.post("export", level_log([1, np.nan]).rename(columns={"overall": "Overall [in/s]"}))
    table = pd.read_csv(io.StringIO(plant.http.get("/units/export/export").text))
    assert list(table) == ["Time", "H [ft]", "Overall [mm/s]"]
    np.testing.assert_allclose(table.iloc[:, 1:], [[100 / 0.3048, 25.4], [100 / 0.3048, np.nan]])


def test_silence_is_an_event_that_the_next_sample_closes(plant):
    wait_for(lambda: plant.open("quiet") == {("silence", "no_data")})
    assert plant.unit("quiet")["feeds"]["http"]["state"] == "stopped"
    plant.post("quiet", level_log([1]))
    assert not plant.listed("quiet")[0]["open"]


def test_a_shelved_indicator_is_recorded_and_does_not_count_until_its_time_is_up(plant):
    def shelve(period, indicator="overall"):
        return plant.http.post("/units/shelf/shelve", json={"indicator": indicator, "for": period, "by": "A"})

    assert shelve("1 h", "overal").status_code == 400
    assert shelve("1 h").json()[0]["indicator"] == "overall"
    plant.post("shelf", level_log([1, 4]))
    assert (plant.unit("shelf")["level"], plant.listed("shelf")[0]["shelved"]) == ("ok", True)
    shelve("0.3 s")
    wait_for(lambda: plant.unit("shelf")["level"] == "alarm")


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["content-length"])))
        self.server.tried.append(self.headers["authorization"])
        if self.server.is_up:
            self.server.taken.append((body["id"], body["change"], body["level"]))
        self.send_response(204 if self.server.is_up else 503)
        self.end_headers()

    def log_message(self, *arguments):
        pass


def test_memory_acknowledgements_and_messages_outlast_a_kill_and_a_promotion(tmp_path):
    log, env = level_log([1] * 10 + [1.3] * 40 + [4] * 3 + [1] * 60), {"TOKEN": "s3cret"}
    with HTTPServer(("127.0.0.1", 0), Receiver) as hook:
        hook.is_up, hook.tried, hook.taken = False, [], []
        threading.Thread(target=hook.serve_forever, daemon=True).start()
        notify = [
            {"webhook": f"http://127.0.0.1:{hook.server_port}/", "token_from": "TOKEN", "level": "alarm"}
        ]
        write_plant(tmp_path, {"G1": {}}, notify=notify, keep_samples="1 h")
        with PlantServer(tmp_path, env=env) as first:
            first.post("G1", log[:20])
            publish(tmp_path / "models", "levels", 2, LEVELS())
            wait_for(lambda: first.unit("G1")["models"] == {"levels": "2"})
            first.post("G1", log[20:52])
            alarm = first.listed("G1", level="alarm")[0]["id"]
            first.http.post(f"/events/{alarm}/acknowledge", json={"by": "A"}).raise_for_status()
            wait_for(lambda: first.events("receiver is down"))
            first.process.kill()
            assert "s3cret" not in first.log.read_text()
        hook.is_up = True
        with PlantServer(tmp_path, env=env) as second:
            assert second.post("G1", log)["repeated"] + second.unit("G1")["counts"].get("late", 0) == 52
            events = second.listed("G1")
            wait_for(lambda: len(hook.taken) == 3)
        hook.shutdown()
    assert as_monitor(events) == as_monitor(hydroml.monitor("levels", log, workspace=tmp_path))
    assert [(e["level"], bool(e["acknowledged"])) for e in events] == [("warning", False), ("alarm", True)]
    assert hook.taken == [(alarm, change, "alarm") for change in ("opened", "acknowledged", "closed")]
    assert set(hook.tried) == {"Bearer s3cret"}


def opened(folder):
    repository = Repository(folder / "models", folder)
    repository.scan()
    return LivePlant(folder / "plant.yaml", repository, None)


def taken(plant, unit, log):
    from hydroml_serve.models.tables.posted import PostedTable
    from hydroml_serve.monitoring.samples import Samples

    samples = Samples.with_times(PostedTable.from_columns(log.to_dict("list")), [], None, None)
    own = plant.monitor.units[unit]
    return plant.monitor.submit(lambda: own.take(samples), own).result()


def test_a_full_disk_refuses_the_samples_whole_and_old_ones_are_removed(tmp_path):
    from hydroml_serve.errors import Refusal

    write_plant(tmp_path, {"G1": {}}, keep_samples="1 h")
    plant, log = opened(tmp_path), level_log([4] * 400)
    monitor = plant.monitor
    monitor.db.execute("PRAGMA max_page_count = 1")
    monitor.start()
    with pytest.raises(Refusal, match="full"):
        taken(plant, "G1", log)
    monitor.submit(lambda: monitor.db.execute("PRAGMA max_page_count = 100000").fetchall()).result()
    assert taken(plant, "G1", log)["taken"] == 400
    monitor.submit(monitor.units["G1"].prune).result()
    assert (
        monitor.submit(lambda: monitor.db.execute("SELECT count(*) FROM samples").fetchone()[0]).result()
        == 61
    )
    assert [event["start"] for event in plant.units()[0]["open_events"]] == [log.time[0]]
    monitor.stop()


def test_a_new_version_gets_its_history_from_the_stored_samples(tmp_path):
    name = "demo-instability-indicators"
    released(tmp_path, "instability")
    write_plant(tmp_path, {"G1": {"models": [name]}})
    log, histories = pd.read_csv(tmp_path / "inputs" / f"{name}.csv")[:60], []
    for version in 1, 2:
        publish(
            tmp_path / "models", name, version, (tmp_path / "models" / name / "1" / "model.onnx").read_bytes()
        )
        plant = opened(tmp_path)
        plant.monitor.start()
        taken(plant, "G1", log)
        histories.append(plant.monitor.units["G1"].followers[name].watch.history)
        plant.monitor.stop()
        with closing(sqlite3.connect(tmp_path / "events.db")) as db, db:
            db.execute("UPDATE watches SET memory = json_remove(CAST(memory AS TEXT), '$.history')")
    assert np.any(histories[0])
    np.testing.assert_allclose(*histories)


def test_the_waterways_diagnosis_follows_a_unit(tmp_path):
    hydroml.init("waterway", tmp_path)
    write_plant(tmp_path, {"G1": {"models": [], "diagnosis": "waterway.yaml"}})
    with pytest.raises(SettingsError, match="hydroml serve"):
        opened(tmp_path)
    from hydroml.lifecycle.plant import diagnosis_rule

    plant = LivePlant(tmp_path / "plant.yaml", Repository(tmp_path / "models", tmp_path), diagnosis_rule)
    plant.monitor.start()
    taken(plant, "G1", pd.read_csv(tmp_path / "log.csv").rename(columns={"t": "time"}))
    (event,) = plant.units()[0]["open_events"]
    plant.monitor.stop()
    # The starter's log is simulated with its trash rack partly blocked.
    assert (event["model"], event["indicator"], event["level"]) == ("diagnosis", "trashrack.loss", "warning")
    assert "trashrack" in event["detail"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("units: {G1: {model: [levels]}}", "units.G1.model: there is no such key; is it models?"),
        ("units: {G1: {models: [level]}}", 'there is no model "level"'),
        ("units: {G1: {models: levels}, G1: {models: levels}}", '"G1" comes twice'),
        ("units: {G1: {models: levels, every: soon}}", "units.G1.every: it must be a time"),
        ("units: {G1: {models: levels, every: 1 s, tags: {head: {sql: H}}}}", "there is no feeds.sql"),
        ("units: {G1: {models: levels}}\nfeeds: {mqtt: {url: 'mqtt://a:b@127.0.0.1'}}", "does not belong"),
        ("units: {G1: {models: levels}}\nfeeds: {sql: {url_from: NOT_SET_AT_ALL}}", "is not set"),
        ("units: {G1: {models: levels}}\nstore: plant.yaml", "cannot be opened"),
    ],
)
def test_a_plant_file_at_fault_names_its_key(tmp_path, text, words):
    write_plant(tmp_path, {}).write_text(text)
    with pytest.raises(SettingsError) as caught:
        opened(tmp_path)
    assert words in str(caught.value)


def test_workers_a_second_server_and_a_newer_store_are_refused(tmp_path, plant, folder):
    with pytest.raises(SettingsError, match="--workers 1"):
        Settings(folder, plant=folder / "plant.yaml", workers=2).check()
    command = [sys.executable, "-m", "hydroml_serve", folder / "models", "--plant", folder / "plant.yaml"]
    job = subprocess.run([*command, "--port", "0"], capture_output=True, text=True, timeout=120, check=False)
    assert (job.returncode, "another server uses" in job.stderr) == (2, True)
    write_plant(tmp_path, {"G1": {}})
    opened(tmp_path).monitor.store.close()
    with closing(sqlite3.connect(tmp_path / "events.db")) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(SettingsError, match="format version 2"):
        opened(tmp_path)


def test_monitoring_over_http_imports_nothing_heavy():
    heavy = {"torch", "mlflow", "pandas", "hydroml", "asyncua", "aiomqtt", "sqlalchemy"}
    code = (
        f"import sys, hydroml_serve.http.plant_routes; sys.exit(str({heavy} & set(sys.modules) or '') or 0)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
