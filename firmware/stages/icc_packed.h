/* Feeds the network from a result that shares its RAM. The result is first packed where it lies,
 * into the network's narrow integers, which frees the rest of its place for the network. */
#ifndef ICC_PACKED_H
#define ICC_PACKED_H

#include "icc_feed.h"

/* Pack the values of so many runs of the network, in place. */
void icc_packed_make(const icc_feed_params_t *params, int32_t *values, int32_t runs);

/* As icc_feed, from the packed values of one run. */
void icc_packed_feed(const icc_feed_params_t *params, const int32_t *values, int32_t run,
                     void *output);

#endif
