"""Penalty bilevel optimisation, as one loss that an ordinary optimiser can descend.

To minimise upper(theta, phi) where phi minimises lower(theta, phi), descend

    (1 - gamma) upper(theta, phi) + gamma (lower(theta, phi) - min over phi2 of lower(theta, phi2))

for a growing gamma. A second head phi2 follows the minimum.
"""

import copy
from collections.abc import Callable

from torch import Tensor, nn

from implantc.train._loop import call_frozen

Head = Callable[[Tensor], Tensor]


class Penalty(nn.Module):
    """Its parameters are the second head's, which may have a learning rate of their own."""

    def __init__(self, head: nn.Module) -> None:
        super().__init__()
        self.second_head = copy.deepcopy(head)

    def loss(
        self,
        gamma: float,
        upper: Tensor,
        lower: Callable[[Head, Tensor], Tensor],
        head: Head,
        features: Tensor,
    ) -> Tensor:
        """`lower(head, features)` is the lower loss, and the backbone reaches it by `features`."""
        least = lower(lambda values: call_frozen(self.second_head, values), features)
        objective = (1 - gamma) * upper + gamma * (lower(head, features) - least)
        # This term is zero, but its gradient moves the second head, and only that, downhill.
        following = lower(self.second_head, features.detach())
        return objective + following - following.detach()
