"""What a run records of its candidates. Importing this loads no torch."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from hydroml.arrays import Array, Indices
from hydroml.report.parts import Plot, slug
from hydroml.selection.search_space import SearchTrial

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hydroml.selection.winner import Selection

OUT_OF_FOLD_COLUMNS = ["row", "fold", "output", "candidate", "measured", "predicted"]
MOST_DOTS = 1000  # in a candidate's plot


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
    """How a run's candidates did. `Surfaces.leaderboard` makes one.

    Parameters
    ----------
    metric
        The name of the score that ranks them.
    candidates
        Their results, best first, and last those that failed.
    winner
        The one that became the model.
    selections
        The comparison for each output.
    rows
        Where each of their rows came from. By default they are numbered.

    Examples
    --------
    >>> Leaderboard("rmse")  # for a study without candidates
    """

    metric: str
    candidates: Sequence[CandidateResult] = ()
    winner: str | None = None
    selections: Sequence["Selection[Any]"] = ()
    rows: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        selections: Sequence["Selection[Any]"],
        rows: np.ndarray | None,
        plots: Callable[[str], Sequence[Plot]] | None = None,
        each: str = "rmse",
    ) -> Self:
        """The first selection ranks the candidates. Each of the others adds its score, and its metric `each`.

        `plots` gives a candidate's plots by its name. By default, each has one of its held-out errors.
        """
        main = selections[0]
        plots = plots or partial(_default_plots, main)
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


def _default_plots(selection: "Selection[Any]", name: str) -> list[Plot]:
    caption = f"The errors of {name} on rows that it was not fitted on."
    return [Plot("held-out-errors", caption, partial(_draw_errors, selection, name), (4.6, 2.4))]


def _draw_errors(selection: "Selection[Any]", name: str, figure: "Figure") -> None:
    """Of the first output. An alarm has no measured value, so its score is drawn."""
    problem = selection.problem
    rows = np.flatnonzero(problem.judged_rows)
    rows = rows[:: len(rows) // MOST_DOTS + 1]
    measured = problem.measured[rows].reshape(len(rows), -1)[:, 0]
    is_alarm = np.isnan(problem.measured).all()

    def errors(candidate: str) -> Array:
        predicted = selection.results[candidate].fit.held_out[rows].reshape(len(rows), -1)[:, 0]
        return predicted if is_alarm else measured - predicted

    sizes = [np.quantile(np.abs(np.nan_to_num(errors(own))), 0.98) for own in selection.results]
    # The better half of the candidates share one scale. Each of the others gets the scale that it needs.
    reach = 1.3 * max(np.median(sizes), sizes[list(selection.results).index(name)]) or 1.0
    figure.set_layout_engine("none")  # fixed margins are quicker
    axes = figure.add_axes((0.2, 0.19, 0.75, 0.69))
    axes.plot(rows, errors(name), ".", color="#2166ac", markersize=3.5, markeredgewidth=0)
    axes.axhline(int(is_alarm), color="black", linewidth=0.8)
    axes.set(xlabel="row", ylabel="score; alarm above 1" if is_alarm else "measured − predicted")
    axes.set_ylim(0 if is_alarm else -reach, max(reach, 1.2 * is_alarm))
    axes.set_title(f"{name}: {problem.outputs[0]}, held out")
    axes.locator_params(nbins=4)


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
    folds = {f"{main.problem.metric}_by_fold": main.results[name].score.by_fold}
    for own in (other for other in others if name in other.results):
        output, metric = slug(own.problem.name), own.problem.metric
        metrics |= {f"{key}.{output}": own.metrics(name)[key] for key in (each, metric)}
        folds[f"{metric}_by_fold.{output}"] = own.results[name].score.by_fold
        seconds += own.results[name].fit.seconds
    history = getattr(model, "history_", None)
    searches = main.results[name].fit.searches
    best = searches[-1].best if searches else {}
    tuned = {f"tuned.{key}": value for key, value in best.items()}
    if searches:
        files["search.csv"] = _trials(name, selections).to_csv(index=False).encode()
    by_fold = {key: errors.tolist() for key, errors in folds.items() if len(errors)}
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
