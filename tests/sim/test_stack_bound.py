"""The bound on the stack is above every run, and not far above."""

import re

import pytest

from implantc.core._toolchain import build_image
from implantc.export._bundle import Bundle
from implantc.sim import profile
from implantc.sim._cost.stack import CallGraph, UnboundedError
from implantc.sim._elf import built_image
from implantc.sim._engines.bundles import Firmware
from implantc.sim._targets import load_target
from support.bundles import with_code
from support.review import run
from support.tools import need_program

BUILDS = [
    ("stm32u073", "clang"),
    ("nrf52840", "clang"),
    ("nrf52840", "gcc"),
    ("apollo510", "clang"),
]


def graph_of(source, core="m4", toolchain="clang"):
    if toolchain == "gcc":
        need_program("arm-none-eabi-gcc")
    script = "ENTRY(top) SECTIONS { .text 0x08000000 : { *(.text*) } .rodata : { *(.rodata*) } }"
    return CallGraph(built_image(build_image({"a.c": source}, core, script, toolchain=toolchain)))


def in_assembly(name, code):
    return f'__attribute__((naked, used)) void {name}(void) {{ __asm__("{code}"); }}\n'


@pytest.mark.parametrize(("target", "toolchain"), BUILDS)
def test_it_is_above_the_deepest_run_and_within_twice_that(tiny, target, toolchain):
    if toolchain == "gcc":
        need_program("arm-none-eabi-gcc")
    if target == "apollo510":
        need_program("qemu-system-arm")
    figures = profile(tiny, target=target, toolchain=toolchain)
    assert figures["stack_bytes"] <= figures["stack_bound_bytes"] <= 2 * figures["stack_bytes"]
    bounds = {row["name"]: row for row in figures["stack_bounds"]}
    assert any(name.startswith("tiny_stage_") for name in bounds["tiny_self_test"]["through"])
    assert 0 < bounds["tiny_push"]["bytes"] < bounds["tiny_process"]["bytes"]
    assert "tiny_silent_frames" in bounds


def test_a_stored_bundle_has_one_too(stored):
    figures = profile(stored)
    assert figures["stack_bytes"] <= figures["stack_bound_bytes"] <= 2 * figures["stack_bytes"]


def test_it_covers_a_path_that_no_run_takes(dense, tmp_path):
    rare = "static volatile int never; void rare(int); if (never) { rare(never); }"
    edited = with_code(dense[0].path, tmp_path, "dense_net_invoke", rare)
    (edited / "firmware/src/rare.c").write_text(
        "void rare(int i) { volatile char big[3000]; big[i] = 1; }"
    )
    figures = profile(edited)
    assert figures["stack_bytes"] < 3000 <= figures["stack_bound_bytes"]


def test_it_counts_assembly_tail_calls_and_no_data():
    # As an instruction, the data would take 508 bytes.
    top = "push {r4, lr}; ittt eq; subeq sp, #16; addeq sp, #16; bleq inner; pop {r4, pc}"
    top += "; .short 0xb0ff"
    inner = "strd r4, r5, [sp, #-8]!; subw sp, sp, #1000; addw sp, sp, #1008; b.w leaf"
    leaf = "push.w {r4-r11}; vpush {d8-d9}; vpop {d8-d9}; pop.w {r4-r11}; bx lr"
    source = in_assembly("top", top) + in_assembly("inner", inner) + in_assembly("leaf", leaf)
    bound = graph_of(source, "m55").bound("top")
    assert (bound.bytes, bound.functions) == (24 + 1008 + 48, ("top", "inner", "leaf"))


@pytest.mark.parametrize("toolchain", ["clang", "gcc"])
@pytest.mark.parametrize("core", ["m0plus", "m4"])
def test_it_follows_a_pointer_to_a_large_frame(core, toolchain):
    source = """
    static int deep(int i) { volatile char a[5000]; a[i] = 1; return a[0]; }
    static int wide(int i) { volatile char a[2048]; a[i] = 1; return a[0]; }
    int top(int i) { int (*volatile f)(int) = i ? deep : wide; return f(i) + 1; }
    """
    assert 5000 < graph_of(source, core, toolchain).bound("top").bytes < 5100


@pytest.mark.parametrize("core", ["m0plus", "m4"])
@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("int top(int n) { return n < 2 ? n : top(n - 1) * top(n - 2) + 1; }", "call itself"),
        ("int top(int n) { volatile char a[n]; a[1] = 1; return a[0]; }", "stack pointer"),
    ],
    ids=["recursion", "an array of variable length"],
)
def test_code_that_has_no_bound_is_given_none(core, source, reason):
    with pytest.raises(UnboundedError, match=reason):
        graph_of(source, core).bound("top")


def test_profile_says_why_there_is_no_bound(dense, cli, tmp_path):
    code = "volatile int n = 8; volatile char some[n]; some[1] = 1;"
    outcome = cli("profile", with_code(dense[0].path, tmp_path, "dense_net_init", code), "--json")
    assert outcome.json["stack_bound_bytes"] is None
    assert "dense_net_init sets the stack pointer" in outcome.err


def test_no_frame_is_smaller_than_gcc_says(tiny, tmp_path):
    need_program("arm-none-eabi-gcc")
    firmware = Firmware(Bundle.open(tiny), load_target("nrf52840"), "gcc", whole=True)
    sources = [tiny / f"firmware/src/tiny{part}.c" for part in ("", "_spectrum", "_window")]
    flags = ["-mcpu=cortex-m4", "-mthumb", "-std=c99", "-O2", f"-I{tiny}/firmware/include"]
    flags += ["-ffunction-sections", "-fdata-sections"]
    run("arm-none-eabi-gcc", *flags, "-fstack-usage", "-c", *sources, cwd=tmp_path)
    usage = "".join(file.read_text() for file in tmp_path.glob("*.su"))
    frames = {name: int(size) for name, size in re.findall(r":(tiny_\w+)\t(\d+)\tstatic", usage)}
    graph = CallGraph(firmware.image)
    linked = frames.keys() & firmware.image.by_name.keys()
    assert len(linked) > 15
    for name in linked:
        bound = graph.bound(name)
        below = graph.bound(bound.functions[1]).bytes if bound.functions[1:] else 0
        assert bound.bytes - below >= frames[name], name
