"""The network that every server is timed on, and the commands that start each of them."""

import json
import subprocess
import sys
import venv
from pathlib import Path

import numpy as np
import onnx
from onnx.parser import parse_model

ROW = np.linspace(-1, 1, 32).round(4).tolist()
V2_REQUEST = {"inputs": [{"name": "x", "shape": [1, 32], "datatype": "FP64", "data": ROW}]}
V2_PATH, V2_READY = "/v2/models/net/infer", "/v2/models/net/ready"

BARE = """
import numpy, onnxruntime, orjson
options = onnxruntime.SessionOptions()
options.intra_op_num_threads = 1
session = onnxruntime.InferenceSession("models/net/1/model.onnx", options)

async def app(scope, receive, send):
    body = (await receive())["body"]
    if body:
        tensor = orjson.loads(body)["inputs"][0]
        y = session.run(None, {"x": numpy.array(tensor["data"]).reshape(tensor["shape"])})[0]
        body = orjson.dumps({"outputs": [{"name": "y", "data": y.ravel().tolist()}]})
    headers = [(b"content-length", b"%d" % len(body))]
    await send({"type": "http.response.start", "status": 200, "headers": headers})
    await send({"type": "http.response.body", "body": body})
"""
RUNTIME = """
import onnxruntime
from mlserver import MLModel
from mlserver.codecs import NumpyCodec
from mlserver.types import InferenceResponse

class Onnx(MLModel):
    async def load(self):
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self.session = onnxruntime.InferenceSession("models/net/1/model.onnx", options)
        return True

    async def predict(self, payload):
        y = self.session.run(None, {"x": NumpyCodec.decode_input(payload.inputs[0])})[0]
        return InferenceResponse(model_name=self.name, outputs=[NumpyCodec.encode_output("y", y)])
"""


def network(seed: int = 0) -> onnx.ModelProto:
    """32-30-1 in float64, as an ordinary ONNX file without hydroml's metadata."""
    model = parse_model("""<ir_version: 9, opset_import: ["" : 18]>
    net (double[n, 32] x) => (double[n, 1] y) {
        a = Gemm(x, w1, b1)
        h = Tanh(a)
        y = Gemm(h, w2, b2) }""")
    random = np.random.default_rng(seed)
    for name, shape in {"w1": (32, 30), "b1": (30,), "w2": (30, 1), "b2": (1,)}.items():
        model.graph.initializer.append(onnx.numpy_helper.from_array(random.normal(0, 0.2, shape), name))
    return model


def hydroml(folder: Path, port: int) -> list[str]:
    return [sys.executable, "-m", "hydroml_serve", "models", "--port", str(port)]


def bare(folder: Path, port: int) -> list[str]:
    (folder / "bare.py").write_text(BARE)
    quiet = ["--no-access-log", "--no-proxy-headers", "--no-server-header", "--lifespan", "off"]
    return [sys.executable, "-m", "uvicorn", "bare:app", "--host", "127.0.0.1", "--port", str(port), *quiet]


def mlflow(folder: Path, port: int) -> list[str]:
    from hydroml.lifecycle.tracking.runs import save_model

    if not (folder / "flavour").exists():
        save_model(network(), folder / "flavour")
    where = ["--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    return [
        sys.executable,
        "-m",
        "mlflow",
        "models",
        "serve",
        "-m",
        "flavour",
        "--env-manager",
        "local",
        *where,
    ]


def mlserver(environment: Path, folder: Path, port: int) -> list[str]:
    """Without its pool of workers and its access log, which is its quickest setting for one process."""
    if not (environment / "bin" / "mlserver").exists():
        venv.create(environment, with_pip=True)
        subprocess.run([environment / "bin" / "pip", "install", "-q", "mlserver", "onnxruntime"], check=True)
    (own := folder / "mlserver").mkdir(exist_ok=True)
    (own / "runtime.py").write_text(RUNTIME)
    (own / "model-settings.json").write_text(json.dumps({"name": "net", "implementation": "runtime.Onnx"}))
    ports = {"http_port": port, "grpc_port": 0, "metrics_port": 0}
    settings = {"host": "127.0.0.1", "debug": False, "parallel_workers": 0} | ports
    (own / "settings.json").write_text(json.dumps(settings))
    return [str(environment / "bin" / "mlserver"), "start", "mlserver"]
