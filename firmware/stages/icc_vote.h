/* A majority vote among the latest decisions. */
#ifndef ICC_VOTE_H
#define ICC_VOTE_H

#include "icc_compiler.h"

typedef struct {
    uint32_t ballots; /* the latest in bit 0 */
} icc_vote_t;

/* 1 <= voters <= 32. Windows from before a restart count as no, and so does a tie. */
bool icc_vote(icc_vote_t *state, uint32_t voters, bool decision, bool restarted);

#endif
