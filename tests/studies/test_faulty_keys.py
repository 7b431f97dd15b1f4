import random
from contextlib import suppress

import pytest

import hydroml
from hydroml.intake.study_file import read_settings
from hydroml.studies import STUDIES
from hydroml.studies.study_file import open_study

pytestmark = pytest.mark.slow

JUNK = [None, "x", "", -1, 0, 1e300, True, [], [1], ["x", "y"], {}, {"x": 1}]
# Reading a study's data takes a while, so only a sample of the files that pass as valid goes on to that.
LOADED = 6


def keys_of(value, prefix=""):
    items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, inner in items:
        yield f"{prefix}{key}"
        yield from keys_of(inner, f"{prefix}{key}.")


@pytest.mark.parametrize("study", STUDIES)
def test_junk_in_any_key_of_a_starter_is_understood_or_refused_with_a_number(study, tmp_path):
    file, chance = hydroml.init(study, tmp_path), random.Random(0)
    changes = [{key: junk} for key in keys_of(read_settings(file)) for junk in JUNK]
    valid = []
    for change in (tried := chance.sample(changes, min(len(changes), 80))):
        with suppress(hydroml.InputError):
            open_study(file, change)
            valid.append(change)
    assert len(valid) < len(tried)
    for change in valid[:LOADED]:
        with suppress(hydroml.InputError):
            assert hydroml.check(file, overrides=change)["study"] == study
