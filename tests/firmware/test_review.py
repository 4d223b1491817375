"""What a reviewer of the firmware would check."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import ziglang

from implantc.core._firmware import FIRMWARE, library_paths
from implantc.export import export
from implantc.export._bundle import Bundle, default_name
from implantc.pipeline._commands import Push
from implantc.pipeline._events import EventState
from implantc.pipeline._playback import stream_for
from implantc.pipeline._session import NumpySession
from implantc.recordings import find_recordings
from support.detectors import PIPELINE, eventful_signal, tiny_bundle
from support.review import (
    CORES,
    SANITISED,
    STRICT,
    build_for_host,
    cross_compiler,
    read_objects,
    run,
    sources_of,
)
from support.tools import need_program, real_data

# Copying, filling, and the compiler's own integer division, multiplication, shifts and switches.
ALLOWED = re.compile(
    r"memcpy|memset|__aeabi_(mem(cpy|set|clr)[48]?|u?[il]div(mod)?|lmul|llsl|llsr|lasr)"
    r"|__(clz|ctz|popcount)[sd]i2|__gnu_thumb1_case_\w+|__aeabi_unwind_cpp_pr[01]"
)


@pytest.mark.parametrize("core", CORES)
@pytest.mark.parametrize("toolchain", ["gcc", "clang"])
def test_no_warning_float_heap_or_mutable_global(either_bundle, tmp_path, toolchain, core):
    include = f"-I{either_bundle / 'firmware/include'}"
    compiler = cross_compiler(toolchain, core)
    run(*compiler, *STRICT, "-O2", include, "-c", *sources_of(either_bundle), cwd=tmp_path)
    needed, defined, writable = read_objects(sorted(tmp_path.glob("*.o")))
    assert [name for name in needed if not ALLOWED.fullmatch(name)] == []
    assert "full_process" in defined
    assert [name for name in defined if not name.startswith("full_")] == []
    assert writable == []


def test_the_library_has_every_file_under_a_name_of_its_own():
    """A bundle is flat, so a second file of one name would hide the first."""
    files = {file for file in FIRMWARE.rglob("*.[ch]") if FIRMWARE / "boards" not in file.parents}
    assert set(library_paths().values()) == files


def test_every_header_compiles_as_cpp(full_bundle):
    need_program("c++")
    headers = [path for path in library_paths().values() if path.suffix == ".h"]
    options = "-std=c++11", "-Wall", "-Wextra", "-Werror", "-fsyntax-only", "-xc++"
    includes = sorted({f"-I{header.parent}" for header in headers})
    run("c++", *options, *includes, full_bundle / "firmware/include/full.h", *headers)


def test_two_bundles_link_into_one_cpp_program(full_bundle, tmp_path):
    need_program("c++")
    other = tiny_bundle(tmp_path)
    (tmp_path / "main.cc").write_text(
        '#include "full.h"\n#include "tiny.h"\n'
        "static full_t one;\nstatic tiny_t two;\n"
        "int main() { return full_self_test(&one) != FULL_OK || tiny_self_test(&two) != TINY_OK; }"
    )
    includes = [f"-I{bundle}/firmware/include" for bundle in (full_bundle, other)]
    run("c++", *includes, "-c", tmp_path / "main.cc", "-o", tmp_path / "main.o")
    run(build_for_host(tmp_path / "both", [full_bundle, other], tmp_path / "main.o"))


@pytest.fixture(scope="module")
def sanitised_example(either_bundle, tmp_path_factory):
    program = tmp_path_factory.mktemp("sanitised") / "example"
    mains = (either_bundle / "firmware/example").glob("*.c")
    return build_for_host(program, [either_bundle], *mains, flags=SANITISED)


def ended_events(bundle, samples):
    results = NumpySession(Bundle.open(bundle).detector()).send([Push(samples)]).results
    fields = [name for name in results.dtype.names if results[name].dtype.names]
    return sum((results[name]["state"] == EventState.ENDED).sum() for name in fields)


def test_extreme_signals_pass_the_sanitisers(either_bundle, sanitised_example):
    samples = np.concatenate([part for seed in range(3) for part in eventful_signal(seed)])
    printed = run(sanitised_example, input=samples.tobytes()).decode()
    assert printed.count(" ended: ") == ended_events(either_bundle, samples) > 0


def test_real_signal_passes_the_sanitisers(either_bundle, sanitised_example):
    (source,) = find_recordings([real_data("siena", "PN03-2_ictal.edf")])
    stream = stream_for(Bundle.open(either_bundle).detector(), source.open())
    samples = np.concatenate([chunk.samples for chunk in stream])
    printed = run(sanitised_example, input=samples.tobytes()).decode()
    assert printed.count(" ended: ") == ended_events(either_bundle, samples)


def plain_driver(toolchain):
    """`zig cc` drops or refuses some options that a user's clang takes."""
    if toolchain == "gcc":
        return cross_compiler("gcc", "cortex-m4")
    headers = Path(ziglang.__file__).parent / "lib/include"
    clang = [sys.executable, "-m", "ziglang", "clang", "--target=thumbv7em-none-eabi"]
    return [*clang, "-mcpu=cortex-m4", "-ffreestanding", "-isystem", headers]


@pytest.mark.parametrize("toolchain", ["gcc", "clang"])
def test_no_option_adds_code_to_a_kernel_that_is_all_assembly(full_bundle, tmp_path, toolchain):
    options = "-O2", "-fstack-protector-all", "-finstrument-functions", "-S", "-o", "-"
    include, source = f"-I{full_bundle / 'firmware/include'}", "firmware/src/full_filter.c"
    text = run(*plain_driver(toolchain), *options, include, full_bundle / source).decode()
    body = re.search(r"^run_section_in_fours:.*?\.size", text, re.M | re.S)[0]
    for added in ("__cyg_profile", "__stack_chk"):
        assert added in text
        assert added not in body


@pytest.mark.parametrize("level", ["-O0", "-O2"])
@pytest.mark.parametrize("toolchain", ["gcc", "clang"])
def test_a_build_that_reserves_r9_stops_unless_it_is_plain_c(full_bundle, toolchain, level):
    compiler = (
        *plain_driver(toolchain),
        level,
        f"-I{full_bundle / 'firmware/include'}",
    )
    probe = *compiler, "-S", "-o", "-", full_bundle / "firmware/src/full_compiler.c"
    run(*probe)
    run(*probe, "-ffixed-r9", "-DFULL_PLAIN_C")
    stopped = subprocess.run([*probe, "-ffixed-r9"], capture_output=True, text=True)
    assert stopped.returncode != 0
    assert "PLAIN_C" in stopped.stderr


def test_position_independent_code_falls_back_to_plain_c(full_bundle):
    options = "-fPIC", "-msingle-pic-base", "-mpic-register=r9", "-O2", "-S", "-o", "-"
    include, source = f"-I{full_bundle / 'firmware/include'}", "firmware/src/full_filter.c"
    text = run(*cross_compiler("gcc", "cortex-m4"), *options, include, full_bundle / source)
    assert b"run_section_in_fours" not in text


def test_a_label_cannot_break_out_of_the_c(tmp_path):
    label = r"*/ #error out \\ ??/ \"); %n \n#error line /*"
    bundle = tiny_bundle(tmp_path, pipeline=PIPELINE.replace('"pges"', f'"{label}"'))
    mains = (bundle / "firmware/example").glob("*.c")
    run(build_for_host(tmp_path / "example", [bundle], *mains), input=b"")


@pytest.mark.parametrize("name", ["Alarm", "stage"])
def test_the_command_in_the_example_builds_it(full_bundle, tmp_path, name):
    need_program("cc")
    export(full_bundle, tmp_path / "bundle", name=name)
    firmware = tmp_path / "bundle/firmware"
    (command,) = re.findall(r"cc -I.*", (firmware / "example/main.c").read_text())
    run("sh", "-c", command, cwd=firmware)
    assert run(firmware / "a.out", input=b"") == b"0 overruns\n"


def test_no_name_that_export_takes_turns_a_library_name_into_another():
    """With `--name whole`, `icc_magnitude` would become a static function's `whole_magnitude`."""
    text = "".join(file.read_text() for file in library_paths().values())
    code = re.sub(r"/\*.*?\*/|#include \S+", "", text, flags=re.DOTALL)
    words = set(re.findall(r"\b[A-Za-z]\w*", code))
    endings = {word[3:] for word in words if word.startswith(("icc_", "ICC_"))}
    clashes = {
        word.removesuffix(ending): word
        for word in words
        for ending in endings
        if word.endswith(ending) and not word.lower().startswith("icc_")
    }
    assert [word for name, word in clashes.items() if default_name(name) == name.lower()] == []
