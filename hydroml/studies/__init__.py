"""The questions that hydroml can ask of a plant's data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hydroml.errors import InputError

if TYPE_CHECKING:
    from hydroml.studies.contract import Study

GROUP = "hydroml.studies"  # of the entry points by which an installed package offers more
# Each package holds a `STUDY`, and has its starter file in configs/ under the same name.
STUDIES = {
    "hillchart": "hydroml.studies.hillchart",
    "operating-point": "hydroml.studies.operating_point",
    "cam": "hydroml.studies.cam",
    "vibration-map": "hydroml.studies.vibration_map",
    "states": "hydroml.studies.states",
    "normal-behaviour": "hydroml.studies.normal_behaviour",
    "instability": "hydroml.studies.instability",
    "damage": "hydroml.studies.damage",
    "waterway": "hydroml.studies.waterway",
    "resonance": "hydroml.studies.resonance",
    "dispatch": "hydroml.studies.dispatch",
}
# Those that `check_study` is trying out.
UNINSTALLED: dict[str, "Study[Any, Any]"] = {}


def study_names() -> list[str]:
    """The built-in studies, and then the installed ones."""
    from hydroml.selection.registry import installed

    return list({**STUDIES, **installed(GROUP), **UNINSTALLED})


def get_study(name: str) -> "Study[Any, Any]":
    from hydroml.selection.registry import installed, load_entry_point
    from hydroml.studies.contract import Study

    if name in UNINSTALLED:
        return UNINSTALLED[name]
    study = (
        import_module(STUDIES[name]).STUDY if name in STUDIES else load_entry_point(installed(GROUP)[name])
    )
    if not isinstance(study, Study):
        raise InputError("not_a_study_object", origin=installed(GROUP)[name].value, kind=type(study).__name__)
    return study
