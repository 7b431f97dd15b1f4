from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

from hydroml.intake.spec import Column, Source
from hydroml.learners.training.folds import block_folds
from hydroml.studies.contract import Event
from hydroml.studies.events import in_order
from hydroml.studies.logs import log_card, read_log
from hydroml.studies.query import Query
from hydroml_serve.models.card import ModelCard, PortCard


def log_from(data, **reading):
    extras = log_card(Column(column="t"), Source(file=Path("log.csv"), **reading))
    card = ModelCard(inputs=[PortCard("level", column="V1")], extras=extras)
    return read_log(Query(SimpleNamespace(card=card), Path("model.onnx"), data))


def test_an_event_ends_at_a_gap_and_takes_the_name_at_its_peak():
    log = log_from({"t": [0, 1, 2, 3, 500, 501], "V1": [1.0, 5, 7, 6, 9, 1]})
    level = log.values["level"]
    assert log.events(level > 2, "alarm", list("abcdef"), level) == [
        Event(1, 3, "c", "alarm", 7),
        Event(500, 500, "e", "alarm", 9),
    ]


def test_a_log_with_the_newest_row_first_and_a_repeat_is_put_in_order():
    times = ["2025-03-01 00:02", "2025-03-01 00:01", "2025-03-01 00:01", "2025-03-01 00:00"]
    log = log_from({"Stamp": times, "level": [3.0, 2, 2, 1]})
    assert log.values["level"].tolist() == [1, 2, 3]
    assert log.events(np.ones(3, bool), "alarm", "x")[0].end == "2025-03-01 00:02:00"


def test_rows_are_counted_where_there_is_no_time():
    assert log_from({"V1": [4.0, 5, 6]}).seconds.tolist() == [0, 1, 2]


def test_a_later_log_is_read_with_the_studys_date_format_and_missing_marks():
    options = {"time_format": "%m/%d/%Y %H:%M", "missing": [-9999]}
    log = log_from({"t": ["03/04/2025 10:00", "03/04/2025 10:05"], "V1": [1.0, -9999]}, **options)
    assert log.unjudged(np.zeros(2, bool)) == [Event(*["2025-03-04 10:05:00"] * 2, "level", "no_data", None)]
    iso = log_from({"t": ["2025-04-03 10:00", "2025-04-03 10:05"], "V1": [1.0, 2]}, **options)
    assert iso.clock.text(iso.seconds[0]) == "2025-04-03 10:00:00"


def test_missing_frozen_and_foreign_rows_are_never_healthy():
    level = np.random.default_rng(0).normal(5, 1, 300)
    level[50:53], level[100:160] = np.nan, 4.2
    log = log_from(pd.DataFrame({"t": np.arange(300), "V1": level}))
    found = in_order(log.unjudged(np.arange(300) < 10, "head"))
    assert [(e.start, e.end, e.indicator, e.level) for e in found] == [
        (0, 9, "head", "out_of_domain"),
        (50, 52, "level", "no_data"),
        (100, 159, "level", "no_data"),
    ]


def test_blocks_of_time_are_unbroken_and_equal():
    assert block_folds(10, 5).tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4]
