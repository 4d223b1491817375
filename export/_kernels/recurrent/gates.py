"""An LSTM's weights as its kernels take them: the four gates of one unit at a time."""

from dataclasses import dataclass

from implantc.core._face import Array, Integers, integers
from implantc.export._ops.lstm import Projection
from implantc.export._ops.scales import zero_point

GATES = 4


@dataclass(frozen=True)
class Gates:
    """What the features, or the hidden state, give to the gates."""

    name: str
    weights: Integers  # (unit, gate, value)
    biases: Integers  # (unit, gate)
    factors: Integers  # a multiplier and a shift for each gate
    zero_point: int  # of the values
    adds: bool  # to what the gates hold, and then its biases are zero

    @property
    def units(self) -> int:
        return len(self.weights)

    @property
    def count(self) -> int:
        return int(self.weights.shape[2])


def gates_of(name: str, projection: Projection, *, adds: bool) -> Gates:
    def by_unit(rows: Array) -> Integers:
        return integers(rows).reshape(GATES, -1, *rows.shape[1:]).swapaxes(0, 1)

    weights, biases = by_unit(projection.weights), by_unit(projection.bias)
    return Gates(name, weights, biases, projection.factors, zero_point(projection.source), adds)
