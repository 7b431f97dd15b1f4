import numpy as np
import pytest
import torch
from torch import nn

from hydroml import HydromlError
from hydroml.lifecycle.export.onnx_file import to_onnx
from hydroml.studies.contract import ModelSpec, Port
from hydroml_serve.models.model import Model as Loaded

X = np.arange(5.0)


class Aged(nn.Module):
    def forward(self, x, age, history):
        return x + history.sum(1), x * age, history


def aged(reference):
    inputs = [Port("x"), Port("age", default=1.0), Port("history", default=np.array([10.0, 20.0]))]
    outputs = [Port("sum"), Port("life", needs="age"), Port("history")]
    return ModelSpec(Aged(), inputs, outputs, [X, X + 1, np.column_stack([X, X])], reference)


def test_an_optional_input_takes_its_default_and_what_needs_it_is_not_given():
    loaded = Loaded(to_onnx(aged(lambda x, a, h: (x + h.sum(1), x * a, h)), "m").SerializeToString())
    bare = loaded({"x": X})
    assert (list(bare), bare["sum"].tolist()) == (["sum", "history"], [30, 31, 32, 33, 34])
    many = np.arange(3000.0)
    assert (loaded({"x": many, "age": many})["life"] == many**2).all()
    assert loaded({"x": X[:0]})["history"].shape == (0, 2)


def test_a_file_that_differs_from_its_estimator_is_refused():
    with pytest.raises(HydromlError, match=r'E406.*"life"'):
        to_onnx(aged(lambda x, a, h: (x + h.sum(1), x * a + 0.001, h)), "m")


class Spectrum(nn.Module):
    def forward(self, x):
        return (torch.view_as_real(torch.fft.rfft(x))[:, 1, 0],)


def test_a_module_that_the_tracer_cannot_follow_is_exported_in_silence(capfd):
    waves = np.outer(X, np.cos(np.arange(8) * np.pi / 4))
    model = ModelSpec(Spectrum(), [Port("x")], [Port("line")], [waves], lambda x: [4 * x[:, 0]])
    assert Loaded(to_onnx(model, "m").SerializeToString())({"x": waves})["line"] == pytest.approx(4 * X)
    assert capfd.readouterr() == ("", "")
