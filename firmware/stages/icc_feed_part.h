/* Quantises only some moments of a window, for a network that has kept its work on the others. */
#ifndef ICC_FEED_PART_H
#define ICC_FEED_PART_H

#include "icc_feed.h"

/* As icc_feed, for the values from `first` up to `stop` in each `length` of the input. If the
 * output is the input's transpose, `length` is that of a row. */
void icc_feed_part(const icc_feed_params_t *params, const int32_t *input, void *output,
                   int32_t length, int32_t first, int32_t stop);

#endif
