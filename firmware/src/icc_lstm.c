#include "icc_lstm.h"

#include "icc_copy.h"
#include "icc_sigmoid.h"

#define GATES 4
#define BLOCK 4 /* rows that are summed together */
#define CHUNK ICC_LSTM_CHUNK
#define LONGEST_PART 504 /* so many products of 16 and 8 bits always fit in 32 */

ICC_INLINE int32_t in_chunks(int32_t count) {
    return (count + CHUNK - 1) & -CHUNK;
}

ICC_INLINE icc_lanes_t saturate(icc_lanes_t value) {
    return icc_limit(value, INT16_MIN, INT16_MAX);
}

/* Updates the cell from the gates, and leaves the outputs in place of the first gate. */
static void update_cell(const icc_lstm_t *lstm, int32_t lowest, int32_t highest) {
    const icc_lstm_shape_t shape = *lstm->shape;
    const int16_t *table = lstm->sigmoid;
    const int32_t units = shape.units, half = (1 << shape.tanh_shift) >> 1;
    int16_t *gate = lstm->gates, *cell = lstm->cell;
    for (int32_t left = units; left > 0; left -= ICC_LANES) {
        const icc_lanes_t admit = icc_logistic16(table, icc_load_int16(gate, left) * 3);
        const icc_lanes_t candidate = icc_tanh16(table, icc_load_int16(gate + 2 * units, left) * 3);
        const icc_lanes_t added = saturate(
            icc_scale_small(admit * candidate, shape.update_multiplier, shape.update_shift));
        const icc_lanes_t keep = icc_logistic16(table, icc_load_int16(gate + units, left) * 3);
        /* A factor of 2^-15, under which nothing can saturate. */
        const icc_lanes_t kept = icc_scale_small(keep * icc_load_int16(cell, left), 1 << 30, -14);
        const icc_lanes_t state = icc_limit(kept + added, shape.cell_lowest, shape.cell_highest);
        icc_store_int16(cell, state, left);

        const icc_lanes_t squashed =
            icc_tanh16(table, (state * shape.tanh_multiplier + half) >> shape.tanh_shift);
        const icc_lanes_t emit = icc_logistic16(table, icc_load_int16(gate + 3 * units, left) * 3);
        const icc_lanes_t output =
            icc_scale_small(squashed * emit, shape.output_multiplier, shape.output_shift);
        icc_store_int16(gate, icc_limit(output + shape.hidden_zero_point, lowest, highest), left);
        if (left > ICC_LANES) {
            gate += ICC_LANES;
            cell += ICC_LANES;
        }
    }
}

/* Where sum_rows wants a value. DSP instructions pair up every other weight. */
ICC_INLINE int32_t place_of(int32_t i) {
    return ICC_DSP && !ICC_HELIUM ? (i & ~3) | (i & 1) << 1 | (i & 2) >> 1 : i;
}

static void widen(const int8_t *values, int32_t count, int32_t zero_point, int16_t *wide) {
    for (int32_t i = 0; i < count; i += ICC_LANES) {
        icc_store_int16(wide + place_of(i), icc_load_int8(values + i, count - i) - zero_point,
                        count - i);
    }
}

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

/* Adds each row's products with `length` values to its sum. Returns the end of the weights. */
ICC_NOINLINE static const int8_t *sum_rows(const int8_t *weights, const int16_t *values,
                                           int32_t length, int32_t *sums, int32_t rows) {
    for (const int32_t *end = sums + rows; sums != end; sums += BLOCK) {
        int32_t a = sums[0], b = sums[1], c = sums[2], d = sums[3];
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
            weights += BLOCK * CHUNK;
        } while (x != values + length);
        sums[0] = a;
        sums[1] = b;
        sums[2] = c;
        sums[3] = d;
    }
    return weights;
}

/* The features' sums set the gates, and are then cleared. The hidden state's are added to them. */
ICC_INLINE void rescale_sums(const icc_lstm_t *lstm, bool is_recurrent) {
    const int32_t units = lstm->shape->units, *factor = lstm->factors + is_recurrent * 2 * GATES;
    for (int32_t gate = 0; gate < GATES; ++gate, factor += 2) {
        const int32_t multiplier = factor[0], shift = factor[1];
        int32_t *sums = lstm->sums + gate * units;
        int16_t *gates = lstm->gates + gate * units;
        for (int32_t i = 0; i < units; i += ICC_LANES) {
            const int32_t left = units - i;
            icc_lanes_t value =
                saturate(icc_scale_small(icc_load_int32(sums + i, left), multiplier, shift));
            if (is_recurrent) {
                value = saturate(value + icc_load_int16(gates + i, left));
            } else {
                icc_store_int32(sums + i, icc_splat(0), left);
            }
            icc_store_int16(gates + i, value, left);
        }
    }
}

void icc_lstm_int8(const icc_lstm_t *lstm, const int8_t *input, int8_t *hidden, int8_t *output) {
    const icc_lstm_shape_t *shape = lstm->shape;
    const int32_t features = shape->features, units = shape->units, rows = GATES * units;
    int16_t *const values = lstm->values;
    memset(values, 0, (size_t)in_chunks(features > units ? features : units) * sizeof *values);
    for (int32_t step = 0; step < shape->steps; ++step) {
        icc_copy(lstm->sums, lstm->biases, rows * (int32_t)sizeof(int32_t));
        widen(input + step * shape->input_step, features, shape->input_zero_point, values);
        const int8_t *later =
            sum_rows(lstm->weights, values, in_chunks(features), lstm->sums, rows);
        rescale_sums(lstm, false);
        widen(hidden, units, shape->hidden_zero_point, values);
        (void)sum_rows(later, values, in_chunks(units), lstm->sums, rows);
        rescale_sums(lstm, true);
        update_cell(lstm, INT8_MIN, INT8_MAX);

        const int16_t *results = lstm->gates;
        int8_t *row = output + step * shape->output_step;
        for (int32_t i = 0; i < units; i += ICC_LANES) {
            const icc_lanes_t result = icc_load_int16(results + i, units - i);
            icc_store_int8(hidden + i, result, units - i);
            icc_store_int8(row + i, result, units - i);
        }
    }
}

/* Sets the gates from the features, with biases; or adds what the hidden state gives, without.
 * Returns the end of the weights. */
static const int8_t *add_wide(const icc_lstm_t *lstm, const int8_t *weights, const int16_t *source,
                              int32_t count, const int64_t *biases, const int32_t *factor) {
    const int32_t length = in_chunks(count), units = lstm->shape->units;
    int16_t *values = lstm->values, *gates = lstm->gates;
    for (int32_t i = 0; i < count; ++i) {
        values[place_of(i)] = source[i];
    }
    for (int32_t row = 0, unit = 0; row < GATES * units; row += BLOCK) {
        int64_t sums[BLOCK];
        for (int32_t i = 0; i < BLOCK; ++i) {
            sums[i] = biases ? biases[row + i] : 0;
        }
        for (int32_t start = 0; start < length; start += LONGEST_PART) {
            const int32_t part = length - start < LONGEST_PART ? length - start : LONGEST_PART;
            int32_t parts[BLOCK] = {0, 0, 0, 0};
            weights = sum_rows(weights, values + start, part, parts, BLOCK);
            for (int32_t i = 0; i < BLOCK; ++i) {
                sums[i] += parts[i];
            }
        }
        for (int32_t i = 0; i < BLOCK; ++i) {
            const int32_t value = icc_requantise_wide(sums[i], factor[0], factor[1]);
            const int32_t total =
                icc_clamp(value, INT16_MIN, INT16_MAX) + (biases ? 0 : gates[row + i]);
            gates[row + i] = (int16_t)icc_clamp(total, INT16_MIN, INT16_MAX);
            if (++unit == units) {
                unit = 0;
                factor += 2;
            }
        }
    }
    return weights;
}

void icc_lstm_int16(const icc_lstm_t *lstm, const int16_t *input, int16_t *hidden,
                    int16_t *output) {
    const icc_lstm_shape_t *shape = lstm->shape;
    const int32_t features = shape->features, units = shape->units;
    memset(lstm->values, 0,
           (size_t)in_chunks(features > units ? features : units) * sizeof *lstm->values);
    for (int32_t step = 0; step < shape->steps; ++step) {
        const int8_t *later = add_wide(lstm, lstm->weights, input + step * shape->input_step,
                                       features, (const int64_t *)lstm->biases, lstm->factors);
        (void)add_wide(lstm, later, hidden, units, NULL, lstm->factors + 2 * GATES);
        update_cell(lstm, INT16_MIN, INT16_MAX);
        icc_copy(hidden, lstm->gates, units * (int32_t)sizeof *hidden);
        icc_copy(output + step * shape->output_step, hidden, units * (int32_t)sizeof *hidden);
    }
}
