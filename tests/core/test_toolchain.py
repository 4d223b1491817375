import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from implantc.core import InputError, _cache, _toolchain
from implantc.core._cache import cached
from implantc.core._toolchain import build_image, compile_sources

SOURCES = {
    "src/a.c": '#include "a.h"\nint a(void) { return VALUE; }',
    "include/a.h": '#include "value.h"',
    "include/value.h": "#define VALUE 1",
    "include/other.h": "",
}


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("IMPLANTC_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_parallel_runs_build_once_and_never_see_half_a_file(cache):
    builds = []

    def build(path):
        builds.append(path)
        with path.open("w") as file:
            file.write("first half, ")
            file.flush()
            time.sleep(0.05)
            file.write("second half")

    with ThreadPoolExecutor(6) as pool:
        seen = list(pool.map(lambda _: cached(".txt", ["key"], build).read_text(), range(6)))
    assert seen == ["first half, second half"] * 6
    assert len(builds) == 1


def test_a_failed_build_leaves_nothing_behind(cache):
    def fail(path):
        path.write_text("half")
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cached(".txt", ["key"], fail)
    assert list((cache / "builds").iterdir()) == []


def test_inputs_that_join_to_the_same_text_are_different_keys(cache):
    def build(path):
        path.write_text("built")

    assert cached(".txt", ["ab", "c"], build) != cached(".txt", ["a", "bc"], build)


def test_the_entries_used_longest_ago_are_pruned(cache, monkeypatch):
    def entry(key):
        return cached(".txt", [key], lambda path: path.write_text("ten bytes."))

    monkeypatch.setattr(_cache, "MOST_BYTES", 25)
    oldest, older = entry("oldest"), entry("older")
    for days, path in enumerate([cache / "pruned", older, oldest], 1):
        os.utime(path, (time.time() - days * 86_400,) * 2)
    newest = entry("newest")
    assert [path.exists() for path in (oldest, older, newest)] == [False, True, True]


def test_a_cache_that_cannot_be_made_gets_one_sentence(cache):
    cache.write_text("a file is in the way")
    with pytest.raises(InputError, match="set IMPLANTC_CACHE"):
        compile_sources(SOURCES, "m4")


def test_an_object_is_rebuilt_only_when_something_that_it_reads_changes():
    first = compile_sources(SOURCES, "m4")
    assert compile_sources({**SOURCES, "include/other.h": "int other;"}, "m4") == first
    changed = compile_sources({**SOURCES, "include/value.h": "#define VALUE 2"}, "m4")
    assert changed[0].read_bytes() != first[0].read_bytes()
    assert compile_sources(SOURCES, "m33") != first
    assert compile_sources(SOURCES, "m4", flags=["-O0"]) != first


def test_a_header_named_by_a_macro_is_found():
    source = '#define HEADER "value.h"\n#include HEADER\nint a = VALUE;'
    assert compile_sources({**SOURCES, "src/a.c": source}, "m4")[0].stat().st_size > 0


def test_a_compile_error_names_its_file_and_line():
    with pytest.raises(InputError, match=r"^mine doesn't compile: src/a\.c:2:\d+: .*'b'.*it\.$"):
        compile_sources({"src/a.c": "\nint a(void) { return b; }"}, "m4", owner="mine")


def test_a_link_error_names_the_missing_symbol():
    sources = {"a.c": "int absent(void); int a(void) { return absent(); }"}
    with pytest.raises(InputError, match="doesn't link: undefined symbol: absent"):
        build_image(sources, "m4", "ENTRY(a)")


def test_a_missing_compiler_gets_one_sentence(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(
        InputError, match=r"needs arm-none-eabi-gcc, .* apt install gcc-arm-none-eabi"
    ):
        compile_sources(SOURCES, "m4", toolchain="gcc")
    monkeypatch.setattr(_toolchain, "_zig", lambda: None)
    with pytest.raises(InputError, match="pip install ziglang"):
        compile_sources(SOURCES, None)
    with pytest.raises(InputError, match="did you mean 'clang'"):
        compile_sources(SOURCES, None, toolchain="clangg")


@pytest.mark.parametrize("start", ["\ufeff", "/* mine */ "], ids=["byte-order mark", "comment"])
def test_a_header_is_found_whatever_comes_before_its_include(start):
    source = f'{start}#include "value.h"\r\nint a = VALUE;\r\n'
    (built,) = compile_sources({**SOURCES, "src/a.c": source}, "m4")
    assert built.read_bytes().startswith(b"\x7fELF")
