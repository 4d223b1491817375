/* A patient's examples, and how they are saved.
 *
 * An enrolment is an array of classes * (1 + width) words: each class's number of examples, and
 * then each class's sum of their unit vectors. */
#ifndef ICC_ENROLMENT_H
#define ICC_ENROLMENT_H

#include "icc_compiler.h"
#include "icc_status.h"

#define ICC_UNIT_LENGTH 16384
#define ICC_MOST_EXAMPLES 65535 /* of one class, so that their sum fits 32 bits */

typedef struct {
    int32_t classes;
    int32_t width;           /* of a vector */
    int32_t identity;        /* tells this detector's blobs from another's */
    int32_t former_identity; /* a blob with this one is taken back too */
} icc_enrolment_params_t;

/* The number of examples of the class that has fewest. */
int32_t icc_enrolment_shots(const icc_enrolment_params_t *params, const int32_t *enrolment);

/* Count more examples of a class, and return its sums to add them to, or NULL if it is full. */
int32_t *icc_enrolment_claim(const icc_enrolment_params_t *params, int32_t *enrolment,
                             int32_t class_index, int32_t count);

/* Add one example. `unit` is NULL if there has been no window. */
icc_status_t icc_enrolment_add(const icc_enrolment_params_t *params, int32_t *enrolment,
                               unsigned class_index, const int16_t *unit);

void icc_enrolment_reset(const icc_enrolment_params_t *params, int32_t *enrolment);

/* The enrolment is the body of a blob, as icc_blob.h frames one. */
icc_status_t icc_enrolment_save(const icc_enrolment_params_t *params, const int32_t *enrolment,
                                uint8_t *blob, size_t bytes);
icc_status_t icc_enrolment_restore(const icc_enrolment_params_t *params, int32_t *enrolment,
                                   const uint8_t *blob, size_t bytes);

#endif
