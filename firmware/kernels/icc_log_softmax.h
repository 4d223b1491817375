/* The logarithm of a softmax, on one row of int8 values. */
#ifndef ICC_LOG_SOFTMAX_H
#define ICC_LOG_SOFTMAX_H

#include "icc_compiler.h"

typedef struct {
    int32_t length;     /* of the row, at most 4095 */
    int32_t furthest;   /* a value further than this below the row's maximum counts for nothing */
    int32_t multiplier; /* these two give such a distance 26 fractional bits */
    int32_t shift;
} icc_log_softmax_t;

/* exponentials[d], with 19 fractional bits, is for a value that is d below the row's maximum.
 * The output has a scale of 1/16 and a zero point of 127, and may be where the input is. */
void icc_log_softmax(const icc_log_softmax_t *row, const int32_t *exponentials, const int8_t *input,
                     int8_t *output);

#endif
