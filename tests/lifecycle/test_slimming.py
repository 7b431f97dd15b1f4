import numpy as np
import onnx
from onnxruntime import InferenceSession

from hydroml.lifecycle.export.slimming import slim
from hydroml_serve.models.model import Model
from onnx_files import graph


def slimmed(text):
    slim(proto := onnx.load_from_string(graph(text)))
    onnx.checker.check_model(proto)
    return proto


def test_constants_copies_and_repeated_nodes_go_and_a_tiny_term_stays():
    proto = slimmed("""g (double[n] x) => (double[n] y) {
        half = Constant <value = double {5e-13}> ()
        tiny = Add(half, half)
        copy = Identity(x)
        one = Exp(copy)
        other = Exp(x)
        none = Sub(one, other)
        y = Add(none, tiny) }""")
    assert [node.op_type for node in proto.graph.node] == ["Exp", "Sub", "Add"]
    assert [own.domain for own in proto.opset_import] == [""]
    assert Model(proto.SerializeToString())({"x": np.ones(2)})["y"].tolist() == [1e-12] * 2


def test_a_large_constant_that_the_graph_builds_is_not_stored():
    proto = slimmed("""g (double[n, 1] x) => (double[n, 9000] y) <int64[1] size = {9000}> {
        ones = ConstantOfShape <value = double[1] {1}> (size)
        y = Mul(x, ones) }""")
    assert proto.ByteSize() < 1000


def test_a_product_with_a_vector_keeps_its_shape_and_the_vector_its_other_use():
    proto = slimmed("""g (double[n, 2] x) => (double[n] y, double[n, 2] z) <double[2] v = {10, 1}> {
        y = MatMul(x, v)
        z = Mul(x, v) }""")
    assert [1, 2] in [sorted(own.dims) for own in proto.graph.initializer]
    found = Model(proto.SerializeToString())({"x": np.array([[1.0, 2], [3, 4]])})
    assert (found["y"].tolist(), found["z"].tolist()) == ([12, 34], [[10, 2], [30, 4]])


def test_many_inputs_are_stacked_in_their_order_without_a_node_for_each():
    names = list("abcdefghij")
    proto = slimmed(f"""g ({", ".join(f"double[n] {name}" for name in names)})
        => (double[n, 10] y, double[n, 1] a1) <int64[1] axis = {{1}}> {{
        {" ".join(f"{name}1 = Unsqueeze({name}, axis)" for name in names)}
        y = Concat <axis = 1> ({", ".join(f"{name}1" for name in reversed(names))}) }}""")
    assert len(proto.graph.node) < len(names)
    for table in np.arange(30.0).reshape(3, 10), np.empty((0, 10)):
        found = Model(proto.SerializeToString())(dict(zip(names, table.T.copy(), strict=True)))
        assert (found["y"].tolist(), found["a1"].tolist()) == (table[:, ::-1].tolist(), table[:, :1].tolist())


def test_a_product_with_a_transposed_matrix_loads_in_a_plain_onnxruntime():
    proto = slimmed("""g (double[n, 2, 2] x) => (double[n, 2, 2] y) {
        turned = Transpose <perm = [0, 2, 1]> (x)
        y = MatMul(turned, x) }""")
    assert [node.op_type for node in proto.graph.node] == ["Transpose", "Reshape", "MatMul"]
    (found,) = InferenceSession(proto.SerializeToString()).run(None, {"x": np.array([[[1.0, 2], [3, 4]]])})
    assert found.tolist() == [[[10, 14], [14, 20]]]
