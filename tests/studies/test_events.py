from pathlib import Path
from types import SimpleNamespace

import numpy as np

from hydroml.intake.spec import Column, Source
from hydroml.learners.training.folds import block_folds
from hydroml.studies.logs import log_card, read_log
from hydroml.studies.query import Query
from hydroml_serve.models.card import ModelCard, PortCard


def log_from(data, **reading):
    extras = log_card(Column(column="t"), Source(file=Path("log.csv"), **reading))
    card = ModelCard(inputs=[PortCard("level", column="V1")], extras=extras)
    return read_log(Query(SimpleNamespace(card=card), Path("model.onnx"), data))


def test_a_log_with_the_newest_row_first_and_a_repeat_is_put_in_order():
    times = ["2025-03-01 00:02", "2025-03-01 00:01", "2025-03-01 00:01", "2025-03-01 00:00"]
    log = log_from({"Stamp": times, "level": [3.0, 2, 2, 1]})
    assert log.values["level"].tolist() == [1, 2, 3]
    assert log.clock.text(log.seconds[-1]) == "2025-03-01 00:02:00"


def test_rows_are_counted_where_there_is_no_time():
    assert log_from({"V1": [4.0, 5, 6]}).seconds.tolist() == [0, 1, 2]


def test_a_later_log_is_read_with_the_studys_date_format_and_missing_marks():
    options = {"time_format": "%m/%d/%Y %H:%M", "missing": [-9999]}
    log = log_from({"t": ["03/04/2025 10:00", "03/04/2025 10:05"], "V1": [1.0, -9999]}, **options)
    assert (log.clock.text(log.seconds[1]), np.isnan(log.values["level"][1])) == ("2025-03-04 10:05:00", True)
    iso = log_from({"t": ["2025-04-03 10:00", "2025-04-03 10:05"], "V1": [1.0, 2]}, **options)
    assert iso.clock.text(iso.seconds[0]) == "2025-04-03 10:00:00"


def test_blocks_of_time_are_unbroken_and_equal():
    assert block_folds(10, 5).tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4]
