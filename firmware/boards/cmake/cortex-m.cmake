# A toolchain file for arm-none-eabi-gcc.
set(CORE cortex-m4 CACHE STRING "cortex-m0plus, cortex-m4, cortex-m33 or cortex-m55")
set(CMAKE_TRY_COMPILE_PLATFORM_VARIABLES CORE)

set(CMAKE_SYSTEM_NAME Generic)
set(CMAKE_SYSTEM_PROCESSOR arm)
set(CMAKE_C_COMPILER arm-none-eabi-gcc)
# A test program couldn't link without a board's start-up code.
set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)

set(CMAKE_C_FLAGS_INIT "-mcpu=${CORE} -mthumb -O2 -ffunction-sections -fdata-sections")
if(CORE STREQUAL cortex-m55)
    # Helium's registers are the floating-point unit's.
    string(APPEND CMAKE_C_FLAGS_INIT " -mfloat-abi=hard")
endif()
