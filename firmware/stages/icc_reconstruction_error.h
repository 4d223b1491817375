/* The anomaly score of an autoencoder. */
#ifndef ICC_RECONSTRUCTION_ERROR_H
#define ICC_RECONSTRUCTION_ERROR_H

#include "icc_compiler.h"

/* Each side is first brought to a common unit. */
typedef struct {
    int32_t count; /* at most 2^22 */
    int32_t original_zero_point, original_multiplier, original_shift;
    int32_t rebuilt_zero_point, rebuilt_multiplier, rebuilt_shift;
} icc_reconstruction_params_t;

/* The mean squared difference, saturated. */
int32_t icc_reconstruction_error(const icc_reconstruction_params_t *params, const int32_t *original,
                                 const int32_t *rebuilt);

#endif
