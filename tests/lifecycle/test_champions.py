"""Changes of champion: jobs that end halfway, companions, and what a server then loads."""

import itertools
import os
import shutil

import pytest
from mlflow import MlflowClient

import hydroml
from hydroml.journal import capture_notes
from hydroml.lifecycle import model_folder
from hydroml.lifecycle.tracking import champions, registry
from hydroml.lifecycle.tracking.registry import DECISION_TAG, ROLLED_BACK
from hydroml.lifecycle.tracking.store import open_store
from hydroml.lifecycle.workspace import Workspace
from hydroml_serve.models.repository import Repository
from support import codes

pytestmark = pytest.mark.slow

NAME, COMPANION = "unit", "unit-setpoint"
WRITES = "set_registered_model_tag", "set_model_version_tag", "set_registered_model_alias"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Three champions in turn, each with a companion."""
    root = tmp_path_factory.mktemp("champions")
    file = hydroml.init("cam", root / "study")
    settings = {"name": NAME, "candidates": "hermite", "weights": None, "compared_with": None}
    for seed in range(3):
        result = hydroml.run(file, overrides=settings | {"seed": seed}, workspace=root / "plant")
        hydroml.promote(NAME, result.version, workspace=root / "plant")
    return root / "plant"


@pytest.fixture
def root(original, tmp_path):
    return shutil.copytree(original, tmp_path / "plant")


def client(root):
    return MlflowClient(f"sqlite:///{root / 'mlflow.db'}")


def served(root):
    """By a server that starts now: the model's version, and its companion's."""
    (repository := Repository(root / "models", root)).scan()
    return [int(repository.find(name, None).version) for name in (NAME, COMPANION)]


def failing(patch, step):
    """From that change to the store or to models/ on, every one fails."""
    calls = itertools.count(1)

    def counted(function):
        def call(*arguments, **options):
            if next(calls) >= step:
                raise OSError("cut short")
            return function(*arguments, **options)

        return call

    for owner, name in [(MlflowClient, name) for name in (*WRITES, "delete_registered_model_tag")]:
        patch.setattr(owner, name, counted(getattr(owner, name)))
    patch.setattr(model_folder, "write_atomically", counted(model_folder.write_atomically))


def test_a_rollback_that_is_cut_short_and_repeated_goes_back_one_version(original, tmp_path, monkeypatch):
    for step in itertools.count(1):
        root = shutil.copytree(original, tmp_path / str(step))
        try:
            with monkeypatch.context() as patch:
                failing(patch, step)
                hydroml.rollback(NAME, workspace=root)
            break
        except OSError:
            assert served(root) in ([3, 3], [2, 2]), step
        if client(root).get_model_version(NAME, "3").tags.get(DECISION_TAG) == ROLLED_BACK:
            assert served(root) == [2, 2], step
        assert (hydroml.rollback(NAME, workspace=root), served(root)) == (2, [2, 2]), step
    assert step > 8


def test_a_first_promotion_that_is_cut_short_is_finished_by_the_next_job(original, tmp_path, monkeypatch):
    for step in itertools.count(1):
        place = Workspace(root := shutil.copytree(original, tmp_path / str(step)))
        shutil.rmtree(place.models)
        with open_store(place, NAME) as store:
            for name in NAME, COMPANION:
                store.delete_registered_model_alias(name, "champion")
            try:
                with monkeypatch.context() as patch:
                    failing(patch, step)
                    champions.nominate(store, place, NAME, 1)
                break
            except OSError:
                champions.reconcile(store, place, NAME)
                if "champion" not in registry.aliases(store, NAME):  # as `retrain` goes on
                    champions.nominate(store, place, NAME, 1)
            marked = [registry.aliases(store, name)["champion"] for name in (NAME, COMPANION)]
        assert (marked, served(root)) == ([1, 1], [1, 1]), step
    assert step > 6


def test_a_rollback_that_names_its_version_is_safe_to_repeat(root):
    with capture_notes() as notes:
        assert [hydroml.rollback(NAME, undo=3, workspace=root) for _ in "ab"] == [2, 2]
    assert "W528" in codes(notes)


def test_a_server_never_falls_back_on_a_version_that_was_rolled_back(root):
    for _ in "ab":
        hydroml.rollback(NAME, workspace=root)
    hydroml.promote(NAME, 3, workspace=root)
    (root / "models" / NAME / "3" / "model.onnx").write_bytes(b"half")
    assert served(root) == [1, 1]


def test_an_alias_that_was_moved_in_mlflow_is_pointed_out_and_published_by_sync(root, caplog):
    client(root).set_registered_model_alias(NAME, "champion", "1")
    with capture_notes() as notes:
        hydroml.export(NAME, output=root / "copy.onnx", workspace=root)
    assert "W526" in codes(notes)
    repository = Repository(root / "models", root)
    for _ in range(4):
        repository.scan()
    assert caplog.text.count("champion not published") == 1
    hydroml.sync(NAME, workspace=root)
    assert served(root) == [1, 1]


def test_adopting_keeps_the_numbers_of_a_model_and_its_companion(root):
    (root / "mlflow.db").unlink()
    assert (hydroml.adopt(NAME, workspace=root), served(root)) == (3, [3, 3])
    assert str(client(root).get_model_version_by_alias(COMPANION, "champion").version) == "3"
    assert not list((root / "models").rglob(model_folder.SET_ASIDE))


def test_a_pointer_that_a_reader_holds_open_on_windows_is_replaced_once_it_lets_go(tmp_path, monkeypatch):
    replace, refusals = os.replace, [PermissionError(13, "Access is denied")] * 3

    def held(source, target):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(os, "replace", held)
    model_folder.write_atomically(tmp_path / "champion", b"2")
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [("champion", b"2")]
