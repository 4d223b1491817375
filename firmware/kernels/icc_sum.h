/* Sums along a row of int8 values. The caller sees to it that they fit. */
#ifndef ICC_SUM_H
#define ICC_SUM_H

#include "icc_compiler.h"

int32_t icc_sum_bytes(const int8_t *values, int32_t count);

/* The sum of (value - zero_point)^2. */
int32_t icc_sum_squares(const int8_t *values, int32_t count, int32_t zero_point);

#endif
