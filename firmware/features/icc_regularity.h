/* Approximate and sample entropy for runs of two samples, from one count of their matches. */
#ifndef ICC_REGULARITY_H
#define ICC_REGULARITY_H

#include "icc_compiler.h"

#define ICC_REGULARITY_WORK(length) (5 * ((length) + 8))

/* In Q16. */
typedef struct {
    int32_t approximate;
    int32_t sample; /* where no run of three matches another, the most that the length allows */
} icc_regularity_t;

/* `order` is from icc_sort. Samples match when they differ by no more than `tolerance`. */
icc_regularity_t icc_regularity(const int32_t *samples, uint32_t length, const uint16_t *order,
                                uint32_t tolerance, uint32_t *work);

#endif
