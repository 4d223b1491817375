#include "icc_baseline.h"

#include "icc_rescale.h"

void icc_baseline(const icc_baseline_params_t *params, int32_t *seen, int32_t *level,
                  const int32_t *values, bool usable, int32_t *changes) {
    if (*seen == 0) {
        memcpy(level, values, (size_t)params->count * sizeof *level);
    }
    if (usable && *seen < params->windows) {
        ++*seen;
    }
    for (int32_t i = 0; i < params->count; i++) {
        const int64_t change = (int64_t)values[i] - level[i];
        changes[i] = icc_clamp_wide(change, INT32_MIN, INT32_MAX);
        if (usable) {
            level[i] += icc_clamp_wide(change, -params->limit, params->limit) / *seen;
        }
    }
}
