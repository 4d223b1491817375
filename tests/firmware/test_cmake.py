"""CMake builds a bundle, and the library with its C tests."""

from pathlib import Path

import pytest

from implantc.core._firmware import library_paths
from support.review import run
from support.tools import need_program

ROOT = Path(__file__).parents[2]


def build(source, folder, *options):
    need_program("cmake")
    run("cmake", "-S", source, "-B", folder, *options)
    run("cmake", "--build", folder)


@pytest.mark.parametrize(("language", "main"), [("C", "main.c"), ("CXX", "main.cc")])
def test_an_outside_project_builds_a_bundle(full_bundle, tmp_path, language, main):
    need_program("c++" if language == "CXX" else "cc")
    (tmp_path / main).write_text(
        '#include "full.h"\nstatic full_t detector;\n'
        "int main(void) { return full_self_test(&detector) != FULL_OK; }\n"
    )
    (tmp_path / "CMakeLists.txt").write_text(
        f"cmake_minimum_required(VERSION 3.16)\nproject(outside {language})\n"
        f"add_subdirectory({full_bundle / 'firmware'} full)\n"
        f"add_executable(outside {main})\ntarget_link_libraries(outside PRIVATE full::full)\n"
    )
    build(tmp_path, tmp_path / "build")
    run(tmp_path / "build/outside")


def test_the_library_passes_its_c_tests_under_ctest(tmp_path):
    build(ROOT, tmp_path)
    assert b"100% tests passed" in run("ctest", "--test-dir", tmp_path, "--no-tests=error")


def test_the_library_builds_with_the_toolchain_file(tmp_path):
    need_program("arm-none-eabi-gcc")
    build(ROOT, tmp_path, "--toolchain", ROOT / "cmake/cortex-m.cmake")
    assert b"armv7e-m" in run("arm-none-eabi-objdump", "-f", tmp_path / "libicc.a")
    members = run("arm-none-eabi-ar", "t", tmp_path / "libicc.a").decode().split()
    sources = [path.stem for path in library_paths().values() if path.suffix == ".c"]
    assert sorted(member.partition(".")[0] for member in members) == sorted(sources)
