"""Writes models/. No published file is ever overwritten, and one rename moves a model with its companions."""

import json
import shutil
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path

from hydroml.errors import InputError
from hydroml.journal import note
from hydroml.lifecycle.workspace import Workspace, write_atomically
from hydroml_serve.models import layout
from hydroml_serve.models.card import ModelCard, ModelError
from hydroml_serve.models.model import Model

SET_ASIDE = "replaced"  # in a model's folder


def card_of(version: Path) -> ModelCard | None:
    """None if the file in this version's folder is missing or damaged."""
    try:
        return Model(version / layout.MODEL_FILE).card
    except ModelError:
        return None


def served(workspace: Workspace, name: str) -> int | None:
    """The version that a server would try first."""
    folder = workspace.models / name
    present = layout.versions(folder)
    return next(
        (int(own) for own in layout.preferred(folder, layout.champion(folder)) if own in present), None
    )


def _write(path: Path, text: str) -> None:
    if not path.is_file() or path.read_bytes() != text.encode():
        write_atomically(path, text.encode())


def place(workspace: Workspace, name: str, members: Mapping[str, int], files: Mapping[str, bytes]) -> None:
    """Puts a version and its companions in models/, but not yet in service."""
    if odd := [model for model in members if model.startswith(".") or set(model) & set("/\\:")]:
        raise InputError("unsafe_name", name=odd[0])
    for model, number in members.items():
        folder = workspace.models / model
        for left_over in folder.glob(".*.tmp"):
            left_over.unlink()
        # Without the pointer the highest version is served, and the new one would go into service too early.
        if layout.pointer(folder) is None and (before := served(workspace, model)) is not None:
            _write(folder / layout.CHAMPION_FILE, f"{before}\n")
        _place(folder / str(number), files[model])
        if model != name:
            pairs = {**layout.owner(folder)[1], str(members[name]): str(number)}
            _write(folder / layout.OWNER_FILE, json.dumps({"model": name, "versions": pairs}))


def _place(folder: Path, content: bytes) -> None:
    file = folder / layout.MODEL_FILE
    if not folder.exists():
        staging = folder.with_name(f".{folder.name}")
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir(parents=True)
        write_atomically(staging / layout.MODEL_FILE, content)
        staging.rename(folder)
    elif not file.is_file() or (other := file.read_bytes()) != content:
        if file.is_file():
            (kept := folder.with_name(SET_ASIDE) / f"{folder.name}-{uuid.uuid4().hex[:8]}.onnx").parent.mkdir(
                exist_ok=True
            )
            write_atomically(kept, other)
            note("set_aside", file=file, kept=kept)
        write_atomically(file, content)


def point(workspace: Workspace, name: str, members: Mapping[str, int], earlier: Iterable[int]) -> None:
    """Puts them in service. A server may fall back on the `earlier` champions, and on no other version."""
    main, allowed = workspace.models / name, set(map(str, [members[name], *earlier]))
    withdrawn = [own for own in layout.versions(main) if own not in allowed]
    if withdrawn or (main / layout.WITHDRAWN_FILE).exists():
        _write(main / layout.WITHDRAWN_FILE, "".join(f"{own}\n" for own in withdrawn))
    # The companions follow the first of these. Their own pointers are for a folder that is copied alone.
    for model in sorted(members, key=lambda model: model != name):
        _write(workspace.models / model / layout.CHAMPION_FILE, f"{members[model]}\n")
