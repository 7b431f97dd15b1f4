"""Small ONNX files with answers that can be worked out by hand."""

import onnx
from onnx.parser import parse_model

from hydroml_serve.models.card import ModelCard


def card_as_metadata(entries):
    return ModelCard.from_json(entries).to_metadata()


def graph(text, **metadata):
    model = parse_model(f'<ir_version: 9, opset_import: ["" : 18]> {text}')
    onnx.helper.set_model_props(model, metadata)
    return model.SerializeToString()


def PLANT(factor=1, **metadata):
    """power = factor × head × discharge; in domain below a head of 200 m."""
    card = {
        "study": "test",
        "metrics": {"rmse": 0.5},
        "inputs": [
            {"name": "head", "unit": "m", "range": [0, 200], "column": "H", "column_unit": "m"},
            {"name": "discharge", "unit": "m^3/s", "range": [0, 9], "column": "Q", "column_unit": "l/s"},
        ],
    }
    text = f"""plant (double[n] head, double[n] discharge) => (double[n] power, bool[n] in_domain)
        <double factor = {{{factor}.0}}, double top = {{200.0}}> {{
        product = Mul(head, discharge)
        power = Mul(product, factor)
        in_domain = Less(head, top) }}"""
    return graph(text, **card_as_metadata(card) | metadata)


SURGE = graph(
    """surge (double[n, 2, 3] waveform) => (double[n] aui, bool[n] alarm, bool[n] in_domain)
    <int64[2] axes = {1, 2}, double threshold = {0.4}, double top = {1.0}> {
    aui = ReduceMean <keepdims = 0> (waveform, axes)
    alarm = Greater(aui, threshold)
    in_domain = Less(aui, top) }""",
    **card_as_metadata(
        {
            "study": "instability",
            "hop": 0.5,
            "threshold": 0.4,
            "release": 0.2,
            "plan": {"channels": ["PDT", "POW"], "units": ["kPa", "MW"], "samples": 3, "sample_rate": 6},
            "outputs": [{"name": "aui", "range": [0, 1]}],
        }
    ),
)

# Of one indicator, and so with as few inputs as a model that is drawn as a curve.
WEAR = graph(
    """wear (double[n] level)
    => (double[n] adi, double[n] adi_low, double[n] adi_high, double[n] remaining_life)
    <double half = {0.5}, double one = {1.0}, double hundred_days = {8640000.0}> {
    adi = Identity(level)
    adi_low = Mul(level, half)
    adi_high = Sqrt(level)
    left = Sub(one, level)
    remaining_life = Mul(left, hundred_days) }""",
    **card_as_metadata(
        {
            "study": "damage",
            "inputs": [{"name": "level", "range": [0, 1]}],
            "outputs": [{"name": "adi", "range": [0, 1]}, {"name": "remaining_life", "unit": "s"}],
        }
    ),
)

MIXED = graph("""mixed (float[n, 2] x, int8[n] k, string[n] s, bool[n] b)
    => (float[n, 2] y, int8[n] j, string[n] t, bool[n] c) {
    y = Neg(x)
    j = Identity(k)
    t = Identity(s)
    c = Not(b) }""")

# Counts to its input, so a small request can take any time.
COUNTER = graph("""counter (double[1] limit) => (double[1] total)
    <double[1] zero = {0.0}, double[1] one = {1.0}> {
    steps = Cast <to = 7> (limit)
    total = Loop (steps, "", zero)
    <body = step (int64 i, bool go, double[1] sum) => (bool on, double[1] more) {
        on = Identity(go)
        more = Add(sum, one) }> }""")


def publish(root, name, version, content, champion=True):
    (folder := root / name / str(version)).mkdir(parents=True, exist_ok=True)
    (folder / "model.onnx").write_bytes(content)
    if champion:
        (root / name / "champion").write_text(f"{version}\n")
