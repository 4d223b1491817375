#include "icc_lstm.h"

#define GATES ICC_LSTM_GATES
#define CHUNK ICC_LSTM_CHUNK
#define BATCH 32         /* sums that are rescaled together */
#define LONGEST_PART 504 /* so many products of 16 and 8 bits always fit in 32 */

ICC_INLINE int32_t in_chunks(int32_t count) {
    return (count + CHUNK - 1) & -CHUNK;
}

ICC_INLINE int32_t saturate(int32_t value) {
#if ICC_DSP
    __asm__("ssat %0, #16, %1" : "=r"(value) : "r"(value));
    return value;
#else
    return (int16_t)value == value ? value : (value >> 31) ^ INT16_MAX;
#endif
}

/* Where sum_gates wants a value. DSP instructions pair up every other weight. */
ICC_INLINE int32_t place_of(int32_t i) {
    return ICC_DSP && !ICC_HELIUM ? (i & ~3) | (i & 1) << 1 | (i & 2) >> 1 : i;
}

/* sum_gates sets a unit's four sums from `count` values, and may go on to the end of their chunk.
 */
#if ICC_ARMV6M

/* Adds the products of a word of weights and the values in r4 to r7. */
#define FOUR_WEIGHTS(sum, at)                                                                      \
    "ldr r2, [r0, #" #at "]\n"                                                                     \
    "sxtb r3, r2; muls r3, r4, r3; add " #sum ", r3\n"                                             \
    "asrs r3, r2, #24; muls r3, r7, r3; add " #sum ", r3\n"                                        \
    "rev16 r2, r2\n"                                                                               \
    "sxtb r3, r2; muls r3, r5, r3; add " #sum ", r3\n"                                             \
    "asrs r3, r2, #24; muls r3, r6, r3; add " #sum ", r3\n"
#define FOUR_VALUES                                                                                \
    "ldmia r1!, {r5, r7}; sxth r4, r5; asrs r5, r5, #16; sxth r6, r7; asrs r7, r7, #16\n"

/* It takes all eight low registers and five others, which no compiler manages. */
static ICC_NAKED void sum_gates(const int8_t *weights ICC_UNUSED, const int16_t *values ICC_UNUSED,
                                int32_t count ICC_UNUSED, int32_t *sums ICC_UNUSED) {
    /* clang-format off */
    __asm__(".syntax unified\n"
            "push {r4-r7, lr}; mov r4, r8; mov r5, r10; mov r6, r11; push {r3-r6}\n"
            "lsls r2, r2, #1; adds r2, r2, r1; mov lr, r2\n"
            "movs r2, #0; mov r8, r2; mov r10, r2; mov r11, r2; mov r12, r2\n"
            "1:\n"
            FOUR_VALUES
            FOUR_WEIGHTS(r8, 0) FOUR_WEIGHTS(r10, 8) FOUR_WEIGHTS(r11, 16) FOUR_WEIGHTS(r12, 24)
            "cmp r1, lr; bhs 2f\n"
            FOUR_VALUES
            FOUR_WEIGHTS(r8, 4) FOUR_WEIGHTS(r10, 12) FOUR_WEIGHTS(r11, 20) FOUR_WEIGHTS(r12, 28)
            "adds r0, #32; cmp r1, lr; bhs 2f; b 1b\n"
            "2:\n"
            "mov r0, r8; mov r1, r10; mov r2, r11; mov r7, r12\n"
            "pop {r3-r6}; stmia r3!, {r0-r2, r7}\n"
            "mov r8, r4; mov r10, r5; mov r11, r6; pop {r4-r7, pc}\n");
    /* clang-format on */
}

#else

#if ICC_DSP && !ICC_HELIUM
/* Compilers spill when they schedule this. Loads that follow each other take one cycle each. */
#define TWO_ROWS(first, second, at)                                                                \
    "ldr %[p], [%[weights], #" #at "]\n\tldr %[q], [%[weights], #" #at " + 8]\n\t"                 \
    "sxtb16 %[half], %[p]\n\tsmlad %[" #first "], %[half], %[even], %[" #first "]\n\t"             \
    "sxtb16 %[half], %[p], ror #8\n\tsmlad %[" #first "], %[half], %[odd], %[" #first "]\n\t"      \
    "sxtb16 %[half], %[q]\n\tsmlad %[" #second "], %[half], %[even], %[" #second "]\n\t"           \
    "sxtb16 %[half], %[q], ror #8\n\tsmlad %[" #second "], %[half], %[odd], %[" #second "]\n\t"
#define FOUR_VALUES(at) "ldr %[even], [%[x], #" #at "]\n\tldr %[odd], [%[x], #" #at " + 4]\n\t"
#endif

ICC_NOINLINE static void sum_gates(const int8_t *weights, const int16_t *values, int32_t count,
                                   int32_t *sums) {
    int32_t a = 0, b = 0, c = 0, d = 0;
    const int16_t *x = values;
    do {
#if ICC_HELIUM
        const int16x8_t chunk = vldrhq_s16(x);
        a = vmladavaq_s16(a, chunk, vldrbq_s16(weights));
        b = vmladavaq_s16(b, chunk, vldrbq_s16(weights + CHUNK));
        c = vmladavaq_s16(c, chunk, vldrbq_s16(weights + 2 * CHUNK));
        d = vmladavaq_s16(d, chunk, vldrbq_s16(weights + 3 * CHUNK));
#elif ICC_DSP
        int32_t even, odd, p, q, half;
        /* clang-format off */
        __asm__(FOUR_VALUES(0) TWO_ROWS(a, b, 0) TWO_ROWS(c, d, 16)
                FOUR_VALUES(8) TWO_ROWS(a, b, 4) TWO_ROWS(c, d, 20)
                : [a] "+r"(a), [b] "+r"(b), [c] "+r"(c), [d] "+r"(d), [even] "=&r"(even),
                  [odd] "=&r"(odd), [p] "=&r"(p), [q] "=&r"(q), [half] "=&r"(half)
                : [weights] "r"(weights), [x] "r"(x)
                : "memory");
        /* clang-format on */
#else
        ICC_UNROLL
        for (int32_t i = 0; i < CHUNK; ++i) {
            a += x[i] * weights[i];
            b += x[i] * weights[i + CHUNK];
            c += x[i] * weights[i + 2 * CHUNK];
            d += x[i] * weights[i + 3 * CHUNK];
        }
#endif
        x += CHUNK;
        weights += GATES * CHUNK;
    } while (x < values + count);
    sums[0] = a;
    sums[1] = b;
    sums[2] = c;
    sums[3] = d;
}

#endif

/* Their weights are zero, but they must hold something. */
ICC_INLINE void clear_padding(int16_t *values, int32_t count) {
    int16_t *last = values + in_chunks(count) - CHUNK;
    ICC_UNROLL
    for (int32_t i = 0; i < CHUNK; ++i) {
        last[i] = 0;
    }
}

/* Adds one sum of each unit to its gate, rescaled. `end` is the last unit's. */
ICC_NOINLINE static void rescale_gate(const int32_t *sums, const int32_t *end,
                                      const int32_t *factor, int16_t *gates) {
    const int32_t multiplier = factor[0], shift = factor[1];
    for (;; sums += GATES, gates += GATES) {
        *gates = (int16_t)saturate(*gates + saturate(icc_requantise(*sums, multiplier, shift)));
        if (sums == end) {
            break;
        }
    }
}

void icc_lstm_project_int8(const icc_lstm_projection_t *projection, const int8_t *source,
                           int16_t *values, int16_t *gates) {
    const int32_t count = projection->count, rows = GATES * projection->units;
    const int32_t *biases = (const int32_t *)projection->biases;
    const int8_t *weights = projection->weights;
    clear_padding(values, count);
    for (int32_t i = 0; i < count; ++i) {
        values[place_of(i)] = (int16_t)(source[i] - projection->zero_point);
    }
    for (int32_t row = 0; row < rows; row += BATCH) {
        const int32_t batch = rows - row < BATCH ? rows - row : BATCH;
        int32_t sums[BATCH];
        for (int32_t i = 0; i < batch; i += GATES) {
            sum_gates(weights, values, count, sums + i);
            weights += GATES * in_chunks(count);
        }
        if (biases != NULL) {
            ICC_UNROLL
            for (int32_t i = 0; i < batch; ++i) {
                sums[i] += biases[row + i];
                gates[row + i] = 0;
            }
        }
        for (int32_t i = 0; i < GATES; ++i) {
            rescale_gate(sums + i, sums + batch - GATES + i, projection->factors + 2 * i,
                         gates + row + i);
        }
    }
}

void icc_lstm_project_int16(const icc_lstm_projection_t *projection, const int16_t *source,
                            int16_t *values, int16_t *gates) {
    const int32_t count = projection->count;
    const int64_t *biases = (const int64_t *)projection->biases;
    const int8_t *weights = projection->weights;
    clear_padding(values, count);
    for (int32_t i = 0; i < count; ++i) {
        values[place_of(i)] = source[i];
    }
    for (int32_t row = 0; row < GATES * projection->units; row += GATES) {
        int64_t sums[GATES];
        for (int32_t i = 0; i < GATES; ++i) {
            sums[i] = biases ? biases[row + i] : 0;
        }
        for (int32_t start = 0; start < count; start += LONGEST_PART) {
            const int32_t part = count - start < LONGEST_PART ? count - start : LONGEST_PART;
            int32_t parts[GATES];
            sum_gates(weights, values + start, part, parts);
            weights += GATES * in_chunks(part);
            for (int32_t i = 0; i < GATES; ++i) {
                sums[i] += parts[i];
            }
        }
        for (int32_t i = 0; i < GATES; ++i) {
            const int32_t *factor = projection->factors + 2 * i;
            const int32_t value = saturate(icc_requantise_wide(sums[i], factor[0], factor[1]));
            gates[row + i] = (int16_t)(biases ? value : saturate(value + gates[row + i]));
        }
    }
}
