/* Copies a rectangle of an image, padding included, so that the generated kernels meet no edges
 * and find every input at a constant offset. Only where ICC_DSP is 1. */
#ifndef ICC_TILE_H
#define ICC_TILE_H

#include "icc_compiler.h"

/* Steps and channels are counted in bytes of the input. */
typedef struct {
    int32_t input_height, input_row_step;
    int32_t input_width, input_pixel_step;
    int32_t height, width, channels; /* of the copy, which has no gaps */
    int32_t padding;                 /* the byte that stands outside the image */
} icc_tile_t;

/* (top, left) is the tile's first pixel, and may lie outside the image. */
void icc_tile_copy(const icc_tile_t *tile, const void *input, int32_t top, int32_t left,
                   void *copy);

/* As icc_tile_copy, from int8 to int16. */
void icc_tile_widen(const icc_tile_t *tile, const void *input, int32_t top, int32_t left,
                    void *copy);

#endif
