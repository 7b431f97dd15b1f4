"""Whether a challenger may replace the champion. This needs neither torch nor MLflow.

No version is scored on a row that it was fitted on: on its own rows it has the error that it made while
they were held out, and on the other's rows it answers from its file.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hydroml.arrays import Mask
from hydroml.errors import Message, message, quoted
from hydroml.journal import unheard
from hydroml.lifecycle.gate import new_rows
from hydroml.lifecycle.gate.paired import Paired
from hydroml.report.parts import labelled
from hydroml.studies.contract import Event, Study
from hydroml.studies.events import NO_DATA, OUT_OF_DOMAIN
from hydroml.studies.out_of_fold import IN_DOMAIN, Foresight, OutOfFoldRecord, Scorer, Version, score_outputs
from hydroml.studies.query import Query

CHANCE = 0.05  # one-sided
# Ratios of the challenger's error to the champion's. Other folds alone move such a ratio by a tenth, so
# one up to CLEARLY_WORSE counts as worse only beyond chance.
BETTER, WORSE, CLEARLY_WORSE = 0.95, 1.1, 1.25
FEWEST_GROUPS = 3  # two that happen to agree would leave no scatter to test against
# With fewer new groups than this, even a real gain seldom shows beyond chance.
PLENTY = 8
LOST_DOMAIN = 0.05  # of the earlier rows


@dataclass(frozen=True)
class Decision:
    promoted: bool
    reason: Message
    rows: dict[str, int] = field(default_factory=dict)  # new, earlier, and of those removed
    figures: list[dict[str, Any]] = field(default_factory=list)
    drift: list[dict[str, Any]] = field(default_factory=list)
    events: Sequence[Event] = ()
    failures: Sequence[Foresight] = ()  # in the new data, and whether the champion would have warned


def decide(
    study: Study[Any, Any],
    champion: Version,
    challenger: Version,
    vouched: Mask | bool = False,
    rule: str | None = None,
) -> Decision:
    """`vouched` marks the challenger's rows that the user has called healthy. `rule` is the key `gate`."""
    before, after = _interface(champion), _interface(challenger)
    required = {port for port in after - before if port.startswith("input ")}
    if before - after or required:
        lost, gained = (quoted(sorted(ports), 6) or "none" for ports in (before - after, after - before))
        return Decision(False, message("gate_interface", lost=lost, gained=gained))
    challenger = replace(challenger, record=challenger.record.like(champion.record))
    old, now = champion.record, challenger.record
    if (old.cases.keys(), set(old.quantities)) != (now.cases.keys(), set(now.quantities)):
        return Decision(False, message("gate_incomparable"))
    new, place = now.unseen_by(old), old.rows_in(now)
    with unheard():
        events = _events(study, champion, now, new & ~np.asarray(vouched))
        comparison = _Comparison.of(study.scorer or score_outputs, champion, challenger, new, place)
        failures = study.foresight(champion, now, new) if study.foresight and new.any() else ()
    verdict = Decision(
        False,
        message("gate_incomparable"),
        {"new": int(new.sum()), "earlier": len(old), "removed": int(old.unseen_by(now).sum())},
        [*comparison.on_new.figures("new"), *comparison.on_earlier.figures("earlier")],
        new_rows.drift(old, now, new),
        events,
        failures,
    )
    if events:
        return replace(verdict, reason=message("gate_events", count=len(events), **vars(events[0])))
    if harm := comparison.harm():
        return replace(verdict, reason=harm)
    gain = comparison.tested.gain()
    if not (no_gain := comparison.no_gain()):
        key = "gate_promoted" if new.any() else "gate_promoted_on_same"
        return replace(verdict, promoted=True, reason=message(key, less=100 * (1 - gain.ratio), p=gain.p))
    rare = now.records or (now.healthy_at is None and gain.groups < PLENTY)
    if new.any() and (rule == "no-worse" or (rule is None and rare)):
        if not gain.ratio <= CLEARLY_WORSE:
            return replace(verdict, reason=message("gate_worse_on_new", more=100 * (gain.ratio - 1)))
        reason = message("gate_no_worse", count=gain.groups, ratio=comparison.on_earlier.gain().ratio)
        return replace(verdict, promoted=True, reason=reason)
    return replace(verdict, reason=no_gain)


def _interface(version: Version) -> set[str]:
    """All that a caller relies on, in the model and in its companions."""
    found = set()
    for suffix, model in version.models.items():
        for side, ports in ("input", model.inputs), ("output", model.outputs):
            units = {port.name: port.unit for port in getattr(model.card, f"{side}s")}
            for name, port in ports.items():
                shape = "×".join(map(str, port.shape[1:]))
                words = suffix, "optional" * port.optional, side, labelled(name, units.get(name)), shape
                found.add(" ".join(filter(None, words)))
    return found


def _events(study: Study[Any, Any], champion: Version, now: OutOfFoldRecord, rows: Mask) -> list[Event]:
    if now.healthy_at is None or not study.monitor or not rows.any():
        return []
    model = champion.models[""]
    log = {model.card.extras["log"]["time"] or "time": now.healthy_at} | dict(now.cases)
    found = study.monitor(Query(model, Path(model.card.name), {k: v[rows] for k, v in log.items()}))
    return [event for event in found if event.level not in (OUT_OF_DOMAIN, NO_DATA)]


def _errors(scorer: Scorer, version: Version, rows: OutOfFoldRecord) -> dict[str, np.ndarray]:
    """The errors of `version` on `rows`: held-out errors on its own rows, and the scorer's on the others."""
    own = version.record
    place = np.arange(len(own)) if rows is own else rows.rows_in(own)
    if (place >= 0).all() and len(own.quantities) == len(own.errors):
        return {name: errors[place] for name, errors in own.errors.items()}
    with np.errstate(all="ignore"):
        found = scorer(version, rows)
    return found | {name: np.where(place < 0, found[name], held[place]) for name, held in own.errors.items()}


@dataclass(frozen=True)
class _Comparison:
    old: OutOfFoldRecord
    now: OutOfFoldRecord
    new: Mask  # of the challenger's rows
    on_all_earlier: Paired
    on_earlier: Paired  # without extrapolations, which say more of the folds than of the models
    on_new: Paired
    lost: float  # the share of the earlier rows that is no longer in the domain
    finer: bool  # the challenger's rows were held out in smaller groups, which lowers its error

    @classmethod
    def of(
        cls, scorer: Scorer, champion: Version, challenger: Version, new: Mask, place: np.ndarray
    ) -> "_Comparison":
        old, now = champion.record, challenger.record
        theirs, ours = _errors(scorer, champion, old), _errors(scorer, challenger, old)
        earlier = Paired.of(old, theirs, ours)
        gone = old.unseen_by(now)
        fair = ((place >= 0) | gone) & (True if old.scored is None else old.scored)
        if now.scored is not None and (both := fair & (gone | now.scored[place])).any():
            fair = both
        on_earlier = earlier.only(fair).scaled()
        on_new = on_earlier.only(np.zeros(fair.sum(), dtype=bool))
        if new.any():
            fresh = Paired.of(now, _errors(scorer, champion, now), _errors(scorer, challenger, now))
            on_new = replace(fresh.only(new), floor=on_earlier.floor, scale=on_earlier.scale)
        lost = float(np.mean(gone & ~ours[IN_DOMAIN])) if IN_DOMAIN in ours else 0.0
        shared = place >= 0
        finer = len(np.unique(now.groups[place[shared]])) > 2 * len(np.unique(old.groups[shared]))
        finer &= now.healthy_at is None  # a log's blocks are as many, however long it is
        return cls(old, now, new, replace(earlier, scale=on_earlier.scale), on_earlier, on_new, lost, finer)

    @property
    def tested(self) -> Paired:
        """With no new rows, only the settings have changed, and must do better on the same ones."""
        return self.on_new if self.new.any() else self.on_earlier

    def harm(self) -> Message | None:
        if self.finer:
            return message("gate_other_folds")
        if self.new.any() and (
            doubt := new_rows.doubt(self.old, self.now, self.new, self.on_all_earlier, self.on_new)
        ):
            return doubt
        # A single life was predicted from its own beginning, which no later version is allowed to do.
        alone = self.old.records and not np.ptp(self.old.groups) and self.new.any()
        names = () if alone else self.on_earlier.names
        for k, name in enumerate(names):
            change = self.on_earlier.gain(k)
            # Written so that a ratio which is not a number refuses.
            if not change.ratio <= (WORSE if 1 - change.p < CHANCE / len(names) else CLEARLY_WORSE):
                return message("gate_worse", name=name, more=100 * (change.ratio - 1))
        return message("gate_domain_lost", share=100 * self.lost) if self.lost > LOST_DOMAIN else None

    def no_gain(self) -> Message | None:
        gain = self.tested.gain()
        if gain.groups < FEWEST_GROUPS:
            return message("gate_few_groups", count=gain.groups, needed=FEWEST_GROUPS)
        if gain.ratio <= BETTER and gain.p < CHANCE:
            return None
        key = "gate_not_better" if self.new.any() else "gate_not_better_on_same"
        return message(key, ratio=gain.ratio, p=gain.p, groups=gain.groups)
