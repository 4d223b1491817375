/* Any convolution, depthwise or dense layer with int16 activations, on any core. */
#ifndef ICC_CONV16_H
#define ICC_CONV16_H

#include "icc_sliding.h"

/* `weights` is [groups * filters][kernel_height][kernel_width][depth]. `scaling` has a multiplier
 * and a shift for each filter. Both zero points are 0, the sums with their biases are under 2^47 in
 * size, and no shift is over 7. */
void icc_conv16(const icc_sliding_t *shape, const int8_t *weights, const int64_t *biases,
                const int32_t *scaling, const int16_t *input, int16_t *output);

#endif
