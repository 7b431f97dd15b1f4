import gzip
import json
import re
import socket
import time
from contextlib import suppress

import numpy as np
import pytest
import tritonclient.http as triton
from hypothesis import given, settings
from hypothesis import strategies as st
from tritonclient.utils import InferenceServerException, np_to_triton_dtype

from hydroml_serve.errors import Refusal
from hydroml_serve.http import protocol, records
from hydroml_serve.http.exchange import Request
from hydroml_serve.models.model import Model
from hydroml_serve.settings import Settings
from onnx_files import MIXED, PLANT

INFER, PREDICT = "/v2/models/plant/infer", "/models/plant/predict"


@pytest.fixture
def client(server):
    with triton.InferenceServerClient(server.address) as client:
        yield client


def tensors(binary=True, **arrays):
    return [
        triton.InferInput(name, array.shape, np_to_triton_dtype(array.dtype)).set_data_from_numpy(
            array, binary
        )
        for name, array in arrays.items()
    ]


def request(**changes):
    head = {"name": "head", "shape": [2], "datatype": "FP64", "data": [100, 250.0]} | changes
    return {"inputs": [{"name": "discharge", "shape": [2], "datatype": "FP32", "data": [1, 2]}, head]}


def test_tritonclient_sees_health_metadata_and_the_index(client):
    assert all([client.is_server_live(), client.is_server_ready(), client.is_model_ready("plant", "1")])
    assert not any([client.is_model_ready("absent"), client.is_model_ready("plant", "9")])
    assert "binary_tensor_data" in client.get_server_metadata()["extensions"]
    metadata = client.get_model_metadata("plant")
    assert metadata["versions"] == ["1", "2", "3"]
    assert metadata["inputs"][0] == {"name": "head", "datatype": "FP64", "shape": [-1]}
    serving = [
        (row["name"], row["version"]) for row in client.get_model_repository_index() if row["champion"]
    ]
    assert serving == [("mixed", "1"), ("plant", "2")]
    with pytest.raises(InferenceServerException, match="--allow-load"):
        client.unload_model("plant")


@pytest.mark.parametrize("coding", [None, "gzip", "deflate"])
@pytest.mark.parametrize("rows", [0, 1, 20_000])
def test_tritonclient_infers_with_its_defaults(client, coding, rows):
    head = np.arange(rows, dtype=np.float32)
    codings = {"request_compression_algorithm": coding, "response_compression_algorithm": coding}
    inputs = tensors(discharge=np.full(rows, 3, np.int32), head=head)
    result = client.infer("plant", inputs, request_id="r7", priority=1, timeout=5, **codings)
    assert result.as_numpy("power").tolist() == (6 * head).tolist()
    assert result.as_numpy("in_domain").tolist() == (head < 200).tolist()
    assert (result.get_response()["model_version"], result.get_response()["id"]) == ("2", "r7")


@pytest.mark.parametrize("binary", [True, False])
def test_an_ordinary_onnx_file_is_served_in_all_its_types(client, binary):
    texts = np.array(["η", ""], object)
    inputs = tensors(binary, x=np.eye(2), k=np.array([-128, 5]), s=texts, b=np.array([True, False]))
    result = client.infer("mixed", inputs, outputs=[triton.InferRequestedOutput(n, binary) for n in "yjtc"])
    assert [result.as_numpy(name).tolist() for name in "yjc"] == [
        [[-1, 0], [0, -1]],
        [-128, 5],
        [False, True],
    ]
    assert result.as_numpy("t").tolist() == (["η".encode(), b""] if binary else ["η", ""])


def test_any_published_version_can_be_named(client):
    inputs = tensors(head=np.ones(1), discharge=np.ones(1))
    assert [client.infer("plant", inputs, v).as_numpy("power")[0] for v in "132"] == [1, 3, 2]


def test_binary_nan_sequences_and_shared_memory_are_refused(client):
    with pytest.raises(InferenceServerException, match=r'"discharge".*NaN'):
        client.infer("plant", tensors(head=np.ones(1), discharge=np.array([np.nan])))
    inputs = tensors(head=np.ones(1), discharge=np.ones(1))
    with pytest.raises(InferenceServerException, match="sequence_id"):
        client.infer("plant", inputs, sequence_id=4)
    inputs[0].set_shared_memory("region", 8)
    with pytest.raises(InferenceServerException, match="shared_memory"):
        client.infer("plant", inputs)


@pytest.mark.parametrize(
    "change",
    [
        *({"data": [1, bad]} for bad in (float("nan"), float("-inf"), None, "2", True, [2])),
        *({"shape": bad} for bad in ([3], [2, 1], [-2], "2", [2.0], [])),
        *({"datatype": bad} for bad in ("BYTES", "BOOL", "FP128", None)),
        {"shape": [1], "data": [1]},
        {"name": "Head"},
        {"parameters": {"binary_data_size": 16}},
    ],
    ids=str,
)
def test_a_faulty_input_gives_400_with_its_name(server, change):
    reply = server.http.post(INFER, content=json.dumps(request(**change)))
    assert (reply.status_code, '"head"' in reply.json()["error"]) == (400, True)


@pytest.mark.parametrize(
    ("status", "options"),
    [
        (413, {"content": b" " * 2_000_001}),
        (413, {"content": iter([b" " * 1_500_000] * 2)}),
        (413, {"content": b" " * 1_000_001}),
        (413, {"content": gzip.compress(b" " * 9_000_000), "headers": {"content-encoding": "gzip"}}),
        (413, {"json": request(shape=[50_001])}),
        (400, {"content": gzip.compress(b"{}")[:-3], "headers": {"content-encoding": "gzip"}}),
        (415, {"json": request(), "headers": {"content-encoding": "br"}}),
        (400, {"json": request(), "headers": {"inference-header-content-length": "999"}}),
        (400, {"content": b"[" * 5000}),
    ],
    ids=range(9),
)
def test_each_limit_gives_a_plain_error_and_the_server_goes_on(server, status, options):
    reply = server.http.post(INFER, **options)
    assert (reply.status_code, list(reply.json())) == (status, ["error"])
    assert "content-encoding" not in reply.headers
    assert server.http.post(INFER, json=request()).json()["outputs"][0]["data"] == [200, 1000]


@pytest.mark.parametrize(
    "name", ["..%2Foutside", "%2E%2E", "plant%00", "plant/versions/..%2F..%2F..%2Foutside%2F1"]
)
def test_no_path_leaves_the_repository(server, name):
    reply = server.http.get(f"/v2/models/{name}")
    assert (reply.status_code, list(reply.json())) == (404, ["error"])


@pytest.mark.parametrize(
    ("text", "status"),
    [(b"hello\r\n\r\n", b"400"), (b"GET / HTTP/1.1\r\nA: " + b"a" * 70_000, b"431")],
    ids=["no HTTP", "endless"],
)
def test_a_broken_head_gets_a_json_error(server, text, status):
    with socket.create_connection(server.address.split(":"), timeout=20) as line:
        line.sendall(text)
        reply = line.recv(1000)
    assert (reply.split()[1], b'{"error"' in reply) == (status, True)


def test_pipelined_and_dribbled_requests_are_answered_in_order(server):
    def post(head):
        body = f"head,discharge\n{head},1\n"
        return f"POST {PREDICT} HTTP/1.1\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()

    text = post(1) + post("x") + post(2) + post(3) + b"GET /v2 HTTP/1.1\r\nConnection: close\r\n\r\n"
    for size in len(text), 7:
        with socket.create_connection(server.address.split(":"), timeout=20) as line:
            line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for at in range(0, len(text), size):
                line.sendall(text[at : at + size])
                time.sleep(0.002)
            found = re.findall(rb"(\d)\.0,true|(error|extensions)", line.makefile("rb").read())
        assert list(map(b"".join, found)) == [b"2", b"error", b"4", b"6", b"extensions"]


ANSWER = {"power": 600.0, "in_domain": True, "model_version": "2"}


@pytest.mark.parametrize(
    ("sent", "answer"),
    [
        ({"head": 100, "discharge": 3}, ANSWER),
        ([{"H": 100, "discharge": 3, "time": "noon"}], [ANSWER]),
        (
            {"records": [{"Head [m]": 100, "discharge": 3}]},
            {"model_version": "2", "records": [{"power": 600, "in_domain": True}]},
        ),
        ({"head": [100], "discharge": [3]}, {"model_version": "2", "power": [600], "in_domain": [True]}),
        ([], []),
    ],
)
def test_records_are_answered_in_kind(server, sent, answer):
    assert server.http.post(PREDICT, json=sent).json() == answer


@pytest.mark.parametrize(
    ("sent", "answer"),
    [
        (b"discharge,head\r\n0.25,101\r\n\r\n", "power,in_domain,model_version\n50.5,true,2\n"),
        ("head;discharge\n201;0,25\n".encode("utf-16"), "power;in_domain;model_version\n100,5;false;2\n"),
    ],
)
def test_csv_is_answered_in_its_own_dialect(server, sent, answer):
    reply = server.http.post(PREDICT, content=sent)
    assert (reply.text, reply.headers["model-version"]) == (answer, "2")


@pytest.mark.parametrize(
    ("sent", "word"),
    [
        ("head,discharge\nBad,1\n", '"head": row 1'),
        ("head,discharge\nnan,1\n", '"head"'),
        ("head\tdischarge\n1,350\t1\n", '"1,350"'),
        ("head [ell],discharge\n1,1\n", '"ell"'),
        ("head,discharge\n1,5,1\n", "line 2"),
        ('[{"head": 1, "discharge": 1}, {"head": 1}]', '"discharge"'),
    ],
)
def test_a_table_that_could_be_misread_is_refused(server, sent, word):
    reply = server.http.post(PREDICT, content=sent)
    assert (reply.status_code, word in reply.json()["error"]) == (400, True)


def test_the_card_has_units_ranges_and_metrics(server):
    card = server.http.get("/models/plant/card").json()
    assert (card["version"], card["metrics"]) == ("2", {"rmse": 0.5})
    assert (card["inputs"][0]["unit"], card["inputs"][0]["range"]) == ("m", [0, 200])


MODELS = [Model(PLANT()), Model(MIXED)]
WORDS = "inputs outputs name shape datatype data parameters binary_data_size binary_data id records"
WORDS += " head discharge x k s b power y FP64 FP16 INT64 UINT8 BYTES BOOL"
JUNK = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-1, 9)
    | st.integers()
    | st.floats()
    | st.sampled_from(WORDS.split()),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS.split()), inner, max_size=4)
    ),
    max_leaves=8,
)
SOUND = [
    request(),
    {
        "inputs": [
            {"name": "x", "shape": [1, 2], "datatype": "FP32", "data": [[1, 2]]},
            {"name": "k", "shape": [1], "datatype": "INT64", "data": [1]},
            {"name": "s", "shape": [1], "datatype": "BYTES", "data": ["a"]},
            {"name": "b", "shape": [1], "datatype": "BOOL", "parameters": {"binary_data_size": 1}},
        ],
        "outputs": [{"name": "t", "parameters": {"binary_data": True}}],
    },
    [{"head": 1, "discharge": 2}],
    {"x": [[1, 2]], "k": [1], "s": ["a"], "b": [True]},
]


def mutated(value, draw):
    """With one part, anywhere inside it, replaced."""
    if not isinstance(value, list | dict) or not value or draw(st.integers(0, 7)) == 7:
        return draw(JUNK)
    key, copy = (
        draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value)))),
        value.copy(),
    )
    copy[key] = mutated(value[key], draw)
    return copy


@settings(max_examples=600)
@given(st.data())
def test_any_request_is_refused_or_becomes_finite_inputs_that_the_model_runs(data):
    which = data.draw(st.integers(0, 5))
    if which < 4:
        head = json.dumps(mutated(SOUND[which], data.draw)).encode()
    else:
        cells = st.sampled_from([*'\n,;" -\0', "1", "2.5", "1e999", "true", "\r", "é"])
        head = (["head,discharge\n", "x;k;s;b\n"][which % 2] + "".join(data.draw(st.lists(cells)))).encode()
    body = memoryview(head + b"\x07" * (which == 1))
    model, read = MODELS[which % 2], protocol.read if which < 2 else records.read
    with suppress(Refusal):
        question = read(
            Request({protocol.HEAD_LENGTH: b"%d" % len(head)}, "m", None, body), model, Settings(".")
        )
        assert all(np.isfinite(values).all() for values in question.feed.values() if values.dtype.kind == "f")
        assert question.write(model(question.feed), "m", "1").status == 200
