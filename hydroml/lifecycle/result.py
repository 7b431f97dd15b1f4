"""What `run` hands back."""

import json
from dataclasses import asdict, dataclass
from html import escape
from pathlib import Path
from typing import Any

import orjson
import pandas as pd

from hydroml.selection.leaderboard import OUT_OF_FOLD_COLUMNS, without_aliases

# Among a run's files.
REPORT, LEADERBOARD, OUT_OF_FOLD = "report.html", "leaderboard.json", "out-of-fold.parquet"
OUT_OF_FOLD_TABLE, RECORD_FILE = "out_of_fold.json", "gate/evidence.npz"


@dataclass(frozen=True)
class RunResult:
    """What a run found, and where it was stored. `run` returns it.

    Parameters
    ----------
    name
        The model's name.
    study
        The kind of study.
    version
        The version that was registered. None for a study that makes no model.
    run_id
        The run's id in MLflow.
    report
        The path of its HTML report.
    metric
        The name of the score that ranks the candidates.
    winner
        The candidate that became the model.
    candidates
        The metrics of each candidate, best first.
    results
        The study's answer as plain numbers. Each study's page lists the keys.
    alias
        `"champion"` or `"challenger"`.
    findings
        The answer in sentences.
    notes
        Every warning, repair and dropped row.

    Examples
    --------
    >>> result = hydroml.run("unit1.yaml")
    >>> result.winner, result.out_of_fold
    """

    name: str
    study: str
    version: int | None
    run_id: str
    report: Path
    metric: str
    winner: str | None
    candidates: dict[str, dict[str, float]]
    results: dict[str, Any]
    alias: str | None
    findings: list[str]
    notes: list[str]

    @property
    def leaderboard(self) -> pd.DataFrame:
        """A row for each candidate, best first: its name, its role, its metrics, and any warning about it."""
        if (file := self.report.with_name(LEADERBOARD)).exists():
            stored = json.loads(file.read_bytes())
        else:  # release 0.1.0 did not write it
            roles = {self.winner: "winner"}
            stored = [
                {"candidate": name, "role": roles.get(name, ""), "warning": ""} for name in self.candidates
            ]
        about = pd.DataFrame(stored, columns=["candidate", "role", "warning"])
        metrics = pd.DataFrame(
            [without_aliases(self.candidates.get(name, {})) for name in about["candidate"]]
        )
        return pd.concat([about[["candidate", "role"]], metrics, about["warning"]], axis=1)

    @property
    def out_of_fold(self) -> pd.DataFrame:
        """Each prediction that was made while its row was held out, read from the run's files.

        Its columns are row, fold, output, candidate, measured and predicted. `row` is the row's label in a
        data frame, or its place among a file's data rows, counted from 0. It is empty for a diagnosis.
        """
        file = self.report.with_name(OUT_OF_FOLD)
        if not file.exists() and self.report.exists():
            return pd.DataFrame(columns=OUT_OF_FOLD_COLUMNS)
        return pd.read_parquet(file)

    def to_json(self) -> str:
        """What `hydroml run --json` prints."""
        return orjson.dumps(asdict(self), default=str, option=orjson.OPT_SERIALIZE_NUMPY).decode()

    def _headline(self) -> str:
        standing = f", the {self.alias}" if self.alias else ""
        return f"{self.name} ({self.study})" + (f", version {self.version}{standing}" if self.version else "")

    def _repr_html_(self) -> str:
        """For a notebook."""

        def items(texts: list[str]) -> str:
            return "<ul>" + "".join(f"<li>{escape(text)}</li>" for text in texts) + "</ul>"

        table = self.leaderboard.drop(columns="warning").to_html(
            index=False, float_format="{:.3g}".format, na_rep=""
        )
        warnings = [note for note in self.notes if note.startswith("W")]
        others = [note for note in self.notes if note not in warnings]
        parts = [
            f"<h4>{escape(self._headline())}</h4>{items(self.findings)}",
            table * bool(self.candidates),
            f"<p><b>Warnings</b></p>{items(warnings)}" * bool(warnings),
            f"<details><summary>Notes</summary>{items(others)}</details>" * bool(others),
            f"<p>Report: <code>{escape(str(self.report))}</code></p>",
        ]
        return f"<div>{''.join(parts)}</div>"
