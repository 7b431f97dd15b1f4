from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hydroml
from hydroml.studies.study_file import open_study
from support import refused

STUDY = "study: hillchart\nname: unit\ndata: points.csv\ninputs: {n11: N}\noutputs: {efficiency: Eta}\n"


@pytest.fixture
def opened(tmp_path):
    def load(text, overrides=None, encoding="utf-8"):
        (tmp_path / "study.yaml").write_text(text, encoding=encoding)
        return open_study(tmp_path / "study.yaml", overrides).config

    return load


def test_paths_start_from_the_study_file_and_overrides_reach_into_short_forms(opened, tmp_path):
    config = opened(STUDY, {"data.sheet": "Log", "inputs.n11.unit": "rpm"}, "utf-16")
    assert (config.data[0].file, config.data[0].sheet) == (tmp_path / "points.csv", "Log")
    assert (config.inputs["n11"].column, config.inputs["n11"].unit) == ("N", "rpm")


def test_a_header_that_old_yaml_takes_for_false_stays_text(opened):
    assert opened(STUDY.replace(": N}", ": no}")).inputs["n11"].column == "no"


@pytest.mark.parametrize(
    ("text", "code", "word"),
    [
        (STUDY.replace("outputs", "ouputs"), "E305", '"outputs"'),
        (STUDY.replace("name: unit\n", ""), "E306", "name"),
        (STUDY.replace("unit", "../unit"), "E307", "name"),
        (STUDY + "candidates: [forest]", "E307", "gaussian-process"),
        (STUDY + "candidates: {hermite: {pmax: 9}}", "E307", "p_max"),
        (STUDY + "filters: {N: [9, 1]}", "E307", "lower end"),
        (STUDY + "name: other", "E301", "twice"),
        (STUDY + "seed: !!python/object/apply:os.getpid []", "E301", "line 6"),
        (STUDY.replace("hillchart", "hill"), "E304", "hillchart"),
        ("a,b\n1,2\n", "E303", "study.yaml"),
        ("a: &a [*a]", "E302", "aliases"),
        ("a0: &a0 [1]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(60)), "E302", ""),
        ("a: " + "[" * 5000, "E302", "levels"),
    ],
    ids=range(13),
)
def test_a_faulty_study_file_is_refused_with_its_cause(opened, text, code, word):
    with refused(code, word):
        opened(text)


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=3),
    max_leaves=6,
)
KEYS = (
    "study name seed data data.file data.rows data.header inputs inputs.n11.unit filters.N candidates curves"
)


@settings(max_examples=200)
@given(st.sampled_from(KEYS.split()), VALUES)
def test_any_value_of_any_key_is_understood_or_refused(tmp_path, key, value):
    (tmp_path / "points.csv").write_text("N,Eta\n" + "".join(f"{n},{n * n}\n" for n in range(12)))
    (tmp_path / "study.yaml").write_text(STUDY)
    with suppress(hydroml.InputError):
        assert 0 < hydroml.check(tmp_path / "study.yaml", overrides={key: value})["rows"] <= 12
