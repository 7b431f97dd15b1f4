"""The result of comparing the candidates on one problem, from which all that is reported of them derives."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic

from matplotlib.axes import Axes

from hydroml.errors import InputError, Message
from hydroml.journal import note, note_failure
from hydroml.report import charts
from hydroml.selection.candidates import Candidate
from hydroml.selection.cross_validation import cross_validate
from hydroml.selection.problem import Problem, S
from hydroml.selection.scores import Score, simplest_near_best

USELESS = 0.9  # of a constant's error


@dataclass(frozen=True)
class Selection(Generic[S]):
    problem: Problem[Any, S]
    candidates: Mapping[str, Candidate]  # simplest first
    results: Mapping[str, S]  # of those that could be fitted
    warnings: Mapping[str, Message]  # why a candidate failed, or cannot be exported
    winner: str

    @property
    def best(self) -> S:
        return self.results[self.winner]

    @property
    def scores(self) -> dict[str, Score]:
        return {name: result.score for name, result in self.results.items()}

    @property
    def ranked(self) -> list[str]:
        """Best first. Of equals, the simplest stays first."""
        return sorted(self.results, key=lambda name: self.results[name].score.overall)

    def winner_among(self, names: Iterable[str]) -> str | None:
        """By the same rule, for a model that not every candidate can make."""
        return _winner({name: self.results[name] for name in names}, self.candidates, self.warnings)

    def by(self, score: Callable[[S], Score]) -> "Selection[S]":
        """The same fits under another score, such as that of one of several outputs."""
        results = {name: replace(own, score=score(own)) for name, own in self.results.items()}
        return replace(self, results=results, winner=_winner(results, self.candidates, self.warnings) or "")

    def metrics(self, name: str) -> dict[str, float]:
        result, metric = self.results[name], self.problem.metric
        ends = ["standard_error", *["se"] * self.problem.short_alias] if len(result.score.by_fold) else []
        errors = {f"{metric}_{end}": result.score.standard_error for end in ends}
        return {metric: result.score.overall, **errors, **result.metrics, "seconds": result.fit.seconds}

    def warn_of_baselines(self, names: Iterable[str], quantity: str, ours: float) -> None:
        """If the best of these did as well as `ours`, which is the winner's error in `quantity`."""
        rivals = {name: self.scores[name].overall for name in names if name in self.results}
        rivals.pop(self.winner, None)
        # An error this small is rounding: both are exact.
        if rivals and min(rivals.values()) <= ours > 1e-6 * (self.problem.constant_score or 0):
            best = min(rivals, key=rivals.__getitem__)
            note(
                "baseline_wins",
                name=quantity,
                baseline=best,
                theirs=rivals[best],
                winner=self.winner,
                ours=ours,
            )

    def warn_if_weak(
        self, baselines: Iterable[str] | None = None, name: str | None = None, constant: float | None = None
    ) -> None:
        """If the winner does not beat a baseline, or hardly beats a constant. `name` and `constant` are for
        one of several outputs."""
        name, ours = name or self.problem.name, self.best.score.overall
        constant = constant or self.problem.constant_score
        if baselines is None:
            baselines = [key for key, candidate in self.candidates.items() if candidate.baseline]
        self.warn_of_baselines(baselines, name, ours)
        if constant is not None and ours > USELESS * constant:
            note("explains_nothing", name=name, error=ours, spread=constant)

    def draw_ranking(self, axes: Axes, label: str) -> None:
        charts.ranking(axes, self.scores, self.winner, label)


def _winner(
    results: Mapping[str, S], candidates: Mapping[str, Candidate], warnings: Mapping[str, Message]
) -> str | None:
    scores = {
        name: own.score for name, own in results.items() if candidates[name].may_win and name not in warnings
    }
    return simplest_near_best(scores) if scores else None


def select(problem: Problem[Any, S], candidates: Mapping[str, Candidate]) -> Selection[S]:
    """The winner is the simplest that can be exported and is not clearly worse than the best of those."""
    results, warnings = cross_validate(problem, candidates)
    for name, result in results.items():
        if not candidates[name].built_in:
            try:
                problem.check_export(result.fit.model)
            except Exception as error:
                warnings[name] = note_failure("cannot_export", error, candidate=name)
    if (winner := _winner(results, candidates, warnings)) is None:
        causes = "".join(f" {warning.text}" for warning in warnings.values())
        raise InputError("nothing_to_export", name=problem.name, causes=causes)
    return Selection(problem, candidates, results, warnings, winner)
