import json
import pickle

import numpy as np
import pandas as pd
import pytest
import yaml
from matplotlib.figure import Figure
from typer.testing import CliRunner

import hydroml
from hydroml.cli.commands import app
from hydroml.intake.stream import read_lines
from hydroml.report import drawing
from hydroml.simulate.waterway import efficiency_table
from hydroml.studies.study_file import open_study
from hydroml.studies.waterway import diagnose, load
from hydroml.studies.waterway.config import Efficiency
from hydroml.studies.waterway.turbines import series_of
from hydroml_serve.models.card import ModelCard, PortCard
from support import codes, refused
from waterways import SMALL, first, write_hill_chart

pytestmark = pytest.mark.slow

LOADS = [[1.0], [0.6]]


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "small.yaml"
    path.write_text("# Measured in 1998.\n" + yaml.safe_dump(SMALL, sort_keys=False))
    hydroml.simulate_log(path, faults={"pipe.loss": "10%"}, loads=LOADS, samples=160).to_csv(
        tmp_path / "log.csv", index=False
    )
    return path


@pytest.fixture
def few_pictures(monkeypatch):
    """Drawing is most of a run's time, and the contract test draws them all."""
    save = drawing.save_plot
    monkeypatch.setattr(
        drawing,
        "save_plot",
        lambda plot, place, _: save(
            plot if plot.name == "trends" else type(plot)(plot.name, "", Figure.add_subplot, (1, 1)), place
        ),
    )


def test_a_stream_gives_the_ranking_of_the_file_whatever_its_dialect(file):
    log = pd.read_csv(file.with_name("log.csv"))
    dated = log.assign(
        t=pd.Timestamp("2025-03-01") + pd.to_timedelta(log.t, unit="s"), power=log.power / 1000
    )
    lines = (
        dated.rename(columns={"power": "Power [MW]"}).to_csv(index=False, sep=";", decimal=",").splitlines()
    )
    diagnoser = hydroml.Diagnoser(file, overrides={"data.decimal": ","})
    assert (diagnoser.leader, diagnoser.converged, diagnoser.results()["ranking"]) == (None, False, [])
    for sample in read_lines([*lines[:50], "2025-03-01 00:08;4", "", *lines[50:]]):
        diagnoser.update(sample)
    config = open_study(file).config
    batch, streamed = diagnose(config, load(config)).results(), diagnoser.results()
    assert (first(streamed), streamed["samples"]) == (first(batch), 160)
    assert streamed["ranking"][0]["estimate"] == pytest.approx(batch["ranking"][0]["estimate"], rel=0.005)
    assert streamed["stretches"][0]["start"] == "2025-03-01 00:00:00"


def test_a_stream_without_a_sensor_is_refused_at_its_first_sample(file):
    with refused("E204", "the stream", "power"):
        hydroml.Diagnoser(file).update({"t": 0, "level": 1, "p": 1, "flow": 1, "pwr": 1, "tail": 1})


def test_memory_does_not_grow_with_the_stream(file):
    diagnoser, sizes = hydroml.Diagnoser(file), []
    for k, sample in enumerate(
        hydroml.simulate_log(file, loads=LOADS * 110, samples=6600).to_dict("records"), 1
    ):
        diagnoser.update(sample)
        if k % 200 == 0:
            sizes.append(len(pickle.dumps(diagnoser._diagnosis)))
    # The thinned series fill and are halved in turn, so the peaks are compared.
    assert max(sizes[20:]) < 1.02 * max(sizes[:20])


@pytest.mark.usefixtures("few_pictures")
def test_each_diagnosis_is_a_run_and_the_trend_follows_an_accepted_change(file, tmp_path):
    before = file.read_text()
    command = ["diagnose", str(file), "--until-converged", "--json", "--workspace", str(tmp_path)]
    streamed = json.loads(
        CliRunner().invoke(app, command, file.with_name("log.csv").read_text()).stdout.splitlines()[-1]
    )
    assert (streamed["winner"], streamed["version"]) == ("pipe.loss", None)
    assert streamed["results"]["converged"]
    assert streamed["results"]["samples"] < 160

    assert CliRunner().invoke(app, ["accept", str(file), "pipe.loss", "--dry-run"]).exit_code == 0
    assert file.read_text() == before
    assert hydroml.calibrate(file, accept="pipe.loss")["pipe.loss"]["value"] == pytest.approx(22, rel=0.01)
    assert file.read_text().startswith(before)
    assert file.with_name("small.yaml.bak").read_text() == before

    second = hydroml.run(file, workspace=tmp_path)
    assert second.winner == "normal"
    trend = pd.read_csv(second.report.with_name("tables") / "trends.csv")
    assert trend["pipe.loss [s²/m⁵]"].tolist() == pytest.approx([22, 22], rel=0.01)
    assert (second.report.with_name("plots") / "trends.png").is_file()


@pytest.mark.usefixtures("few_pictures")
def test_a_registered_hill_chart_gives_the_efficiency_in_any_of_its_forms(file, tmp_path):
    from hydroml.lifecycle.published import load_champion
    from hydroml.lifecycle.workspace import Workspace

    table = pd.DataFrame(efficiency_table(0.9, 435))
    key = "plant.penstocks.0.turbines.0.efficiency"
    with refused("E502", "hill"):
        hydroml.Diagnoser(file, overrides={key: {"model": "hill"}}, workspace=tmp_path)
    linked = {"overrides": {key: {"model": "hill"}}, "workspace": tmp_path}
    assert "W909" in codes(hydroml.check(file, **linked)["notes"])
    hydroml.run(write_hill_chart(tmp_path), workspace=tmp_path)
    assert "W909" not in codes(hydroml.check(file, **linked)["notes"])
    table.to_csv(tmp_path / "table.csv", index=False)
    logs = [
        hydroml.simulate_log(
            file, loads=LOADS, samples=2, noise=0, overrides={key: given}, workspace=tmp_path
        )
        for given in ({"model": "hill"}, "table.csv")
    ]
    np.testing.assert_allclose(logs[0].power, logs[1].power, rtol=1e-3)
    with refused("E802", "hill"):
        series_of(Efficiency(model="hill", head="H"), load_champion("hill", Workspace.at(tmp_path))[0], 9.81)


def test_a_chart_in_unit_quantities_is_transposed_to_the_prototype():
    class Chart:
        def __init__(self):
            ranges = {"n11": [65, 75], "q11": [0.6, 1.0]}
            self.card = ModelCard(
                inputs=[PortCard(k, range=v) for k, v in ranges.items()], outputs=[PortCard("efficiency")]
            )

        def __call__(self, feed):
            efficiency = 0.93 - 1e-4 * (feed["n11"] - 70) ** 2 - 0.5 * (feed["q11"] - 0.8) ** 2
            return {"efficiency": efficiency, "in_domain": efficiency > 0}

    series = series_of(Efficiency(model="hill", diameter=2, speed="350 rpm"), Chart(), 9.81)
    # n11 = nD/√H = 70 at 100 m, where Q = Q11 D²√H is 28 m³/s at a Q11 of 0.7.
    x, y = (np.array([28, 100]) - series.middle) / series.half
    assert np.polynomial.chebyshev.chebval2d(x, y, series.coefficients) == pytest.approx(0.925, abs=2e-4)


def test_the_simulator_injects_a_fault_from_its_sample_and_repeats_with_its_seed(file):
    arguments = ["simulate", str(file), "--load", "1", "--samples", "4", "--fault", "level.bias=0.5@2"]
    outputs = [CliRunner().invoke(app, [*arguments, *more]).stdout for more in ([], [], ["--noise", "0"])]
    assert outputs[0] == outputs[1] != outputs[2]
    assert [float(line.split(",")[1]) for line in outputs[2].splitlines()[1:]] == pytest.approx(
        [460, 460, 460.5, 460.5], abs=0.01
    )


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"faults": {"pipe.los": 1}}, "E307"),
        ({"faults": {"level.bias": "10%"}}, "E814"),
        ({"faults": {"pipe.loss": "-200%"}}, "E809"),
        ({"loads": None}, "E812"),
        ({"loads": [[1, 2]]}, "E812"),
        ({"loads": [[50]]}, "E813"),
        ({"samples": 0}, "E811"),
    ],
)
def test_the_simulator_refuses_what_cannot_be(file, options, code):
    with refused(code):
        hydroml.simulate_log(file, **{"loads": LOADS} | options)
