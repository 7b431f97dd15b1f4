"""Changes of champion. The registry is the record, and models/ follows it.

A change has three steps. Its files are put in models/, where nothing serves them yet. One tag then records
the change. Last come the aliases and the pointers, and the tag is removed. Whoever finds the tag finishes
that change, so a job may be killed at any moment. A first champion needs no tag.
"""

import json
from dataclasses import asdict, dataclass

from mlflow import MlflowClient

from hydroml.errors import InputError, quoted
from hydroml.journal import note
from hydroml.lifecycle import model_folder
from hydroml.lifecycle.tracking import registry
from hydroml.lifecycle.tracking.registry import CHALLENGER, CHAMPION, DECISION_TAG, INTERFACE_TAG, ROLLED_BACK
from hydroml.lifecycle.tracking.runs import ROLE_TAG
from hydroml.lifecycle.workspace import PathLike, Workspace
from hydroml_serve.models import layout

CHANGE_TAG = "hydroml.change"  # on a registered model, while its champion is being changed
PREVIOUS_TAG = "hydroml.earlier_champions"  # on a version: the way back from it, oldest first
LONGEST_WAY_BACK = 100


@dataclass(frozen=True)
class ChampionChange:
    version: int
    earlier: list[int]  # the way back from it
    undone: int | None = None  # the champion that a rollback takes out


def _way_back(client: MlflowClient, name: str, version: int) -> list[int]:
    return list(json.loads(client.get_model_version(name, str(version)).tags.get(PREVIOUS_TAG, "[]")))


def _fetch(client: MlflowClient, workspace: Workspace, name: str, version: int) -> dict[str, int]:
    members = registry.family(client, name, version)
    files = {model: registry.model_file(client, model, number) for model, number in members.items()}
    model_folder.place(workspace, name, members, files)
    return members


def publish(client: MlflowClient, workspace: Workspace, name: str, version: int) -> None:
    """Changes models/ alone."""
    model_folder.point(
        workspace, name, _fetch(client, workspace, name, version), _way_back(client, name, version)
    )


def _put_in_service(
    client: MlflowClient, workspace: Workspace, name: str, members: dict[str, int], earlier: list[int]
) -> None:
    for model, number in members.items():
        client.set_registered_model_alias(model, CHAMPION, str(number))
    model_folder.point(workspace, name, members, earlier)


def _carry_out(client: MlflowClient, workspace: Workspace, name: str, change: ChampionChange) -> None:
    members = _fetch(client, workspace, name, change.version)
    client.set_registered_model_tag(name, CHANGE_TAG, json.dumps(asdict(change)))
    client.set_model_version_tag(name, str(change.version), PREVIOUS_TAG, json.dumps(change.earlier))
    _put_in_service(client, workspace, name, members, change.earlier)
    for model, number in members.items():
        if registry.aliases(client, model).get(CHALLENGER) == number:
            client.delete_registered_model_alias(model, CHALLENGER)
    if change.undone is not None:  # or the next `retrain` might put it straight back
        client.set_model_version_tag(name, str(change.undone), DECISION_TAG, ROLLED_BACK)
    client.delete_registered_model_tag(name, CHANGE_TAG)


def _finish_change(client: MlflowClient, workspace: Workspace, name: str) -> ChampionChange | None:
    """The change that a job left unfinished, if there was one."""
    model = registry.find(client, name)
    if not model or CHANGE_TAG not in model.tags:
        return None
    _carry_out(client, workspace, name, change := ChampionChange(**json.loads(model.tags[CHANGE_TAG])))
    note("change_finished", name=name, version=change.version)
    return change


def set_champion(
    client: MlflowClient, workspace: Workspace, name: str, version: int, after: int | None
) -> None:
    """Remembers that a rollback leads to the version `after`."""
    earlier = [] if after is None else [*_way_back(client, name, after), *[after] * (after != version)]
    _carry_out(client, workspace, name, ChampionChange(version, earlier[-LONGEST_WAY_BACK:]))


def nominate(client: MlflowClient, workspace: Workspace, name: str, version: int) -> str:
    """A model's first version becomes champion, and later ones challenger. Returns the alias."""
    if CHAMPION not in registry.aliases(client, name):
        # No champion gives way, so there is no change to record: `reconcile` can finish this without one.
        _put_in_service(client, workspace, name, _fetch(client, workspace, name, version), [])
        return CHAMPION
    for model, number in registry.family(client, name, version).items():
        client.set_registered_model_alias(model, CHALLENGER, str(number))
    reconcile(client, workspace, name)
    return CHALLENGER


def is_published(client: MlflowClient, workspace: Workspace, name: str, version: int) -> bool:
    """Whether models/ serves this version, and not a damaged file or another registry's of that number."""
    run_id = registry.made_by(client.get_model_version(name, str(version)))
    return all(
        layout.pointer(workspace.models / model) == str(number)
        and (card := model_folder.card_of(workspace.models / model / str(number))) is not None
        and card.run_id == run_id
        for model, number in registry.family(client, name, version).items()
    )


def served_version(client: MlflowClient, workspace: Workspace, name: str) -> int | None:
    """The version that models/ serves. Raises if the registry does not know it, as after its loss."""
    if (served := model_folder.served(workspace, name)) is None:
        return None
    known, card = registry.versions(client, name), model_folder.card_of(workspace.models / name / str(served))
    if served not in known or (card is not None and card.run_id != registry.made_by(known[served])):
        raise InputError("unknown_champion", name=name, version=served, folder=workspace.models / name)
    return served


def _close_dead_runs(client: MlflowClient, workspace: Workspace, name: str) -> None:
    experiment = client.get_experiment_by_name(name)
    # In the workspace's own store, a run is open only while its job holds the model's lock, as this one does.
    if experiment and workspace.tracking_uri == workspace.own_uri:
        made = {entry.run_id for entry in registry.versions(client, name).values()}
        dead = f"attributes.status = 'RUNNING' and tags.`{ROLE_TAG}` LIKE '%'"
        for run in client.search_runs([experiment.experiment_id], dead):
            client.set_terminated(run.info.run_id, "FINISHED" if run.info.run_id in made else "KILLED")


def reconcile(client: MlflowClient, workspace: Workspace, name: str) -> None:
    """Finishes what a job left half done, and publishes a champion that was chosen in MLflow's pages."""
    served = served_version(client, workspace, name)
    _close_dead_runs(client, workspace, name)
    marked = registry.aliases(client, name)
    if _finish_change(client, workspace, name) or (champion := marked.get(CHAMPION, served)) is None:
        return
    members = registry.family(client, name, champion).items()
    agreed = all(registry.aliases(client, model).get(CHAMPION) == number for model, number in members)
    if not (
        agreed and marked.get(CHALLENGER) != champion and is_published(client, workspace, name, champion)
    ):
        # A change by hydroml in another workspace has left its own way back.
        has_own = PREVIOUS_TAG in client.get_model_version(name, str(champion)).tags
        set_champion(client, workspace, name, champion, champion if has_own or served is None else served)
        note("republished", name=name, version=champion, folder=workspace.models)


def promote(name: str, version: int | None = None, *, workspace: PathLike | None = None) -> int:
    """Makes a version champion, and publishes it to `models/`.

    Parameters
    ----------
    name
        The model's name.
    version
        By default, the challenger.
    workspace
        The folder with `mlflow.db` and `models/`. By default `HYDROML_WORKSPACE`, or the current folder.

    Returns
    -------
    The version that is now in service.

    Examples
    --------
    >>> hydroml.promote("unit1", 3)
    """
    with registry.opened(name, workspace) as (client, place):
        served_version(client, place, name)
        finished = _finish_change(client, place, name)
        marked, known = registry.aliases(client, name), registry.versions(client, name)
        if version is None and finished and finished.undone is None and CHALLENGER not in marked:
            return finished.version
        chosen = marked.get(CHALLENGER) if version is None else int(version)
        if chosen is None:
            raise InputError("no_challenger", name=name, versions=quoted(known))
        if chosen not in known:
            raise InputError("no_version", name=name, version=chosen, versions=quoted(known))
        old, new = (known[own].tags.get(INTERFACE_TAG) for own in (marked.get(CHAMPION, chosen), chosen))
        if old != new:
            note("interface_changed", name=name, old=old, new=new)
        set_champion(client, place, name, chosen, marked.get(CHAMPION))
    return chosen


def rollback(name: str, *, undo: int | None = None, workspace: PathLike | None = None) -> int:
    """Undoes the last promotion. Called again, it undoes the one before.

    If a rollback was cut short, the next call finishes it and goes no further.

    Parameters
    ----------
    name
        The model's name.
    undo
        Do nothing unless this version is the champion. The call is then safe to repeat.
    workspace
        The folder with `mlflow.db` and `models/`. By default `HYDROML_WORKSPACE`, or the current folder.

    Returns
    -------
    The version that is now in service.

    Examples
    --------
    >>> hydroml.rollback("unit1", undo=3)
    """
    with registry.opened(name, workspace) as (client, place):
        served_version(client, place, name)
        if (finished := _finish_change(client, place, name)) and finished.undone is not None:
            return finished.version
        champion, known = registry.aliases(client, name).get(CHAMPION), registry.versions(client, name)
        if champion is not None and undo not in (None, champion):
            note("not_the_champion", name=name, version=undo, champion=champion)
            return champion
        earlier = [own for own in _way_back(client, name, champion) if own in known] if champion else []
        if not earlier:
            raise InputError("no_way_back", name=name, versions=quoted(known))
        _carry_out(client, place, name, ChampionChange(earlier[-1], earlier[:-1], champion))
    return earlier[-1]
