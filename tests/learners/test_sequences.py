import pytest
import torch
from torch import nn

from hydroml.learners.sequence.networks import GatedRecurrence, TemporalConvolution
from hydroml.learners.training.seeds import seeded


def made(kind):
    with seeded(0):
        return kind(3, 5).double().eval().requires_grad_(False), torch.randn(4, 30, 3, dtype=torch.float64)


def test_the_gru_matches_torchs_own():
    ours, x = made(GatedRecurrence)
    theirs = nn.GRU(3, 5, batch_first=True).double().requires_grad_(False)
    for layer, side in (ours.first, "ih"), (ours.again, "hh"):
        layer.bias += torch.linspace(-1, 1, 15)
        getattr(theirs, f"weight_{side}_l0").copy_(layer.weight.T)
        getattr(theirs, f"bias_{side}_l0").copy_(layer.bias)
    torch.testing.assert_close(ours.from_rest(x), ours.last(theirs(x)[0])[..., 0])
    torch.testing.assert_close(ours.train().from_rest(x), ours.eval().from_rest(x))


@pytest.mark.parametrize("kind", [GatedRecurrence, TemporalConvolution])
def test_a_sequence_gives_the_same_whole_or_step_by_step(kind):
    network, x = made(kind)
    state, steps = x.new_zeros(4, network.memory), []
    for step in x.split(1, 1):
        logit, state = network(step, state)
        steps.append(logit)
    torch.testing.assert_close(torch.cat(steps, 1), network.from_rest(x))


def test_the_convolution_sees_the_last_sixteen_steps_and_no_later_one():
    network, x = made(TemporalConvolution)
    changed = x.clone()
    changed[:, 5] += 1
    moved = (network.from_rest(changed) != network.from_rest(x))[0]
    assert moved.nonzero().flatten().tolist() == list(range(5, 21))
