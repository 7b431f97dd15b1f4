"""Extremely randomised trees, with a module that walks them in float64."""

from typing import Any

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor
from torch import Tensor, nn

from hydroml.arrays import Array, Indices
from hydroml.buffers import Constants
from hydroml.learners.base import ExportableLearner

# Each level is a few operators in the exported graph.
DEPTH = 16


class RandomisedTrees(ExportableLearner):
    """By default a leaf holds five rows, or fewer where the rows are few."""

    def __init__(self, trees: int = 200, leaf: int | None = None, random_state: int = 0) -> None:
        self.trees = trees
        self.leaf = leaf
        self.random_state = random_state

    def summary(self) -> dict[str, Any]:
        return {"leaf": self.forest_.min_samples_leaf}

    def _fit(self, u: Array, v: Array, groups: Indices | None) -> None:
        leaf = self.leaf or int(np.clip(len(u) // 100, 1, 5))
        self.forest_ = ExtraTreesRegressor(
            self.trees, max_depth=DEPTH, min_samples_leaf=leaf, random_state=self.random_state
        ).fit(u, v)

    def _predict(self, u: Array) -> Array:
        return self.forest_.predict(u)

    def _module(self) -> nn.Module:
        return _Walk([estimator.tree_ for estimator in self.forest_.estimators_])


class _Walk(Constants):
    """Descends all trees at once, a level at a time. A leaf is its own child, so a short path stays put."""

    def __init__(self, trees: list[Any]) -> None:
        roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])

        def children(side: str) -> Indices:
            links = [getattr(tree, f"children_{side}") for tree in trees]
            return np.concatenate(
                [
                    root + np.where(link < 0, np.arange(len(link)), link)
                    for root, link in zip(roots, links, strict=True)
                ]
            )

        super().__init__(
            roots=roots,
            links=np.append(children("right"), children("left")),
            feature=np.concatenate([tree.feature.clip(0) for tree in trees]),
            threshold=np.concatenate([tree.threshold for tree in trees]),
            value=np.concatenate([tree.value[:, 0, 0] for tree in trees]),
        )
        self.nodes, self.depth = len(self.value), max(tree.max_depth for tree in trees)

    def forward(self, u: Tensor) -> Tensor:
        # scikit-learn rounds its inputs to float32 before it compares them.
        u = u.float().double()
        # Not by the shape of u, which the tracer may take for a constant.
        node = (0 * (u[:, :1] > 0).long() + self.roots).reshape(-1)
        # onnxruntime is several times as quick at `gather` as at `index_select` and `where`.
        for _ in range(self.depth):
            asked = u.gather(1, self.feature.gather(0, node).view(-1, len(self.roots))).reshape(-1)
            goes_left = asked <= self.threshold.gather(0, node)
            node = self.links.gather(0, node + self.nodes * goes_left.long())
        return self.value.gather(0, node).view(-1, len(self.roots)).mean(1)
