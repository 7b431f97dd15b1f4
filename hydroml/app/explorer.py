"""A model's answers at a point that the user moves, on a map and along a cut through it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import streamlit as st
from matplotlib.colors import to_hex

from hydroml.app import plain_text
from hydroml.arrays import Array
from hydroml.report.charts import BLUE, FILL, RED, even_levels, hill_levels
from hydroml.report.parts import labelled
from hydroml.report.tables import round_values
from hydroml_serve.models.model import Model, flat_columns

MAP_STEPS, CUT_STEPS, HEIGHT = 70, 200, 380
MANY_INPUTS = 8  # more of them scroll, so that the answers stay in sight
# Beside an output X, a model may have these.
ENDS, LIMITS = ("_low", "_high"), {"_alarm": "#d98200", "_trip": RED}


@st.cache_resource(show_spinner=False, max_entries=10)
def loaded(file: Path) -> Model:
    return Model(file)


class Explorer:
    def __init__(self, model: Model) -> None:
        self.model = model
        ports = [*model.card.inputs, *model.card.outputs]
        self.labels = {port.name: labelled(port.name, port.unit) for port in ports}
        needed = [port for port in model.card.inputs if not model.inputs[port.name].optional]
        self.ranges = {port.name: port.ends for port in needed}
        # Its novelty is a distance from the region that the data covered, and means most outside it.
        self.everywhere = model.card.study == "states"

    @property
    def takes_numbers(self) -> bool:
        return all(
            np.isfinite(ends).all() and len(self.model.inputs[name].shape) == 1
            for name, ends in self.ranges.items()
        )

    def answers(self, inputs: Mapping[str, Array | float]) -> dict[str, np.ndarray]:
        columns = np.broadcast_arrays(*map(np.atleast_1d, inputs.values()))
        feed = {name: np.array(column, dtype=float) for name, column in zip(inputs, columns, strict=True)}
        return flat_columns(self.model(feed))

    def _drawn(self, answers: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.asarray(answers["in_domain"] | self.everywhere)

    def middle(self) -> dict[str, float]:
        """Inside the valid region, which the middle of the ranges need not be."""
        shares = np.random.default_rng(0).random((500, len(self.ranges)))
        low, high = np.array(list(self.ranges.values())).T
        points = low + shares * (high - low)
        inside = self.answers(dict(zip(self.ranges, points.T, strict=True)))["in_domain"]
        best = np.argmin(np.abs(shares - 0.5).max(axis=1) + ~inside)
        return dict(zip(self.ranges, points[best].tolist(), strict=True))

    def _steps(self, name: str, count: int) -> Array:
        low, high = self.ranges[name]
        return np.linspace(low, high, count)

    def _title(self, name: str) -> str:
        """Vega-Lite puts a title in a tooltip's expression, and escapes all but a backslash."""
        return self.labels.get(name, name).replace("\\", "∖")

    def _axis(self, field: str, name: str) -> dict[str, Any]:
        """Dots and brackets mean something in Vega-Lite's fields, so the user's names are only titles."""
        scale = {"domain": self.ranges[name], "nice": False} if name in self.ranges else {"zero": False}
        return {"field": field, "type": "quantitative", "title": self._title(name), "scale": scale}

    def _tips(self, **names: str) -> list[dict[str, Any]]:
        return [
            {"field": field, "type": "quantitative", "format": ".5~r", "title": self._title(n)}
            for field, n in names.items()
        ]

    def map(self, point: Mapping[str, float], across: str, up: str, output: str) -> None:
        edges = [self._steps(name, MAP_STEPS + 1) for name in (across, up)]
        left, bottom = (grid.ravel() for grid in np.meshgrid(edges[0][:-1], edges[1][:-1]))
        right, top = (grid.ravel() for grid in np.meshgrid(edges[0][1:], edges[1][1:]))
        x, y = (left + right) / 2, (bottom + top) / 2
        answers = self.answers({**point, across: x, up: y})
        cells = {"left": left, "right": right, "bottom": bottom, "top": top, "x": x, "y": y}
        frame = pd.DataFrame(cells | {"value": answers[output].astype(float)})[self._drawn(answers)]
        colour = {
            "field": "value",
            "type": "quantitative",
            "title": self._title(output),
            "scale": _bands(frame["value"].to_numpy(), is_hill=output.lower() == "efficiency"),
            "legend": {"format": ".6~r"},
        }
        surface: dict[str, Any] = {
            "x": self._axis("left", across),
            "y": self._axis("bottom", up),
            "color": colour,
        }
        surface |= {"x2": {"field": "right"}, "y2": {"field": "top"}}
        tips = self._tips(x=across, y=up, value=output)
        marker = {
            "data": {"values": [{"x": point[across], "y": point[up]}]},
            "mark": {"type": "circle", "size": 140, "color": RED, "stroke": "white", "opacity": 1},
            "encoding": {"x": self._axis("x", across), "y": self._axis("y", up)},
        }
        # Outlined in their own colour, or seams would show between the cells.
        surface |= {"stroke": colour | {"legend": None}, "tooltip": tips}
        _draw(frame, [{"mark": "rect", "encoding": surface}, marker])

    def cut(self, point: Mapping[str, float], across: str, output: str) -> None:
        x = self._steps(across, CUT_STEPS)
        answers = self.answers({**point, across: x})
        lines = {
            f"y{end}": np.where(self._drawn(answers), answers[output + end], np.nan)
            for end in ("", *ENDS, *LIMITS)
            if output + end in answers
        }

        def layer(field: str, mark: dict[str, Any], **more: Any) -> dict[str, Any]:
            return {
                "mark": mark,
                "encoding": {"x": self._axis("x", across), "y": self._axis(field, output)} | more,
            }

        layers = [layer("y", {"type": "line", "color": BLUE}, tooltip=self._tips(x=across, y=output))]
        if "y_low" in lines:
            layers.append(
                layer("y_low", {"type": "area", "color": BLUE, "opacity": 0.2}, y2={"field": "y_high"})
            )
        for end, colour in LIMITS.items():
            if f"y{end}" in lines:
                layers.append(layer(f"y{end}", {"type": "line", "color": colour, "strokeDash": [5, 3]}))
        here = {"data": {"values": [{"x": point[across]}]}, "mark": {"type": "rule", "color": RED}}
        _draw(pd.DataFrame({"x": x} | lines), [*layers, here | {"encoding": {"x": self._axis("x", across)}}])


def _bands(values: Array, is_hill: bool) -> dict[str, Any]:
    """Their edges are the iso-lines of the report's charts."""
    varies = len(values) and np.ptp(values) > 0
    levels = (hill_levels if is_hill else even_levels)(values).tolist() if varies else []
    levels = levels or values[:1].tolist() or [0.0]
    shades = [to_hex(colour) for colour in FILL(np.linspace(0, 1, len(levels) + 1))]
    return {"type": "threshold", "domain": levels, "range": shades}


def _draw(frame: pd.DataFrame, layers: list[dict[str, Any]]) -> None:
    config = {"aria": False, "mark": {"aria": False}}
    st.vega_lite_chart(frame, {"layer": layers, "config": config}, height=HEIGHT, width="stretch")


def _point(explorer: Explorer, key: str) -> dict[str, float]:
    point = explorer.middle()
    for k, (name, (low, high)) in enumerate(explorer.ranges.items()):
        if k % 2 == 0:
            cells = st.columns(2, vertical_alignment="bottom")
        first, second, *_ = round_values(low, high, 200) if high > low else (0, 1)
        step = float(f"{second - first:.3g}")
        point[name] = cells[k % 2].number_input(
            plain_text.literal(explorer.labels[name]),
            value=float(f"{round(point[name] / step) * step:.10g}") if high > low else float(low),
            step=step,
            format="%g",
            key=f"{key}.{name}",
        )
    return point


def show(models: Mapping[str, Path]) -> None:
    if not models:
        st.info("This run's model is not in the workspace.")
        return
    controls, charts = st.columns([1, 1.35], gap="medium")
    name = controls.selectbox("Model", list(models)) if len(models) > 1 else next(iter(models))
    explorer = Explorer(loaded(models[name]))
    if not explorer.takes_numbers:
        st.info("This model takes recordings. `hydroml predict` gives its answers for one.")
        return
    with controls:
        with st.container(height=HEIGHT if len(explorer.ranges) > MANY_INPUTS else "content"):
            point = _point(explorer, name)
        answers = {key: values[0].item() for key, values in explorer.answers(point).items()}
        if not answers.pop("in_domain") and not explorer.everywhere:
            st.warning("This point is outside the region that the data covered. The answers mean little.")
        outputs = [key for key in answers if not any(key == other + end for other in answers for end in ENDS)]
        rows = [
            {"output": explorer.labels.get(key, key), "value": answers[key]}
            | {f"95 % {end[1:]}": answers.get(key + end) for end in ENDS}
            for key in outputs
        ]
        plain_text.records(rows)
    with charts:
        first, second, third = st.columns(3)
        output = first.selectbox("Output", outputs, outputs.index("novelty") if explorer.everywhere else 0)
        across = second.selectbox("Across", list(point))
        if others := [key for key in point if key != across]:
            explorer.map(point, across, third.selectbox("Up", others), output)
        explorer.cut(point, across, output)
        st.caption(
            "The cut goes through the red point. A novelty above 1 is an alarm."
            if explorer.everywhere
            else "Only the valid region is drawn. The cut goes through the red point, with the 95 % interval "
            "shaded and any alarm and trip limits dashed."
        )
