"""A plant file in a workspace: its check, and the waterway's diagnosis as a rule of the live server."""

from pathlib import Path
from typing import Any

from hydroml.errors import HydromlError, InputError
from hydroml.lifecycle.workspace import PathLike, Workspace
from hydroml_serve.monitoring.rule import Rule
from hydroml_serve.settings import SettingsError


def diagnosis_rule(file: Path, models: Path) -> Rule:
    from hydroml.lifecycle.run import linked
    from hydroml.studies.study_file import open_study
    from hydroml.studies.waterway.config import WaterwayConfig
    from hydroml.studies.waterway.monitoring import DiagnosisRule

    try:
        config = linked(open_study(file), Workspace.at(models.parent)).config
        if not isinstance(config, WaterwayConfig):
            raise InputError("not_a_waterway", file=file, study=config.study)
        return DiagnosisRule(config)
    except HydromlError as error:
        raise SettingsError(str(error)) from None


def check_plant(file: PathLike, workspace: PathLike | None = None) -> dict[str, Any]:
    """Its units, one reading of each tag, and `faults`: all that is wrong, in sentences."""
    from hydroml_serve.monitoring.check import check_plant as check

    try:
        return check(Path(file), Workspace.at(workspace).models, diagnosis_rule)
    except SettingsError as error:
        raise InputError("bad_plant_file", cause=error) from None
