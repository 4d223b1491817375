"""Every stage of the firmware gives the reference's bits, however the samples arrive."""

import numpy as np
import pytest

from implantc.export._bundle import Bundle
from implantc.pipeline._commands import Push, SeizureEnd, SelfTest, Skip, Status
from implantc.pipeline._events import EventCollector
from implantc.sim._replay.parity import Comparison
from support.bundles import reply_of
from support.detectors import RATE_HZ, eventful_signal


def script(seed):
    """Pushes of any size, with gaps and marks between them."""
    random = np.random.default_rng(seed)
    commands = [SelfTest()]
    for stretch in eventful_signal(seed):
        cuts = np.sort(random.integers(0, len(stretch), random.integers(6)))
        commands += [Push(block) for block in np.split(stretch, cuts)]
        between = [[], [], [SeizureEnd()], [Skip(int(random.integers(1, 3000)))]]
        commands += between[random.integers(len(between))]
    # A gap takes the clock past 32 bits.
    return [*commands, Skip(2**32 - 1), SeizureEnd(), *map(Push, eventful_signal(seed, 3)[1:])]


@pytest.mark.parametrize(
    ("engine", "target", "seed"),
    [
        *(("host", "nrf52840", seed) for seed in range(4)),
        ("sim", "nrf52840", 4),
        ("sim", "stm32u073", 5),
    ],
)
def test_every_stage_gives_the_references_bits(either_bundle, engine, target, seed):
    commands = script(seed)
    reply = reply_of(either_bundle, engine, commands, target)
    comparison = Comparison("the script", RATE_HZ)
    comparison.add(reply_of(either_bundle, "reference", commands), reply)
    assert comparison.parity.first is None
    assert reply.statuses == [Status.OK]


@pytest.mark.parametrize(
    ("name", "more"), [("full_bundle", set()), ("worn_bundle", {"unverified_quiet"})]
)
def test_the_scripts_reach_every_kind_of_event(request, name, more):
    bundle, labels = request.getfixturevalue(name), set()
    for seed in range(4):
        collector = EventCollector(Bundle.open(bundle).detector().ports, RATE_HZ)
        collector.add(reply_of(bundle, "host", script(seed)).results)
        labels |= {event.label for event in collector.events()}
    faults = {"dead_lead", "saturated_lead", "disconnected_lead", "lost_packets"}
    assert labels == {"pges", "quiet", *faults, *more}
