"""The board engine, end to end over the emulated UART of a board in QEMU.

.ci/check_projects runs this file.
"""

import contextlib
import itertools
import random

import numpy as np
import pytest

from implantc.core import InputError
from implantc.export._bundle import Bundle
from implantc.pipeline import _commands as say
from implantc.pipeline._session import NumpySession
from implantc.sim import replay
from implantc.sim._board import line
from implantc.sim._board.frames import MOST_PAYLOAD, Decoder, Frame
from implantc.sim._engines import board as engine
from implantc.sim._engines import open_session
from implantc.sim._engines.bundles import Firmware
from implantc.sim._harness.protocol import Request
from implantc.sim._projects.harness import harness
from implantc.sim._targets import load_target
from support.bundles import with_code
from support.detectors import background, to_counts, write_recording
from support.serial_board import TICKS_AN_INSTRUCTION, SerialBoard, build_harness
from support.tools import need_module

ENGINES = ["reference", "board"]
FAST = 3_000_000  # baud; a pseudo-terminal has no speed, so this only shortens the waits


@pytest.fixture(scope="module")
def image(stored, tmp_path_factory):
    project = tmp_path_factory.mktemp("harness")
    harness(stored, project)
    return build_harness(project)


@pytest.fixture
def board(image):
    with contextlib.closing(SerialBoard(image)) as running:
        yield running


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(engine, "LEAST_PATIENCE_S", 3)
    monkeypatch.setattr(engine, "_CYCLES_AN_INSTRUCTION", 0)


@pytest.fixture
def recordings(tmp_path):
    events = [(3, 3, "PGES")]
    return [write_recording(tmp_path / f"{n}.edf", background(6, seed=n), events) for n in range(3)]


def after(count, action):
    """A cable that does something once, when this many bytes have passed."""
    passed = 0

    def carry(passing):
        nonlocal passed
        if passed < count <= passed + len(passing):
            action()
        passed += len(passing)
        return passing

    return carry


def damaging(seed, one_in):
    """A cable that drops, changes and adds bytes."""
    chance = random.Random(seed)

    def spoiled(byte):
        if chance.randrange(one_in):
            return bytes([byte])
        return chance.choice([b"", bytes([byte ^ 1 << chance.randrange(8)]), bytes([byte, 0xC0])])

    return lambda passing: b"".join(map(spoiled, passing))


def test_replay_puts_the_boards_count_beside_the_estimate(stored, board, recordings, cli, tmp_path):
    options = ["--engines", "reference,sim,board", "--toolchain", "gcc", "--enroll", 1]
    outcome = cli("replay", stored, *recordings, *options, "--port", board.port, "--json")
    assert outcome.status == 0, outcome.err
    result = outcome.json
    assert result["parity"]["board"]["windows"] == result["board"]["windows"] == 18
    assert result["board"]["estimate_of_same_windows"]
    instructions = result["board"]["cycles"] / TICKS_AN_INSTRUCTION
    assert instructions == pytest.approx(result["cost"]["instructions"], rel=0.02)

    options = ["--engines", "reference,board", "--port", board.port, "-o", tmp_path / "report"]
    printed = cli("replay", stored, recordings[0], *options).out
    assert "measured" in printed and "simulated background EEG" in printed
    assert "Cycles on the board" in (tmp_path / "report/report.html").read_text()


def test_a_bridged_gap_gives_its_windows(bridging, tmp_path):
    harness(bridging, tmp_path)
    bundle, samples = Bundle.open(bridging), to_counts(background(4.9))
    commands = [say.Push(samples), say.Skip(100), say.Push(samples), say.Skip(999)]
    reference = NumpySession(bundle.detector())
    with (
        contextlib.closing(SerialBoard(build_harness(tmp_path))) as board,
        open_session(bundle, "board", port=line.Port(board.port)) as session,
    ):
        for command, windows in zip(commands, [0, 1, 2, 0], strict=True):
            got, expected = (each.send([command]).results for each in (session, reference))
            assert len(got) == windows
            assert np.array_equal(got, expected)


def test_dropped_and_corrupted_bytes_change_no_bit(stored, board, recordings):
    board.to_board, board.from_board = damaging(1, 1000), damaging(2, 2000)
    result = replay(stored, recordings[:1], engines=ENGINES, port=board.port, baud=FAST, enroll=1)
    assert result["failures"] == []
    assert result["parity"]["board"]["windows"] == 6
    assert result["board"]["retries"] >= 3


def test_a_reset_fails_that_recording_alone(stored, board, recordings):
    board.to_board = after(3000, lambda: (board.switch_off(), board.switch_on()))
    result = replay(stored, recordings, engines=ENGINES, port=board.port, baud=FAST)
    (failure,) = result["failures"]
    assert failure.startswith("0.edf") and "the board was reset" in failure
    assert result["parity"]["board"]["windows"] == 12


def test_a_board_that_goes_silent_ends_the_replay(stored, board, recordings, cli, impatient):
    board.to_board = after(8000, board.switch_off)
    options = ["--engines", "reference,board", "--port", board.port, "--baud", FAST, "--json"]
    outcome = cli("replay", stored, *recordings, *options)
    errors = [each["error"] for each in outcome.json["recordings"]]
    assert outcome.status == 1
    assert errors[0] is None
    assert "went silent" in errors[1] and "no longer answers" in errors[2]


def test_a_session_that_was_abandoned_leaves_nothing_to_the_next(stored, board, recordings):
    program = Firmware(Bundle.open(stored), load_target("nrf52840"), "clang", whole=True).program
    interrupted = line.SerialLine(line.Port(board.port), program, patience_s=5)
    frames = to_counts(background(3))
    push = Request.INIT.encode() + Request.PUSH.encode(len(frames), frames.tobytes())
    list(itertools.islice(interrupted.carry(push), 4))
    interrupted.close()
    assert replay(stored, recordings[:1], engines=ENGINES, port=board.port)["failures"] == []


def test_the_handshake_refuses_any_other_c(stored, board, recordings, tmp_path):
    name = Bundle.open(stored).name
    edited = with_code(stored, tmp_path, f"{name}_init", "/* only a comment */")
    with pytest.raises(InputError, match=f"runs a bundle called '{name}', whose C differs"):
        replay(edited, recordings, engines=ENGINES, port=board.port)


@pytest.mark.parametrize(
    ("heard", "words"),
    [(lambda passing: b"", "Nothing answers"), (bytes.swapcase, "none is an answer")],
    ids=["silence", "noise"],
)
def test_a_port_with_no_harness_is_bad_input(stored, board, recordings, monkeypatch, heard, words):
    monkeypatch.setattr(line, "HANDSHAKE_S", 2)
    board.from_board = heard
    with pytest.raises(InputError, match=words):
        replay(stored, recordings, engines=ENGINES, port=board.port, baud=FAST)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"engines": ENGINES, "port": None}, "give --port"),
        ({"engines": ["reference", "host"]}, "add board"),
        ({"jobs": 2}, "one recording at a time"),
        ({"baud": 0}, "baud"),
        ({"engines": ENGINES}, "Can't open the port"),
    ],
)
def test_wrong_options_are_refused(stored, recordings, tmp_path, options, words):
    need_module("serial")
    with pytest.raises(InputError, match=words):
        replay(stored, recordings, **{"port": str(tmp_path / "absent"), **options})


def test_writing_the_project_again_keeps_the_users_files(stored, bridging, tmp_path):
    harness(stored, tmp_path)
    for name in ("board.c", "main.c"):
        (tmp_path / name).write_text("mine")
    assert harness(bridging, tmp_path)["kept"] == ["CMakeLists.txt", "board.c"]
    assert [(tmp_path / name).read_text() for name in ("board.c", "main.c")] == ["mine"] * 2
    assert {file.name[:4] for file in tmp_path.glob("bundle/*/*")} == {"tiny"}


def test_frames_survive_any_cutting_and_no_damaged_one_passes():
    chance = random.Random(0)
    for _ in range(300):
        payload = bytes(chance.choices(b"\xc0\xdb\xdc\xdd\x00a", k=chance.randint(0, MOST_PAYLOAD)))
        frame = Frame(chance.getrandbits(32), chance.getrandbits(16), 2, payload)
        sent = damaging(chance.random(), 200)(frame.encode()) + frame.encode()
        cut, decoder = chance.randrange(len(sent)), Decoder()
        found = decoder.feed(sent[:cut]) + decoder.feed(sent[cut:])
        assert found[-1] == frame
        assert set(found) <= {frame, None}
