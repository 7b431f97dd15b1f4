"""`evaluate`, `explain` and the table of inputs, on the demos."""

import shutil

import numpy as np
import pandas as pd
import pytest
from mlflow import MlflowClient

import hydroml
from hydroml.journal import capture_notes
from hydroml.studies import STUDIES
from support import codes, refused

pytestmark = pytest.mark.slow


@pytest.fixture
def plant(demos, tmp_path):
    """Copies a study's demo. Gives its result, the folder of its data, and the workspace as an argument."""

    def copied(study):
        (result,) = demos.copy([study], tmp_path)
        return result, tmp_path / "demo" / study, {"workspace": tmp_path}

    return copied


def scores(name, data, place, **more):
    return hydroml.evaluate(name, data, **place, **more).iloc[0]


def adds_up(shares, answers):
    """Each answer is that of `predict`, and is its reference plus the contributions."""
    each = shares.groupby(["row", "output"]).agg(
        {"answer": "first", "reference": "first", "contribution": "sum"}
    )
    np.testing.assert_allclose(each.reference + each.contribution, each.answer, rtol=1e-6, atol=1e-9)
    expected = [answers[output].iloc[row] for row, output in each.index]
    np.testing.assert_allclose(each.answer, expected, rtol=1e-5, atol=1e-6)


def test_damage_is_scored_on_a_life_that_has_ended_and_knows_its_own_recordings(plant):
    result, folder, place = plant("damage")
    one = pd.read_csv(folder / "index.csv").query("machine == 'A'").iloc[::3]
    one.to_csv(file := folder / "one.csv", index=False)
    found, answers = scores(result.name, file, place), hydroml.predict(result.name, file, **place)
    start, time, failure = (pd.to_datetime(one[key]).to_numpy() for key in ("start", "time", "failure"))
    truth = ((time - start) / (failure - start)) ** 1.85
    assert found.rmse_with_age == pytest.approx(np.sqrt(np.mean((answers.adi - truth) ** 2)))
    assert found.trained_rows == found.rows == len(one)
    assert set(result.candidates[result.winner]) - set(found.keys()) == {
        "rmse_standard_error",
        "rmse_se",
        "seconds",
    }
    adds_up(shares := hydroml.explain(result.name, file, **place), answers)
    assert set(shares.input) == {"ch0", "ch1", "age"}
    with refused("E484"):
        hydroml.explain(result.name, folder / one.file.iloc[0], **place)
    one.assign(failure="").to_csv(file, index=False)
    with refused("E486", "one.csv"):
        scores(result.name, file, place)


def test_a_warning_is_scored_on_an_index_of_runs_by_the_lead_of_its_alarm(plant):
    result, folder, place = plant("instability")
    index = pd.DataFrame(result.results["runs"])[["file", "onset"]]
    (run,) = index.dropna().head(1).itertuples()
    # Their onsets are found from the power swing, as in training.
    index.loc[[index.onset.isna().idxmax(), run.Index], ["file"]].to_csv(
        file := folder / "two.csv", index=False
    )
    found, answers = (
        scores(result.name, file, place),
        hydroml.predict(result.name, folder / run.file, **place),
    )
    before = answers[answers.time < run.onset]
    raised = before.time[before.index[~before.alarm][-1] + 1]
    assert (found.missed, found.median_lead) == (0, pytest.approx(run.onset - raised))
    assert found.trained_rows == found.rows
    with refused("E487"):
        scores(result.name, folder / run.file, place)
    for name, warned in (run.file, True), ("later.tdms", False):
        with capture_notes() as notes:
            scores(result.name, folder / name, place, faults=[])
        assert ("W485" in codes(map(str, notes))) == warned


def test_a_warning_is_put_down_to_the_indicators_that_the_winner_reads(plant):
    result, folder, place = plant("instability")
    table = hydroml.indicators(folder / "later.tdms", study=folder / "instability.yaml")[-40:]
    name = f"{result.name}-indicators"
    shares = hydroml.explain(name, table := table.reset_index(drop=True), **place)
    adds_up(shares, hydroml.predict(name, table, **place))
    read = pd.read_csv(result.report.parent / "tables/inputs.csv").input
    sizes = shares.query("output == 'aui'").groupby("input").contribution.apply(lambda own: own.abs().max())
    assert sizes.idxmax() in set(read)
    assert (sizes < 1e-12).sum() >= len(sizes) - 8  # it reads at most eight


def test_a_temperature_owes_its_rise_to_the_power_of_earlier_rows(plant):
    result, folder, place = plant("normal-behaviour")
    middle = pd.read_csv(folder / "healthy.csv").iloc[:, 1:5].agg(["min", "max"]).mean()
    log = pd.DataFrame([middle] * 30).assign(Time=pd.date_range("2025-06-01", periods=30, freq="10min"))
    log.loc[10:24, "Power [MW]"] = 38.0
    shares = hydroml.explain(result.name, log, **place)
    adds_up(shares, hydroml.predict(result.name, log, **place))
    last = shares.query("row == 29 and output == 'winding'").set_index("input")
    assert (last.share["power"], last.contribution["power"] > 1) == (pytest.approx(1), True)
    found = scores(result.name, pd.read_csv(folder / "later.csv")[:300], place)
    each = found.filter(regex=r"^rmse\.").astype(float)
    assert (len(each), found.rmse) == (4, pytest.approx(np.exp(np.log(each).mean())))


def test_a_cam_is_scored_on_points_off_cam_by_its_surfaces(plant):
    result, folder, place = plant("cam")
    points = pd.read_csv(folder / "points.csv")
    found = scores(result.name, points, place)
    assert found.trained_rows == len(points)
    assert found.rmse < 1.1 * result.candidates[result.winner]["rmse_all"]
    worn = scores(result.name, points.assign(Efficiency=points.Efficiency - 0.01), place)
    assert (worn.bias, worn.trained_rows) == (pytest.approx(found.bias + 0.01), 0)
    on_cam = hydroml.predict(result.name, {"head": [22.0] * 3, "discharge": [300, 350, 400]}, **place)
    assert scores(result.name, on_cam[["head", "discharge", "efficiency"]], place).rmse < 1e-9


def test_dispatch_is_scored_by_its_units_curves_which_need_the_stored_run(plant, tmp_path):
    result, folder, place = plant("dispatch")
    log = pd.read_csv(folder / "log.csv")[:200]
    found = scores(result.name, log, place)
    ran = log["P U1 [MW]"] > 0
    weaker = scores(result.name, log.assign(**{"P U1 [MW]": log["P U1 [MW]"] - 0.5 * ran}), place)
    assert (found.rows, found.trained_rows) == (ran.sum(), 200)
    assert weaker["bias.power_U1"] == pytest.approx(found["bias.power_U1"] + 0.5)
    assert weaker["rmse.power_U2"] == found["rmse.power_U2"] < 0.5
    asked = {"gross_head": [79.0, 79.0], "power": [60.0, 120.0], "available_U1": [1, 0]}
    adds_up(hydroml.explain(result.name, asked, **place), hydroml.predict(result.name, asked, **place))
    shutil.copytree(tmp_path / "models", tmp_path / "server/models")
    with refused("E489"):
        scores(result.name, log, {"workspace": tmp_path / "server"})


def test_an_operating_point_is_scored_in_per_cent(plant):
    result, _, place = plant("operating-point")
    rows = hydroml.predict(result.name, {"opening": [15, 18, 21], "power": [55, 65, 72]}, **place)
    rows = rows[["opening", "power"]].assign(head=rows["head"] / 1.03, discharge=rows.discharge / 1.04)
    found = scores(result.name, rows, place)
    assert [found.head_median, found.discharge_rmse, found.rmse] == pytest.approx([3, 4, np.sqrt(12.5)])


@pytest.mark.parametrize("study", [study for study in STUDIES if study != "waterway"])
def test_each_report_says_which_inputs_matter(study, demos):
    report = demos.result(study).report
    table = pd.read_csv(report.parent / "tables/inputs.csv")
    assert f"<td>{table.input[0]}</td>" in report.read_text(encoding="utf-8")


def test_a_second_output_has_its_error_and_its_errors_by_fold_in_mlflow(demos):
    result = demos.result("vibration-map")
    client = MlflowClient(f"sqlite:///{demos.workspace}/mlflow.db")
    experiment = client.get_run(result.run_id).info.experiment_id
    below = f"tags.mlflow.parentRunId = '{result.run_id}' and tags.hydroml.role = 'winner'"
    (run,) = client.search_runs([experiment], below)
    rows = result.out_of_fold.query("output == 'rope' and candidate == @result.winner")
    squares = (rows.predicted - rows.measured) ** 2
    by_fold = client.get_metric_history(run.info.run_id, "curve.rmse_by_fold.rope")
    # The score leaves out the few rows that lie beyond their fold's training rows.
    assert run.data.metrics["rmse.rope"] == pytest.approx(np.sqrt(squares.mean()), rel=0.05)
    assert [own.value for own in sorted(by_fold, key=lambda own: own.step)] == pytest.approx(
        np.sqrt(squares.groupby(rows.fold).mean()).tolist(), rel=0.1
    )
