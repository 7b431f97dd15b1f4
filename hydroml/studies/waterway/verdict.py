"""What the filters and the means at each load say: the ranking, its ties, and whether anything fits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hydroml.arrays import Array, Mask
from hydroml.studies.waterway.config import is_possible
from hydroml.studies.waterway.drift import Drifts
from hydroml.studies.waterway.load_means import Information
from hydroml.studies.waterway.tracker import Tracker

TIED = 4.0  # standard deviations, within which two hypotheses predict the same readings
VISIBLE = 5.0  # standard deviations, at which a fault is found about as often as not
# Shares of the leader's probability: for another explanation, and for the leader's own with a further fault.
RIVAL, FURTHER = 0.02, 0.3
SURE = 0.99
# The probability that is spread over all hypotheses after restarts, when only the last part was judged.
UNEXPLAINED = 0.25
FEWEST = 50  # samples before a diagnosis counts as converged


@dataclass
class Verdict:
    """Valid until the tracker takes another sample."""

    tracker: Tracker

    @cached_property
    def changes(self) -> Array:
        return self.tracker.changes_of(self.tracker.leader)

    @cached_property
    def information(self) -> Information:
        return self.tracker.load_means.information(self.changes)

    @cached_property
    def fits(self) -> bool:
        return bool(self.tracker.fit.fits(self.tracker.persistence)[self.tracker.leader])

    @cached_property
    def tolerances(self) -> Array:
        """The change of each parameter alone that this record would just show."""
        return VISIBLE / np.sqrt(np.maximum(np.diag(self.information.matrix), 1e-200))

    @cached_property
    def unseen(self) -> Mask:
        """The parameters of which even a large fault would not show."""
        return self.tolerances > 3 * self.tracker.sizes

    @cached_property
    def twins(self) -> list[int]:
        """The leader, and the hypotheses of as many faults that would give the same readings."""
        tracker, parts = self.tracker, self.tracker.hypotheses.parts
        size = len(parts[tracker.leader])
        return [tracker.leader] + [
            k
            for k, part in enumerate(parts)
            if k != tracker.leader
            and len(part) == size
            and not self.unseen[list(part)].all()
            and self.information.separation(self.changes, part, tracker.sizes) < self._near
            and self._is_possible(k)
        ]

    @cached_property
    def latecomers(self) -> dict[int, float]:
        """The changes of other parameters that would mimic a single fault, had they begun at a later load.

        A record that starts at rest rules out a constant bias, but not one that came as the plant started.
        """
        tracker, load_means, blind = self.tracker, self.tracker.load_means, 0
        while blind + 1 < len(load_means.loads):
            early = replace(load_means, loads=load_means.loads[: blind + 1]).information(self.changes)
            if early.separation(self.changes, (), tracker.sizes) > 1:
                break
            blind += 1
        if not blind or len(tracker.hypotheses.parts[tracker.leader]) != 1:
            return {}
        late = load_means.information(self.changes, since=blind)
        return {
            part[0]: float(late.estimate([*part], tracker.sizes)[0][0])
            for k, part in enumerate(tracker.hypotheses.parts)
            if len(part) == 1
            and k not in (tracker.leader, *self.tie)
            and late.separation(self.changes, part, tracker.sizes) < self._near
        }

    @cached_property
    def _near(self) -> float:
        """A fault that barely shows is near every other, and is no twin of theirs for that."""
        return min(TIED, 0.4 * self.information.separation(self.changes, (), self.tracker.sizes))

    def _is_possible(self, hypothesis: int) -> bool:
        """No loss is negative and no efficiency above one, however well that would explain the readings."""
        waterway = self.tracker.waterway
        values = waterway.normal + self.tracker.changes_of(hypothesis)
        return all(
            is_possible(waterway.names[k], values[k]) for k in self.tracker.hypotheses.parts[hypothesis]
        )

    @cached_property
    def probabilities(self) -> Array:
        """Without what a loser owes to the floor alone.

        Twins share theirs as their priors do, since the model's error parts them as much as the data.
        """
        scores, leader = self.tracker.scores, self.tracker.leader
        earned = self.tracker.probabilities[leader] * np.exp(np.minimum(scores - scores[leader], 0))
        shares = np.minimum(self.tracker.probabilities, earned)
        prior = self.tracker.hypotheses.prior[self.twins]
        shares[self.twins] = shares[self.twins].sum() * prior / prior.sum()
        return shares / shares.sum()

    @cached_property
    def stated(self) -> Array:
        """The probabilities to tell. None is near 1 if no constant fault explains the whole record."""
        doubt = UNEXPLAINED * self.tracker.unsettled
        return (1 - doubt) * self.probabilities + doubt / len(self.probabilities)

    @cached_property
    def drifts(self) -> Drifts | None:
        return Drifts.of(self.tracker)

    @cached_property
    def order(self) -> list[int]:
        ranked = np.lexsort((-self.tracker.scores, -self.probabilities)).tolist()
        twins = sorted(self.twins, key=lambda k: -self.tracker.hypotheses.prior[k])
        return [*twins, *(k for k in ranked if k not in twins)]

    @cached_property
    def tie(self) -> list[int]:
        """The twins, and other faults that are nearly as likely. Empty if the leader stands alone."""
        parts, leader = self.tracker.hypotheses.parts, self.tracker.leader
        close = []
        for k in self.order[len(self.twins) :]:
            share, further = (
                self.probabilities[k] / self.probabilities[leader],
                set(parts[k]) - set(parts[leader]),
            )
            if not set(parts[leader]) < set(parts[k]):
                close += [k] * bool(share >= RIVAL)
            elif share >= FURTHER and not self.unseen[list(further)].any():
                close.append(k)
        return [*self.twins, *close] if self.fits and len(self.twins) + len(close) > 1 else []

    @cached_property
    def only_gains_tie(self) -> bool:
        """Whether the leader is a fault of the plant, which nothing but a sensor's gain would mimic."""
        tracker = self.tracker
        gains = [
            any(tracker.waterway.parameters[j].kind == "gain" for j in tracker.hypotheses.parts[k])
            for k in self.tie
        ]
        return bool(gains) and not gains[0] and all(gains[1:])

    @cached_property
    def converged(self) -> bool:
        """The leader fits, has held its place, stands alone, and has its sizes to a twentieth."""
        tracker, leader = self.tracker, self.tracker.leader
        steps, parts = list(tracker.steps)[-FEWEST // 2 :], tracker.hypotheses.parts
        if tracker.count < FEWEST or any(step.leader != leader for step in steps) or not self.fits:
            return False
        if tracker.unsettled:
            return False
        own = list(parts[leader])
        # More samples would never rule out a further fault that no sensor sees.
        same = [set(own) <= set(part) and self.unseen[list(set(part) - set(own))].all() for part in parts]
        for k in self.tie if self.only_gains_tie else ():  # nor would they ever part these
            same[k] = np.True_
        precise = 20 * tracker.deviations()[: len(own), leader] <= np.abs(self.changes[own])
        return bool(
            self.probabilities[np.array(same)].sum() >= SURE
            and precise.all()
            and (not self.tie or self.only_gains_tie)
            and not self.unseen.all()
        )

    def power_loss(self, hypothesis: int) -> float:
        """In MW at the same discharges, as a mean over the samples in which the plant ran."""
        tracker, load_means = self.tracker, self.tracker.load_means
        normal, faulty = (
            tracker.waterway.power(
                load_means.states, share * tracker.changes_of(hypothesis), load_means.inflows
            )
            for share in (0, 1)
        )
        counts = np.array([load.count * (load.discharge > 1e-3) for load in load_means.loads])
        return float(counts @ (normal - faulty) / max(counts.sum(), 1) / 1e6)

    def each_parameter(self) -> dict[int, tuple[float, float]]:
        """The change and its deviation for each one that can be told from the leader's own, beside those."""
        own, found = list(self.tracker.hypotheses.parts[self.tracker.leader]), {}
        for k in np.flatnonzero(~self.unseen).tolist():
            part = own if k in own else [*own, k]
            changes, deviations = self.information.estimate(part, self.tracker.sizes)
            if deviations[part.index(k)] < 0.5 * self.tracker.sizes[k]:
                found[k] = float(changes[part.index(k)]), float(deviations[part.index(k)])
        return found
