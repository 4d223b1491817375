# Builds the hand-written firmware library, and on the host its C tests. A bundle has its own file.
#
#     cmake -B build && cmake --build build && ctest --test-dir build
#     cmake -B build-m4 --toolchain cmake/cortex-m.cmake -DCORE=cortex-m4 && cmake --build build-m4
cmake_minimum_required(VERSION 3.21)
project(implantc_firmware C)

set(CMAKE_C_STANDARD 99)
set(CMAKE_C_EXTENSIONS OFF)
add_compile_options(-Wall -Wextra -Wconversion -Wvla -Werror)

add_library(icc STATIC)
foreach(group runtime signal features kernels stages)
    file(GLOB sources CONFIGURE_DEPENDS firmware/${group}/*.c)
    if(NOT sources)
        message(FATAL_ERROR "firmware/${group} holds no C.")
    endif()
    target_sources(icc PRIVATE ${sources})
    target_include_directories(icc PUBLIC firmware/${group})
endforeach()

if(NOT CMAKE_CROSSCOMPILING)
    enable_testing()
    file(GLOB tests CONFIGURE_DEPENDS tests/firmware/c/test_*.c)
    foreach(test ${tests})
        get_filename_component(name ${test} NAME_WE)
        add_executable(${name} ${test})
        target_link_libraries(${name} PRIVATE icc)
        add_test(NAME ${name} COMMAND ${name})
    endforeach()
endif()
