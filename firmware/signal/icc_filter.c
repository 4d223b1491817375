#include "icc_filter.h"

#include "icc_fixed.h"

#define COEFFICIENT_BITS 29
#define FRACTION_MASK ((1u << COEFFICIENT_BITS) - 1u)
/* Rounding noise stays in the bits between these two, so the output has no limit cycle. */
#define STATE_BITS 13
#define OUTPUT_BITS 8
#define OUTPUT_LIMIT ((1 << 24) - 1)

void icc_filter_settle(icc_filter_section_t *sections, const int32_t *coefficients,
                       uint32_t section_count, int32_t level) {
    level *= 1 << STATE_BITS;
    for (uint32_t i = 0; i < section_count; i++) {
        const int32_t gain = coefficients[i * ICC_FILTER_COEFFICIENTS + 5];
        sections[i].x1 = level;
        sections[i].x2 = level;
        level = (int32_t)(((int64_t)level * gain) >> COEFFICIENT_BITS);
        sections[i].y1 = level;
        sections[i].y2 = level;
        sections[i].fraction = 0;
    }
}

/* Direct form I. The dropped fraction is carried into the next sum; without that, poles near
 * 0 Hz would amplify rounding errors thousands of times. */
static ICC_NOINLINE void run_section(icc_filter_section_t *section, const int32_t *coefficients,
                                     int32_t *samples, const int32_t *end) {
    const int32_t b0 = coefficients[0], b1 = coefficients[1], b2 = coefficients[2];
    const int32_t a1 = coefficients[3], a2 = coefficients[4];
    int32_t x1 = section->x1, x2 = section->x2, y1 = section->y1, y2 = section->y2;
    uint32_t fraction = section->fraction;
    while (samples != end) {
        int64_t total = fraction;
        total += icc_multiply_wide(b2, x2);
        total += icc_multiply_wide(b1, x1);
        total += icc_multiply_wide(a2, y2);
        total += icc_multiply_wide(a1, y1);
        x2 = x1;
        x1 = *samples;
        total += icc_multiply_wide(b0, x1);
        y2 = y1;
        y1 = (int32_t)(total >> COEFFICIENT_BITS);
        fraction = (uint32_t)total & FRACTION_MASK;
        *samples++ = y1;
    }
    section->x1 = x1;
    section->x2 = x2;
    section->y1 = y1;
    section->y2 = y2;
    section->fraction = fraction;
}

#if ICC_DSP
/* clang-format off */
/* One sample. The new x and y go over the oldest, so the next sample swaps the registers' roles. */
#define SAMPLE(x1, x2, y1, y2)                                                                     \
    "movs  r0, #0\n"                                                                               \
    "smlal lr, r0, r6, " x2 "\n"                                                                   \
    "ldr   " x2 ", [r2]\n"                                                                         \
    "smlal lr, r0, r5, " x1 "\n"                                                                   \
    "smlal lr, r0, r8, " y2 "\n"                                                                   \
    "smlal lr, r0, r7, " y1 "\n"                                                                   \
    "smlal lr, r0, r4, " x2 "\n"                                                                   \
    "lsr   " y2 ", lr, #29\n"                                                                      \
    "orr   " y2 ", " y2 ", r0, lsl #3\n"                                                           \
    "bic   lr, lr, #0xe0000000\n"                                                                  \
    "str   " y2 ", [r2], #4\n"
#define TWO_SAMPLES SAMPLE("r9", "r10", "r11", "r12") SAMPLE("r10", "r9", "r12", "r11")

/* As run_section, for a multiple of four samples, and at least four. The loop needs thirteen
 * registers, and compilers spill some. The sum is in r0:lr. */
static ICC_NAKED void run_section_in_fours(ICC_UNUSED icc_filter_section_t *section,
                                           ICC_UNUSED const int32_t *coefficients,
                                           ICC_UNUSED int32_t *samples,
                                           ICC_UNUSED const int32_t *end) {
    __asm__ volatile(
        "push  {r0, r4-r11, lr}\n"
        "ldm   r1, {r4-r8}\n"
        "ldm   r0, {r9-r12, lr}\n"
        "1:\n"
        TWO_SAMPLES
        TWO_SAMPLES
        "cmp   r2, r3\n"
        "bne   1b\n"
        "pop   {r0}\n"
        "stm   r0, {r9-r12, lr}\n"
        "pop   {r4-r11, pc}\n");
}
/* clang-format on */
#endif

void icc_filter_run(icc_filter_section_t *sections, const int32_t *coefficients,
                    uint32_t section_count, int32_t *samples, uint32_t count) {
    for (uint32_t i = 0; i < count; i++) {
        samples[i] *= 1 << STATE_BITS;
    }
    for (uint32_t i = 0; i < section_count; i++) {
        const int32_t *own = &coefficients[i * ICC_FILTER_COEFFICIENTS];
        int32_t *rest = samples;
#if ICC_DSP
        if (count >= 4) {
            rest += count & ~3u;
            run_section_in_fours(&sections[i], own, samples, rest);
        }
#endif
        run_section(&sections[i], own, rest, samples + count);
    }
    for (uint32_t i = 0; i < count; i++) {
        const int32_t dropped = STATE_BITS - OUTPUT_BITS;
        const int32_t value = (samples[i] + (1 << (dropped - 1))) >> dropped;
        const int32_t limited = value > OUTPUT_LIMIT ? OUTPUT_LIMIT : value;
        /* Limits of this form are one instruction on most cores. */
        samples[i] = limited < -OUTPUT_LIMIT - 1 ? -OUTPUT_LIMIT - 1 : limited;
    }
}
