"""The penalty method on a problem that can be solved by hand.

lower(a, b) = (b - a)^2 + 5 a^2 is least at b = a, where it is 5 a^2. Subject to that,
upper(a, b) = (a - 1)^2 + (b - 3)^2 is least at a = b = 2. The penalised problem, with the penalty
(b - a)^2, has a + b = 4 and b - a = 2 (1 - gamma) / (1 + gamma).
"""

import pytest

pytest.importorskip("torch")

import torch
from torch import nn

from implantc.train._recipes.seeg_bilevel.bilevel import Penalty


class Offset(nn.Module):
    def __init__(self):
        super().__init__()
        self.b = nn.Parameter(torch.tensor(-1.0))

    def forward(self, a):
        return self.b - a


def lower(head, a):
    return head(a) ** 2 + 5 * a**2


def solve(gammas):
    a, head = torch.tensor(0.0, requires_grad=True), Offset()
    penalty = Penalty(head)
    optimiser = torch.optim.SGD([a, head.b, *penalty.parameters()], lr=0.2)
    for gamma in gammas:
        upper = (a - 1) ** 2 + (head.b - 3) ** 2
        optimiser.zero_grad()
        penalty.loss(gamma, upper, lower, head, a).backward()
        optimiser.step()
    return a.item(), head.b.item(), penalty.second_head.b.item()


@pytest.mark.parametrize("gamma", [0.0, 0.2, 0.6])
def test_a_fixed_penalty_reaches_the_minimum_of_the_penalised_problem(gamma):
    a, b, second = solve([gamma] * 200)
    half_gap = (1 - gamma) / (1 + gamma)
    assert (a, b) == pytest.approx((2 - half_gap, 2 + half_gap), abs=1e-3)
    assert second == pytest.approx(a, abs=1e-3)


def test_a_growing_penalty_reaches_the_bilevel_solution():
    a, b, _ = solve([0.002 * step for step in range(496)] + [0.99] * 100)
    assert (a, b) == pytest.approx((2, 2), abs=0.02)
