#include "icc_prototypes.h"

#include "icc_fixed.h"
#include "icc_rescale.h"

#define PROBABILITY_ONE (INT64_C(1) << 30)

enum { SHOTS, MULTIPLIER, SHIFT, LIMIT, LEVEL_WORDS };

static uint32_t size_of(int32_t value, int32_t zero_point) {
    return icc_magnitude(icc_clamp_wide((int64_t)value - zero_point, INT32_MIN, INT32_MAX));
}

void icc_unit_vector(const int32_t *values, int32_t zero_point, int32_t width, int16_t *unit) {
    uint32_t any = 0;
    for (int32_t i = 0; i < width; i++) {
        any |= size_of(values[i], zero_point);
    }
    /* The largest value first gets 15 bits, so that the root is precise and nothing overflows. */
    const uint32_t bits = icc_bit_length(any);
    uint64_t squares = 0;
    for (int32_t i = 0; i < width; i++) {
        const uint32_t size = size_of(values[i], zero_point);
        const uint32_t scaled = bits > 15 ? size >> (bits - 15) : size << (15 - bits);
        unit[i] = (int16_t)scaled;
        const uint32_t square = scaled * scaled;
        squares += square;
    }
    const int32_t length = squares == 0 ? 1 : (int32_t)icc_isqrt64(squares);
    for (int32_t i = 0; i < width; i++) {
        const int32_t size = (unit[i] * ICC_UNIT_LENGTH + length / 2) / length;
        unit[i] = (int16_t)(values[i] < zero_point ? -size : size);
    }
}

static int32_t cosine_to(const icc_prototypes_parts_t *parts, int32_t index, bool enrolled,
                         const int16_t *unit) {
    const int32_t width = parts->shape->width;
    const int16_t *population = &parts->population[index * width];
    const int32_t *sums = &parts->enrolment[parts->shape->classes + index * width];
    for (int32_t i = 0; i < width; i++) {
        parts->total[i] =
            enrolled ? sums[i] + parts->params->population_weight * population[i] : population[i];
    }
    icc_unit_vector(parts->total, 0, width, parts->unit);
    int32_t cosine = 0;
    for (int32_t i = 0; i < width; i++) {
        cosine += unit[i] * parts->unit[i];
    }
    return cosine;
}

static void softmax(const int32_t *level, const int32_t *cosines, int32_t classes,
                    int32_t *probabilities) {
    int32_t nearest = cosines[0];
    for (int32_t i = 1; i < classes; i++) {
        nearest = cosines[i] > nearest ? cosines[i] : nearest;
    }
    uint64_t total = 0;
    for (int32_t i = 0; i < classes; i++) {
        /* Under 2^28, as a temperature is at least 0.001. */
        const int32_t halvings =
            (int32_t)icc_rescale(nearest - cosines[i], level[MULTIPLIER], level[SHIFT]);
        probabilities[i] = (int32_t)icc_exp2(14 * 65536 - halvings); /* at most 2^30 */
        total += (uint32_t)probabilities[i];
    }
    for (int32_t i = 0; i < classes; i++) {
        probabilities[i] = (int32_t)((uint64_t)(probabilities[i] * PROBABILITY_ONE) / total);
    }
}

/* A class's RAPS score is the probability of the likelier classes, and a penalty for each. */
static int32_t conformal_set(const int32_t *probabilities, int32_t classes, int32_t penalty,
                             int32_t limit) {
    int32_t members = 0;
    for (int32_t i = 0; i < classes; i++) {
        int64_t score = 0;
        for (int32_t other = 0; other < classes; other++) {
            if (probabilities[other] > probabilities[i]) {
                score += probabilities[other] + penalty;
            }
        }
        if (score <= limit) {
            members |= 1 << i;
        }
    }
    return members;
}

int32_t icc_prototypes_judge(const icc_prototypes_parts_t *parts, const int16_t *unit,
                             int32_t *cosines, int32_t *probabilities) {
    const int32_t classes = parts->shape->classes;
    const int32_t shots = icc_enrolment_shots(parts->shape, parts->enrolment);
    const int32_t *level = parts->levels;
    for (int32_t i = 1; i < parts->params->levels && level[LEVEL_WORDS + SHOTS] <= shots; i++) {
        level += LEVEL_WORDS;
    }
    for (int32_t i = 0; i < classes; i++) {
        cosines[i] = cosine_to(parts, i, shots > 0, unit);
    }
    softmax(level, cosines, classes, probabilities);
    return conformal_set(probabilities, classes, parts->params->penalty, level[LIMIT]);
}
