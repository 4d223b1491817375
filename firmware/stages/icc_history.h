/* Keeps the latest windows' values as the rows of a table, oldest first. */
#ifndef ICC_HISTORY_H
#define ICC_HISTORY_H

#include "icc_compiler.h"

/* Append `row`, dropping the oldest. On a restart, as the first window is, it fills the whole
 * table. */
void icc_history_add(int32_t *table, uint32_t depth, uint32_t width, const int32_t *row,
                     bool restarted);

#endif
