/* Shifts and scales each value by constants of its own. */
#ifndef ICC_SCALE_H
#define ICC_SCALE_H

#include "icc_compiler.h"

/* `table` has `rows` rows of offset, multiplier and shift, which are used in rotation.
 * The output saturates. */
void icc_scale(const int32_t *table, uint32_t rows, const int32_t *input, int32_t *output,
               uint32_t count);

#endif
