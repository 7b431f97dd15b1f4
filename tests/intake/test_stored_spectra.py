import numpy as np
import pandas as pd
import pytest

from hydroml.intake.recordings.spectra import read_spectra
from hydroml.journal import capture_notes
from support import codes, refused

LINES = pd.DataFrame({"frequency [Hz]": np.arange(1, 21) / 2, "bearing [g]": np.linspace(0.1, 2, 20)})


@pytest.fixture
def read(tmp_path):
    def spectrum(frame, index=False):
        frame.to_csv(tmp_path / "lines.csv", index=index)
        with capture_notes() as notes:
            (found,) = read_spectra(tmp_path / "lines.csv")
        return found, codes(notes)

    return spectrum


def test_the_order_of_the_lines_a_repeated_row_and_an_index_change_nothing(read):
    clean, _ = read(LINES)
    others = LINES[::-1], LINES.sample(frac=1, random_state=0), pd.concat([LINES[:5], LINES[4:]])
    for found, _ in [*map(read, others), read(LINES, index=True)]:
        assert found.frequency.tolist() == LINES["frequency [Hz]"].tolist()
        assert found.power.tolist() == clean.power.tolist()


@pytest.mark.parametrize("column", LINES)
def test_a_line_without_a_number_is_reported_and_is_no_zero(read, column):
    found, notes = read(LINES.assign(**{column: LINES[column].astype(object).mask(LINES.index == 7, "Bad")}))
    assert "N182" in notes
    assert found.frequency[np.isnan(found.power[0])].tolist() == [4]


def test_two_spectra_one_below_the_other_are_refused(read):
    with refused("E154", "0.5 Hz"):
        read(pd.concat([LINES, LINES * [1, 2]]))


def test_a_first_row_without_its_frequency_is_reported(read):
    found, notes = read(LINES.mask(LINES == 0.5))
    assert (found.frequency[0], "N238" in notes) == (1, True)
