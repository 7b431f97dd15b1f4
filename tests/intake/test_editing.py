import pytest

from hydroml.intake.study_edits import with_entries


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("a: 1  # one", "a: 1  # one\n\nnormal:\n  x.loss: 2e-05\n"),
        ("normal:  # none\r\na: 1\r\n", "normal:  # none\r\n  x.loss: 2e-05\r\na: 1\r\n"),
        ("normal:\n    x.loss: 1  # 2019\na: 1\n", "normal:\n    x.loss: 2e-05  # 2019\na: 1\n"),
        ("normal:\n    y: 1  # y\n# end\n", "normal:\n    y: 1  # y\n    x.loss: 2e-05\n# end\n"),
        ("normal: {y: 1}  # y\n", "normal: {x.loss: 2e-05, y: 1}  # y\n"),
        ("normal: null\n", "normal: {x.loss: 2e-05}\n"),
        ('{"a": 1}', '{normal: {x.loss: 2e-05}, "a": 1}'),
    ],
)
def test_an_entry_is_set_and_every_other_character_stays(before, after):
    assert with_entries(before, "normal", {"x.loss": 2e-5}) == after


def test_a_name_that_is_yaml_syntax_stays_text():
    assert with_entries("a: 1\n", "normal", {"P: [MW] #1.bias": 1.0}).endswith('  "P: [MW] #1.bias": 1.0\n')


@pytest.mark.parametrize("text", ["a: &shared {x: 1}\nnormal: *shared\n", "a: 1\n...\n"])
def test_an_edit_that_would_change_anything_else_is_refused(text):
    assert with_entries(text, "normal", {"x": 2.0}) is None
