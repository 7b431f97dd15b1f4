"""Dispatch: how to share a plant's load among its units, with the least water and outside their zones."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from hydroml.simulate.powerhouse import write_log
from hydroml.studies.contract import Outcome, Study
from hydroml.studies.dispatch.config import DispatchConfig
from hydroml.studies.dispatch.data import PlantLog, load
from hydroml.studies.dispatch.scoring import evaluate, scorer
from hydroml_serve.models.model import Model

IN_DEMO: dict[str, dict[str, Any]] = {
    "operating-point": {
        "units.U3.model": "demo-unit",
        "units.U3.range": [35, 84],
        "units.U3.avoid": [{"model": "demo-unit"}],
    },
    "hillchart": {
        "units.U2.model": "demo-hill",
        "units.U2.range": [26, 62],
        "units.U2.diameter": "3.4 m",
        "units.U2.speed": "176.5 rpm",
    },
}


def link(config: DispatchConfig, champion: Callable[[str], Model]) -> DispatchConfig:
    from hydroml.studies.dispatch.linked import chart_of, zones_of

    linked, units = config.model_copy(), config.units.items()
    linked._charts = {
        name: chart_of(unit, champion(unit.model), bool(config.penstocks_of(name)))
        for name, unit in units
        if unit.model
    }
    linked._zones = {name: zones_of(name, unit, champion, linked._charts.get(name)) for name, unit in units}
    return linked


def fit(config: DispatchConfig, data: PlantLog) -> Outcome:
    from hydroml.studies.dispatch.plant import FittedPlant
    from hydroml.studies.dispatch.report import outcome

    return outcome(FittedPlant.of(config, data))


def write_sample(folder: Path) -> None:
    write_log(folder / "log.csv")


STUDY = Study(
    DispatchConfig, load, fit, write_sample, link=link, scorer=scorer, in_demo=IN_DEMO, evaluate=evaluate
)
