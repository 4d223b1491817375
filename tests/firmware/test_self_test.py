"""The firmware's self-test fails when any stage is spoiled, shown by spoiling each in turn."""

import re
import shutil

import numpy as np
import pytest

from implantc.export._bundle import Bundle
from implantc.pipeline._events import EventState
from implantc.pipeline._self_test import SelfTestRun
from support.review import build_for_host, run

# It prints the self-test's status with nothing spoiled, and then with each mutation.
MAIN = """
#include <stdio.h>
#include "full.h"
static full_t detector;
int mutation;
int main(void) {
    for (mutation = 0; mutation <= MUTATIONS; mutation++) {
        const full_status_t status = full_self_test(&detector);
        puts(status == FULL_BAD_CONSTANTS ? "constants" : status ? "result" : "fine");
    }
    return 0;
}
"""


def statuses(bundle, tmp_path, file, change, mutations=0):
    copy = shutil.copytree(bundle, tmp_path / "copy")
    source = copy / "firmware/src" / file
    changed = change(source.read_text())
    assert changed != source.read_text()
    source.write_text(changed)
    (tmp_path / "main.c").write_text(MAIN.replace("MUTATIONS", str(mutations)))
    return run(build_for_host(tmp_path / "test", [copy], tmp_path / "main.c")).decode().split()


def test_it_catches_each_stage_that_does_nothing_stops_or_gives_zeros(either_bundle, tmp_path):
    stages = Bundle.open(either_bundle).detector().stages
    spoilers = []
    for stage in stages:
        output = f"detector->result.{stage.outputs[0]}"
        spoilers += [
            (stage.name, "return;"),
            (stage.name, "if (detector->result.restarted == 0) { return; }"),
            (stage.name, f"(void)memset({output}, 0, sizeof {output}); return;"),
        ]

    def spoil(text):
        for number, (name, statements) in enumerate(spoilers, 1):
            start = f"void full_stage_{name}(full_t *detector) {{"
            assert start in text
            text = text.replace(start, f"{start}\nif (mutation == {number}) {{ {statements} }}")
        return f"extern int mutation;\n{text}"

    unspoiled, *spoiled = statuses(either_bundle, tmp_path, "full.c", spoil, len(spoilers))
    assert unspoiled == "fine"
    missed = [what for what, status in zip(spoilers, spoiled, strict=True) if status != "result"]
    assert missed == []


def test_it_takes_every_alarm_from_its_onset_through_its_levels_to_its_end(either_bundle):
    detector = Bundle.open(either_bundle).detector()
    results = np.concatenate(SelfTestRun(detector).results)
    for name, port in detector.ports.items():
        if port.dtype.names:
            assert set(results[name]["state"][:, 0]) == set(EventState), name
    last = detector.stages[-1].outputs[0]
    assert set(results[last]["level"].ravel()) == {0, 1, 2}


def flipped(pattern):
    return lambda text: re.sub(pattern, lambda m: f"{m[1]}{int(m[2]) ^ 1}", text, count=1)


@pytest.mark.parametrize(
    ("file", "change", "status"),
    [
        ("full.c", flipped(r"(filter_coefficients\[\d+\] = \{\s*)(-?\d+)"), "constants"),
        ("full_filter.c", flipped(r"(#define STATE_BITS )(13)"), "result"),
        # As if the compiler had put the threshold into the code, and a bit of that had flipped.
        ("full.c", lambda text: text.replace("> *level;", "> (*level ^ 1);", 1), "result"),
    ],
    ids=["in a constant", "in the code", "in the threshold that runs"],
)
def test_it_catches_one_flipped_bit(full_bundle, tmp_path, file, change, status):
    assert statuses(full_bundle, tmp_path, file, change) == [status]
