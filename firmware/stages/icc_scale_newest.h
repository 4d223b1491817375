/* Scales only the values that are new since the last window. */
#ifndef ICC_SCALE_NEWEST_H
#define ICC_SCALE_NEWEST_H

#include "icc_scale.h"

/* As icc_scale, where each `length` values share an offset and a factor, and `output` still has the
 * last window's results. The last `fresh` of each `length` are new, and the others have moved up.
 */
void icc_scale_newest(const int32_t *table, uint32_t rows, const int32_t *input, int32_t *output,
                      uint32_t count, uint32_t length, uint32_t fresh);

#endif
