/* Resizing an int8 NHWC image by linear interpolation. */
#ifndef ICC_BILINEAR_H
#define ICC_BILINEAR_H

#include "icc_compiler.h"

typedef struct {
    int32_t height, width, channels; /* of the output */
} icc_bilinear_t;

/* `rows` and `columns` have three numbers for each output: the offsets of two inputs, and the
 * second's weight out of 1024. */
void icc_bilinear(const icc_bilinear_t *shape, const int32_t *rows, const int32_t *columns,
                  const int8_t *input, int8_t *output);

#endif
