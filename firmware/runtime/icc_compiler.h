/* What the firmware asks of the compiler and the core, in one place. */
#ifndef ICC_COMPILER_H
#define ICC_COMPILER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Declared here because a freestanding toolchain need not have <string.h>. */
#if __STDC_HOSTED__ || defined(__cplusplus)
#include <string.h>
#else
void *memcpy(void *destination, const void *source, size_t bytes);
void *memset(void *destination, int value, size_t bytes);
#endif

#if defined(__GNUC__)
#define ICC_ALIGNED(bytes) __attribute__((aligned(bytes)))
#define ICC_INLINE static inline __attribute__((always_inline))
#define ICC_NOINLINE __attribute__((noinline))
#define ICC_SMALL __attribute__((cold)) /* it has little to do, so it is compiled for size */
/* A function whose whole body is assembly, to which no option may add code, and a parameter that
 * only the assembly reads. */
#if defined(__clang__) || __GNUC__ >= 11
#define ICC_NO_CANARY no_stack_protector
#else
#define ICC_NO_CANARY optimize("no-stack-protector")
#endif
#define ICC_NAKED __attribute__((naked, noinline, no_instrument_function, ICC_NO_CANARY))
#define ICC_UNUSED __attribute__((unused))
#else
#define ICC_ALIGNED(bytes)
#define ICC_INLINE static inline
#define ICC_NOINLINE
#define ICC_SMALL
#endif

/* Position-independent data is reached through r9, which the DSP kernels use. */
#if defined(__ARM_RWPI) || defined(__PIC__)
#define ICC_R9_IS_FREE 0
#else
#define ICC_R9_IS_FREE 1
#endif

/* Define ICC_PLAIN_C to build only the portable path of every kernel. */
#if defined(__GNUC__) && !defined(ICC_PLAIN_C) && defined(__ARMEL__) && ICC_R9_IS_FREE &&          \
    defined(__ARM_FEATURE_DSP) && defined(__ARM_FEATURE_UNALIGNED) && __ARM_ARCH_PROFILE == 'M'
#define ICC_DSP 1 /* Cortex-M4, M33 and M55: two 16-bit multiplies in one instruction */
#else
#define ICC_DSP 0
#endif

#if ICC_DSP && defined(__ARM_FEATURE_MVE)
#define ICC_HELIUM 1 /* Cortex-M55: 128-bit vectors */
#else
#define ICC_HELIUM 0
#endif

#if defined(__GNUC__) && !defined(ICC_PLAIN_C) && defined(__ARM_ARCH_6M__)
#define ICC_ARMV6M 1 /* Cortex-M0+: no 64-bit multiply, no divide, no unaligned access */
#else
#define ICC_ARMV6M 0
#endif

/* Goes before a loop of few turns, which clang would unroll at a cost in an M0+'s scarce flash. */
#if ICC_ARMV6M && defined(__clang__)
#define ICC_ROLLED _Pragma("clang loop unroll(disable)")
#else
#define ICC_ROLLED
#endif

#endif
