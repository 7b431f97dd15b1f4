"""Requests that arrive together share a call of their model, and nothing else."""

import asyncio
import json

import pytest

from hydroml_serve.http.app import Application
from hydroml_serve.settings import Settings
from onnx_files import PLANT, card_as_metadata, graph, publish

CARD = card_as_metadata({"study": "test"})
# Fails for an index past its table.
LOOKUP = "lookup (int64[n] k) => (double[n] y) <double[3] table = {10, 11, 12}> { y = Gather(table, k) }"
SHARE = "share (double[n] x) => (double[n] y) { total = ReduceSum(x) y = Div(x, total) }"
TOTAL = "total (double[n] x) => (double[1] y) { y = ReduceSum(x) }"
KINDS = """kinds (double[n] x) => (double[n] "100%", bool[n] large, string[n] word, float[n, 1, 2] pair)
    <double two = {2}, string[2] words = {"a,b", "],["}, int64[2] axes = {1, 2}, float[2] signs = {1, -1}> {
    "100%" = Div(two, x)
    large = Greater(x, two)
    index = Cast <to = 7> (large)
    word = Gather(words, index)
    single = Cast <to = 1> (x)
    deep = Unsqueeze(single, axes)
    pair = Mul(deep, signs) }"""


@pytest.fixture
def together(tmp_path):
    """Sends requests in one turn of the event loop. Gives the replies, and the rows of each call."""
    for version in 1, 2:
        publish(tmp_path, "plant", version, PLANT(version))
    for name, content in (
        ("lookup", graph(LOOKUP, **CARD)),
        ("share", graph(SHARE)),
        ("total", graph(TOTAL, **CARD)),
        ("kinds", graph(KINDS, **CARD)),
    ):
        publish(tmp_path, name, 1, content)
    app, calls = Application(Settings(tmp_path), tmp_path), []
    app.repository.scan()
    app.repository.fetch("plant", "1")

    class Counting:
        def __init__(self, session):
            self.session = session

        def run(self, names, feed, options):
            calls.append(len(next(iter(feed.values()))))
            return self.session.run(names, feed, options)

    for entry in app.repository.entries.values():
        for served in entry.loaded.values():
            served.quick, served.model.session = 100, Counting(served.model.session)

    async def ask(requests):
        replies = [[] for _ in requests]
        for (model, body), own in zip(requests, replies, strict=True):
            url = (f"/v2/models/{model}/infer" if "inputs" in body else f"/models/{model}/predict").encode()
            assert app.takes_at_once(url, {"headers": []}, json.dumps(body).encode(), own.append)
        await asyncio.sleep(0)
        return [json.loads(reply.body) for (reply,) in replies], calls

    return lambda *requests: asyncio.run(ask(requests))


def test_requests_for_one_version_share_one_call_and_each_gets_its_own_rows(together):
    replies, calls = together(
        ("plant", {"head": [1, 2], "discharge": [1, 1]}),
        ("plant/versions/1", {"head": [7], "discharge": [1]}),
        ("plant", {"head": [300], "discharge": [1]}),
        ("plant", {"head": [], "discharge": []}),
        ("plant", {"head": [4, 5, 6], "discharge": [1, 1, 1]}),
    )
    assert [reply["power"] for reply in replies] == [[2, 4], [7], [600], [], [8, 10, 12]]
    assert [reply["in_domain"] for reply in replies] == [[True] * 2, [True], [False], [], [True] * 3]
    assert calls == [6, 1, 1]


def test_a_request_that_fails_in_the_model_fails_alone(together):
    (first, faulty, last), _ = together(*[("lookup", {"k": [k]}) for k in (2, 99, 0)])
    assert (first["y"], "cannot run" in faulty["error"], last["y"]) == ([12], True, [10])


@pytest.mark.parametrize(("model", "expected"), [("share", [[0.25, 0.75], [1]]), ("total", [[4], [6]])])
def test_a_model_whose_rows_may_depend_on_each_other_sees_each_request_alone(together, model, expected):
    replies, _ = together((model, {"x": [1, 3]}), (model, {"x": [6]}))
    assert [reply["y"] for reply in replies] == expected


def test_requests_of_one_row_keep_their_own_values_whatever_the_order_of_their_inputs(together):
    records = [{"head": 1, "discharge": 3}, {"discharge": 1, "head": 300}, {"head": 5, "discharge": 7}]
    replies, _ = together(*[("plant", record) for record in records])
    assert [(reply["power"], reply["in_domain"]) for reply in replies] == [
        (6, True),
        (600, False),
        (70, True),
    ]


def test_answers_that_are_written_together_have_each_callers_own_row_and_form(together):
    def infer(x, **more):
        return "kinds", {"inputs": [{"name": "x", "shape": [1], "datatype": "FP64", "data": [x]}]} | more

    def outputs(share, large, word, pair):
        kinds = (
            ("100%", "FP64", [1]),
            ("large", "BOOL", [1]),
            ("word", "BYTES", [1]),
            ("pair", "FP32", [1, 1, 2]),
        )
        return [
            {"name": name, "datatype": datatype, "shape": shape, "data": data}
            for (name, datatype, shape), data in zip(kinds, ([share], [large], [word], pair), strict=True)
        ]

    asked = (
        infer(0.1),
        infer(4, id="mine"),
        ("kinds", {"x": 8}),
        infer(1, outputs=[{"name": "large"}]),
        infer(0),
    )
    (first, labelled, record, chosen, last), calls = together(*asked)
    assert calls == [5]
    assert first == {
        "model_name": "kinds",
        "model_version": "1",
        "outputs": outputs(20, False, "a,b", [0.1, -0.1]),
    }
    assert (labelled["id"], labelled["outputs"]) == ("mine", outputs(0.5, True, "],[", [4, -4]))
    assert (record["100%"], [own["name"] for own in chosen["outputs"]]) == (0.25, ["large"])
    assert last["outputs"] == outputs(None, False, "a,b", [0, 0])
