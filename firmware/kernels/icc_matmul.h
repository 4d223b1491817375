/* The product of two matrices that are both computed at run time, as in attention. */
#ifndef ICC_MATMUL_H
#define ICC_MATMUL_H

#include "icc_compiler.h"

/* A step is a distance in elements, so either matrix may be transposed. The output has no gaps. */
typedef struct {
    int32_t rows, columns, depth;
    int32_t left_row_step, left_depth_step, left_zero_point;
    int32_t right_column_step, right_depth_step, right_zero_point;
    int32_t multiplier, shift, output_zero_point;
    int32_t panel_rows; /* how many rows icc_matmul widens at a time: an even number */
} icc_matmul_t;

/* depth < 16384 and shift < 0. `scratch` is aligned to 4 bytes, and has room for panel_rows + 2
 * times the depth rounded up to a multiple of 8. */
void icc_matmul(const icc_matmul_t *shape, const int8_t *left, const int8_t *right, int8_t *output,
                int16_t *scratch);

/* For any shift, and any depth at which the sums fit in 32 bits. It needs no scratch. */
void icc_matmul_direct(const icc_matmul_t *shape, const int8_t *left, const int8_t *right,
                       int8_t *output);

/* Every zero point is 0, the sums are under 2^47 in size, and shift <= 7. */
void icc_matmul16(const icc_matmul_t *shape, const int16_t *left, const int16_t *right,
                  int16_t *output);

#endif
