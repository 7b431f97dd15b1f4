"""Any LightningModule, as a regressor or as a sequence model. Lightning is imported at the first fit."""

import inspect
from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from sklearn.base import BaseEstimator
from torch import Tensor, nn

from hydroml.arrays import Array, Indices
from hydroml.errors import InputError
from hydroml.graphs import OnnxGraph, exported
from hydroml.learners.adapters.base import Adapter, checked_graph, examples_of
from hydroml.learners.base import ExportableLearner, TrainingHistory
from hydroml.learners.sequence.networks import Pieces, SequenceNetwork
from hydroml.learners.training.folds import validation_rows
from hydroml.learners.training.seeds import seeded

WINDOW = 16  # the steps that a user's sequence model sees
MOST_BATCHES, SMALLEST_BATCH = 32, 32  # by default, in an epoch
WINDOWS = 2048  # that a sequence model is trained on


class LightningCandidate:
    """Enters a LightningModule as a candidate.

    Its `training_step` gets `(x, y)`, scaled and in float32, and its `forward` maps x to y. If it has a
    `validation_step`, a part of each training fold is kept for that.

    Parameters
    ----------
    module
        The class. For each fold it is called as `module(n_inputs, n_outputs, **options)`.
    max_epochs
        How long it is trained.
    batch_size
        By default 32 rows, or more where an epoch would otherwise have more than 32 batches.
    options
        Further arguments of the class. `search` can tune them.

    Examples
    --------
    >>> hydroml.run("unit1.yaml", candidates={"my-net": hydroml.LightningCandidate(MyNet, max_epochs=50)})
    """

    def __init__(
        self, module: Any, *, max_epochs: int = 100, batch_size: int | None = None, **options: Any
    ) -> None:
        if isinstance(module, nn.Module) or not callable(module):
            raise InputError("needs_module_class", kind=type(module).__name__)
        self.module, self.max_epochs, self.batch_size, self.options = module, max_epochs, batch_size, options

    def __repr__(self) -> str:
        given = {"max_epochs": self.max_epochs, "batch_size": self.batch_size, **self.options}
        settings = "".join(f", {key}={value!r}" for key, value in given.items() if value is not None)
        return f"LightningCandidate({getattr(self.module, '__name__', self.module)}{settings})"

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """As in scikit-learn. They include the module's own arguments that have a default."""
        own = list(inspect.signature(self.module).parameters.values())[2:]
        defaults = {one.name: one.default for one in own if one.default is not one.empty}
        fixed = {"module": self.module, "max_epochs": self.max_epochs, "batch_size": self.batch_size}
        return defaults | self.options | fixed

    def set_params(self, **settings: Any) -> Self:
        self.max_epochs = settings.pop("max_epochs", self.max_epochs)
        self.batch_size = settings.pop("batch_size", self.batch_size)
        self.options = self.options | settings
        return self

    def __sklearn_clone__(self) -> Self:
        return type(self)(self.module, max_epochs=self.max_epochs, batch_size=self.batch_size, **self.options)


class _LastAnswer(nn.Module):
    """One number for each row: the module's only output, at the last step if it has steps."""

    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module = module

    def forward(self, x: Tensor) -> Tensor:
        return self.module(x).reshape(x.shape[0], -1)[:, -1]


class _Trained:
    """A user's module after its training. Once it is exported, it answers from its ONNX graph."""

    def __init__(
        self, candidate: LightningCandidate, seed: int, training: Sequence[Array], validation: Sequence[Array]
    ) -> None:
        """Each set is x and y. For a sequence, y has a value at each step."""
        from hydroml.learners.training.descent import fit_module

        with seeded(seed):
            module = candidate.module(training[0].shape[-1], 1, **candidate.options)
        if type(module).validation_step.__module__.partition(".")[0] in ("lightning", "pytorch_lightning"):
            training, validation = list(map(np.concatenate, zip(training, validation, strict=True))), []
        shaped = partial(_as_answered, module.eval())
        size = candidate.batch_size or max(SMALLEST_BATCH, -(-len(training[0]) // MOST_BATCHES))
        self.history: TrainingHistory = fit_module(
            module,
            shaped(*training),
            shaped(*validation) if validation else [],
            candidate.max_epochs,
            size,
            seed,
        )
        self.examples, self.module = (
            examples_of(training[0]),
            _LastAnswer(module).eval().requires_grad_(False),
        )
        self.graph: OnnxGraph | None = None

    def __call__(self, x: Tensor) -> Tensor:
        return self.graph(x) if self.graph else self.module(x.float()).double()

    def to_graph(self) -> OnnxGraph:
        def check(proto: Any) -> OnnxGraph:
            return checked_graph(proto, self.examples, lambda x: self(torch.from_numpy(x)).numpy())

        self.graph = self.graph or exported(self.module, [torch.from_numpy(self.examples[:3])], check)
        return self.graph


def _as_answered(module: nn.Module, x: Array, y: Array) -> list[Tensor]:
    """y gets the shape of the module's answer. With any other, a loss would broadcast without an error."""
    inputs, target = torch.from_numpy(x).float(), torch.from_numpy(y).float()
    with torch.no_grad():
        shape = tuple(module(inputs[[0, -1]]).shape)
    forms = [target, target[..., None], *([target[:, -1], target[:, -1:]] if y.ndim > 1 else [])]
    for form in forms:
        if shape == (2, *form.shape[1:]):
            return [inputs, form]
    raise ValueError(
        f"for x of shape {(2, *x.shape[1:])}, its forward gives {shape} and not {(2, *forms[1].shape[1:])}"
    )


class _LightningAdapter(Adapter):
    trained_: _Trained

    def __init__(self, model: LightningCandidate, random_state: int = 0) -> None:
        self.model = model
        self.random_state = random_state

    @property
    def history_(self) -> TrainingHistory:
        return self.trained_.history


class LightningRegressor(_LightningAdapter, ExportableLearner):
    def _fit(self, u: Array, v: Array, groups: Indices | None) -> None:
        kept = validation_rows(u, groups, self.random_state)
        self.trained_ = _Trained(self.model, self.random_state, [u[~kept], v[~kept]], [u[kept], v[kept]])

    def _predict(self, u: Array) -> Array:
        return self.trained_(torch.from_numpy(u)).numpy()

    def _module(self) -> nn.Module:
        return self.trained_.to_graph()


class _Windowed(SequenceNetwork):
    """Answers each step from the WINDOW steps up to it, so no module can look ahead. The state holds them."""

    def __init__(self, answer: Any, inputs: int) -> None:
        super().__init__()
        self.answer, self.inputs, self.memory = answer, inputs, (WINDOW - 1) * inputs

    def forward(self, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        steps, answers = state.unflatten(1, (WINDOW - 1, self.inputs)), []
        for step in x.split(1, 1):
            window = torch.cat([steps, step], 1)
            steps = window[:, 1:]
            answers.append(self.answer(window))
        return torch.stack(answers, 1), steps.flatten(1)


def _windows(pieces: Pieces, count: int, seed: int) -> list[Array]:
    """x and y of windows that end at a counted step. Before a piece they are 0, as at a cold start."""
    piece, step = np.random.default_rng(seed).choice(np.argwhere(pieces.counted), count).T
    steps = step[:, None] + np.arange(1 - WINDOW, 1)
    rows = piece[:, None], steps.clip(0)
    return [pieces.x[rows] * (steps >= 0)[..., None], pieces.y[rows] * (steps >= 0)]


class LightningSequence(_LightningAdapter, BaseEstimator):
    def fit(self, training: Pieces, validation: Pieces) -> Self:
        seed = self.random_state
        sets = _windows(training, WINDOWS, seed), _windows(validation, WINDOWS // 6, seed)
        self.trained_ = _Trained(self.model, seed, *sets)
        self.network_ = _Windowed(self.trained_, training.x.shape[-1])
        return self

    def to_torch(self) -> SequenceNetwork:
        self.network_.answer = self.trained_.to_graph()
        return self.network_
