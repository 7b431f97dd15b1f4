"""A model's answers at a point that the user moves, on a map and along a cut through it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import streamlit as st
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

import hydroml
from hydroml.app import plain_text
from hydroml.extension import Key, StoredModel

Array = np.ndarray
MAP_STEPS, CUT_STEPS, HEIGHT = 70, 200, 380
MANY_INPUTS = 8  # more of them scroll, so that the answers stay in sight
BLUE, RED = "#2166ac", "#d1242f"
# Beside an output X, a model may have these.
ENDS, LIMITS = ("_low", "_high"), {"_alarm": "#d98200", "_trip": RED}
# A detector's distance from the healthy data, and each input's share in it.
NOVELTY, SHARES = "novelty", "contributions"
NUMBER = Key("", "number")


def labels_of(model: StoredModel) -> dict[str, str]:
    """Each input and output with its unit."""
    ports = [*model.card.inputs, *model.card.outputs]
    return {port.name: plain_text.with_unit(port.name, port.unit) for port in ports}


class Explorer:
    def __init__(self, model: StoredModel) -> None:
        self.model, self.ranges, self.labels = model, model.ranges, labels_of(model)
        # A novelty means most outside the region that the data covered.
        self.everywhere = any(port.name == NOVELTY for port in model.card.outputs)

    def answers(self, inputs: Mapping[str, Array | float]) -> dict[str, Array]:
        """The outputs that are one number. The others, such as components, have no names to show."""
        return {name: values for name, values in self.model.answer(inputs).items() if values.ndim == 1}

    def _drawn(self, answers: Mapping[str, Array]) -> Array:
        return np.asarray(answers["in_domain"] | self.everywhere)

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
            "scale": _bands(frame["value"].to_numpy(), [1.0] * (output == NOVELTY)),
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


def _bands(values: Array, limits: list[float]) -> dict[str, Any]:
    """Round levels that each cover a like area, so they come closer where a hill is flat."""
    levels = values[:1].tolist() or [0.0]
    if len(values) and np.ptp(values) > 0:
        ticks = np.asarray(MaxNLocator(200, steps=[1, 2, 5, 10]).tick_values(*np.quantile(values, [0, 1])))
        wanted = np.quantile(values, np.linspace(0, 1, 11)[1:-1])
        above = ticks[ticks > values.min()]
        levels = np.unique(above[np.abs(above - wanted[:, None]).argmin(axis=1)]).tolist()
    levels = sorted({*levels, *limits})
    shades = [to_hex(colour) for colour in colormaps["YlGnBu_r"](np.linspace(0.38, 1, len(levels) + 1))]
    return {"type": "threshold", "domain": levels, "range": shades}


def _draw(frame: pd.DataFrame, layers: list[dict[str, Any]]) -> None:
    config = {"aria": False, "mark": {"aria": False}}
    st.vega_lite_chart(frame, {"layer": layers, "config": config}, height=HEIGHT, width="stretch")


def _input(label: str, key: str, start: float, low: float, high: float) -> float:
    """A field and a slider that follow each other. The field also takes a value beyond the slider's ends."""
    state, slider = st.session_state, f"{key}.slider"
    state.setdefault(key, f"{start:.6g}")
    text = st.text_input(plain_text.literal(label), key=key)
    try:
        value = NUMBER.parse(text)
        if not isinstance(value, int | float):
            raise ValueError("type a number, without a unit")
    except ValueError as error:
        raise hydroml.InputError("field_wrong", field=label, cause=error) from None
    if high > low:
        state[slider] = float(np.clip(value, low, high))
        st.slider(
            plain_text.literal(f"Slider of {label}"),
            float(low),
            float(high),
            step=(high - low) / 200,
            format="%.4g",
            key=slider,
            label_visibility="collapsed",
            on_change=lambda: state.update({key: f"{state[slider]:.5g}"}),
        )
    return float(value)


def _point(explorer: Explorer) -> dict[str, float] | None:
    """None while a field is mistyped."""
    start, point = explorer.model.usual_point(), {}
    for k, (name, ends) in enumerate(explorer.ranges.items()):
        if k % 2 == 0:
            cells = st.columns(2)
        with cells[k % 2], plain_text.errors():
            point[name] = _input(explorer.labels[name], f"point.{explorer.model}.{name}", start[name], *ends)
    return point if len(point) == len(start) else None


def _answers(explorer: Explorer, point: Mapping[str, float]) -> list[str]:
    """Shows those at the point, and returns the outputs that can be drawn."""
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
    shares = explorer.model.answer(point).get(SHARES)
    if shares is not None and shares.shape[1:] == (len(point),):
        ranked = sorted(zip(point, (100 * shares[0]).tolist(), strict=True), key=lambda pair: -pair[1])
        plain_text.table(["input", "share in the novelty [%]"], ranked, 2)
    return outputs


def show(models: Mapping[str, StoredModel]) -> None:
    if not (names := [name for name, model in models.items() if model.ranges]):
        st.info('This model takes recordings. "Check a file" gives its answers for one.')
        return
    controls, charts = st.columns([1, 1.35], gap="medium")
    explorer = Explorer(models[controls.selectbox("Model", names) if len(models) > 1 else names[0]])
    with controls:
        with st.container(height=HEIGHT if len(explorer.ranges) > MANY_INPUTS else "content"):
            point = _point(explorer)
        if not point:
            return
        outputs = _answers(explorer, point)
        if any(port.name == "history" for port in explorer.model.card.inputs):
            st.caption(
                "This model remembers earlier rows. Here it is as if the machine ran steadily at this point. "
                'To give it a whole log, use "Check a file".'
            )
    with charts:
        first, second, third = st.columns(3)
        output = first.selectbox("Output", outputs, outputs.index(NOVELTY) if explorer.everywhere else 0)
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
