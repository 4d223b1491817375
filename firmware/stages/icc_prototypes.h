/* Classifies an embedding by its cosine to a prototype of each class. */
#ifndef ICC_PROTOTYPES_H
#define ICC_PROTOTYPES_H

#include "icc_enrolment.h"

typedef struct {
    int32_t population_weight; /* in examples, beside the patient's own; at most 10,000 */
    int32_t levels;            /* of calibration */
    int32_t penalty;           /* of RAPS, for each likelier class; 1 is 2^30 */
} icc_prototypes_params_t;

typedef struct {
    const icc_enrolment_params_t *shape; /* at most 16 classes and 4,096 values */
    const icc_prototypes_params_t *params;
    const int16_t *population; /* a unit vector for each class */
    const int32_t *levels;     /* shots, multiplier, shift and the set's limit; shots rise from 0 */
    const int32_t *enrolment;
    int32_t *total; /* scratch for one vector */
    int16_t *unit;  /* likewise */
} icc_prototypes_parts_t;

/* The direction of values - zero_point, at ICC_UNIT_LENGTH. Zeros stay zeros. */
void icc_unit_vector(const int32_t *values, int32_t zero_point, int32_t width, int16_t *unit);

/* Write each class's cosine (1 is 2^28) and probability (1 is 2^30), and return the conformal
 * set, with a bit for each class. The likeliest class is always in it. */
int32_t icc_prototypes_judge(const icc_prototypes_parts_t *parts, const int16_t *unit,
                             int32_t *cosines, int32_t *probabilities);

#endif
