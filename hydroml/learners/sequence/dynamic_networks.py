"""Networks for a log at uneven steps: a thermal network, a state-space network, and the TCN and the GRU."""

import numpy as np
import torch
from torch import Tensor, nn

from hydroml.arrays import Array
from hydroml.buffers import Constants
from hydroml.learners.base import clipped
from hydroml.learners.sequence.dynamics import Dynamics, LinearOnLags
from hydroml.learners.sequence.networks import Dense, SequenceNetwork
from hydroml.learners.sequence.scan import relaxed

KELVINS = 10.0  # in one unit of a node's temperature


def _quiet(inputs: int, outputs: int, gain: float = 0.1) -> Dense:
    """A layer whose weights start small."""
    layer = Dense(inputs, outputs)
    layer.weight.data *= gain
    return layer


class _Nodes(Constants):
    """Bodies with C dT/dt = P + Σ g (T_neighbour − T). The losses P and conductances g follow the load."""

    def __init__(self, features: int, start: Array, hours: Array, loss: Array) -> None:
        """`start` [nodes, neighbours] has the first conductances. One of 0 stays 0."""
        super().__init__(joined=start.T / start.sum(axis=1))
        self.conductance = nn.Parameter(torch.zeros(start.T.shape))
        # A fan or a pump changes all of a body's cooling, and the water's share in it.
        self.cooling, self.inflow = _quiet(features, len(start)), _quiet(features, start.shape[1])
        self.loss = _quiet(features, len(start))
        self.loss.bias.data = torch.tensor(loss).float()
        self.log_rate = nn.Parameter(torch.tensor(-np.log(hours)).float())  # one over the capacity

    def forward(self, features: Tensor, neighbours: Tensor, hours: Tensor, state: Tensor) -> Tensor:
        links, open_ = self.joined * self.conductance.exp(), self.inflow(features).sigmoid()
        total, cooling = open_ @ links, self.cooling(features).exp()
        # The loss is learned as the rise that it causes: P over the sum of the conductances.
        balance = ((open_ * neighbours) @ links) / total + self.loss(features)
        return relaxed(balance, (total + total) * cooling * self.log_rate.exp(), hours, state)


class ThermalNetwork(Dynamics):
    """After Kirchgässner, Wallscheid and Böcker, "Thermal neural networks".

    Each output is a body that exchanges heat with the temperatures among the inputs, with one constant
    temperature, and with some unmeasured bodies, such as a frame or an oil sump. Heat from a measured body
    does not flow back to an unmeasured one, so that two scans solve the whole. Each temperature is counted
    from its own mean, so a sensor that only stands in for the water or the air will do.
    """

    def __init__(self, scaling: dict[str, Array], longest: float, neurons: int = 12, states: int = 4) -> None:
        x_factor, y_factor = scaling["x_kelvin"], scaling["y_kelvin"]
        warm, outputs = np.flatnonzero(x_factor), len(y_factor)
        drives = x_factor == 0 if len(warm) < len(x_factor) else x_factor > 0
        unit = np.where(y_factor > 0, KELVINS / np.where(y_factor > 0, y_factor, 1), scaling["y_scale"])
        super().__init__(
            **scaling,
            drives=np.flatnonzero(drives),
            # The last neighbour is the constant one.
            to_nodes=np.eye(len(x_factor), len(x_factor) + 1)[:, [*warm, -1]] * x_factor[:, None] / KELVINS,
            unit=unit,
        )
        self.hidden, features = Dense(int(drives.sum()), neurons), neurons + 2 * int(drives.sum())
        outside = np.append(np.ones(len(warm)), 0.01)
        inside = np.tile(np.append(outside, np.full(states, outside.sum() / states / 2)), (outputs, 1))
        inside[y_factor == 0] = np.arange(inside.shape[1]) == len(warm)
        slow = np.geomspace(longest / 16, longest, states)
        self.inner = _Nodes(features, np.tile(outside, (states, 1)), slow, np.zeros(states))
        self.outer = _Nodes(
            features, inside, np.where(y_factor > 0, 1, 0.1) * longest / 12, np.zeros(outputs)
        )
        self.states, self.memory = states, states + outputs

    def forward(self, x: Tensor, hours: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        load, outside = self.bounded(x).index_select(2, self.drives), (x - self.x_centre) @ self.to_nodes
        free = self.scaled(x).index_select(2, self.drives)
        features = torch.cat([self.hidden(load).tanh(), free, load * load / 4], 2)
        inner = self.inner(features, outside, hours, state[:, : self.states])
        outer = self.outer(features, torch.cat([outside, inner], 2), hours, state[:, self.states :])
        return (outer + self.y_centre / self.unit) * self.unit, torch.cat([inner[:, -1], outer[:, -1]], 1)


class StateSpaceNetwork(Dynamics):
    """A small network drives states with learned time constants, and the outputs are linear in those."""

    def __init__(
        self, scaling: dict[str, Array], longest: float, neurons: int = 12, states: int = 16
    ) -> None:
        super().__init__(**scaling, drives=(scaling["x_kelvin"] == 0) * 1.0)
        inputs, outputs = len(self.x_centre), len(self.y_centre)
        self.memory = self.states = states = max(states, 2 * outputs)
        self.hidden, self.source = Dense(inputs, neurons), _quiet(neurons + inputs, states, 0.5)
        self.log_rate = nn.Parameter(
            torch.tensor(-np.log(np.geomspace(longest / 64, longest, states))).float()
        )
        self.pace, self.last = _quiet(neurons, states), _quiet(states + neurons + inputs, outputs)

    def forward(self, x: Tensor, hours: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        # A temperature acts linearly only, so that the model extrapolates to another season.
        hidden = self.hidden(self.bounded(x) * self.drives).tanh()
        now = torch.cat([hidden, self.scaled(x)], 2)
        states = relaxed(self.source(now), (self.log_rate + self.pace(hidden)).exp(), hours, state)
        return self.unscaled(self.last(torch.cat([states, now], 2))), states[:, -1]


class NetworkOnLags(Dynamics):
    """A TCN or a GRU learns the residual of the linear model on the lags. A step's length is an input."""

    def __init__(self, linear: LinearOnLags, network: SequenceNetwork, features: Array, step: float) -> None:
        super().__init__(low=features.min(axis=0), high=features.max(axis=0), step=step)
        self.linear, self.network, self.memory = linear, network, linear.memory + network.memory

    def seen(self, features: Tensor, hours: Tensor) -> Tensor:
        return torch.cat(
            [clipped(features, self.low, self.high), (hours / (hours + self.step))[..., None]], 2
        )

    def forward(self, x: Tensor, hours: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        features, lags = self.linear.lags(x, hours, state[:, : self.linear.memory])
        rest, own = self.network(self.seen(features, hours), state[:, self.linear.memory :])
        return self.linear.unscaled(self.linear.of_features(features) + rest), torch.cat([lags, own], 1)


class Adapted(Dynamics):
    """Another unit's model with scaled time constants, a gain on each output's rise, and an offset."""

    def __init__(self, parent: Dynamics, scaling: dict[str, Array], idle: Array, ambient: Array) -> None:
        """`idle` has the outputs at the lowest load, and `ambient` [inputs, outputs] how much each of them
        follows each temperature among the inputs."""
        super().__init__(**scaling, idle=idle, ambient=ambient, gain=0 * idle, offset=0 * idle)
        self.parent, self.memory, self.log_rate = parent, parent.memory, nn.Parameter(torch.zeros(1))

    def forward(self, x: Tensor, hours: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        y, state = self.parent(x, hours * self.log_rate.exp(), state)
        return y + self.gain * self.rise(x, y) + self.offset, state

    def rise(self, x: Tensor, y: Tensor) -> Tensor:
        return y - self.idle - (x - self.x_centre) @ self.ambient
