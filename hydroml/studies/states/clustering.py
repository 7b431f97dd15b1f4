"""The map of healthy running: its nodes, the states that they form, and the inputs that drift."""

from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
from sklearn.cluster import KMeans

from hydroml.arrays import Array, Indices
from hydroml.intake.dataset import Dataset
from hydroml.intake.times.clock import stretches
from hydroml.journal import note
from hydroml.learners.detection.drift import allowance
from hydroml.learners.detection.novelty import FINEST, Healthy
from hydroml.learners.reduction.components import PrincipalComponents
from hydroml.learners.reduction.som import SelfOrganisingMap, nearest
from hydroml.studies.logs import TIME
from hydroml.studies.states.config import StatesConfig

PIECES, MOST_ROWS = 16, 20_000
# Standard deviations between two states. The halves of one even spread are 3.5 apart, and of a sine 4.1.
APART = 4.5
FEWEST_MEMBERS = 5
# An input that never moved is given this share of its value as a standard deviation.
STILL = 0.01
# The alarm lies near three standard deviations, so a drift of two leaves room for the noise.
DRIFT_IN_DEVIATIONS = 2.0


@dataclass(frozen=True)
class Clustering:
    """`healthy` has the rows on the scale of `pca`, with the state of each as its group."""

    pca: PrincipalComponents
    scale: Array
    healthy: Healthy
    som: SelfOrganisingMap  # of `healthy.z`
    node_states: Indices  # from 1; 0 for a node without rows

    @classmethod
    def of(cls, config: StatesConfig, data: Dataset) -> Self:
        x = data.matrix(config.inputs)
        pca = PrincipalComponents(config.components).fit(x)
        still = np.ptp(x, axis=0) == 0
        scale = np.where(still, STILL * np.abs(x[0]) + (x[0] == 0), pca.scale_)
        rows = (x - pca.mean_) / scale
        stated = np.array([config.drift.get(name, np.nan) for name in config.inputs])
        fixed = np.where(np.isnan(stated) & still, 1.0, stated / DRIFT_IN_DEVIATIONS / scale)
        sample = slice(None, None, len(rows) // MOST_ROWS + 1)
        sorter = _Sorter(rows[sample], fixed, timed=config.time is not None)
        slack, groups = np.nan_to_num(fixed), np.zeros(len(rows), dtype=np.intp)
        # Drift is estimated within states, but also distorts the map that finds them. So both are done twice.
        for final in False, True:
            z = Healthy(rows, groups, slack).z
            som = SelfOrganisingMap(**config.map.model_dump(), seed=config.seed).fit(z)
            nodes = som.predict(z)
            labels = sorter.labels(som, nodes[sample], config.states if final else None)
            groups = labels[nodes]
            slack = slack if final else sorter.slack(groups[sample])
        # In the order of the first component, which no seed changes.
        first, found = pca.transform(x, 1)[:, 0], np.unique(groups)
        numbers = np.zeros(labels.max() + 1, dtype=np.intp)
        numbers[found[np.argsort([first[groups == label].mean() for label in found])]] = range(len(found))
        if config.states and len(found) < config.states:
            note("fewer_states", asked=config.states, found=len(found))
        states = np.where(som.hits_ > 0, numbers[labels] + 1, 0)
        return cls(pca, scale, Healthy(rows, states[nodes], slack, stretches(data.values[TIME])), som, states)

    @property
    def count(self) -> int:
        return int(self.node_states.max())

    def standardised(self, x: Array) -> Array:
        return (x - self.pca.mean_) / self.scale

    def state(self, rows: Array) -> Indices:
        used = self.node_states > 0
        z = (rows - self.healthy.centre) / self.healthy.scale
        return self.node_states[used][nearest(z, self.som.codebook_[used])]


@dataclass(frozen=True)
class _Sorter:
    """Cuts a map into pieces, and joins the pieces that have no gap between them."""

    rows: Array
    fixed: Array  # the slack of each input, or NaN where it is to be estimated
    timed: bool

    def slack(self, groups: Indices) -> Array:
        return np.where(np.isnan(self.fixed), allowance(self.rows, groups), self.fixed)

    def labels(self, som: SelfOrganisingMap, nodes: Indices, count: int | None) -> Indices:
        """Of every node. `nodes` has the best one of each row."""
        used = som.hits_ > 0
        pieces = KMeans(min(count or PIECES, int(used.sum())), n_init=10, random_state=0)
        labels = pieces.fit(som.codebook_[used], sample_weight=som.hits_[used]).predict(som.codebook_)
        while not count and len(np.unique(groups := labels[nodes])) > 1:
            gaps = self._gaps(groups)
            if min(gaps.values()) >= APART:
                sizes = np.bincount(groups)
                gaps = {pair: gap for pair, gap in gaps.items() if sizes[list(pair)].min() < FEWEST_MEMBERS}
            if not gaps:
                break
            kept, joined = min(gaps, key=gaps.__getitem__)
            labels[labels == joined] = kept
        # A piece too rare to be in the sample goes to the nearest that is.
        seen = np.isin(labels, labels[nodes])
        return labels[seen][nearest(som.codebook_, som.codebook_[seen])].astype(np.intp)

    def _gaps(self, groups: Indices) -> dict[tuple[int, int], float]:
        """The distance between each two groups, in their own standard deviations along the line between."""
        members = {int(label): self.rows[groups == label] for label in np.unique(groups)}
        means = {label: rows.mean(axis=0) for label, rows in members.items()}
        variances = {label: rows.var(axis=0) for label, rows in members.items()}
        extra = self.slack(groups) ** 2 + FINEST**2
        moves = np.zeros((groups.max() + 1,) * 2)
        np.add.at(moves, (groups[:-1], groups[1:]), 1)
        gaps = {}
        for a, b in combinations(members, 2):
            step = means[a] - means[b]
            line = step / ((variances[a] + variances[b]) / 2 + extra)
            if self.timed and moves[a, b] + moves[b, a] > 0.2 * min(len(members[a]), len(members[b])):
                # One input that flickers between two values is a coarse sensor, and no change of state.
                line[np.argmax(line * step)] = 0
            variance = ((members[a] @ line).var() + (members[b] @ line).var()) / 2 + line**2 @ extra
            # With many inputs, small groups differ by chance, and twice as much if k-means chose them.
            chance = 2 * len(step) * (1 / len(members[a]) + 1 / len(members[b]))
            square = (line @ step) ** 2 / variance if variance else 0.0
            gaps[a, b] = float(np.sqrt(square / (1 + chance / APART**2)))
        return gaps
