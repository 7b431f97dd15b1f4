"""Gradient descent in Lightning, with early stopping. Importing this takes seconds."""

import io
import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import EarlyStopping
from torch import Tensor, nn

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


@dataclass(frozen=True)
class History:
    """As a Trial takes them."""

    curves: dict[str, list[float]]
    files: dict[str, bytes]  # the best weights, in NumPy's format, since torch's is a pickle


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """For making a module. torch has one generator for all threads, so such fits must run one by one."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        yield


class _Batches:
    """Slices of whole tensors: a DataLoader would fetch the rows one by one."""

    def __init__(self, tensors: Sequence[Tensor], size: int, most: int | None, shuffle: bool) -> None:
        self.tensors, self.size, self.most, self.shuffle = tensors, size, most, shuffle

    def __len__(self) -> int:
        count = -(-len(self.tensors[0]) // self.size)
        return min(count, self.most or count)

    def __iter__(self) -> Iterator[list[Tensor]]:
        order = (torch.randperm if self.shuffle else torch.arange)(len(self.tensors[0]))
        for rows in order[: len(self) * self.size].split(self.size):
            yield [tensor[rows] for tensor in self.tensors]


class _Task(LightningModule):
    def __init__(self, module: nn.Module, loss: Loss, plan: TrainingPlan) -> None:
        super().__init__()
        self.module, self.loss, self.plan = module, loss, plan
        self.curves: dict[str, list[float]] = {"training_loss": [], "validation_loss": []}
        self.losses: list[Tensor] = []
        self.lowest, self.best = np.inf, self._weights()

    def _weights(self) -> dict[str, Tensor]:
        return {name: value.detach().cpu().clone() for name, value in self.module.state_dict().items()}

    def training_step(self, batch: list[Tensor], index: int) -> Tensor:
        loss = self.loss(self.module, *batch)
        self.losses.append(loss.detach())
        return loss

    def validation_step(self, batch: list[Tensor], index: int) -> None:
        self.log("validation_loss", self.loss(self.module, *batch), batch_size=len(batch[0]))

    def on_train_epoch_end(self) -> None:
        loss = float(self.trainer.callback_metrics["validation_loss"])
        self.curves["training_loss"].append(float(torch.stack(self.losses).mean()))
        self.curves["validation_loss"].append(loss)
        self.losses.clear()
        if loss < self.lowest:
            self.lowest, self.best = loss, self._weights()

    def configure_optimizers(self) -> Any:
        optimizer = torch.optim.AdamW(self.parameters(), self.plan.rate, weight_decay=self.plan.weight_decay)
        if not self.plan.anneal:
            return optimizer
        steps = int(self.trainer.estimated_stepping_batches)
        cycle = torch.optim.lr_scheduler.OneCycleLR(optimizer, self.plan.rate, steps, cycle_momentum=False)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": cycle, "interval": "step"}}


def descend(
    module: nn.Module,
    loss: Loss,
    training: Sequence[Tensor],
    validation: Sequence[Tensor],
    plan: TrainingPlan,
) -> History:
    """Trains on a GPU if there is one, and leaves `module` on the CPU with its best epoch's weights."""
    for name in "lightning.pytorch", "lightning.fabric":
        logging.getLogger(name).setLevel(logging.ERROR)
    task = _Task(module.train(), loss, plan)
    with seeded(plan.seed), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        Trainer(
            accelerator="cuda" if torch.cuda.is_available() else "cpu",
            devices=1,
            max_epochs=plan.epochs,
            callbacks=[EarlyStopping("validation_loss", patience=plan.patience)],
            gradient_clip_val=1.0,
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            num_sanity_val_steps=0,
        ).fit(
            task,
            _Batches(training, plan.batch, plan.most_batches, shuffle=True),
            _Batches(validation, 16 * plan.batch, None, shuffle=False),
        )
    module.cpu().eval().load_state_dict(task.best)
    checkpoint = io.BytesIO()
    np.savez(checkpoint, allow_pickle=False, **{name: value.numpy() for name, value in task.best.items()})
    return History(task.curves, {"checkpoint.npz": checkpoint.getvalue()})
