#include "icc_conv.h"

#include "icc_pairs.h"

/* The weights are unsigned because a Cortex-M0+ has no signed load with a constant offset.
 * The sums may wrap, since what they stand for fits in 32 bits. */
enum { WEIGHT_OFFSET = 128 };

enum { BLOCK = 4, BATCH = 16 }; /* filters that are summed together, and finished together */

/* sum_quads sets four sums from `quads` >= 1 times four inputs. */
#if ICC_ARMV6M

/* It takes all eight low registers, which no compiler manages. */
static ICC_NAKED void sum_quads(const int8_t *input ICC_UNUSED, const uint8_t *weights ICC_UNUSED,
                                int32_t quads ICC_UNUSED, uint32_t *sums ICC_UNUSED) {
    __asm__(".syntax unified\n"
            "push {r3-r7, lr}\n"
            "lsls r2, r2, #2; adds r2, r2, r0; mov ip, r2\n"
            "movs r4, #0; movs r5, #0; movs r6, #0; movs r7, #0\n"
            "1:\n"
            ".irp k, 0, 1, 2, 3\n"
            "ldrb r2, [r0, #\\k]; sxtb r2, r2\n"
            "ldrb r3, [r1, #\\k]; muls r3, r2, r3; adds r4, r4, r3\n"
            "ldrb r3, [r1, #\\k + 4]; muls r3, r2, r3; adds r5, r5, r3\n"
            "ldrb r3, [r1, #\\k + 8]; muls r3, r2, r3; adds r6, r6, r3\n"
            "ldrb r3, [r1, #\\k + 12]; muls r3, r2, r3; adds r7, r7, r3\n"
            ".endr\n"
            "adds r0, #4; adds r1, #16; cmp r0, ip; bne 1b\n"
            "ldr r3, [sp]; stmia r3!, {r4-r7}\n"
            "pop {r3-r7, pc}\n");
}

#elif ICC_DSP

ICC_INLINE uint32_t add_quad(uint32_t sum, uint32_t even, uint32_t odd, uint32_t word) {
    sum = icc_add_products(sum, even, icc_even_unsigned_bytes(word));
    return icc_add_products(sum, odd, icc_odd_unsigned_bytes(word));
}

static ICC_NOINLINE void sum_quads(const int8_t *input, const uint8_t *weights, int32_t quads,
                                   uint32_t *sums) {
    uint32_t first = 0, second = 0, third = 0, fourth = 0;
    do {
        const uint32_t word = icc_word_at(input);
        const uint32_t even = icc_even_bytes(word), odd = icc_odd_bytes(word);
        first = add_quad(first, even, odd, icc_word_at(weights));
        second = add_quad(second, even, odd, icc_word_at(weights + 4));
        third = add_quad(third, even, odd, icc_word_at(weights + 8));
        fourth = add_quad(fourth, even, odd, icc_word_at(weights + 12));
        input += 4;
        weights += 4 * BLOCK;
    } while (--quads > 0);
    sums[0] = first;
    sums[1] = second;
    sums[2] = third;
    sums[3] = fourth;
}

#else

static void sum_quads(const int8_t *input, const uint8_t *weights, int32_t quads, uint32_t *sums) {
    /* A sum for each place in a quad makes a loop that compilers vectorise. */
    uint32_t parts[BLOCK][4] = {0};
    for (int32_t quad = 0; quad < quads; ++quad, input += 4) {
        for (int32_t filter = 0; filter < BLOCK; ++filter, weights += 4) {
            for (int32_t k = 0; k < 4; ++k) {
                const int32_t product = (int16_t)(input[k] * weights[k]);
                parts[filter][k] += (uint32_t)product;
            }
        }
    }
    for (int32_t filter = 0; filter < BLOCK; ++filter) {
        sums[filter] = parts[filter][0] + parts[filter][1] + parts[filter][2] + parts[filter][3];
    }
}

#endif

/* Sets the sums of `count` filters, and of those that fill up their last block. */
static ICC_NOINLINE void sum_filters(const int8_t *input, const uint8_t *weights, int32_t length,
                                     int32_t count, uint32_t *sums) {
    for (; count > 0; count -= BLOCK, sums += BLOCK, weights += BLOCK * length) {
        if (length >= 4) {
            sum_quads(input, weights, length >> 2, sums);
        } else {
            sums[0] = 0;
            sums[1] = 0;
            sums[2] = 0;
            sums[3] = 0;
        }
        for (int32_t k = length & ~3; k < length; ++k) {
            const uint8_t *four = weights + k * BLOCK;
            const int32_t value = input[k];
            sums[0] += (uint32_t)(value * four[0]);
            sums[1] += (uint32_t)(value * four[1]);
            sums[2] += (uint32_t)(value * four[2]);
            sums[3] += (uint32_t)(value * four[3]);
        }
    }
}

ICC_INLINE uint32_t sum_of(const int8_t *values, int32_t count) {
    uint32_t sum = 0;
#if ICC_DSP
    for (; count >= 4; count -= 4) {
        const uint32_t word = icc_word_at(values + count - 4);
        const uint32_t pairs = icc_add_odd_bytes(icc_even_bytes(word), word);
        sum = icc_add_products(sum, pairs, icc_both_halves(1));
    }
#endif
    while (--count >= 0) {
        const int32_t value = values[count];
        sum += (uint32_t)value;
    }
    return sum;
}

/* One group's outputs at one pixel. */
static ICC_NOINLINE void apply_filters(const icc_sliding_t *shape, const uint8_t *weights,
                                       const int32_t *scaling, const int8_t *patch, int32_t length,
                                       int8_t *output) {
    const uint32_t excess = sum_of(patch, length) * WEIGHT_OFFSET;
    uint32_t sums[BATCH];
    for (int32_t first = 0; first < shape->filters; first += BATCH) {
        const int32_t count = shape->filters - first < BATCH ? shape->filters - first : BATCH;
        sum_filters(patch, weights + first * length, length, count, sums);
        icc_finish_sums(shape, sums, count, excess, scaling + 3 * first, output + first, 1);
    }
}

ICC_INLINE void copy_run(int8_t *to, const int8_t *from, int32_t count) {
#if ICC_DSP
    for (; count >= 4; count -= 4) {
        icc_put_word(to + count - 4, icc_word_at(from + count - 4));
    }
#endif
    while (--count >= 0) {
        to[count] = from[count];
    }
}

/* One group's inputs under the kernel at the output pixel (y, x): where they lie if they are
 * adjacent, and otherwise copied to `patch`. */
static ICC_NOINLINE const int8_t *gather(const icc_sliding_t *shape, const int8_t *input, int32_t y,
                                         int32_t x, int32_t length, int8_t *patch) {
    const icc_taps_t taps = icc_taps_at(shape, y, x);
    const int32_t depth = shape->depth, step = shape->dilation_x * shape->input_pixel_step;
    const int32_t runs = step == depth ? 1 : taps.columns;
    const int32_t count = step == depth ? taps.columns * depth : depth;
    input += taps.first_input;
    if (count == length && taps.rows > 0) {
        return input;
    }
    if (taps.rows * runs * count < length) {
        memset(patch, shape->input_zero_point, (size_t)length);
    }
    for (int32_t row = 0; row < taps.rows; ++row) {
        const int8_t *from = input + row * shape->dilation_y * shape->input_row_step;
        int8_t *to = patch + (taps.first_tap + row * shape->kernel_width) * depth;
        for (int32_t run = 0; run < runs; ++run) {
            copy_run(to + run * depth, from + run * step, count);
        }
    }
    return patch;
}

void icc_conv(const icc_sliding_t *shape, const uint8_t *weights, const int32_t *scaling,
              const int8_t *input, int8_t *output, int8_t *patch) {
    const int32_t length = shape->kernel_height * shape->kernel_width * shape->depth;
    for (int32_t group = 0; group < shape->groups; ++group) {
        for (int32_t y = 0; y < shape->output_height; ++y) {
            for (int32_t x = 0; x < shape->output_width; ++x) {
                const int8_t *values = gather(shape, input, y, x, length, patch);
                apply_filters(shape, weights, scaling, values, length,
                              output + (y * shape->output_row_step + x * shape->output_pixel_step));
            }
        }
        weights += ((shape->filters + BLOCK - 1) & -BLOCK) * length;
        scaling += 3 * shape->filters;
        input += shape->depth;
        output += shape->filters;
    }
}
