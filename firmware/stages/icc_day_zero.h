/* Enrolment without labels: the windows after a seizure's end become class 1, and a baseline kept
 * from well before it becomes class 0. It acts only while a class has no example, takes only sound
 * windows, and enrols all that it needs or nothing. */
#ifndef ICC_DAY_ZERO_H
#define ICC_DAY_ZERO_H

#include "icc_enrolment.h"

typedef struct {
    int32_t shots;           /* at least 1 */
    int32_t lead_windows;    /* that must follow a baseline without a mark before it is trusted */
    int32_t rest_windows;    /* after a mark, before a baseline is gathered again */
    int32_t span_frames;     /* after a mark, within which a window still counts as following it */
    int32_t refresh_windows; /* after a baseline is kept, before the next is gathered */
} icc_day_zero_params_t;

/* Starts as zeros. */
typedef struct {
    uint64_t deadline; /* for the windows that are wanted */
    int32_t position;  /* in the cycle of gathering and waiting; negative while resting */
    int32_t wanted;    /* windows still to gather after a mark */
    bool has_kept;
} icc_day_zero_t;

/* `baselines` is two vectors of sums: the one being gathered, and the baseline that is kept. */
void icc_day_zero_seizure_end(icc_day_zero_t *state, const icc_day_zero_params_t *params,
                              int32_t *baselines, const icc_enrolment_params_t *shape,
                              const int32_t *enrolment, uint64_t now);

/* Take a window that has been judged. `unit` is NULL if it isn't sound. */
void icc_day_zero_follow(icc_day_zero_t *state, const icc_day_zero_params_t *params,
                         int32_t *baselines, const icc_enrolment_params_t *shape,
                         int32_t *enrolment, const int16_t *unit, uint64_t now);

/* Whether it has a use for the next window. */
bool icc_day_zero_wants(const icc_day_zero_t *state, const icc_day_zero_params_t *params,
                        const icc_enrolment_params_t *shape, const int32_t *enrolment);

#endif
