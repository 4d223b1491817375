"""The cost that a replay reports."""

import dataclasses
from collections.abc import Sequence

from implantc.export._face import Bundle
from implantc.sim._cost import Budget, Cost, merge_costs
from implantc.sim._profile import advised, bundle_cost
from implantc.sim._replay.task import Outcome, ReplayPlan


def replay_cost(
    bundle: Bundle,
    plan: ReplayPlan,
    outcomes: Sequence[Outcome],
    budget: Budget,
    battery_mah: float | None,
    *,
    reporting: bool,
) -> Cost | None:
    """Of the recordings if an engine measured them; or else, if it is needed, of a profile."""
    measured = [outcome.cost for outcome in outcomes if outcome.cost is not None]
    if measured:
        cost = dataclasses.replace(merge_costs(measured), budget=budget, battery_mah=battery_mah)
        return advised(bundle, cost)
    needed = reporting or plan.port or budget != Budget() or battery_mah is not None
    if not needed or any(outcome.faulted for outcome in outcomes):
        return None
    return bundle_cost(
        bundle, target=plan.target, toolchain=plan.toolchain, budget=budget, battery_mah=battery_mah
    )
