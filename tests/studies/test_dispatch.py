from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import hydroml
from hydroml.journal import capture_notes
from hydroml.lifecycle.export.onnx_file import to_onnx
from hydroml.lifecycle.gate.rule import decide
from hydroml.simulate import rope_rig, vibration
from hydroml.simulate.powerhouse import STARTER, TruePlant, TrueUnit, random_plant
from hydroml.simulate.powerhouse_optimum import STEP, least_water
from hydroml.studies.dispatch import STUDY
from hydroml.studies.dispatch.curves import Curve, DispatchUnit, UnitChart
from hydroml.studies.dispatch.hindsight import LoggedOperation, losses
from hydroml.studies.dispatch.model import Dispatcher
from hydroml.studies.dispatch.plant import FittedPlant
from hydroml.studies.dispatch.report import _findings
from hydroml.studies.dispatch.scoring import out_of_fold_record
from hydroml.studies.load_zones import CARD, LoadZone
from hydroml.studies.out_of_fold import Version
from hydroml.studies.study_file import open_study
from hydroml_serve.models.model import Model
from support import Server, codes, refused

pytestmark = pytest.mark.slow

PLANT = random_plant(3, 4)
LOG = pd.DataFrame(PLANT.log(1200))


def fitted(plant=PLANT, log=LOG, champion=None, **overrides):
    config = open_study(plant.settings() | {"candidates": ["hermite"]}, overrides, data=log).config
    return FittedPlant.of(STUDY.link(config, champion), STUDY.load(config))


@pytest.fixture(scope="module")
def learned():
    return fitted(start_cost="1 MWh")


@pytest.fixture
def published(demos):
    def champion(study):
        return Model(demos.models(study)[0] / "1" / "model.onnx")

    return champion


def test_the_split_from_a_noisy_log_is_near_the_true_optimum_and_in_no_zone(learned):
    optimum = least_water(PLANT, 100)
    steps = np.flatnonzero(np.isfinite(optimum))[1::23]
    answer = learned.by_power(100, STEP * steps)
    assert answer.feasible.all()
    assert answer.powers.sum(axis=1) == pytest.approx(STEP * steps, abs=1e-6)
    water = PLANT.discharges(answer.powers, np.full(len(steps), 100.0)).sum(axis=1)
    assert water == pytest.approx(optimum[steps], rel=1e-3)
    assert answer.discharges.sum(axis=1) == pytest.approx(water, rel=2e-3)
    for unit, power in zip(PLANT.units.values(), answer.powers.T, strict=True):
        assert not any(((power > low) & (power < high)).any() for low, high in unit.rough)
    # The same water gives that power back, and no more.
    back = learned.by_flow(100, answer.discharges.sum(axis=1)[5:-5])
    assert back.powers.sum(axis=1) == pytest.approx(STEP * steps[5:-5], rel=3e-4)


def test_a_set_point_that_cannot_be_met_gives_the_nearest_that_can(learned):
    low, high = np.array([unit.powers for unit in PLANT.units.values()]).T
    answer = learned.by_power(100, [0, 0.2 * low.min(), 0.8 * low.min(), 1e4, np.nan])
    assert answer.feasible.tolist() == [True, False, False, False, False]
    assert answer.powers.sum(axis=1) == pytest.approx([0, 0, low.min(), high.sum(), 0])
    without = learned.by_power(100, 1e4, np.array([1, 0, 1, 1]))
    assert without.powers[0] == pytest.approx(high * [1, 0, 1, 1])
    assert learned.by_power([50, 100, 200], 60).in_domain.tolist() == [False, True, False]


def test_no_unit_is_switched_for_less_than_a_start_costs(learned):
    loads, heads, every = np.linspace(45, 100, 40), np.full(40, 100.0), np.ones((40, 4))
    free, before = learned.by_power(heads, loads), learned.by_power(heads, loads - 3).powers > 0
    kept = learned.by_power(heads, loads, before)
    powers = np.column_stack(learned.by_power.reference(heads, loads, every, before * 1.0)[:4])
    # A m³/s is worth under 0.9 MW here, so this gain is below the cost of one start.
    trifle = kept.feasible & (kept.discharges.sum(axis=1) - free.discharges.sum(axis=1) < 0.9)
    trifle &= ((kept.powers > 0) == before).all(axis=1)
    assert ((free.powers > 0) != before)[trifle].any()
    assert ((powers > 0) == before)[trifle].all()


def test_a_curve_is_not_extrapolated_to_a_range_that_was_never_run():
    top = 0.7 * PLANT.units["U1"].powers[1]
    with capture_notes() as notes:
        plant = fitted(log=LOG[LOG["P U1 [MW]"] < top])
    assert "W384" in codes(notes)
    assert plant.by_power(100, 1e4).powers[0, 0] < 1.02 * top


def test_the_loss_of_the_recorded_operation_is_the_true_one(learned):
    found = losses(learned, operation := LoggedOperation.of(learned))["loss"]
    rows = LOG[::80]
    powers, truth = rows.filter(like="P U").to_numpy(), []
    for head, own in zip(rows["Gross head [m]"], powers, strict=True):
        optimum, flow = least_water(PLANT, head), PLANT.discharges(own[None], np.array([head])).sum()
        truth.append(STEP * (np.flatnonzero(optimum <= flow).max() + 0.5) - own.sum())
    assert found["mwh_a_year"] == pytest.approx(
        8766 * np.mean(truth), abs=8766 * 3 * np.std(truth) / len(rows) ** 0.5
    )
    assert 0 < found["low"] < found["mwh_a_year"] < found["high"]
    first = operation.hours_in_zones(learned.by_power)[0]
    zone = PLANT.units[first["unit"]].rough[0]
    assert first["hours"] == LOG[f"P {first['unit']} [MW]"].between(*zone, inclusive="neither").sum()


def test_the_gate_takes_new_loads_but_no_wrong_flow_meter():
    def version(log):
        return Version({}, out_of_fold_record(fitted(log=log)))

    early = LOG[:600][LOG[:600]["P U1 [MW]"] < 0.75 * PLANT.units["U1"].powers[1]]
    champion, late = version(early), LOG[600:]
    assert decide(STUDY, champion, version(pd.concat([early, late]))).promoted
    wrong = late.assign(**{"Q U2 [m3/s]": 1.05 * late["Q U2 [m3/s]"]})
    assert not decide(STUDY, champion, version(pd.concat([early, wrong]))).promoted


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"units.U1.power": {"column": "P U1", "unit": "MW"}, "units.U1.range": [500, 600]}, "E383"),
        ({"penstocks": [{"loss": 1, "units": ["U1"]}]}, "E370"),
        ({"units.U1.power": "Q U1", "units.U1.discharge": "P U1"}, None),
        ({"penstocks": [{"loss": 0.001, "units": ["U9"]}]}, None),
    ],
)
def test_a_plant_that_cannot_be_is_refused(change, code):
    with refused(code) if code else pytest.raises(hydroml.InputError):
        fitted(**change)


def test_power_in_kilowatts_without_a_unit_is_refused():
    log = LOG.drop(columns="P U1 [MW]").assign(**{"P U1": 1000 * LOG["P U1 [MW]"]})
    with refused("E371", "U1"):
        fitted(log=log)


def test_registered_models_give_curves_and_zones(published):
    links = STUDY.in_demo["operating-point"] | STUDY.in_demo["hillchart"]
    studies = {"demo-unit": "operating-point", "demo-hill": "hillchart"}
    log = pd.DataFrame(STARTER.log(400))
    plant = fitted(STARTER, log, lambda name: published(studies[name]), **links)
    for machine in plant.by_power.machines[1:]:
        true, head = STARTER.units[machine.name], np.full(3, 79.0)
        power = np.quantile(true.powers, [0.3, 0.6, 0.9])
        assert machine.curve.discharge(power, head) == pytest.approx(true.discharge(power, head), rel=0.012)
    zones = {zone.name.split()[0]: zone for zone in plant.by_power.machines[2].zones}
    assert {name: own.avoid for name, own in zones.items()} == {
        "rated": False,
        "rope_free": False,
        "cavitation": True,
    }
    # Between the corners that configs/operating-point.yaml gives it.
    assert zones["rated"].at(70) == [pytest.approx((40, 82), abs=0.5)]


def test_a_plant_may_have_registered_models_alone(published):
    settings = {"study": "dispatch", "name": "plant", "units": {name: {"model": "cam"} for name in "AB"}}
    config = STUDY.link(open_study(settings).config, lambda name: published("cam"))
    spec = STUDY.fit(config, STUDY.load(config)).models[1]
    flow, chart = np.array([np.mean(spec.inputs[1].range) * 1.5]), published("cam")
    answer = Model(to_onnx(spec, "plant").SerializeToString())(
        {"gross_head": np.array([23.0]), "discharge": flow}
    )
    assert answer["power"] == pytest.approx(
        2 * chart({"head": np.array([23.0]), "discharge": flow / 2})["power"], rel=2e-3
    )


def test_a_vibration_map_and_a_resonance_state_their_zones_against_the_head(published):
    (band,) = map(LoadZone.from_json, published("resonance").card.extras[CARD])
    ((low, high),) = band.at(rope_rig.HEAD)
    assert low < rope_rig.resonant_load() * rope_rig.RATED_POWER < high < low + 0.3 * rope_rig.RATED_POWER
    loud = LoadZone.from_json(published("vibration-map").card.extras[CARD][0])
    ((_, edge),) = loud.at(295)
    assert (loud.load, vibration.overall(295, edge)) == ("opening", pytest.approx(1.9, rel=0.04))


def test_the_answer_names_only_the_zones_in_which_a_unit_ran():
    zones = [{"zone": "rope", "hours": 12, "share": 0.1}, {"zone": "surge", "hours": 0, "share": 0}]
    results = {"starts": [], "unreachable": [], "zones_at_usual_head": None}
    results["hours_in_zones"] = [own | {"unit": "U1", "avoid": True} for own in zones]
    assert [own for own in _findings("plant", results).answer if "zone" in own] == [
        "U1 ran for 12 h in the zone rope, which it should avoid. That is 10 % of its running time."
    ]


def test_tables_and_the_server_name_each_units_availability(demos, tmp_path):
    name, place = demos.result("dispatch").name, demos.workspace
    rows = {"gross_head": [79, 79], "power": [60, 60], "available_U3": [1, 0]}
    answer = hydroml.predict(name, rows, workspace=place)
    assert (answer.power_U3[1], answer.feasible.all(), answer.power_U1[1] + answer.power_U2[1]) == (
        0,
        True,
        pytest.approx(60),
    )
    by_flow = {"gross_head": [79], "discharge": [60], "available_U3": [0]}
    assert str(hydroml.predict(f"{name}-flow", by_flow, workspace=place).power_U3[0]) == "0.0"
    with refused("E386", "available_U4"):
        hydroml.predict(name, rows | {"available_U4": [1, 1]}, workspace=place)
    with Server(place / "models") as server:
        served = server.http.post(f"/models/{name}/predict", json=rows).json()
        assert served["power_U2"] == pytest.approx(answer.power_U2.tolist())
        assert (
            server.http.post(f"/models/{name}/predict", json=rows | {"available_U4": [1, 1]}).status_code
            == 400
        )
    table = pd.read_csv(hydroml.export(name, "table", output=tmp_path / "loading.csv", workspace=place))
    met = table[table.feasible]
    assert met[["power_U1", "power_U2", "power_U3"]].sum(axis=1).to_numpy() == pytest.approx(
        met.power.to_numpy()
    )
    # The starter's tailwater rises by 6 mm for each m³/s.
    rising = hydroml.predict(
        name, {"gross_head": [80], "power": [150], "discharge_now": [60]}, workspace=place
    )
    level = 80 - 0.006 * (rising.discharge[0] - 60)
    fixed = hydroml.predict(name, {"gross_head": [level], "power": [150]}, workspace=place)
    assert rising.discharge[0] == pytest.approx(fixed.discharge[0], rel=1e-3)


def test_like_units_with_wavy_curves_get_the_optimum_of_an_exhaustive_search():
    """Many choices of nearly one cost must not crowd out the best number of units."""

    def wavy(k):
        return lambda flow, head: 0.93 - 0.5 * (flow / 40 - 1) ** 2 + 0.002 * np.sin(flow + k) + 0 * head

    plant = TruePlant({f"U{k}": TrueUnit(wavy(k), (26, 42)) for k in range(5)}, (99, 101))
    machines = [
        DispatchUnit(name, Curve.of(chart, np.linspace(99, 101, 5)), chart.heads, unit.powers)
        for name, unit in plant.units.items()
        for chart in [
            UnitChart(lambda at, unit=unit: unit.efficiency(*at.T), lambda at: at[:, 0], (25, 52), (0, 200))
        ]
    ]
    optimum = least_water(plant, 100)
    steps = np.flatnonzero(np.isfinite(optimum))[1::17]
    answer = Dispatcher(machines, plant.heads, np.zeros((0, 5)), np.zeros(0))(100, STEP * steps)
    assert answer.discharges.sum(axis=1) == pytest.approx(optimum[steps], rel=3e-4)


def test_a_zone_of_openings_is_turned_into_power_by_the_log_and_avoided():
    zone = LoadZone.between("loud", 60, 70).to_json() | {"load": "opening"}
    model = SimpleNamespace(card=SimpleNamespace(extras={CARD: [zone]}))
    full = PLANT.units["U1"].powers[1]
    log = LOG.assign(Opening=100 * LOG["P U1 [MW]"] / full)
    keys = {"units.U1.avoid": [{"model": "map"}]}
    with refused("E379", "U1"):
        fitted(log=log, champion=lambda name: model, **keys)
    plant = fitted(log=log, champion=lambda name: model, **keys, **{"units.U1.opening": "Opening"})
    alone = plant.by_power(100, full * np.array([0.59, 0.62, 0.68, 0.71]), np.array([1, 0, 0, 0]))
    assert alone.feasible.tolist() == [True, False, False, True]
    assert alone.powers[:, 0] == pytest.approx(full * np.array([0.59, 0.6, 0.7, 0.71]), rel=1e-4)
