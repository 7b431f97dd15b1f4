"""The event engine, on models with known limits and on those of release 0.1.0."""

from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hydroml
from hydroml_serve.models.model import Model
from hydroml_serve.models.tables.posted import PostedTable
from hydroml_serve.monitoring.rules import rule_for
from hydroml_serve.monitoring.rules.zones import is_avoided
from hydroml_serve.monitoring.times import read_times, written
from hydroml_serve.monitoring.watch import Watch
from plants import LEVELS, released

MODELS = ["demo-vibration", "demo-states", "demo-instability-indicators", "demo-resonance", "demo-unit"]


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    released(folder, "vibration-map", "states", "instability", "resonance", "operating-point", "damage")
    return folder


@pytest.fixture(scope="module")
def cases(old):
    found = {}
    for name in MODELS:
        model = Model(old / "models" / name / "1" / "model.onnx")
        table = PostedTable.from_csv((old / "inputs" / f"{name}.csv").read_bytes(), [model.card])
        found[name] = model, table.inputs(model.card, rule_for(model.card).ports)
    return found


def events(model, times, values, cuts=()):
    """Each piece goes to a new watch, which has only what the one before it saved."""
    found, saved, count = {}, None, 0
    for rows in np.split(np.arange(len(times)), sorted(cuts)):
        watch = Watch(rule_for(model.card), model, saved)
        watch.take(
            np.asarray(times, float)[rows],
            {name: np.asarray(own, float)[rows] for name, own in values.items()},
        )
        for event in watch.events.changes():
            if event.id is None:
                event.id = count = count + 1
            found[event.id] = (*astuple(event)[:4], event.peak and round(event.peak, 8), event.open)
        saved = watch.saved()
    return sorted(found.values(), key=lambda event: event[:4])


def of_levels(levels, times=None, head=100.0):
    rows = np.arange(len(levels))
    values = {"head": head + 0 * rows, "overall": np.add(levels, 1e-6 * (rows % 2))}
    return [event[:4] for event in events(Model(LEVELS()), rows if times is None else times, values)]


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(cuts=st.lists(st.integers(0, 150), max_size=30), seed=st.integers(0, 999))
def test_a_log_gives_the_same_events_whole_in_pieces_and_across_restarts(cases, name, cuts, seed):
    (model, log), random = cases[name], np.random.default_rng(seed)
    size = len(next(iter(log.values())))
    rows = np.arange(150) // (5 if size < 20 else 1) % size
    values = {key: own[rows] for key, own in log.items()}
    for fault in "hole", "freeze", "rise":
        own, at = values[random.choice(list(values))], random.integers(140)
        span = slice(at, at + random.integers(2, 30))
        own[span] = {"hole": np.nan, "freeze": own[at], "rise": own[span] * random.uniform(1.2, 4)}[fault]
    times = np.cumsum(600 * random.choice([1, 1.1, 20], 150, p=[0.8, 0.19, 0.01]))
    whole = events(model, times, values)
    assert whole
    assert events(model, times, values, cuts) == whole


def test_a_level_that_hovers_at_its_limit_is_one_event_that_ends_at_its_last_crossing():
    assert of_levels([1] * 5 + [3.05, 2.95, 2.9, 2.95] * 10 + [1] * 10) == [(5, 41, "overall", "alarm")]


def test_an_alarm_escalates_to_a_trip_and_a_later_one_is_another_event():
    assert of_levels([1, 3.5, 5, 3.5, *[1] * 5, 3.5]) == [
        (1, 3, "overall", "trip"),
        (9, 9, "overall", "alarm"),
    ]


def test_no_event_crosses_a_gap():
    found = of_levels([4] * 6, times=[0, 1, 2, 3, 500, 501])
    assert found == [(0, 3, "overall", "alarm"), (500, 501, "overall", "alarm")]


def test_a_frozen_input_is_dated_back_to_its_first_repeat_and_a_constant_one_is_sound():
    head = np.random.default_rng(0).normal(100, 1, 300)
    head[50:53], head[100:160] = np.nan, 99.0
    assert of_levels([1] * 300, head=head) == [(50, 52, "head", "no_data"), (100, 159, "head", "no_data")]
    assert of_levels([1] * 300, head=100.0) == []


def test_a_short_fault_with_one_constant_value_is_still_an_alarm(cases):
    model, log = cases["demo-states"]
    values = {name: own[:18].copy() for name, own in log.items()}
    values["vibration"][8:13] = 50.0
    assert [event[:4] for event in events(model, np.arange(18), values)] == [(9, 12, "vibration", "alarm")]


def test_passing_through_resonance_is_no_event_and_ten_minutes_in_it_are_an_alarm(cases):
    def stay(rows):
        # The recorded margins at these two discharges are 0.55 and 0.02.
        q_ed = np.array([0.12] * 3 + [0.15] * rows + [0.12] * 5)
        values = {"n_ed": 0.28 + 0 * q_ed, "q_ed": q_ed, "cone_pressure": 130e3 + 0 * q_ed}
        return events(cases["demo-resonance"][0], 60.0 * np.arange(len(q_ed)), values)

    assert stay(2) == []
    assert stay(4) == [(180, 360, "resonance", "warning", 180, False)]
    assert stay(11) == [(180, 780, "resonance", "alarm", 600, False)]


def test_a_zone_is_avoided_as_its_card_says_or_else_by_its_name(cases):
    names = ["cavitation", "Rough zone", "no_go", "rated", "rope_free", "no cavitation"]
    assert [is_avoided(name, {}) for name in names] == [True, True, True, False, False, False]
    assert is_avoided("A", {"avoid": True})
    assert not is_avoided("rope", {"avoid": False})
    model, point = cases["demo-unit"][0], {"opening": [16.0] * 4, "power": [90.0] * 4}
    assert model({name: np.array(own) for name, own in point.items()})["zone_cavitation"].all()
    assert events(model, [0, 1, 2, 3], point) == [(0, 3, "cavitation", "warning", 3, True)]


@pytest.mark.slow
def test_monitor_finds_the_end_of_a_life(old):
    found = hydroml.monitor(
        "demo-damage-indicators", old / "inputs" / "demo-damage-indicators.csv", workspace=old
    )
    # The history's last record is of the day of the failure.
    assert found.iloc[:, :4].to_numpy().tolist() == [[*["2016-04-23 00:00:00"] * 2, "adi", "alarm"]]


def test_local_times_lose_no_hour_when_the_clocks_go_back():
    true = pd.date_range("2025-10-26 01:30", periods=5, freq="30min", tz="Europe/Oslo")
    seconds, clock = read_times(list(true.strftime("%d.%m.%Y %H:%M")), "Europe/Oslo", None, None)
    assert [written(own, clock) for own in seconds] == list(map(str, true))
