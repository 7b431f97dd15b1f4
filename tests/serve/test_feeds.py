"""Each feed against the real thing: its faults, its restart, and the events of `monitor` on its samples."""

import io
import json
import signal
import sqlite3
import time
from contextlib import closing

import pandas as pd
import pytest

import hydroml
from control_system import PASSWORD, Broker, Database, OpcUaServer
from plants import PlantServer, as_monitor, level_log, write_plant
from support import cli_here, wait_for

pytestmark = pytest.mark.slow

LOGIN = {"password_from": "FEED_PASSWORD"}
FAST = {"every": "100 ms", "silence": "1 s"}


@pytest.fixture(autouse=True)
def password(monkeypatch):
    monkeypatch.setenv("FEED_PASSWORD", PASSWORD)


def checked(folder):
    return cli_here("check", folder / "plant.yaml", "--workspace", folder)


def agrees_with_monitor(server, folder):
    def now():
        before = server.unit("G1")["last_sample"]
        events, table = server.listed("G1"), server.http.get("/units/G1/export").text
        return server.unit("G1")["last_sample"] == before and (events, pd.read_csv(io.StringIO(table)))

    events, samples = wait_for(now)
    assert as_monitor(events) == as_monitor(hydroml.monitor("levels", samples, workspace=folder))
    assert PASSWORD not in server.log.read_text()
    return samples


def test_opc_ua_with_a_bad_status_a_hang_and_a_restart(tmp_path, monkeypatch):
    tags = {"head": {"opcua": "ns=2;s=Head", "unit": "cm"}, "overall": {"opcua": "ns=2;s=Overall"}}
    with OpcUaServer() as source:
        feeds = {"opcua": source.feed | LOGIN}
        write_plant(
            tmp_path,
            {"G1": FAST | {"tags": {"head": {"opcua": "ns=2;s=Head"}, "overall": {"opcua": "ns=2;s=No"}}}},
            feeds=feeds,
        )
        job = checked(tmp_path)
        assert job.returncode == 2
        assert "tags.overall: the server answers BadNodeIdUnknown" in job.stderr
        assert "tags.head: it reads 10000, and the model knows 0 to 200 m" in job.stderr
        write_plant(tmp_path, {"G1": FAST | {"tags": tags}}, feeds=feeds)
        assert checked(tmp_path).returncode == 0
        with monkeypatch.context() as patch:
            patch.setenv("FEED_PASSWORD", "wrong")
            assert "feeds.opcua: refused" in checked(tmp_path).stderr

        with PlantServer(tmp_path) as server:
            # No value changes, and they are held while the link lives.
            wait_for(lambda: server.unit("G1")["counts"].get("taken", 0) > 15 and not server.open("G1"))
            source.write("Overall", 9, "UncertainLastUsableValue")
            wait_for(lambda: server.open("G1") == {("overall", "no_data")})
            assert "Uncertain" in server.unit("G1")["feeds"]["opcua"]["tags"]["overall"]
            source.write("Overall", 3.5)
            wait_for(lambda: server.open("G1") == {("overall", "alarm")})
            source.process.send_signal(signal.SIGSTOP)
            wait_for(lambda: ("silence", "no_data") in server.open("G1"))
            source.stop()
            source.start()
            source.write("Overall", 7)
            wait_for(lambda: server.open("G1") == {("overall", "trip")})
            source.stop()
            wait_for(lambda: ("silence", "no_data") in server.open("G1"))
            samples = agrees_with_monitor(server, tmp_path)
    assert samples["H [ft]"].median() == pytest.approx(100 / 0.3048)
    assert samples["Overall [mm/s]"].max() == 7


def test_mqtt_with_old_messages_a_restart_and_events_published_back(tmp_path, monkeypatch):
    tags = {"head": {"mqtt": "g1/head"}, "overall": {"mqtt": "g1/vibration", "field": "levels.overall"}}
    with Broker() as broker:
        feeds = {"mqtt": broker.feed | LOGIN}
        write_plant(
            tmp_path, {"G1": FAST | {"tags": tags}}, feeds=feeds, notify=[{"mqtt": "out", "level": "alarm"}]
        )
        with monkeypatch.context() as patch:
            patch.setenv("FEED_PASSWORD", "wrong")
            assert "feeds.mqtt: refused" in checked(tmp_path).stderr
        client = broker.client("out")

        def send(level, **more):
            client.publish("g1/head", "100")
            client.publish("g1/vibration", json.dumps({"levels": {"overall": level}} | more))
            time.sleep(0.03)
            return True

        client.publish("g1/vibration", '{"levels": {"overall": 9}}', 1, retain=True).wait_for_publish()
        with PlantServer(tmp_path) as server:
            wait_for(lambda: server.unit("G1")["counts"].get("retained"))
            wait_for(lambda: send(1) and server.unit("G1")["level"] == "ok")
            send(9, time=time.time() - 3600)
            wait_for(lambda: send(1) and server.unit("G1")["counts"].get("late"))
            wait_for(lambda: send(3.5) and client.heard)
            assert client.heard[0].items() >= {"unit": "G1", "level": "alarm", "change": "opened"}.items()
            # The broker lives, and the unit's sender does not.
            wait_for(lambda: ("silence", "no_data") in server.open("G1"))
            broker.process.send_signal(signal.SIGSTOP)
            wait_for(lambda: server.unit("G1")["feeds"]["mqtt"]["state"] == "down")
            broker.stop()
            broker.start()
            wait_for(lambda: send(5) and server.open("G1") == {("overall", "trip")})
            wait_for(lambda: ("silence", "no_data") in server.open("G1"))
            assert agrees_with_monitor(server, tmp_path)["Overall [mm/s]"].max() == 5
        client.loop_stop()


def archive_rows(log):
    """The head is written only once, as a historian does with a value that holds still."""
    head = [(log.time.iloc[0], "G1's head", 100.0)] * (log.index[0] == 0)
    return head + [(time, "G1.Overall", level) for time, level in zip(log.time, log.overall, strict=True)]


SQL_UNIT = {"every": "1 min", "tags": {"head": {"sql": "G1's head"}, "overall": {"sql": "G1.Overall"}}}


def test_postgresql_is_read_on_from_where_a_killed_server_or_database_left_off(tmp_path, monkeypatch):
    log = level_log([1] * 10 + [1.3] * 40 + [4] * 3 + [1] * 60 + [5] * 2)
    with Database() as database:
        monkeypatch.setenv("HISTORIAN", database.url)
        write_plant(tmp_path, {"G1": SQL_UNIT | {"every": "1 s"}}, feeds={"sql": database.feed})
        assert "tags.head: the table has no row of this name" in checked(tmp_path).stderr
        database.insert([*archive_rows(log[:30]), ("2099-01-01", "G1.Overall", 9)])
        with PlantServer(tmp_path) as server:
            wait_for(lambda: server.unit("G1")["last_sample"] == log.time[29])
            server.process.kill()
        database.insert(archive_rows(log[30:52]))
        with PlantServer(tmp_path) as server:
            wait_for(lambda: server.unit("G1")["counts"].get("taken", 0) >= 21)
            database.stop()
            wait_for(lambda: server.unit("G1")["feeds"]["sql"]["state"] == "down")
            database.start()
            database.insert(archive_rows(log[52:]))
            wait_for(lambda: server.unit("G1")["last_sample"] == log.time.iloc[-1])
            assert len(agrees_with_monitor(server, tmp_path)) == len(log)
            assert [event["level"] for event in server.listed("G1", model="levels")] == [
                "warning",
                "alarm",
                "trip",
            ]


def test_a_table_with_times_as_text_and_a_quality_column(tmp_path):
    log = level_log([1, 9, 1, 4])
    with closing(sqlite3.connect(tmp_path / "historian.db")) as db, db:
        db.execute("CREATE TABLE archive (ts, name, value, q)")
        rows = [
            (time.replace(" ", "T"), *rest, 0 if rest[1] > 8 and rest[1] < 10 else 192)
            for time, *rest in archive_rows(log)
        ]
        db.executemany("INSERT INTO archive VALUES (?, ?, ?, ?)", rows)
    feed = {
        "url": "sqlite:///historian.db",
        "table": "archive",
        "time": "ts",
        "tag": "name",
        "value": "value",
    }
    write_plant(
        tmp_path, {"G1": SQL_UNIT | {"every": "1 s"}}, feeds={"sql": feed | {"quality": "q", "good": 192}}
    )
    with PlantServer(tmp_path) as server:
        wait_for(lambda: server.unit("G1")["last_sample"] == log.time[3])
        assert [(e["start"], e["level"]) for e in server.listed()] == [
            (log.time[1], "no_data"),
            (log.time[3], "alarm"),
        ]
