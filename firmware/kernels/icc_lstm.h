/* One step of an LSTM, with int8 weights and a cell of 16 bits. The features set the gates, the
 * hidden state adds to them, and they update the cell.
 * `gates` has four values for each unit: input, forget, cell, output. */
#ifndef ICC_LSTM_H
#define ICC_LSTM_H

#include "icc_sigmoid.h"

#define ICC_LSTM_GATES 4
#define ICC_LSTM_CHUNK 8

/* What the features, or the hidden state, give to the gates. */
typedef struct {
    int32_t count, zero_point; /* of the source */
    int32_t units;
    const int8_t *weights;  /* [unit][chunk][gate][8], filled up with zeros */
    const void *biases;     /* [unit][gate]; without them, it adds to the gates */
    const int32_t *factors; /* [gate][multiplier, shift] */
} icc_lstm_projection_t;

typedef struct {
    int32_t units, hidden_zero_point;
    int32_t update_multiplier, update_shift; /* for the input gate times the cell gate */
    int32_t output_multiplier, output_shift; /* for the output gate times tanh(cell) */
    int32_t tanh_multiplier, tanh_shift;     /* from the cell to tanh's input; a right shift */
    int32_t cell_lowest, cell_highest;
} icc_lstm_cell_t;

/* `values` is scratch for the source, in whole chunks.
 * The biases are int32_t, and every sum is under 2^30. */
void icc_lstm_project_int8(const icc_lstm_projection_t *projection, const int8_t *source,
                           int16_t *values, int16_t *gates);

/* The biases are int64_t. */
void icc_lstm_project_int16(const icc_lstm_projection_t *projection, const int16_t *source,
                            int16_t *values, int16_t *gates);

#if ICC_DSP && !ICC_HELIUM
/* Centres a source for a generated kernel. The middle two of each whole four change places. */
ICC_INLINE void icc_lstm_widen(const int8_t *source, int32_t count, int32_t zero_point,
                               int16_t *values) {
    const uint32_t offsets = icc_both_halves(-zero_point);
    ICC_UNROLL
    for (int32_t i = 0; i < count / 4; ++i, source += 4, values += 4) {
        const uint32_t word = icc_word_at(source);
        icc_put_word(values, icc_add_even_bytes(offsets, word));
        icc_put_word(values + 2, icc_add_odd_bytes(offsets, word));
    }
    for (int32_t i = 0; i < (count & 3); ++i) {
        values[i] = (int16_t)(source[i] - zero_point);
    }
}
#endif

/* The rest is inline, as a layer's constant shifts and limits save much of its cost. */

/* One gate of the next units, as the input of icc_sigmoid.h. */
ICC_INLINE icc_lanes_t icc_lstm_gate(const int16_t *gate, int32_t left) {
#if ICC_HELIUM
    const uint32x4_t places = vidupq_n_u32(0, ICC_LSTM_GATES);
    return vmulq_n_s32(vldrhq_gather_shifted_offset_z_s32(gate, places, icc_first_lanes(left)), 3);
#else
    return icc_load_int16(gate, left) * 3;
#endif
}

/* icc_scale_small. A cell's scale is a power of two, so its factors need no multiply. */
ICC_INLINE icc_lanes_t icc_lstm_scale(icc_lanes_t x, int32_t multiplier, int32_t shift) {
#if !ICC_HELIUM
    if (multiplier == (1 << 30) && shift < 0 && shift > -30) {
        return (x + 2 * (x >> 31) + (1 << -shift) + 1) >> (1 - shift);
    }
#endif
    return icc_scale_small(x, multiplier, shift);
}

ICC_INLINE icc_lanes_t icc_lstm_clip(const icc_lstm_cell_t *shape, icc_lanes_t x) {
#if ICC_DSP && !ICC_HELIUM
    if (shape->cell_highest == INT16_MAX) {
        return icc_max(icc_limit(x, INT16_MIN, INT16_MAX), shape->cell_lowest);
    }
#endif
    return icc_limit(x, shape->cell_lowest, shape->cell_highest);
}

/* Updates the next units' cells, and returns their outputs, which are yet to be limited. */
ICC_INLINE icc_lanes_t icc_lstm_units(const icc_lstm_cell_t *shape, const int16_t *table,
                                      const int16_t *gates, int16_t *cell, int32_t left) {
    const icc_lanes_t admit = icc_logistic16_small(table, icc_lstm_gate(gates, left));
    const icc_lanes_t candidate = icc_tanh16(table, icc_lstm_gate(gates + 2, left));
    const icc_lanes_t added =
        icc_lstm_scale(admit * candidate, shape->update_multiplier, shape->update_shift);
    const icc_lanes_t keep = icc_logistic16_small(table, icc_lstm_gate(gates + 1, left));
    /* A factor of 2^-15, under which nothing can saturate. */
    const icc_lanes_t kept = icc_lstm_scale(keep * icc_load_int16(cell, left), 1 << 30, -14);
    const icc_lanes_t state = icc_lstm_clip(shape, kept + icc_limit(added, INT16_MIN, INT16_MAX));
    icc_store_int16(cell, state, left);

    const int32_t half = (1 << shape->tanh_shift) >> 1;
    const icc_lanes_t squashed =
        icc_tanh16(table, (state * shape->tanh_multiplier + half) >> shape->tanh_shift);
    const icc_lanes_t emit = icc_logistic16_small(table, icc_lstm_gate(gates + 3, left));
    return icc_lstm_scale(squashed * emit, shape->output_multiplier, shape->output_shift) +
           shape->hidden_zero_point;
}

/* `table` is that of icc_sigmoid.h. */
ICC_INLINE void icc_lstm_update_int8(const icc_lstm_cell_t *shape, const int16_t *table,
                                     const int16_t *gates, int16_t *cell, int8_t *hidden,
                                     int8_t *output) {
    for (int32_t i = 0; i < shape->units; i += ICC_LANES) {
        const int32_t left = shape->units - i;
        const icc_lanes_t result =
            icc_limit(icc_lstm_units(shape, table, gates + ICC_LSTM_GATES * i, cell + i, left),
                      INT8_MIN, INT8_MAX);
        icc_store_int8(hidden + i, result, left);
        icc_store_int8(output + i, result, left);
    }
}

ICC_INLINE void icc_lstm_update_int16(const icc_lstm_cell_t *shape, const int16_t *table,
                                      const int16_t *gates, int16_t *cell, int16_t *hidden,
                                      int16_t *output) {
    for (int32_t i = 0; i < shape->units; i += ICC_LANES) {
        const int32_t left = shape->units - i;
        const icc_lanes_t result =
            icc_limit(icc_lstm_units(shape, table, gates + ICC_LSTM_GATES * i, cell + i, left),
                      INT16_MIN, INT16_MAX);
        icc_store_int16(hidden + i, result, left);
        icc_store_int16(output + i, result, left);
    }
}

#endif
