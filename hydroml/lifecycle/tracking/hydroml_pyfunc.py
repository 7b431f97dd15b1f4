"""MLflow's pyfunc for a model with optional inputs, which MLflow's own loader would drop.

This file is copied into each such model. It needs only onnxruntime and NumPy.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime

STATE = "history"
DTYPES = {
    "tensor(double)": np.float64,
    "tensor(float)": np.float32,
    "tensor(bool)": bool,
    "tensor(int64)": np.int64,
}


class OnnxPyfunc:
    def __init__(self, path: Path) -> None:
        self.path = path
        options = onnxruntime.SessionOptions()
        options.log_severity_level = 3  # it would warn of each optional input
        self.session = session = onnxruntime.InferenceSession(path, options, ["CPUExecutionProvider"])
        self.required = [node.name for node in session.get_inputs()]
        self.inputs = {
            node.name: node for node in (*session.get_inputs(), *session.get_overridable_initializers())
        }
        ports = json.loads(session.get_modelmeta().custom_metadata_map["hydroml.outputs"])
        self.needs = {port["name"]: port["needs"] for port in ports if port.get("needs")}

    def predict(self, data: Any, params: Any = None) -> Any:
        """From the model's inputs by name, in its units. Without `history`, the rows are one sequence."""
        if isinstance(data, np.ndarray):
            data = {self.required[0]: data}
        if set(self.required) - set(data) or (STATE in self.inputs and set(data) - set(self.inputs)):
            return self._by_hydroml(data)
        feed = {name: self._tensor(name, data[name]) for name in self.inputs if name in data}
        names = [
            node.name for node in self.session.get_outputs() if self.needs.get(node.name) in (None, *feed)
        ]
        if STATE not in self.inputs or STATE in feed or not len(feed[self.required[0]]):
            answer = dict(zip(names, self.session.run(names, feed), strict=True))
        else:
            answer = self._in_sequence(names, feed)
        for name, need in self.needs.items():
            if name in answer and answer[name].dtype.kind == "f" and answer[name].shape == feed[need].shape:
                answer[name] = np.where(np.isnan(feed[need]), np.nan, answer[name])
        return answer

    def _tensor(self, name: str, values: Any) -> np.ndarray:
        return np.asarray(
            values.tolist() if hasattr(values, "iloc") else values, DTYPES.get(self.inputs[name].type)
        )

    def _in_sequence(self, names: list[str], feed: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        rows, memory = [], dict[str, np.ndarray]()
        for at in range(len(feed[self.required[0]])):
            rows.append(
                self.session.run(names, {name: own[at : at + 1] for name, own in feed.items()} | memory)
            )
            memory = {STATE: rows[-1][names.index(f"{STATE}_next")]}
        return {
            name: np.concatenate(parts) for name, parts in zip(names, zip(*rows, strict=True), strict=True)
        }

    def _by_hydroml(self, data: Any) -> Any:
        """A log, with its times and the study's headers."""
        try:
            from hydroml.lifecycle.published import study_of
            from hydroml.studies.query import Query, predict_rows
            from hydroml_serve.models.model import Model
        except ImportError:
            raise ValueError(
                f"Give the inputs {list(self.inputs)} alone, or install hydroml to give a log."
            ) from None
        model = Model(self.path)
        study = study_of(model)
        return ((study and study.predict) or predict_rows)(Query(model, self.path, data))


def _load_pyfunc(path: str) -> OnnxPyfunc:
    return OnnxPyfunc(Path(path))
