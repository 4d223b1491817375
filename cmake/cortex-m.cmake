# A toolchain file for arm-none-eabi-gcc. Its text is under firmware/, which the package installs.
include(${CMAKE_CURRENT_LIST_DIR}/../firmware/boards/cmake/cortex-m.cmake)
