/* A cascade of second-order filter sections, for one channel. */
#ifndef ICC_FILTER_H
#define ICC_FILTER_H

#include "icc_compiler.h"

/* For each section: b0, b1, b2, -a1, -a2 and the gain at 0 Hz, with 29 fraction bits.
 * After a gain of 0, later ones don't matter. Export has checked that no int16 input can overflow
 * them. */
#define ICC_FILTER_COEFFICIENTS 6

typedef struct {
    int32_t x1, x2, y1, y2;
    uint32_t fraction; /* what rounding dropped from the latest output */
} icc_filter_section_t;

/* Set the state as if `level` had always been the input, so that an offset causes no transient. */
void icc_filter_settle(icc_filter_section_t *sections, const int32_t *coefficients,
                       uint32_t section_count, int32_t level);

/* Filter in place: int16 counts in, counts with 8 fraction bits out, within +-2^24. */
void icc_filter_run(icc_filter_section_t *sections, const int32_t *coefficients,
                    uint32_t section_count, int32_t *samples, uint32_t count);

#endif
