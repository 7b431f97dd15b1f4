"""The paper's look at the time before the onsets: a t-test of each indicator, PCA, and maps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from scipy import stats

from hydroml.arrays import Array, Indices, Mask
from hydroml.calibration.region import Region
from hydroml.learners.reduction.components import PrincipalComponents
from hydroml.learners.reduction.som import SelfOrganisingMap
from hydroml.studies.instability.features import Scaling
from hydroml.studies.instability.runs import Run, Runs

SIGNIFICANT = 0.05
# In horizons: the time that is looked at, and each of its two ends that get a map of their own.
SPAN, END = 1.25, 0.21
OWN_MAPS = 3  # of each kind of run
CORE = 0.95  # of the late windows, which the critical area encloses


def _between(run: Run, start: float, end: float) -> Mask:
    """So many horizons before the onset, or before the end of a stable run."""
    return (run.countdown > -start * run.horizon) & (run.countdown <= -end * run.horizon)


@dataclass(frozen=True)
class Changes:
    """From the last quarter of the horizon but one to the last. Each is [runs, indicators]."""

    unstable: Mask
    effect: Array  # Cohen's d
    p: Array  # as published, with every window as a sample
    p_apart: Array  # with as many samples as windows fit end to end

    @classmethod
    def of(cls, data: Runs) -> Self:
        kinds, rows = [], []
        for run in data.runs:
            early, late = run.values[_between(run, 0.5, 0.25)], run.values[_between(run, 0.25, 0)]
            if min(len(early), len(late)) < 2:
                continue
            counts = np.array([len(early), len(late)])
            spread = np.sqrt(counts @ [early.var(axis=0), late.var(axis=0)] / (counts.sum() - 2))
            step, least = late.mean(axis=0) - early.mean(axis=0), 1e-9 * np.abs(late).max(axis=0)
            effect = np.divide(step, spread, out=np.zeros(len(step)), where=spread > least)
            tests = [
                2 * stats.t.sf(np.abs(effect) / np.sqrt(np.sum(1 / n)), n.sum() - 2)
                for n in (counts, np.maximum(counts / data.overlap, 1.5))
            ]
            kinds.append(run.onset is not None)
            rows.append([effect, *tests])
        return cls(np.array(kinds, dtype=bool), *np.reshape(rows, (-1, 3, len(data.names))).swapaxes(0, 1))

    def typical(self, values: Array, unstable: bool) -> Array:
        own = values[self.unstable == unstable]
        return np.median(own, axis=0) if len(own) else np.full(values.shape[1], np.nan)

    @property
    def passes(self) -> Indices:
        """The runs in which each does as the paper wants: it changes before an onset, and only then."""
        return ((self.p < SIGNIFICANT) == self.unstable[:, None]).sum(axis=0)

    @property
    def order(self) -> Indices:
        """By the effect before an onset, beyond that in stable runs."""
        unstable, stable = (np.nan_to_num(self.typical(self.effect, kind)) for kind in (True, False))
        return np.argsort(np.abs(stable) - np.abs(unstable), kind="stable")


@dataclass(frozen=True)
class Approach:
    """The last SPAN of each run, on the models' scale."""

    runs: Sequence[Run]
    z: Sequence[Array]
    pca: PrincipalComponents
    scores: Sequence[Array]  # on up to three components
    late: Array  # the scores that the critical area encloses
    som: SelfOrganisingMap

    @classmethod
    def of(cls, data: Runs, scaling: Scaling, seed: int) -> Self:
        runs = [run.only(_between(run, SPAN, 0), data.overlap) for run in data.runs]
        z = [scaling(torch.from_numpy(run.values))[0].numpy() for run in runs]
        pca = PrincipalComponents().fit(np.vstack(z))
        count = int(min(3, np.sum(pca.shares_ > 1e-9)))
        scores = [pca.transform(own, count) for own in z]
        late = np.vstack([own[run.target >= 0.5] for run, own in zip(runs, scores, strict=True)])
        offsets = late - np.median(late, axis=0)
        distance = np.sum(offsets @ np.linalg.pinv(offsets.T @ offsets) * offsets, axis=1)
        late = late[distance <= np.quantile(distance, CORE, method="higher")]
        return cls(runs, z, pca, scores, late, SelfOrganisingMap(seed=seed).fit(np.vstack(z)))

    def in_critical_area(self) -> list[float]:
        """The share of each run's windows."""
        area = Region.hull(self.late)
        return [float(area.contains(scores).mean()) for scores in self.scores]

    def own_maps(self, seed: int) -> dict[str, SelfOrganisingMap]:
        """Of the two ends of a few runs. A ridge across one says that its run changed in between."""
        maps = {}
        for unstable in True, False:
            alike = [k for k, run in enumerate(self.runs) if (run.onset is not None) == unstable]
            for k in alike[:OWN_MAPS]:
                run = self.runs[k]
                ends = (run.time < run.time[0] + END * run.horizon) | _between(run, END, 0)
                if np.ptp(self.z[k][ends], axis=0).any():
                    title = f"{run.name} ({'onset' if unstable else 'stable'})"
                    maps[title] = SelfOrganisingMap(seed=seed).fit(self.z[k][ends])
        return maps
