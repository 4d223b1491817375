/* Picks one column of a table, and combines its rows into one number. */
#ifndef ICC_SCORE_H
#define ICC_SCORE_H

#include "icc_compiler.h"

enum { ICC_SCORE_SUM, ICC_SCORE_MAX, ICC_SCORE_MIN };

typedef struct {
    int32_t rows, width;
    int32_t index;
    int32_t minus; /* a column to subtract, or -1 to subtract the zero point */
    int32_t zero_point;
    int32_t combine; /* one of the above */
    int32_t shift;   /* the low bits to drop from the result, so that a sum fits */
} icc_score_params_t;

/* The result saturates. */
int32_t icc_score(const icc_score_params_t *params, const int32_t *input);

#endif
