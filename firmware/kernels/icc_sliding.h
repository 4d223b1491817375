/* The shape of a convolution. A dense layer is one with a kernel of 1 x 1, a depthwise layer has
 * a group for each channel, and a transposed convolution is several with spaced-out outputs. */
#ifndef ICC_SLIDING_H
#define ICC_SLIDING_H

#include "icc_compiler.h"

/* A step is a distance in elements. The channels of a pixel are adjacent, group after group. */
typedef struct {
    int32_t input_height, input_row_step, kernel_height, stride_y, dilation_y, pad_top;
    int32_t output_height, output_row_step;
    int32_t input_width, input_pixel_step, kernel_width, stride_x, dilation_x, pad_left;
    int32_t output_width, output_pixel_step;
    int32_t groups;
    int32_t depth;   /* input channels in each group */
    int32_t filters; /* output channels in each group */
    int32_t input_zero_point, output_zero_point;
    int32_t lowest, highest; /* of the output */
} icc_sliding_t;

/* The taps of a kernel that fall on the input, and not on its padding. */
typedef struct {
    int32_t rows, columns; /* both 0 if there are none */
    int32_t first_tap;     /* counted row by row through the whole kernel */
    int32_t first_input;   /* the offset of the pixel under it */
} icc_taps_t;

/* For the output pixel (y, x). */
icc_taps_t icc_taps_at(const icc_sliding_t *shape, int32_t y, int32_t x);

/* Turns `count` >= 1 sums, each less `excess`, into outputs that lie `step` apart. `scaling` has a
 * bias, a multiplier and a shift for each. Sums may have wrapped, if the true ones fit. */
void icc_finish_sums(const icc_sliding_t *shape, const uint32_t *sums, int32_t count,
                     uint32_t excess, const int32_t *scaling, int8_t *output, int32_t step);

#endif
