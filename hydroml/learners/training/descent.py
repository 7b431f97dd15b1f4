"""Gradient descent in Lightning, with early stopping. Importing this takes seconds."""

import io
import logging
import sys
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import torch
from lightning import pytorch as lightning
from torch import Tensor, nn

from hydroml.learners.base import TrainingHistory
from hydroml.learners.training.seeds import seeded

Loss = Callable[..., Tensor]  # of the module, then one batch of each tensor


@dataclass(frozen=True)
class TrainingPlan:
    epochs: int = 100
    batch: int = 256
    rate: float = 3e-3
    weight_decay: float = 0.0
    patience: int = 10  # epochs without a better validation loss
    most_batches: int | None = None  # in one epoch, so that a long log does not make each longer
    seed: int = 0
    anneal: bool = False  # the rate rises to `rate`, then falls to nothing at the last epoch


class _Batches:
    """Slices of whole tensors: a DataLoader would fetch the rows one by one."""

    def __init__(self, tensors: Sequence[Tensor], size: int, most: int | None, shuffle: bool) -> None:
        self.tensors, self.size, self.most, self.shuffle = tensors, size, most, shuffle

    def __len__(self) -> int:
        count = -(-len(self.tensors[0]) // self.size)
        return min(count, self.most or count)

    def __iter__(self) -> Iterator[list[Tensor]]:
        order = (torch.randperm if self.shuffle else torch.arange)(len(self.tensors[0]))
        # Of equal sizes, since a last batch of one row breaks batch normalisation.
        for rows in order[: len(self) * self.size].tensor_split(len(self)):
            yield [tensor[rows] for tensor in self.tensors]


def _fit(task: Any, batches: Sequence[Iterable[Any]], seed: int, **options: Any) -> None:
    """On a GPU if there is one. It prints nothing and leaves no file."""
    for name in "lightning.pytorch", "lightning.fabric", "pytorch_lightning", "lightning_fabric":
        logging.getLogger(name).setLevel(logging.ERROR)
    with seeded(seed), warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("ignore")
        _library(task).Trainer(
            accelerator="cuda" if torch.cuda.is_available() else "cpu",
            devices=1,
            default_root_dir=folder,
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            num_sanity_val_steps=0,
            **options,
        ).fit(task.train(), *batches)
    task.cpu().eval()


def _library(module: Any) -> Any:
    """Lightning has two names, and the Trainer of one refuses a module of the other."""
    other = sys.modules.get("pytorch_lightning")
    return other if other and isinstance(module, other.LightningModule) else lightning


def _history(curves: dict[str, list[float]], module: nn.Module) -> TrainingHistory:
    checkpoint = io.BytesIO()
    weights = {
        name: value.numpy() for name, value in module.state_dict().items() if isinstance(value, Tensor)
    }
    np.savez(checkpoint, allow_pickle=False, **weights)
    return TrainingHistory(curves, {"checkpoint.npz": checkpoint.getvalue()})


class _Task(lightning.LightningModule):
    """One of its steps is a whole epoch, since Lightning's work for a step costs more than a small batch."""

    def __init__(
        self,
        module: nn.Module,
        loss: Loss,
        batches: _Batches,
        validation: Sequence[Tensor],
        plan: TrainingPlan,
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.module, self.loss, self.plan = module, loss, plan
        self.batches, self.validation = batches, validation
        self.curves: dict[str, list[float]] = {"training_loss": [], "validation_loss": []}
        self.lowest, self.best, self.best_epoch = np.inf, self._weights(), 0

    def _weights(self) -> dict[str, Tensor]:
        return {name: value.detach().cpu().clone() for name, value in self.module.state_dict().items()}

    def _loss_of(self, batch: Sequence[Tensor]) -> Tensor:
        return self.loss(self.module, *(tensor.to(self.device) for tensor in batch))

    def training_step(self, *_: Any) -> None:
        optimizer, cycle = self.trainer.optimizers[0], cast(Any, self.lr_schedulers())
        weights, losses = list(self.parameters()), []
        for batch in self.batches:
            loss = self._loss_of(batch)
            optimizer.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(weights, 1.0)
            optimizer.step()
            if cycle:
                cycle.step()
            losses.append(loss.detach())
        self.curves["training_loss"].append(float(torch.stack(losses).mean()))

    def on_train_epoch_end(self) -> None:
        # Lightning's validation loop costs more than an epoch of a small network.
        with torch.no_grad():
            self.curves["validation_loss"].append(loss := float(self._loss_of(self.validation)))
        if loss < self.lowest:
            self.lowest, self.best, self.best_epoch = loss, self._weights(), self.current_epoch
        self.trainer.should_stop = self.current_epoch - self.best_epoch >= self.plan.patience

    def configure_optimizers(self) -> Any:
        plan = self.plan
        optimizer = torch.optim.AdamW(
            self.parameters(), plan.rate, weight_decay=plan.weight_decay, fused=True
        )
        if not plan.anneal:
            return optimizer
        steps = plan.epochs * len(self.batches)
        cycle = torch.optim.lr_scheduler.OneCycleLR(optimizer, plan.rate, steps, cycle_momentum=False)
        return {"optimizer": optimizer, "lr_scheduler": cycle}


def descend(
    module: nn.Module,
    loss: Loss,
    training: Sequence[Tensor],
    validation: Sequence[Tensor],
    plan: TrainingPlan,
) -> TrainingHistory:
    """Leaves `module` on the CPU, with the weights of the epoch that had the lowest validation loss."""
    task = _Task(module, loss, _Batches(training, plan.batch, plan.most_batches, True), validation, plan)
    _fit(task, [range(1)], plan.seed, max_epochs=plan.epochs)
    module.load_state_dict(task.best)
    return _history(task.curves, module)


def fit_module(
    module: Any, training: Sequence[Tensor], validation: Sequence[Tensor], epochs: int, batch: int, seed: int
) -> TrainingHistory:
    """Trains a user's LightningModule by its own steps. Its curves are its loss and whatever it logs."""
    curves: dict[str, list[float]] = defaultdict(list)
    losses: list[float] = []

    def after_batch(trainer: Any, module: Any, outputs: Any, *_: Any) -> None:
        if outputs and "loss" in outputs:
            losses.append(float(outputs["loss"]))

    def after_epoch(trainer: Any, module: Any) -> None:
        own = {"training_loss": np.mean(losses)} if losses else {}
        for name, value in (own | trainer.callback_metrics).items():
            curves[name].append(float(value))
        losses.clear()

    callback = _library(module).callbacks.LambdaCallback(
        on_train_batch_end=after_batch, on_train_epoch_end=after_epoch
    )
    batches = [_Batches(training, batch, None, True)]
    batches += [_Batches(validation, 16 * batch, None, False)] if validation else []
    _fit(module, batches, seed, max_epochs=epochs, callbacks=[callback])
    return _history(dict(curves), module)
