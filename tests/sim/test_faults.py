"""A fault or a hang in a bundle's C is an error that names the function."""

import numpy as np
import pytest

from implantc.core import CheckError
from implantc.export._bundle import Bundle
from implantc.pipeline._commands import Push
from implantc.sim._engines import bundles, open_session, run_network
from support.bundles import with_code
from support.tools import need_program

ENGINES = ["host", "sim", "qemu"]
FUNCTION = "dense_net_invoke"
RECURSE = (
    "volatile int again = 1; void (*volatile self)(dense_net_t *) = dense_net_invoke;"
    "if (again) { self(net); } again = 0;"
)


@pytest.fixture
def run_with(dense, tmp_path, monkeypatch):
    """Runs the network with some statements added to its start."""
    monkeypatch.setattr(bundles, "LEAST_PATIENCE", 5_000_000)

    def run(statements, engine, target="nrf52840"):
        if engine == "qemu":
            need_program("qemu-system-arm")
        bundle, inputs = dense
        edited = Bundle.open(with_code(bundle.path, tmp_path, FUNCTION, statements))
        return run_network(edited, inputs, engine=engine, target=target)

    return run


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("statements", "complaint"),
    [
        ("for (volatile unsigned i = 1; i; i |= 1) {}", f"hung in {FUNCTION}"),
        ("*(volatile int *)16 = 1;", f"stray access in {FUNCTION}.*0x00000010"),
        (
            "static const int constant = 1; int *volatile place = (int *)&constant; *place = 2;",
            f"stray access in {FUNCTION}",
        ),
        ("__builtin_trap();", f"instruction that it can't run in {FUNCTION}"),
    ],
    ids=["hang", "null", "constant", "trap"],
)
def test_a_fault_names_its_function(run_with, engine, statements, complaint):
    with pytest.raises(CheckError, match=f"firmware, on .*{complaint}"):
        run_with(statements, engine)


@pytest.mark.parametrize("engine", ENGINES)
def test_endless_recursion_overruns_the_stack(run_with, engine):
    # In QEMU, the core has no stack left on which to say where it was.
    where = "" if engine == "qemu" else f" in {FUNCTION}"
    with pytest.raises(CheckError, match=f"overran its stack{where}"):
        run_with(RECURSE, engine)


@pytest.mark.parametrize("statements", ["for (;;) {}", '__asm__ volatile("wfi");'])
def test_waiting_for_ever_is_a_hang_at_once(run_with, statements):
    with pytest.raises(CheckError, match=f"hung in {FUNCTION}: it waits for ever"):
        run_with(statements, "sim")


def test_a_jump_to_nowhere_names_the_function_that_made_it(run_with):
    with pytest.raises(CheckError, match=f"in {FUNCTION}: it jumped to 0x00000100"):
        run_with("void (*volatile lost)(void) = (void (*)(void))0x101; lost();", "sim")


def test_a_fault_in_a_helper_names_its_caller(run_with):
    with pytest.raises(CheckError, match=rf"in memset \(called from {FUNCTION}\)"):
        run_with("volatile size_t size = 9000; memset(net, 0, size);", "sim")


def test_an_exit_on_the_host_does_not_end_the_command(run_with):
    with pytest.raises(CheckError, match="crashed: its process ended with status 3"):
        run_with("extern void exit(int); exit(3);", "host")


@pytest.mark.parametrize(
    ("ending", "complaint"),
    [
        ("__builtin_trap();", "instruction that it can't run"),
        # Like the kill that closes a session, `_exit` leaves no time to flush anything.
        ("extern void _exit(int); _exit(3);", "ended with status 3, after printing 'first'"),
    ],
    ids=["trap", "no-flush"],
)
def test_all_that_was_printed_is_shown_however_the_host_ends(run_with, caplog, ending, complaint):
    printing = r'extern int printf(const char *, ...); printf("first\nunfinished %d", 2);'
    with caplog.at_level("INFO", "implantc"), pytest.raises(CheckError, match=complaint):
        run_with(printing + ending, "host")
    assert "first\nunfinished 2" in caplog.text


BIG_FRAME = "volatile char frame[50000]; volatile int last = 49999; frame[last] = 1;"
UNALIGNED = "volatile int odd = 1; (void)*(volatile int32_t *)((char *)net + odd);"


@pytest.mark.parametrize(
    ("statements", "engine", "complaint"),
    [
        (BIG_FRAME, "sim", f"overran its stack in {FUNCTION}: the chip's RAM leaves 40,"),
        (UNALIGNED, "sim", f"unaligned access in {FUNCTION}"),
        (UNALIGNED, "qemu", f"unaligned access in {FUNCTION}"),
    ],
    ids=["stack", "unaligned", "unaligned-qemu"],
)
@pytest.mark.parametrize("target", ["stm32u073", "nrf52840"])
def test_the_smallest_chip_refuses_what_an_m4_allows(
    dense, run_with, statements, engine, complaint, target
):
    if target == "stm32u073":
        with pytest.raises(CheckError, match=complaint):
            run_with(statements, engine, target)
    else:
        expected = run_network(*dense, engine="reference")
        np.testing.assert_array_equal(run_with(statements, engine, target), expected)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("result", ["NULL", "&detector->result"])
def test_a_detector_that_never_catches_up_has_hung(tiny, tmp_path, engine, result):
    if engine == "qemu":
        need_program("qemu-system-arm")
    edited = Bundle.open(with_code(tiny, tmp_path, "tiny_process", f"return {result};"))
    with (
        pytest.raises(CheckError, match="never catches up"),
        open_session(edited, engine) as session,
    ):
        session.send([Push(np.zeros((5000, 2), np.int16))])


def test_a_fault_is_exit_status_1_and_c_that_does_not_compile_is_2(cli, dense, tmp_path):
    bundle, (examples,) = dense
    np.save(tmp_path / "x.npy", examples)
    for status, code, words in [(1, "__builtin_trap();", FUNCTION), (2, "oops", "dense_net.c:")]:
        edited = with_code(bundle.path, tmp_path / str(status), FUNCTION, code)
        outcome = cli("run", edited, tmp_path / "x.npy", "-o", tmp_path / "y.npy")
        assert (outcome.status, outcome.err.count("\n")) == (status, 1)
        assert words in outcome.err
    assert not (tmp_path / "y.npy").exists()
