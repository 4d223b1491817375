/* Any int8 convolution or dense layer, on any core. */
#ifndef ICC_CONV_H
#define ICC_CONV_H

#include "icc_sliding.h"

/* A filter has length = kernel_height * kernel_width * depth weights, each stored plus 128.
 * They come in blocks of four filters, and the last block of each group is filled up. A block is
 * [length / 4][filter][4] followed by [length % 4][filter].
 *
 * `scaling` has a bias, a multiplier and a shift for each filter. The bias has had the input's
 * zero point times the sum of the weights taken off.
 *
 * `patch` has room for `length` bytes. It may be NULL if the kernel is 1 x 1 and unpadded. */
void icc_conv(const icc_sliding_t *shape, const uint8_t *weights, const int32_t *scaling,
              const int8_t *input, int8_t *output, int8_t *patch);

#endif
