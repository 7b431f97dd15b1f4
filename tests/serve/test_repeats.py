"""A request that repeats the text of an earlier one is read as it would be by itself."""

import json
from pathlib import Path

import pytest

from hydroml_serve.errors import Refusal
from hydroml_serve.http import protocol
from hydroml_serve.http.exchange import Request
from hydroml_serve.models.model import Model
from hydroml_serve.settings import Settings
from onnx_files import card_as_metadata, graph

RATIO = graph(
    "ratio (double[n] x1, double[n] x2) => (double[n] y, double[n] z) { y = Div(x1, x2) z = Neg(x1) }",
    **card_as_metadata({"study": "test"}),
)


def text(first, second, names=("x1", "x2"), before="", after=""):
    entry = '{"name": "%s", "shape": [1], "datatype": "FP64", "data": [%s]}'
    return f'{{{before}"inputs": [{entry % (names[0], first)}, {entry % (names[1], second)}]{after}}}'


@pytest.fixture
def ask():
    model = Model(RATIO)

    def answer(body):
        request = Request({}, "ratio", None, memoryview(body.encode()))
        question = protocol.read(request, model, Settings(Path()))
        reply = json.loads(question.write(model(question.feed), "ratio", "1").body)
        return reply.get("id"), {own["name"]: own["data"] for own in reply["outputs"]}

    assert answer(text(1, 4)) == (None, {"y": [0.25], "z": [-1]})
    return answer


def test_new_numbers_in_a_known_text_are_read_without_parsing_it(ask, monkeypatch):
    monkeypatch.delattr(protocol, "parse_json")
    assert ask(text(" -3e2 ", 1.5)) == (None, {"y": [-200], "z": [300]})


def test_another_order_an_id_and_a_choice_of_outputs_are_each_heeded(ask):
    for k in 1, 2:
        assert ask(text(k, 8, ("x2", "x1"))) == (None, {"y": [8 / k], "z": [-8]})
        assert ask(text(k, 8, after=f', "id": "{k}"')) == (str(k), {"y": [k / 8], "z": [-k]})
        assert ask(text(k, 8, after=', "outputs": [{"name": "z"}]')) == (None, {"z": [-k]})


def test_numbers_outside_the_inputs_are_never_taken_for_them(ask):
    for _ in range(2):
        assert ask(text(1, 2, before='"data": [9], '))[1]["y"] == [0.5]
        hidden = text(1, 2, after=', "data": [9]').replace('"data"', '"d\\u0061ta"', 1)
        assert ask(hidden)[1]["y"] == [0.5]


@pytest.mark.parametrize("wrong", ["1e999", "NaN", "true", '"3"', " ", "1, 2", "1 2", "01", "+1", "1.", "--"])
def test_what_is_no_finite_number_is_refused_in_a_known_text_too(ask, wrong):
    with pytest.raises(Refusal, match=r"x2|not JSON"):
        ask(text(1, wrong))
