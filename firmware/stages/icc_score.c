#include "icc_score.h"

#include "icc_rescale.h"

int32_t icc_score(const icc_score_params_t *params, const int32_t *input) {
    int64_t score = 0;
    ICC_ROLLED
    for (int32_t row = 0; row < params->rows; row++, input += params->width) {
        const int32_t other = params->minus < 0 ? params->zero_point : input[params->minus];
        const int64_t value = (int64_t)input[params->index] - other;
        if (params->combine == ICC_SCORE_SUM) {
            score += value;
        } else if (row == 0 || (params->combine == ICC_SCORE_MAX ? value > score : value < score)) {
            score = value;
        }
    }
    return icc_clamp_wide(score >> params->shift, INT32_MIN, INT32_MAX);
}
