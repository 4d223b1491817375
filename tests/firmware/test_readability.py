"""The C of a detector reads as if a person had written it."""

import re
from pathlib import Path

import pytest

from implantc.export import export
from implantc.export._bundle import Bundle
from implantc.export._bundle.line_breaks import with_short_lines
from implantc.pipeline._stages import stage_kinds
from support.detectors import EVERY_STAGE, PIPELINE, tiny_bundle, with_upkeep
from support.few_shot import SLEEPING, enrolling_bundle
from support.reusing import SPECTROGRAM, reusing_bundle, small_cnn

# Each kind of noise, with a line that has it.
NOISE = {
    "an address in brackets": (r"(?<![\w)])\(&[^(),]*\)", "(&detector->state.arm)->marked = 1;"),
    "an address that is undone": (r"\*&|&\*", "*&level = 0;"),
    "a name in brackets": (r"[=,(&|] ?\(\w+(->|\.)[\w.>-]+\)(?! \?)", "x = (state->seen);"),
    "a loop of one turn": (r"= 0; \w+ < 1u?;", "for (int run = 0; run < 1; run++) {"),
    "a term that does nothing": (r" [*/] 1u?\b|[+-] 0u?\b|[\[(]0 [+*]", "out[run * 1 + i] = 0;"),
    "a flag that never changes": (r"const bool \w+ = (true|false);", "const bool usable = true;"),
    "a setting by its number": (r"settings\[\d", "live.limit = detector->settings[6];"),
    "a long way to a stage's memory": (
        r"(?<!= &)detector->(state|scratch)\.(?!window)\w+\.",
        "detector->state.prototypes.has_latest = true;",
    ),
    "a needless cast": (
        r"\(void\)mem|\*\)\w+_at\(",
        "y = (const int8_t *)icc_net_output_at(n, 0);",
    ),
    "a long line": (r"^.{101}", "x" * 101),
}
PASSING = PIPELINE.split("[[stage]]")[0].replace("seconds = 5", "seconds = 3") + "".join(
    f'[[stage]]\nkind = "{kind}"\n' for kind in ("zscore", "scale", "network")
)
ONE_CHANNEL = EVERY_STAGE.replace('["Fp2-F8", "T8-F8"]', '["Fp2-F8"]')


@pytest.fixture(scope="module")
def bundles(tmp_path_factory, worn_bundle):
    new = tmp_path_factory.mktemp
    return [
        tiny_bundle(new("every"), name="a_long_name", pipeline=with_upkeep(EVERY_STAGE)),
        worn_bundle,
        tiny_bundle(new("one"), pipeline=ONE_CHANNEL),
        tiny_bundle(new("passing"), pipeline=PASSING, widths=(621, 1), optimize="memory"),
        enrolling_bundle(new("sleeping"), SLEEPING),
        reusing_bundle(new("scaled"), small_cnn()),
        reusing_bundle(new("spectrogram"), small_cnn((1, 6, 29)), front=SPECTROGRAM),
    ]


def source_of(bundle):
    return (bundle / f"firmware/src/{bundle.name}.c").read_text()


def test_the_bundles_have_every_kind_of_stage(bundles):
    detectors = [Bundle.open(bundle).detector() for bundle in bundles]
    kinds = {stage.kind for detector in detectors for stage in detector.pipeline.stage}
    assert kinds == set(stage_kinds())
    assert any(detector.passing for detector in detectors)


@pytest.mark.parametrize("kind", NOISE)
def test_there_is_no_noise(bundles, kind):
    pattern, example = NOISE[kind]
    assert re.search(pattern, example)
    lines = [line for bundle in bundles for line in source_of(bundle).splitlines()]
    assert [line for line in lines if re.search(pattern, line)] == []


def test_each_stage_stands_in_its_turn_under_a_comment_with_its_shapes(bundles):
    for bundle in bundles:
        detector = Bundle.open(bundle).detector()
        function = rf"static \w+ \w+ {bundle.name}_stage_(\w+)\(\w+ \*detector\) \{{"
        found = re.findall(rf"^(/\* [A-Z](?:.*\n \*)*.*\*/)\n{function}", source_of(bundle), re.M)
        assert [name for _, name in found] == detector.stage_names
        for stage, (comment, _) in zip(detector.stages, found[1:], strict=True):
            for name in (*stage.inputs, *stage.outputs):
                shape = detector.all_ports[name].shape
                sizes = "".join(f"[{size}]" for size in shape) if max(shape) > 1 else ""
                assert re.search(rf" {name}{re.escape(sizes)}[,\s]", comment)


def test_the_manual_shows_the_c_as_it_is_written(tmp_path):
    page = (Path(__file__).parents[2] / "docs/firmware.md").read_text(encoding="utf-8")
    excerpt = re.search(r"## Reading the C.*?```c\n(.*?)```", page, re.DOTALL)[1]
    export("subq-pges", tmp_path / "alarm", name="alarm")
    assert excerpt in source_of(tmp_path / "alarm")


def test_a_long_call_is_broken_between_its_outermost_arguments():
    first, second = "a" * 50, f"inner({'b' * 20}, {'c' * 20})"
    broken = with_short_lines(f"    call({first}, {second}); /* why */")
    assert broken == f"    /* why */\n    call({first},\n         {second});"


@pytest.mark.parametrize("name", ["b", "b" * 40, "_".join(["b" * 40] * 9)])
def test_breaking_lines_changes_only_white_space(bundles, name):
    def code(text):
        return re.sub(r"/\*.*?\*/|\s", "", text, flags=re.DOTALL)

    source = source_of(bundles[1]).replace("full_", f"{name}_")
    assert code(with_short_lines(source)) == code(source)
