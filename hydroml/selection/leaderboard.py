"""What a run records of its candidates. Importing this loads no torch."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from hydroml.arrays import Indices
from hydroml.report.parts import Plot, slug
from hydroml.selection.search_space import SearchTrial

if TYPE_CHECKING:
    from hydroml.selection.winner import Selection

OUT_OF_FOLD_COLUMNS = ["row", "fold", "output", "candidate", "measured", "predicted"]


@dataclass(frozen=True)
class CandidateResult:
    """One that failed has no metrics."""

    name: str
    metrics: Mapping[str, float]
    parameters: Mapping[str, Any] = field(default_factory=dict)
    plots: Sequence[Plot] = ()
    baseline: bool = False
    curves: Mapping[str, Sequence[float]] = field(default_factory=dict)  # such as the loss in each epoch
    files: Mapping[str, bytes] = field(default_factory=dict)  # such as checkpoints; never a pickle
    warning: str = ""  # why it failed, or why it cannot win
    trials: Sequence[SearchTrial] = ()  # of the search on all rows, for the main output


def without_aliases(metrics: Mapping[str, float]) -> dict[str, float]:
    """For showing: METRIC_se repeats METRIC_standard_error."""
    return {
        key: value
        for key, value in metrics.items()
        if not (key.endswith("_se") and f"{key[:-3]}_standard_error" in metrics)
    }


@dataclass(frozen=True)
class Leaderboard:
    metric: str
    candidates: Sequence[CandidateResult] = ()  # best first, and last those that failed
    winner: str | None = None
    selections: Sequence["Selection[Any]"] = ()
    rows: np.ndarray | None = None  # where each of their rows came from; by default they are numbered

    @classmethod
    def of(
        cls,
        selections: Sequence["Selection[Any]"],
        rows: np.ndarray | None,
        plots: Callable[[str], Sequence[Plot]] = lambda name: (),
        each: str = "rmse",
    ) -> Self:
        """The first selection ranks the candidates. Each of the others adds its metric `each`."""
        main = selections[0]
        names = dict.fromkeys([*main.ranked, *main.candidates])
        results = [_result(name, selections, plots, each) for name in names]
        return cls(main.problem.metric, results, main.winner, selections, rows)

    def role(self, result: CandidateResult) -> str:
        if result.name == self.winner:
            return "winner"
        return "baseline" if result.baseline else "candidate" if result.metrics else "failed"

    def out_of_fold(self) -> pd.DataFrame:
        parts = [part for selection in self.selections for part in _out_of_fold(selection, self.rows)]
        return pd.concat(parts, ignore_index=True)


def _result(
    name: str, selections: Sequence["Selection[Any]"], plots: Callable[[str], Sequence[Plot]], each: str
) -> CandidateResult:
    main, *others = selections
    candidate, warning = main.candidates[name], main.warnings.get(name)
    files = {"traceback.txt": warning.traceback.encode()} if warning else {}
    text = warning.text if warning else ""
    if name not in main.results:
        return CandidateResult(name, {}, candidate.settings, files=files, warning=text)
    metrics, model = main.metrics(name), main.results[name].fit.model
    seconds = metrics.pop("seconds")
    for own in (other for other in others if name in other.results):
        metrics[f"{each}.{slug(own.problem.name)}"] = own.metrics(name)[each]
        seconds += own.results[name].fit.seconds
    history = getattr(model, "history_", None)
    searches, score = main.results[name].fit.searches, main.results[name].score
    best = searches[-1].best if searches else {}
    tuned = {f"tuned.{key}": value for key, value in best.items()}
    if searches:
        files["search.csv"] = _trials(name, selections).to_csv(index=False).encode()
    by_fold = {f"{main.problem.metric}_by_fold": score.by_fold.tolist()} if len(score.by_fold) else {}
    return CandidateResult(
        name,
        metrics | {"seconds": seconds},
        {**candidate.settings, **best, **model.described(), **tuned},
        plots(name),
        candidate.baseline,
        {**(history.curves if history else {}), **by_fold},
        files | (history.files if history else {}),
        text,
        searches[-1].trials if searches else (),
    )


def _trials(name: str, selections: Sequence["Selection[Any]"]) -> pd.DataFrame:
    return pd.DataFrame(
        {"output": own.problem.name, "fold": fold if fold < own.problem.split.count else "all"}
        | {"trial": number, "inner_loss": trial.loss, "chosen": trial.settings is search.best}
        | {f"tuned.{key}": value for key, value in trial.settings.items()}
        for own in selections
        if name in own.results
        for fold, search in enumerate(own.results[name].fit.searches)
        for number, trial in enumerate(search.trials, 1)
    )


def _out_of_fold(selection: "Selection[Any]", names: np.ndarray | None) -> list[pd.DataFrame]:
    problem = selection.problem
    rows: Indices = np.flatnonzero(problem.predicted_rows)
    measured = problem.measured[rows].reshape(len(rows), -1)
    shared = {"row": rows if names is None else names[rows], "fold": problem.split.folds[rows]}
    return [
        pd.DataFrame(
            shared
            | {"output": output, "candidate": name, "measured": measured[:, k]}
            | {"predicted": result.fit.held_out[rows].reshape(len(rows), -1)[:, k]}
        )
        for k, output in enumerate(problem.outputs)
        for name, result in selection.results.items()
    ]
