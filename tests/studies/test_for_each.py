import pytest

from hydroml.studies.study_file import members, open_study
from support import refused

COMMON = "study: hillchart\ninputs: {q11: Q11}\n"


@pytest.fixture
def file(tmp_path):
    def write(for_each, name="hill", data="a.csv", outputs="{efficiency: Eta}", more=""):
        text = f"{COMMON}name: {name}\nfor_each: {for_each}\ndata: {data}\noutputs: {outputs}\n{more}"
        (tmp_path / "fleet.yaml").write_text(text, encoding="utf-8")
        return tmp_path / "fleet.yaml"

    return write


def test_every_combination_is_a_study_with_a_name_of_its_own(file):
    path = file("{unit: [g1, g2], seed: [0, 7]}", data="$unit_log.csv", more="seed: $seed")
    configs = [member.open().config for member in members(path)]
    assert [(c.name, c.data[0].file.name, c.seed) for c in configs] == [
        ("hill-g1-seed0", "g1_log.csv", 0),
        ("hill-g1-seed7", "g1_log.csv", 7),
        ("hill-g2-seed0", "g2_log.csv", 0),
        ("hill-g2-seed7", "g2_log.csv", 7),
    ]


def test_a_sensors_header_is_kept_as_written_and_made_fit_for_a_name(file):
    path = file('{s: ["Lager Süd [mm/s]", "01"]}', name="${s}-map", outputs="{$s: $s}")
    first, second = (member.open().config for member in members(path))
    assert (first.name, second.name) == ("Lager-Süd-mm-s-map", "01-map")
    assert first.outputs["Lager Süd [mm/s]"].column == "Lager Süd [mm/s]"


def test_a_members_keys_go_before_the_files_and_the_users_before_both(file):
    path = file("{unit: {g1: {seed: 1, data.sheet: Old}, g2: }}", more="seed: 5")
    assert [(m.settings["seed"], m.settings["data"]) for m in members(path)] == [
        (1, {"file": "a.csv", "sheet": "Old"}),
        (5, "a.csv"),
    ]
    assert [member.settings["seed"] for member in members(path, {"seed": 9})] == [9, 9]


def test_a_member_is_the_same_alone_among_others_and_in_another_process(file):
    path = file("{unit: {g1: {seed: 1}, g2: {seed: 2}}, n: [3, 4]}", data="$unit-$n.csv")
    last = members(path)[-1]
    assert open_study(path, last.overrides).settings == last.open().settings
    assert open_study(path, {"for_each.unit": "g2", "for_each.n": 4}).settings == last.open().settings
    assert "for_each" not in last.settings


def test_a_dollar_sign_that_names_no_variable_stays(file):
    path = file("{unit: [g1]}", outputs='{cost: "Cost [$/MWh]"}')
    assert open_study(path).config.outputs["cost"].column == "Cost [$/MWh]"


@pytest.mark.parametrize(
    ("for_each", "code"),
    [
        ("[g1, g2]", "E950"),
        ("{}", "E950"),
        ("{unit: []}", "E950"),
        ("{unit: [[1, 2]]}", "E950"),
        ("{unit: {g1: a.csv}}", "E950"),
        ("{unit: {g1: {for_each.x: [1]}}}", "E950"),
        ("{a.b: [1, 2]}", "E950"),
        (f"{{unit: {list(range(101))}, b: {list(range(100))}}}", "E951"),
        ("{unit: [g1], seed: [0, 1]}", "E952"),
        ("{unit: [g1, G1]}", "E953"),
        ("{unit: [a b, a/b]}", "E953"),
    ],
    ids=lambda value: value[:30],
)
def test_a_fault_in_for_each_is_named(file, for_each, code):
    with refused(code, "fleet.yaml"):
        members(file(for_each, data="$unit.csv"))


def test_what_takes_one_study_says_how_to_pick_one(file):
    path = file("{unit: {g1: {seed: 1}, g2: }}")
    with refused("E954", "2 studies", "--set for_each.unit=g1"):
        open_study(path)
    with refused("E955", '"g3"', '"g1", "g2"'):
        open_study(path, {"for_each.unit": "g3"})
