"""The forms that the workbench derives from the studies' configs."""

import re
import shutil
import tomllib
from collections import defaultdict

import pytest

import hydroml
from hydroml.extension import Draft, Key
from hydroml.intake.spec import Section
from hydroml.intake.study_file import parse_yaml, read_settings
from hydroml.studies import STUDIES, UNINSTALLED
from hydroml.studies.study_file import open_study
from support import ROOT, public_data
from workbench import Page

# isort: split
from hydroml.app import form_words, sources

pytestmark = pytest.mark.slow

STUDY = "study: hillchart\nname: hill\ndata: points.csv\ninputs: {a: A}\noutputs: {b: B}\n"


def opened(page, root):
    """Saved far from the data, as a download is."""
    (file := root / "downloaded.yaml").write_text(page.text(), encoding="utf-8")
    return open_study(file)


def empty_form(root, study, table):
    """On the study's simulated data, without its starter file. Also returns the starter's config."""
    starter = hydroml.init(study, root / "unit")
    config = open_study(starter).config
    starter.unlink()
    return Page().folder("unit").set("Study", study).set("Table", table), config


def assert_alike(page, root, starter, *keys):
    made = opened(page, root)
    assert [getattr(made.config, key) for key in keys] == [getattr(starter, key) for key in keys]
    assert made.study.load(made.config).digest() == made.study.load(starter).digest()


def test_the_workbench_names_no_study():
    code = "".join(file.read_text("utf-8") for file in (ROOT / "hydroml" / "app").glob("*.py"))
    assert [name for name in STUDIES if re.search(f"[\"']{name}[\"']", code)] == []


def test_each_study_says_what_it_answers_and_each_hint_belongs_to_a_key():
    assert [name for name, key in Key.of_studies().items() if name in STUDIES and not key.title] == []
    sections = [Section]
    for section in sections:
        sections += section.__subclasses__()
        assert set(section.hints) <= {"", *section.model_fields}, section


@pytest.mark.parametrize("study", STUDIES)
def test_a_study_file_fills_its_form_and_loses_no_key(root, study):
    (root / "unit").mkdir()
    file = shutil.copy(ROOT / "configs" / f"{study}.yaml", root / "unit")
    page, starter = Page().folder("unit"), read_settings(root / "unit" / f"{study}.yaml")
    assert (page.field("Study").value, page.field("Name", -1).value) == (study, starter["name"])
    assert parse_yaml(page.text().replace(f"{root.as_posix()}/unit/", ""), "") == starter
    # Now each field is read back, as if the user had typed what it shows.
    for field in *page.app.text_input, *page.app.text_area:
        field.set_value(field.value + " " * bool(field.value))
    assert opened(page.run(), root).config.model_dump() == open_study(file).config.model_dump()


def test_a_study_of_another_package_gets_a_form(root, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples" / "plugin")
    from hydroml_example.rack_loss import STUDY as RACK

    monkeypatch.setitem(UNINSTALLED, "rack-loss", RACK)
    sources.studies.clear()
    try:
        RACK.write_sample(root)
        page = Page().folder(".").set("Study", "rack-loss")
        assert "The form still needs: Loss." in page.said()
        settings = page.set("Loss", "dH [cm]").settings()
    finally:
        sources.studies.clear()
    assert (settings["discharge"], settings["loss"]) == ("Q [m^3/s]", "dH [cm]")


def test_the_cam_form_says_what_the_starter_says(root):
    page, starter = empty_form(root, "cam", "points.csv")
    page.set("Table of the time at each head and discharge", "weights.csv").set("Availability", "70 %")
    page.set("Table of the other runner's test", "old-runner.csv")
    assert_alike(page, root, starter, "data", "candidates", "compared_with")
    page.set("Head levels [m]", "21,9; 23,2; 85,3 ft", -1).set("Degree", "4", inside="Options of hermite")
    config = opened(page, root).config
    assert config.head_levels == pytest.approx([21.9, 23.2, 26], abs=0.001)
    assert (config.name, config.candidates["hermite"]) == ("points-cam", {"degree": 4})
    assert config.weights.availability == pytest.approx(0.7)


def test_the_operating_point_form_says_what_the_starter_says_and_names_its_faults(root):
    page, starter = empty_form(root, "operating-point", "points.csv")
    assert "needs: The machine › Runner diameter; The machine › Speed." in page.said()
    assert "E992" in page.click("Run").said()
    page.set("Speed [rpm]", "150").set("Runner diameter [m]", "4000")
    assert "E970 The machine › Runner diameter: it should be less than or equal to 30." in page.said()
    for label, value in {
        "Runner diameter [m]": "4000 mm",
        "Generator efficiency": "0,985",
        "Bearing loss [MW]": "350 kW",
        "Head loss, in velocity heads": "0.5",
        "Latitude [deg]": "46,5",
        "Altitude [m]": "400",
        "Water temperature [degC]": "10",
    }.items():
        page.field(label).set_value(value)
    assert_alike(page.set("Table of the measurements", "site.csv"), root, starter, "machine")


def test_the_vibration_form_takes_a_decimal_comma_in_a_limit(root):
    page, starter = empty_form(root, "vibration-map", "log.csv")
    assert 'name the logged levels under "Vibration levels"' in page.said()
    page.set("Vibration levels", ["Overall [mm/s]", "Rope band [mm/s]"])
    assert "E986" in page.set("Name for Rope band", "overall").said()
    page.set("Name for Rope band", "rope")
    page.set("Alarm", "3").set("Trip", "4,5").set("Avoid", "1,9")
    assert_alike(page, root, starter, "limits")
    assert page.set("Avoid", "0,5").settings()["limits"]["overall"]["avoid"] == 0.5
    assert "Avoid: type a number, without a unit." in page.set("Avoid", "2 mm/s").said()
    assert 'Fixed limits › overall › Avoid: "1,500" could mean' in page.set("Avoid", "1,500").said()
    assert (page.field("Avoid").value, len(page.app.code)) == ("1,500", 0)


@pytest.mark.parametrize("study", ["states", "normal-behaviour"])
def test_a_log_is_described_by_picking_its_columns(root, study):
    page, starter = empty_form(root, study, "healthy.csv")
    for side in {"inputs", "outputs"} & type(starter).model_fields.keys():
        key, wanted = Key.of_studies()[study][side], getattr(starter, side)
        options = {own.partition(" [")[0]: own for own in page.field(key.title).options}
        page.set(key.title, [options[own.column] for own in wanted.values()])
        for name, own in wanted.items():
            page.field(f"Name for {own.column}").set_value(name)
    assert_alike(page.run(), root, starter)


def test_the_dispatch_form_takes_units_zones_and_penstocks(root):
    page, starter = empty_form(root, "dispatch", "log.csv")
    page.set("Names: type each, and press Enter. Such as U1", ["U1", "U2", "U3"])
    assert 'Generating units › U2: name the unit\'s columns "Discharge" and "Power"' in page.said()
    for at, unit in enumerate(starter.units):
        page.field("Discharge", at).set_value(f"Q {unit} [m3/s]")
        page.field("Power", at).set_value(f"P {unit} [MW]")
    page.click("Add to Zones to avoid").set("Power: from [MW]", "22").set("Power: to [MW]", "27")
    for own in starter.penstocks:
        page.click("Add to Penstocks").set("Loss coefficient [s²/m⁵]", str(own.loss), -1)
        page.set("Units that share it", own.units, -1)
    assert_alike(page, root, starter, "penstocks")
    assert opened(page, root).config.units["U1"].avoid == starter.units["U1"].avoid
    assert opened(page.click("Move up"), root).config.penstocks == starter.penstocks[::-1]


def test_the_damage_form_takes_a_table_of_indicators(root):
    (root / "lives.csv").write_text("Runner,Hours,End,Rim\nA,1,9,0.2\nA,2,9,0.3\n")
    page = Page().folder(".").set("Study", "damage").set("Machine", "Runner").set("Date or age", "Hours")
    page.set("Unit of Date or age", "h").set("Date or age at failure", "End").set("Indicators", ["Rim"], -1)
    columns = {"machine": "Runner", "time": {"column": "Hours", "unit": "h"}, "failure": "End"}
    assert (page.settings()["columns"], page.settings()["inputs"]) == (columns, {"rim": "Rim"})


def test_hypotheses_are_picked_among_those_of_the_plant(root):
    shutil.copy(ROOT / "configs" / "waterway.yaml", root)
    page, picked = Page().folder("."), ["trashrack.loss", "trashrack.loss+P_1.bias"]
    assert set(picked) < set(page.field("Hypotheses").options)
    assert opened(page.set("Hypotheses", picked), root).config.hypotheses == picked


def test_contours_are_held_out_whole_and_a_share_is_called_efficiency(root):
    shutil.copy(public_data("contour-chart") / "colina.xlsx", root)
    config = opened(Page().folder("."), root).config
    assert (config.curves, list(config.outputs), config.data[0].layout) == (
        "value",
        ["efficiency"],
        "contours",
    )


def test_one_member_of_a_fleet_is_picked(root):
    (root / "fleet.yaml").write_text("for_each: {unit: [north, south]}\n" + STUDY.replace("points", "$unit"))
    config = opened(Page().folder(".").set("Member of its fleet", "hill-south"), root).config
    assert (config.name, config.data[0].file) == ("hill-south", root / "south.csv")


def test_a_misspelt_key_is_shown_and_can_be_removed(root):
    (root / "hill.yaml").write_text(STUDY + "sead: 3\nfilters: {A: [1, null]}")
    page = Page().folder(".")
    assert "E970 sead: there is no key" in page.said()
    settings = page.set("sead", "").set("A: to", "2,5").settings()
    assert ("sead" in settings, settings["filters"]) == (False, {"A": [1, 2.5]})


def test_a_fault_in_the_data_is_cured_in_the_form_and_not_in_yaml(root):
    (root / "points.csv").write_text("Head,Blade,Opening,Discharge,Eta\n20,10,30,100,91\n20,10,35,110,92\n")
    said = Page().folder(".").set("Study", "cam").click("Check the data").said()
    assert "E211" in said
    assert 'In the form, type % as the unit of the column "Eta".' in said


def test_a_table_that_cannot_be_read_names_the_field_that_cures_it(root):
    (root / "points.csv").write_text("n11\tEta\n1,234\t2\n2,345\t3\n")
    page = Page().folder(".")
    assert 'State the decimal mark: under "Read it another way", set "Decimal mark" to ","|' in page.said()
    assert "|n11|number|2|0|1.234|2.345|" in page.set("Decimal mark", ",").said()


def test_no_cure_for_a_table_is_left_in_yaml():
    entries = tomllib.loads((ROOT / "hydroml" / "messages.toml").read_text("utf-8"))
    study, fields = Key.of_studies()["hillchart"], defaultdict(lambda: "x")
    cures = {
        own["code"]: form_words.of_study(own["cure"].format_map(fields), study)
        for own in entries.values()
        if "data: {{file: ..." in own.get("cure", "")
    }
    assert [code for code, cure in cures.items() if "file: ..." in cure or "--set" in cure] == []
    assert cures["E111"] == 'Name one: set "Sheet" to x'
    assert cures["E221"].endswith('set "Format of the dates" to %d/%m/%Y %H:%M')
    assert cures["E403"].endswith('fill in "Numbers that mark a missing value"')
    assert 'set "Words and their numbers" to {Open: 1, Closed: 0}. If its cells' in cures["E208"]
    assert 'set "Column of the tags" to Unit + Name. The tags' in cures["E272"]


@pytest.mark.parametrize(
    ("kind", "typed", "value"),
    [
        ("number", "0,5", 0.5),
        ("number", "0,985", 0.985),
        ("number", "−1,5e-3", -0.0015),
        ("number", "72,5ft", "72.5 ft"),
        ("list", "21,9; 23,2", [21.9, 23.2]),
        ("list", "21,9, 23,2", [21.9, 23.2]),
        ("list", "20, 23, 26", [20, 23, 26]),
        ("value", "2025-06-30 14:00", "2025-06-30 14:00"),
        ("yaml", "0,985", 0.985),
        ("yaml", "{20 MW: 0.96}", {"20 MW": 0.96}),
    ],
)
def test_typed_values_mean_what_they_say(kind, typed, value):
    assert Key("", kind, item=Key("", "number")).parse(typed) == value


@pytest.mark.parametrize(
    "typed", ["1,500", "1.000,5", "1 000", "20,23,26", "21,9 23,2", "5;6", "nan", "high"]
)
def test_a_number_that_could_be_misread_is_refused(typed):
    with pytest.raises(ValueError, match=re.escape(typed)):
        Key("", "number").parse(typed)


def test_a_date_with_dots_is_not_taken_for_a_number():
    with pytest.raises(ValueError, match="year first"):
        Key("", "value").parse("01.10.2025")


def test_headers_that_look_like_values_stay_headers(root):
    inputs = {"a": "1e3", "b": "true", "c": "null", "d": "x: [y] #z"}
    settings = {
        "study": "hillchart",
        "name": "1e3",
        "data": "a.csv",
        "inputs": inputs,
        "outputs": {"e": "1.50"},
    }
    written = parse_yaml(Draft(settings, root).anchored().text(), "study")
    assert written == settings | {"data": (root / "a.csv").as_posix()}
