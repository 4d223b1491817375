/* L2 normalisation of int8 values. */
#ifndef ICC_UNIT_LENGTH_H
#define ICC_UNIT_LENGTH_H

#include "icc_compiler.h"

/* Scales at most 8192 values to a length of 128. The output may be where the input is. */
void icc_unit_length(const int8_t *input, int32_t count, int32_t zero_point, int8_t *output);

#endif
