/* How far each value is from its own recent level. */
#ifndef ICC_BASELINE_H
#define ICC_BASELINE_H

#include "icc_compiler.h"

typedef struct {
    int32_t count;   /* of values */
    int32_t windows; /* that the running mean spans */
    int32_t limit;   /* on how hard one window pulls */
} icc_baseline_params_t;

/* `seen` starts at 0. A window that isn't usable leaves the level as it was. */
void icc_baseline(const icc_baseline_params_t *params, int32_t *seen, int32_t *level,
                  const int32_t *values, bool usable, int32_t *changes);

#endif
