import shutil
from dataclasses import replace
from math import tau

import numpy as np
import pandas as pd
import pytest
import soundfile
import yaml

import hydroml
from hydroml.journal import capture_notes
from hydroml.physics.acoustics import Flow
from hydroml.simulate import rope_rig
from hydroml.simulate.transfer_matrix import eigenvalue_near
from hydroml.studies.resonance.first_mode import FirstMode
from hydroml.studies.resonance.laws import Law
from hydroml.studies.resonance.prediction import AllModes, Prediction
from hydroml.studies.study_file import open_study
from support import codes, public_data, refused

TRUTH = rope_rig.resonant_load()
RESERVOIR, CLOSED = {"kind": "reservoir"}, {"kind": "closed_end"}
PIPE = {"kind": "pipe", "length": 600, "diameter": 1, "wave_speed": 1200}


@pytest.fixture(scope="module")
def starter(tmp_path_factory):
    return hydroml.init("resonance", tmp_path_factory.mktemp("resonance"))


@pytest.fixture(scope="module")
def exact(starter):
    """The rig's tests as a table of true frequencies."""
    table = pd.read_csv(starter.parent / "tests.csv").iloc[[*range(0, 24, 3), 23, *range(24, 32)], :2]
    points = [rope_rig.RIG.at(n_ed, q_ed, 25) for n_ed, q_ed in table.to_numpy()]
    return table.assign(
        head=25,
        cone_pressure=[point.cone_pressure for point in points],
        rope_frequency=[point.rope_frequency for point in points],
        eigenfrequency=[point.s.imag / tau for point in points],
        damping=[-point.s.real / abs(point.s) for point in points],
    )


@pytest.fixture
def study(starter, exact, tmp_path):
    def opened(table=exact, **overrides):
        table.to_csv(tmp_path / "tests.csv", index=False)
        settings = {key.replace("__", "."): value for key, value in overrides.items()}
        return open_study(starter, {"data": tmp_path / "tests.csv", "candidates": ["hermite"]} | settings)

    return opened


def predicted(opened):
    with capture_notes() as notes:
        return Prediction.of(opened.config, opened.study.load(opened.config)), codes(notes)


def fitted(opened):
    with capture_notes() as notes:
        return opened.study.fit(opened.config, opened.study.load(opened.config)), codes(notes)


def alone(folder, *circuit, **keys):
    file = folder / "circuit.yaml"
    file.write_text(yaml.safe_dump({"study": "resonance", "name": "plant", "circuit": list(circuit), **keys}))
    return open_study(file)


def answers(model, *inputs):
    outputs = model.reference(*(np.array(values, dtype=float) for values in inputs))
    return dict(zip((port.name for port in model.outputs), outputs, strict=True))


@pytest.fixture(scope="module")
def outcome(starter):
    return fitted(open_study(starter))[0]


def test_trollheims_published_geometry_swings_in_about_81_seconds():
    found = fitted(open_study(public_data("trollheim/resonance.yaml")))[0]
    assert 1 / found.results["modes"][0]["frequency"] == pytest.approx(81, rel=0.01)
    assert (found.results["modes"][0]["element"], found.results["stable"], found.models) == (
        "shaft",
        True,
        [],
    )


def test_a_compliance_gives_the_wave_speed_of_its_volume(tmp_path):
    tube = {"kind": "draft_tube", "length": 20, "area": 10, "compliance": 9.81 * 200 / 40**2}
    modes = fitted(alone(tmp_path, CLOSED, tube, RESERVOIR))[0].results["modes"]
    assert modes[0]["frequency"] == pytest.approx(40 / 80, rel=0.005)


def test_the_mesh_follows_the_highest_frequency(tmp_path):
    for top in 3, 30:
        found = fitted(alone(tmp_path, RESERVOIR, PIPE, CLOSED, max_frequency=f"{top} Hz"))[0].results
        assert [mode["frequency"] for mode in found["modes"]] == pytest.approx(
            np.arange(top) + 0.5, rel=0.005
        )
    with refused("E872", "max_frequency"):
        fitted(alone(tmp_path, RESERVOIR, PIPE, CLOSED, max_frequency="1 kHz"))


def test_an_unstable_mode_is_reported_first(tmp_path):
    found, notes = fitted(alone(tmp_path, RESERVOIR, PIPE, {"kind": "turbine", "resistance": -5}, RESERVOIR))
    assert "W880" in notes
    assert "unstable" in found.findings[0]
    assert not found.results["stable"]


@pytest.mark.parametrize(
    ("circuit", "keys", "words"),
    [
        ([PIPE, PIPE, CLOSED], {}, "starts with"),
        ([RESERVOIR, PIPE, PIPE], {}, "to another"),
        ([RESERVOIR, PIPE, CLOSED, PIPE, RESERVOIR], {}, "nothing can follow"),
        ([RESERVOIR, PIPE, CLOSED], {"discharge": 3}, "closed_end"),
        ([RESERVOIR, PIPE | {"length": -1}, CLOSED], {}, "length"),
        ([RESERVOIR, PIPE | {"length": "3 kg"}, CLOSED], {}, "kg"),
        ([RESERVOIR, PIPE | {"area": 1}, CLOSED], {}, "either"),
        ([RESERVOIR, PIPE | {"name": "a"}, PIPE | {"name": "a"}, CLOSED], {}, "two elements"),
        ([RESERVOIR, PIPE | {"kind": "tunnel"}, CLOSED], {}, "surge_tank"),
        ([RESERVOIR, PIPE, {"kind": "surge_tank", "area": 5, "slope": 60}, CLOSED], {}, "60 deg"),
        ([RESERVOIR, PIPE, {"kind": "turbine"}, RESERVOIR], {"discharge": 3}, "resistance"),
        ([RESERVOIR, {"kind": "draft_tube", "length": 9, "area": 5}, RESERVOIR], {}, "compliance"),
        ([RESERVOIR, PIPE, CLOSED], {"source": "valve"}, "source"),
        ([RESERVOIR, PIPE, CLOSED], {"no_swirl": 0.2}, '"rig"'),
    ],
)
def test_a_circuit_that_cannot_be_is_refused_with_the_reason(tmp_path, circuit, keys, words):
    with refused("E307", words):
        alone(tmp_path, *circuit, **keys)


def test_true_frequencies_give_back_the_true_laws_and_load(study):
    prediction, notes = predicted(study())
    laws = prediction.plant.laws.summary()
    for regime, wave, viscosity in (
        ("part_load", (30, -1.3), (0.45, -1.1)),
        ("full_load", (8, -0.8), (0.2, -0.7)),
    ):
        for name, truth in ("wave_number", wave), ("viscosity_number", viscosity):
            assert (laws[regime][name]["factor"], laws[regime][name]["exponent"]) == pytest.approx(
                truth, rel=0.01
            )
    assert prediction.verdict.crossing.load == pytest.approx(TRUTH, abs=0.0005)
    assert notes == []


def test_a_users_law_stands_in_for_damping_and_none_is_invented(study, exact):
    table = exact.drop(columns="damping")
    with refused("E866", "viscosity_law"):
        predicted(study(table))
    law = {"part_load": {"factor": 0.45, "exponent": -1.1}, "full_load": {"factor": 0}}
    crossing = predicted(study(table, rig__viscosity_law=law))[0].verdict.crossing
    assert crossing.load == pytest.approx(TRUTH, abs=0.0005)


def test_a_surge_that_feeds_itself_gives_no_viscosity_and_says_so(study, exact):
    prediction, notes = predicted(study(exact.assign(damping=exact.damping * exact.rope_frequency.notna())))
    assert prediction.plant.laws.summary()["full_load"]["viscosity_number"]["factor"] == 0
    assert "W885" in notes


def test_a_wrong_peak_is_left_out_of_the_law_and_reported(study, exact):
    table = exact.copy()
    table.loc[9, "eigenfrequency"] *= 2.6
    prediction, notes = predicted(study(table))
    assert "W883" in notes
    assert prediction.verdict.crossing.load == pytest.approx(TRUTH, abs=0.001)


def test_a_failure_to_converge_is_an_error(study, exact):
    with refused("E870", "did not converge"):
        predicted(study(exact.assign(eigenfrequency=exact.eigenfrequency * 100)))
    with refused("E871", "did not converge"):
        FirstMode(rope_rig.PROTOTYPE.circuit, 1.5).settle(Flow(80, 130, 60), 6, 1.4e5, "plant")


@pytest.mark.parametrize("overrides", [{"prototype__thoma": 0.15}, {"prototype__cone_pressure": "1.1 bar"}])
def test_another_thoma_number_carries_a_warning(study, overrides):
    assert "W875" in predicted(study(**overrides))[1]


def test_a_plant_that_never_resonates_is_told_so(study):
    found = fitted(study(circuit__6__length=200, site=None))[0]
    assert (found.results["resonance"], found.results["avoid"]) == (None, [])
    assert "does not meet" in found.findings[0]


def test_twin_units_with_their_own_waterways_resonate_as_one(study, starter):
    line = [
        {k: v for k, v in part.items() if k != "name"} for part in open_study(starter).settings["circuit"]
    ]
    twins = [RESERVOIR, {"kind": "branches", "lines": [line[1:], line[1:]]}]
    assert predicted(study(circuit=twins))[0].verdict.crossing.load == pytest.approx(TRUTH, abs=0.0005)


def test_units_that_swing_against_each_other_are_in_the_zone_to_avoid(study, starter):
    line = [
        {k: v for k, v in part.items() if k != "name"} for part in open_study(starter).settings["circuit"]
    ]
    shared = [{"kind": "branches", "lines": [line[3:7]] * 2}, line[6] | {"length": 30}]
    prediction = predicted(study(circuit=[RESERVOIR, *shared, RESERVOIR]))[0]
    with capture_notes() as notes:
        ((low, high),) = AllModes.of(prediction).avoid
    # Against each other they leave the common tailrace still, and so swing as the single unit does.
    assert (prediction.verdict.crossing.load, "W881" in codes(notes)) == (
        pytest.approx(TRUTH, abs=0.01),
        True,
    )
    assert 0.5 < low < TRUTH < high


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda t: t.assign(n_ed=t.n_ed * 188), "E861"),
        (lambda t: t.assign(damping=t.damping * 100), "E211"),
        (lambda t: t.assign(cone_pressure=t.cone_pressure / 1e5), "E862"),
        (lambda t: t.assign(rope_frequency=t.rope_frequency / 12.5), "E865"),
        (lambda t: t.iloc[5:], "E864"),
        (lambda t: t.iloc[:, :4], "E860"),
    ],
)
def test_a_table_in_the_wrong_units_or_too_short_is_refused(study, exact, change, code):
    with refused(code, "tests.csv"):
        predicted(study(change(exact)))


def test_part_load_alone_is_predicted_with_one_efficiency(study, exact):
    found, notes = fitted(study(exact.iloc[:9], prototype__hill_chart=None, prototype__efficiency="90 %"))
    assert "N894" in notes
    assert found.results["full_load"] is None
    assert answers(found.models[0], [0.28, 0.28], [0.15, 0.26], [1.4e5] * 2)["in_domain"].tolist() == [
        True,
        False,
    ]


def test_spoilt_recordings_are_named_and_never_read_as_calm(starter, tmp_path):
    folder = shutil.copytree(starter.parent, tmp_path / "copy")
    pressures, rate = soundfile.read(folder / "rig/test01.wav")
    spoilt = {1: pressures * [1, 1, 0, 1], 2: pressures[:200], 3: pressures[:, [0, 2, 1, 3]]}
    for number, values in spoilt.items():
        soundfile.write(folder / f"rig/test0{number}.wav", values, rate, "FLOAT")
    prediction, notes = predicted(open_study(folder / starter.name))
    assert {"W888", "W890", "W891"} <= set(notes)
    assert prediction.plant.laws.strouhal.used.sum() == 21
    soundfile.write(folder / "rig/test01.wav", pressures[:, :2], rate, "FLOAT")
    with refused("E867", "sensors"):
        predicted(open_study(folder / starter.name))


def test_noisy_recordings_give_the_resonant_load_within_a_per_cent(outcome):
    found, (zone,) = outcome.results["resonance"], outcome.results["avoid"]
    assert found["load"] == pytest.approx(TRUTH, abs=0.01)
    assert zone[0] < found["low"] < TRUTH < found["high"] < zone[1]
    assert outcome.results["site"]["resonant_load"] == pytest.approx(TRUTH, abs=0.02)


def test_the_model_is_within_half_a_per_cent_of_transfer_matrices(study):
    model, random = fitted(study())[0].models[0], np.random.default_rng(1)
    n_ed = random.uniform(0.275, 0.29, 8)
    q_ed = n_ed * [0.42, 0.45, 0.5, 0.55, 0.58, 0.6, 0.88, 0.91]
    truth = [rope_rig.PROTOTYPE.at(n, q, (10 / n) ** 2 / 9.81) for n, q in zip(n_ed, q_ed, strict=True)]
    found = answers(model, n_ed, q_ed, [point.cone_pressure for point in truth])
    eigen, rope = np.array([(p.s.imag / tau, np.nan_to_num(p.rope_frequency)) for p in truth]).T
    assert found["eigenfrequency"] == pytest.approx(eigen, rel=0.005)
    assert found["rope_frequency"] == pytest.approx(rope, rel=0.005)
    assert found["margin"] == pytest.approx(np.abs(1 - rope / eigen), abs=0.005)
    assert found["in_domain"].all()
    assert not found["other_thoma"].any()


@pytest.mark.parametrize("length", [850, 1500])
def test_with_a_long_penstock_the_margin_is_to_the_nearest_mode_of_transfer_matrices(study, length):
    model = fitted(study(**{"circuit.3.length": length}))[0].models[0]
    circuit = [
        replace(part, length=length) if getattr(part, "name", "") == "penstock" else part
        for part in rope_rig.PROTOTYPE.circuit
    ]
    plant, n_ed = replace(rope_rig.PROTOTYPE, circuit=circuit), np.full(6, 0.28)
    q_ed = n_ed * [0.42, 0.45, 0.5, 0.55, 0.58, 0.6]
    usual = [rope_rig.PROTOTYPE.at(0.28, q, 130) for q in q_ed]
    found = answers(model, n_ed, q_ed, [point.cone_pressure for point in usual])
    for point, frequency, margin in zip(usual, found["eigenfrequency"], found["margin"], strict=True):
        guesses = [frequency, *np.linspace(0.7, 1.3, 7) * point.rope_frequency]
        modes = np.array(
            [eigenvalue_near(1j * tau * f, plant.circuit, point.flow).imag / tau for f in guesses]
        )
        assert frequency == pytest.approx(modes[0], rel=0.005)
        assert margin == pytest.approx(np.abs(1 - point.rope_frequency / modes[modes > 0.05]).min(), abs=0.01)


def test_the_models_bands_are_the_solvers(outcome):
    table = next(listing.columns for listing in outcome.listings if listing.name == "against-load")
    found = answers(outcome.models[0], [rope_rig.PLANT_N_ED] * 28, table["q_ed"], table["cone_pressure [Pa]"])
    for name in (f"{f}{end}" for f in ("eigenfrequency", "rope_frequency") for end in ("", "_low", "_high")):
        assert found[name] == pytest.approx(table[f"{name} [Hz]"], rel=0.005)


def test_the_model_is_finite_and_out_of_domain_far_from_the_tests(outcome):
    n_ed, q_ed = [0, -1, 0.28, 0.28, 0.28, 1e300], [0, 0.15, 0.23, 0.15, 1e300, 0.15]
    found = answers(outcome.models[0], n_ed, q_ed, [0, 1.4e5, 1.2e5, 1.4, 1e300, -5])
    assert all(np.isfinite(values).all() for values in found.values())
    assert not found["in_domain"].any()
    assert found["other_thoma"][3]


def test_a_laws_band_covers_new_tests_as_often_as_it_says():
    random, covered = np.random.default_rng(0), []
    for _ in range(150):
        swirl = random.uniform(0.5, 1.5, 30)
        values = 3 * swirl**-1.2 * random.lognormal(0, 0.1, 30)
        value, half = Law.through(swirl[:10], values[:10], power=True).at(swirl[10:])
        covered.append(np.abs(np.log(values[10:] / value)) <= half)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02)


def test_a_law_knows_when_its_form_does_not_fit():
    swirl, noise = np.linspace(0.5, 1.5, 20), np.random.default_rng(0).normal(0, 0.005, 20)
    assert [Law.through(swirl, swirl**k + noise, power=False).bends for k in (1, 2)] == [False, True]


def test_a_site_may_give_recordings_as_tables_with_named_sensors_and_a_gap(study, tmp_path):
    point = rope_rig.RIG.at(0.28, 0.16, 25)
    pressures = rope_rig.recording(point, 100, np.random.default_rng(0))
    pressures[1, 500:700] = np.nan
    # Played slower, so that the rig's runner turns as the plant's does.
    slower = point.speed / rope_rig.SPEED
    table = pd.DataFrame({"time [s]": np.arange(8000) * slower / rope_rig.SAMPLE_RATE, "gate": 40.0})
    table.assign(**dict(zip("NESW", pressures, strict=True))).to_csv(tmp_path / "cone.csv", index=False)
    (tmp_path / "site.csv").write_text("P [kW],recording\n104000,cone.csv\n")
    opened = study(site={"data": tmp_path / "site.csv", "columns": {"power": "P"}, "sensors": list("NESW")})
    with capture_notes() as notes:
        site = opened.study.load(opened.config).site.values
    assert "N892" in codes(notes)
    assert site["power"] == pytest.approx([104])
    assert site["rope_frequency"] == pytest.approx([point.rope_frequency / slower], rel=0.01)
    assert site["eigenfrequency"] == pytest.approx([point.s.imag / tau / slower], rel=0.04)
