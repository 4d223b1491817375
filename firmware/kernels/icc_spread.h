/* Completes a layer that computed only those filters whose output can vary. */
#ifndef ICC_SPREAD_H
#define ICC_SPREAD_H

#include "icc_compiler.h"

/* Each pixel of `channels` bytes starts with `count` computed values. They move to their `places`,
 * and the other channels are taken from `constants`. `scratch` has room for `count` bytes. */
void icc_spread(int8_t *pixel, int32_t pixels, const int8_t *constants, int32_t channels,
                const uint16_t *places, int32_t count, int8_t *scratch);

#endif
