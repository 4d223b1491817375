/* Any int8 convolution whose groups are one channel deep, on any core. */
#ifndef ICC_DEPTHWISE_H
#define ICC_DEPTHWISE_H

#include "icc_sliding.h"

/* `weights` is [filters][kernel_height][kernel_width][groups]. `scaling` is [filters][groups] of a
 * bias, a multiplier and a shift. */
void icc_depthwise(const icc_sliding_t *shape, const int8_t *weights, const int32_t *scaling,
                   const int8_t *input, int8_t *output);

#endif
