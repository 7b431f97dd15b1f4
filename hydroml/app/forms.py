"""A form for each study that has one, and the waterway's hypotheses."""

import re
from collections.abc import Callable
from itertools import combinations
from typing import Any

import streamlit as st

from hydroml.app.fields import Form, given, keys_in
from hydroml.app.plain_text import literal
from hydroml.studies.operating_point.config import FORMS as TEST_FORMS
from hydroml.studies.operating_point.config import ModelTestColumns
from hydroml.studies.waterway.config import NORMAL, WaterwayConfig

CURVES = "Curves: rows that share this column's value"
CURVES_HINT = "Points of one curve are near copies, so they are held out together."
PLACE = {
    "latitude": ("Latitude", "such as 46.5"),
    "altitude": ("Altitude", "such as 400 m"),
    "temperature": ("Water temperature", "such as 10 degC"),
}
MACHINE = {
    "diameter": ("Runner diameter (needed)", "such as 4 m"),
    "speed": ("Speed (needed)", "such as 150 rpm"),
    "generator_efficiency": ("Generator efficiency", "1"),
    "bearing_loss": ("Bearing loss", "0 kW"),
    "loss_coefficient": ("Head loss, in velocity heads", "0"),
    "step_up": ("Step-up of the efficiency", "0 %"),
}
GROUPS = "single", "double"
FAULTS = {
    "loss": "Losses",
    "efficiency": "Efficiencies",
    "torricelli": "Openings",
    "bias": "Sensors",
    "gain": "Sensor gains",
}


def hillchart(form: Form) -> dict[str, Any]:
    pairs = ("n11", "q11"), ("n_ed", "q_ed"), ("discharge", "head"), ("x", "y")
    axes = next((pair for pair in pairs if all(map(form.guess, pair))), ())
    left, right = st.columns(2, gap="large")
    with left:
        inputs = form.named("Inputs", map(form.guess, axes), 4)
    with right:
        outputs = form.named("Outputs", [form.guess("efficiency") or form.guess("value")], 20)
        curves = form.pick(CURVES, "value" if form.sheet.layout == "contours" else None, hint=CURVES_HINT)
    return {"inputs": inputs, "outputs": outputs, "curves": curves}


def operating_point(form: Form) -> dict[str, Any]:
    kinds = [[name for name in ModelTestColumns.model_fields if name in kind] for kind in TEST_FORMS]
    likely = max(kinds, key=lambda kind: sum(bool(form.guess(name)) for name in kind) / len(kind))
    kind = st.selectbox(
        "The model test holds", kinds, kinds.index(likely), format_func=", ".join, key=form.key("kind")
    )
    settings: dict[str, Any] = {"columns": form.columns(["opening", *kind])}
    settings["curves"] = form.pick(CURVES, form.guess("opening"), hint=CURVES_HINT)
    if "speed" in kind:
        rig = {key: (f"{label} of the test rig", example) for key, (label, example) in PLACE.items()}
        settings["rig"] = form.texts({"diameter": ("Diameter of the model (needed)", "such as 0.35 m")} | rig)
    st.subheader("The machine")
    settings["machine"] = form.texts(MACHINE | PLACE)
    with st.expander("Zones"):
        example = "rated: {axes: [head, power], corners: [[64, 36], [64, 72], [88, 92], [88, 52]]}"
        text = st.text_area("One polygon on each line", placeholder=example, key=form.key("zones"))
        settings["zones"] = keys_in(text, "Zones")
    with st.expander("Servomotor stroke in place of the opening"):
        if stroke := form.second("Table of stroke and opening"):
            settings["stroke"] = {"data": stroke.sheet.data, "columns": stroke.columns(["stroke", "opening"])}
    with st.expander("Measurements from the plant"):
        if site := form.second("Table of the measurements"):
            columns = site.columns(["stroke" if stroke else "opening", "power", "gross_head"])
            settings["site"] = given({"data": site.sheet.data, "columns": columns, "filters": site.filters()})
    return settings


def cam(form: Form) -> dict[str, Any]:
    quantities = ["head", "blade", "opening", "discharge", "efficiency"]
    settings: dict[str, Any] = {"columns": form.columns(quantities)}
    levels = st.text_input(
        "Head levels",
        placeholder="found from the heads; or 20, 23, 26 in m; or 66 ft, 75 ft",
        key=form.key("levels"),
    )
    settings["head_levels"] = [level.strip() for level in re.split("[,;]", levels) if level.strip()]
    settings |= form.texts({"density": ("Density", "1000 kg/m3"), "gravity": ("Gravity", "9.81 m/s2")})
    with st.expander("Weighted efficiency and yearly energy"):
        if duty := form.second("Table of the time at each head and discharge"):
            if duty.sheet.layout == "grid":
                st.caption(
                    "In a grid, x runs across and y down. Left empty, the head is y and the discharge x."
                )
            columns = duty.columns(["head", "discharge", "weight"])
            plant = duty.texts({"machines": ("Like units", "1"), "availability": ("Availability", "100 %")})
            settings["weights"] = given({"data": duty.sheet.data, "columns": columns}) | plant
    with st.expander("Another runner to compare with"):
        if other := form.second("Table of the other runner's test"):
            settings["compared_with"] = {"data": other.sheet.data, "columns": other.columns(quantities)}
    return settings


def vibration_map(form: Form) -> dict[str, Any]:
    left, right = st.columns(2, gap="large")
    with left:
        load = form.guess("opening") or form.guess("power") or form.guess("discharge")
        inputs = form.named("Inputs: the operating conditions", [form.guess("head"), load], 4)
    with right:
        outputs = form.named("Outputs: the vibration levels", [], 100)
        time = form.pick("Time", next(iter(form.sheet.headers("time")), None))
    limits = {}
    with st.expander("Fixed limits, in each level's unit"):
        for name in outputs:
            fixed = {
                kind: cell.number_input(
                    literal(f"{name}: {kind}"), value=None, format="%g", key=form.key(kind, name)
                )
                for kind, cell in zip(("avoid", "alarm", "trip"), st.columns(3), strict=True)
            }
            limits[name] = given(fixed)
    factors = form.texts(
        {"alarm": ("Alarm, in healthy upper levels", "1.9"), "trip": ("Trip, in healthy upper levels", "3")}
    )
    return {"time": time, "inputs": inputs, "outputs": outputs, "limits": given(limits), "factors": factors}


def hypotheses(config: WaterwayConfig, key: str) -> list[str]:
    """Ticked at first as the study file has them. Normal operation is always among them."""
    stated = [entry for entry in config.hypotheses if entry != NORMAL]
    every = any(entry in GROUPS for entry in stated)
    st.subheader("Hypotheses")
    ticked = []
    for (kind, title), cell in zip(FAULTS.items(), st.columns(len(FAULTS)), strict=True):
        with cell.container(gap="xsmall"):
            st.caption(title)
            ticked += [
                name
                for name in config.parameters
                if name.endswith(f".{kind}")
                and st.checkbox(literal(name), every or name in stated, key=f"{key}.{name}")
            ]
    pairs = st.checkbox("Also every pair of the ticked faults", "double" in stated, key=f"{key}.pairs")
    joined = [
        entry
        for entry in dict.fromkeys(stated)
        if entry not in (*GROUPS, *config.parameters)
        and st.checkbox(literal(entry), True, key=f"{key}.{entry}")
    ]
    if len(ticked) == len(config.parameters):
        return ["double" if pairs else "single", *joined]
    both = [f"{first}+{second}" for first, second in combinations(ticked, 2)] if pairs else []
    return [*ticked, *both, *joined] or [NORMAL]


FORMS: dict[str, tuple[str, Callable[[Form], dict[str, Any]]]] = {
    "hillchart": ("efficiency, or any smooth quantity, over the operating range", hillchart),
    "operating-point": ("discharge, efficiency and head from opening and power", operating_point),
    "cam": ("the best blade angle and opening of a Kaplan or bulb turbine", cam),
    "vibration-map": ("healthy vibration levels, and limits that follow them", vibration_map),
}
