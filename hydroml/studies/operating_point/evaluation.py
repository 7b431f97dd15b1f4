"""Scores a published model in per cent, as the leaderboard does."""

from dataclasses import replace

import numpy as np

from hydroml.arrays import Array
from hydroml.studies.evaluation import Evaluation, StoredRun, measured_outputs
from hydroml.studies.query import Query, predict_rows

# The two that fix the operating point.
SCORED = ("head", "discharge")


def spread_of(errors: Array) -> dict[str, float]:
    sizes = np.quantile(np.abs(errors), [0.5, 0.95, 1]).tolist()
    return dict(zip(("median", "p95", "max"), sizes, strict=True))


def evaluate(query: Query, run: StoredRun | None) -> Evaluation:
    found = measured_outputs(query, predict_rows)
    errors = {
        name: 100 * own.errors / np.where(own.measured > 0, own.measured, np.nan)
        for name, own in found.outputs.items()
    }
    known = {name: own[np.isfinite(own)] for name, own in errors.items() if np.isfinite(own).any()}
    metrics = {f"{name}_rmse": float(np.sqrt(np.mean(own**2))) for name, own in known.items()}
    if "head" in known:
        metrics |= {f"head_{key}": value for key, value in spread_of(known["head"]).items()}
    if not (scored := [name for name in SCORED if name in known] or list(known)):
        return found
    pooled = np.sqrt(np.ma.masked_invalid([errors[name] ** 2 for name in scored]).mean(axis=0).filled(np.nan))
    return replace(found, own_metrics=metrics, errors={(" and ".join(scored), "%"): pooled})
