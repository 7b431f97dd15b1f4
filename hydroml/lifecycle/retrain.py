"""A run whose model goes into service only through the gate, for a job that nobody watches."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import hydroml
from hydroml.errors import Message, message
from hydroml.journal import Watcher, capture_notes, raising
from hydroml.journal import progress as report_progress
from hydroml.lifecycle.imports import start_store
from hydroml.lifecycle.result import RunResult
from hydroml.lifecycle.run import fitted, linked
from hydroml.lifecycle.tracking.fingerprint import fingerprint
from hydroml.lifecycle.workspace import PathLike, Workspace
from hydroml.studies.study_file import Settings, StudyFile, open_study

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities.model_registry import ModelVersion


@dataclass(frozen=True)
class RetrainResult(RunResult):
    """A `RunResult` with the gate's decision. `retrain` returns it.

    Parameters
    ----------
    promoted
        Whether the new version was put in service.
    reason
        Why, in a sentence.
    unchanged
        Nothing had changed, so nothing was run. The other fields describe the version that was made before.
    gate
        The decision, with its figures, the drift and the events.

    Examples
    --------
    >>> hydroml.retrain("unit1.yaml").gate["figures"]
    """

    promoted: bool
    reason: str
    unchanged: bool = False
    gate: dict[str, Any] = field(default_factory=dict)

    def _headline(self) -> str:
        return f"{super()._headline()}. {self.reason}"


def retrain(
    file: Settings,
    *,
    data: Any = None,
    candidates: Mapping[str, Any] | None = None,
    plugins: Iterable[PathLike] = (),
    raise_errors: bool = False,
    overrides: Mapping[str, Any] | None = None,
    workspace: PathLike | None = None,
    progress: Watcher | None = None,
    healthy: bool = False,
) -> RetrainResult:
    """Runs a study if something has changed, and promotes the new version only if the gate allows it.

    It runs if the data, the settings, your own candidates or hydroml have changed. If a call was cut short,
    the next one finishes its work and registers nothing twice.

    Parameters
    ----------
    file
        A study file, or a mapping of its keys.
    data
        A data frame or a file, in place of the study's own data.
    candidates
        Models of your own by name: scikit-learn estimators, or `LightningCandidate`s.
    plugins
        Python files. Each defines models of your own in a mapping `CANDIDATES`.
    raise_errors
        Raise a candidate's error. By default it is left out with a warning.
    overrides
        Keys of the study file to set, such as `{"data.file": "unit2.csv"}`.
    workspace
        The folder with `mlflow.db` and `models/`. By default `HYDROML_WORKSPACE`, or the current folder.
    progress
        A function that is called with a stage's name, its steps done and its steps in all.
    healthy
        Says that the new data shows a healthy machine, even where the champion raises events.

    Returns
    -------
    A `RetrainResult`.

    Examples
    --------
    >>> result = hydroml.retrain("unit1.yaml")
    >>> result.promoted, result.reason
    """
    place = Workspace.at(workspace)
    with capture_notes(progress) as remarks, raising(raise_errors):
        opened = open_study(file, overrides, data=data, candidates=candidates, plugins=plugins)
        rows = opened.study.load(opened.config)
        opened, name = linked(opened, place), opened.config.name
        start_store(place)
        from hydroml.lifecycle.gate import decisions
        from hydroml.lifecycle.tracking import champions, registry
        from hydroml.lifecycle.tracking.store import open_store

        # A second job waits here, and then finds nothing to do.
        with place.job_lock(name):
            with open_store(place, name) as client:
                registry.check_name(client, name, opened.config.study)
                champions.reconcile(client, place, name)
                result, undecided = _earlier(client, place, opened, fingerprint(opened, rows), healthy)
            if result and not undecided:
                reason = message("unchanged", version=result.version)
                return _result(result, remarks, promoted=False, reason=reason.text, unchanged=True)
            result = result or fitted(opened, rows, place, remarks)
            if result.version is None:
                return _result(result, remarks, promoted=False, reason=message("gate_no_model").text)
            report_progress("Judging", 0, 1)
            with open_store(place, name) as client:
                gate = decisions.settle(client, place, opened, result.version, healthy)
            report_progress("Judging", 1, 1)
        result = replace(result, alias=registry.CHAMPION if gate["promoted"] else result.alias)
        return _result(result, remarks, promoted=gate["promoted"], reason=gate["reason"], gate=gate)


def _result(result: RunResult, remarks: Sequence[Message], **decision: Any) -> RetrainResult:
    return RetrainResult(**vars(replace(result, notes=list(map(str, remarks)))), **decision)


def _earlier(
    client: "MlflowClient", workspace: Workspace, opened: StudyFile, digest: str, healthy: bool
) -> tuple[RunResult | None, bool]:
    """The version that was made of the same data and settings, and whether the gate has yet to see it."""
    from hydroml.lifecycle.gate import decisions
    from hydroml.lifecycle.tracking import champions, registry

    name = opened.config.name
    same = {
        number: entry
        for number, entry in registry.versions(client, name).items()
        if entry.tags.get(registry.FINGERPRINT_TAG) == digest
        # Another release may fit better. But it must not bring back what was rolled back.
        and (
            entry.tags.get("hydroml.version") == hydroml.__version__
            or entry.tags.get(registry.DECISION_TAG) == registry.ROLLED_BACK
        )
    }
    if not same:
        return None, True
    champion = registry.aliases(client, name).get(registry.CHAMPION)
    number = champion if champion in same else max(same)
    assert number is not None
    tags = same[number].tags
    reopened = healthy and decisions.HEALTHY_TAG not in tags
    decision = tags.get(registry.DECISION_TAG)
    undecided = number != champion and (decision is None or (reopened and decision == decisions.REFUSED))
    if undecided:
        # The job that registered it may have got no further.
        client.set_terminated(str(same[number].run_id))
        champions.nominate(client, workspace, name, number)
    return as_stored(client, workspace, opened, same[number]), undecided


def as_stored(
    client: "MlflowClient", workspace: Workspace, opened: StudyFile, entry: "ModelVersion"
) -> RunResult:
    from hydroml.lifecycle.tracking import registry
    from hydroml.lifecycle.tracking.local_copy import local_report
    from hydroml_serve.models.model import Model

    name, number, run = entry.name, int(entry.version), client.get_run(str(entry.run_id))
    card = Model(registry.model_file(client, name, number)).card
    return RunResult(
        name=name,
        study=opened.config.study,
        version=number,
        run_id=run.info.run_id,
        report=local_report(client, workspace, name, run.info.run_id),
        metric=card.metric,
        winner=card.winner,
        candidates={key: own for key, own in registry.leaderboard(client, run).items() if own},
        results=dict(card.results),
        alias=next((a for a, n in registry.aliases(client, name).items() if n == number), None),
        findings=[],
        notes=[],
    )
