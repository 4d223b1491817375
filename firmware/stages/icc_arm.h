/* Says whether a seizure has just ended, and how surely. */
#ifndef ICC_ARM_H
#define ICC_ARM_H

#include "icc_compiler.h"

#define ICC_ARM_MOST_LEVELS 4

typedef struct {
    int32_t levels;       /* of certainty, each with its own decision */
    int32_t needed;       /* windows of seizure, less those of none, before a level arms */
    int32_t mark_frames;  /* how long a mark arms it for */
    int32_t slack_frames; /* how much longer a detected seizure does */
} icc_arm_params_t;

typedef struct {
    uint64_t until[ICC_ARM_MOST_LEVELS];
    int32_t evidence[ICC_ARM_MOST_LEVELS];
    bool marked; /* set this to have the next window call icc_arm_mark */
} icc_arm_t;

/* Arm the surest level, for a seizure that ended at `now`. */
void icc_arm_mark(icc_arm_t *state, const icc_arm_params_t *params, uint64_t now);

/* Take each level's decision for the window that ends at `now`.
 * Returns the highest level that is armed, counting from 1, or else 0. */
int32_t icc_arm(icc_arm_t *state, const icc_arm_params_t *params, const bool *seizure,
                uint64_t now);

#endif
