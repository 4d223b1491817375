/* Softmax of rows of int16 values. The output may be where the input is. */
#ifndef ICC_SOFTMAX16_H
#define ICC_SOFTMAX16_H

#include "icc_compiler.h"

typedef struct {
    int32_t rows;
    int32_t length;            /* of a row, at most 65535 */
    int32_t multiplier, shift; /* make 65535 stand for a difference of 10; shift <= 15 */
} icc_softmax16_t;

/* The tables have 513 points of exp(x) from -10 to 0, and of 1 / (1 + x) from 0 to 1. */
void icc_softmax16(const icc_softmax16_t *shape, const int16_t *exponentials,
                   const int16_t *reciprocals, const int16_t *input, int16_t *output);

#endif
