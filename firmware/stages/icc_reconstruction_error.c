#include "icc_reconstruction_error.h"

#include "icc_rescale.h"

#define LARGEST_DIFFERENCE (1 << 20)

int32_t icc_reconstruction_error(const icc_reconstruction_params_t *params, const int32_t *original,
                                 const int32_t *rebuilt) {
    uint64_t total = 0;
    for (int32_t i = 0; i < params->count; i++) {
        const int64_t wanted = icc_rescale((int64_t)original[i] - params->original_zero_point,
                                           params->original_multiplier, params->original_shift);
        const int64_t got = icc_rescale((int64_t)rebuilt[i] - params->rebuilt_zero_point,
                                        params->rebuilt_multiplier, params->rebuilt_shift);
        const int32_t difference =
            icc_clamp_wide(wanted - got, -LARGEST_DIFFERENCE, LARGEST_DIFFERENCE);
        total += (uint64_t)((int64_t)difference * difference);
    }
    return icc_clamp_wide((int64_t)(total / (uint32_t)params->count), 0, INT32_MAX);
}
